"""Gates on a state vector, whose index has site i in bit i."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.tensors._gates import Gate, widen

MAX_VECTOR_QUBITS = 20
"""Up to here whole vectors are used. They need no bond limit, but double with each qubit."""


class VectorCircuit:
    """Gates for vectors of one type, on two sites or more."""

    def __init__(self, gates: Iterable[Gate], dtype: np.dtype) -> None:
        self._pairs = [_on_pair(gate, dtype) for gate in gates]

    def apply(self, vector: np.ndarray) -> None:
        """Apply the gates in place, at a cost of O(2ⁿ) each."""
        for (low, high), matrix in self._pairs:
            apply_pair(vector, matrix, low, high)


def _on_pair(gate: Gate, dtype: np.dtype) -> Gate:
    """Return the gate on two ascending sites."""
    sites, matrix = gate.ascending()
    if len(sites) == 1:
        (site,) = sites
        sites, matrix = (0, site or 1), widen(matrix, site == 0)
    return Gate(sites, np.ascontiguousarray(matrix, dtype=dtype))


@kernel(allocates=False)
def apply_pair(vector: np.ndarray, matrix: np.ndarray, low: int, high: int) -> None:
    """Apply a (4, 4) matrix in place to a (2ⁿ,) vector. Costs O(2ⁿ).

    ``low`` is the smaller site, and the more significant bit of ``matrix``.
    """
    # As tuples, the elements stay in registers while the vector is written.
    top, upper = _row(matrix, 0), _row(matrix, 1)
    lower, bottom = _row(matrix, 2), _row(matrix, 3)

    first, second = 1 << low, 1 << high
    for rest in range(0, len(vector) >> 2, first):
        # Adding the bits above a place to a number opens a zero at that place.
        base = 2 * rest
        base += base & -second

        for i0 in range(np.uint64(base), np.uint64(base + first)):
            i1, i2 = i0 + np.uint64(second), i0 + np.uint64(first)
            i3 = i1 + np.uint64(first)
            old = vector[i0], vector[i1], vector[i2], vector[i3]
            vector[i0], vector[i1] = _dot(top, old), _dot(upper, old)
            vector[i2], vector[i3] = _dot(lower, old), _dot(bottom, old)


@kernel(inline=True)
def _row(matrix: np.ndarray, row: int) -> tuple[complex, ...]:
    return matrix[row, 0], matrix[row, 1], matrix[row, 2], matrix[row, 3]


@kernel(inline=True)
def _dot(one: tuple[complex, ...], other: tuple[complex, ...]) -> complex:
    return (one[0] * other[0] + one[1] * other[1]) + (one[2] * other[2] + one[3] * other[3])
