"""The kernels that walk the heat-bath lists."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace.operators.determinants._bits import (
    ONE,
    float_bits,
    with_sign,
)

CHUNK = 2**14
"""Terms at a time, which stay in the cache."""

LEVEL_SHIFT = 50
"""A level is a magnitude's exponent and first two binary digits: nearly 4 log₂, plus a constant."""


class Tables(NamedTuple):
    """The excitations of n orbitals.

    The doubles out of orbitals q and s are those of pair (kind·n + q)·n + s. The kind is 0 if q
    has spin up and s spin down. If the spins agree it is 1, or 2 for a spin down that has integrals
    of its own, and then q < s. A pair has one list for each sum of its targets' tags.
    """

    tags: np.ndarray
    """(n,). What each orbital adds to a string's part."""
    flips: np.ndarray
    """(2n, words). The string of each site alone."""
    one_body: np.ndarray
    fields: np.ndarray
    """As in ``Elements``."""
    single_targets: np.ndarray
    """(n, n). Where an electron from each orbital can go, by falling bound on the element."""
    single_bounds: np.ndarray
    """(n, n). The levels of those bounds."""
    double_bounds: np.ndarray
    """(n,). The largest level of any double excitation out of each orbital."""
    starts: np.ndarray
    """(pairs·parts + 1,). Where each list begins."""
    largest: np.ndarray
    """(parts, pairs). The first level in the list that changes a string's part by so much."""
    values: np.ndarray
    """(entries,). The elements, by falling level within each list."""
    targets: np.ndarray
    """(entries, 2). Where the electrons from q and from s go."""
    down_kind: int
    """The kind of a pair of spin down."""
    floor: float
    """Elements up to this size are rounding errors."""


class Workspace(NamedTuple):
    """What is known of the current determinant, and the terms found."""

    empty: np.ndarray
    filled: np.ndarray
    """(2n,). The opposite of ``empty``, as floats."""
    below: np.ndarray
    """(2n,). The number of electrons on lower sites."""
    active: np.ndarray
    """The occupied sites that can take part in a large enough double excitation."""
    allowed: np.ndarray
    """The entries of one list whose targets are empty."""
    strings: np.ndarray
    values: np.ndarray


def parts_of(tables: Tables, strings: np.ndarray) -> np.ndarray:
    """Return the part of each string."""
    tags = np.zeros(64 * strings.shape[1], dtype=np.int64)
    tags[: len(tables.flips)] = np.tile(tables.tags, 2)
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    by_byte = tags.reshape(-1, 8) @ bits.T

    total = np.zeros(len(strings), dtype=np.int64)
    for sums, column in zip(by_byte, strings.astype(">u8").view(np.uint8).T, strict=True):
        if sums.any():
            total += sums[column]
    return total % len(tables.largest)


@kernel(inline=True)
def level(number: float) -> int:
    """Return the level of a number's magnitude."""
    return float_bits(abs(number)) >> LEVEL_SHIFT


@kernel(allocates=False)
def list_terms(
    tables: Tables,
    strings: np.ndarray,
    vector: np.ndarray,
    start: int,
    cut: int,
    part: int,
    work: Workspace,
) -> tuple[int, np.int64]:
    """List the terms H_xy v_y with x in ``part`` whose two levels sum to ``cut`` or more.

    Rows y are taken from ``start`` until a chunk of terms is found. Each costs O(n), and then
    O(n) for each single and O(1) for each double excitation that is tried.

    Returns:
        The next row, and the number of terms in ``work``.
    """
    size, num_parts = len(tables.tags), len(tables.largest)
    count = np.uint64(0)
    for row in range(start, len(strings)):
        amplitude = vector[row]
        if amplitude == 0:
            continue
        needed = max(cut - level(amplitude), level(tables.floor) + 1)

        electrons = num_active = own_part = np.int64(0)
        for site in range(2 * size):
            bit = np.int64(strings[row, site >> 6] >> np.uint64(63 - (site & 63)) & ONE)
            orbital = np.uint64(site - size * (site >= size))
            work.empty[site], work.filled[site], work.below[site] = 1 - bit, bit, electrons
            work.active[np.uint64(num_active)] = site
            electrons += bit
            num_active += bit & (tables.double_bounds[orbital] >= needed)
            own_part += bit * tables.tags[orbital]
        change = (part - own_part) % num_parts

        first = count
        count = _singles(tables, work, count, needed, change)
        count = _doubles(tables, work, count, needed, change, num_active)
        for term in range(first, count):
            work.values[term] *= amplitude
        for word in range(strings.shape[1]):
            for term in range(first, count):
                work.strings[term, word] ^= strings[row, word]
        if count >= CHUNK:
            return row + 1, np.int64(count)
    return len(strings), np.int64(count)


