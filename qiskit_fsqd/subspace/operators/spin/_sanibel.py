"""The matrix elements of the spin projector, which are known as Sanibel coefficients."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

_MAX_RANK = 2**62


class Sanibel(NamedTuple):
    """The projector between spin patterns, for each number N of open shells."""

    norms: np.ndarray
    """(N + 1,). ‖P|x>‖, which is 0 if so few open shells cannot have the spin."""
    overlaps: np.ndarray
    """(N + 1, N/2 + 2). <x|P|y> / <x|P|x>, where k pairs of shells have swapped their spins."""
    ranks: np.ndarray
    """(N + 1,). The number of independent functions of one configuration."""


@lru_cache(maxsize=32)
def sanibel_table(most_open: int, twice_spin: int, twice_projection: int) -> Sanibel:
    """Return the coefficients for spin S and projection M, up to ``most_open`` open shells."""
    table = Sanibel(
        norms=np.zeros(most_open + 1),
        overlaps=np.zeros((most_open + 1, most_open // 2 + 2)),
        ranks=np.zeros(most_open + 1, dtype=np.int64),
    )
    twice_projection = abs(twice_projection)
    for shells in range(twice_spin, most_open + 1, 2):
        minority = (shells - twice_projection) // 2
        elements = [
            _element(shells, swaps, twice_spin, twice_projection) for swaps in range(minority + 1)
        ]
        table.norms[shells] = float(elements[0]) ** 0.5
        table.overlaps[shells, : minority + 1] = [each / elements[0] for each in elements]

        paired = (shells - twice_spin) // 2
        rank = comb(shells, paired) - (comb(shells, paired - 1) if paired else 0)
        table.ranks[shells] = min(rank, _MAX_RANK)
    return table


def spin_square_table(table: Sanibel, twice_projection: int) -> Sanibel:
    """Return the table of S² P, from S² = M² + N/2 + Σ (swaps of one up and one down spin)."""
    overlaps = np.zeros(table.overlaps.shape)
    for shells in np.flatnonzero(table.norms):
        up, down = (shells + twice_projection) // 2, (shells - twice_projection) // 2
        swaps = np.arange(min(up, down) + 1)
        nearer, farther = swaps**2, (up - swaps) * (down - swaps)
        staying = (twice_projection**2 / 4 + shells / 2) + (up * down - nearer - farther)

        row = table.overlaps[shells]
        overlaps[shells, swaps] = (
            nearer * row[swaps - 1] + staying * row[swaps] + farther * row[swaps + 1]
        )
    return table._replace(overlaps=overlaps)


def _element(shells: int, swaps: int, twice_spin: int, twice_projection: int) -> Fraction:
    """Return <x|P|y> exactly, since its terms cancel to many digits at a high spin.

    P is (2S + 1)/2 ∫ d_MM(β) exp(−iβS_y) sin β dβ, and with t = sin²(β/2) each term of Wigner's
    d function gives a beta integral.
    """
    degree = (twice_spin - twice_projection) // 2
    power = (shells + twice_projection) // 2 + degree
    terms = (
        Fraction(
            (-1) ** (swaps + index) * comb(degree, index) * comb(degree + twice_projection, index),
            (power + 1) * comb(power, swaps + index),
        )
        for index in range(degree + 1)
    )
    return (twice_spin + 1) * sum(terms, Fraction(0))
