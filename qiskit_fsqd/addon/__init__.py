"""A faster drop-in for ``qiskit_addon_sqd.fermion``: changing the import is the whole migration.

The loop, the policies and the result classes are the addon's own. Its two slow steps, the
diagonalization and the configuration recovery, are replaced by compiled ones that compute the same
thing. Any other public name of that module can be imported from here too, and is the addon's.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import BitArray
from qiskit_addon_sqd import fermion
from qiskit_addon_sqd.fermion import (
    SCIResult,
    SCIState,
    StandardPolicy,
    SubspacePolicy,
    SubspaceRequest,
)
from qiskit_addon_sqd.subsampling import postselect_by_hamming_right_and_left
from qiskit_addon_sqd.trim import TrimPolicy

from qiskit_fsqd._support.checks import Seed, real_number, warn, whole_number
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.addon._inputs import (
    checked_electrons,
    checked_guess,
    checked_occupancies,
    checked_shots,
    checked_strings,
)
from qiskit_fsqd.addon._solver import (
    ProductProblem,
    check_product_memory,
    davidson_options,
    lowest_states,
)
from qiskit_fsqd.addon._space import ProductSpace
from qiskit_fsqd.hamiltonians._integrals import as_integrals, check_magnitude
from qiskit_fsqd.subspace._cluster import check_client, cluster_map
from qiskit_fsqd.subspace.recovery._addon import RowDistribution, recovered, tally_rows

if TYPE_CHECKING:
    from dask.distributed import Client

__all__ = [
    "SCIResult",
    "SCIState",
    "diagonalize_fermionic_hamiltonian",
    "sci_solver",
    "solve_sci",
    "solve_sci_batch",
]

_Subspace = tuple[np.ndarray, np.ndarray]
_Solver = Callable[[list[_Subspace], np.ndarray, np.ndarray, int, tuple[int, int]], list[SCIResult]]


def diagonalize_fermionic_hamiltonian(
    one_body_tensor: np.ndarray,
    two_body_tensor: np.ndarray,
    bit_array: BitArray | np.ndarray,
    samples_per_batch: int,
    norb: int,
    nelec: tuple[int, int] | int,
    *,
    num_batches: int = 1,
    energy_tol: float = 1e-8,
    occupancies_tol: float = 1e-5,
    max_iterations: int = 100,
    sci_solver: _Solver | None = None,
    policy: SubspacePolicy | None = None,
    symmetrize_spin: bool = False,
    max_dim: int | tuple[int, int] | None = None,
    include_configurations: list[int] | tuple[list[int], list[int]] | np.ndarray | None = None,
    initial_occupancies: tuple[np.ndarray, np.ndarray] | None = None,
    carryover_threshold: float | None = None,
    callback: Callable[[list[SCIResult]], None] | None = None,
    seed: Seed = None,
) -> SCIResult:
    """Run SQD as the addon's function of this name does, with the same subspaces for a seed.

    Args:
        one_body_tensor: The one-electron integrals.
        two_body_tensor: The two-electron integrals, in chemists' order.
        bit_array: The shots, with spin up in the right half, or a Boolean matrix of them.
        samples_per_batch: How many distinct strings each batch draws.
        norb: The number of spatial orbitals.
        nelec: The numbers of spin-up and spin-down electrons, or their total.
        num_batches: How many batches each iteration diagonalizes.
        energy_tol: The change of the energy below which the loop may stop.
        occupancies_tol: The change of the occupancies below which the loop may stop.
        max_iterations: The most rounds of configuration recovery.
        sci_solver: What diagonalizes the batches. The default is :func:`sci_solver`.
        policy: One of the addon's policies for building the subspaces.
        symmetrize_spin: Whether both spins share one list of strings.
        max_dim: The most strings of each spin.
        include_configurations: Strings of one spin that every subspace holds, or a pair of lists.
        initial_occupancies: Occupancies of each spin, with which the first iteration recovers.
        carryover_threshold: The amplitude from which a string stays for the next iteration. The
            default is 1e-4.
        callback: Called with the results of each iteration.
        seed: Seeds the recovery and the batches.

    Returns:
        The addon's result of the lowest energy. It is variational, and has no constant term.

    Raises:
        ValueError: If the arguments do not fit together, or if no shot has the right particle
            numbers and there are no ``initial_occupancies``.
        LimitError: If a subspace does not fit in memory.

    Example:
        >>> import numpy as np
        >>> from qiskit.primitives import BitArray
        >>> hopping = np.array([[0.0, -1.0], [-1.0, 0.0]])
        >>> repulsion = np.zeros((2, 2, 2, 2))
        >>> repulsion[0, 0, 0, 0] = repulsion[1, 1, 1, 1] = 3.0
        >>> shots = BitArray.from_samples(["0110", "1001", "1101"])
        >>> result = diagonalize_fermionic_hamiltonian(hopping, repulsion, shots, 10, 2, (1, 1))
        >>> round(result.energy, 6)
        -1.0
    """
    norb = whole_number("norb", norb)
    nelec = checked_electrons(nelec, norb)
    shots = tally_rows(checked_shots(bit_array, norb))
    occupancies = checked_occupancies(initial_occupancies, norb)

    if policy is None:
        threshold = 1e-4 if carryover_threshold is None else carryover_threshold
        policy, carryover_threshold = StandardPolicy(carryover_threshold=threshold), None

    # The loop recovers this one valid string, which costs nothing. The policy brings the shots.
    placeholder = np.concatenate([np.arange(norb) < count for count in nelec[::-1]])
    with progress_bar("Recovering configurations", "iterations") as bar:
        return fermion.diagonalize_fermionic_hamiltonian(
            one_body_tensor,
            two_body_tensor,
            placeholder[None],
            whole_number("samples_per_batch", samples_per_batch),
            norb,
            nelec,
            num_batches=num_batches,
            energy_tol=energy_tol,
            occupancies_tol=occupancies_tol,
            max_iterations=max_iterations,
            sci_solver=solve_sci_batch if sci_solver is None else sci_solver,
            policy=_RecoveringPolicy(policy, shots, occupancies, bar.update),
            symmetrize_spin=symmetrize_spin,
            max_dim=max_dim,
            include_configurations=include_configurations,
            carryover_threshold=carryover_threshold,
            callback=callback,
            seed=seed,
        )


def sci_solver(
    ci_strings: Sequence[tuple[ArrayLike, ArrayLike]],
    one_body_tensor: np.ndarray,
    two_body_tensor: np.ndarray,
    norb: int,
    nelec: tuple[int, int] | int,
    *,
    spin_sq: float | None = None,
    nroots: int | None = None,
    client: Client | None = None,
    **kwargs: Any,
) -> list[SCIResult]:
    """Diagonalize in product spaces, as the addon's ``solve_sci_batch`` does.

    Pass it as the ``sci_solver`` of either loop, with options set by ``functools.partial``. Like
    the addon's, it starts from the determinant of the lowest energy and so finds the lowest state
    of that determinant's symmetry. If determinants of different symmetry tie, as in a Π state,
    rounding chooses among them, and the two solvers may choose differently.

    Args:
        ci_strings: For each space, its spin-up and its spin-down strings, as integers.
        one_body_tensor: The one-electron integrals, over at most 63 orbitals.
        two_body_tensor: The two-electron integrals, in chemists' order.
        norb: The number of spatial orbitals.
        nelec: The numbers of spin-up and spin-down electrons, or their total. An odd electron is
            then spin up.
        spin_sq: The S(S + 1) to favour with PySCF's penalty. The energy does not include it.
        nroots: How many states to find in each space. The default is one. Several are the lowest
            of any symmetry, and ``max_space`` and ``lindep`` have no effect on them.
        client: A Dask client. Each space is then solved on one of its workers.
        **kwargs: Options of PySCF's ``kernel_fixed_space``, such as ``max_cycle``, ``tol`` and
            ``max_space``. ``ci0`` is the amplitudes to start from, or a list of up to ``nroots``.

    Returns:
        The addon's result for each space, with the strings in increasing order. With ``nroots``,
        each space gives that many in a row, or all its states if it has fewer. They are in the
        order of their energies with the penalty.

    Raises:
        ValueError: If the integrals, the strings and the particle numbers do not fit together.
        LimitError: If a space does not fit in memory.
    """
    integrals = as_integrals(one_body_tensor, two_body_tensor)
    check_magnitude(integrals)
    if norb != integrals.num_orbitals:
        raise ValueError(f"norb is {norb}, but the integrals have {integrals.num_orbitals}.")
    particles = checked_electrons(nelec, norb)
    spin_square = None if spin_sq is None else real_number("spin_sq", spin_sq, low=0)
    num_states = 1 if nroots is None else whole_number("nroots", nroots)
    client = check_client(client)
    if num_states > 1:
        _refuse_bare_trim_policy()

    given = {name: value for name, value in kwargs.items() if value is not None}
    for without_effect in ("davidson_only", "ecore"):
        given.pop(without_effect, None)

    subspaces = [checked_strings(pair, norb, particles) for pair in ci_strings]
    shapes = [(len(up), len(down)) for up, down in subspaces]
    guess = checked_guess(given.pop("ci0", None), shapes, num_states)
    options = davidson_options(given, num_states)
    problem = ProductProblem(integrals, particles, spin_square, num_states, guess, options)
    for shape in shapes:
        check_product_memory(shape, problem)

    if client is None:
        solved = [_solve(problem, strings) for strings in subspaces]
    else:
        with progress_bar("Diagonalizing on the cluster", "batches", len(subspaces)) as bar:
            solved = cluster_map(client, _solve, problem, subspaces, bar)

    if not all(converged for _, converged in solved):
        warn(
            f"The eigensolver did not converge within max_cycle={options['max_cycle']}. The "
            "energy is still an upper bound. Raise max_cycle to lower it."
        )
    return [result for results, _ in solved for result in results]


solve_sci_batch = sci_solver


@overload
def solve_sci(
    ci_strings: tuple[ArrayLike, ArrayLike],
    one_body_tensor: np.ndarray,
    two_body_tensor: np.ndarray,
    norb: int,
    nelec: tuple[int, int] | int,
    *,
    spin_sq: float | None = None,
    nroots: Literal[1] | None = None,
    **kwargs: Any,
) -> SCIResult: ...


@overload
def solve_sci(
    ci_strings: tuple[ArrayLike, ArrayLike],
    one_body_tensor: np.ndarray,
    two_body_tensor: np.ndarray,
    norb: int,
    nelec: tuple[int, int] | int,
    *,
    spin_sq: float | None = None,
    nroots: int,
    **kwargs: Any,
) -> SCIResult | list[SCIResult]: ...


def solve_sci(
    ci_strings: tuple[ArrayLike, ArrayLike],
    one_body_tensor: np.ndarray,
    two_body_tensor: np.ndarray,
    norb: int,
    nelec: tuple[int, int] | int,
    *,
    spin_sq: float | None = None,
    nroots: int | None = None,
    **kwargs: Any,
) -> SCIResult | list[SCIResult]:
    """Diagonalize in one product space, and return the addon's result, or a list if ``nroots > 1``.

    ``ci_strings`` holds the spin-up and the spin-down strings, as integers. The other arguments and
    the errors are those of :func:`sci_solver`.
    """
    problem = (one_body_tensor, two_body_tensor, norb, nelec)
    results = sci_solver([ci_strings], *problem, spin_sq=spin_sq, nroots=nroots, **kwargs)
    return results[0] if nroots in (None, 1) else results


def __getattr__(name: str) -> Any:
    if name.startswith("_") or not hasattr(fermion, name):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(fermion, name)


def _solve(problem: ProductProblem, strings: _Subspace) -> tuple[list[SCIResult], bool]:
    """Return the results of one space, and whether they converged. It may run on a worker."""
    space = ProductSpace(*strings, problem.integrals.num_orbitals)
    states, converged = lowest_states(space, problem)
    return [_result(problem, strings, space, amplitudes) for amplitudes in states], converged


def _result(
    problem: ProductProblem, strings: _Subspace, space: ProductSpace, amplitudes: np.ndarray
) -> SCIResult:
    densities = space.densities(amplitudes)
    one_body = densities.up + densities.down
    energy = np.vdot(problem.integrals.one_body, one_body)
    energy += np.vdot(problem.integrals.two_body, densities.two_body) / 2
    return SCIResult(
        float(energy),
        SCIState(amplitudes, *strings, norb=space.num_orbitals, nelec=problem.particles),
        orbital_occupancies=(densities.up.diagonal(), densities.down.diagonal()),
        rdm1=one_body,
        rdm2=densities.two_body,
    )


class _RecoveringPolicy:
    """Another policy, fed with the shots after postselection or compiled recovery."""

    def __init__(
        self,
        policy: SubspacePolicy,
        shots: RowDistribution,
        occupancies: np.ndarray | None,
        on_iteration: Callable[[], object],
    ) -> None:
        self._policy = policy
        self._shots = shots
        self._occupancies = occupancies
        self._on_iteration = on_iteration

    def __repr__(self) -> str:
        return repr(self._policy)

    def prepare_subspaces(self, request: SubspaceRequest) -> list[_Subspace]:
        if self._occupancies is None:
            valid = _postselected(self._shots, request.nelec)
        else:
            valid = recovered(self._shots, self._occupancies, request.nelec, request.rng)
        return self._policy.prepare_subspaces(replace(request, **valid._asdict()))

    def refine(self, results: list[SCIResult], round_index: int) -> list[_Subspace] | None:
        return self._policy.refine(self._steering(results), round_index)

    def select_result(self, results: list[SCIResult]) -> SCIResult:
        result = self._policy.select_result(self._steering(results))
        self._occupancies = np.array(result.orbital_occupancies)
        self._on_iteration()
        return result

    def select_carryover(self, result: SCIResult, *, symmetrize_spin: bool = False) -> _Subspace:
        return self._policy.select_carryover(result, symmetrize_spin=symmetrize_spin)

    def _steering(self, results: list[SCIResult]) -> list[SCIResult]:
        """Return what the policy is shown. ``TrimPolicy`` takes only the first root of a space."""
        if not isinstance(self._policy, TrimPolicy):
            return results

        def space_of(result: SCIResult) -> tuple[list[int], list[int]]:
            return list(result.sci_state.ci_strs_a), list(result.sci_state.ci_strs_b)

        return [next(roots) for _, roots in groupby(results, space_of)]


def _refuse_bare_trim_policy() -> None:
    """Refuse several roots in the addon's own loop, if that would hand them to ``TrimPolicy``."""
    call = inspect.currentframe()
    while call is not None and call.f_globals.get("__name__") != fermion.__name__:
        call = call.f_back
    if call is not None and isinstance(call.f_locals.get("policy"), TrimPolicy):
        raise ValueError(
            "In the addon's own loop, TrimPolicy takes only nroots=1. Import "
            "diagonalize_fermionic_hamiltonian from qiskit_fsqd.addon, where the lowest root "
            "steers it."
        )


def _postselected(shots: RowDistribution, particles: tuple[int, int]) -> RowDistribution:
    up, down = particles
    valid = RowDistribution(
        *postselect_by_hamming_right_and_left(*shots, hamming_right=up, hamming_left=down)
    )
    if not len(valid.bitstrings):
        raise ValueError(
            f"The input bit array did not contain any valid bitstrings: none has {up} ones in its "
            f"right half and {down} in its left. Check nelec and the spin order, or give "
            "initial_occupancies, from which the strings are recovered."
        )
    return valid
