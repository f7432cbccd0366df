"""The strings that a finite-range operator couples a vector to.

Overlapping windows largely cancel each other, so their elements are summed before any is cut. Each
flip belongs to the last window that covers it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._hash_table import label_strings
from qiskit_fsqd.subspace._strings import Terms, pack
from qiskit_fsqd.subspace.operators.qubit._heat_bath import (
    ListedImage,
    Parts,
    Sources,
    buckets_of,
    cut_for,
)
from qiskit_fsqd.subspace.operators.qubit.windows._rows import Rows
from qiskit_fsqd.subspace.operators.qubit.windows._sum import LocalSum

_TYPICAL_ROWS = 12
"""Strings whose elements set the cut. More meet the budget more closely, and take longer."""
_CHUNK = 2**18
"""Elements formed at once. More take more memory, and fewer more calls."""
_SINGLE_COST = 8
"""About how many elements of whole rows cost as much as one that is looked up by itself."""


class _Overlap(NamedTuple):
    """The flips that a window owns and an earlier one covers too."""

    rows: Rows
    """The earlier window."""
    columns: np.ndarray
    """Their places among the owned flips."""
    flips: np.ndarray
    """The same flips, as patterns of the earlier window."""


class _Share(NamedTuple):
    """The flips that one window owns."""

    flips: np.ndarray
    """(flips, words)."""
    overlaps: list[_Overlap]
    """The window itself comes first."""
    examples: np.ndarray
    """One string's row for each context: each pattern on the sites of all these windows."""
    contexts: np.ndarray
    """Each string's context."""


