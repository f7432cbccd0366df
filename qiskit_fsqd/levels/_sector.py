"""A sector under a filter: read off the strings if the filter conserves it, or else projected."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.subspace._search import Found, Origins
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import unpack
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation, default_cutoff
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors.dmrg._penalty import stiffened
from qiskit_fsqd.tensors.mpo._operator import DENSE_QUBITS
from qiskit_fsqd.tensors.mps._projection import project_onto_sector
from qiskit_fsqd.tensors.mps._state import inner

_GOOD_LEAKAGE = 0.5
"""The weight outside the sector at which the penalty is raised no further. Projection removes it
anyway. Less would cost more searches, and bend the state toward the penalty and away from H."""
_SHARE, _MOST_LEAKAGE = 0.4, 0.9
"""A state that breaks a Pauli symmetry has half its weight in either sector, and does well so. The
first number is the share that each symmetry may leave, and the second bounds what all may lose."""
_TIE = 1e-10
"""Energies this close, in units of the Hamiltonian's scale, differ only by rounding."""
_SMALL_GAIN = 0.05
"""A raise that lowers the leakage by less is the last, unless nearly all leaks. Less would spend
searches on leakage that the filter itself causes."""
_MIN_WEIGHT = 1e-5
"""A combination of states with less weight in the sector is dropped. Less would keep more states,
and magnify the truncation in their energies."""
_STIFFENING = 4
"""The factor of each raise. More takes fewer searches, and overshoots the weakest penalty that
would do."""
_MAX_PENALTY = 1e4
"""Where raising ends, in units of the Hamiltonian's scale. More would try longer before giving up,
on ever worse conditioned matrices."""

_SECTOR_BONDS = (80, 192)
"""The bond dimensions to which a state is cut before projection, tried in turn. Larger ones lose
less energy, at a cost that grows as their cube."""
_CUT_PER_LEAKAGE = 0.1
"""The share of the leakage that a cut may lose. Less would take the larger bond more often."""
_HARMLESS_CUT = 1e-10
"""A loss of weight that is accepted even if nothing leaks."""
_LEAK = 1e-10
"""An element of a gate that counts as zero. More would hide leakage, and less trip on rounding."""


class OutsideSectorError(ValueError):
    """Nothing is left of the states once they are projected onto the sector."""


class Searched(NamedTuple):
    """What a search found. Its energies are those of the states' parts in any sector."""

    found: Found
    sampled_energy: float | None = None
    leakage: float = 0.0
    """The ground state's weight outside the sector."""
    worst_leakage: float = 0.0
    """The largest such weight of any combination of the states."""


def search_in_sector(
    conjugation: Conjugation,
    sector: Occupations,
    penalty: tuple[float, ...],
    search_with: Callable[[Conjugation], list[Found]],
) -> Searched:
    """Search under a penalty, raised as far as needed, and project onto the sector exactly.

    Args:
        conjugation: The filtered Hamiltonian, with no penalty.
        sector: The sector.
        penalty: The weights to start from.
        search_with: Runs the search on a penalized operator, and returns each of its stages.
    """
    hamiltonian = conjugation.hamiltonian
    best: Searched | None = None
    last_leakage = 1.0
    good_leakage = np.clip(1 - _SHARE**sector.num_unseen, _GOOD_LEAKAGE, _MOST_LEAKAGE)
    while not penalty or penalty[0] < _MAX_PENALTY * hamiltonian.scale:
        stages = search_with(penalized(conjugation, sector, penalty))
        if (current := _best_stage(conjugation, stages, sector)) is not None:
            best = current if best is None else _preferred(best, current, hamiltonian.scale)

            # A shallow filter on a long chain leaks much, however strong the penalty.
            is_complete = len(current.found.pairs.energies) == len(stages[-1].pairs.energies)
            is_stuck = last_leakage - _SMALL_GAIN < current.worst_leakage < 1 - _SMALL_GAIN
            if is_complete and (current.worst_leakage <= good_leakage or is_stuck):
                break
            last_leakage = current.worst_leakage

        penalty = stiffened(hamiltonian, sector, penalty, _STIFFENING)

    if best is None:
        raise OutsideSectorError(
            "The subspace holds too little of the requested sector. Use a deeper filter, more "
            "shots or expand=True, or check that the state and filter belong to that sector."
        )
    if (count := len(best.found.pairs.energies)) < len(stages[-1].pairs.energies):
        warn(
            f"The subspace holds only {count} of the sector's states, fewer than num_states. "
            "Use more shots or expand=True."
        )
    return best


@dataclass(frozen=True)
class SectorSolver:
    """Stands in for a ``Solver`` under a filter, with the energies of the projected states."""

    conjugation: Conjugation
    sector: Occupations
    penalty: tuple[float, ...]
    num_states: int = 1

    @property
    def operator(self) -> QubitOperator:
        """The filtered Hamiltonian, with no penalty."""
        return QubitOperator(self.conjugation)

    def solve(self, strings: np.ndarray, warm: Eigenpairs | None = None) -> Eigenpairs:
        """Diagonalize among sorted distinct strings, and project onto the sector."""

        def search_with(stiffer: Conjugation) -> list[Found]:
            pairs = Solver(QubitOperator(stiffer), self.num_states).solve(strings, warm)
            return [Found(pairs, Origins(len(strings), 0, 0))]

        return search_in_sector(
            self.conjugation, self.sector, self.penalty, search_with
        ).found.pairs


