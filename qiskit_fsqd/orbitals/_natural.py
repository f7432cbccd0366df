"""Natural orbitals: those that diagonalize the one-body density matrix.

The spins share them, unless the integrals depend on the spin. Then each has its own.
"""

from __future__ import annotations

from operator import attrgetter

import numpy as np
from scipy.optimize import linear_sum_assignment
from tqdm import tqdm

from qiskit_fsqd.orbitals._determinant import lowest_determinant
from qiskit_fsqd.orbitals._first_order import corrected_states
from qiskit_fsqd.orbitals._hartree_fock import canonical_orbitals, fock_matrices
from qiskit_fsqd.orbitals._selected_ci import (
    PRECURSOR_DIMENSION,
    SMALL_DIMENSION,
    STALLED,
    System,
    Trial,
)
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace._strings import pack, union, unpack
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator

_CORRECTED_STRINGS = 4096
"""The density matrix costs time for each. With no correction the error was up to 34% larger."""
_ROUNDS = 2
"""The rounds among few strings. Twice as many follow among more, if natural orbitals are the
result. More come nearer to self-consistency."""
_TIE = 1e-10
"""The weight of the Fock matrix beside the occupations: above their rounding, and below their
differences. With 0 the error of an impurity model was 26% larger."""


def natural_trial(system: System, first: Trial, bar: tqdm) -> Trial:
    """Return nearly self-consistent natural orbitals, with a small selected CI in them.

    The first state is that of ``first``, or one in Hartree–Fock orbitals if that is lower.
    """
    canonical = system.adapted(canonical_orbitals(system.integrals, system.particles))
    trial = system.trial(canonical, SMALL_DIMENSION)
    if trial.energy < first.energy:
        first = system.trial(canonical, SMALL_DIMENSION, trial.pairs, explore=True)

    operator, trial = system.operator(first.orbitals), first
    for _ in range(_ROUNDS):
        operator, trial = natural_round(system, operator, trial, SMALL_DIMENSION)
        bar.update()
    return trial


def natural_orbitals(system: System, known: Eigenpairs | None, bar: tqdm) -> Trial:
    """Return natural orbitals from a state in the given ones, and go on until a round gains little.

    That state is a small selected CI, which grows from ``known`` if there is one.
    """
    given = system.trial(np.eye(system.num_orbitals), SMALL_DIMENSION, known, explore=True)
    given.log("given")
    rough = natural_trial(system, given, bar)
    rough.log("natural")

    best = system.trial(rough.orbitals, PRECURSOR_DIMENSION, rough.pairs)
    operator, least_gain = system.operator(best.orbitals), STALLED * (rough.energy - best.energy)
    for _ in range(2 * _ROUNDS if len(best.pairs.strings) > SMALL_DIMENSION else 0):
        operator, trial = natural_round(system, operator, best, PRECURSOR_DIMENSION)
        bar.update()
        gain = best.energy - trial.energy
        if gain > -least_gain:
            best = trial
        if gain <= least_gain:
            break

    best.log("natural, settled")
    return best


def natural_round(
    system: System, operator: DeterminantOperator, trial: Trial, dimension: int
) -> tuple[DeterminantOperator, Trial]:
    """Move to a trial's natural orbitals. Each operator is the Hamiltonian in its trial's."""
    orbitals = system.adapted(_density_eigenvectors(operator, trial))
    operator = system.operator(orbitals)

    # The nearest string stays with the trial's state, and the lowest may find a better one.
    starts = union(nearest_determinant(system, trial, orbitals), lowest_determinant(operator))
    grown = [system.selected_ci(operator, dimension, start[None]) for start in starts]
    return operator, min((Trial(orbitals, pairs) for pairs in grown), key=attrgetter("energy"))


def _density_eigenvectors(operator: DeterminantOperator, trial: Trial) -> np.ndarray:
    """Return the natural orbitals of a trial's states on average, by falling occupation.

    Each state is corrected to first order, which reaches the orbitals that its few determinants
    leave full or empty. Those that still tie are made eigenvectors of the Fock matrix.
    """
    count = max(_CORRECTED_STRINGS, len(trial.pairs.strings))
    each = [
        operator.density_matrices(strings, amplitudes, amplitudes, two_body=False).one_body
        for strings, amplitudes in corrected_states(operator, trial.pairs, count)
    ]
    densities = np.mean(each, axis=0)

    fock = fock_matrices(operator.integrals, densities)
    if not operator.integrals.is_spin_dependent:
        fock, densities = fock.sum(axis=0), densities.sum(axis=0)

    vacancies = _TIE * fock / (np.abs(fock).max() or 1.0) - densities
    return trial.orbitals @ np.linalg.eigh(vacancies).eigenvectors


def nearest_determinant(system: System, trial: Trial, orbitals: np.ndarray) -> np.ndarray:
    """Return the (1, words) string of other orbitals that is most like a trial's heaviest.

    Orbitals are matched one to one, each within its irrep, so the string keeps its symmetry.
    """
    size = system.num_orbitals
    peak = trial.pairs.strings[[trial.pairs.weights.argmax()]]
    bits = unpack(peak, 2 * size).reshape(2, size)
    overlaps = (orbitals.swapaxes(-1, -2) @ trial.orbitals) ** 2
    is_forbidden = system.irreps(orbitals)[:, None] != system.irreps(trial.orbitals)

    def matches(weights: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        shares = np.where(is_forbidden, -np.inf, weights @ (kinds[:, None] == kinds))
        return linear_sum_assignment(shares, maximize=True)[1]

    if overlaps.ndim == 2:
        bits = bits[:, matches(overlaps, bits[0] + 2 * bits[1])]
    else:
        bits = np.array([own[matches(overlaps[spin], own)] for spin, own in enumerate(bits)])
    return pack(bits.reshape(1, -1))
