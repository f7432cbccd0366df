"""A Pauli sum on a state vector, whose index has site i in bit i.

The vector is a matrix, with the low bits for its columns. Terms that differ only in their Zs on the
high bits act alike along a row, so they share one pass over it.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.tensors.mpo._paulis import xz_coefficients

_LOW_BITS = 7
"""The bits of a column. More make each pass longer beside its set-up, but fewer terms share one."""
_PARALLEL_WORK = 2**22
"""Passes times amplitudes from which threads share the rows. Less would not repay waking them."""


class PauliPasses(NamedTuple):
    """A sum of terms X^flip Z^sign, in runs that have the same flip and the same low signs."""

    passes: np.ndarray
    """(passes, 3): the low flips, by which they are sorted, the high flips and the low signs."""
    pointers: np.ndarray
    """Where each pass's terms start, and where the last ends."""
    high_signs: np.ndarray
    coefficients: np.ndarray
    parities: np.ndarray
    """(rows,): −1 for a number with an odd count of ones, and otherwise 1."""
    patterns: np.ndarray
    """(columns, columns): the signs along a row, for each choice of low signs."""

    @classmethod
    def of(cls, paulis: SparsePauliOp) -> PauliPasses:
        """Sort the terms of a Pauli sum."""
        width = 2 ** min(paulis.num_qubits, _LOW_BITS)
        places = 1 << np.arange(paulis.num_qubits)
        high_flips, low_flips = np.divmod(paulis.paulis.x @ places, width)
        high_signs, low_signs = np.divmod(paulis.paulis.z @ places, width)

        order = np.lexsort((low_signs, high_flips, low_flips))
        keys = np.column_stack([low_flips, high_flips, low_signs])[order]
        starts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))

        columns = np.arange(width)
        return cls(
            passes=keys[starts],
            pointers=np.append(starts, len(keys)),
            high_signs=high_signs[order],
            coefficients=xz_coefficients(paulis)[order],
            parities=_parities(np.arange(2**paulis.num_qubits // width)),
            patterns=_parities(columns[:, None] & columns),
        )

    def applied(self, vector: np.ndarray) -> np.ndarray:
        """Return the sum times a vector, at a cost of O(passes · 2ⁿ)."""
        dtype = np.result_type(vector, self.coefficients)
        source = np.ascontiguousarray(vector, dtype=dtype).reshape(-1, len(self.patterns))
        image = np.zeros_like(source)

        def fill(rows: tuple[int, int]) -> None:
            _add_rows(*self, source, *rows, np.zeros_like(source[0]), image)

        threads = limits.max_threads if len(self.passes) * len(vector) >= _PARALLEL_WORK else 1
        thread_map(fill, pairwise(np.linspace(0, len(source), threads + 1).astype(int).tolist()))
        return image.ravel()


def _parities(numbers: np.ndarray) -> np.ndarray:
    return 1.0 - 2.0 * (np.bitwise_count(numbers) & 1)


@kernel(allocates=False)
def _add_rows(
    passes: np.ndarray,
    pointers: np.ndarray,
    high_signs: np.ndarray,
    coefficients: np.ndarray,
    parities: np.ndarray,
    patterns: np.ndarray,
    source: np.ndarray,
    start: int,
    stop: int,
    total: np.ndarray,
    image: np.ndarray,
) -> None:
    """Add rows ``start`` to ``stop`` of the product with ``source`` (rows, columns) to ``image``.

    ``total`` (columns,) starts as zeros. It gathers the passes that flip the same low bits, so that
    only their sum is permuted. Costs O(rows · (terms + passes · columns)).
    """
    width = np.uint64(len(total))
    for row in range(start, stop):
        for index in range(len(passes)):
            low_flip, low_sign = np.uint64(passes[index, 0]), np.uint64(passes[index, 2])
            origin = np.uint64(row ^ passes[index, 1])

            factor = 0 * coefficients[0]
            for term in range(np.uint64(pointers[index]), np.uint64(pointers[index + 1])):
                factor += coefficients[term] * parities[origin & np.uint64(high_signs[term])]
            if factor != 0:
                for column in range(width):
                    total[column] += factor * patterns[low_sign, column] * source[origin, column]

            if index + 1 == len(passes) or passes[index + 1, 0] != passes[index, 0]:
                for column in range(width):
                    image[np.uint64(row), column ^ low_flip] += total[column]
                    total[column] = 0
