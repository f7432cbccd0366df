"""Rounds of adding strings to a subspace, solving roughly, and trimming by amplitude."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qiskit_fsqd._support.logs import logger
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import find, heaviest, union

# Errors below are shares of the second-order correction. They were measured on eleven molecules,
# lattices and spin models in fixed orbitals, among 300 to 12,000 strings.
_MAX_ROUNDS = 100
"""A last resort. A round reaches one coupling further, so this also limits how far growth goes."""
_STALLED = 0.025
"""Stop once a round gains this share of what filling the subspace did. With 0.1 the error is up to
6% larger, in 10% less time. With 0 it is at most 5% smaller, in up to three times as long."""
_RELAXED = 0.2
"""How far old amplitudes may move in a settled round, as a share of the new strings' weight.
Without this test the error of a Heisenberg chain is 6% larger, in half the time."""
_DISPLACED = 0.05
"""The share of old strings that a settled round may displace. Without this test the error of
stretched H₁₀ is 69% larger, in half the time."""
_SURPLUS = 1.2
"""Only a round that solves for so many times the strings that it keeps can show them settled. One
that ran out of candidates cannot: stopping there left four times the error in a weak field."""
_AMPLE_SHARE = 0.25
"""Nor can a round that starts from less than this share of ``max_dimension``, since a few strings
always stay the heaviest. The further round lowers the error by up to 8% below 200 strings."""
_ROOMY = 1000
"""New strings that outweigh the lightest third so many times keep growth going. A lower value
spends more rounds on states that do not fit, and a higher one leaves some inexact that do."""
_REACH = 5
"""All later rounds together seldom gain more than so many times the last one. A lower value gives
up sooner on a state that would have won."""
_ROUNDING = 1e-13
"""Energies closer than this, in units of the operator's scale, are equal."""
_GROUND_FAVOURS = (1.0, 4.0, 32.0, 1024.0)
"""The ground state's weights count so many times in turn, until its energy is no higher than at the
start. Finer steps would take less from the other states, and each costs a solve."""


