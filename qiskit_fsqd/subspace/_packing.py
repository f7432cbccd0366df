"""Row blocks of rounded entries, in about a third of the memory.

An entry is a few bytes. From its lowest bit on it holds the code of its real part, that of its
imaginary part if the matrix is complex, and its column. A code is a sign and a floating-point
magnitude of 4 + 7 bits, in units of the block's scale.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._blocks import Block

_CODE_BITS, _FRACTION_BITS = 12, 7
"""Fewer bits make room for more entries, but a coarser sketch spares fewer products."""
_CODE_MASK = 2**_CODE_BITS - 1
_LARGEST = _CODE_MASK >> 1
"""The code of 1."""
_LOST_BITS = 52 - _FRACTION_BITS


def _level(number: float) -> int:
    """Return the exponent and the leading fraction bits of a positive number, as one integer."""
    return int(np.float64(number).view(np.int64)) >> _LOST_BITS


_MAGNITUDES = (np.arange(_level(1) - _LARGEST, _level(1) + 1) << _LOST_BITS).view(float)
_MAGNITUDES[0] = 0.0
_VALUES = np.concatenate([_MAGNITUDES, -_MAGNITUDES]).astype(np.single)


class PackedBlock(NamedTuple):
    """The rows from ``start`` on, right of their diagonal, in CSR form."""

    start: int
    pointers: np.ndarray
    words: np.ndarray
    """The eight bytes from each entry on, so each overlaps the next."""
    scale: float

    @property
    def stop(self) -> int:
        return self.start + len(self.pointers) - 1

    @property
    def nbytes(self) -> int:
        return self.pointers.nbytes + len(self.words) * self.words.strides[0]

    def accumulate(self, pairs: np.ndarray) -> None:
        imaginary = _VALUES if pairs.dtype.kind == "c" else None
        _accumulate(*self, _VALUES, imaginary, pairs.reshape(-1))


def entry_bytes(size: int, dtype: np.dtype) -> int:
    """Return the size of an entry of a matrix with ``size`` rows."""
    return -(-(size.bit_length() + _CODE_BITS * dtype.itemsize // 8) // 8)


def packed(block: Block, is_kept: np.ndarray, size: int, dtype: np.dtype) -> PackedBlock:
    """Return some of a block's entries, for a matrix of this size and type."""
    parts = np.ascontiguousarray(block.values, dtype).view(float).reshape(-1, dtype.itemsize // 8)
    largest = max(parts.max(initial=0.0), -parts.min(initial=0.0))
    scale = math.ldexp(1.0, math.frexp(largest)[1])

    count, width = np.count_nonzero(is_kept), entry_bytes(size, dtype)
    memory = np.zeros(count * width + 8, dtype=np.uint8)
    words = np.ndarray(count + 1, np.uint64, memory, strides=width)
    pointers = np.zeros(len(block.pointers), dtype=np.uint32)

    lowest = _level(scale) - _LARGEST
    _pack(block.pointers, block.columns, parts.view(np.int64), is_kept, lowest, pointers, words)
    return PackedBlock(block.start, pointers, words, scale)


@kernel(allocates=False)
def _pack(
    given_pointers: np.ndarray,
    columns: np.ndarray,
    parts: np.ndarray,
    is_kept: np.ndarray,
    lowest: int,
    pointers: np.ndarray,
    words: np.ndarray,
) -> None:
    """Fill the last two from the bits of (entries, 1 or 2) ``parts``. ``lowest`` has code 0."""
    used = np.uint64(0)
    for row in range(1, len(pointers)):
        for entry in range(np.uint64(given_pointers[row - 1]), np.uint64(given_pointers[row])):
            word, part = np.int64(columns[entry]), parts.shape[1]
            while part:  # Unlike a range, this is not vectorized, which is slow for one part.
                part -= 1
                bits = parts[entry, part]
                level = ((bits & (2**63 - 1)) + (1 << _LOST_BITS - 1)) >> _LOST_BITS
                word = word << _CODE_BITS | (bits < 0) << _CODE_BITS - 1 | max(level - lowest, 0)
            words[used] = word
            used += np.uint64(is_kept[entry])
        pointers[row] = used


@kernel(allocates=False)
def _accumulate(
    start: int,
    pointers: np.ndarray,
    words: np.ndarray,
    scale: float,
    real: np.ndarray,
    imaginary: np.ndarray | None,
    pairs: np.ndarray,
) -> None:
    """Decode each part with its table. Numba compiles the test for ``None`` away."""
    mask, own_bits = np.uint64(_CODE_MASK), np.uint64((1 << 8 * words.strides[0]) - 1)
    for row in range(len(pointers) - 1):
        own, total = scale * pairs[2 * (start + row)], 0.0
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            word = words[entry] & own_bits
            if imaginary is None:
                value = real[word & mask]
                column = word >> np.uint64(_CODE_BITS)
            else:
                value = complex(real[word & mask], imaginary[word >> np.uint64(_CODE_BITS) & mask])
                column = word >> np.uint64(2 * _CODE_BITS)

            place = column << np.uint64(1)
            total += value * pairs[place]
            pairs[place + np.uint64(1)] += value.conjugate() * own
        pairs[2 * (start + row) + 1] += scale * total
