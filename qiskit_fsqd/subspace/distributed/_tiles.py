"""Which worker keeps which part of the vectors and of the matrix.

The rows are cut into chunks, which are dealt in turn to one block for each worker. That makes the
blocks alike, however the matrix varies along its rows. A tile is the part of the matrix between two
blocks. Of W blocks, a worker's tiles touch only about √(2W), and no others travel to it.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._blocks import Block


def tile_owners(count: int) -> np.ndarray:
    """Return the worker for the tile at each [row block, column block].

    With k near √(count / 2), worker w takes the tiles between the k blocks up to w and every k-th
    block from w on, halfway round the circle of blocks. Every distance occurs once among those.
    """
    if count == 2:  # Or else one worker would have three of the four tiles.
        return np.array([[0, 0], [1, 1]])

    stride = round((count / 2) ** 0.5)
    owners = np.empty((count, count), dtype=np.int64)
    for distance in range(count // 2 + 1):
        for block in range(count):
            other = (block + distance) % count
            owners[block, other] = owners[other, block] = (block + distance % stride) % count
    return owners


class Tiling:
    """The blocks and tiles of a matrix. Worker w keeps block w, and the tiles of its *share*.

    A share numbers its rows and columns by laying the blocks that it touches end to end.

    Args:
        edges: The first row of each chunk, and then the number of rows.
        num_workers: The most blocks.
    """

    def __init__(self, edges: np.ndarray, num_workers: int) -> None:
        self.chunks: list[tuple[int, int]] = list(pairwise(edges.tolist()))
        self.count = count = min(num_workers, len(self.chunks))
        self._edges, self._owners = edges, tile_owners(count)

        lengths = np.diff(edges)
        self._shifts = np.empty_like(lengths)  # From a chunk's rows to their places in its block.
        for block in range(count):
            self._shifts[block::count] = np.cumsum(lengths[block::count]) - edges[1:][block::count]

        sizes = np.array([lengths[block::count].sum() for block in range(count)])
        self._touches = np.zeros((count, count), dtype=bool)  # At [share, block].
        self._touches[self._owners, np.arange(count)] = True
        self._touches[self._owners.T, np.arange(count)] = True
        self._stops = np.cumsum(self._touches * sizes, axis=1)
        self._starts = self._stops - self._touches * sizes

    def rows(self, block: int) -> np.ndarray:
        """Return the rows of a block."""
        return np.concatenate([np.arange(*chunk) for chunk in self.chunks[block :: self.count]])

    def spans(self, share: int) -> dict[int, slice]:
        """Return where each block that a share touches lies in its numbering."""
        return {
            block: slice(int(self._starts[share, block]), int(self._stops[share, block]))
            for block in np.flatnonzero(self._touches[share]).tolist()
        }

    def shares(self, chunk: int) -> list[int]:
        """Return the shares that have a part of a chunk's rows."""
        return np.unique(self._owners[chunk % self.count]).tolist()

    def split(self, chunk: int, rows: Block) -> dict[int, Block]:
        """Return each share's part of some rows of a chunk, in that share's numbering."""
        block, shares = chunk % self.count, self.shares(chunk)
        column_blocks = np.arange(len(self.chunks)) % self.count
        owners = self._owners[block, column_blocks]
        shifts = self._shifts + self._starts[owners, column_blocks]

        pointers = np.zeros((len(shares), len(rows.pointers)), dtype=np.int64)
        columns, values = np.empty_like(rows.columns), np.empty_like(rows.values)
        routes = self._edges, np.searchsorted(shares, owners), shifts
        _sort_entries(rows.pointers, rows.columns, rows.values, *routes, pointers, columns, values)

        return {
            share: Block(
                start=int(rows.start + self._shifts[chunk] + self._starts[share, block]),
                diagonal=rows.diagonal.copy() if share == block else np.zeros(len(rows.diagonal)),
                pointers=ends - ends[0],
                columns=columns[ends[0] : ends[-1]].copy(),
                values=values[ends[0] : ends[-1]].copy(),
            )
            for share, ends in zip(shares, pointers, strict=True)
        }

    def join(self, blocks: Iterable[np.ndarray], out: np.ndarray) -> np.ndarray:
        """Write the blocks of some vectors into the rows of ``out``."""
        for block, amplitudes in enumerate(blocks):
            out[:, self.rows(block)] = amplitudes
        return out


@kernel(allocates=False)
def _sort_entries(
    given_pointers: np.ndarray,
    given_columns: np.ndarray,
    given_values: np.ndarray,
    edges: np.ndarray,
    parts: np.ndarray,
    shifts: np.ndarray,
    pointers: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Sort CSR entries by the part that their column's chunk goes to, in two passes.

    The columns are shifted by their chunk's amount. (parts, rows + 1) ``pointers`` start as zeros.
    """
    density = len(parts) / edges[-1]
    for is_counted in (False, True):
        for row in range(len(given_pointers) - 1):
            for entry in range(given_pointers[row], given_pointers[row + 1]):
                # The chunks are nearly equal, so this guess is seldom off.
                column = np.int64(given_columns[entry])
                chunk = int(column * density)
                while column < edges[chunk]:
                    chunk -= 1
                while column >= edges[chunk + 1]:
                    chunk += 1

                place = pointers[parts[chunk], row + 1]
                pointers[parts[chunk], row + 1] = place + 1
                if is_counted:
                    columns[place] = column + shifts[chunk]
                    values[place] = given_values[entry]

        # Each count becomes the row's start, which the second pass advances to its end.
        if not is_counted:
            total = 0
            for part in range(pointers.shape[0]):
                for row in range(pointers.shape[1]):
                    pointers[part, row], total = total, total + pointers[part, row]