@kernel(inline=True)
def _singles(
    tables: Tables, work: Workspace, count: np.uint64, needed: int, change: np.int64
) -> np.uint64:
    """Append the flips and elements of the single excitations, and return the new count."""
    size, num_parts = len(tables.tags), len(tables.largest)
    for spin in range(2):
        for q in range(size):
            q_site = np.uint64(spin * size + q)
            if work.empty[q_site] | (tables.single_bounds[q, 0] < needed):
                continue
            wanted = change + tables.tags[q]
            wanted -= num_parts * (wanted >= num_parts)

            # The list ends with q itself, whose bound is 0.
            found, entry = np.uint64(0), np.uint64(0)
            while tables.single_bounds[q, entry] >= needed:
                p = tables.single_targets[q, entry]
                work.allowed[found] = p
                is_empty = work.empty[np.uint64(spin * size + p)]
                found += np.uint64(is_empty & (tables.tags[p] == wanted))
                entry += ONE

            for choice in range(found):
                target = work.allowed[choice]
                value = tables.one_body[spin, target, q]
                for site in range(2 * size):
                    value += tables.fields[spin, target, q, site] * work.filled[site]

                p_site = np.uint64(spin * size) + target
                swaps = work.below[q_site] + work.below[p_site] + (q_site < p_site)
                work.values[count] = with_sign(value, swaps)
                _write_flips(tables.flips, work.strings, count, q_site, p_site, q_site, q_site)
                count += np.uint64(level(value) >= needed)
    return count


@kernel(inline=True)
def _doubles(
    tables: Tables,
    work: Workspace,
    count: np.uint64,
    needed: int,
    change: np.int64,
    num_active: np.int64,
) -> np.uint64:
    """Append the flips and elements of the double excitations, and return the new count."""
    size, num_parts = len(tables.tags), len(tables.largest)
    for first in range(num_active):
        q_site = np.uint64(work.active[first])
        q_base = size * (np.int64(q_site) >= size)
        q = np.int64(q_site) - q_base
        same_kind = tables.down_kind if q_base else 1
        wanted = change + tables.tags[q]
        wanted -= num_parts * (wanted >= num_parts)

        for second in range(first + 1, num_active):
            s_site = np.uint64(work.active[second])
            s_base = size * (np.int64(s_site) >= size)
            s = np.int64(s_site) - s_base
            pair = ((s_base == q_base) * same_kind * size + q) * size + s
            if tables.largest[np.uint64(change), np.uint64(pair)] < needed:
                continue

            shift = wanted + tables.tags[s]
            place = np.uint64(pair * num_parts + shift - num_parts * (shift >= num_parts))
            entry, stop = np.uint64(tables.starts[place]), np.uint64(tables.starts[place + ONE])
            found = np.uint64(0)
            while entry < stop and level(tables.values[entry]) >= needed:
                work.allowed[found] = entry
                p_empty = work.empty[np.uint64(q_base + tables.targets[entry, 0])]
                r_empty = work.empty[np.uint64(s_base + tables.targets[entry, 1])]
                found += np.uint64(p_empty & r_empty)
                entry += ONE

            for choice in range(found):
                entry = work.allowed[choice]
                p_site = np.uint64(q_base + tables.targets[entry, 0])
                r_site = np.uint64(s_base + tables.targets[entry, 1])

                # The places of q and s among the electrons of y, and of p and r among those of x.
                swaps = work.below[q_site] + work.below[s_site] + 1
                swaps += work.below[p_site] + (q_site < p_site) + (s_site < p_site)
                swaps += work.below[r_site] + (q_site < r_site) + (s_site < r_site)
                work.values[count] = with_sign(tables.values[entry], swaps)
                _write_flips(tables.flips, work.strings, count, q_site, p_site, s_site, r_site)
                count += ONE
    return count


@kernel(inline=True)
def _write_flips(
    flips: np.ndarray,
    out: np.ndarray,
    row: np.uint64,
    q: np.uint64,
    p: np.uint64,
    s: np.uint64,
    r: np.uint64,
) -> None:
    """Write the string that flips four sites."""
    out[row, 0] = flips[q, 0] ^ flips[p, 0] ^ flips[s, 0] ^ flips[r, 0]
    for word in range(1, flips.shape[1]):
        out[row, word] = flips[q, word] ^ flips[p, word] ^ flips[s, word] ^ flips[r, word]