class FlippedSector(NamedTuple):
    """A sector as the strings of a frame show it: some of their bits read inverted."""

    sector: Occupations
    flips: np.ndarray

    def contains(self, strings: np.ndarray) -> np.ndarray:
        """Say which packed strings lie in it."""
        return self.sector.contains(unpack(strings, len(self.flips)) ^ self.flips)


def sector_state(
    conjugation: Conjugation,
    strings: np.ndarray,
    amplitudes: np.ndarray,
    sector: Occupations | None,
) -> MPS:
    """Return the part of U Σ amplitude |string> that lies in the sector, if there is one.

    On many qubits the state is first cut to a moderate bond dimension. The cut state is then the
    answer, and the energy reported is its own, so that stays variational. The weight outside the
    sector is an error that the state has anyway, so a cut that loses far less is good enough.
    """
    size = conjugation.num_qubits
    for bond in (None,) if size <= DENSE_QUBITS else _SECTOR_BONDS:
        chain, error = conjugation.original_state(strings, amplitudes, default_cutoff(size), bond)
        state = chain.normalize().mps()
        if sector is not None:
            with progress_bar("Projecting onto the sector", "steps"):
                state = project_onto_sector(state, sector, bond and 2 * bond)

        leakage = 1 - inner(state, state).real
        if error**2 <= max(_CUT_PER_LEAKAGE * leakage, _HARMLESS_CUT):
            break
    return state


def penalized(
    conjugation: Conjugation, sector: Occupations, penalty: tuple[float, ...]
) -> Conjugation:
    """Return the filtered Hamiltonian with a penalty on leaving the sector."""
    if not penalty:
        return conjugation
    return Conjugation(conjugation.hamiltonian.penalized(sector, penalty), conjugation.gates)


def sector_through(gates: Sequence[Gate], sector: Occupations) -> FlippedSector | None:
    """Return the sector before some gates, if they conserve it but for flips, and U|0> is in it."""
    flips = np.zeros(len(sector.groups), dtype=np.uint8)
    for gate in reversed(gates):
        sites = list(gate.sites)
        patterns = np.array(list(product((0, 1), repeat=len(sites))), dtype=np.uint8)
        charges = 3 ** sector.groups[sites]  # Two sites hold at most two ones of a group.
        rows, columns = np.nonzero(np.abs(gate.matrix) > _LEAK)

        after = (patterns[rows] ^ flips[sites]) @ charges
        kept = [each for each in patterns if ((patterns[columns] ^ each) @ charges == after).all()]
        if not kept:
            return None
        flips[sites] = kept[0]
    return FlippedSector(sector, flips) if sector.contains(flips[None])[0] else None


def _preferred(first: Searched, second: Searched, scale: float) -> Searched:
    """Prefer more states, then a ground energy lower by more than rounding, then the others."""
    one, other = first.found.pairs.energies, second.found.pairs.energies
    if len(one) != len(other):
        return first if len(one) > len(other) else second
    if abs(one[0] - other[0]) > _TIE * scale:
        return first if one[0] < other[0] else second
    return first if one.sum() <= other.sum() else second


def _best_stage(
    conjugation: Conjugation, stages: list[Found], sector: Occupations
) -> Searched | None:
    """Project the last stage and the first, since projection can reverse their order."""
    last = _projected(conjugation, stages[-1], sector)
    if last is None:
        return None
    raw = last if len(stages) == 1 else _projected(conjugation, stages[0], sector)
    if raw is None:
        return last

    best = _preferred(last, raw, conjugation.hamiltonian.scale)
    return best._replace(sampled_energy=raw.found.energy, worst_leakage=last.worst_leakage)


def _projected(conjugation: Conjugation, found: Found, sector: Occupations) -> Searched | None:
    """Diagonalize H among the projected states, or return ``None`` if nothing is left of them."""
    pairs, hamiltonian = found.pairs, conjugation.hamiltonian
    states = [sector_state(conjugation, pairs.strings, vector, sector) for vector in pairs.vectors]
    overlaps = np.array([[inner(bra, ket) for ket in states] for bra in states])
    elements = hamiltonian.elements(states)
    if np.isrealobj(pairs.vectors):
        elements, overlaps = elements.real, overlaps.real

    weights, directions = np.linalg.eigh(overlaps)
    is_present = weights > _MIN_WEIGHT
    if not is_present.any():
        return None
    basis = directions[:, is_present] / np.sqrt(weights[is_present])
    energies, rotation = np.linalg.eigh(basis.conj().T @ elements @ basis)

    mixing = basis @ rotation
    norms = np.linalg.norm(mixing, axis=0)
    pairs = replace(
        pairs,
        energies=energies + hamiltonian.constant,
        vectors=(mixing / norms).T @ pairs.vectors,
        drop_error=0.0,
    )
    leakage = max(0.0, 1 - float(norms[0]) ** -2)
    return Searched(found._replace(pairs=pairs), None, leakage, 1 - float(weights[0]))