class WindowImage(ListedImage):
    """The image under a sum of windows.

    A part costs O(windows · contexts · 2^width + terms), and there are at most as many contexts as
    strings. One of very many parts costs O(windows · strings) and its share of all the terms.
    """

    def __init__(self, local: LocalSum, strings: np.ndarray, vector: np.ndarray) -> None:
        super().__init__(strings, vector)
        windows = [_by_flip(rows, self._ranking) for rows in local.tabulate(strings)]
        covers = np.zeros((len(windows), local.paulis.num_qubits), dtype=bool)
        for cover, rows in zip(covers, windows, strict=True):
            cover[rows.sites] = True

        def share(index: int) -> _Share:
            touching = np.flatnonzero(covers[:, windows[index].sites].any(axis=1))
            flips, overlaps = _owned_flips(windows, covers, index, touching)
            seen = covers[touching[touching <= index]].max(axis=0, keepdims=True)
            contexts, examples = label_strings(self._strings & pack(seen))
            return _Share(flips, overlaps, examples.copy(), contexts.astype(np.int32))

        self._shares = [s for s in thread_map(share, range(len(windows))) if len(s.flips)]

        typical = np.unique(np.geomspace(1, len(strings), _TYPICAL_ROWS).astype(int) - 1)
        self._typical = np.abs(np.hstack([_elements(share, typical) for share in self._shares]))
        self.count = np.count_nonzero(self._typical) / len(typical) * len(strings)

    def largest(self, budget: float, num_parts: int) -> Parts:
        cut = cut_for(self._typical, len(self._typical), self._sizes, budget)
        bits = num_parts.bit_length() - 1
        buckets = buckets_of(self._strings, bits)

        def listed(share: _Share) -> Sources | None:
            is_thin = _SINGLE_COST * len(self._strings) < num_parts * len(share.examples)
            if is_thin and num_parts == 1 << bits:
                return None
            return Sources(self._strings, self._sizes, share.contexts, num_parts)

        lists = thread_map(listed, self._shares)

        def terms_of(part: int) -> list[Terms]:
            pieces: list[Terms] = []
            for share, sources in zip(self._shares, lists, strict=True):
                if sources is None:
                    pieces += self._by_string(share, buckets ^ part, bits, cut)
                else:
                    pieces += self._by_context(share, sources, cut, part)
            return pieces

        return terms_of

    def _by_context(self, share: _Share, lists: Sources, cut: float, part: int) -> Iterator[Terms]:
        """Form every element of each context, and walk its strings while their terms pass."""
        step = max(1, _CHUNK // len(share.flips))
        for first in range(0, len(share.examples), step):
            elements = _elements(share, share.examples[first : first + step])
            chosen = lists.passing(np.abs(elements), share.flips, cut, part, first)
            columns = chosen.entries % len(share.flips)
            yield self._terms(share, chosen.rows, columns, elements.take(chosen.entries))

    def _by_string(
        self, share: _Share, wanted: np.ndarray, bits: int, cut: float
    ) -> Iterator[Terms]:
        """Form only each string's elements for the flips of its ``wanted`` bucket."""
        buckets = buckets_of(share.flips, bits)
        order = np.argsort(buckets, kind="stable")
        bucket_sizes = np.bincount(buckets, minlength=1 << bits)
        bucket_ends = np.cumsum(bucket_sizes)

        step = max(1, _CHUNK // bucket_sizes.max())
        for first in range(0, len(wanted), step):
            own = wanted[first : first + step]
            counts = bucket_sizes[own]
            rows = np.repeat(np.arange(first, first + len(own)), counts)
            offsets = np.repeat(bucket_ends[own] - np.cumsum(counts), counts)
            columns = order[offsets + np.arange(len(rows))]

            elements = _single_elements(share, rows, columns)
            passing = np.flatnonzero(np.abs(elements) * self._sizes[rows] > cut)
            yield self._terms(share, rows[passing], columns[passing], elements[passing])

    def _terms(
        self, share: _Share, rows: np.ndarray, columns: np.ndarray, elements: np.ndarray
    ) -> Terms:
        reached = self._strings.take(rows, axis=0)
        reached ^= share.flips.take(columns, axis=0)
        return Terms(reached, elements * self._vector.take(rows))


def _by_flip(rows: Rows, ranking: np.ndarray) -> Rows:
    """Return the table as <pattern ^ flip|h|pattern>, and the labels in the order of a ranking."""
    flipped = rows.patterns[:, None] ^ np.arange(rows.table.shape[1])
    rows.table[:] = np.take_along_axis(rows.table, flipped, axis=1).conj()
    return rows._replace(labels=rows.labels[ranking])


def _owned_flips(
    windows: list[Rows], covers: np.ndarray, index: int, touching: np.ndarray
) -> tuple[np.ndarray, list[_Overlap]]:
    """Return the flips that no later window covers, and the windows that do cover them."""
    sites = windows[index].sites
    places = np.arange(len(sites))
    beyond = {other: int(~covers[other, sites] @ (1 << places)) for other in touching.tolist()}

    owned = np.arange(1, 1 << len(sites))
    for other in touching[touching > index]:
        owned = owned[owned & beyond[other] > 0]
    bits = np.zeros((len(owned), covers.shape[1]), dtype=np.uint8)
    bits[:, sites] = owned[:, None] >> places & 1

    overlaps = []
    for other in touching[touching <= index][::-1]:
        rows = windows[other]
        columns = np.flatnonzero(owned & beyond[other] == 0)
        flips = bits[np.ix_(columns, rows.sites)] @ (1 << np.arange(len(rows.sites)))
        overlaps.append(_Overlap(rows, columns, flips))
    return pack(bits), overlaps


def _elements(share: _Share, strings: np.ndarray) -> np.ndarray:
    """Return <x ^ flip|H|x>, (strings, flips), for the strings x in some rows."""
    elements = np.zeros((len(strings), len(share.flips)), dtype=share.overlaps[0].rows.table.dtype)
    for overlap in share.overlaps:
        labels = overlap.rows.labels[strings]
        _add_columns(overlap.rows.table, labels, overlap.flips, overlap.columns, elements)
    return elements


def _single_elements(share: _Share, strings: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return <x ^ flip|H|x> for pairs of a string's row and a flip's column."""
    elements = np.zeros(len(strings), dtype=share.overlaps[0].rows.table.dtype)
    for overlap in share.overlaps:
        patterns = np.zeros(len(share.flips), dtype=np.intp)  # No flip has the pattern 0.
        patterns[overlap.columns] = overlap.flips

        flips = patterns[columns]
        covered = np.flatnonzero(flips)
        labels = overlap.rows.labels[strings[covered]]
        elements[covered] += overlap.rows.table[labels, flips[covered]]
    return elements


@kernel(allocates=False)
def _add_columns(
    table: np.ndarray, rows: np.ndarray, sources: np.ndarray, targets: np.ndarray, out: np.ndarray
) -> None:
    """Do ``out[:, targets] += table[rows][:, sources]``, with no copies."""
    for row in range(len(rows)):
        for k in range(len(sources)):
            out[row, np.uint64(targets[k])] += table[np.uint64(rows[row]), np.uint64(sources[k])]
