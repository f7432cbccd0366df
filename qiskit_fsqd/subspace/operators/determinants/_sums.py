"""Sums of amplitudes by string, in a hash table.

Unlike the table of ``subspace/_hash_table.py``, it holds the strings itself, so the terms need not
be kept. That is faster where each string gets many.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.kernels import kernel, prefetch
from qiskit_fsqd.subspace.operators.determinants._bits import ONE

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_MAX_LOAD = 0.6
"""A fuller table takes less memory, and longer probes."""
_LOOKAHEAD = 16
"""How many terms ahead a slot is fetched. More hide the wait, until the cache drops it again."""


class StringSums:
    """A growing table from strings to sums. Each term costs O(1).

    A slot holds a string's words and then its sum. The all-zero string marks a free slot, and
    cannot be added.
    """

    def __init__(self, words: int, expected: int) -> None:
        self._slots = np.zeros((int(expected / _MAX_LOAD) + 16, words + 1), dtype=np.uint64)
        self._used = 0

    def add(self, strings: np.ndarray, terms: np.ndarray) -> None:
        """Add each of the terms to the sum of its string."""
        needed = self._used + len(strings)
        if needed > _MAX_LOAD * len(self._slots):
            held = self._held(np.nan)
            self._slots = np.zeros((int(2 * needed / _MAX_LOAD), self._slots.shape[1]), np.uint64)
            self._used = 0
            self.add(*held)

        places = np.empty(len(strings), dtype=np.uint64)
        self._used += _add(self._slots, self._slots.view(float), strings, terms, places)

    def exclude(self, strings: np.ndarray) -> None:
        """Keep these strings out of the result, whatever is added to them."""
        self.add(strings, np.full(len(strings), np.nan))

    def above(self, floor: float) -> tuple[np.ndarray, np.ndarray]:
        """Return, in no order, the strings whose sum has a magnitude above ``floor``, and those."""
        return self._held(floor)

    def _held(self, floor: float) -> tuple[np.ndarray, np.ndarray]:
        strings = np.empty((self._used + 1, self._slots.shape[1] - 1), dtype=np.uint64)
        sums = np.empty(self._used + 1)
        count = _collect(self._slots, self._slots.view(float), floor, strings, sums)
        return strings[:count], sums[:count]


@kernel(allocates=False)
def _add(
    slots: np.ndarray, sums: np.ndarray, strings: np.ndarray, terms: np.ndarray, places: np.ndarray
) -> int:
    """Add terms by linear probing, and return how many strings were new."""
    words, capacity = strings.shape[1], np.uint64(len(slots))
    for row in range(len(strings)):
        key = np.uint64(0)
        for word in range(words):
            key ^= strings[row, word]
            key = (key ^ key >> _HALF) * _MULTIPLIER
        key = (key ^ key >> _HALF) * _MULTIPLIER
        places[row] = (key >> _HALF) * capacity >> _HALF

    added = 0
    for row in range(len(strings)):
        if row + _LOOKAHEAD < len(strings):
            prefetch(slots, np.int64(places[row + _LOOKAHEAD]) * (words + 1))

        place = places[row]
        while True:
            held, differing = slots[place, 0], slots[place, 0] ^ strings[row, 0]
            word = 1
            while word < words:
                held |= slots[place, word]
                differing |= slots[place, word] ^ strings[row, word]
                word += 1
            if min(held, differing) == 0:
                break
            place = place + ONE if place + ONE < capacity else np.uint64(0)

        slots[place, 0] = strings[row, 0]
        for word in range(1, words):
            slots[place, word] = strings[row, word]
        sums[place, words] += terms[row]
        added += held == 0
    return added


@kernel(allocates=False)
def _collect(
    slots: np.ndarray, sums: np.ndarray, floor: float, strings: np.ndarray, out: np.ndarray
) -> np.int64:
    """Copy out the sums above ``floor``, or all if that is NaN, and return how many."""
    words, count = strings.shape[1], np.uint64(0)
    takes_all = floor != floor
    for place in range(len(slots)):
        held = slots[place, 0]
        strings[count, 0] = held
        for word in range(1, words):
            held |= slots[place, word]
            strings[count, word] = slots[place, word]
        out[count] = sums[place, words]
        count += np.uint64((held != 0) & (takes_all | (abs(sums[place, words]) > floor)))
    return np.int64(count)
