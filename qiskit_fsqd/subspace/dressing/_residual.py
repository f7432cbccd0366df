"""The connected strings that a dressed state still lacks: to grow by, and to correct for.

Most of what the operator sends a state to is a product of one of its strings and a distant
excitation, which the dressing has counted already. So each outside string's coupling is reduced by
the most that such products could give it. That needs neither a graph nor any fermionic sign.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._strings import Terms, find, heaviest, tally, union
from qiskit_fsqd.subspace.dressing._equations import ROUGH, Dressed, dress
from qiskit_fsqd.subspace.dressing._subsets import KeyIndex, inside
from qiskit_fsqd.subspace.growth._selection import Admits

_GROWTH = 3
"""The factor by which a round enlarges the subspace. Less chooses better, in more rounds."""
_FIRST_SIZE = 100
"""No round aims at fewer strings, since it would cost as much as one of this size."""
_TERMS_TO_GROW, _TERMS_TO_CORRECT, _MIN_TERMS = 100, 10, 2**17
"""The terms of H|c> that are summed for each string, and in all at least. Most are spent on
products, so more find fainter clusters, and take longer in proportion."""
_PART_TERMS = 2**21
"""The terms held at once."""
_NEGLIGIBLE = 1e-9
"""A coupling, in units of the operator's scale, that is only rounding."""


class ConnectedResidual:
    """The outside strings of states that share an operator and a reference, (1, words)."""

    def __init__(self, operator: Operator, reference: np.ndarray, admits: Admits) -> None:
        self._operator, self._reference, self._admits = operator, reference, admits

    def correction(self, state: Dressed) -> float:
        """Return what the outside strings add to the energy, to second order."""
        return -float(self._gains(state, _TERMS_TO_CORRECT * len(state.strings)).values.sum())

    def grown(self, strings: np.ndarray, max_dimension: int) -> np.ndarray:
        """Add the strings that gain most, in rounds, up to ``max_dimension``."""
        with progress_bar("Growing the dressed state", "strings", max_dimension) as bar:
            while len(strings) < max_dimension:
                size = min(max(_GROWTH * len(strings), _FIRST_SIZE), max_dimension)
                state = dress(self._operator, strings, self._reference, ROUGH)
                added = heaviest(
                    *tally(*self._gains(state, _TERMS_TO_GROW * size)), size - len(strings)
                )
                if not len(added):
                    break
                strings = union(strings, added)
                bar.update(len(added))
        return strings

    def _gains(self, state: Dressed, budget: float) -> Terms:
        """Return outside strings with the energy that each would gain, from the largest terms."""
        budget = max(budget, _MIN_TERMS)
        num_parts = 2 ** math.ceil(math.log2(max(budget / _PART_TERMS, 1)))
        parts = [self._part(state, budget, part, num_parts) for part in range(num_parts)]
        return Terms(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def _excitations(self) -> tuple[KeyIndex, np.ndarray]:
        """All that the reference couples to, and the sizes of those couplings."""
        strings, couplings = self._operator.couplings(self._reference, np.ones(1), math.inf, 0, 1)
        return KeyIndex.of_excitations(strings ^ self._reference), np.abs(couplings)

    def _part(self, state: Dressed, budget: float, part: int, num_parts: int) -> Terms:
        operator, reference = self._operator, self._reference
        outside, couplings = operator.couplings(
            state.strings, state.amplitudes, budget, part, num_parts
        )

        index, sizes = self._excitations
        amplitudes = np.abs(state.amplitudes)
        amplitudes[find(reference, state.strings)] = 0  # An excitation by itself is no product.
        held = KeyIndex.of_rows(state.strings ^ reference)
        rows, excitations, rests = inside(outside ^ reference, index, held)
        by_products = np.bincount(rows, sizes[excitations] * amplitudes[rests], len(outside))

        connected = np.abs(couplings) - by_products
        kept = np.flatnonzero(connected > _NEGLIGIBLE * operator.scale)
        kept = kept[self._admits(outside[kept])]
        outside, connected = outside[kept], connected[kept]

        gaps = operator.diagonal(outside) - operator.diagonal(reference)
        return Terms(outside, connected**2 / np.maximum(gaps, connected))
