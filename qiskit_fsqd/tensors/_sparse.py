"""From a list of strings with values to a chain of tensors."""

from __future__ import annotations

import math

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.tensors._linalg import split

_WHAT = "Turning these strings into tensors"


def extend_labels(labels: np.ndarray, symbols: np.ndarray, base: int) -> tuple[np.ndarray, ...]:
    """Label the distinct (label, symbol) pairs in order, in linear time.

    Returns:
        Each row's new label, and each new label's code ``old label * base + symbol``.
    """
    codes = labels * base + symbols
    present = np.zeros(int(codes.max()) + 1, dtype=bool)
    present[codes] = True
    return (np.cumsum(present, dtype=np.int32) - 1)[codes], np.flatnonzero(present)


@single_blas_thread()
def sparse_chain(
    symbols: np.ndarray, values: np.ndarray, base: int, cutoff: float, max_bond: int | None = None
) -> tuple[list[np.ndarray], float]:
    """Return Σ ``values[k]`` |``symbols[k]``> as a chain centred on its last site.

    Each step factors a matrix with a column for each distinct suffix. Strings that are still all
    zero share one column until they start, so the cost follows the strings that straddle a bond.

    Args:
        symbols: (strings, sites), distinct rows of integers below ``base``.
        values: (strings,).
        base: The dimension of a site.
        cutoff: The share of the squared norm that each step may discard.
        max_bond: A bond dimension to truncate to.

    Returns:
        The tensors, and a bound on the norm of the truncation error.
    """
    count, length = symbols.shape
    check_limit("max_memory", 6 * count * length, _WHAT)
    by_site = np.ascontiguousarray(symbols.T)
    suffixes = _suffix_labels(by_site, base)

    starts = np.where(by_site.any(axis=0), np.argmax(by_site != 0, axis=0), length - 1)
    starting_weight = np.bincount(starts, np.abs(values) ** 2, length + 1)
    waiting_norm = np.sqrt(starting_weight[::-1].cumsum()[::-1])

    tensors = []
    discarded = 0.0
    active = np.zeros(0, dtype=np.intp)  # One string for each column of ``carried``.
    carried = np.zeros((1, 0), dtype=values.dtype)
    all_zero = np.ones(1, dtype=values.dtype)  # The prefix of zeros, in the left basis.
    for site in range(length):
        starting = np.flatnonzero(starts == site)
        strings = np.concatenate([active, starting])
        _, first, column = np.unique(
            suffixes[site + 1, strings], return_index=True, return_inverse=True
        )

        bond = len(all_zero)
        width = len(first) + 1
        check_limit("max_memory", 4 * 16 * bond * base * width, _WHAT)
        matrix = np.zeros((bond, base, width), dtype=values.dtype)
        matrix[:, by_site[site, active], column[: len(active)]] = carried
        fresh = np.outer(all_zero, values[starting])
        matrix[:, by_site[site, starting], column[len(active) :]] += fresh
        if site == length - 1:
            tensors.append(matrix.sum(axis=2, keepdims=True))
            break

        matrix[:, 0, -1] = all_zero * waiting_norm[site + 1]
        factors = split(matrix.reshape(-1, width), cutoff, max_bond)
        tensors.append(factors.isometry.reshape(bond, base, -1))
        discarded += factors.discarded

        active = strings[first]
        carried = factors.rest[:, :-1]
        all_zero = all_zero @ tensors[-1][:, 0].conj()

    # The shared column may overlap the others, which at most doubles the discarded weight.
    return tensors, math.sqrt(2 * discarded)


def _suffix_labels(by_site: np.ndarray, base: int) -> np.ndarray:
    """Return (sites + 1, strings): labels of the strings' distinct suffixes from each site on."""
    length, count = by_site.shape
    labels = np.zeros((length + 1, count), dtype=np.int32)
    for site in reversed(range(length)):
        labels[site], _ = extend_labels(labels[site + 1], by_site[site], base)
    return labels
