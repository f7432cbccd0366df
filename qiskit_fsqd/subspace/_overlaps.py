"""The overlaps between the functions that strings stand for.

Most strings stand for themselves and are orthonormal. Strings that stand for their projections onto
a symmetry are not, and may even be linearly dependent.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from qiskit_fsqd.subspace._eigensolver import Matrix
from qiskit_fsqd.subspace._strings import find, heaviest

_MAX_REFILLS = 20
"""How often strings are added in place of dependent ones. Each time costs one factorization."""


class Overlaps(Protocol):
    """The inner product of strings, each of which stands for a normalized function or for none."""

    def basis(self, strings: np.ndarray) -> Basis:
        """Return an orthonormal basis of the span of sorted distinct strings."""

    def components(self, strings: np.ndarray, vectors: np.ndarray, onto: np.ndarray) -> np.ndarray:
        """Return <x|v> at [state, x] for each x of ``onto``. The amplitudes are on ``strings``."""

    def weights(self, strings: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return how much of the squared norm of (states, strings) vectors each string supplies."""


@dataclass(frozen=True)
class Basis:
    """Independent strings, and orthonormal combinations of them. Here those are the strings."""

    strings: np.ndarray
    """Sorted."""

    @property
    def rows(self) -> np.ndarray:
        """The strings in the order in which their matrix is built."""
        return self.strings

    @property
    def combinations(self) -> sparse.csr_array | None:
        """The (functions, rows) coefficients, unless each function is its row."""
        return None

    def orthonormal(self, matrix: Matrix) -> Matrix:
        """Return a matrix among :attr:`rows` as one among the combinations."""
        return matrix

    def coordinates(self, components: np.ndarray) -> np.ndarray:
        """Return states' components along the combinations, from those along :attr:`rows`."""
        return components

    def amplitudes(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the amplitudes on :attr:`strings` of states with these coordinates."""
        return coordinates


@dataclass(frozen=True)
class CombinedBasis(Basis):
    """A basis whose functions each combine a few strings."""

    order: np.ndarray
    """The string of each row."""
    functions: sparse.csr_array
    """(functions, rows). Each function is named after, and most like, the row of its index."""

    @property
    def rows(self) -> np.ndarray:
        return self.strings[self.order]

    @property
    def combinations(self) -> sparse.csr_array:
        return self.functions

    def orthonormal(self, matrix: Matrix) -> Matrix:
        return _Transformed(matrix, self.functions)

    def coordinates(self, components: np.ndarray) -> np.ndarray:
        return (self.functions @ components.T).T

    def amplitudes(self, coordinates: np.ndarray) -> np.ndarray:
        amplitudes = np.empty(coordinates.shape)
        amplitudes[:, self.order] = coordinates @ self.functions
        return amplitudes


class _Transformed(Matrix):
    """The matrix F H Fᵀ. The diagonal is that of H, which is near enough to precondition with."""

    def __init__(self, matrix: Matrix, functions: sparse.csr_array) -> None:
        self.dtype, self.diagonal, self.dropped = matrix.dtype, matrix.diagonal, matrix.dropped
        self._matrix, self._functions, self._transposed = matrix, functions, functions.T

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        products = self._matrix.multiply((self._transposed @ vectors.T).T)
        return (self._functions @ products.T).T


@dataclass(frozen=True)
class Orthonormal:
    """The overlaps of strings that stand for themselves."""

    def basis(self, strings: np.ndarray) -> Basis:
        return Basis(strings)

    def components(self, strings: np.ndarray, vectors: np.ndarray, onto: np.ndarray) -> np.ndarray:
        """Return the amplitudes on ``onto``, which are 0 outside ``strings``."""
        rows = find(onto, strings)
        return np.where(rows >= 0, vectors[:, rows], 0)

    def weights(self, strings: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return the squared amplitudes, summed over the states."""
        return (np.abs(vectors) ** 2).sum(axis=0)


ORTHONORMAL: Overlaps = Orthonormal()


def heaviest_span(
    overlaps: Overlaps,
    strings: np.ndarray,
    weights: np.ndarray,
    dimension: int,
    required: np.ndarray | None = None,
    *,
    is_filtered: bool = True,
) -> np.ndarray:
    """Return as many of the :func:`heaviest` strings as span at most ``dimension`` functions."""
    count = dimension
    for _ in range(_MAX_REFILLS):
        chosen = heaviest(strings, weights, count, required, is_filtered=is_filtered)
        independent = overlaps.basis(chosen).strings
        if len(independent) >= dimension or len(chosen) < count:
            break
        count += dimension - len(independent)
    return independent
