"""The lowest states of a product space.

One state is found by PySCF's Davidson iteration, with PySCF's start, preconditioner and spin
penalty, around a faster product. The package's own eigensolver also searches the other symmetry
sectors, so it could change which state a user's script follows. For several states that search is
what is wanted, and the addon has no result to match.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qiskit_fsqd._support.limits import check_limit, limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.addon._space import (
    ProductOperator,
    ProductSpace,
    hamiltonian_operator,
    spin_operator,
)
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.subspace._eigensolver import Matrix, basis_size, lowest_eigenpairs

DAVIDSON_DEFAULTS = {"tol": 1e-9, "lindep": 1e-14, "max_cycle": 100, "max_space": 12}
"""Those of PySCF's ``SelectedCI``."""

_SPIN_PENALTY = 0.1
"""The addon's weight of S², in hartree."""
_START_NOISE = 1e-5
"""PySCF's admixture of the first and the last determinant to the start."""
_LEVEL_SHIFT = 1e-4
"""PySCF's shift, which keeps the preconditioner finite at the starting determinant."""

_MAX_CYCLE_FACTOR = 3
"""The default ``max_cycle`` grows by this for several states, which may cut through a cluster of
close levels."""
_ENERGY_SCALE = 1.0
"""A typical coupling, in hartree. It sets how fast several states converge, and not where to."""
_BLOCK_OPTIONS = {*DAVIDSON_DEFAULTS, "max_memory", "verbose"}


class ProductProblem(NamedTuple):
    """What all the spaces of a batch have in common."""

    integrals: Integrals
    particles: tuple[int, int]
    spin_square: float | None
    """The S(S + 1) to favour with a penalty."""
    num_states: int
    guess: np.ndarray | None
    """Amplitudes to start from, for one state or for several."""
    options: dict[str, Any]
    """Arguments of ``pyscf.lib.davidson1``."""


class ProductStates(NamedTuple):
    """The lowest states of a space."""

    amplitudes: np.ndarray
    """(states, spin-up strings, spin-down strings), orthonormal."""
    converged: bool


def davidson_options(given: dict[str, Any], num_states: int) -> dict[str, Any]:
    """Fill in the defaults, and refuse options that the search for several states would ignore."""
    if num_states == 1:
        return DAVIDSON_DEFAULTS | given

    if unknown := sorted(given.keys() - _BLOCK_OPTIONS):
        raise ValueError(f"{unknown[0]} works only with nroots=1. Leave it out, and set tol.")
    longer = {"max_cycle": _MAX_CYCLE_FACTOR * DAVIDSON_DEFAULTS["max_cycle"]}
    return DAVIDSON_DEFAULTS | longer | given


def check_product_memory(shape: tuple[int, int], problem: ProductProblem) -> None:
    """Refuse a space whose Davidson vectors and density matrices do not fit in memory."""
    size = shape[0] * shape[1]
    count = min(problem.num_states, size)
    vectors = 2 * problem.options["max_space"] if count == 1 else 2 * basis_size(count) + 5 * count
    densities = 2 * (shape[0] ** 2 + shape[1] ** 2) + (count - 1) * problem.integrals.two_body.size
    check_limit(
        "max_memory",
        8.0 * ((vectors + 10) * size + densities),
        f"Diagonalizing among {shape[0]:,} × {shape[1]:,} strings",
        "Lower max_dim or samples_per_batch" + (" or nroots" if count > 1 else ""),
    )


@single_blas_thread()
def lowest_states(space: ProductSpace, problem: ProductProblem) -> ProductStates:
    """Return the states that ``problem`` asks for, or all if the space has fewer."""
    matrix = _PenalizedMatrix(space, problem)
    guess = None if problem.guess is None else problem.guess.reshape(-1, len(matrix.diagonal))

    if problem.num_states == 1:
        vectors, converged = _followed_state(matrix, guess, problem.options)
    else:
        count = min(problem.num_states, len(matrix.diagonal))
        tolerance = problem.options["tol"] ** 0.5  # PySCF's bound on the residual.
        _, vectors, residual = lowest_eigenpairs(
            matrix, count, _ENERGY_SCALE, tolerance, problem.options["max_cycle"], guess
        )
        converged = residual <= tolerance
    return ProductStates(vectors.reshape(-1, *space.shape), converged)


def _followed_state(
    matrix: _PenalizedMatrix, guess: np.ndarray | None, options: dict[str, Any]
) -> tuple[np.ndarray, bool]:
    """Return the lowest state that the start has a share in, and whether it converged."""
    from pyscf.lib import davidson1

    diagonal = matrix.diagonal
    if guess is None:
        guess = np.zeros(diagonal.size)
        guess[diagonal.argmin()] = 1
        guess[0] += _START_NOISE
        guess[-1] -= _START_NOISE

    def products(vectors: list[np.ndarray]) -> list[np.ndarray]:
        bar.update()
        return [matrix.product(vector) for vector in vectors]

    def precondition(residual: np.ndarray, energy: float, _: np.ndarray) -> np.ndarray:
        return residual / (diagonal - (energy - _LEVEL_SHIFT))

    options = {"max_memory": limits.max_memory / 1e6, "verbose": 0} | options
    with progress_bar("Diagonalizing", "iterations") as bar:
        converged, _, vectors = davidson1(products, [guess.ravel()], precondition, **options)
    return vectors[0] / np.linalg.norm(vectors[0]), bool(converged[0])


class _PenalizedMatrix(Matrix):
    """H + λ (S² − s) on flat vectors, as in ``pyscf.fci.addons.fix_spin_``.

    The bracket is squared unless s is the lowest value that the particle numbers allow.
    """

    dtype = np.dtype(float)

    def __init__(self, space: ProductSpace, problem: ProductProblem) -> None:
        self._shape = space.shape
        self._hamiltonian = hamiltonian_operator(space, problem.integrals)
        self.diagonal = self._hamiltonian.diagonal.ravel()  # As in PySCF, without the penalty.

        self._brackets: list[ProductOperator] = []
        if problem.spin_square is not None:
            projection = abs(problem.particles[0] - problem.particles[1]) / 2
            is_lowest = problem.spin_square < projection * (projection + 1) + 0.1
            excess = spin_operator(space, problem.particles, problem.spin_square)
            self._brackets = [excess] if is_lowest else [excess, excess]

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        return np.array([self.product(vector) for vector in vectors])

    def product(self, vector: np.ndarray) -> np.ndarray:
        amplitudes = penalty = np.ascontiguousarray(vector).reshape(self._shape)
        for bracket in self._brackets:
            penalty = bracket.multiply(penalty)

        product = self._hamiltonian.multiply(amplitudes)
        if self._brackets:
            product += _SPIN_PENALTY * penalty
        return product.ravel()
