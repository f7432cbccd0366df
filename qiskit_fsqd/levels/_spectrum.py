"""A rough picture of the lowest levels, against which a search for several states is checked.

It owes nothing to the filter. Each sector of the Pauli symmetries is tapered and solved by itself:
as a whole vector if it is small, and otherwise level after level by DMRG.
"""

from __future__ import annotations

import heapq
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_fsqd._support.checks import FSQDWarning
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.hamiltonians._sector import Sector, occupations
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import union
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from qiskit_fsqd.tensors._chain import MPS, Chain, direct_sum
from qiskit_fsqd.tensors.dmrg._ground_state import rising_levels
from qiskit_fsqd.tensors.dmrg._sectors import DENSE_SECTOR, SectorSearch
from qiskit_fsqd.tensors.dmrg._tapering import Tapering, confined
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mpo._operator import scaled
from qiskit_fsqd.tensors.mps._projection import project_onto_sector
from qiskit_fsqd.tensors.mps._stabilizers import transformed
from qiskit_fsqd.tensors.mps._state import canonical, compressed, from_vector, inner

_SPARE = 2
"""Levels beyond the wanted ones. They complete a triplet that the last wanted level begins."""
_WHOLE_QUBITS = 14
"""A tapered sector of up to so many qubits is solved whole, which misses no level."""
_BOND = 24
"""DMRG's bond dimension for the larger ones. More is a sharper check, at a cubic cost."""
_LIFTED_BOND = 256
"""The same once the symmetries are back in the state. It bounds the time of an overlap."""
_PAIRED = 0.01
"""Levels this close, in units of the Hamiltonian's scale, may be sums of two ordered states."""
_ORDERED, _PROBES = 0.3, 5
"""They are if an operator on one qubit has so large an element between them, at one of so many."""
_EXACT, _TIE = 1e-8, 1e-6
"""In the same units, an error that counts as none, and a spacing that counts as none."""
_HELD = 0.5
"""A level is absent if the states have less of its weight. More would count rough ones too."""
_RESOLVED, _GAP_ERROR = 0.01, 0.1
"""Gaps that differ by the first share should be told apart, and none should be off by the second.
Less would warn of every crowded band."""
_WORST_GAP_ERROR = 0.25
"""What a large error of the lowest level can excuse in a gap."""


class Level(NamedTuple):
    """An approximate eigenstate."""

    energy: float
    state: MPS
    sector: np.ndarray
    tapered: MPS
    copy: int
    """Its place among the states that logical symmetries make of the first of them."""


class Verdict(NamedTuple):
    """How some states compare with each wanted level."""

    errors: np.ndarray
    is_absent: np.ndarray
    """Whether the states hold too little of it, or of any other that is as low."""
    is_blurred: np.ndarray
    """Whether its gap is far off, or nearer to that of a higher level."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The wanted levels and a few more, and the search among sectors that led to them."""

    levels: list[Level]
    num_wanted: int
    search: SectorSearch
    scale: float

    @property
    def exact(self) -> float:
        """An error that nothing needs to improve on."""
        return _EXACT * self.scale

    def judge(self, energies: np.ndarray, overlaps: np.ndarray) -> Verdict:
        """Compare normalized states by their energies, and their overlaps at [level, state]."""
        known = np.array([level.energy for level in self.levels])
        wanted = known[: self.num_wanted]
        errors = np.append(energies, np.full(len(wanted), np.inf))[: len(wanted)] - wanted
        least = abs(errors[0]) if len(energies) else 0.0
        gaps, tie = wanted - wanted[0], _TIE * self.scale

        # Levels that the lowest one's error does not tell apart may stand in for each other.
        num_held = [
            np.sum(np.linalg.svd(overlaps[known <= top], compute_uv=False) ** 2 >= _HELD)
            for top in wanted + least / 2 + tie
        ]
        is_absent = (errors > tie) & (num_held <= np.arange(len(wanted)))

        blur = np.maximum(_RESOLVED * gaps, 2 * least + tie)
        higher = np.append(known, np.inf)[np.searchsorted(known, wanted + blur)]
        allowed = np.minimum((higher - wanted) / 2, np.maximum(_GAP_ERROR * gaps, blur / 2))
        is_open = gaps > _PAIRED * self.scale
        allowed[is_open] = np.minimum(allowed, _WORST_GAP_ERROR * gaps)[is_open]
        return Verdict(errors, is_absent, errors - least > allowed)

    def copies(self, state: MPS) -> list[MPS]:
        """Return the states that the logical symmetries make of one, as far as they are wanted."""
        return _copies(state, self.search.symmetries.flips, self.num_wanted)

    def symmetry_broken(self, index: int) -> MPS | None:
        """Return a state of broken symmetry whose part in a level's sector is that level.

        There is one if the level has a partner of nearly its energy, as in an ordered phase.
        """
        own = self.levels[index]
        size = len(own.state)
        sites = np.unique(np.linspace(0, size - 1, _PROBES).astype(int))
        terms = [(letter, [site], 1) for letter in "ZXY" for site in sites]
        probes = SparsePauliOp.from_sparse_list(terms, size).paulis

        for other in self.levels:
            is_near = abs(other.energy - own.energy) <= _PAIRED * self.scale
            if not is_near or (other.sector == own.sector).all():
                continue
            images = (transformed(own.state, pauli) for pauli in probes)
            element = max((inner(other.state, image) for image in images), key=abs)
            if abs(element) > _ORDERED:
                phase = np.real_if_close(element / abs(element)).item()
                return compressed(direct_sum(own.state, scaled(other.state, phase)), 1e-12)
        return None


