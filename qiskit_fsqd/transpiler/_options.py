"""How a sampled state becomes a circuit. :class:`FilteredSQD` documents each field."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial

from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target, TransformationPass

from qiskit_fsqd.encoding._ansatz import Ansatz
from qiskit_fsqd.transpiler._calibration import target_of
from qiskit_fsqd.transpiler._device import Compilation
from qiskit_fsqd.transpiler._lowering import (
    BlockEncodedProjection,
    DirectProjection,
    SequentialProjection,
)


@dataclass(frozen=True)
class Strategy:
    """A way of keeping the filter's reference string out of the shots."""

    name: str
    _: KW_ONLY
    is_open: bool = False
    """Whether the problem has yet to choose one."""
    projects: bool = True
    """Whether the reference is taken out at all."""
    lowering: Callable[[CircuitOptions, int], TransformationPass] | None = None
    """Makes the pass that turns the projection into gates, from the options and a seed."""
    simulates_state: bool = True
    """Whether the state must be known classically."""
    replaces_state: bool = False
    """Whether fitted gates run in place of the state's and the filter's."""
    undoes_state: bool = False
    """Whether the state's gates may have to run backwards."""
    num_ancillas: int = 0
    default_layers: int = 3
    """Those of the ``projection_ansatz``, where no device limits them."""
    unused_options: tuple[str, ...] = (
        "amplification_rounds",
        "projection_ansatz",
        "projection_bond",
    )

    @property
    def is_exact(self) -> bool:
        """Whether the projection stays abstract, so that only the built-in sampler runs it."""
        return self.projects and self.lowering is None


@dataclass(frozen=True, kw_only=True)
class DeviceOptions:
    """What the circuits must run on."""

    backend: BackendV2 | Target | None
    pass_manager: PassManager | None
    candidates: int
    is_built_in: bool
    """Whether the sampler is an :class:`MPSSampler`."""
    has_readout_error: bool
    takes_ffsim_gates: bool = False
    """Whether the sampler is ffsim's."""
    is_aer: bool = False
    """Whether the sampler runs on one of Aer's simulators."""

    @property
    def is_compiled(self) -> bool:
        """Whether circuits are compiled for a device."""
        return self.backend is not None or self.pass_manager is not None

    @property
    def needs_gates(self) -> bool:
        """Whether the sampler cannot take abstract instructions."""
        return self.is_compiled or not self.is_built_in

    @property
    def is_ideal(self) -> bool:
        """Whether the sampler runs abstract circuits with no noise."""
        return not self.needs_gates and not self.has_readout_error

    @property
    def backend_name(self) -> str | None:
        """The name of the backend, if it has one."""
        return getattr(self.backend, "name", None)

    def check_width(self, num_qubits: int) -> None:
        """Refuse a circuit that has more qubits than the backend."""
        if self.backend is not None and num_qubits > (size := target_of(self.backend).num_qubits):
            raise ValueError(f"The circuit needs {num_qubits} qubits, but the backend has {size}.")

    def compiled(
        self, circuit: QuantumCircuit, compiler: Callable[..., Compilation], seed: int
    ) -> Compilation:
        """Run a compiler that takes the arguments of :func:`compile_circuit`."""
        return compiler(
            circuit,
            self.backend,
            pass_manager=self.pass_manager,
            candidates=self.candidates,
            seed=seed,
        )


@dataclass(frozen=True, kw_only=True)
class CircuitOptions:
    """How the sampled state becomes a circuit."""

    strategy: Strategy
    state_ansatz: Ansatz | None
    projection_ansatz: Ansatz
    projection_bond: int | None
    amplification_rounds: int
    device: DeviceOptions


def _fitted(
    kind: type[DirectProjection | SequentialProjection], options: CircuitOptions, seed: int
) -> TransformationPass:
    return kind(options.projection_ansatz, max_bond=options.projection_bond, seed=seed)


def _block_encoded(options: CircuitOptions, seed: int) -> TransformationPass:
    return BlockEncodedProjection(options.amplification_rounds)


AUTO = Strategy("auto", is_open=True, projects=False)
EXACT = Strategy("exact")
FILTERED = Strategy("filtered", projects=False, simulates_state=False)
SEQUENTIAL = Strategy(
    "sequential",
    lowering=partial(_fitted, SequentialProjection),
    default_layers=2,
    unused_options=("amplification_rounds",),
)
DIRECT = Strategy(
    "direct",
    lowering=partial(_fitted, DirectProjection),
    replaces_state=True,
    unused_options=("amplification_rounds",),
)
BLOCK_ENCODED = Strategy(
    "block_encoded",
    lowering=_block_encoded,
    simulates_state=False,
    undoes_state=True,
    num_ancillas=2,
    unused_options=(),
)
STRATEGIES = {
    each.name: each for each in (AUTO, EXACT, FILTERED, SEQUENTIAL, DIRECT, BLOCK_ENCODED)
}
"""Those that a user may name."""
PLAIN = Strategy("plain", projects=False)
"""That of shots with no filter."""
