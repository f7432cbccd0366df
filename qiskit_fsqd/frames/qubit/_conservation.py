"""Recognizing a filter that conserves a sector, so that its strings still show their numbers."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.subspace._strings import unpack
from qiskit_fsqd.tensors._gates import Gate

_LEAK = 1e-10
"""An element of a gate that counts as zero. More would hide leakage, and less trip on rounding."""


class FlippedSector(NamedTuple):
    """A sector as the strings of a frame show it: some of their bits read inverted."""

    sector: Occupations
    flips: np.ndarray

    def contains(self, strings: np.ndarray) -> np.ndarray:
        """Say which packed strings lie in it."""
        return self.sector.contains(unpack(strings, len(self.flips)) ^ self.flips)


def sector_through(gates: Sequence[Gate], sector: Occupations) -> FlippedSector | None:
    """Return the sector before some gates, if they conserve it but for flips, and U|0> is in it."""
    flips = np.zeros(len(sector.groups), dtype=np.uint8)
    for gate in reversed(gates):
        sites = list(gate.sites)
        patterns = np.array(list(product((0, 1), repeat=len(sites))), dtype=np.uint8)
        charges = 3 ** sector.groups[sites]  # Two sites hold at most two ones of a group.
        rows, columns = np.nonzero(np.abs(gate.matrix) > _LEAK)

        after = (patterns[rows] ^ flips[sites]) @ charges
        kept = [each for each in patterns if ((patterns[columns] ^ each) @ charges == after).all()]
        if not kept:
            return None
        flips[sites] = kept[0]
    return FlippedSector(sector, flips) if sector.contains(flips[None])[0] else None
