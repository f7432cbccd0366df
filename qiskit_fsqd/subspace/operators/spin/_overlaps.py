"""The overlap matrix of projected determinants, which has one block for each configuration."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.subspace._overlaps import CombinedBasis
from qiskit_fsqd.subspace.operators.spin._configurations import (
    Configurations,
    configurations,
    count_open_shells,
    swaps_between,
)
from qiskit_fsqd.subspace.operators.spin._sanibel import Sanibel, sanibel_table, spin_square_table

DEPENDENT = 1e-8
"""A function with less of its squared norm outside the span of the others is left out. A lower
value would let rounding errors of the matrix, which grow as its inverse, reach the energies."""


class _Factors(NamedTuple):
    """The inverse Cholesky factor of each block, as one lower triangular CSR matrix."""

    rows: np.ndarray
    """The independent rows of the configurations, in the order of their pivots."""
    pointers: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class SpinOverlaps:
    """The ``Overlaps`` of determinants in blocked order, projected onto a total spin."""

    num_orbitals: int
    particles: tuple[int, int]
    total_spin: float

    @property
    def table(self) -> Sanibel:
        """The projector's elements."""
        electrons = sum(self.particles)
        most_open = min(electrons, 2 * self.num_orbitals - electrons)
        return sanibel_table(most_open, round(2 * self.total_spin), self._twice_projection)

    def norms(self, strings: np.ndarray) -> np.ndarray:
        """Return ‖P|x>‖ for strings with the right particle numbers."""
        return self.table.norms[count_open_shells(strings, self.num_orbitals)]

    def basis(self, strings: np.ndarray) -> CombinedBasis:
        """Orthogonalize each configuration's strings, at O(m³) for m of them."""
        grouped = configurations(strings, self.num_orbitals)
        factors = _factors(grouped, self.table)

        given = grouped.order[factors.rows]
        is_kept = np.zeros(len(strings), dtype=bool)
        is_kept[given] = True
        entries = factors.values, factors.columns, factors.pointers
        return CombinedBasis(
            strings=strings[is_kept],
            order=(np.cumsum(is_kept) - 1)[given],
            functions=sparse.csr_array(entries, shape=(len(given), len(given))),
        )

    def components(self, strings: np.ndarray, vectors: np.ndarray, onto: np.ndarray) -> np.ndarray:
        """Return <x|v> at [state, x] for each x of ``onto``. The amplitudes are on ``strings``."""
        return self._applied(self.table, strings, vectors, onto)

    def weights(self, strings: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return the squared norm that is lost with each string, if lighter ones have gone before.

        For the lightest that is c² / (S⁻¹)ᵢᵢ, since the others make up for part of its amplitude c.
        """
        grouped = configurations(strings, self.num_orbitals)
        factors = _factors(grouped, self.table)
        given = grouped.order[factors.rows]

        amplitudes = np.ascontiguousarray(vectors.T[given], dtype=float)
        losses = np.empty(len(given))
        widest = np.diff(factors.pointers).max(initial=0)
        scratch = np.empty((widest, widest)), np.empty(widest), np.empty(widest, dtype=np.int64)
        _eliminate(factors, amplitudes, *scratch, losses)

        weights = np.zeros(len(strings))
        weights[given] = losses
        return weights

    def spin_square(self, strings: np.ndarray, vector: np.ndarray) -> float:
        """Return <S²>, by applying S² to each determinant before its projection."""
        squared = spin_square_table(self.table, self._twice_projection)
        value, norm = (
            self._applied(table, strings, vector[None], strings)[0] @ vector
            for table in (squared, self.table)
        )
        return float(value / norm)

    @property
    def _twice_projection(self) -> int:
        return self.particles[0] - self.particles[1]

    def _applied(
        self, table: Sanibel, strings: np.ndarray, vectors: np.ndarray, onto: np.ndarray
    ) -> np.ndarray:
        grouped = configurations(np.concatenate([strings, onto]), self.num_orbitals)
        components = np.zeros((len(onto), len(vectors)))
        _apply(grouped, table, np.ascontiguousarray(vectors.T, dtype=float), components)
        return components.T


def check_block_memory(numbers: np.ndarray) -> None:
    """Refuse to factorize blocks if the largest takes too many ``numbers``."""
    what = "Orthogonalizing the spin couplings of one configuration"
    check_limit("max_memory", 16 * float(numbers.max(initial=0)), what, "Lower max_dimension")


def _factors(grouped: Configurations, table: Sanibel) -> _Factors:
    sizes = np.diff(grouped.starts)
    ranks = np.minimum(sizes, table.ranks[grouped.shells])
    check_block_memory(sizes * ranks)

    room = int((ranks * (ranks + 1) // 2).sum())
    factors = _Factors(
        rows=np.empty(ranks.sum(), dtype=np.int64),
        pointers=np.zeros(ranks.sum() + 1, dtype=np.int64),
        columns=np.empty(room, dtype=np.int64),
        values=np.empty(room),
    )
    scratch = np.empty((sizes * ranks).max(initial=0))
    count = _factorize(grouped, table, scratch, np.empty(sizes.max(initial=0)), factors)

    rows, pointers, columns, values = factors
    used = pointers[count]
    return _Factors(rows[:count], pointers[: count + 1], columns[:used], values[:used])


@kernel(inline=True)
def add_pivot(
    determinants: np.ndarray,
    overlaps: np.ndarray,
    pivot: int,
    rank: int,
    factor: np.ndarray,
    remaining: np.ndarray,
) -> None:
    """Do one step of a Cholesky factorization of a configuration's m rows, without their signs.

    ``determinants`` are those rows, and ``overlaps`` is the table's row for their open shells.
    ``factor[k·m + j]`` is row j's component along the k-th orthonormal function, of which there are
    ``rank`` so far. ``remaining[j]`` is the squared norm of the rest of it. Costs O(m · rank).
    """
    size = np.uint64(len(determinants))
    new = np.uint64(rank) * size
    for row in range(size):
        factor[new + row] = overlaps[swaps_between(determinants[row], determinants[pivot])]

    for earlier in range(rank):
        old = np.uint64(earlier) * size
        share = factor[old + np.uint64(pivot)]
        for row in range(size):
            factor[new + row] -= share * factor[old + row]

    scale = 1 / np.sqrt(remaining[pivot])
    for row in range(size):
        factor[new + row] *= scale
        remaining[row] -= factor[new + row] ** 2
    remaining[pivot] = 0.0


@kernel(inline=True)
def least_dependent(remaining: np.ndarray, count: int) -> int:
    """Return which of the first ``count`` rows has most left, and the earliest of equal ones."""
    best = 0
    for row in range(1, count):
        if remaining[row] > remaining[best] * (1 + DEPENDENT):
            best = row
    return best


@kernel(allocates=False)
def _factorize(
    grouped: Configurations,
    table: Sanibel,
    factor: np.ndarray,
    remaining: np.ndarray,
    out: _Factors,
) -> int:
    """Fill ``out`` by pivoted Cholesky factorizations, and return the number of its rows."""
    count = 0
    for group in range(len(grouped.keys)):
        start = grouped.starts[group]
        size = grouped.starts[group + 1] - start
        determinants = grouped.determinants[start : start + size]
        overlaps = table.overlaps[grouped.shells[group]]
        for row in range(size):
            remaining[row] = 1.0

        first = count
        for rank in range(min(size, table.ranks[grouped.shells[group]])):
            pivot = least_dependent(remaining, size)
            if remaining[pivot] < DEPENDENT:
                break
            scale = 1 / np.sqrt(remaining[pivot])
            add_pivot(determinants, overlaps, pivot, rank, factor, remaining)

            # The new function is the pivot's string, less its parts along the earlier functions.
            new = np.uint64(out.pointers[count])
            for column in range(np.uint64(rank + 1)):
                out.columns[new + column] = first + np.int64(column)
                out.values[new + column] = 0.0
            out.values[new + np.uint64(rank)] = scale * grouped.signs[start + pivot]
            for earlier in range(rank):
                old = np.uint64(out.pointers[first + earlier])
                share = scale * factor[earlier * size + pivot]
                for column in range(np.uint64(earlier + 1)):
                    out.values[new + column] -= share * out.values[old + column]

            out.rows[count] = start + pivot
            out.pointers[count + 1] = out.pointers[count] + rank + 1
            count += 1
    return count


@kernel(allocates=False)
def _apply(
    grouped: Configurations, table: Sanibel, amplitudes: np.ndarray, out: np.ndarray
) -> None:
    """Add to (targets, states) ``out`` the product of the table and (sources, states) amplitudes.

    The sources were given first. Each pair of one configuration costs O(states).
    """
    num_sources = len(amplitudes)
    for row in range(len(grouped.order)):
        target, group = grouped.order[row] - num_sources, grouped.groups[row]
        source = grouped.starts[group]
        while target >= 0 and grouped.order[source] < num_sources:
            swaps = swaps_between(grouped.determinants[row], grouped.determinants[source])
            element = table.overlaps[grouped.shells[group], swaps]
            element *= grouped.signs[row] * grouped.signs[source]
            for state in range(out.shape[1]):
                out[target, state] += element * amplitudes[grouped.order[source], state]
            source += 1


@kernel(allocates=False)
def _eliminate(
    factors: _Factors,
    amplitudes: np.ndarray,
    inverse: np.ndarray,
    lost: np.ndarray,
    rows: np.ndarray,
    losses: np.ndarray,
) -> None:
    """Remove each block's strings one by one, the least missed first, at O(m³) for m strings.

    (rows, states) ``amplitudes`` are overwritten. No loss is less than an earlier one of its block,
    so that the heaviest strings are always those that were removed last. ``inverse``, ``lost`` and
    ``rows`` are scratch, as wide as the largest block.
    """
    stop = len(losses)
    while stop:
        size = factors.pointers[stop] - factors.pointers[stop - 1]
        stop -= size
        for row in range(size):
            rows[row] = stop + row
            for column in range(size):
                inverse[row, column] = 0.0
        for function in range(size):
            first = np.uint64(factors.pointers[stop + function])
            for row in range(np.uint64(function + 1)):
                share = factors.values[first + row]
                for column in range(np.uint64(function + 1)):
                    inverse[row, column] += share * factors.values[first + column]

        level = 0.0
        for last in range(size - 1, -1, -1):
            lightest, least = 0, np.inf
            for row in range(last + 1):
                loss = 0.0
                for state in range(amplitudes.shape[1]):
                    loss += amplitudes[rows[row], state] ** 2 / inverse[row, row]
                if loss < least:
                    lightest, least = row, loss
            losses[rows[lightest]] = level = max(level, least)

            # The last string takes the place of the lightest, and all make up for its loss.
            gone, own = rows[lightest], inverse[lightest, lightest]
            for row in range(last + 1):
                lost[row] = inverse[lightest, row]
                inverse[lightest, row] = inverse[last, row]
            for row in range(last + 1):
                inverse[row, lightest] = inverse[row, last]
            lost[lightest], rows[lightest] = lost[last], rows[last]

            for row in range(last):
                share = lost[row] / own
                for state in range(amplitudes.shape[1]):
                    amplitudes[rows[row], state] -= share * amplitudes[gone, state]
                for column in range(np.uint64(last)):
                    inverse[row, column] -= share * lost[column]
