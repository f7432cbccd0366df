"""Matrix factorizations with truncation.

On small matrices NumPy's wrappers cost more than LAPACK, which is then called directly. Where a
fast driver fails to converge, a slower one takes over.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from qiskit_fsqd._support.limits import check_limit

ROUNDING = 1e-26
"""A relative weight (squared norm) that is indistinguishable from accumulated rounding."""

_GRAM_CUTOFF = 1e-15
"""The least weight that the Gram matrix resolves. A finer cutoff needs the slower SVD."""
_SMALL_ENTRIES = 2048
"""Up to here LAPACK is called directly, as NumPy's overhead would outweigh the work."""
_SMALL_SIDE = 24
"""With so few rows, a plain SVD is cheaper than reducing the matrix first."""


class Split(NamedTuple):
    """A matrix as ``isometry @ rest``."""

    isometry: np.ndarray
    rest: np.ndarray
    discarded: float
    """The squared norm that the product lacks."""


def svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the thin SVD."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def eigenvectors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a Hermitian matrix's eigenvalues, the largest first, and their columns."""
    try:
        values, vectors = np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        values, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return values[::-1], np.ascontiguousarray(vectors[:, ::-1])


def lowest_eigenpair(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """Return a Hermitian matrix's lowest eigenvalue and its vector, from the lower triangle."""
    driver = lapack.zheevr if matrix.dtype.kind == "c" else lapack.dsyevr
    values, vectors, found, _, failure = driver(matrix, range="I", il=1, iu=1, lower=1)
    if failure or not found:
        values, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return float(values[0]), vectors[:, 0]


def qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the thin QR factors."""
    if matrix.size > _SMALL_ENTRIES:
        return np.linalg.qr(matrix)

    is_complex = matrix.dtype.kind == "c"
    factor = lapack.zgeqrf if is_complex else lapack.dgeqrf
    expand = lapack.zungqr if is_complex else lapack.dorgqr
    reflectors, scales, *_ = factor(matrix)
    isometry, *_ = expand(reflectors[:, : len(scales)], scales)
    return isometry, isometry.conj().T @ matrix


def split(matrix: np.ndarray, cutoff: float, max_bond: int | None = None) -> Split:
    """Factor ``matrix`` into an isometry and a remainder of low rank.

    The cost is O(rows · columns · min(rows, columns)).

    Args:
        matrix: The matrix to factor.
        cutoff: The share of its squared norm that may be discarded.
        max_bond: A rank to truncate to, whatever that discards.
    """
    rows, columns = matrix.shape
    if cutoff >= _GRAM_CUTOFF and _SMALL_SIDE < rows <= 2 * columns:
        # Several times faster than an SVD. It cannot resolve smaller weights, so they are
        # measured on the remainder instead of being read from the eigenvalues.
        _, left = eigenvectors(matrix @ matrix.conj().T)
        rest = left.conj().T @ matrix
        weights = row_weights(rest)
    elif rows > _SMALL_SIDE and columns > 2 * rows:
        left, values, _ = svd(np.transpose(np.linalg.qr(matrix.T, mode="r")))
        rest = left.conj().T @ matrix
        weights = values**2
    else:
        left, values, right = svd(matrix)
        rest = values[:, None] * right
        weights = values**2

    rank = min(needed_rank(weights, cutoff), max_bond or columns, columns)
    check_limit("max_bond", rank, "This tensor network", "Use a shallower circuit or shorter terms")
    return Split(left[:, :rank], rest[:rank], float(weights[rank:].sum()))


def needed_rank(weights: np.ndarray, cutoff: float) -> int:
    """Return how many descending weights leave out at most a share ``cutoff``: at least one."""
    tails = weights[::-1].cumsum()
    return max(1, len(weights) - int(tails.searchsorted(cutoff * tails[-1], side="right")))


def row_weights(matrix: np.ndarray) -> np.ndarray:
    """Return the squared norm of each row."""
    return np.einsum("ij,ij->i", matrix, matrix.conj()).real
