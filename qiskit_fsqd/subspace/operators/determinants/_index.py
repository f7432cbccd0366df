"""Determinants grouped by their string of one spin, and the excitations between such strings.

An excitation is coded in one integer. It stands for the operator a†_p a_q or a†_p a†_r a_s a_q that
takes a column's determinant to the row's: the orbitals p, q, r and s in 12 bits each from the
lowest, then the sign, then the kind. If the spins are opposite, p and q have spin down.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel, trailing_zeros
from qiskit_fsqd.subspace._strings import distinct, pack, unpack
from qiskit_fsqd.subspace.operators.determinants._bits import ONE, count_ones

ORBITAL_BITS = 12
ORBITAL_MASK = 2**ORBITAL_BITS - 1
PAIR_BITS = 2 * ORBITAL_BITS
SIGN_SHIFT = 4 * ORBITAL_BITS
KIND_SHIFT = SIGN_SHIFT + 1
OPPOSITE_DOUBLE, DOUBLE_UP, DOUBLE_DOWN, SINGLE_UP, SINGLE_DOWN = range(5)
NO_EXCITATION = -1

_LEVELS = 4  # Of runs of 64, 64·16, 64·16², ... strings.


class SearchTree(NamedTuple):
    """A list of strings, prepared for finding those near a given one."""

    folds: np.ndarray
    """(runs, 64). The XOR of each string's words, which can only shorten distances."""
    bounds: np.ndarray
    """(levels, runs, 2). The bits that are clear in all, and set in all, folds of each run."""


class SpinIndex(NamedTuple):
    """The distinct strings of one spin, and the group of determinants that has each."""

    strings: np.ndarray
    """(groups, words), sorted."""
    parities: np.ndarray
    """(groups, words). Each bit is the parity of the electrons up to its orbital."""
    occupied: np.ndarray
    """(groups, electrons). The occupied orbitals."""
    groups: np.ndarray
    """(determinants,). The group of each."""
    members: np.ndarray
    """(determinants,). The determinants in order of group, and ascending within one."""
    places: np.ndarray
    """(determinants,). Where each is among ``members``."""
    starts: np.ndarray
    """(groups + 1,). Where each group begins among ``members``."""


class Links(NamedTuple):
    """The single excitations between the distinct strings of one spin, in CSR form."""

    starts: np.ndarray
    targets: np.ndarray
    codes: np.ndarray


def spin_index(halves: np.ndarray, num_orbitals: int) -> SpinIndex:
    """Group determinants by their (determinants, words) strings of one spin.

    Raises:
        ValueError: The determinants differ in their number of electrons.
    """
    strings, groups = distinct(halves)
    occupations = unpack(strings, num_orbitals)
    if np.ptp(np.bitwise_count(strings).sum(axis=1)):
        raise ValueError("All determinants must have the same number of electrons of each spin.")

    # NumPy sorts 16-bit keys in linear time.
    members = np.argsort(groups.astype(np.min_scalar_type(len(strings))), kind="stable")
    places = np.empty(len(halves), dtype=np.uint32)
    places[members] = np.arange(len(halves))

    occupied = np.flatnonzero(occupations.view(bool)) % num_orbitals
    return SpinIndex(
        strings=strings,
        parities=pack(np.bitwise_xor.accumulate(occupations, axis=1)),
        occupied=occupied.astype(np.uint16).reshape(len(strings), -1),
        groups=groups.astype(np.uint32),
        members=members.astype(np.uint32),
        places=places,
        starts=np.append(0, np.cumsum(np.bincount(groups))),
    )


