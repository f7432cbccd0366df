"""The largest terms H_xy v_y of a product, without visiting the others.

This is the heat-bath selection of Holmes, Tubman and Umrigar, J. Chem. Theory Comput. 12, 3674
(2016): the double excitations out of each pair of orbitals are listed by size, and a list is walked
only while its terms pass a cut. Sizes are compared as levels, four to a factor of two, so the lists
are sorted by counting.

Strings fall into parts by a sum of random tags of their occupied orbitals, modulo the number of
parts. An excitation shifts that sum by a fixed amount, so each part walks lists of its own.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.subspace._strings import Terms, mixed, pack
from qiskit_fsqd.subspace.operators.determinants._elements import Elements
from qiskit_fsqd.subspace.operators.determinants._excitations import (
    CHUNK,
    LEVEL_SHIFT,
    Tables,
    Workspace,
    level,
    list_terms,
    parts_of,
)
from qiskit_fsqd.subspace.operators.determinants._sums import StringSums

_MAX_HISTOGRAMS = 64
_FLOOR_MARGIN = 1 / 64  # Terms a little below the floor may still add up to pass it.
_TYPICAL_RANKS = (0, 8, 64)
_ALL_LEVELS = 2 ** (63 - LEVEL_SHIFT)

# NumPy's integers, since Numba compiles a function anew for each Python integer passed to it.
_NUM_LEVELS = np.int64(256)
_P, _R, _SHIFT, _DEPTH, _BY_DEPTH = np.arange(5)  # The columns of the entries being sorted.


class HeatBath:
    """The excitations of a Hamiltonian by size. Building them costs O(n⁴) in time and memory."""

    def __init__(self, elements: Elements, floor: float, num_parts: int) -> None:
        """List the excitations whose element is above ``floor``, for ``num_parts`` parts."""
        size, down_kind = len(elements.two_body), min(len(elements.blocks), 2)
        num_pairs = (1 + down_kind) * size * size

        # Each integral is in one list, or in one of each kind if the spins share it.
        nonzero = int(np.count_nonzero(elements.blocks)) * (2 if down_kind == 1 else 1)
        room = min(nonzero, size**4 + down_kind * (size**4 // 4)) + 1
        check_limit(
            "max_memory", 12 * room, f"Selecting among {size} orbitals", "Use fewer orbitals"
        )

        bounds = _single_bounds(elements)
        self.num_parts = num_parts
        self.histograms: dict[bytes, np.ndarray | int] = {}  # The same for any number of parts.
        self._tables = tables = Tables(
            tags=(mixed(np.arange(size, dtype=np.uint64)) % np.uint64(num_parts)).astype(np.int64),
            flips=pack(np.eye(2 * size, dtype=np.uint8)),
            one_body=elements.one_body,
            fields=elements.fields,
            single_targets=np.argsort(-bounds, axis=1, kind="stable").astype(np.uint32),
            single_bounds=np.ascontiguousarray(-np.sort(-bounds, axis=1)),
            double_bounds=np.zeros(size, dtype=np.int64),
            starts=np.zeros(num_pairs * num_parts + 1, dtype=np.int64),
            largest=np.zeros((num_parts, num_pairs), dtype=np.int16),
            values=np.empty(room),
            targets=np.empty((room, 2), dtype=np.uint16),
            down_kind=down_kind,
            floor=float(floor),
        )
        _sort_doubles(
            elements.blocks,
            tables,
            np.empty(size * size),
            np.empty((size * size, 5), dtype=np.uint32),
            np.empty(max(num_parts, int(_NUM_LEVELS)) + 1, dtype=np.uint32),
        )
        _bound_doubles(tables)

    def count_terms(self, strings: np.ndarray, vector: np.ndarray) -> float:
        """Return about how many terms there are with no cut."""
        rows = np.flatnonzero(vector)
        return float(self._typical(strings, vector).sum() * len(rows)) if len(rows) else 0.0

    def cut_for(self, strings: np.ndarray, vector: np.ndarray, budget: float) -> int:
        """Return the cut that about ``budget`` terms pass, or 0 if hardly more of them matter."""
        rows = np.flatnonzero(vector)
        if not len(rows) or budget == np.inf:
            return 0
        amplitudes = _levels(vector[rows])

        elements = self._typical(strings, vector)
        if elements.sum() * len(rows) <= 1.5 * budget:
            return 0

        lowest = np.flatnonzero(elements)[0]
        counts = np.convolve(np.trim_zeros(elements), np.bincount(amplitudes - amplitudes.min()))
        passing = np.cumsum(counts[::-1])[::-1]
        cut = int(lowest + amplitudes.min() + np.sum(passing >= budget) - 1)
        return cut if cut > self._least_cut(vector) else 0

    def terms(
        self, strings: np.ndarray, vector: np.ndarray, cut: int, part: int
    ) -> Iterator[Terms]:
        """Yield one part's off-diagonal terms that pass ``cut``. Each chunk overwrites the last."""
        tables = self._tables
        sites, words = tables.flips.shape
        electrons = int(np.bitwise_count(strings[0]).sum())
        room = CHUNK + (electrons * sites) ** 2 // 8 + electrons * sites
        room = min(room, CHUNK + 2 * len(tables.values) + sites**2)
        workspace = Workspace(
            empty=np.empty(sites, dtype=np.uint8),
            filled=np.empty(sites),
            below=np.empty(sites, dtype=np.int64),
            active=np.empty(sites, dtype=np.uint32),
            allowed=np.empty(sites * sites // 4 + 1, dtype=np.uint64),
            strings=np.empty((room, words), dtype=np.uint64),
            values=np.empty(room),
        )

        row = 0
        while row < len(strings):
            row, count = list_terms(tables, strings, vector, row, cut, part, workspace)
            yield Terms(workspace.strings[:count], workspace.values[:count])

    def outside(
        self, strings: np.ndarray, vector: np.ndarray, cut: int, part: int, expected: int
    ) -> Terms:
        """Sum one part's terms by string, and return those outside ``strings``, in no order."""
        inside = strings[parts_of(self._tables, strings) == part]
        sums = StringSums(strings.shape[1], len(inside) + expected + CHUNK)
        sums.exclude(inside)
        for terms in self.terms(strings, vector, cut or self._least_cut(vector), part):
            sums.add(terms.strings, terms.values)
        return Terms(*sums.above(self._tables.floor * np.abs(vector).max()))

    def _least_cut(self, vector: np.ndarray) -> int:
        """Return the cut below which terms are lost in the rounding of the largest one."""
        factors = np.array([_FLOOR_MARGIN * self._tables.floor, np.abs(vector).max()])
        return int(_levels(factors).sum())

    def _typical(self, strings: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Return the mean histogram of a few heavy rows, which seldom change."""
        rows = np.flatnonzero(vector)
        ranked = rows[np.argsort(-_levels(vector[rows]).astype(np.int16), kind="stable")]
        typical = [strings[ranked[rank]] for rank in _TYPICAL_RANKS if rank < len(rows)]
        return np.mean([self._histogram(string) for string in typical], axis=0)

    def _histogram(self, string: np.ndarray) -> np.ndarray:
        """Return how many elements of a string's column have each level."""
        if (counts := self.histograms.get(string.tobytes())) is None:
            counts = sum(
                np.bincount(_levels(terms.values), minlength=_ALL_LEVELS)
                for part in range(self.num_parts)
                for terms in self.terms(string[None], np.ones(1), 0, part)
            )
            if len(self.histograms) >= _MAX_HISTOGRAMS:
                self.histograms.clear()
            self.histograms[string.tobytes()] = counts
        return np.asarray(counts)


def _single_bounds(elements: Elements) -> np.ndarray:
    """Return at [q, p] a level that no element of a move from q to p exceeds."""
    highest = elements.one_body + np.maximum(elements.fields, 0).sum(axis=3)
    lowest = elements.one_body + np.minimum(elements.fields, 0).sum(axis=3)
    bounds = np.maximum(highest, -lowest).max(axis=0).T.copy()
    np.fill_diagonal(bounds, 0)
    return _levels(bounds)


def _bound_doubles(tables: Tables) -> None:
    """Fill ``largest`` and ``double_bounds`` from the first entry of each sorted list."""
    size, num_parts = len(tables.tags), len(tables.largest)
    lists = np.flatnonzero(np.diff(tables.starts))
    pairs, shifts = np.divmod(lists, num_parts)
    changes = (shifts - tables.tags[pairs // size % size] - tables.tags[pairs % size]) % num_parts
    tables.largest[changes, pairs] = _levels(tables.values[tables.starts[lists]])

    by_pair = tables.largest.reshape(-1, size, size).max(axis=0)
    tables.double_bounds[:] = np.maximum(by_pair, by_pair.T).max(axis=0)


def _levels(numbers: np.ndarray) -> np.ndarray:
    return np.abs(numbers).view(np.int64) >> LEVEL_SHIFT


@kernel(allocates=False)
def _sort_doubles(
    blocks: np.ndarray,
    tables: Tables,
    values: np.ndarray,
    entries: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill the lists of double excitations in ``tables``, from one or three blocks of (pq|rs).

    The other arrays are scratch.
    """
    size, num_parts = blocks.shape[1], len(tables.largest)
    lowest, used = level(tables.floor), np.int64(0)
    for pair in range(tables.largest.shape[1]):
        kind, q, s = pair // (size * size), pair // size % size, pair % size
        is_same = kind > 0
        two_body = blocks[2 * (kind - 1) if is_same else len(blocks) // 2]

        count = np.int64(0)
        for p in range(size if q < s or not is_same else 0):
            for r in range(p + 1 if is_same else 0, size):
                value = two_body[p, q, r, s]
                if is_same:
                    value = 0.0 if p == s or r == q else value - two_body[p, s, r, q]
                if p != q and r != s and abs(value) > tables.floor:
                    shift = tables.tags[p] + tables.tags[r]
                    shift -= num_parts * (shift >= num_parts)
                    height = min(level(value) - lowest, _NUM_LEVELS - 1)
                    values[count] = value
                    entries[count, _SHIFT] = shift
                    entries[count, _DEPTH] = _NUM_LEVELS - 1 - height
                    entries[count, _P] = p
                    entries[count, _R] = r
                    count += 1

        # By level and then by shift, since one key for both would take 256 counts for each part.
        _first_places(entries, count, _DEPTH, _NUM_LEVELS, counts)
        for entry in range(count):
            entries[counts[entries[entry, _DEPTH]], _BY_DEPTH] = entry
            counts[entries[entry, _DEPTH]] += 1

        _first_places(entries, count, _SHIFT, num_parts, counts)
        for shift in range(num_parts):
            tables.starts[pair * num_parts + shift + 1] = used + counts[shift + 1]

        for rank in range(count):
            source = entries[rank, _BY_DEPTH]
            place = np.uint64(used + counts[entries[source, _SHIFT]])
            counts[entries[source, _SHIFT]] += 1
            tables.values[place] = values[source]
            tables.targets[place, 0] = entries[source, _P]
            tables.targets[place, 1] = entries[source, _R]
        used += count


@kernel(inline=True)
def _first_places(
    entries: np.ndarray, count: int, column: int, num_keys: int, places: np.ndarray
) -> None:
    """Write how many of the first ``count`` entries have less than each key in a column."""
    for key in range(num_keys + 1):
        places[key] = 0
    for entry in range(count):
        places[entries[entry, column] + 1] += 1

    total = 0
    for key in range(num_keys + 1):
        total += places[key]
        places[key] = total
