"""Sums over the excitations that overlap each string, without visiting every pair.

Short excitations, such as all of a molecule's, are counted by inclusion and exclusion over their
subsets. Longer ones have too many subsets. They are sorted into the leaves of a binary tree whose
nodes know the sites that all their leaves have and that any has, so a whole branch is taken or
passed over at once.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy import sparse

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._strings import distinct
from qiskit_fsqd.subspace.dressing._subsets import KeyIndex, SiteKeys, inside

_SHORT = 4
"""The most sites of a short excitation. Each further one doubles its subsets."""
_CHUNK = 2**12
"""Strings in one task of a thread."""


class OverlapSums:
    """The linear map from a value for each excitation to a sum for each string."""

    def __init__(self, strings: np.ndarray, excitations: np.ndarray) -> None:
        self._strings = strings
        self._is_short = np.bitwise_count(excitations).sum(axis=1) <= _SHORT

        keys, self._by_subset = _signed_subsets(excitations[self._is_short])
        rows, subsets, _ = inside(strings, KeyIndex.of(keys, np.arange(len(keys))))
        shape = len(strings), len(keys)
        self._by_string = sparse.csr_array((np.ones(len(rows)), (rows, subsets)), shape=shape)

        # Node k has the children 2k and 2k + 1. Spare leaves change neither mask of a parent.
        leaves, self._places = distinct(excitations[~self._is_short])
        self._first_leaf = 1 << max(len(leaves) - 1, 0).bit_length()
        self._any = np.zeros((2 * self._first_leaf, strings.shape[1]), dtype=np.uint64)
        self._all = ~self._any
        for masks, join in (self._any, np.bitwise_or), (self._all, np.bitwise_and):
            masks[self._first_leaf : self._first_leaf + len(leaves)] = leaves
            _fill_parents(masks, join)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return, for each string, the sum of the values of the excitations that it overlaps."""
        sums = self._by_string @ (self._by_subset @ values[self._is_short])

        totals = np.zeros(2 * self._first_leaf)
        totals[self._first_leaf + self._places] = values[~self._is_short]
        _fill_parents(totals, np.add)

        def add(start: int) -> None:
            rows = slice(start, start + _CHUNK)
            words = np.empty(self._strings.shape[1], dtype=np.int64)
            _add_branches(self._strings[rows], self._all, self._any, totals, words, sums[rows])

        thread_map(add, range(0, len(sums), _CHUNK))
        return np.asarray(sums)


def _signed_subsets(excitations: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """Return the keys of all subsets, and their signs −(−1)^size in (subsets, excitations)."""
    ones = SiteKeys.of(excitations)
    sizes = np.diff(ones.pointers)

    keys, owners, signs = [], [], []
    for is_taken in list(product((False, True), repeat=_SHORT))[1:]:
        places = np.flatnonzero(is_taken)
        rows = np.flatnonzero(sizes > places[-1])
        keys.append(np.bitwise_xor.reduce(ones.keys[ones.pointers[rows, None] + places], axis=1))
        owners.append(rows)
        signs.append(np.full(len(rows), -((-1.0) ** len(places))))

    subsets, labels = np.unique(np.concatenate(keys), return_inverse=True)
    entries = np.concatenate(signs), (labels, np.concatenate(owners))
    return subsets, sparse.csr_array(entries, shape=(len(subsets), len(excitations)))


def _fill_parents(nodes: np.ndarray, join: np.ufunc) -> None:
    first = len(nodes) // 2
    while first > 1:
        children = nodes[first : 2 * first]
        nodes[first // 2 : first] = join(children[::2], children[1::2])
        first //= 2


@kernel(allocates=False)
def _add_branches(
    strings: np.ndarray,
    in_all: np.ndarray,
    in_any: np.ndarray,
    totals: np.ndarray,
    words: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the totals (nodes,) of the branches whose leaves all overlap strings (count, words).

    A string costs the branches that it overlaps only in part, times its words that are not zero.
    """
    for row in range(len(strings)):
        used = 0
        for word in range(strings.shape[1]):
            words[used] = word
            used += strings[row, word] != 0

        node = 1
        while node:
            by_all = by_any = np.uint64(0)
            for index in range(used):
                by_all |= strings[row, words[index]] & in_all[node, words[index]]
                by_any |= strings[row, words[index]] & in_any[node, words[index]]
            if by_any and not by_all:
                node *= 2
                continue

            sums[row] += totals[node] if by_all else 0.0
            while node & 1:  # On to the next branch, in depth-first order.
                node >>= 1
            node += node > 0
