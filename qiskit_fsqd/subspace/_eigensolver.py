"""The lowest eigenpairs of a Hermitian matrix that can only be multiplied.

This is Davidson's method. A filtered matrix is nearly diagonal, so it takes a fraction of the
products that SciPy's ``eigsh`` does, and it still returns its best vectors when stopped early.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread

_DENSE_DIMENSION = 200


class Matrix(Protocol):
    """What the eigensolver needs."""

    dtype: np.dtype
    diagonal: np.ndarray
    dropped: float

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        """Return the product with each row of ``vectors``."""


def basis_size(num_states: int) -> int:
    """Return how many vectors, and as many products, the search keeps."""
    return 8 + 6 * num_states


@single_blas_thread()
def lowest_eigenpairs(
    matrix: Matrix,
    num_states: int,
    scale: float,
    tolerance: float,
    max_iterations: int,
    guess: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the lowest eigenvalues, their vectors as rows, and the largest residual norm.

    Args:
        matrix: The matrix.
        num_states: How many pairs to find.
        scale: The energy scale of the matrix.
        tolerance: The residual norm at which to stop.
        max_iterations: The most rounds of products.
        guess: Rows to start from.
    """
    size, diagonal = len(matrix.diagonal), matrix.diagonal
    capacity = basis_size(num_states)
    if size <= max(_DENSE_DIMENSION, 2 * capacity):
        dense = matrix.multiply(np.eye(size, dtype=matrix.dtype)).T
        values, columns = (part[..., :num_states] for part in np.linalg.eigh(dense))
        residuals = np.linalg.norm(dense @ columns - columns * values, axis=0)
        return values, columns.T.copy(), float(residuals.max())

    # The random part reaches eigenvectors in other symmetry blocks than the start's.
    fresh = np.random.default_rng(0).normal(size=(num_states, size)).astype(matrix.dtype)
    fresh *= (0.3 if guess is None else 1e-3) / size**0.5
    if guess is None:
        fresh[np.arange(num_states), np.argpartition(diagonal, num_states)[:num_states]] += 1
    else:
        fresh[: len(guess)] += guess
    basis, products = np.empty((2, capacity, size), dtype=matrix.dtype)
    projected = np.zeros((capacity, capacity), dtype=matrix.dtype)
    used, earlier, lowest = 0, np.zeros((0, num_states)), diagonal.min()
    with progress_bar("Diagonalizing", "iterations") as bar:
        for _ in range(max_iterations):
            old, used = used, _append_orthonormal(basis, used, fresh)
            if used == old:
                break
            products[old:used] = matrix.multiply(basis[old:used])
            projected[old:used, :used] = products[old:used].conj() @ basis[:used].T
            values, mixing = np.linalg.eigh(projected[:used, :used])
            values, best = values[:num_states], mixing[:, :num_states]
            vectors = best.T @ basis[:used]
            fresh = best.T @ products[:used] - values[:, None] * vectors
            residuals = np.linalg.norm(fresh, axis=1)
            if residuals.max() <= tolerance:
                break
            # A positive preconditioner cannot steer toward an eigenvalue inside the spectrum.
            fresh = fresh[residuals > tolerance] / (diagonal - min(lowest, values[0]) + scale / 4)
            if used + len(fresh) > capacity:
                # Restart, keeping the previous step's vectors too: they carry the momentum.
                previous = np.zeros_like(best)
                previous[: len(earlier)] = earlier
                kept = np.linalg.qr(np.hstack([mixing[:, : num_states + 2], previous]))[0]
                old, used = used, kept.shape[1]
                basis[:used], products[:used] = kept.T @ basis[:old], kept.T @ products[:old]
                projected[:used, :used] = products[:used].conj() @ basis[:used].T
                best = kept.conj().T @ best
            earlier = best
            bar.update()
    return values, vectors, float(residuals.max())


def _append_orthonormal(basis: np.ndarray, used: int, candidates: np.ndarray) -> int:
    """Add what is new in each candidate to the first ``used`` rows, and return their new number."""
    for vector in candidates:
        vector = vector / np.linalg.norm(vector)
        for _ in range(3):
            vector -= (basis[:used] @ vector.conj()).conj() @ basis[:used]
            remaining = np.linalg.norm(vector)
            if remaining < 1e-12:
                break
            vector /= remaining
            if remaining > 0.7:
                basis[used] = vector
                used += 1
                break
    return used
