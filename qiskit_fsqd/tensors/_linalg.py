"""Matrix factorizations with truncation."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from qiskit_fsqd._support.limits import check_limit

ROUNDING = 1e-26
"""A relative weight (squared norm) that is indistinguishable from accumulated rounding."""

_GRAM_CUTOFF = 1e-15
_SMALL = 2048


def svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the thin SVD, from LAPACK's slower driver if the fast one fails to converge."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the thin QR factors. On small matrices NumPy's wrapper costs more than LAPACK."""
    if matrix.size > _SMALL:
        return np.linalg.qr(matrix)
    lapack, is_complex = scipy.linalg.lapack, matrix.dtype.kind == "c"
    reflectors, scales = (lapack.zgeqrf if is_complex else lapack.dgeqrf)(matrix)[:2]
    expand = lapack.zungqr if is_complex else lapack.dorgqr
    isometry = expand(reflectors[:, : len(scales)], scales)[0]
    return isometry, isometry.conj().T @ matrix


def split(
    matrix: np.ndarray, cutoff: float, max_bond: int | None = None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Factor ``matrix`` into an isometry and a remainder of low rank.

    Args:
        matrix: The matrix to factor.
        cutoff: The share of its squared norm that may be discarded.
        max_bond: A rank to truncate to, whatever that discards.

    Returns:
        The isometry, the remainder, and the squared norm discarded.
    """
    rows, columns = matrix.shape
    if cutoff >= _GRAM_CUTOFF and 24 < rows <= 2 * columns:
        # Several times faster than an SVD. It cannot resolve smaller weights, so they are
        # measured on the remainder instead of being read from the eigenvalues.
        left = np.linalg.eigh(matrix @ matrix.conj().T)[1][:, ::-1].copy()
        rest = left.conj().T @ matrix
        weights = np.einsum("ij,ij->i", rest, rest.conj()).real
    elif columns > 2 * rows > 48:
        left, values, _ = svd(np.transpose(np.linalg.qr(matrix.T, mode="r")))
        rest, weights = left.conj().T @ matrix, values**2
    else:
        left, values, right = svd(matrix)
        rest, weights = values[:, None] * right, values**2
    tails = weights[::-1].cumsum()
    dropped = int(tails.searchsorted(cutoff * tails[-1], side="right"))
    rank = max(1, min(len(weights) - dropped, max_bond or columns, columns))
    check_limit("max_bond", rank, "This tensor network", "Use a shallower circuit or shorter terms")
    discarded = float(tails[-rank - 1]) if rank < len(weights) else 0.0
    return left[:, :rank], rest[:rank], discarded
