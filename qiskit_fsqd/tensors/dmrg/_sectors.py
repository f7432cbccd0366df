"""Searching among the sectors of a Hamiltonian's Pauli symmetries.

Local conserved quantities have more sectors than can be listed, and no sweep leads from one to
another. So each is judged by itself, tapered, and the search descends from sector to sector.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from qiskit.quantum_info import PauliList
from scipy.linalg import eigh

from qiskit_fsqd.hamiltonians._symmetries import FEW_SYMMETRIES, Symmetries, find_symmetries
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors.dmrg._minima import Multistart
from qiskit_fsqd.tensors.dmrg._problem import Landscape
from qiskit_fsqd.tensors.dmrg._sweep import SweepSettings
from qiskit_fsqd.tensors.dmrg._tapering import Tapering
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mps._stabilizers import expectation_values

DENSE_SECTOR = 8
"""A sector of up to so many qubits is diagonalized whole, at a cost that grows as 8ⁿ."""
_BOND = 16
"""The bond dimension at which larger sectors are compared. More ranks them better, more slowly."""
_BUDGET = 5000
"""The sites, over all sectors, that one search sweeps. More descend further, and take longer."""
_LISTED = 500
"""All sectors are compared if that costs no more than sweeping so many sites."""
_TIE = 1e-9
"""A step must gain this much, in units of the Hamiltonian's scale. Less would follow rounding."""


class SectorSearch:
    """The sectors that have been compared so far, and their lowest energies.

    A sector's entries are those of the fixed generators, the central ones and the logical ones.
    Only the central ones vary, since the logical ones do not change the energy.

    Args:
        hamiltonian: The Hamiltonian. An MPO counts as having no symmetries.
        fixed: Symmetries whose eigenvalue must be +1.
        rng: Draws DMRG's starts.
        tick: Called after each sweep.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        fixed: PauliList,
        rng: np.random.Generator,
        tick: Callable[[], object],
    ) -> None:
        terms = hamiltonian.paulis
        none = fixed[:0]
        found = Symmetries(none, none, none) if terms is None else find_symmetries(terms, fixed)
        self.symmetries = found
        self.tapering = Tapering(hamiltonian, fixed + found.central + found.logical)

        self._num_fixed = len(fixed)
        self._hamiltonian = hamiltonian
        self._energies: dict[tuple[bool, ...], float] = {}
        self._rng = rng
        self._tick = tick

    @property
    def is_exhaustive(self) -> bool:
        """Whether every sector has been compared."""
        return len(self._energies) == 2 ** len(self.symmetries.central)

    def ranked(self) -> list[np.ndarray]:
        """Return the sectors that have been compared, the lowest first."""
        spare = [False] * len(self.symmetries.logical)
        centrals = sorted(self._energies, key=self._energies.__getitem__)
        return [np.array([False] * self._num_fixed + [*own, *spare], bool) for own in centrals]

    def explore(self, states: Sequence[MPS] = (), effort: int = 1) -> bool:
        """Compare all sectors, or else descend from the uniform ones and from those of ``states``.

        Returns:
            Whether the search ended within ``effort`` times its budget.
        """
        central = self.symmetries.central
        if len(central) <= FEW_SYMMETRIES or len(central) + np.log2(self._cost) <= np.log2(_LISTED):
            for sector in itertools.product((False, True), repeat=len(central)):
                self._energy(np.array(sector, dtype=bool))
            return True

        starts = [np.zeros(len(central), dtype=bool), np.ones(len(central), dtype=bool)]
        starts += [expectation_values(state, central) < 0 for state in states]
        best = min(starts, key=self._energy)

        # Each move is tried in turn, until a whole round of them has brought nothing.
        moves, failures = list(self._moves()), 0
        for move in itertools.cycle(moves):
            if failures == len(moves):
                break
            if len(self._energies) * self._cost > effort * _BUDGET:
                return self._hamiltonian.is_floor(self._energy(best))
            failures += 1
            if self._energy(best ^ move) < self._energy(best) - _TIE * self._hamiltonian.scale:
                best, failures = best ^ move, 0
        return True

    @property
    def _cost(self) -> float:
        """The time to judge a sector, in units of the sweeps over one site."""
        size = self.tapering.num_qubits
        return size if size > DENSE_SECTOR else max(0.02, 4.0 ** (size - DENSE_SECTOR - 1))

    def _moves(self) -> Iterator[np.ndarray]:
        """Yield the changes of one generator, and those that an operator on one qubit makes.

        The longest generators come first, since only a long string of operators reverses one.
        """
        central = self.symmetries.central
        single = np.eye(len(central), dtype=bool)[::-1]
        moves = np.vstack([single, central.x.T, central.z.T, (central.x ^ central.z).T])
        firsts = np.sort(np.unique(moves, axis=0, return_index=True)[1])
        return (move for move in moves[firsts] if move.any())

    def _energy(self, central: np.ndarray) -> float:
        key = tuple(central.tolist())
        if key not in self._energies:
            sector = np.zeros(len(self.tapering.generators), dtype=bool)
            sector[self._num_fixed : self._num_fixed + len(central)] = central
            self._energies[key] = self._lowest_in(sector)
        return self._energies[key]

    def _lowest_in(self, sector: np.ndarray) -> float:
        if self.tapering.num_qubits <= DENSE_SECTOR:
            matrix = self.tapering.matrix(sector)
            return float(eigh(matrix, eigvals_only=True, subset_by_index=(0, 0))[0])

        hamiltonian = self.tapering.hamiltonian(sector)
        landscape = Landscape(hamiltonian, None)
        multistart = Multistart(landscape, _BOND, self._rng, self._tick)
        (sweeper,) = multistart.relaxed(landscape.regular_starts(self._rng))
        sweeper.sweep(SweepSettings(_BOND, 1e-3 * landscape.resolution, 1e-5))
        return sweeper.energy * hamiltonian.scale + hamiltonian.constant
