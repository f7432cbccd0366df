"""Finding the pairs of sorted strings that differ only on given sites."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.kernels import kernel


@kernel
def _before(site: int, words: int) -> np.ndarray:
    """Return the mask (words,) of the sites before ``site``."""
    mask = np.zeros(words, np.uint64)
    for word in range(words):
        bits = site - 64 * word
        if bits > 0:
            mask[word] = ~np.uint64(0) << np.uint64(64 - min(bits, 64))
    return mask


@kernel
def _bisect(strings: np.ndarray, key: np.ndarray, low: int, past_equal: bool) -> int:
    """Return where key (words,) belongs in strings[low:], before or past an equal string."""
    high = len(strings)
    while low < high:
        middle, word = (low + high) // 2, 0
        while word < len(key) and strings[middle, word] == key[word]:
            word += 1
        is_below = past_equal if word == len(key) else strings[middle, word] < key[word]
        low, high = (middle + 1, high) if is_below else (low, middle)
    return low


@kernel
def _agree(strings: np.ndarray, one: int, other: int, mask: np.ndarray) -> bool:
    """Say whether two rows of strings (count, words) agree on mask (words,)."""
    difference = np.uint64(0)
    for word in range(len(mask)):
        difference |= (strings[one, word] ^ strings[other, word]) & mask[word]
    return not difference


@kernel
def link(
    strings: np.ndarray, num_rows: int, sites: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Link each of the sorted strings (count, words) to the next that agrees outside ``sites``.

    Returns their patterns on ``sites``, their links (−1 ends a list), and the number of pairs that
    start in the first ``num_rows``. Costs O(strings · words).
    """
    (end, words), prefix = strings.shape, _before(sites.min(), strings.shape[1])
    outside = np.full(words, ~np.uint64(0))
    for site in sites:
        outside[site >> 6] ^= np.uint64(1) << np.uint64(63 - (site & 63))
    patterns, following = np.empty(end, np.int32), np.full(end, -1, np.int32)
    for index in range(end):
        pattern = np.uint64(0)
        for k in range(len(sites)):
            word = strings[index, sites[k] >> 6] >> np.uint64(63 - (sites[k] & 63))
            pattern |= (word & np.uint64(1)) << np.uint64(k)
        patterns[index] = pattern

    # Each run with one prefix gets a hash table of its own, which mostly fits the cache. A slot
    # is zero, or half of a hash above a string's index plus one.
    slots, lengths = np.empty(4 * end, np.uint64), np.zeros(end, np.int32)
    half, low, count = np.uint64(0xFFFFFFFF), 0, 0
    while low < end:
        high, size = low + 1, 4
        while high < end and _agree(strings, high, low, prefix):
            high += 1
        while size < 2 * (high - low):
            size *= 2
        slots[:size] = 0
        for index in range(high - 1, low - 1 if high > low + 1 else high, -1):
            key = np.uint64(0)
            for word in range(words):
                key ^= strings[index, word] & outside[word]
                key = (key ^ key >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
                key = (key ^ key >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
            slot, tag = np.int64(key >> np.uint64(32)) & (size - 1), key << np.uint64(32)
            while slots[slot]:
                other = np.int64(slots[slot] & half) - 1
                if slots[slot] & ~half == tag and _agree(strings, index, other, outside):
                    following[index], lengths[index] = other, lengths[other] + 1
                    break
                slot = (slot + 1) & (size - 1)
            slots[slot] = tag | np.uint64(index + 1)
            count += lengths[index] if index < num_rows else 0
        low = high
    return patterns, following, count


@kernel
def within_reach(strings: np.ndarray, num_rows: int, sites: np.ndarray) -> np.ndarray:
    """Return the first ``num_rows`` indices, and those of later strings that may pair with them.

    A later partner shares the last row's bits before the sites. Usually the rows that do so agree
    on the sites too, and then their suffixes span a range, which bisection finds among the strings
    of each other pattern. So a block of rows costs little more than its share of the whole.
    """
    words, last = strings.shape[1], num_rows - 1
    prefix, head = _before(sites.min(), words), _before(sites.max() + 1, words)
    first = last
    while first and _agree(strings, first - 1, last, prefix):
        first -= 1
    is_range = _agree(strings, first, last, head)
    keys = np.empty((3, words), np.uint64)
    spans, index, count = [(0, num_rows)], num_rows, num_rows
    while index < len(strings) and _agree(strings, index, last, prefix):
        for word in range(words):
            shared, tail = strings[index, word] & head[word], ~head[word]
            keys[0, word] = shared | strings[first, word] & tail if is_range else shared
            keys[1, word] = shared | strings[last, word] & tail if is_range else shared | tail
            keys[2, word] = shared | tail
        low = _bisect(strings, keys[0], index, False)
        high = _bisect(strings, keys[1], low, True)
        spans.append((low, high))
        index, count = _bisect(strings, keys[2], high, True), count + high - low
    chosen, count = np.empty(count, np.int64), 0
    for low, high in spans:
        for index in range(low, high):
            chosen[count], count = index, count + 1
    return chosen
