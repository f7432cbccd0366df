"""How a sampled state becomes a circuit. :class:`FilteredSQD` documents each field."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from qiskit_fsqd.encoding._ansatz import Ansatz
from qiskit_fsqd.transpiler._calibration import target_of

STRATEGIES = ("auto", "exact", "filtered", "sequential", "direct", "block_encoded")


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
    def backend_name(self) -> str | None:
        """The name of the backend, if it has one."""
        return getattr(self.backend, "name", None)

    def check_width(self, num_qubits: int) -> None:
        """Refuse a circuit that has more qubits than the backend."""
        if self.backend is not None and num_qubits > (size := target_of(self.backend).num_qubits):
            raise ValueError(f"The circuit needs {num_qubits} qubits, but the backend has {size}.")


@dataclass(frozen=True, kw_only=True)
class CircuitOptions:
    """How the sampled state becomes a circuit."""

    strategy: str
    state_ansatz: Ansatz | None
    projection_ansatz: Ansatz
    projection_bond: int | None
    amplification_rounds: int
    device: DeviceOptions
