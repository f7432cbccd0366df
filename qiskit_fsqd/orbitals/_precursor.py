"""The classical precursor of a molecule: orbitals, and a small selected CI in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers
from qiskit_fsqd.orbitals._determinant import spin_fillings, with_particles
from qiskit_fsqd.orbitals._filter import Orbitals
from qiskit_fsqd.orbitals._multistart import OrbitalStart, is_near_whole, optimized_orbitals
from qiskit_fsqd.orbitals._natural import natural_orbitals
from qiskit_fsqd.orbitals._selected_ci import PRECURSOR_DIMENSION, System, Trial
from qiskit_fsqd.orbitals._starts import neel_determinant
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import heaviest, permute, union, unpack
from qiskit_fsqd.subspace.operators._fermionic import fermionic_operator
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator

_COPIES = {"natural": 6, "optimized": 11}
"""How many arrays of n⁴ numbers each method holds at its peak."""

_Solved = tuple[DeterminantOperator, Eigenpairs]


class OrbitalPrecursor(NamedTuple):
    """Orbitals, the Hamiltonian in them, and its lowest states among a few strings."""

    orbitals: np.ndarray
    """(n, n), or (2, n, n) for each spin. The columns are the orbitals, in the given basis."""
    operator: DeterminantOperator
    pairs: Eigenpairs
    starts: tuple[OrbitalStart, ...] = ()
    """What each start of a search for optimized orbitals reached."""

    @property
    def samples(self) -> Samples:
        """The strings and their weights, to grow from."""
        return Samples(self.pairs.strings, self.pairs.weights)


@single_blas_thread()
def find_orbitals(
    integrals: Integrals,
    numbers: QuantumNumbers,
    wanted: Orbitals | None,
    seed: int,
    dimension: int | None = None,
    num_states: int = 1,
    *,
    known: Eigenpairs | None = None,
    is_sampled: bool = True,
) -> OrbitalPrecursor:
    """Return the wanted orbitals, or the given ones for ``None``, with a selected CI in them.

    Args:
        integrals: The Hamiltonian in the given orbitals.
        numbers: The wanted states. With a total spin, the orbitals do not depend on their M.
        wanted: The filter.
        seed: Seeds the starts of optimized orbitals.
        dimension: The size of the subspace that will be grown in them, if any.
        num_states: How many states they serve, evenly.
        known: A solution in the given orbitals to start from.
        is_sampled: Whether shots will be taken, which have the M of ``numbers``. Otherwise growth
            goes on from the precursor, which is at whichever M does best.

    Raises:
        LimitError: If the work does not fit in memory.
    """
    system = System(integrals, numbers, num_states)
    is_grown = not is_sampled and dimension is not None and dimension < numbers.dimension
    may_turn = is_grown and len(spin_fillings(numbers)) > 1
    size = PRECURSOR_DIMENSION
    if may_turn or (is_grown and wanted is not None and wanted.method == "optimized"):
        size = min(size, dimension or size)  # The best M and orbitals depend on the size.

    orbitals, strings = np.eye(system.num_orbitals), None
    starts: tuple[OrbitalStart, ...] = ()
    if wanted is None:
        strings = None if known is None else heaviest(known.strings, known.weights, size)
    elif wanted.matrix is not None:
        orbitals = np.array(wanted.matrix)
    elif wanted.method == "natural":
        orbitals, pairs = _searched(system, wanted, seed, dimension, known)[0]
        strings = heaviest(pairs.strings, pairs.weights, size)
    elif _ends_exact(system, dimension):
        size, may_turn = PRECURSOR_DIMENSION, False
    else:
        best, starts = _searched(system, wanted, seed, dimension, known)
        orbitals, strings = _by_occupation(best, size)

    is_given = np.array_equal(orbitals, np.eye(system.num_orbitals))
    turned = integrals if is_given else integrals.rotated(orbitals)
    system = System(turned, numbers.rotated(orbitals), num_states)
    solve = _solved_at_best_projection if may_turn else _solved
    return OrbitalPrecursor(orbitals, *solve(system, size, strings), starts)


def _solved(system: System, size: int, strings: np.ndarray | None) -> _Solved:
    """Solve in full among ``size`` strings, growing from ``strings`` if there are any."""
    operator = fermionic_operator(system.integrals, system.numbers)
    pairs = system.selected_ci(operator, size, strings, explore=True, tolerance=Solver.tolerance)
    return operator, pairs


def _solved_at_best_projection(system: System, size: int, strings: np.ndarray | None) -> _Solved:
    """Solve at the |M| at which a multiplet does best, with the sign of the system's own M."""
    rivals = [system.at(particles) for particles in spin_fillings(system.numbers)]
    if strings is None:
        strings = neel_determinant(fermionic_operator(system.integrals, rivals[0].numbers))
    solved = (_solved(rival, size, strings) for rival in rivals)
    operator, pairs = min(solved, key=lambda each: each[1].energies.sum())

    (up, down), own = operator.particles, system.numbers.particles
    if own[0] >= own[1] or up == down:
        return operator, pairs

    mirrored = fermionic_operator(system.integrals, system.at((down, up)).numbers)
    solver = system.solver(mirrored, Solver.tolerance)
    return mirrored, solver.solve(with_particles(pairs.strings, mirrored.numbers))


def _searched(
    system: System, wanted: Orbitals, seed: int, dimension: int | None, known: Eigenpairs | None
) -> tuple[Trial, tuple[OrbitalStart, ...]]:
    """Return natural or optimized orbitals, which are sought at the lowest M, and their starts."""
    size = system.num_orbitals
    check_limit(
        "max_memory",
        _COPIES[wanted.method] * 8 * size**4 * (4 if system.integrals.is_spin_dependent else 1),
        f"Finding {size} {wanted.method} orbitals",
        "Choose a smaller active space or filter=None",
    )
    system = system.at(spin_fillings(system.numbers)[0])
    with progress_bar("Finding orbitals", "rounds") as bar:
        if wanted.method == "natural":
            return natural_orbitals(system, known, bar), ()
        return optimized_orbitals(system, known, seed, dimension, wanted.effort, bar)


def _ends_exact(system: System, dimension: int | None) -> bool:
    """Say whether growth to ``dimension`` is exact in the given orbitals, so that none are better.

    It is in the whole space, and in a space of which only the state's own symmetry fits.
    """
    if dimension is None:
        return False
    if not is_near_whole(system, dimension):
        return system.numbers.dimension <= dimension

    grown = system.trial(np.eye(system.num_orbitals), dimension, explore=True)
    return len(grown.pairs.strings) < dimension


def _by_occupation(trial: Trial, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a trial's orbitals by falling occupation, and its heaviest strings in that order."""
    size = len(trial.orbitals)
    occupations = trial.pairs.weights @ unpack(trial.pairs.strings, 2 * size)
    order = np.argsort(-occupations.reshape(2, size).sum(axis=0), kind="stable")

    kept = heaviest(trial.pairs.strings, trial.pairs.weights, count)
    return trial.orbitals[:, order], union(permute(kept, np.concatenate([order, order + size])))
