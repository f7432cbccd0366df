"""Telling four-fold from eight-fold symmetry, which an FCIDUMP file does not state.

For p > q and r > s, real orbitals make the *parallel* integral (pq|rs) equal to the *crossed* one,
(pq|sr), so a file lists only one of the two. For plane waves or L_z orbitals they differ, and one
that is not listed is zero. The two readings differ only on such *lone* entries.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from qiskit_fsqd.hamiltonians._integrals import MAX_ROUNDING, ROUNDING
from qiskit_fsqd.io._text import InputError
from qiskit_fsqd.io.fcidump._entries import FileIntegrals


class Positions(NamedTuple):
    """Where entries stand in the matrix over orbital pairs. Pairs count from 1."""

    row: np.ndarray
    column: np.ndarray
    """Never past the row."""
    crossed: np.ndarray
    """Whether one pair rises and the other falls."""

    def keys(self, symmetry: int) -> np.ndarray:
        """Return one integer for each entry, equal for those that the symmetry makes equal."""
        eightfold = 2 * (self.row * (self.row + 1) // 2 + self.column)
        return eightfold if symmetry == 8 else eightfold + self.crossed


def pair_positions(entries: FileIntegrals) -> Positions:
    """Return the positions of some entries."""
    pairs = entries.indices.reshape(-1, 2, 2)
    high, low = pairs.max(axis=2), pairs.min(axis=2)
    ranks = high * (high - 1) // 2 + low
    directions = np.sign(pairs[:, :, 0] - pairs[:, :, 1])
    return Positions(ranks.max(axis=1), ranks.min(axis=1), directions.prod(axis=1) < 0)


def orientations(entries: FileIntegrals) -> np.ndarray:
    """Return signs that differ between entries that are conjugates, and are 0 for real ones."""
    p, q, r, s = entries.indices.T
    size = entries.indices.max(initial=0) + 1
    given = np.maximum(p * size + q, r * size + s), np.minimum(p * size + q, r * size + s)
    image = np.maximum(q * size + p, s * size + r), np.minimum(q * size + p, s * size + r)
    return np.sign(np.where(given[0] == image[0], given[1] - image[1], given[0] - image[0]))


def infer_symmetry(
    two_body: FileIntegrals, one_body: FileIntegrals, *, norb: int, complex_orbitals: bool
) -> int:
    """Return 4 or 8 from what a file shows, or refuse a file that allows both readings.

    Args:
        two_body: The two-electron entries.
        one_body: The one-electron entries.
        norb: The header's NORB. Indices past it are those of a block of spin down.
        complex_orbitals: Whether the header speaks of complex orbitals.
    """
    scale = np.abs(two_body.values).max(initial=0)
    p, q, r, s = two_body.indices.T
    entries = two_body.where((p != q) & (r != s))
    positions = pair_positions(entries)
    if np.iscomplexobj(two_body.values):
        _check_exchange(entries, positions)
        return 4

    # Column 0 holds the parallel value of each pair of pairs, and column 1 the crossed one.
    keys, group = np.unique(positions.keys(8), return_inverse=True)
    table = np.full((len(keys), 2), np.nan)
    table[group, positions.crossed.astype(int)] = entries.values
    gaps = np.abs(table[:, 0] - table[:, 1])
    is_lone = np.isnan(gaps)[group] & (np.abs(entries.values) > ROUNDING * scale)
    largest_gap = np.nanmax(gaps, initial=0)

    if not is_lone.any():
        differ = largest_gap > (MAX_ROUNDING if np.isnan(gaps).any() else ROUNDING) * scale
        return 4 if differ or complex_orbitals else 8

    lone = entries.where(is_lone)
    lone_crossed = positions.crossed[is_lone]
    if _lists_conjugates(lone):
        return 4

    fourfold_is_physical = _obeys_schwarz(lone, entries.where(positions.crossed), scale)
    needs_partners = not fourfold_is_physical and _obeys_schwarz(lone, entries, scale)
    if complex_orbitals or largest_gap > MAX_ROUNDING * scale:
        if not needs_partners:
            return 4
    elif needs_partners or not lone_crossed.any():
        return 8
    elif fourfold_is_physical and _hides_a_quantum_number(lone, two_body, one_body, scale):
        # Exchange integrals alone prove nothing: (pq|qp) is a natural way to write real ones.
        only_exchange = (positions.crossed & (positions.row == positions.column)).all()
        if not only_exchange:
            return 4

    p, q, r, s = (lone.indices[0] - 1) % norb + 1
    raise InputError(
        lone.lines[0],
        f"The symmetry is ambiguous: ({p} {q}|{r} {s}) is listed but not ({p} {q}|{s} {r}), which "
        "is equal to it for real orbitals, and zero for plane waves or L_z orbitals. Give "
        "symmetry=8 for the first, or symmetry=4 for the second (on the command line: --symmetry).",
    )


def _check_exchange(entries: FileIntegrals, positions: Positions) -> None:
    """Refuse complex integrals that were written without any (pq|qp)."""
    if len(entries.lines) and not (positions.crossed & (positions.row == positions.column)).any():
        raise InputError(
            None,
            "The file lists no exchange integral (pq|qp). They may be in a companion file, which "
            "is not supported, or left out by an eight-fold symmetry that complex orbitals lack. "
            "Write all integrals into one file. If they do vanish, give symmetry=4.",
        )


def _lists_conjugates(entries: FileIntegrals) -> bool:
    """Tell whether each (pq|rs) comes with (qp|sr), so that the writer leaves out only zeros."""
    shape = (entries.indices.max() + 1,) * 4
    p, q, r, s = entries.indices.T
    listed = np.ravel_multi_index((p, q, r, s), shape)
    return bool(np.isin(np.ravel_multi_index((q, p, s, r), shape), listed).all())


def _obeys_schwarz(lone: FileIntegrals, source: FileIntegrals, scale: float) -> bool:
    """Test |(pq|rs)|² ≤ |K_pq K_rs|, with the exchange integrals K that ``source`` holds.

    Any interaction of one sign obeys this, so a reading that does not has lost entries.
    """
    positions = pair_positions(lone)
    source_positions = pair_positions(source)
    is_exchange = source_positions.row == source_positions.column

    exchange = np.zeros(max(positions.row.max(), source_positions.row.max(initial=0)) + 1)
    exchange[source_positions.row[is_exchange]] = np.abs(source.values[is_exchange])
    norms = np.sqrt(exchange + ROUNDING * scale)
    return bool((np.abs(lone.values) <= norms[positions.row] * norms[positions.column]).all())


def _hides_a_quantum_number(
    lone: FileIntegrals, two_body: FileIntegrals, one_body: FileIntegrals, scale: float
) -> bool:
    """Tell whether a conserved momentum or L_z could be why lone entries lack their partners.

    Orbitals that h_pq or (pq|rr) connects have the same quantum number. No lone entry may then
    move an electron between them, for the move back would be allowed too. Nor can four orbitals be
    lone in all three of their pairings, as they are when a point group gives them four symmetries.
    """
    _, distinct = np.unique(pair_positions(lone).keys(8), return_index=True)
    quartets = np.sort(lone.indices[distinct], axis=1)
    if np.unique(quartets, axis=0, return_counts=True)[1].max() == 3:
        return False

    hops = one_body.indices[np.abs(one_body.values) > ROUNDING * scale, :2]
    p, q, r, s = two_body.indices[np.abs(two_body.values) > ROUNDING * scale].T
    edges = np.vstack([hops, np.column_stack([p, q])[r == s], np.column_stack([r, s])[p == q]])

    size = max(edges.max(initial=0), lone.indices.max()) + 1
    graph = sparse.coo_array((np.ones(len(edges)), edges.T), shape=(size, size))
    _, labels = csgraph.connected_components(graph, directed=False)
    moves = labels[lone.indices].reshape(-1, 2)
    return bool((moves[:, 0] != moves[:, 1]).all())
