"""Finding the excitations that lie inside a string, without visiting the others.

A string's ones are taken up in order, for as long as those taken begin some excitation. Sets of
sites are known by 64-bit keys that are linear in their bits, which as good as never collide.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._strings import mixed, unpack

_CHUNK = 2**13
"""Strings in one task of a thread."""


class SiteKeys(NamedTuple):
    """The ones of some strings, each as the key of its site."""

    pointers: np.ndarray
    """Where each string's ones start."""
    keys: np.ndarray

    @classmethod
    def of(cls, strings: np.ndarray) -> SiteKeys:
        """List the ones of packed strings."""
        rows, words = np.nonzero(strings)
        owners, bits = np.nonzero(unpack(strings[rows, words, None], 64))
        pointers = np.searchsorted(rows[owners], np.arange(len(strings) + 1))
        return cls(pointers, mixed((64 * words[owners] + bits).astype(np.uint64)))

    def prefixes(self) -> np.ndarray:
        """Return, for each one, the key of its string's ones up to it."""
        running = self._running()
        return running[1:] ^ np.repeat(running[self.pointers[:-1]], np.diff(self.pointers))

    def totals(self) -> np.ndarray:
        """Return the key of each whole string."""
        running = self._running()
        return running[self.pointers[1:]] ^ running[self.pointers[:-1]]

    def _running(self) -> np.ndarray:
        return np.bitwise_xor.accumulate(np.append(np.uint64(0), self.keys))


class KeyIndex(NamedTuple):
    """Sorted keys with a value each, and where those with the same leading bits start."""

    keys: np.ndarray
    values: np.ndarray
    starts: np.ndarray
    shift: np.uint64

    @classmethod
    def of(cls, keys: np.ndarray, values: np.ndarray) -> KeyIndex:
        """Index keys. One that is repeated keeps its first value."""
        distinct, firsts = np.unique(keys, return_index=True)
        bits = max(len(distinct).bit_length(), 1)
        shift = np.uint64(64 - bits)
        counts = np.bincount((distinct >> shift).astype(np.int64), minlength=1 << bits)
        return cls(distinct, values[firsts], np.append(0, np.cumsum(counts)), shift)

    @classmethod
    def of_rows(cls, strings: np.ndarray) -> KeyIndex:
        """Index distinct strings by their rows."""
        return cls.of(SiteKeys.of(strings).totals(), np.arange(len(strings)))

    @classmethod
    def of_excitations(cls, excitations: np.ndarray) -> KeyIndex:
        """Index distinct excitations by their rows, and their other prefixes by −1."""
        ones = SiteKeys.of(excitations)
        values = np.append(np.arange(len(excitations)), np.full(len(ones.keys), -1))
        return cls.of(np.append(ones.totals(), ones.prefixes()), values)


class Inside(NamedTuple):
    """Pairs of a string and an excitation inside it, by their rows, and the row of what is left."""

    strings: np.ndarray
    excitations: np.ndarray
    rests: np.ndarray


def inside(strings: np.ndarray, excitations: KeyIndex, rests: KeyIndex | None = None) -> Inside:
    """Return the excitations inside each string: all, or those that leave one of ``rests``."""

    def listed(start: int) -> np.ndarray:
        ones = SiteKeys.of(strings[start : start + _CHUNK])
        depth = int(np.diff(ones.pointers).max(initial=0)) + 1
        stack = np.empty(depth, dtype=np.int64), np.empty(depth, dtype=np.uint64)
        arguments = ones, ones.totals(), excitations, rests or excitations, rests is None, *stack

        found = np.empty((3, 4 * len(ones.keys)), dtype=np.int32)
        while (count := _list_inside(*arguments, found)) > found.shape[1]:
            found = np.empty((3, count), dtype=np.int32)
        found[0, :count] += start
        return found[:, :count].copy()

    return Inside(*np.hstack(thread_map(listed, range(0, max(len(strings), 1), _CHUNK))))


@kernel(inline=True)
def _value(index: KeyIndex, key: np.uint64) -> int:
    """Return a key's value, or −2 if it has none."""
    bucket = np.int64(key >> index.shift)
    for place in range(index.starts[bucket], index.starts[bucket + 1]):
        if index.keys[place] == key:
            return index.values[place]
    return -2


@kernel(allocates=False)
def _list_inside(
    ones: SiteKeys,
    totals: np.ndarray,
    excitations: KeyIndex,
    rests: KeyIndex,
    takes_any_rest: bool,
    places: np.ndarray,
    taken: np.ndarray,
    found: np.ndarray,
) -> int:
    """Count the pairs, and list those that fit found (3, room). Costs O(ones · prefixes inside).

    At each depth of the search, ``places`` has the next one to try and ``taken`` the key so far.
    """
    count = 0
    for row in range(len(totals)):
        depth, places[0], taken[0] = 0, ones.pointers[row], 0
        while depth >= 0:
            if places[depth] == ones.pointers[row + 1]:
                depth -= 1
                continue

            key = taken[depth] ^ ones.keys[places[depth]]
            places[depth] += 1
            excitation = _value(excitations, key)
            if excitation >= -1:
                depth += 1
                places[depth], taken[depth] = places[depth - 1], key

            rest = -1 if excitation < 0 or takes_any_rest else _value(rests, key ^ totals[row])
            if excitation >= 0 and rest >= -1:
                if count < found.shape[1]:
                    found[0, count], found[1, count], found[2, count] = row, excitation, rest
                count += 1
    return count
