"""The options of the stages before sampling. :class:`FilteredSQD` documents each field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from qiskit_fsqd.encoding._ansatz import Ansatz
from qiskit_fsqd.lattices._layers import EdgeLayers
from qiskit_fsqd.orbitals._filter import Orbitals
from qiskit_fsqd.subspace._search import SearchOptions
from qiskit_fsqd.transpiler._calibration import target_of

STRATEGIES = ("auto", "exact", "filtered", "sequential", "direct", "block_encoded")


@dataclass(frozen=True)
class DefaultFilter:
    """``BrickWall(2)`` on chains, ``EdgeLayers()`` on other lattices, a molecule's orbitals."""

    def __repr__(self) -> str:
        return "DEFAULT_FILTER"


DEFAULT_FILTER = DefaultFilter()

FilterLike: TypeAlias = Ansatz | EdgeLayers | Orbitals | QuantumCircuit | str | DefaultFilter | None
"""What a user may give as the filter."""


@dataclass(frozen=True, kw_only=True)
class FilterOptions:
    """How the filter is found."""

    filter: object
    is_default: bool
    """Whether the user named no filter, so that a frame may put its own in its place."""
    reorder: bool
    max_bond: int
    restarts: int
    search: SearchOptions
    """What will be done with the shots, for a filter that chooses itself."""
    shots: int = 10_000
    """How many shots there will be, for the same."""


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
