"""How many strings each round of growth solves for, and which round is the last."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace._strings import find, heaviest, union
from qiskit_fsqd.subspace.growth._rounds import Rounds, Step, added_weight, has_slack
from qiskit_fsqd.subspace.growth._selection import Admits, best_candidates
from qiskit_fsqd.subspace.growth._tolerance import Forecast

_GROWTH = 4
"""The factor by which an early round enlarges the subspace. Less takes more rounds."""
_FIRST_SIZE = 100
"""No round aims at fewer strings, since it would cost as much as one of this size."""
_SURPLUS = (16, 500)
"""A round solves for half as many strings again as it keeps. A small subspace is doubled instead,
by a number of strings in this range. More choose the strings better, and take longer."""
_LARGE = 2**14
"""Above this size a state whose rounds are settled gets no surplus. That costs a tenth in the
error, and saves nearly half of the time."""
_RELAXED, _DISPLACED = 0.2, 0.05
"""How far a settled round may move the old amplitudes, beside the new strings' weight, and the
share of old strings that it may displace. More stop sooner, with worse strings."""


def next_size(size: int, last: int) -> int:
    """Return the size after ``size`` in the series that ends with last / 8, last / 2 and last."""
    following, smaller = last, last // 2
    while smaller >= max(1.5 * size, _FIRST_SIZE):
        following, smaller = smaller, smaller // _GROWTH
    return following


def with_surplus(dimension: int) -> int:
    """Return how many strings are solved for, of which the best ``dimension`` are kept."""
    return dimension + max(dimension // 2, int(np.clip(dimension, *_SURPLUS)))


@dataclass
class Schedule:
    """One growth by the operator's best candidates, up to the limit or until a tolerance is met."""

    rounds: Rounds
    admits: Admits
    forecast: Forecast | None = None
    solved: Eigenpairs | None = None
    """The pairs of the latest round, if it was solved in full and needs no trimming."""

    _last = 0
    _is_final = False
    _is_settled = False

    def run(self, origin: Eigenpairs) -> Eigenpairs:
        """Grow the states of ``origin``, and return them untrimmed."""
        return self.rounds.run(origin, self._step, self._is_done)

    def _step(self, current: Eigenpairs) -> Step:
        solver, limit = self.rounds.solver, self.rounds.max_dimension
        size = len(current.strings)
        needed = limit
        if self.forecast is not None and size < limit:
            needed = min(self.forecast.dimension(current), limit)
            if needed <= size:
                return Step(current.strings, solver)

        has_surplus = needed == limit and not (self._is_large and self._is_settled)
        self._last = self._within_memory(needed, has_surplus, current)
        if size >= limit and 4 * limit > 3 * self._last:  # The lightest strings make room instead.
            kept = heaviest(current.strings, current.weights, 3 * self._last // 4, self._required)
            current, size = current.cut_to(kept), len(kept)

        target = next_size(size, self._last)
        added = best_candidates(solver, current, target - size, self.admits)
        self._is_final = not has_surplus and size + len(added) == self._last
        return Step(union(current.strings, added), solver, is_rough=not self._is_final)

    def _is_done(self, before: Eigenpairs, grown: Eigenpairs) -> bool:
        """Say whether a round has filled the subspace, and another would change little."""
        limit = self.rounds.max_dimension
        self.solved = grown if self._is_final else None

        # A round that ran out of candidates, or began from few strings, cannot tell.
        is_filled = self._last >= limit and len(grown.strings) >= 0.9 * self._last
        is_filled &= 4 * len(before.strings) >= limit
        self._is_settled = (is_filled or self._is_large) and _is_settled(before, grown, limit)
        return is_filled and self._is_settled

    def _within_memory(self, needed: int, has_surplus: bool, current: Eigenpairs) -> int:
        """Return the size of the last round, which yields to a matrix that could not be stored."""
        if has_surplus:
            return int(np.clip(current.capacity, needed, with_surplus(needed)))

        # A tolerance may be met sooner than forecast, so the largest stored matrix gets its turn.
        is_in_reach = 1.5 * len(current.strings) <= current.capacity < needed
        return (
            int(current.capacity) if is_in_reach and needed < self.rounds.max_dimension else needed
        )

    @property
    def _is_large(self) -> bool:
        return self.rounds.max_dimension > _LARGE and self.rounds.solver.num_states == 1

    @property
    def _required(self) -> np.ndarray | None:
        return self.rounds.required


def _is_settled(before: Eigenpairs, grown: Eigenpairs, max_dimension: int) -> bool:
    """Say whether a round has added to the states without changing what they had.

    Then the old amplitudes moved little beside the weight of the new strings, and the old strings
    are nearly all still among the heaviest.
    """
    if len(before.energies) != len(grown.energies):
        return False

    basis = before.overlaps.basis(before.strings)
    old, now = before.coordinates(basis), grown.coordinates(basis)
    old = old / np.linalg.norm(old, axis=1)[:, None].clip(min=np.finfo(float).eps)
    moved = np.linalg.norm(now - (now @ old.conj().T) @ old) ** 2
    if moved > _RELAXED * added_weight(before, grown) or has_slack(before, grown):
        return False

    size = len(before.strings)
    leaders = heaviest(grown.strings, grown.weights, min(size * 3 // 2, max_dimension))
    return bool(np.mean(find(before.strings, leaders) < 0) <= _DISPLACED)