@dataclass(frozen=True)
class Rounds:
    """The growth of a subspace up to ``max_dimension`` strings, ``required`` ones included."""

    solver: Solver
    max_dimension: int
    required: np.ndarray | None
    description: str
    log_level: int = logging.INFO

    def run(
        self,
        start: Eigenpairs,
        propose: Callable[[Eigenpairs], np.ndarray],
        *,
        rough: bool = True,
        proposes_best: bool = False,
        to_beat: float = np.inf,
    ) -> Eigenpairs:
        """Add proposed strings until the energy stops falling.

        Args:
            start: The pairs to start from.
            propose: Returns strings to add to the trimmed pairs that it is given.
            rough: Whether to solve only roughly. Then no state of a new symmetry is found.
            proposes_best: Whether the proposals are the best there are, so that it is no use to
                go on once they displace hardly any string.
            to_beat: Give up once this ground energy is clearly out of reach.

        Returns:
            The last pairs solved, not yet trimmed, or ``start`` if nothing was proposed.
        """
        grown, current, yardstick = start, self.trimmed(start), 0.0
        with progress_bar(self.description, "rounds") as bar:
            for _ in range(_MAX_ROUNDS):
                began = time.perf_counter()
                strings = union(current.strings, propose(current))
                if len(strings) == len(current.strings):
                    break

                before = current
                grown = self.solver.solve(strings, before, rough=rough)
                current = self.trimmed(grown)
                self.log(grown, began)
                energy = f"{grown.energies[0]:.9g}"
                bar.set_postfix(strings=len(current.strings), energy=energy, refresh=False)
                bar.update()
                if len(grown.energies) > len(before.energies):
                    continue

                # A full subspace is only reshuffled. Stop once that gains little beside growth.
                gain = before.energies.sum() - grown.energies.sum()
                is_full = len(before.strings) >= self.max_dimension
                yardstick = max(yardstick, gain) if is_full else gain
                if gain <= _ROUNDING * self.solver.operator.scale:
                    break
                if gain <= _STALLED * yardstick and not _has_room(before, grown):
                    break
                if grown.energies[0] - _REACH * gain > to_beat:
                    break

                is_selective = len(grown.strings) >= _SURPLUS * len(current.strings)
                is_ample = len(before.strings) >= _AMPLE_SHARE * self.max_dimension
                can_tell = proposes_best and is_selective and is_ample
                if can_tell and is_settled(before, grown, self.max_dimension):
                    break
        return grown

    def log(self, grown: Eigenpairs, began: float) -> None:
        """Log a round's pairs before trimming, and the seconds since it ``began``."""
        log_round(self.description, self.log_level, grown, began)

    def trimmed(self, pairs: Eigenpairs, ground_favour: float = 1.0) -> Eigenpairs:
        """Cut the vectors to the heaviest strings, without solving again. The energies stay."""
        if len(pairs.strings) <= self.max_dimension:
            return pairs

        weights = pairs.weights + (ground_favour - 1) * pairs.lowest(1).weights
        return pairs.cut_to(heaviest(pairs.strings, weights, self.max_dimension, self.required))

    def finish(self, start: Eigenpairs, grown: Eigenpairs) -> Eigenpairs:
        """Trim ``grown`` and solve in full. The ground energy is never above that of ``start``."""
        if grown is start:
            return start

        # The excited states' strings can crowd out the ground state's, which is then favoured.
        is_contested = len(grown.energies) > 1 and len(grown.strings) > self.max_dimension
        for favour in _GROUND_FAVOURS if is_contested else _GROUND_FAVOURS[:1]:
            kept = self.trimmed(grown, favour)
            final = self.solver.solve(kept.strings, kept)
            if self._improves(final, start):
                return final

        if len(start.strings) >= min(self.max_dimension, len(grown.strings)):
            return start
        strings = heaviest(grown.strings, grown.weights, self.max_dimension, start.strings)
        final = self.solver.solve(strings, grown)
        return final if self._improves(final, start) else start

    def _improves(self, final: Eigenpairs, start: Eigenpairs) -> bool:
        """Say whether ``final`` has more states or lower ones, and no higher a ground state."""
        operator = self.solver.operator
        rounding = _ROUNDING * (operator.scale + abs(start.energies[0]) / 16)
        if final.energies[0] > start.energies[0] + rounding:
            return False
        if len(final.energies) > len(start.energies):
            return True
        return bool(final.energies.sum() <= start.energies.sum())


def log_round(description: str, level: int, pairs: Eigenpairs, began: float) -> None:
    """Log a round's pairs, and the seconds since it ``began``."""
    figures = len(pairs.strings), pairs.energies[0], time.perf_counter() - began
    logger.log(level, "%s round: dimension %d, energy %.12g, %.2f s", description, *figures)


def is_settled(before: Eigenpairs, grown: Eigenpairs, max_dimension: int) -> bool:
    """Say whether a round has added to the states without changing what they had.

    Then the old amplitudes moved little beside the weight of the new strings, and the old strings
    are nearly all still among the heaviest.
    """
    basis = before.overlaps.basis(before.strings)
    old, now = before.coordinates(basis), grown.coordinates(basis)
    old = old / np.linalg.norm(old, axis=1)[:, None].clip(min=_ROUNDING)
    moved = np.linalg.norm(now - (now @ old.conj().T) @ old) ** 2
    if moved > _RELAXED * _added_weight(before, grown) or _has_room(before, grown):
        return False

    size = len(before.strings)
    leaders = heaviest(grown.strings, grown.weights, min(size * 3 // 2, max_dimension))
    return bool(np.mean(find(before.strings, leaders) < 0) <= _DISPLACED)


def _has_room(before: Eigenpairs, grown: Eigenpairs) -> bool:
    """Say whether the lightest third of the strings weigh next to nothing beside the new ones.

    Then the round was held back by the reach of one coupling, and not by the subspace's size. A
    sparse state is found in this way, a step at a time, until it is exact.
    """
    count = len(grown.strings) // 3
    lightest = np.partition(grown.weights, count)[:count].sum()
    return bool(_added_weight(before, grown) > _ROOMY * lightest)


def _added_weight(before: Eigenpairs, grown: Eigenpairs) -> float:
    return float(grown.weights[find(grown.strings, before.strings) < 0].sum())
