"""Matrix elements of a plain Pauli sum."""

from __future__ import annotations

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._blocks import Block, BlockTooLargeError
from qiskit_fsqd.subspace._strings import distinct, pack
from qiskit_fsqd.tensors._mpo import xz_coefficients


class PauliPath:
    """Terms that flip the same bits send a string to one partner, which a hash table finds."""

    max_rows = 2**20

    def __init__(self, paulis: SparsePauliOp) -> None:
        flips = np.vstack([np.zeros((1, paulis.num_qubits), dtype=bool), paulis.paulis.x])
        self._flips, groups = distinct(pack(flips))  # The first group is the diagonal.
        order = np.argsort(groups[1:], kind="stable")
        self._pointers = np.searchsorted(groups[1:][order], np.arange(len(self._flips) + 1))
        self._signs = pack(paulis.paulis.z)[order]
        self._coefficients = xz_coefficients(paulis)[order]
        self.dtype = self._coefficients.dtype
        # Hashes are XORs of one random word for each set bit, so flipping bits is one XOR.
        size = (64 * self._flips.shape[1], 1)
        per_bit = np.random.default_rng(0).integers(2**63, size=size, dtype=np.uint64)
        bits = np.arange(256, dtype=np.uint64) >> np.arange(8, dtype=np.uint64)[:, None] & 1
        self._per_byte = np.bitwise_xor.reduce(per_bit.reshape(-1, 8, 1) * bits, axis=1)

    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        """Return rows ``start`` to ``stop``, unless they have more than ``allowance`` entries."""
        later = strings[start:]
        hashes = _hashes(later.view(np.uint8), self._per_byte)
        flip_hashes = _hashes(self._flips.view(np.uint8), self._per_byte)
        capacity = min(allowance, (stop - start) * len(self._flips))
        columns, values = np.empty(capacity, np.uint32), np.empty(capacity, self.dtype)
        diagonal, pointers = np.empty(stop - start), np.zeros(stop - start + 1, dtype=np.int64)
        terms = self._flips, flip_hashes, self._pointers, self._signs, self._coefficients
        count = _fill(later, hashes, *terms, diagonal, pointers, columns, values)
        if count < 0:
            raise BlockTooLargeError
        return Block(start, diagonal, pointers, columns[:count] + start, values[:count].copy())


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
    string: np.ndarray, signs: np.ndarray, coefficients: np.ndarray, first: int, last: int
) -> complex:
    """Sum coefficients[first:last], each with the sign that its Z part gives ``string``."""
    total = 0 * coefficients[0]
    for term in range(first, last):
        odd = np.uint64(0)
        for word in range(len(string)):
            odd ^= string[word] & signs[term, word]
        odd ^= odd >> np.uint64(1)
        odd ^= odd >> np.uint64(2)
        odd = (odd & np.uint64(0x1111111111111111)) * np.uint64(0x1111111111111111)
        total += coefficients[term] * (1.0 - 2.0 * np.int64(odd >> np.uint64(60) & np.uint64(1)))
    return total


@kernel
def _fill(
    strings: np.ndarray,
    hashes: np.ndarray,
    flips: np.ndarray,
    flip_hashes: np.ndarray,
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
    the cache says so without touching the hash table.
    """
    size = 64
    while size < 2 * len(strings):
        size *= 2
    slots, present = np.full(size, -1, dtype=np.int32), np.zeros(size // 4, dtype=np.uint64)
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
        diagonal[row] = _element(strings[row], signs, coefficients, 0, groups[1]).real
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
                    values[count] = _element(strings[column], signs, coefficients, first, last)
                    columns[count] = column
                    count += values[count] != 0
                    break
        pointers[row + 1] = count
    return count
