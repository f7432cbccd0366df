"""The compiled contraction of an overlap network.

Every boundary and every site's matrix lies in one flat array, ``data``. A pass is a table with a
row for each step, whose columns are named below. A step either multiplies two matrices in ``data``
or applies a gate to the middle axis of a boundary (outer, 4, inner).
"""

from __future__ import annotations

import math

import numpy as np
from numba.extending import register_jitable

from qiskit_fsqd._support.kernels import kernel

GATE, PRODUCT, RESCALED_PRODUCT = range(3)
"""The kinds of step."""

KIND, OUTER, MIDDLE, INNER, FIRST, SECOND, RESULT, OPPOSITE = range(8)
"""The columns of a table.

A product is (OUTER, MIDDLE) at FIRST times (MIDDLE, INNER) at SECOND, and goes to RESULT. A gate
has the number FIRST and takes the boundary at SECOND to RESULT. OPPOSITE is where the
backward pass left its boundary for the far side of the gate.
"""

# A part of the kernel. With no entry from Python and no reference counts, it compiles quickly.
_part = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)


@kernel
def run_steps(
    table: np.ndarray,
    data: np.ndarray,
    gates: np.ndarray,
    bases: np.ndarray,
    work: np.ndarray,
    forward: bool,
    update: bool,
    special: bool,
) -> float:
    """Contract the network in one direction, at a cost of O(sites · 2^depth · bond²).

    Args:
        table: (steps, 8).
        data: The boundaries and the sites. Those on the side it starts from are refilled.
        gates: (count, 4, 4), as they act going forward.
        bases: (count, 4, 4), the state that :func:`_polar` keeps for each gate.
        work: (4, 4), work space.
        forward: Whether the table runs from left to right.
        update: Going forward, replace each gate by the best one. A pass backward must come first.
        special: Keep the determinants at +1.

    Returns:
        The logarithm of all that the boundaries were divided by. The last step leaves a number.
    """
    log_size = 0.0
    for step in range(len(table)):
        outer = table[step, OUTER]
        inner = table[step, INNER]
        first = table[step, FIRST]
        second = table[step, SECOND]
        result = table[step, RESULT]

        if table[step, KIND] == GATE:
            gate = gates[first]
            if update:
                _environment(data, second, table[step, OPPOSITE], outer, inner, work)
                _polar(work, gate, bases[first], special)
            for i in range(4):
                for k in range(4):
                    work[i, k] = gate[i, k] if forward else gate[k, i]
            _apply_gate(data, second, result, outer, inner, work)
            continue

        middle = table[step, MIDDLE]
        np.dot(
            _matrix(data, first, outer, middle),
            _matrix(data, second, middle, inner),
            _matrix(data, result, outer, inner),
        )
        if table[step, KIND] == RESCALED_PRODUCT:
            log_size += _normalize(data, result, outer * inner)
    return log_size


@register_jitable(no_cfunc_wrapper=True)
def _matrix(data: np.ndarray, start: int, rows: int, columns: int) -> np.ndarray:
    return data[start : start + rows * columns].reshape((rows, columns))


@_part
def _normalize(data: np.ndarray, start: int, count: int) -> float:
    """Scale a boundary to norm 1, so that a long chain cannot underflow, and return log norm."""
    offset = np.uint64(start)
    weight = 1e-300
    for k in range(np.uint64(count)):
        weight += (data[offset + k] * data[offset + k].conjugate()).real

    factor = 1 / math.sqrt(weight)
    for k in range(np.uint64(count)):
        data[offset + k] *= factor
    return math.log(weight) / 2


@_part
def _apply_gate(
    data: np.ndarray, source: int, result: int, outer: int, inner: int, gate: np.ndarray
) -> None:
    """Set result[a, p, r] = Σ_q gate[p, q] source[a, q, r]. Costs 16 · outer · inner."""
    width = np.uint64(inner)
    for block in range(outer):
        i0 = np.uint64(source + 4 * inner * block)
        i1 = i0 + width
        i2 = i1 + width
        i3 = i2 + width
        for row in range(4):
            g0, g1, g2, g3 = gate[row, 0], gate[row, 1], gate[row, 2], gate[row, 3]
            start = np.uint64(result + inner * (4 * block + row))
            for k in range(width):
                low = g0 * data[i0 + k] + g1 * data[i1 + k]
                high = g2 * data[i2 + k] + g3 * data[i3 + k]
                data[start + k] = low + high


