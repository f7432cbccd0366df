"""Compiled sweeps over an overlap network.

The network is a list of steps, each a linear map of a boundary tensor:
``after[a, p, r] = Σ_q M[p, q] before[a, q, r]``. A row of ``steps`` holds (kind, a, p, q, r, where
M starts, where the boundary before the step starts); its last row only locates the last boundary.
M lies in ``gates`` for a gate and in ``sites`` otherwise.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_fsqd._support.kernels import kernel

ABSORB, GATE, CLOSE = range(3)


@kernel
def _apply_gate(gate: np.ndarray, source: np.ndarray, out: np.ndarray, a: int, r: int) -> None:
    """Set out (a, 4, r) to gate (4, 4) times source (a, 4, r). Costs 16·a·r."""
    width = np.uint64(r)
    for block in range(a):
        i0 = np.uint64(4 * r * block)
        i1 = i0 + width
        i2 = i1 + width
        i3 = i2 + width
        for row in range(4):
            g0, g1, g2, g3 = gate[row, 0], gate[row, 1], gate[row, 2], gate[row, 3]
            start = i0 + np.uint64(row) * width
            for k in range(width):
                out[start + k] = (g0 * source[i0 + k] + g1 * source[i1 + k]) + (
                    g2 * source[i2 + k] + g3 * source[i3 + k]
                )


@kernel
def _environment(before: np.ndarray, after: np.ndarray, out: np.ndarray, a: int, r: int) -> None:
    """Set out (4, 4) to the conjugate of Σ after[a, p, r] before[a, q, r]. Costs 16·a·r."""
    width = np.uint64(r)
    for row in range(4):
        s0 = s1 = s2 = s3 = 0 * before[0]
        for block in range(a):
            i0 = np.uint64(4 * r * block)
            i1 = i0 + width
            i2 = i1 + width
            i3 = i2 + width
            start = i0 + np.uint64(row) * width
            for k in range(width):
                weight = after[start + k]
                s0 += weight * before[i0 + k]
                s1 += weight * before[i1 + k]
                s2 += weight * before[i2 + k]
                s3 += weight * before[i3 + k]
        out[row, 0], out[row, 1] = s0.conjugate(), s1.conjugate()
        out[row, 2], out[row, 3] = s2.conjugate(), s3.conjugate()


@kernel
def _determinant(m: np.ndarray) -> float:
    """Return the real part of the determinant of m (4, 4), from its 2×2 minors."""
    total = 0.0
    for i, j, k, n in ((0, 1, 2, 3), (2, 0, 1, 3), (0, 3, 1, 2)):
        top, bottom = m[0, i] * m[1, j] - m[0, j] * m[1, i], m[2, k] * m[3, n] - m[2, n] * m[3, k]
        top2, bottom2 = m[0, k] * m[1, n] - m[0, n] * m[1, k], m[2, i] * m[3, j] - m[2, j] * m[3, i]
        total += (top * bottom + top2 * bottom2).real
    return total


@kernel
def _polar(rows: np.ndarray, gate: np.ndarray, basis: np.ndarray, special: bool) -> None:
    """Set gate (4, 4) to the unitary nearest ``rows``, which is overwritten.

    One-sided Jacobi rotations make the rows orthogonal; a LAPACK call would take ten times as
    long. A trace of the old gate keeps the directions that ``rows`` leaves free where they were.
    With ``special``, the result has determinant +1.
    """
    size = 0.0
    for i in range(4):
        for k in range(4):
            size += (rows[i, k] * rows[i, k].conjugate()).real
    if not size > 1e-280:
        return
    for i in range(4):
        for k in range(4):
            rows[i, k] = rows[i, k] * (1 / math.sqrt(size)) + 1e-11 * gate[i, k]
            basis[i, k] = 1.0 if i == k else 0.0
    for _ in range(30):
        settled = True
        for i, j in ((0, 1), (2, 3), (0, 2), (1, 3), (0, 3), (1, 2)):
            first = second = 0.0
            cross = 0 * rows[0, 0]
            for k in range(4):
                first += (rows[i, k] * rows[i, k].conjugate()).real
                second += (rows[j, k] * rows[j, k].conjugate()).real
                cross += rows[i, k] * rows[j, k].conjugate()
            coupling = (cross * cross.conjugate()).real
            if coupling <= 1e-30 * first * second:
                continue
            settled = False
            gap = (second - first) / 2
            tangent = cross * (1 / (gap + math.copysign(math.sqrt(gap * gap + coupling), gap)))
            cosine = 1 / math.sqrt(1 + (tangent * tangent.conjugate()).real)
            sine = cosine * tangent
            for k in range(4):
                x, y = rows[i, k], rows[j, k]
                rows[i, k], rows[j, k] = cosine * x - sine * y, sine.conjugate() * x + cosine * y
                x, y = basis[i, k], basis[j, k]
                basis[i, k], basis[j, k] = cosine * x - sine * y, sine.conjugate() * x + cosine * y
        if settled:
            break
    weakest, least = 0, 4.0
    for i in range(4):
        size = 0.0
        for k in range(4):
            size += (rows[i, k] * rows[i, k].conjugate()).real
        if not size > 1e-40:
            return
        if size < least:
            weakest, least = i, size
        for k in range(4):
            rows[i, k] *= 1 / math.sqrt(size)
    if special and _determinant(rows) < 0:
        for k in range(4):
            rows[weakest, k] = -rows[weakest, k]
    for i in range(4):
        for k in range(4):
            total = 0 * rows[0, 0]
            for j in range(4):
                total += basis[j, i].conjugate() * rows[j, k]
            gate[i, k] = total


@kernel
def sweep(
    steps: np.ndarray,
    sites: np.ndarray,
    gates: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    forward: bool,
    update: bool,
    special: bool,
) -> float:
    """Contract the network in one direction and return log |overlap|.

    It refills the boundaries on the side it starts from. With ``update``, each gate on the way is
    replaced by the best one, for which the other side's boundaries must be current. The cost is
    O(sites · 2^depth · bond²).
    """
    work = np.empty((3, 4, 4), dtype=gates.dtype)
    filled, count, log_overlap = left if forward else right, len(steps) - 1, 0.0
    filled[0 if forward else steps[count, 6]] = 1
    for turn in range(count):
        step = turn if forward else count - 1 - turn
        kind, a, p, q, r = (
            steps[step, 0],
            steps[step, 1],
            steps[step, 2],
            steps[step, 3],
            steps[step, 4],
        )
        where, low, high = steps[step, 5], steps[step, 6], steps[step + 1, 6]
        before, after = filled[low:high], filled[high : high + a * p * r]
        source, out = (before, after) if forward else (after, before)
        if kind == GATE:
            gate = gates[where]
            if update:
                _environment(left[low:high], right[high:], work[0], a, r)
                _polar(work[0], gate, work[1], special)
            for i in range(4):
                for k in range(4):
                    work[2, i, k] = gate[i, k] if forward else gate[k, i]
            _apply_gate(work[2], source, out, a, r)
            continue
        matrix = sites[where : where + p * q].reshape(p, q)
        if kind == ABSORB and forward:
            np.dot(source.reshape(a, q), matrix.T, out.reshape(a, p))
        elif kind == ABSORB:
            np.dot(source.reshape(a, p), matrix, out.reshape(a, q))
        else:
            if forward:
                np.dot(matrix, source.reshape(q, r), out.reshape(p, r))
            else:
                np.dot(matrix.T, source.reshape(p, r), out.reshape(q, r))
            # Rescaling keeps a small overlap on a long chain from underflowing.
            size = 1e-300
            for k in range(len(out)):
                size += (out[k] * out[k].conjugate()).real
            log_overlap += math.log(size) / 2
            for k in range(len(out)):
                out[k] *= 1 / math.sqrt(size)
    return log_overlap + math.log(abs(filled[steps[count, 6] if forward else 0]) + 1e-300)


@kernel
def extrapolate(gates: np.ndarray, previous: np.ndarray, momentum: float, special: bool) -> None:
    """Push gates (count, 4, 4) further along their last change, and keep them in ``previous``."""
    work = np.empty((2, 4, 4), dtype=gates.dtype)
    for index in range(len(gates)):
        gate = gates[index]
        for i in range(4):
            for k in range(4):
                work[0, i, k] = gate[i, k] + momentum * (gate[i, k] - previous[index, i, k])
                previous[index, i, k] = gate[i, k]
        _polar(work[0], gate, work[1], special)
