"""The lowest eigenpairs of a Hermitian matrix that can only be multiplied.

This is Davidson's method, restarted with the previous step's vectors (GD+k: Stathopoulos, SIAM J.
Sci. Comput. 29, 481 (2007)). A filtered matrix is nearly diagonal, so it takes a fraction of the
products that SciPy's ``eigsh`` does, and it still returns its best vectors when stopped early.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.tensors._davidson import SearchSpace, norm

_DENSE_DIMENSION = 200
"""Up to here the O(size³) of a dense solution costs less than iterating."""
_ROUGH_DENSE_DIMENSION = 80
"""The same for a rough solution, which takes fewer iterations."""
_COLD_NOISE, _WARM_NOISE = 0.3, 1e-3
"""The norm of a start's random part, without and with a guess. More finds a state of another
symmetry sooner, but takes iterations to remove."""
_ROUGH_RESIDUAL, _ROUGH_GAIN = 0.1, 0.01
"""A rough solution stops when the residual is down to the first share, and a step adds at most the
second to the gain. Smaller shares rank the strings better, for more products."""


class Matrix(Protocol):
    """What the eigensolver needs."""

    dtype: np.dtype
    diagonal: np.ndarray
    dropped: float

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        """Return the product with each row of ``vectors``."""


class RitzPairs(NamedTuple):
    """Approximate eigenpairs. Each value is an upper bound on its eigenvalue."""

    values: np.ndarray
    vectors: np.ndarray
    """(states, size), orthonormal."""
    residual: float
    """The largest ‖Hv − λv‖."""


class _Step(NamedTuple):
    energy: float
    residual: float


def basis_size(num_states: int) -> int:
    """Return how many vectors, and as many products, the search keeps."""
    return 4 + 6 * num_states


@single_blas_thread()
def lowest_eigenpairs(
    matrix: Matrix,
    num_states: int,
    scale: float,
    tolerance: float,
    max_iterations: int,
    guess: np.ndarray | None = None,
    *,
    rough: bool = False,
) -> RitzPairs:
    """Return the lowest eigenpairs. An iteration costs a product and O(size) for each state.

    Args:
        matrix: The matrix.
        num_states: How many pairs to find.
        scale: The energy scale of the matrix.
        tolerance: The residual norm at which to stop.
        max_iterations: The most rounds of products.
        guess: (at most ``num_states``, size). Rows to start from.
        rough: Whether to stop once nearly all that the guess can gain is gained. The states then
            keep the guess's symmetry.
    """
    diagonal = matrix.diagonal
    capacity = basis_size(num_states)
    if len(diagonal) <= max(_ROUGH_DENSE_DIMENSION if rough else _DENSE_DIMENSION, 2 * capacity):
        return _dense_eigenpairs(matrix, num_states)

    space = _BlockSpace(matrix, capacity)
    fresh = _start(matrix, num_states, scale, guess, rough)
    lowest = diagonal.min()
    history: list[_Step] = []

    with progress_bar("Diagonalizing", "iterations") as bar:
        for _ in range(max_iterations):
            if not space.extend(fresh):
                break

            values, residuals = space.solve(num_states)
            norms = np.array([norm(row) for row in residuals])
            history.append(_Step(energy=values.sum(), residual=norms.max()))
            if norms.max() <= tolerance or (rough and _has_levelled_off(history)):
                break

            # A positive preconditioner cannot steer toward an eigenvalue inside the spectrum.
            fresh = residuals[norms > tolerance]
            fresh /= diagonal + (scale / 4 - min(lowest, values[0]))
            bar.update()
    return RitzPairs(values, space.vectors, float(norms.max()))


class _BlockSpace(SearchSpace):
    """A search space for several states, which grows by a block of rows at a time."""

    def __init__(self, matrix: Matrix, capacity: int) -> None:
        super().__init__(capacity, len(matrix.diagonal), matrix.dtype)
        self._matrix = matrix
        self._mixing = self._earlier = np.zeros((0, 0))
        self.vectors = self._basis[:0]

    def extend(self, candidates: np.ndarray) -> bool:
        """Add what is new in each candidate, and say whether there was anything."""
        if self._used + len(candidates) > len(self._basis):
            self._restart()

        old = self._used
        for vector in candidates:
            self._append(vector)
        if self._used == old:
            return False

        new = slice(old, self._used)
        self._products[new] = self._matrix.multiply(self._basis[new])
        self._project(old)
        return True

    def solve(self, num_states: int) -> tuple[np.ndarray, np.ndarray]:
        """Set :attr:`vectors` to the best in the space, and return their values and residuals."""
        used = self._used
        self._earlier = self._mixing[:, :num_states]
        values, self._mixing = np.linalg.eigh(self._projected[:used, :used])

        best = np.ascontiguousarray(self._mixing[:, :num_states].T)
        self.vectors = best @ self._basis[:used]
        residuals = best @ self._products[:used]
        residuals -= values[:num_states, None] * self.vectors
        return values[:num_states], residuals

    def _append(self, vector: np.ndarray) -> None:
        """Orthogonalize ``vector``, in place and again if much cancels, and keep what is left."""
        after = norm(vector)
        for _ in range(3):
            before, after = after, self._orthogonalize(vector)
            if after <= 1e-12 * before:
                return
            if after > 0.5 * before:
                np.multiply(vector, 1 / after, out=self._basis[self._used])
                self._used += 1
                return

    def _restart(self) -> None:
        """Keep the best vectors, and the previous step's too: they carry the momentum."""
        old, num_states = self._used, len(self.vectors)
        previous = np.zeros((old, num_states), dtype=self._mixing.dtype)
        previous[: len(self._earlier)] = self._earlier
        kept = np.linalg.qr(np.hstack([self._mixing[:, : num_states + 2], previous]))[0]

        self._shrink(kept)
        self._project(0)
        self._mixing = kept.conj().T @ self._mixing


