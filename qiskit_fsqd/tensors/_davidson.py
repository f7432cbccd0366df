"""The search space of Davidson's method (J. Comput. Phys. 17, 87).

DMRG and the subspace eigensolver both build on it. Each has its own rule for restarts and for what
counts as a new direction: one takes a few steps on a small problem, the other converges a block.
"""

from __future__ import annotations

import math

import numpy as np


class SearchSpace:
    """Orthonormal rows, their products with a Hermitian matrix, and the matrix among them."""

    def __init__(self, capacity: int, size: int, dtype: np.dtype) -> None:
        self._basis, self._products = np.empty((2, capacity, size), dtype=dtype)
        self._projected = np.zeros((capacity, capacity), dtype=dtype)  # Only its lower triangle.
        self._used = 0

    def _orthogonalize(self, vector: np.ndarray) -> float:
        """Remove the part of ``vector`` inside the space, in place, and return the norm left."""
        basis = self._basis[: self._used]
        vector -= (basis @ vector.conj()).conj() @ basis
        return norm(vector)

    def _project(self, first: int) -> None:
        """Fill in the matrix for the rows from ``first`` on, whose products are in place."""
        used = self._used
        self._projected[first:used, :used] = (
            self._products[first:used].conj() @ self._basis[:used].T
        )

    def _shrink(self, kept: np.ndarray) -> None:
        """Combine the rows by the orthonormal columns of ``kept``. The matrix is left stale."""
        old, self._used = kept.shape
        self._basis[: self._used] = kept.T @ self._basis[:old]
        self._products[: self._used] = kept.T @ self._products[:old]


def norm(vector: np.ndarray) -> float:
    """Return the 2-norm, with less overhead than ``np.linalg.norm``."""
    return math.sqrt(np.vdot(vector, vector).real)
