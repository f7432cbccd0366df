"""The classical precursor of a molecule: orbitals, and a small selected CI in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.frames.orbital._determinant import lowest_determinant
from qiskit_fsqd.frames.orbital._orbitals import Orbitals
from qiskit_fsqd.frames.orbital._race import optimized
from qiskit_fsqd.frames.orbital._starts import (
    canonical_orbitals,
    natural_orbitals,
    nearest_determinant,
)
from qiskit_fsqd.frames.orbital._trials import System, Trial, selected_ci
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import heaviest, permute, union, unpack
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator

__all__ = ["OrbitalPrecursor", "find_orbitals", "improve_orbitals", "lowest_determinant"]

_DIMENSION = 2000
_TRIAL_DIMENSION = 300
_NATURAL_ROUNDS = 2
_COPIES = {"natural": 6, "optimized": 10}  # Arrays of n⁴ numbers, at the peak.


class OrbitalPrecursor(NamedTuple):
    """Orbitals, the Hamiltonian in them, and its ground state among a few determinants."""

    orbitals: np.ndarray
    """(n, n), real and orthogonal. The columns are the orbitals, in the given basis."""
    operator: DeterminantOperator
    pairs: Eigenpairs


def find_orbitals(
    integrals: Integrals, particles: tuple[int, int], wanted: Orbitals | None, seed: int
) -> OrbitalPrecursor:
    """Return the wanted orbitals, or the given ones for ``None``, with a selected CI in them.

    Raises:
        ValueError: If a matrix of orbitals has the wrong size, or the work does not fit in memory.
    """
    return _precursor(System(integrals, particles), None, wanted, seed)


def improve_orbitals(
    integrals: Integrals,
    particles: tuple[int, int],
    pairs: Eigenpairs,
    wanted: Orbitals | None,
    seed: int,
) -> OrbitalPrecursor:
    """Do as :func:`find_orbitals`, but start from ``pairs``, a solution in the given orbitals."""
    return _precursor(System(integrals, particles), pairs, wanted, seed)


@single_blas_thread()
def _precursor(
    system: System, known: Eigenpairs | None, wanted: Orbitals | None, seed: int
) -> OrbitalPrecursor:
    size = system.num_orbitals
    if wanted is None:
        return _completed(system, np.eye(size), _heaviest(known, _DIMENSION))

    if wanted.matrix is not None:
        if len(wanted.matrix) != size:
            raise ValueError(
                f"The orbital matrix has shape {wanted.matrix.shape}, but the molecule has {size} "
                "orbitals. Give one row and one column for each."
            )
        return _completed(system, np.array(wanted.matrix), None)

    check_limit(
        "max_memory",
        _COPIES[wanted.method] * 8 * size**4,
        f"Finding {size} {wanted.method} orbitals",
        "Choose a smaller active space or filter=None",
    )
    with progress_bar("Finding orbitals", "rounds") as bar:
        given, best = _natural(system, known, bar)
        if wanted.method == "optimized":
            best = optimized(system, best, given, seed, bar)
            return _completed(system, *_by_occupation(best))
        return _completed(system, best.orbitals, best.pairs.strings)


def _natural(system: System, known: Eigenpairs | None, bar: tqdm) -> tuple[Trial, Trial]:
    """Return a trial in the given orbitals, and one in natural orbitals."""

    def attempt(orbitals: np.ndarray, strings: np.ndarray | None = None) -> OrbitalPrecursor:
        operator = system.operator(orbitals)
        pairs = selected_ci(operator, _TRIAL_DIMENSION, strings)
        bar.update()
        return OrbitalPrecursor(orbitals, operator, pairs)

    def explored(found: OrbitalPrecursor) -> OrbitalPrecursor:
        pairs = selected_ci(found.operator, _TRIAL_DIMENSION, found.pairs.strings, explore=True)
        return found._replace(pairs=pairs)

    best = attempt(np.eye(system.num_orbitals), _heaviest(known, _TRIAL_DIMENSION))
    given = Trial(best.orbitals, best.pairs)
    if (canonical := canonical_orbitals(system)) is not None:
        best = min(best, attempt(canonical), key=lambda found: found.pairs.energies[0])
    best = explored(best)
    if known is not None and known.energies[0] < best.pairs.energies[0]:
        best = OrbitalPrecursor(given.orbitals, system.operator(given.orbitals), known)

    for _ in range(_NATURAL_ROUNDS):
        before = Trial(best.orbitals, best.pairs)
        orbitals = natural_orbitals(best.operator, before)
        best = attempt(orbitals, nearest_determinant(before, orbitals))
    return given, Trial(best.orbitals, best.pairs)


def _by_occupation(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """Return a trial's orbitals by falling occupation, and its strings in that order."""
    size = len(trial.orbitals)
    occupations = trial.pairs.weights @ unpack(trial.pairs.strings, 2 * size)
    order = np.argsort(-occupations.reshape(2, size).sum(axis=0), kind="stable")

    strings = permute(trial.pairs.strings, np.concatenate([order, order + size]))
    return trial.orbitals[:, order], union(strings)


def _completed(
    system: System, orbitals: np.ndarray, strings: np.ndarray | None
) -> OrbitalPrecursor:
    """Solve in full in the final orbitals, growing from ``strings`` if there are any."""
    is_given = np.array_equal(orbitals, np.eye(system.num_orbitals))
    integrals = system.integrals if is_given else system.integrals.rotated(orbitals)
    operator = DeterminantOperator(integrals, system.particles)

    pairs = selected_ci(operator, _DIMENSION, strings, explore=True, tolerance=Solver.tolerance)
    return OrbitalPrecursor(orbitals, operator, pairs)


def _heaviest(pairs: Eigenpairs | None, count: int) -> np.ndarray | None:
    return None if pairs is None else heaviest(pairs.strings, pairs.weights, count)
