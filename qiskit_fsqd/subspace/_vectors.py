"""The long vectors of the eigensolver, and all that it does to them.

Each operation but the product acts on every amplitude by itself, and returns only sums over the
amplitudes. It can therefore be done to slices of the vectors, wherever those live.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from qiskit_fsqd.tensors._davidson import SearchSpace


class Vectors(Protocol):
    """An orthonormal basis, its products with a matrix, and candidates for joining it."""

    def overlaps(self, candidate: int) -> np.ndarray:
        """Return a candidate's components along the basis."""

    def subtract(self, candidate: int, overlaps: np.ndarray) -> float:
        """Take these components from a candidate, and return its squared norm."""

    def accept(self, candidate: int, factor: float) -> None:
        """Add a multiple of a candidate to the basis."""

    def multiply(self, first: int) -> np.ndarray:
        """Multiply the basis from ``first`` on, and return those rows of the matrix among it."""

    def combine(self, mixing: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Form the best vectors from (states, basis) coefficients.

        Their residuals become the candidates. Returns the squared norms of those.
        """

    def precondition(self, is_wanted: np.ndarray, shift: float) -> None:
        """Keep some candidates, and divide them by the shifted diagonal."""

    def shrink(self, kept: np.ndarray) -> np.ndarray:
        """Combine the basis by the columns of ``kept``, and return the matrix among the new one."""

    def best(self) -> np.ndarray:
        """Return the vectors that were last combined."""


class Slice(SearchSpace):
    """Some amplitudes of the :class:`Vectors`, with every operation that needs no others.

    Args:
        diagonal: The matrix's diagonal at those amplitudes.
        start: (states, amplitudes). The first candidates, which are overwritten.
        capacity: The most vectors in the basis.
    """

    def __init__(self, diagonal: np.ndarray, start: np.ndarray, capacity: int) -> None:
        super().__init__(capacity, len(diagonal), start.dtype)
        self._diagonal = diagonal
        self._candidates = start
        self._best = self._basis[:0]

    def overlaps(self, candidate: int) -> np.ndarray:
        """See :meth:`Vectors.overlaps`."""
        return (self._basis[: self._used] @ self._candidates[candidate].conj()).conj()

    def subtract(self, candidate: int, overlaps: np.ndarray) -> float:
        """See :meth:`Vectors.subtract`."""
        vector = self._candidates[candidate]
        vector -= overlaps @ self._basis[: self._used]
        return np.vdot(vector, vector).real

    def accept(self, candidate: int, factor: float) -> None:
        """See :meth:`Vectors.accept`."""
        np.multiply(self._candidates[candidate], factor, out=self._basis[self._used])
        self._used += 1

    def newest(self, first: int) -> np.ndarray:
        """Return a view of the basis from ``first`` on."""
        return self._basis[first : self._used]

    def record(self, first: int, products: np.ndarray) -> np.ndarray:
        """Keep the products of the :meth:`newest`, and return their rows of the matrix."""
        self._products[first : self._used] = products
        self._project(first)
        return self._projected[first : self._used, : self._used]

    def combine(self, mixing: np.ndarray, values: np.ndarray) -> np.ndarray:
        """See :meth:`Vectors.combine`."""
        self._best = mixing @ self._basis[: self._used]
        self._candidates = mixing @ self._products[: self._used]
        self._candidates -= values[:, None] * self._best
        return np.array([np.vdot(row, row).real for row in self._candidates])

    def precondition(self, is_wanted: np.ndarray, shift: float) -> None:
        """See :meth:`Vectors.precondition`."""
        self._candidates = self._candidates[is_wanted]
        self._candidates /= self._diagonal + shift

    def shrink(self, kept: np.ndarray) -> np.ndarray:
        """See :meth:`Vectors.shrink`."""
        self._shrink(kept)
        self._project(0)
        return self._projected[: self._used, : self._used]

    def best(self) -> np.ndarray:
        """See :meth:`Vectors.best`."""
        return self._best


class LocalVectors(Slice):
    """Whole :class:`Vectors` in this process. ``product`` multiplies rows by the matrix."""

    def __init__(
        self,
        product: Callable[[np.ndarray], np.ndarray],
        diagonal: np.ndarray,
        start: np.ndarray,
        capacity: int,
    ) -> None:
        super().__init__(diagonal, start, capacity)
        self._product = product

    def multiply(self, first: int) -> np.ndarray:
        """See :meth:`Vectors.multiply`."""
        return self.record(first, self._product(self.newest(first)))
