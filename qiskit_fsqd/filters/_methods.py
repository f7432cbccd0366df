"""The ways of finding a filter circuit. A new one is a subclass of :class:`FilterMethod`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

from qiskit_fsqd.circuits._instructions import MPSPreparation
from qiskit_fsqd.encoding._ansatz import Ansatz, BrickWall
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.lattices._fit import fit_edges
from qiskit_fsqd.lattices._layers import EdgeLayers, Layout
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.transpiler._device import fitted_gates


class Filter(NamedTuple):
    """A filter circuit on the sites."""

    gates: tuple[Gate, ...]
    name: str
    state_ansatz: Ansatz = BrickWall(2)
    """The gates that prepare the sampled state, unless the user names others."""
    energy: float | None = None
    """That of U|0>, if the fit gave it."""


class FitInputs(NamedTuple):
    """What a filter is fitted to. All of it is on the sites, in the order of the chain."""

    hamiltonian: Hamiltonian
    sector: Occupations | None
    ground: MPS | None
    """DMRG's state, which is there if the method ``needs_ground_state``."""
    seed: int
    earlier: tuple[Gate, ...] = ()
    """The filter of a similar problem, to start from."""


class FilterMethod(ABC):
    """A way of finding a circuit U for which U|0> is near the ground state."""

    needs_ground_state = False

    @property
    def settings(self) -> object:
        """What a run's fingerprint covers. It must be the same in every process."""
        return repr(self)

    @abstractmethod
    def fit(self, inputs: FitInputs) -> Filter:
        """Return the filter."""


@dataclass(frozen=True, repr=False)
class AnsatzMethod(FilterMethod):
    """An ansatz on the chain, fitted to DMRG's state through the synthesis plugin."""

    ansatz: Ansatz
    needs_ground_state = True

    def __repr__(self) -> str:
        return repr(self.ansatz)

    @property
    def settings(self) -> Ansatz:
        """The ansatz."""
        return self.ansatz

    def fit(self, inputs: FitInputs) -> Filter:
        """Maximize the overlap with the ground state."""
        assert inputs.ground is not None
        target = MPSPreparation(inputs.ground, self.ansatz, seed=inputs.seed)
        gates = fitted_gates(target)
        fitted = replace(self.ansatz, layers=target.encoding.layers, fidelity=None)

        # With the filter's own gates as the preparation, every shot would be the zero string.
        return Filter(gates, repr(fitted), replace(fitted, layers=fitted.layers + 1))


@dataclass(frozen=True, repr=False)
class EdgeMethod(FilterMethod):
    """:class:`EdgeLayers`, laid out on the edges of one Hamiltonian."""

    layers: EdgeLayers
    layout: Layout
    device_qubits: tuple[int, ...] | None
    """The physical qubit of each site, if the lattice has been placed on a device."""

    def __repr__(self) -> str:
        return repr(self.layers)

    def fit(self, inputs: FitInputs) -> Filter:
        """Minimize the energy of U|0>."""
        hamiltonian, sector, _, seed, earlier = inputs
        numbers = sector and sector.numbers
        gates, energy = fit_edges(hamiltonian, self.layout, numbers, seed, earlier)
        return Filter(gates, f"EdgeLayers({self.layout.depth})", energy=energy)


@dataclass(frozen=True, eq=False)
class GivenCircuit(FilterMethod):
    """The user's own gates."""

    gates: tuple[Gate, ...]

    @property
    def settings(self) -> tuple[Gate, ...]:
        """The gates."""
        return self.gates

    def fit(self, inputs: FitInputs) -> Filter:
        """Return them as they are."""
        return Filter(self.gates, f"your circuit of {len(self.gates)} gates")
