"""Matrix elements of any MPO, a tile at a time.

Each distinct pair of prefixes is contracted once. A pair is finished by one dot product as soon as
its right side is in a table: when either string has only zeros left, which is early for the dilute
strings of a filtered state, or at a meeting site beyond which all pairs of suffixes are tabulated.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.limits import check_limit, limits
from qiskit_fsqd.subspace._blocks import Block, BlockTooLargeError, Entries, Path, assemble
from qiskit_fsqd.subspace.operators.qubit.mpo._sweep import Cuts, Side, TileSweep
from qiskit_fsqd.subspace.operators.qubit.mpo._tables import (
    Strides,
    Trie,
    against_zeros,
    meeting_of,
)
from qiskit_fsqd.tensors._chain import MPO, bond_dimension
from qiskit_fsqd.tensors.mpo._operator import is_canonical

_ROUNDING = 1e-16
"""Unless the MPO is canonical, only a left side below this share of the scale is dropped."""
_VANISHED = 1e-13
"""The same for a canonical MPO, where a left side bounds its elements. More prunes sooner."""
_VANISHED_SHARE = 1e-2
"""Or below this share of the threshold for elements: their accuracy against time."""
_SINGLE_RATIO = 1e6
"""A left side this many times the threshold is rounded by a tenth of it in single precision."""

_SINGLE_BOND = 32
"""Below this bond dimension, single precision saves less than converting to it costs."""
_TILE = 2048
"""The most rows of a tile. More share more prefixes, but the tile grows as their square."""
_TABLE_BYTES = 2**27
"""Memory for a table of right sides. More allows larger tiles and shorter sweeps."""
_STRIDE_BYTES = 2**28
"""Memory for the merged sites. More allows longer strides, and so fewer steps."""
_MAX_STRIDE = 5
"""The most sites merged into a step. Each one multiplies the step's matrices by four."""
_MAX_UNCACHED_STRIDE = 3
"""Over a longer one, a batch has too few pairs of a kind to repay fetching that kind's matrix."""
_CACHE_BYTES = 2**21
"""A stride's matrices count as staying in the processor's cache up to this size."""


class MPOPath(Path):
    """The general path.

    Args:
        mpo: The operator, centred on site 0.
        scale: Its energy scale.
        threshold: Off-diagonal elements up to this size are left out.
        dimension: Roughly how many strings there are. More of them pay for longer strides.
    """

    def __init__(self, mpo: MPO, scale: float, threshold: float, dimension: int) -> None:
        self._arguments = mpo, scale, threshold, dimension
        self._cuts = _cuts_for(mpo, scale, threshold)
        self._threshold = threshold
        self.dtype = np.result_type(*{tensor.dtype for tensor in mpo})

        mpo_bytes = sum(tensor.size for tensor in mpo) * self.dtype.itemsize
        per_string = len(mpo) * bond_dimension(mpo) * self.dtype.itemsize
        self.max_rows = int(np.clip(_TABLE_BYTES // per_string, 128, _TILE))
        needed = mpo_bytes + 4 * self.max_rows * per_string
        check_limit("max_memory", needed, "The filtered Hamiltonian", "Use fewer layers")

        self._strides = Strides(mpo, _stride_length(mpo, self.dtype.itemsize, dimension))

    def __reduce__(self) -> tuple[type, tuple[MPO, float, float, int]]:
        return type(self), self._arguments  # The strides are quicker to build than to send.

    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        height = stop - start
        width = max(height, min(self.max_rows, allowance // height))
        if width * height > 2 * allowance:
            raise BlockTooLargeError

        strides = self._strides
        rows = self._side(strings[start:stop], is_row=True)
        diagonal = np.zeros(height)
        parts = []
        dropped = 0.0
        for first in range(start, len(strings), width):
            columns = self._side(strings[first : first + width], is_row=False)
            meeting = meeting_of(rows.trie, columns.trie, strides, _TABLE_BYTES)
            tile = TileSweep(strides, rows, columns, meeting, first - start, self._cuts).run()
            if first == start:
                diagonal = tile.diagonal().real.copy()

            entries, largest = _large_entries(tile, first, first - start, self._threshold)
            dropped = max(dropped, largest)
            parts.append(entries)
            allowance -= len(entries.values)
            if allowance < 0:
                raise BlockTooLargeError

        return assemble(start, diagonal, parts, dropped)

    def _side(self, strings: np.ndarray, *, is_row: bool) -> Side:
        trie = Trie.of(strings, self._strides)
        return Side(trie, against_zeros(trie, self._strides, is_row=is_row))


def _stride_length(mpo: MPO, itemsize: int, dimension: int) -> int:
    """Return how many sites to merge: as many as fit in memory and repay their merging."""
    bond = bond_dimension(mpo)
    mpo_bytes = sum(tensor.size for tensor in mpo) * itemsize
    room = min(_STRIDE_BYTES, limits.max_memory / 12)

    def pays(length: int) -> bool:
        kinds = 4**length
        fits = mpo_bytes * kinds / (4 * length) <= room
        is_quick = length <= _MAX_UNCACHED_STRIDE or kinds * bond**2 * itemsize <= _CACHE_BYTES
        return fits and is_quick and 32 * kinds * bond <= dimension**2

    return max(filter(pays, range(2, min(_MAX_STRIDE, len(mpo)) + 1)), default=1)


def _cuts_for(mpo: MPO, scale: float, threshold: float) -> Cuts:
    """Return cuts that change an element by well under the threshold."""
    if not is_canonical(mpo):
        return Cuts(_ROUNDING * scale, 0.0)

    # Single precision pays only for large matrices, and has a narrow range of exponents.
    pays = bond_dimension(mpo) >= _SINGLE_BOND and threshold > _VANISHED * scale
    faint = _SINGLE_RATIO * threshold if pays and 1e-5 < scale < 1e5 else 0.0
    return Cuts(max(_VANISHED * scale, _VANISHED_SHARE * threshold), faint)


def _large_entries(
    tile: np.ndarray, first: int, shift: int, threshold: float
) -> tuple[Entries, float]:
    """Return the entries right of the diagonal that pass a threshold, and the largest other."""
    room = np.count_nonzero(tile)
    entries = Entries(
        np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, tile.dtype)
    )
    count, largest = _sift(tile, first, shift, threshold, *entries)
    return Entries(*(array[:count] for array in entries)), largest


@kernel
def _sift(
    tile: np.ndarray,
    first: int,
    shift: int,
    threshold: float,
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> tuple[int, float]:
    count, largest = 0, 0.0
    for row in range(tile.shape[0]):
        for column in range(max(0, row + 1 - shift), tile.shape[1]):
            size = abs(tile[row, column])
            if size > threshold:
                rows[count], columns[count], values[count] = row, first + column, tile[row, column]
                count += 1
            elif size > largest:
                largest = size
    return count, largest
