"""A hash table of strings, with linear probing.

The strings stay in an array of their own. A slot is zero, or half of a string's hash above its row
plus one, so that most other strings are told apart without reading them.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.kernels import kernel

_HALF = np.uint64(32)
_LOW = np.uint64(0xFFFFFFFF)


def label_strings(strings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return labels that equal strings share, and each label's first row. Costs O(strings)."""
    slots = np.zeros(1 << (3 * len(strings) // 2).bit_length(), dtype=np.uint64)
    labels = np.empty(len(strings), dtype=np.int64)
    firsts = np.empty(len(strings), dtype=np.int64)
    all_sites = ~np.zeros(strings.shape[1], dtype=np.uint64)
    count = _label(np.ascontiguousarray(strings), all_sites, slots, labels, firsts)
    return labels, firsts[:count]


@kernel(inline=True)
def hash_of(strings: np.ndarray, row: int, mask: np.ndarray) -> np.uint64:
    """Return a hash of the bits of a row of strings (count, words) on mask (words,)."""
    key = np.uint64(0)
    for word in range(len(mask)):
        key ^= strings[row, word] & mask[word]
        key = (key ^ key >> _HALF) * np.uint64(0x9E3779B97F4A7C15)
        key = (key ^ key >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    return key


@kernel(inline=True)
def agree(strings: np.ndarray, row: int, other: int, mask: np.ndarray) -> bool:
    """Say whether two rows agree on a mask."""
    difference = np.uint64(0)
    for word in range(len(mask)):
        difference |= (strings[row, word] ^ strings[other, word]) & mask[word]
    return difference == 0


@kernel(inline=True)
def look_up(
    slots: np.ndarray, size: int, key: np.uint64, strings: np.ndarray, row: int, mask: np.ndarray
) -> tuple[np.int64, np.int64]:
    """Return the slot and the row of a string in the table that agrees with ``row`` on a mask.

    If there is none, return a free slot and −1. The table is the first ``size`` slots, a power of
    two, and ``key`` is the hash of ``row``.
    """
    slot = np.int64(key >> _HALF) & (size - 1)
    while slots[np.uint64(slot)]:
        entry = slots[np.uint64(slot)]
        other = np.int64(entry & _LOW) - 1
        if entry & ~_LOW == key << _HALF and agree(strings, other, row, mask):
            return slot, other
        slot = (slot + 1) & (size - 1)
    return slot, np.int64(-1)


@kernel(inline=True)
def enter(slots: np.ndarray, slot: int, key: np.uint64, row: int) -> None:
    """Put a row with this hash in the slot from :func:`look_up`."""
    slots[np.uint64(slot)] = key << _HALF | np.uint64(row + 1)


@kernel(allocates=False)
def _label(
    strings: np.ndarray, mask: np.ndarray, slots: np.ndarray, labels: np.ndarray, firsts: np.ndarray
) -> int:
    """Fill in the last two, and return the number of labels. All hashes are computed first."""
    for row in range(len(strings)):
        labels[row] = np.int64(hash_of(strings, row, mask))

    count = 0
    for row in range(len(strings)):
        key = np.uint64(labels[row])
        slot, first = look_up(slots, len(slots), key, strings, row, mask)
        if first >= 0:
            labels[row] = labels[first]
        else:
            enter(slots, slot, key, row)
            labels[row], firsts[count] = count, row
            count += 1
    return count
