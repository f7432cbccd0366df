"""Matrix elements of a plain Pauli sum, whose terms are grouped by the bits that they flip."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._blocks import Block, BlockTooLargeError, Path
from qiskit_fsqd.subspace._strings import Terms, distinct, pack
from qiskit_fsqd.subspace.operators.qubit._heat_bath import ListedImage, Parts, Sources, cut_for
from qiskit_fsqd.tensors.mpo._paulis import xz_coefficients


class FlipGroups(NamedTuple):
    """A sum of terms X^flip Z^sign. The first group flips nothing."""

    flips: np.ndarray
    """(groups, words)."""
    pointers: np.ndarray
    """Where each group's terms start, and where the last ends."""
    signs: np.ndarray
    """(terms, words)."""
    coefficients: np.ndarray

    @classmethod
    def of(cls, paulis: SparsePauliOp) -> FlipGroups:
        return cls.packed(pack(paulis.paulis.x), pack(paulis.paulis.z), xz_coefficients(paulis))

    @classmethod
    def packed(cls, flips: np.ndarray, signs: np.ndarray, coefficients: np.ndarray) -> FlipGroups:
        """Group terms whose flips and signs are given as strings."""
        no_flip = np.zeros((1, flips.shape[1]), dtype=np.uint64)
        flips, groups = distinct(np.vstack([no_flip, flips]))

        order = np.argsort(groups[1:], kind="stable")
        pointers = np.searchsorted(groups[1:][order], np.arange(len(flips) + 1))
        return cls(flips, pointers, signs[order], coefficients[order])

    def elements(self, strings: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return <x ^ flip|H|x> for each string x and the group beside it."""
        values = np.empty(len(strings), dtype=self.coefficients.dtype)
        _elements(np.ascontiguousarray(strings), groups, self, values)
        return values


class PauliPath(Path):
    """Terms that flip the same bits send a string to one partner, which a hash table finds."""

    max_rows = 2**20

    def __init__(self, groups: FlipGroups) -> None:
        self._groups = groups
        self.dtype = groups.coefficients.dtype

        # Hashes are XORs of one random word for each set bit, so flipping bits is one XOR.
        size = (64 * groups.flips.shape[1], 1)
        per_bit = np.random.default_rng(0).integers(2**63, size=size, dtype=np.uint64)
        bits = np.arange(256, dtype=np.uint64) >> np.arange(8, dtype=np.uint64)[:, None] & 1
        self._per_byte = np.bitwise_xor.reduce(per_bit.reshape(-1, 8, 1) * bits, axis=1)

    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        groups = self._groups
        later = strings[start:]
        hashes = _hashes(later.view(np.uint8), self._per_byte)
        flip_hashes = _hashes(groups.flips.view(np.uint8), self._per_byte)

        capacity = min(allowance, (stop - start) * len(groups.flips))
        diagonal = np.empty(stop - start)
        pointers = np.zeros(stop - start + 1, dtype=np.int64)
        columns = np.empty(capacity, np.uint32)
        values = np.empty(capacity, self.dtype)

        count = _fill(later, hashes, flip_hashes, *groups, diagonal, pointers, columns, values)
        if count < 0:
            raise BlockTooLargeError
        return Block(start, diagonal, pointers, columns[:count] + start, values[:count].copy())


class PauliImage(ListedImage):
    """The image under a Pauli sum.

    An element counts as large as the sum of the magnitudes of its group's coefficients.
    """

    def __init__(self, groups: FlipGroups, strings: np.ndarray, vector: np.ndarray) -> None:
        super().__init__(strings, vector)
        self._groups = groups

        owners = np.repeat(np.arange(len(groups.flips)), np.diff(groups.pointers))
        self._bounds = np.bincount(owners, np.abs(groups.coefficients), len(groups.flips))
        self._bounds[0] = 0
        self.count = float(np.count_nonzero(self._bounds) * np.count_nonzero(vector))

    def largest(self, budget: float, num_parts: int) -> Parts:
        sizes = self._sizes
        sources = Sources(self._strings, sizes, np.zeros(len(sizes), int), num_parts)
        return partial(self._part, sources, cut_for(self._bounds, 1, sizes, budget))

    def _part(self, sources: Sources, cut: float, part: int) -> list[Terms]:
        chosen = sources.passing(self._bounds[None], self._groups.flips, cut, part)
        strings = self._strings.take(chosen.rows, axis=0)
        values = self._groups.elements(strings, chosen.entries) * self._vector.take(chosen.rows)

        strings ^= self._groups.flips.take(chosen.entries, axis=0)
        present = np.flatnonzero(values)
        return [Terms(strings.take(present, axis=0), values.take(present))]


@kernel
def _hashes(octets: np.ndarray, per_byte: np.ndarray) -> np.ndarray:
    """Hash (strings, bytes) with a (bytes, 256) table."""
    hashes = np.zeros(len(octets), dtype=np.uint64)
    for row in range(len(octets)):
        for k in range(octets.shape[1]):
            hashes[row] ^= per_byte[k, octets[row, k]]
    return hashes


@kernel
def _element(
    strings: np.ndarray,
    row: int,
    signs: np.ndarray,
    coefficients: np.ndarray,
    first: int,
    last: int,
) -> complex:
    """Sum coefficients[first:last], each with the sign that its Z part gives ``strings[row]``."""
    total = 0 * coefficients[0]
    for term in range(first, last):
        odd = np.uint64(0)
        for word in range(strings.shape[1]):
            odd ^= strings[row, word] & signs[term, word]
        odd ^= odd >> np.uint64(1)
        odd ^= odd >> np.uint64(2)
        odd = (odd & np.uint64(0x1111111111111111)) * np.uint64(0x1111111111111111)
        total += coefficients[term] * (1.0 - 2.0 * np.int64(odd >> np.uint64(60) & np.uint64(1)))
    return total


@kernel
def _elements(strings: np.ndarray, which: np.ndarray, groups: FlipGroups, out: np.ndarray) -> None:
    """Fill ``out`` with the element of group ``which[row]`` for each of the strings."""
    pointers, signs, coefficients = groups.pointers, groups.signs, groups.coefficients
    for row in range(len(strings)):
        first, last = pointers[which[row]], pointers[which[row] + 1]
        out[row] = _element(strings, row, signs, coefficients, first, last)


@kernel
def _fill(
    strings: np.ndarray,
    hashes: np.ndarray,
    flip_hashes: np.ndarray,
    flips: np.ndarray,
    groups: np.ndarray,
    signs: np.ndarray,
    coefficients: np.ndarray,
    diagonal: np.ndarray,
    pointers: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> int:
    """Fill the CSR arrays for the first rows of strings (count, words); −1 if they overflow.

    Costs O(rows · (flips + diagonal terms)). Most partners are absent, and a bit table that fits
    the cache says so without touching the hash table. That table is its own, since it passes over
    earlier partners unread, and needs no order among the strings.
    """
    size = 64
    while size < 2 * len(strings):
        size *= 2
    slots = np.full(size, -1, dtype=np.int32)
    present = np.zeros(size // 4, dtype=np.uint64)
    slot_mask, word_mask, one = np.uint64(size - 1), np.uint64(size // 4 - 1), np.uint64(1)

    for index in range(len(strings)):
        key = hashes[index]
        present[key & word_mask] |= one << (key >> np.uint64(57))
        slot = key & slot_mask
        while slots[slot] >= 0:
            slot = (slot + one) & slot_mask
        slots[slot] = index

    count = 0
    for row in range(len(diagonal)):
        diagonal[row] = _element(strings, row, signs, coefficients, groups[0], groups[1]).real
        for group in range(1, len(flips)):
            key = hashes[row] ^ flip_hashes[group]
            if not present[key & word_mask] >> (key >> np.uint64(57)) & one:
                continue
            slot = key & slot_mask
            while slots[slot] >= 0:
                column = slots[slot]
                slot = (slot + one) & slot_mask
                matches = column > row and hashes[column] == key
                for word in range(strings.shape[1] if matches else 0):
                    matches &= strings[column, word] == strings[row, word] ^ flips[group, word]
                if matches:
                    if count == len(columns):
                        return -1
                    first, last = groups[group], groups[group + 1]
                    values[count] = _element(
                        strings, np.int64(column), signs, coefficients, first, last
                    )
                    columns[count] = column
                    count += values[count] != 0
                    break
        pointers[row + 1] = count
    return count
