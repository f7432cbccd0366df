"""Finding the pairs of sorted strings that differ only on given sites."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._hash_table import agree, enter, hash_of, look_up

_FEW_STRINGS = 2**13
"""Among so few, narrowing the search saves nothing, and a first job need not compile it."""


class Partners(NamedTuple):
    """Lists of the strings that agree outside some sites."""

    patterns: np.ndarray
    """Each string's bits on the sites. Site ``sites[k]`` is bit k."""
    following: np.ndarray
    """The next string of each one's list, or −1."""
    num_pairs: int
    """The number of pairs that start in the first rows."""


def link(strings: np.ndarray, num_rows: int, sites: np.ndarray) -> Partners:
    """Link each of the sorted strings (count, words) to the next that agrees outside ``sites``.

    Pairs are counted if they start in the first ``num_rows``. Costs O(strings · words).
    """
    count, words = strings.shape
    prefix = _mask(_before(int(sites.min()), words), words)
    inside = sum(1 << (64 * words - 1 - site) for site in sites.tolist())

    patterns, lengths = np.zeros((2, count), dtype=np.int32)
    following = np.full(count, -1, dtype=np.int32)
    slots = np.empty(4 * count, dtype=np.uint64)
    _link(strings, sites, prefix, ~_mask(inside, words), patterns, following, lengths, slots)
    return Partners(patterns, following, int(lengths[:num_rows].sum(dtype=np.int64)))


def within_reach(strings: np.ndarray, num_rows: int, sites: np.ndarray) -> np.ndarray:
    """Return the first ``num_rows`` indices, and those of later strings that may pair with them.

    A later partner shares the last row's bits before the sites. Usually the rows that do so agree
    on the sites too, and then their suffixes span a range, which bisection finds among the strings
    of each other pattern. So a block of rows costs little more than its share of the whole.
    """
    if num_rows == len(strings) or len(strings) <= _FEW_STRINGS:
        return np.arange(len(strings))

    words = strings.shape[1]
    prefix = _mask(_before(int(sites.min()), words), words)
    head = _mask(_before(int(sites.max()) + 1, words), words)

    chosen = np.empty(len(strings), dtype=np.int64)
    chosen[:num_rows] = np.arange(num_rows)
    keys = np.empty((3, words), dtype=np.uint64)
    return chosen[: _reach(strings, num_rows, prefix, head, keys, chosen)]


def _before(site: int, words: int) -> int:
    """Return the bits of the sites before ``site``, as one number."""
    return (1 << site) - 1 << (64 * words - site)


def _mask(bits: int, words: int) -> np.ndarray:
    return np.frombuffer(bits.to_bytes(8 * words, "big"), dtype=">u8").astype(np.uint64)


@kernel(allocates=False)
def _link(
    strings: np.ndarray,
    sites: np.ndarray,
    prefix: np.ndarray,
    outside: np.ndarray,
    patterns: np.ndarray,
    following: np.ndarray,
    lengths: np.ndarray,
    slots: np.ndarray,
) -> None:
    """Fill in the patterns, the links, and how many strings follow each in its list."""
    end = len(strings)
    for k in range(len(sites)):
        word, shift = sites[k] >> 6, np.uint64(63 - (sites[k] & 63))
        for index in range(end):
            patterns[index] |= (strings[index, np.uint64(word)] >> shift & np.uint64(1)) << k

    # Each run with one prefix gets a hash table of its own, which mostly fits the cache.
    low = np.int64(0)
    while low < end:
        high, size = low + 1, 4
        while high < end and agree(strings, high, low, prefix):
            high += 1
        while size < 2 * (high - low):
            size *= 2
        for free in range(size):
            slots[free] = 0

        index = high - 1 if high > low + 1 else low - 1  # type: ignore[assignment]
        while index >= low:
            key = hash_of(strings, index, outside)
            slot, other = look_up(slots, size, key, strings, index, outside)
            if other >= 0:
                following[index] = other
                lengths[index] = lengths[other] + 1
            enter(slots, slot, key, index)
            index -= 1
        low = high


@kernel(allocates=False)
def _reach(
    strings: np.ndarray,
    num_rows: int,
    prefix: np.ndarray,
    head: np.ndarray,
    keys: np.ndarray,
    chosen: np.ndarray,
) -> int:
    """Append to the first ``num_rows`` of ``chosen``, and return its new length."""
    first = last = num_rows - 1
    while first and agree(strings, first - 1, last, prefix):
        first -= 1
    is_range = agree(strings, first, last, head)

    index = count = num_rows
    while index < len(strings) and agree(strings, index, last, prefix):
        # For this pattern: the lowest partner, the highest, and the highest string of all.
        for word in range(len(head)):
            shared, tail = strings[index, word] & head[word], ~head[word]
            keys[0, word] = shared | strings[first, word] & tail if is_range else shared
            keys[1, word] = shared | strings[last, word] & tail if is_range else shared | tail
            keys[2, word] = shared | tail

        for key in range(3):
            start, high = index, len(strings)
            while index < high:
                middle, word = (index + high) >> 1, 0
                while word < len(head) and strings[middle, word] == keys[key, word]:
                    word += 1
                if key > 0 if word == len(head) else strings[middle, word] < keys[key, word]:
                    index = middle + 1
                else:
                    high = middle
            while key == 1 and start < index:
                chosen[count] = start
                count += 1
                start += 1
    return count
