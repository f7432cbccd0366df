"""The kernels that walk the heat-bath lists."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.subspace.operators.determinants._bits import (
    ONE,
    bare_kernel,
    float_bits,
    inlined,
    trailing_zeros,
    with_sign,
)

LEVEL_SHIFT = 50
"""A level is a magnitude's exponent and first two binary digits: nearly 4 log₂, plus a constant."""


class Tables(NamedTuple):
    """The excitations of n orbitals.

    The doubles out of orbitals q and s are those of pair (same·n + q)·n + s, where ``same`` says
    that the spins agree, and then q < s. A pair has one list for each sum of its targets' tags.
    """

    tags: np.ndarray
    """(n,). What each orbital adds to a string's part."""
    flips: np.ndarray
    """(2n, words). The string of each site alone."""
    one_body: np.ndarray
    """(2n, n). The element that moves a lone electron from a site to an orbital."""
    fields: np.ndarray
    """(2n, 2n·n). What an electron on each site adds to ``one_body``."""
    starts: np.ndarray
    """(pairs·parts + 1,). Where each list begins."""
    largest: np.ndarray
    """(parts, pairs). The first level in the list that changes a string's part by so much."""
    values: np.ndarray
    """(entries,). The elements, by falling level within each list."""
    targets: np.ndarray
    """(entries, 2). Where the electrons from q and from s go."""
    floor: float
    """Elements up to this size are rounding errors."""


class Workspace(NamedTuple):
    """What is known of the current determinant, and the terms found."""

    current: np.ndarray
    fock: np.ndarray
    """(2n·n,). The elements of the single excitations."""
    empty: np.ndarray
    below: np.ndarray
    """(2n,). The number of electrons on lower sites."""
    occupied: np.ndarray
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


@inlined
def level(number: float) -> int:
    """Return the level of a number's magnitude."""
    return float_bits(abs(number)) >> LEVEL_SHIFT


@bare_kernel
def list_terms(
    tables: Tables,
    strings: np.ndarray,
    vector: np.ndarray,
    start: int,
    cut: int,
    part: int,
    chunk: int,
    work: Workspace,
) -> tuple[int, int]:
    """List the terms H_xy v_y with x in ``part`` whose two levels sum to ``cut`` or more.

    Rows y are taken from ``start`` until ``chunk`` terms are found. Each costs O(n²), and O(1) for
    each entry walked.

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

        # Sorted neighbours differ on few sites, so the single excitations are updated.
        for word in range(strings.shape[1]):
            changed = strings[row, word] ^ work.current[word]
            work.current[word] = strings[row, word]
            while changed:
                site = np.uint64(64 * word + 63 - trailing_zeros(changed))
                changed &= changed - ONE
                work.empty[site] ^= 1
                gain = 1.0 - 2.0 * work.empty[site]
                for entry in range(len(work.fock)):
                    work.fock[entry] += gain * tables.fields[site, entry]

        electrons, own_part = 0, 0
        for site in range(2 * size):
            work.below[site] = electrons
            work.occupied[electrons] = site
            electrons += 1 - work.empty[site]
            own_part += (1 - work.empty[site]) * tables.tags[site - size * (site >= size)]
        change = np.uint64((part - own_part) % num_parts)

        for first in range(electrons):
            q_site = np.int64(work.occupied[first])
            q_base = size * (q_site >= size)
            q = q_site - q_base
            wanted = (np.int64(change) + tables.tags[q]) % num_parts

            found = np.uint64(0)
            for p in range(size):
                work.allowed[found] = p
                is_large = level(work.fock[np.uint64(q_site * size + p)]) >= needed
                is_empty = work.empty[np.uint64(q_base + p)]
                found += np.uint64(is_large & (tables.tags[p] == wanted) & is_empty)
            for choice in range(found):
                p = np.int64(work.allowed[choice])
                p_site = np.uint64(q_base + p)
                swaps = first + work.below[p_site] + (q < p)
                value = work.fock[q_site * size + p]
                work.values[count] = with_sign(amplitude * value, swaps)
                for word in range(strings.shape[1]):
                    flip = tables.flips[q_site, word] ^ tables.flips[p_site, word]
                    work.strings[count, word] = strings[row, word] ^ flip
                count += ONE

            for second in range(first + 1, electrons):
                s_site = np.int64(work.occupied[second])
                s_base = size * (s_site >= size)
                pair = np.uint64(((s_base == q_base) * size + q) * size + s_site - s_base)
                if tables.largest[change, pair] < needed:
                    continue

                shift = wanted + tables.tags[s_site - s_base]
                place = np.int64(pair) * num_parts + shift - num_parts * (shift >= num_parts)
                entry, stop = np.uint64(tables.starts[place]), np.uint64(tables.starts[place + 1])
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
                    # The places of q and s in y, and of p and r in x.
                    swaps = first + second + 1 + work.below[p_site] + work.below[r_site]
                    swaps += (q_site < np.int64(p_site)) + (s_site < np.int64(p_site))
                    swaps += (q_site < np.int64(r_site)) + (s_site < np.int64(r_site))
                    work.values[count] = with_sign(amplitude * tables.values[entry], swaps)

                    flip = tables.flips[q_site, 0] ^ tables.flips[s_site, 0]
                    flip ^= tables.flips[p_site, 0] ^ tables.flips[r_site, 0]
                    work.strings[count, 0] = strings[row, 0] ^ flip
                    for word in range(1, strings.shape[1]):
                        flip = tables.flips[q_site, word] ^ tables.flips[s_site, word]
                        flip ^= tables.flips[p_site, word] ^ tables.flips[r_site, word]
                        work.strings[count, word] = strings[row, word] ^ flip
                    count += ONE

        if count >= chunk:
            return row + 1, np.int64(count)
    return len(strings), np.int64(count)
