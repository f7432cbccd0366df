"""The loop of all growth: add strings to a subspace, solve, and trim by amplitude."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.logs import logger
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import find, heaviest

_MAX_ROUNDS = 100
"""A last resort. A round reaches one coupling further, so this also limits how far growth goes."""
_STALLED = 0.025
"""Stop once a round gains this share of what filling the subspace did. Less takes more rounds."""
_SLACK = 1000
"""New strings that outweigh the lightest third so many times keep growth going. Less spends more
rounds on states that do not fit, and more leaves some inexact that do."""
_ROUNDING = 1e-13
"""Energies closer than this, in units of the operator's scale, are equal."""
_GROUND_FAVOURS = (1.0, 4.0, 32.0, 1024.0)
"""The ground state's weights count so many times in turn, until its energy is no higher than at the
start. Finer steps would take less from the other states, and each costs a solve."""


class Step(NamedTuple):
    """The strings of a round, and how to solve among them."""

    strings: np.ndarray
    solver: Solver
    is_rough: bool = True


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
        propose: Callable[[Eigenpairs], Step],
        is_done: Callable[[Eigenpairs, Eigenpairs], bool] = lambda before, grown: False,
    ) -> Eigenpairs:
        """Take the proposed steps until one changes nothing, or the energy stops falling.

        Args:
            start: The pairs to start from.
            propose: Returns the next step from the trimmed pairs.
            is_done: A further stopping test, on the pairs before and after a round.

        Returns:
            The last pairs solved, not yet trimmed, or ``start`` if nothing was proposed.
        """
        grown, current, largest_gain = start, self.trimmed(start), 0.0
        with progress_bar(self.description, "rounds") as bar:
            for _ in range(_MAX_ROUNDS):
                began = time.perf_counter()
                step = propose(current)
                if (find(step.strings, current.strings) >= 0).all():
                    break

                before = current
                grown = step.solver.solve(step.strings, before, rough=step.is_rough)
                current = self.trimmed(grown)
                self.log(grown, began)
                energy = f"{grown.energies[0]:.9g}"
                bar.set_postfix(strings=len(current.strings), energy=energy, refresh=False)
                bar.update()
                if is_done(before, grown):
                    break
                if len(grown.energies) != len(before.energies):
                    continue

                # A full subspace is only reshuffled. Stop once that gains little beside growth.
                gain = before.energies.sum() - grown.energies.sum()
                is_full = len(before.strings) >= self.max_dimension
                largest_gain = max(largest_gain, gain) if is_full else gain
                if gain <= _ROUNDING * self.solver.operator.scale:
                    break
                if gain <= _STALLED * largest_gain and not has_slack(before, grown):
                    break
        return grown

    def log(self, grown: Eigenpairs, began: float) -> None:
        """Log a round's pairs before trimming, and the seconds since it ``began``."""
        message = "%s round: dimension %d, energy %.12g, %.2f s"
        figures = len(grown.strings), grown.energies[0], time.perf_counter() - began
        logger.log(self.log_level, message, self.description, *figures)

    def trimmed(self, pairs: Eigenpairs, ground_favour: float = 1.0) -> Eigenpairs:
        """Cut the vectors to the heaviest strings, without solving again. The energies stay."""
        if len(pairs.strings) <= self.max_dimension:
            return pairs

        weights = pairs.weights + (ground_favour - 1) * pairs.lowest(1).weights
        return pairs.cut_to(heaviest(pairs.strings, weights, self.max_dimension, self.required))

    def finish(
        self, start: Eigenpairs, grown: Eigenpairs, *, is_solved: bool = False
    ) -> Eigenpairs:
        """Trim ``grown`` and solve in full. The ground energy is never above that of ``start``.

        With ``is_solved``, ``grown`` needs neither.
        """
        if grown is start or (is_solved and self._improves(grown, start)):
            return grown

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


def has_slack(before: Eigenpairs, grown: Eigenpairs) -> bool:
    """Say whether the lightest third of the strings weigh next to nothing beside the new ones.

    Then the round was held back by the reach of one coupling, and not by the subspace's size. A
    sparse state is found in this way, a step at a time, until it is exact.
    """
    count = len(grown.strings) // 3
    lightest = np.partition(grown.weights, count)[:count].sum()
    return bool(added_weight(before, grown) > _SLACK * lightest)


def added_weight(before: Eigenpairs, grown: Eigenpairs) -> float:
    """Return the weight of the strings that a round has added."""
    return float(grown.weights[find(grown.strings, before.strings) < 0].sum())
