"""Determinants grouped by their spatial configuration.

The kernels of this folder take determinants in orbital order: site 2p is orbital p with spin up,
and site 2p + 1 the same with spin down. Spins are permuted there without any sign.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._strings import distinct, section
from qiskit_fsqd.subspace.operators.determinants._bits import ONE, count_ones

_DOWN_SITES = np.uint64(0x5555555555555555)


class Configurations(NamedTuple):
    """Determinants in rows, with those of one configuration together and in their given order."""

    order: np.ndarray
    """(rows,). The given string of each row."""
    determinants: np.ndarray
    """(rows, words), in orbital order."""
    signs: np.ndarray
    """(rows,). The sign between blocked and orbital order."""
    groups: np.ndarray
    """(rows,). The configuration of each."""
    keys: np.ndarray
    """(configurations, words), sorted. Each has the determinant with every open shell spin up."""
    shells: np.ndarray
    """(configurations,). The number of open shells."""
    starts: np.ndarray
    """(configurations + 1,). The first row of each."""


def configurations(strings: np.ndarray, num_orbitals: int) -> Configurations:
    """Group (strings, words) determinants in blocked order. They need not be sorted or distinct."""
    up, down = (section(strings, spin * num_orbitals, num_orbitals) for spin in range(2))
    determinants, keys = np.empty((2, *strings.shape), dtype=np.uint64)
    signs = np.empty(len(strings))
    _interleave(up, down, determinants, keys, signs)

    keys, groups = distinct(keys)
    starts = np.append(0, np.cumsum(np.bincount(groups)))
    order = np.empty(len(strings), dtype=np.int64)
    _counting_sort(groups, starts.copy(), order)

    shells = np.bitwise_count((keys ^ keys >> ONE) & _DOWN_SITES).sum(axis=1, dtype=np.int64)
    return Configurations(
        order, determinants.take(order, axis=0), signs[order], groups[order], keys, shells, starts
    )


def count_open_shells(strings: np.ndarray, num_orbitals: int) -> np.ndarray:
    """Return the number of singly occupied orbitals of each string in blocked order."""
    unpaired = section(strings, 0, num_orbitals) ^ section(strings, num_orbitals, num_orbitals)
    return np.bitwise_count(unpaired).sum(axis=1, dtype=np.int64)


@kernel(inline=True)
def swaps_between(first: np.ndarray, second: np.ndarray) -> np.uint64:
    """Return how many pairs of spins two determinants of one configuration have swapped."""
    differing, word = count_ones(first[0] ^ second[0]), 1
    while word < len(first):  # Unlike a range, this is not vectorized, which is slow for one.
        differing += count_ones(first[word] ^ second[word])
        word += 1
    return np.uint64(differing >> 2)


@kernel(inline=True)
def _spread(half: np.uint64) -> np.uint64:
    """Move bit k of the lower 32 to bit 2k."""
    bits = half & np.uint64(0xFFFFFFFF)
    bits = (bits | bits << np.uint64(16)) & np.uint64(0x0000FFFF0000FFFF)
    bits = (bits | bits << np.uint64(8)) & np.uint64(0x00FF00FF00FF00FF)
    bits = (bits | bits << np.uint64(4)) & np.uint64(0x0F0F0F0F0F0F0F0F)
    bits = (bits | bits << np.uint64(2)) & np.uint64(0x3333333333333333)
    return (bits | bits << ONE) & _DOWN_SITES


@kernel(allocates=False)
def _interleave(
    up: np.ndarray, down: np.ndarray, determinants: np.ndarray, keys: np.ndarray, signs: np.ndarray
) -> None:
    """Fill the last three. A sign counts the spin-down electrons before each spin-up one."""
    for row in range(len(up)):
        crossings, earlier = 0, 0
        for word in range(determinants.shape[1]):
            shift = np.uint64(32 * (1 - word % 2))
            ups, downs = (
                _spread(up[row, word // 2] >> shift),
                _spread(down[row, word // 2] >> shift),
            )
            determinants[row, word] = ups << ONE | downs
            keys[row, word] = (ups | downs) << ONE | (ups & downs)

            parities = downs
            for step in (1, 2, 4, 8, 16, 32):
                parities ^= parities >> np.uint64(step)
            crossings += count_ones(ups << ONE & parities) + earlier * count_ones(ups)
            earlier += count_ones(downs)
        signs[row] = 1 - 2 * (crossings & 1)


@kernel(allocates=False)
def _counting_sort(groups: np.ndarray, cursors: np.ndarray, order: np.ndarray) -> None:
    """Fill ``order`` stably. ``cursors`` begin at each group's first place."""
    for given in range(len(groups)):
        order[cursors[groups[given]]] = given
        cursors[groups[given]] += 1
