"""The classical solver by itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from qiskit_fsqd._support.checks import (
    Seed,
    integer_seed,
    real_number,
    whole_number,
)
from qiskit_fsqd._support.progress import show_progress
from qiskit_fsqd._support.stages import Stage, Stopwatch
from qiskit_fsqd.filters._options import DEFAULT_FILTER, FilterLike
from qiskit_fsqd.frames._growth import grown, grown_to
from qiskit_fsqd.frames._protocol import check_search
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.frames._symmetry import warn_of_mixed_spin
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.problems._posing import naming_remedies, pose_problem
from qiskit_fsqd.subspace._cost import check_least_memory
from qiskit_fsqd.workflow import _options

_DIMENSION = 8000
"""The default of :class:`FilteredSQD`."""
_CEILING = 1_000_000
"""The default under a tolerance. More meets tighter ones, and lets a hopeless one run longer."""


def selected_ci(
    hamiltonian: object,
    max_dimension: int | None = None,
    *,
    tolerance: float | None = None,
    filter: FilterLike = DEFAULT_FILTER,
    num_states: int = 1,
    start: Solution | None = None,
    sector: Sector | None = None,
    seed: Seed = None,
    reorder: bool = False,
    max_bond: int = 32,
    restarts: int = 0,
    client: object = None,
    callback: Callable[[Stage], object] | None = None,
    progress: bool | None = None,
) -> Solution:
    """Find the lowest states classically, by selected configuration interaction under a filter.

    This is :class:`FilteredSQD` with ``expand=True`` and no shots. That class documents the
    arguments that it shares.

    Args:
        hamiltonian: A ``Molecule``, a ``SparsePauliOp``, a ``SparseObservable`` or a quimb MPO.
        max_dimension: The most strings. The default is a million with a ``tolerance``, and
            otherwise 8000, or the dimension of ``start`` if that is larger.
        tolerance: Stop growing once no state's second-order correction is larger than this. It
            warns if ``max_dimension`` comes first. The correction only estimates the error of the
            states that were found, and cannot see one that is missing.
        filter: The default is that of :class:`FilteredSQD`.
        num_states: How many of the lowest states to find. On qubits they are checked against a
            rough spectrum, and one that the filter does not suit gets a subspace of its own.
        start: The solution of a similar problem, such as the last geometry of a scan. Its strings
            are kept, and its orbitals are improved instead of searched for. The signs and the
            order of the given orbitals may differ. A molecule may then stay with a state that is
            no longer the lowest. On qubits the filter is refitted, and a cold start is taken
            wherever that is better.
        sector: The sector to search in. A ``Molecule`` has its own.
        seed: Seeds the orbitals, DMRG and the fit.
        reorder: Renumber the qubits internally to shorten long terms.
        max_bond: The bond dimension of DMRG.
        restarts: Further DMRG runs from random states.
        client: A ``dask.distributed.Client``, to keep the matrix on its workers.
        callback: Called with each finished :class:`Stage`.
        progress: Whether to show progress bars. The default is in a terminal or a notebook.

    Returns:
        The energies, which are variational, and the states.

    Raises:
        ValueError: If an argument is out of range, or ``start`` is of another size or kind.
        LimitError: If the subspace does not fit in memory.

    Example:
        >>> from qiskit_fsqd.hamiltonians import hubbard_molecule
        >>> round(selected_ci(hubbard_molecule(2, u=4), tolerance=1e-6).energy, 6)
        -0.828427
    """
    if tolerance is not None and real_number("tolerance", tolerance) <= 0:
        raise ValueError(f"tolerance must be above 0, got {tolerance!r}.")
    _options.check_function("callback", callback)

    search = _options.search_options(
        max_dimension=_limit(max_dimension, tolerance, start),
        recover=False,
        expand=True,
        num_states=num_states,
        client=client,
    )
    # A tolerance is usually met far below the limit, so the filter is not chosen for that size.
    usual = min(search.max_dimension, max(_DIMENSION, search.num_states))
    planned = search if tolerance is None else replace(search, max_dimension=usual)
    filtering = _options.filter_options(filter, reorder, max_bond, restarts, planned)

    stopwatch = Stopwatch(callback)
    with show_progress(progress), naming_remedies(hamiltonian, filtering):
        problem = pose_problem(hamiltonian, None, sector, filtering, _options.NO_CIRCUITS)
        dmrg = {"reorder": reorder, "max_bond": max_bond != 32, "restarts": restarts}
        _options.warn_of_unused(problem, [name for name, is_set in dmrg.items() if is_set])
        if search.num_states > problem.dimension:
            raise ValueError(f"num_states is too large: there are only {problem.dimension} states.")
        _options.check_start(start, problem)
        check_least_memory(min(planned.max_dimension, problem.dimension), search.num_states)

        origin = problem.without_shots(integer_seed(seed), stopwatch, start)
        check_search(origin.frame, planned, shots=0)
        solution = (
            grown(origin, search) if tolerance is None else grown_to(tolerance, origin, search)
        )

    stopwatch.lap("diagonalization", solution.energy, solution.subspace_dimension)
    warn_of_mixed_spin(solution)
    return solution


def _limit(max_dimension: int | None, tolerance: float | None, start: Solution | None) -> int:
    if max_dimension is not None:
        return whole_number("max_dimension", max_dimension)
    default = _DIMENSION if tolerance is None else _CEILING
    return max(default, start.subspace_dimension) if isinstance(start, Solution) else default
