"""The part of a projected residual that lies outside a subspace, shared out among new strings."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._strings import Terms
from qiskit_fsqd.subspace.operators.spin._configurations import (
    Configurations,
    configurations,
    swaps_between,
)
from qiskit_fsqd.subspace.operators.spin._overlaps import (
    DEPENDENT,
    SpinOverlaps,
    add_pivot,
    check_block_memory,
    least_dependent,
)

_NEARLY_DEPENDENT = 1e-3
"""A string with less of its squared norm left is passed over, which keeps the blocks well
conditioned. The first of a configuration is taken regardless, so that growth cannot get stuck."""

_SPARE_STRINGS = 32
"""A configuration offers as many strings as it has, and so many more. Each costs a step of a
Cholesky factorization, while too few would make growth take more rounds."""

_ROUNDING = 1e-10
"""A squared norm is lost in rounding below this share of that of the terms that it came from."""


def projected_residual(overlaps: SpinOverlaps, members: np.ndarray, terms: Terms) -> Terms:
    """Return independent new strings, and the norm of P Σ value |x> that each adds to a span.

    Within each configuration, strings are taken by what they add to the ``members`` and to those
    taken before. What they leave over is shared among them, so the squares add up to the whole.

    Args:
        overlaps: The projection.
        members: The strings of the subspace.
        terms: Distinct determinants that are not among them, with their amplitudes.
    """
    table = overlaps.table
    grouped = configurations(np.concatenate([members, terms.strings]), overlaps.num_orbitals)
    sizes = np.diff(grouped.starts)
    held = np.bincount(grouped.groups[grouped.order < len(members)], minlength=len(sizes))
    ranks = np.minimum(np.minimum(sizes, 2 * held + _SPARE_STRINGS), table.ranks[grouped.shells])
    ranks[held == sizes] = 0
    check_block_memory(sizes * ranks)

    amplitudes = np.append(np.zeros(len(members)), terms.values)[grouped.order] * grouped.signs
    added = np.zeros(len(amplitudes))
    scratch = np.empty((sizes * ranks).max()), np.empty(sizes.max()), np.empty(sizes.max())
    _select_pivots(grouped, table.overlaps, held, ranks, amplitudes, *scratch, added)

    rows = np.flatnonzero(added)
    strings = terms.strings.take(grouped.order[rows] - len(members), axis=0)
    return Terms(
        strings,
        added[rows] * grouped.signs[rows] * table.norms[grouped.shells[grouped.groups[rows]]],
    )


@kernel(allocates=False)
def _select_pivots(
    grouped: Configurations,
    table: np.ndarray,
    held: np.ndarray,
    ranks: np.ndarray,
    amplitudes: np.ndarray,
    factor: np.ndarray,
    remaining: np.ndarray,
    residual: np.ndarray,
    added: np.ndarray,
) -> None:
    """Write into ``added`` the component of Σ amplitude |row> that each chosen row adds.

    Each configuration's first ``held`` rows are members, and at most ``ranks`` rows are used in
    all. For m rows that costs O(m² + m · rank²).
    """
    for group in range(len(ranks)):
        if not ranks[group]:
            continue
        start = grouped.starts[group]
        size = grouped.starts[group + 1] - start
        determinants = grouped.determinants[start : start + size]
        overlaps = table[grouped.shells[group]]

        scale = 0.0
        for row in range(size):
            total = 0.0
            for column in range(held[group], size):
                swaps = swaps_between(determinants[row], determinants[column])
                total += overlaps[swaps] * amplitudes[start + column]
            remaining[row], residual[row] = 1.0, total
            scale += amplitudes[start + row] ** 2

        taken = 0.0
        for rank in range(ranks[group]):
            pivot = least_dependent(remaining, held[group])
            is_member = held[group] and remaining[pivot] >= DEPENDENT
            if not is_member:
                floor = _NEARLY_DEPENDENT if taken else DEPENDENT
                pivot = _best_pivot(residual, remaining, size, floor, _ROUNDING**2 * scale)
            if pivot < 0:
                break

            component = residual[pivot] / np.sqrt(remaining[pivot])
            add_pivot(determinants, overlaps, pivot, rank, factor, remaining)
            for row in range(np.uint64(size)):
                residual[row] -= component * factor[np.uint64(rank * size) + row]
            if not is_member:
                added[start + pivot] = component
                taken += component**2

        left = 0.0
        for row in range(size):
            left += amplitudes[start + row] * residual[row]
        if taken and left > _ROUNDING * scale:
            for row in range(start, start + size):
                added[row] *= np.sqrt(1 + left / taken)


@kernel(inline=True)
def _best_pivot(
    residual: np.ndarray, remaining: np.ndarray, size: int, floor: float, least: float
) -> int:
    """Return the row with more than ``floor`` left that adds most, or −1 if none adds ``least``."""
    best = -1
    for row in range(size):
        if remaining[row] > floor and residual[row] ** 2 > least * remaining[row]:
            best, least = row, residual[row] ** 2 / remaining[row]
    return best