def search_tree(strings: np.ndarray) -> SearchTree:
    """Prepare (strings, words) strings for :func:`find_near`."""
    folds = np.empty((-(-len(strings) // 64), 64), dtype=np.uint64)
    flat = folds.reshape(-1)
    flat[: len(strings)] = np.bitwise_xor.reduce(strings, axis=1)
    flat[len(strings) :] = flat[len(strings) - 1]

    bounds = np.zeros((_LEVELS, len(folds), 2), dtype=np.uint64)
    bounds[0, :, 0] = ~np.bitwise_or.reduce(folds, axis=1)
    bounds[0, :, 1] = np.bitwise_and.reduce(folds, axis=1)
    for level in range(1, _LEVELS):
        merged = np.bitwise_and.reduceat(bounds[0], np.arange(0, len(folds), 16**level))
        bounds[level, : len(merged)] = merged
    return SearchTree(folds, bounds)


def single_links(index: SpinIndex, moves: np.ndarray, *, upward: bool) -> Links:
    """Link the distinct strings that differ by one electron.

    Args:
        index: The strings.
        moves: (orbitals, orbitals). Whether to link by the move of an electron to p from q.
        upward: Whether to link each string to the higher ones only.
    """
    size = len(index.strings)
    links = Links(np.zeros(size + 1, np.int64), np.empty(0, np.uint32), np.empty(0, np.int64))
    if not moves.any():
        return links

    tree, near = search_tree(index.strings), np.empty(size, dtype=np.uint32)
    row = 0
    while row < size:
        room = 2 * len(links.codes) + 32 * size
        links = Links(links.starts, _extended(links.targets, room), _extended(links.codes, room))
        row = _link(index.strings, index.parities, tree, moves, upward, row, near, links)
    used = links.starts[-1]
    return Links(links.starts, links.targets[:used], links.codes[:used])


def _extended(array: np.ndarray, size: int) -> np.ndarray:
    longer = np.empty(size, dtype=array.dtype)
    longer[: len(array)] = array
    return longer


@kernel(inline=True)
def _is_near(differing: np.uint64, mobile: np.uint64) -> bool:
    """Say whether folds differ in at most two bits, or in at most four that are all ``mobile``."""
    return count_ones(differing) <= 2 + 2 * (differing & ~mobile == 0)


@kernel(inline=True)
def find_near(
    folds: np.ndarray,
    bounds: np.ndarray,
    own: int,
    start: int,
    stop: int,
    mobile: np.uint64,
    found: np.ndarray,
) -> int:
    """List the places in a range whose fold is near the one at ``own``, as :func:`_is_near` says.

    Sorted strings share their first orbitals, so most runs are ruled out by their bounds. The
    others are compared 64 at a time, in vector registers.

    Returns:
        How many places were written to ``found``.
    """
    fold = folds[own >> 6, own & 63]
    count = 0
    run = start >> 6
    while run << 6 < stop:
        level = min(trailing_zeros(np.uint64(run)) >> 2, _LEVELS - 1)
        while level >= 0:
            node = run >> 4 * level
            differing = (fold & bounds[level, node, 0]) | (~fold & bounds[level, node, 1])
            if not _is_near(differing, mobile):
                break
            level -= 1
        if level >= 0:
            run += 1 << 4 * level
            continue

        matches = np.uint64(0)
        for lane in range(64):
            is_near = _is_near(fold ^ folds[run, lane], mobile)
            matches |= np.uint64(is_near) << np.uint64(lane)

        first = run << 6
        if start > first:
            matches &= ~((ONE << np.uint64(start - first)) - ONE)
        if stop < first + 64:
            matches &= (ONE << np.uint64(stop - first)) - ONE
        while matches:
            found[np.uint64(count)] = first + trailing_zeros(matches)
            count += 1
            matches &= matches - ONE
        run += 1
    return count


@kernel(inline=True)
def excitation(
    strings: np.ndarray, parities: np.ndarray, row: np.uint32, column: np.uint32
) -> np.int64:
    """Return the code of the excitation between two strings of one spin, or ``NO_EXCITATION``.

    Its kind is one of spin up. The sign is that of moving the electrons that differ to the
    front of each string.
    """
    created = removed = rank = swaps = word = np.int64(0)
    while True:  # Unlike a range, this is not vectorized, which is slow for one word.
        gained = strings[row, word] & ~strings[column, word]
        lost = strings[column, word] & ~strings[row, word]
        rank += count_ones(gained)
        swaps += count_ones((gained & parities[row, word]) | (lost & parities[column, word]))
        created = _push_orbitals(created, gained, word)
        removed = _push_orbitals(removed, lost, word)
        word += 1
        if word == strings.shape[1]:
            break

    if rank == 0 or rank > 2:
        return np.int64(NO_EXCITATION)
    kind = SINGLE_UP if rank == 1 else DOUBLE_UP
    return created | removed << ORBITAL_BITS | (swaps & 1) << SIGN_SHIFT | kind << KIND_SHIFT


@kernel(inline=True)
def short_excitation(row: np.uint64, parities: np.uint64, column: np.uint64) -> np.int64:
    """Do as :func:`excitation` for strings of one word that are one or two electrons apart.

    It needs only the row's ``parities``: the column's differ from them at the second and the
    fourth of the bits in which the strings differ.
    """
    gained, lost = row & ~column, column & ~row
    last_three = _without_lowest(gained | lost)
    last_two = _without_lowest(last_three)
    second_and_fourth = last_three ^ last_two ^ _without_lowest(last_two)
    swaps = count_ones((gained & parities) | (lost & (parities ^ second_and_fourth)))

    # A missing bit has 64 trailing zeros, which gives orbital 63. The mask then clears it.
    is_double = np.int64(last_two != 0)
    first = _lowest_orbital(gained) | _lowest_orbital(lost) << ORBITAL_BITS
    second = _lowest_orbital(_without_lowest(gained))
    second |= _lowest_orbital(_without_lowest(lost)) << ORBITAL_BITS
    orbitals = first | (second & -is_double) << PAIR_BITS
    kind = SINGLE_UP - (SINGLE_UP - DOUBLE_UP) * is_double
    return orbitals | (swaps & 1) << SIGN_SHIFT | kind << KIND_SHIFT


@kernel(inline=True)
def _without_lowest(bits: np.uint64) -> np.uint64:
    return bits & (bits - ONE)


@kernel(inline=True)
def _lowest_orbital(bits: np.uint64) -> np.int64:
    """Return the orbital of a word's lowest set bit."""
    return (63 - trailing_zeros(bits)) & 63


@kernel(inline=True)
def orbitals_of(code: int) -> tuple[int, int, int, int]:
    """Return the orbitals p, q, r and s of an excitation."""
    return (
        code & ORBITAL_MASK,
        code >> ORBITAL_BITS & ORBITAL_MASK,
        code >> 2 * ORBITAL_BITS & ORBITAL_MASK,
        code >> 3 * ORBITAL_BITS & ORBITAL_MASK,
    )


@kernel(inline=True)
def _push_orbitals(code: np.int64, bits: np.uint64, word: np.int64) -> np.int64:
    """Shift the first two orbitals of ``bits`` into ``code`` from below, in ascending order."""
    higher = 64 * word + 63 - trailing_zeros(bits)
    rest = _without_lowest(bits)
    lower = 64 * word + 63 - trailing_zeros(rest)
    code = code << PAIR_BITS * (rest != 0) | lower * (rest != 0)
    return code << PAIR_BITS * (bits != 0) | higher * (bits != 0)


@kernel(allocates=False)
def _link(
    strings: np.ndarray,
    parities: np.ndarray,
    tree: SearchTree,
    moves: np.ndarray,
    upward: bool,
    start: int,
    near: np.ndarray,
    links: Links,
) -> int:
    """Link the strings from ``start`` on, and return the first for which there was no room."""
    size, used = len(strings), links.starts[start]
    for row in range(start, size):
        count = find_near(tree.folds, tree.bounds, row, upward * row, size, np.uint64(0), near)
        if used + count > len(links.codes):
            return row

        for entry in range(count):
            code = excitation(strings, parities, np.uint32(row), near[entry])
            if code >> KIND_SHIFT != SINGLE_UP:
                continue
            links.targets[used] = near[entry]
            links.codes[used] = code & (2**KIND_SHIFT - 1)
            used += moves[code & ORBITAL_MASK, code >> ORBITAL_BITS & ORBITAL_MASK]
        links.starts[row + 1] = used
    return size