@lru_cache(maxsize=1)
@single_blas_thread()
def rough_spectrum(
    hamiltonian: Hamiltonian, sector: Sector | None, order: tuple[int, ...], num_states: int
) -> Spectrum:
    """Return the lowest levels and a few more, of a Hamiltonian with qubit ``order[i]`` at site i.

    The last answer is kept, since pilots and growth to a tolerance search the same problem again.
    """
    wanted = None if sector is None else occupations(sector, len(order)).moved(np.array(order))
    numbers = wanted and wanted.numbers
    count, rng = num_states + _SPARE, np.random.default_rng(0)
    levels: list[Level] = []

    with (
        progress_bar("Finding the levels", "sweeps") as bar,
        warnings.catch_warnings(action="ignore", category=FSQDWarning),
    ):
        search = SectorSearch(*confined(hamiltonian, wanted), rng, bar.update)
        search.explore()
        tapering = search.tapering
        ladders = [
            _ladder(tapering, own, count, rng, bar.update) for own in search.ranked()[: count + 2]
        ]

        for energy, tapered, own in heapq.merge(*ladders, key=lambda rung: rung[0]):
            state = canonical(tapering.lifted(tapered, own, _LIFTED_BOND))
            if numbers and Chain(project_onto_sector(state, numbers, _LIFTED_BOND)).norm() < 0.7:
                break  # Only the penalty's states are left.

            copies = _copies(state, search.symmetries.flips, count - len(levels))
            levels += [Level(energy, copy, own, tapered, k) for k, copy in enumerate(copies)]
            if len(levels) == count:
                break
    return Spectrum(levels, min(num_states, len(levels)), search, hamiltonian.scale)


def _ladder(
    tapering: Tapering,
    sector: np.ndarray,
    count: int,
    rng: np.random.Generator,
    tick: Callable[[], object],
) -> Iterator[tuple[float, MPS, np.ndarray]]:
    """Yield a sector's levels from the lowest up: the energy, the tapered state and the sector."""
    size = tapering.num_qubits
    if size <= DENSE_SECTOR:
        energies, columns = np.linalg.eigh(tapering.matrix(sector))
        for energy, vector in zip(energies.tolist(), columns.T, strict=True):
            yield energy, from_vector(vector), sector
        return

    hamiltonian = tapering.hamiltonian(sector)
    if size > _WHOLE_QUBITS:
        for state in rising_levels(hamiltonian, _BOND, rng, tick):
            yield hamiltonian.energy(state), state, sector
        return

    operator = QubitOperator(Conjugation(hamiltonian))
    strings = operator.all_strings(2**size)
    assert strings is not None
    pairs = Solver(operator, count, tolerance=1e-6).solve(union(strings))
    for energy, vector in zip(pairs.energies.tolist(), pairs.vectors, strict=True):
        yield energy, from_vector(vector.reshape((2,) * size).T.ravel(), 1e-16), sector


def _copies(state: MPS, flips: PauliList, count: int) -> list[MPS]:
    copies = [state]
    for flip in flips:
        if len(copies) < count:
            copies += [transformed(copy, flip) for copy in copies]
    return copies[:count]
