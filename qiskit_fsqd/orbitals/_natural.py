"""Natural orbitals: those that diagonalize the one-body density matrix."""

from __future__ import annotations

import numpy as np
from tqdm import tqdm

from qiskit_fsqd.orbitals._determinant import lowest_determinant
from qiskit_fsqd.orbitals._first_order import corrected_state
from qiskit_fsqd.orbitals._hartree_fock import fock_matrices, restricted_orbitals
from qiskit_fsqd.orbitals._selected_ci import System, Trial, selected_ci
from qiskit_fsqd.orbitals._starts import nearest_determinant
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace._strings import heaviest, union
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator, density_matrices

_DIMENSION = 300
_CORRECTED_STRINGS = 4096
_ROUNDS, _SETTLING_ROUNDS = 2, 4
_STALLED = 0.02
_TIE = 1e-10


def given_trial(system: System, known: Eigenpairs | None) -> Trial:
    """Return a state in the given orbitals: a small selected CI, unless ``known`` is lower."""
    orbitals = np.eye(system.num_orbitals)
    strings = None if known is None else heaviest(known.strings, known.weights, _DIMENSION)
    pairs = selected_ci(system.operator(orbitals), _DIMENSION, strings, explore=True)

    if known is not None and known.energies[0] < pairs.energies[0]:
        pairs = known.lowest(1)
    return Trial(orbitals, pairs)


def natural_trial(system: System, given: Trial, bar: tqdm) -> Trial:
    """Return nearly self-consistent natural orbitals, with a small selected CI in them.

    The first state is that of ``given``, or one in Hartree–Fock orbitals if that is lower.
    """
    trial = given
    canonical = restricted_orbitals(system.integrals, system.particles)
    operator = system.operator(canonical)
    pairs = selected_ci(operator, _DIMENSION)
    if pairs.energies[0] < given.energy:
        trial = Trial(canonical, selected_ci(operator, _DIMENSION, pairs.strings, explore=True))

    operator = system.operator(trial.orbitals)
    for _ in range(_ROUNDS):
        operator, trial = natural_round(system, operator, trial, _DIMENSION)
        bar.update()
    return trial


def settled_trial(system: System, natural: Trial, dimension: int, bar: tqdm) -> Trial:
    """Go on from :func:`natural_trial` among more determinants, until a round gains little."""
    operator = system.operator(natural.orbitals)
    best = Trial(natural.orbitals, selected_ci(operator, dimension, natural.pairs.strings))
    least_gain = _STALLED * (natural.energy - best.energy)

    for _ in range(_SETTLING_ROUNDS if len(best.pairs.strings) > _DIMENSION else 0):
        operator, trial = natural_round(system, operator, best, dimension)
        bar.update()
        gain = best.energy - trial.energy
        if gain > -least_gain:
            best = trial
        if gain <= least_gain:
            break
    return best


def natural_round(
    system: System, operator: DeterminantOperator, trial: Trial, dimension: int
) -> tuple[DeterminantOperator, Trial]:
    """Move to a trial's natural orbitals. Each operator is the Hamiltonian in its trial's."""
    orbitals = _natural_orbitals(operator, trial)
    operator = system.operator(orbitals)

    starts = union(nearest_determinant(trial, orbitals), lowest_determinant(operator))
    grown = [selected_ci(operator, dimension, start[None]) for start in starts]
    return operator, Trial(orbitals, min(grown, key=lambda pairs: pairs.energies[0]))


def _natural_orbitals(operator: DeterminantOperator, trial: Trial) -> np.ndarray:
    """Return the natural orbitals of a trial's state, by falling occupation.

    The state is corrected to first order, which reaches the orbitals that its few determinants
    leave full or empty. Those that still tie are made eigenvectors of the Fock matrix.
    """
    count = max(_CORRECTED_STRINGS, len(trial.pairs.strings))
    strings, amplitudes = corrected_state(operator, trial.pairs, count)
    densities = density_matrices(strings, amplitudes, len(trial.orbitals), two_body=False).one_body

    fock = fock_matrices(operator.integrals, densities).sum(axis=0)
    vacancies = _TIE * fock / (np.abs(fock).max() or 1.0) - densities.sum(axis=0)
    return trial.orbitals @ np.linalg.eigh(vacancies).eigenvectors