@_part
def _environment(
    data: np.ndarray, before: int, after: int, outer: int, inner: int, out: np.ndarray
) -> None:
    """Set out[p, q] to the conjugate of Σ after[a, p, r] before[a, q, r]. Costs as a gate."""
    width = np.uint64(inner)
    for row in range(4):
        s0 = s1 = s2 = s3 = 0 * data[0]
        for block in range(outer):
            i0 = np.uint64(before + 4 * inner * block)
            i1 = i0 + width
            i2 = i1 + width
            i3 = i2 + width
            start = np.uint64(after + inner * (4 * block + row))
            for k in range(width):
                weight = data[start + k]
                s0 += weight * data[i0 + k]
                s1 += weight * data[i1 + k]
                s2 += weight * data[i2 + k]
                s3 += weight * data[i3 + k]
        out[row, 0] = s0.conjugate()
        out[row, 1] = s1.conjugate()
        out[row, 2] = s2.conjugate()
        out[row, 3] = s3.conjugate()


@_part
def _polar(rows: np.ndarray, gate: np.ndarray, basis: np.ndarray, special: bool) -> None:
    """Set gate (4, 4) to the unitary nearest ``rows``, which is overwritten.

    One-sided Jacobi rotations make the rows orthogonal; a LAPACK call would take ten times as
    long. They add to the unitary ``basis``, which so holds a good start for the next call. A trace
    of the old gate keeps the directions that ``rows`` leaves free where they were. With
    ``special``, the result has determinant +1.
    """
    weight = 1e-280
    for i in range(4):
        weight += _row_product(rows, i, i).real
    factor = 1 / math.sqrt(weight)
    for i in range(4):
        for k in range(4):
            gate[i, k] = factor * rows[i, k] + 1e-11 * gate[i, k]
    for i in range(4):
        for k in range(4):
            total = 0 * rows[0, 0]
            for j in range(4):
                total += basis[i, j] * gate[j, k]
            rows[i, k] = total

    _orthogonalize(rows, basis)

    weakest = 0
    least = 4.0
    for i in range(4):
        weight = _row_product(rows, i, i).real + 1e-280
        if weight < least:
            weakest = i
            least = weight
        factor = 1 / math.sqrt(weight)
        for k in range(4):
            rows[i, k] *= factor
    if special and _determinant(rows) < 0:
        for k in range(4):
            rows[weakest, k] = -rows[weakest, k]

    for i in range(4):
        for k in range(4):
            total = 0 * rows[0, 0]
            for j in range(4):
                total += basis[j, i].conjugate() * rows[j, k]
            gate[i, k] = total


@_part
def _orthogonalize(rows: np.ndarray, basis: np.ndarray) -> None:
    """Rotate pairs of ``rows`` (4, 4) until all are orthogonal, and those of ``basis`` alike."""
    idle = 0
    for turn in range(180):
        # The pairs 01, 23, 02, 13, 03, 12: each is independent of the one before or after it.
        i = 0x101020 >> 4 * (turn % 6) & 3
        j = 0x233231 >> 4 * (turn % 6) & 3
        first = _row_product(rows, i, i).real
        second = _row_product(rows, j, j).real
        cross = _row_product(rows, i, j)
        coupling = (cross * cross.conjugate()).real
        if coupling <= 1e-30 * first * second:
            idle += 1
            if idle == 6:
                return
            continue

        idle = 0
        gap = (second - first) / 2
        tangent = cross * (1 / (gap + math.copysign(math.sqrt(gap * gap + coupling), gap)))
        cosine = 1 / math.sqrt(1 + (tangent * tangent.conjugate()).real)
        _rotate(rows, i, j, cosine, cosine * tangent)
        _rotate(basis, i, j, cosine, cosine * tangent)


@_part
def _rotate(rows: np.ndarray, i: int, j: int, cosine: float, sine: complex) -> None:
    for k in range(4):
        upper = rows[i, k]
        lower = rows[j, k]
        rows[i, k] = cosine * upper - sine * lower
        rows[j, k] = sine.conjugate() * upper + cosine * lower


@_part
def _row_product(rows: np.ndarray, i: int, j: int) -> complex:
    total = rows[i, 0] * rows[j, 0].conjugate()
    for k in range(1, 4):
        total += rows[i, k] * rows[j, k].conjugate()
    return total


@_part
def _determinant(matrix: np.ndarray) -> float:
    """Return the real part of the determinant of a matrix (4, 4), from its 2×2 minors."""
    total = 0.0
    for i in range(3):
        for j in range(i + 1, 4):
            k = 0 if i > 0 else 1 + (j == 1)
            n = 6 - i - j - k
            top = matrix[0, i] * matrix[1, j] - matrix[0, j] * matrix[1, i]
            bottom = matrix[2, k] * matrix[3, n] - matrix[2, n] * matrix[3, k]
            total += (top * bottom).real * (2 * ((i + j) % 2) - 1)
    return total
