"""The long vectors of the eigensolver, and all that it does to them.

Each operation but the product acts on every amplitude by itself, and returns only sums over the
amplitudes. It can therefore be done to slices of the vectors, wherever those live.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_fsqd.tensors._davidson import SearchSpace

Product = Callable[[np.ndarray], np.ndarray]
"""Multiplies rows by a Hermitian matrix."""

_RESIDUAL_SHARE = 0.01
"""A search with the sketch stops at this share of the true residual. More needs more exact
products, and less more of the sketch's."""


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
        return (self._basis[: self._used] @ self._candidates[candidate].conj()).conj()

    def subtract(self, candidate: int, overlaps: np.ndarray) -> float:
        vector = self._candidates[candidate]
        vector -= overlaps @ self._basis[: self._used]
        return np.vdot(vector, vector).real

    def accept(self, candidate: int, factor: float) -> None:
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
        self._best = mixing @ self._basis[: self._used]
        self._candidates = mixing @ self._products[: self._used]
        self._candidates -= values[:, None] * self._best
        return np.array([np.vdot(row, row).real for row in self._candidates])

    def precondition(self, is_wanted: np.ndarray, shift: float) -> None:
        self._candidates = self._candidates[is_wanted]
        self._candidates /= self._diagonal + shift

    def shrink(self, kept: np.ndarray) -> np.ndarray:
        self._shrink(kept)
        self._project(0)
        return self._projected[: self._used, : self._used]

    def best(self) -> np.ndarray:
        return self._best


class LocalVectors(Slice):
    """Whole :class:`Vectors` in this process. ``product`` multiplies rows by the matrix."""

    def __init__(
        self,
        product: Product,
        diagonal: np.ndarray,
        start: np.ndarray,
        capacity: int,
    ) -> None:
        super().__init__(diagonal, start, capacity)
        self._product = product

    def multiply(self, first: int) -> np.ndarray:
        return self.record(first, self._product(self.newest(first)))


class Guide(NamedTuple):
    """A sketch, and a way to search with it."""

    sketch: Product
    search: Callable[[Product, np.ndarray, float], np.ndarray]
    """Returns a matrix's lowest eigenvectors, given a start and the residual to stop at."""


class GuidedVectors(LocalVectors):
    """Vectors that spare costly products, by finding each new direction with a cheap sketch.

    The directions are the eigenvectors of a matrix that is exact on the search space, and is the
    sketch outside it: the SPAM method of Brandts and Reis da Silva, arXiv:1103.1779. Energies and
    residuals come from exact products alone, so a poor sketch costs time but no accuracy.
    """

    def __init__(
        self, product: Product, diagonal: np.ndarray, start: np.ndarray, capacity: int, guide: Guide
    ) -> None:
        super().__init__(product, diagonal, start, capacity)
        self._guide = guide
        self._lift = 0.0

    def multiply(self, first: int) -> np.ndarray:
        """Multiply, and note how far the sketch lies too low along the new vectors.

        It is lifted by as much. Its false low states would otherwise stall the search.
        """
        rows, new = super().multiply(first), self.newest(first)
        errors = self._products[first : self._used] - self._guide.sketch(new)
        self._lift = max(float(np.vecdot(new, errors).real.max()), 0.0)
        return rows

    def precondition(self, is_wanted: np.ndarray, shift: float) -> None:
        """Improve the states, and take as many as are wanted of those that leave the basis most."""
        residual = float(np.linalg.norm(self._candidates, axis=1).max())
        improved = self._guide.search(self._patched, self._best.copy(), _RESIDUAL_SHARE * residual)

        distances = np.linalg.norm(self._split(improved)[1], axis=1)
        self._candidates = improved[np.argsort(-distances)[: np.count_nonzero(is_wanted)]]

    def _split(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the components along the basis, and what lies outside it."""
        inside = (vectors.conj() @ self.newest(0).T).conj()
        return inside, vectors - inside @ self.newest(0)

    def _patched(self, vectors: np.ndarray) -> np.ndarray:
        """Multiply by the sketch between the parts outside the basis, and exactly otherwise."""
        basis, products = self.newest(0), self._products[: self._used]
        inside, outside = self._split(vectors)

        sketched = self._guide.sketch(outside) + self._lift * outside
        missing = (outside.conj() @ products.T - sketched.conj() @ basis.T).conj()
        return inside @ products + sketched + missing @ basis
