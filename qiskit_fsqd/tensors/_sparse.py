"""From a list of strings with values to a chain of tensors."""

from __future__ import annotations

import math

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.tensors._chain import Tensors
from qiskit_fsqd.tensors._linalg import split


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
) -> tuple[Tensors, float]:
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
    check_limit("max_memory", 6 * count * length, "Turning these strings into tensors")
    columns = np.ascontiguousarray(symbols.T)
    suffixes = np.zeros((length + 1, count), dtype=np.int32)
    for site in reversed(range(length)):
        suffixes[site] = extend_labels(suffixes[site + 1], columns[site], base)[0]
    starts = np.where(columns.any(axis=0), np.argmax(columns != 0, axis=0), length - 1)
    waiting = np.sqrt(np.bincount(starts, np.abs(values) ** 2, length + 1)[::-1].cumsum()[::-1])

    tensors, discarded = [], 0.0
    active = np.zeros(0, dtype=np.intp)  # One string for each column.
    carried, unstarted = np.zeros((1, 0), dtype=values.dtype), np.ones(1, dtype=values.dtype)
    for site in range(length):
        starting = np.flatnonzero(starts == site)
        strings = np.concatenate([active, starting])
        _, first, column = np.unique(suffixes[site + 1, strings], True, True)
        shape = (len(unstarted), base, len(first) + 1)
        check_limit("max_memory", 4 * 16 * math.prod(shape), "Turning these strings into tensors")
        matrix = np.zeros(shape, dtype=values.dtype)
        matrix[:, columns[site, active], column[: len(active)]] = carried
        fresh = np.outer(unstarted, values[starting])
        matrix[:, columns[site, starting], column[len(active) :]] += fresh
        if site == length - 1:
            tensors.append(matrix.sum(axis=2, keepdims=True))
            break
        matrix[:, 0, -1] = unstarted * waiting[site + 1]
        isometry, rest, lost = split(matrix.reshape(-1, shape[2]), cutoff, max_bond)
        tensors.append(isometry.reshape(shape[0], base, -1))
        discarded += lost
        active, carried = strings[first], rest[:, :-1]
        unstarted = unstarted @ tensors[-1][:, 0].conj()
    # The shared column may overlap the others, which at most doubles the discarded weight.
    return tensors, math.sqrt(2 * discarded)
