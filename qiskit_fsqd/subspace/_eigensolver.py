"""The lowest eigenpairs of a Hermitian matrix that can only be multiplied.

This is Davidson's method, restarted with the previous step's vectors (GD+k: Stathopoulos, SIAM J.
Sci. Comput. 29, 481 (2007)). A filtered matrix is nearly diagonal, so it takes a fraction of the
products that SciPy's ``eigsh`` does, and it still returns its best vectors when stopped early.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.subspace._vectors import Guide, GuidedVectors, LocalVectors, Product, Vectors
from qiskit_fsqd.tensors._davidson import norm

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
_SKETCH_RESIDUAL, _SKETCH_ITERATIONS = 4e-4, 30
"""With no guess, a sketch is solved to this residual first, in units of the scale. No search with
it takes more iterations. Going further gains nothing once the sketch's own error is the larger."""


class RitzPairs(NamedTuple):
    """Approximate eigenpairs. Each value is an upper bound on its eigenvalue."""

    values: np.ndarray
    vectors: np.ndarray
    """(states, size), orthonormal."""
    residual: float
    """The largest ‖Hv − λv‖."""


class Matrix(ABC):
    """What the eigensolver needs."""

    dtype: np.dtype
    diagonal: np.ndarray
    dropped: float = 0.0
    """The magnitude of the largest element that was left out."""

    @abstractmethod
    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        """Return the product with each row of ``vectors``."""

    def run(
        self, search: Callable[[Vectors], RitzPairs], start: np.ndarray, capacity: int
    ) -> RitzPairs:
        """Return what ``search`` finds from ``start``, with vectors kept where the entries are."""
        return search(LocalVectors(self.multiply, self.diagonal, start, capacity))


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
    sketch: Matrix | None = None,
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
        sketch: A matrix near ``matrix``, whose products cost far less.
    """
    diagonal = matrix.diagonal
    capacity = basis_size(num_states) // (1 if sketch is None else 2)  # A sketch has the rest.
    if len(diagonal) <= max(_ROUGH_DENSE_DIMENSION if rough else _DENSE_DIMENSION, 2 * capacity):
        return _dense_eigenpairs(matrix, num_states)

    start = partial(_start, matrix, num_states, scale, guess, rough)
    with progress_bar("Diagonalizing", "iterations") as bar:
        search = _Search(
            matrix, num_states, capacity, scale, tolerance, max_iterations, rough, bar.update
        )
        if sketch is None:
            return matrix.run(search.run, start(), capacity)

        guide, first = Guide(sketch.multiply, search.sketched), start()
        if guess is None:
            first = search.sketched(sketch.multiply, first, _SKETCH_RESIDUAL * scale)
        return search.run(GuidedVectors(matrix.multiply, diagonal, first, capacity, guide))


@dataclass(frozen=True)
class _Search:
    """The iteration, with the arguments of :func:`lowest_eigenpairs`."""

    matrix: Matrix
    num_states: int
    capacity: int
    scale: float
    tolerance: float
    max_iterations: int
    rough: bool
    on_step: Callable[[], object]

    def run(self, vectors: Vectors) -> RitzPairs:
        """Search from the candidates of ``vectors``, whose basis is empty."""
        space = _BlockSpace(vectors, self.capacity, self.matrix.dtype)
        num_candidates, lowest = self.num_states, self.matrix.diagonal.min()
        history: list[_Step] = []

        for _ in range(self.max_iterations):
            if not space.extend(num_candidates):
                break

            values, norms = space.solve(self.num_states)
            residual = float(norms.max())
            history.append(_Step(energy=values.sum(), residual=residual))
            if residual <= self.tolerance or (self.rough and _has_levelled_off(history)):
                break

            # A positive preconditioner cannot steer toward an eigenvalue inside the spectrum.
            is_wanted = norms > self.tolerance
            vectors.precondition(is_wanted, self.scale / 4 - min(lowest, values[0]))
            num_candidates = int(np.count_nonzero(is_wanted))
            self.on_step()
        return RitzPairs(values, vectors.best(), residual)

    def sketched(self, product: Product, start: np.ndarray, residual: float) -> np.ndarray:
        """Return the vectors of a short search with another matrix of about the same diagonal."""
        tolerance = max(residual, self.tolerance / 2)
        search = replace(self, tolerance=tolerance, max_iterations=_SKETCH_ITERATIONS, rough=False)
        vectors = LocalVectors(product, self.matrix.diagonal, start, self.capacity)
        return search.run(vectors).vectors


class _BlockSpace:
    """A search space for several states, which grows by a block of vectors at a time."""

    def __init__(self, vectors: Vectors, capacity: int, dtype: np.dtype) -> None:
        self._vectors = vectors
        self._projected = np.zeros((capacity, capacity), dtype=dtype)  # Only its lower triangle.
        self._used = self._num_states = 0
        self._mixing = self._earlier = np.zeros((0, 0))

    def extend(self, num_candidates: int) -> bool:
        """Add what is new in each candidate, and say whether there was anything."""
        if self._used + num_candidates > len(self._projected):
            self._restart()

        old = self._used
        for candidate in range(num_candidates):
            self._append(candidate)
        if self._used == old:
            return False

        self._projected[old : self._used, : self._used] = self._vectors.multiply(old)
        return True

    def solve(self, num_states: int) -> tuple[np.ndarray, np.ndarray]:
        """Form the best vectors in the space, and return their values and residual norms."""
        used, self._num_states = self._used, num_states
        self._earlier = self._mixing[:, :num_states]
        values, self._mixing = np.linalg.eigh(self._projected[:used, :used])

        values, best = values[:num_states], np.ascontiguousarray(self._mixing[:, :num_states].T)
        return values, np.sqrt(self._vectors.combine(best, values))

    def _append(self, candidate: int) -> None:
        """Orthogonalize a candidate, again if much cancels, and keep what is left."""
        for _ in range(3):
            overlaps = self._vectors.overlaps(candidate)
            after = math.sqrt(self._vectors.subtract(candidate, overlaps))
            before = math.hypot(after, norm(overlaps))
            if after <= 1e-12 * before:
                return
            if after > 0.5 * before:
                self._vectors.accept(candidate, 1 / after)
                self._used += 1
                return

    def _restart(self) -> None:
        """Keep the best vectors, and the previous step's too: they carry the momentum."""
        previous = np.zeros((self._used, self._num_states), dtype=self._mixing.dtype)
        previous[: len(self._earlier)] = self._earlier
        kept = np.linalg.qr(np.hstack([self._mixing[:, : self._num_states + 2], previous]))[0]

        self._used = kept.shape[1]
        self._projected[: self._used, : self._used] = self._vectors.shrink(kept)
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
