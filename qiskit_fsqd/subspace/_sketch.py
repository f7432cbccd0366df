"""A matrix that does not fit, and a sketch that does: its most important entries, rounded."""

from __future__ import annotations

import math
import threading
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.limits import limits
from qiskit_fsqd.subspace._blocks import Block, Path
from qiskit_fsqd.subspace._matrix import (
    OverBudgetError,
    PieceMatrix,
    allowance_for,
    build_blocks,
    row_ranges,
)
from qiskit_fsqd.subspace._packing import PackedBlock, entry_bytes, packed
from qiskit_fsqd.subspace._protocol import Operator

_SAMPLE_RANGES, _SAMPLE_SHARE = 64, 0.02
"""So many evenly spaced ranges, with this share of the rows, tell which entries a sketch has room
for. More tell it better, at the cost of building them."""
_MAX_SAMPLE_ROWS = 64
"""No range is longer, which bounds the sample's memory in a large subspace."""
_FILL = 0.9
"""The share of its room that a sketch aims at. If it overflows, it is built again at half that."""
_LEAST_SHARE = 0.05
"""The least share of the entries. With fewer, a sketch's own products outweigh those it spares."""
_GUIDED_VECTORS = 1.1
"""A search with a sketch holds so many times the vectors of one without."""
_UNEVEN = 3
"""The longest rows have about so many times the mean number of entries."""


def sketched(
    operator: Operator, path: Path, strings: np.ndarray, reserved: float
) -> tuple[PieceMatrix, PieceMatrix] | None:
    """Return a matrix and its sketch, unless there is too little room for one.

    Args:
        operator: The operator.
        path: How to compute its elements.
        strings: The strings.
        reserved: The bytes of the vectors of a search without a sketch.
    """
    # These scale the matrix to a diagonal of ones, once that is shifted above zero.
    diagonal = operator.diagonal(strings)
    weights = (diagonal - diagonal.min() + operator.scale / 4) ** -0.5

    # Blocks are built while the sketch's own vectors, which are over half of all, are not in use.
    builder = _Builder(path, strings, weights, budget=reserved / (2 * limits.max_threads))
    sample, num_entries = builder.sample()

    room = limits.max_memory - _GUIDED_VECTORS * reserved
    capacity = (room - 4 * len(strings)) / entry_bytes(len(strings), path.dtype)
    share = min(_FILL * capacity / max(num_entries, 1), 1.0)
    while share >= _LEAST_SHARE:
        try:
            return builder.built(float(np.quantile(sample, 1 - share)), num_entries, room)
        except OverBudgetError:
            share /= 2
    return None


class _Builder(NamedTuple):
    path: Path
    strings: np.ndarray
    weights: np.ndarray
    budget: float

    def sample(self) -> tuple[np.ndarray, float]:
        """Return a zero and the importances in some rows, and about how many entries all have."""
        size = len(self.strings)
        length = max(1, min(int(_SAMPLE_SHARE * size / _SAMPLE_RANGES), _MAX_SAMPLE_ROWS))
        middles = (np.arange(_SAMPLE_RANGES) + 0.5) / _SAMPLE_RANGES
        starts = np.unique((middles * (size - length)).astype(int)).tolist()

        found = [
            self.importances(block)
            for start in starts
            for block in build_blocks(self.path, self.strings, start, start + length, self.budget)
        ]
        sample = np.concatenate([np.zeros(1), *found])
        return sample, (len(sample) - 1) * size / (len(starts) * length)

    def built(
        self, floor: float, num_entries: float, room: float
    ) -> tuple[PieceMatrix, PieceMatrix]:
        """Keep the entries whose importance is above ``floor``, if they fit in ``room`` bytes."""
        path, strings, _, budget = self
        exact = PieceMatrix(path.dtype, np.zeros(len(strings)))
        blocks = partial(build_blocks, path, strings, budget=budget)
        kept: list[PackedBlock] = []
        lock = threading.Lock()

        def take(block: Block) -> None:
            nonlocal room
            thinned = packed(block, self.importances(block) > floor, len(strings), path.dtype)
            with lock:
                kept.append(thinned)
                room -= thinned.nbytes
            if room < 0:
                raise OverBudgetError

        # A range that proves too long is built again in halves, so few should be.
        threads = limits.max_threads
        parts = max(math.ceil(_UNEVEN * num_entries / allowance_for(budget)), 4 * threads)
        exact.build(blocks, row_ranges(path, 0, len(strings), parts), take, "Sketching the matrix")

        kept.sort(key=lambda block: block.start)
        exact.shares = [[] for _ in range(threads)]
        exact.builders = [partial(blocks, block.start, block.stop) for block in kept]
        sketch = PieceMatrix(path.dtype, exact.diagonal, adds_diagonal=True)
        sketch.shares = [list(kept[first::threads]) for first in range(threads)]
        return exact, sketch

    def importances(self, block: Block) -> np.ndarray:
        """Return each entry's magnitude, times the weights of its row and of its column."""
        magnitudes = np.abs(block.values)
        _weigh(block.start, block.pointers, block.columns, self.weights, magnitudes)
        return magnitudes


@kernel(allocates=False)
def _weigh(
    start: int, pointers: np.ndarray, columns: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(pointers) - 1):
        own = weights[start + row]
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            out[entry] *= own * weights[columns[entry]]
