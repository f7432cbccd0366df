"""Growing a subspace classically, by selected configuration interaction."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import heaviest, union
from qiskit_fsqd.subspace.growth._lowest_states import ground_contenders, lost_energy, lowest_states
from qiskit_fsqd.subspace.growth._rounds import Rounds
from qiskit_fsqd.subspace.growth._schedule import Schedule, with_surplus
from qiskit_fsqd.subspace.growth._selection import Admits, whole_space
from qiskit_fsqd.subspace.growth._tolerance import Forecast, Tolerance


def expand(
    solver: Solver,
    start: Eigenpairs,
    max_dimension: int,
    required: np.ndarray | None,
    admits: Admits,
    *,
    tolerance: Tolerance | None = None,
    explore: bool = True,
    warns: bool = False,
    distant: np.ndarray | None = None,
    log_level: int = logging.INFO,
) -> Eigenpairs:
    """Add the strings that the operator couples most strongly to the eigenvectors.

    If the whole space fits, it is all taken at once. The sum of the energies is never above that of
    ``start``, nor is the ground energy unless holding it there would cost a state.

    Args:
        solver: The operator, and how many states to find.
        start: The pairs to start from.
        max_dimension: The most strings to keep.
        required: Strings that are never trimmed.
        admits: Says which strings may enter.
        tolerance: Lets growth go on until it is met, or up to its ceiling.
        explore: Whether to look for lower states of another symmetry than those of ``start``.
        warns: Whether to warn of a state that was found, but does not fit beside the others.
        distant: Strings of low states that neither ``start`` nor its neighbours may lead to.
        log_level: That of each round's line in the log.

    Raises:
        LimitError: The vectors of so large a subspace do not fit in memory.
    """
    if (strings := whole_space(solver, start, max_dimension, admits)) is not None:
        return start if len(strings) == len(start.strings) else solver.solve(strings)

    what = f"Growing to {max_dimension:,} strings"
    check_limit("max_memory", max_dimension * solver.bytes_per_string, what, "Lower max_dimension")

    limit, forecast = max_dimension, None
    if tolerance is not None:
        limit = tolerance.ceiling
        forecast = Forecast(tolerance, solver, admits, max_dimension)
    rounds = Rounds(solver, limit, required, "Growing", log_level)
    expansion = _Expansion(rounds, admits, forecast, start)

    distant = start.strings[:0] if distant is None else distant[admits(distant)]
    if solver.num_states > 1 and (explore or len(start.energies) < solver.num_states):
        known = lowest_states(solver, start, distant, start.strings, max_dimension, admits)
        return expansion.of_lowest(known, warns)

    origins = [start]
    kept = start.strings[:0] if required is None else required
    if explore and solver.operator.has_hidden_symmetries:
        origins = ground_contenders(solver, start, kept, max_dimension, admits)
    if len(distant):
        origins.append(solver.solve(union(distant, kept)))
    return min((expansion.of(origin)[0] for origin in origins), key=lambda each: each.energies[0])


@dataclass(frozen=True)
class _Expansion:
    """Growth to pairs that are no worse than ``start``."""

    rounds: Rounds
    admits: Admits
    forecast: Forecast | None
    start: Eigenpairs

    def of(self, origin: Eigenpairs) -> tuple[Eigenpairs, Eigenpairs]:
        """Grow the states of ``origin``. Return the final pairs, and those before trimming."""
        rounds, solver = self.rounds, self.rounds.solver

        # Rounds are compared by their energies before trimming, so the first must be of their size.
        peak = with_surplus(rounds.max_dimension)
        if len(origin.strings) > peak:
            strings = heaviest(origin.strings, origin.weights, peak, rounds.required)
            origin = solver.solve(strings, origin, rough=True)

        schedule = Schedule(rounds, self.admits, self.forecast and replace(self.forecast))
        grown = schedule.run(origin)
        return rounds.finish(self.start, grown, is_solved=grown is schedule.solved), grown

    def of_lowest(self, known: Eigenpairs, warns: bool) -> Eigenpairs:
        """Grow the lowest of the ``known`` states, and see that none of them gets lost."""
        solver, scale = self.rounds.solver, self.rounds.solver.operator.scale
        final, grown = self.of(known.lowest(solver.num_states))
        energy = lost_energy(known, final, scale)
        if energy is None:
            return final

        # Holding the ground energy at that of the start may have cost the state its strings.
        kept = self.rounds.trimmed(grown)
        even = solver.solve(kept.strings, kept)
        if even.energies.sum() < final.energies.sum() and lost_energy(known, even, scale) is None:
            return even

        if warns:
            warn(
                f"A state is missing: a larger subspace held one at {energy:.9g}, which "
                f"{len(final.strings):,} strings cannot describe beside the others. A higher state "
                "has taken its place. Raise max_dimension."
            )
        return final