def _dense_eigenpairs(matrix: Matrix, num_states: int) -> RitzPairs:
    dense = matrix.multiply(np.eye(len(matrix.diagonal), dtype=matrix.dtype)).T
    values, columns = np.linalg.eigh(dense)
    values, columns = values[:num_states], columns[:, :num_states]

    residuals = np.linalg.norm(dense @ columns - columns * values, axis=0)
    return RitzPairs(values, columns.T.copy(), float(residuals.max()))


def _start(
    matrix: Matrix, num_states: int, scale: float, guess: np.ndarray | None, rough: bool
) -> np.ndarray:
    """Return the guess, filled up with the lowest strings, and with a random part.

    That part reaches the eigenvectors of other symmetry than the start's. It is largest on the low
    strings, where they lie.
    """
    diagonal = matrix.diagonal
    known = 0 if guess is None else len(guess)
    rows = np.zeros((num_states, len(diagonal)), dtype=matrix.dtype)
    if guess is not None:
        rows[:known] = guess
    if known < num_states:
        lowest = np.argpartition(diagonal, np.arange(num_states))[known:num_states]
        rows[np.arange(known, num_states), lowest] = 1

    # A guess that lost much of its weight may no longer have independent rows.
    is_whole = np.linalg.eigvalsh(rows.conj() @ rows.T)[0] > 0.1
    if rough and known == num_states and is_whole:
        return rows

    noise = np.random.default_rng(0).uniform(-1, 1, size=rows.shape)
    noise /= diagonal - diagonal.min() + scale
    sizes = np.where(np.arange(num_states) < known, _WARM_NOISE, _COLD_NOISE)
    return rows + noise * (sizes / np.linalg.norm(noise, axis=1))[:, None]


def _has_levelled_off(history: list[_Step]) -> bool:
    """Say whether the steps so far leave little to gain."""
    if len(history) < 2:
        return False

    first, previous, last = history[0], history[-2], history[-1]
    is_flat = previous.energy - last.energy <= _ROUGH_GAIN * (first.energy - last.energy)
    return is_flat and last.residual <= _ROUGH_RESIDUAL * first.residual
