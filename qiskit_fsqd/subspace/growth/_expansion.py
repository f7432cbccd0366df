"""Growing a subspace classically, by selected configuration interaction.

Growth follows the operator's couplings, so it keeps every symmetry of the state that it starts
from. States of other symmetry are therefore seeded, and compared while the subspace is small.
"""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass, replace

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import check_limit, limits
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import heaviest, union
from qiskit_fsqd.subspace.growth._rounds import Rounds, is_settled
from qiskit_fsqd.subspace.growth._scouting import SEED_TOLERANCE, lost_energy, scouted
from qiskit_fsqd.subspace.growth._selection import Admits, best_candidates, seeds

_GROWTH = 4
"""The factor by which a round enlarges the subspace. With 2, or one leap to the full size, growth
takes some 40% longer on several problems, and the error shows no trend."""
_FIRST_SIZE = 100
"""No round aims at fewer strings, since it would cost as much as one of this size."""
_OVERSHOOT = 0.5
"""The share of further strings that is solved for and trimmed. With 1, among 3000 strings, rounds
take some 10% longer and the error is no smaller on ten problems of eleven."""
_SMALL_OVERSHOOT, _LEAST_OVERSHOOT = 500, 16
"""A small subspace is doubled, by up to the first number of strings and at least the second. That
costs little, and took a third off the error of stretched H₁₀ among 300 determinants."""
_POLISHED_SIZE = 2**14
"""Above this size, overshooting is skipped where first-order amplitudes rank the strings well. For
N₂ near equilibrium among 10⁵ determinants, that costs 5 to 15% in error and saves 35 to 50% of
the time. Strongly correlated states fail the test and overshoot as usual."""
_HUGE_SIZE = 2**18
"""Above this size, the overshoot stays within ``max_dimension``, which holds a third fewer strings.
Tried among 50,000 strings, it also saved a quarter of the time, for up to 22% more error."""
_TRIAL_SIZE, _TRIAL_SHARE = 1000, 32
"""Rivals for the ground state race among so many strings, or one in so many of ``max_dimension``.
More tell close rivals apart, and each rival pays for them."""
_SEED_STATES = 8
"""The most rivals in a race. More catch one that starts higher, and each costs a small growth."""
_NEAR_WHOLE = 2
"""A space of up to so many times ``max_dimension`` is solved whole to check several states. That
costs one more solve, and finds a state that the orbitals describe badly."""
_MAX_RACES = 3
"""A new leader has new rivals. More races reach more distant symmetries, in more time."""


def expand(
    solver: Solver,
    start: Eigenpairs,
    max_dimension: int,
    required: np.ndarray | None,
    admits: Admits,
    *,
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
        explore: Whether to look for lower states of another symmetry than those of ``start``.
        warns: Whether to warn of a state that was found, but does not fit beside the others.
        distant: Strings of low states that neither ``start`` nor its neighbours may lead to.
        log_level: That of each round's line in the log.

    Raises:
        LimitError: The vectors of so large a subspace do not fit in memory.
    """
    operator = solver.operator
    string_bytes = solver.bytes_per_string + 2 * start.strings[0].nbytes
    everything = operator.all_strings(int(min(max_dimension, limits.max_memory / string_bytes)))
    if everything is not None:
        strings = union(start.strings, everything[admits(everything)])
        return start if len(strings) == len(start.strings) else solver.solve(strings)

    what = f"Growing to {max_dimension:,} strings"
    check_limit("max_memory", max_dimension * string_bytes, what, "Lower max_dimension")

    expansion = _Expansion(solver, max_dimension, required, admits, log_level)
    distant = start.strings[:0] if distant is None else distant[admits(distant)]
    if solver.num_states > 1 and (explore or len(start.energies) < solver.num_states):
        return expansion.several(start, distant, warns)

    has_rivals = explore and operator.has_hidden_symmetries
    origins = expansion.contenders(start) if has_rivals else [start]
    if len(distant):
        origins.append(solver.solve(distant if required is None else union(distant, required)))

    results = [expansion.complete(start, origin) for origin in origins]
    return min(results, key=_ground_energy)


def races_alike(dimension: int, other: int) -> bool:
    """Say whether growth to these dimensions compares rivals for the ground state at one size."""
    return _trial_size(dimension) == _trial_size(other)


def _trial_size(max_dimension: int) -> int:
    return min(max(_TRIAL_SIZE, max_dimension // _TRIAL_SHARE), max_dimension)


@dataclass(frozen=True)
class _Expansion:
    """Growth by the operator's own candidates."""

    solver: Solver
    max_dimension: int
    required: np.ndarray | None
    admits: Admits
    log_level: int
    peak: int | None = None
    """How many strings are solved for before trimming, if not as many as usual."""

    @property
    def rounds(self) -> Rounds:
        return Rounds(self.solver, self.max_dimension, self.required, "Growing", self.log_level)

    def run(self, start: Eigenpairs, to_beat: float = np.inf) -> Eigenpairs:
        """Grow the states of ``start``, and return them rough and untrimmed."""
        return self.rounds.run(start, self.propose, proposes_best=True, to_beat=to_beat)

    def complete(self, start: Eigenpairs, origin: Eigenpairs) -> Eigenpairs:
        """Grow ``origin`` in full, to pairs that are no worse than ``start``."""
        # A large subspace is filled directly, for as long as each step leaves the last in place.
        is_large = self.max_dimension > _POLISHED_SIZE and self.solver.num_states == 1
        current = origin
        while is_large and 2 * len(current.strings) <= self.max_dimension:
            began = time.perf_counter()
            before, target = current, _next_size(len(current.strings), self.max_dimension)
            added = best_candidates(self.solver, before, target - len(before.strings), self.admits)
            if not len(added):
                break

            # The last solve is the final one only if an earlier step has shown the ranking good.
            is_final = target == self.max_dimension and before is not origin
            current = self.solver.solve(union(before.strings, added), before, rough=not is_final)
            self.rounds.log(current, began)
            if len(current.strings) < target or not is_settled(before, current, target):
                break
            if is_final and current.energies[0] <= start.energies[0]:
                return current

        return self.rounds.finish(start, self.filled(current))

    def filled(self, origin: Eigenpairs) -> Eigenpairs:
        """Grow, but reshuffle a huge subspace within its limit, to bound the memory."""
        inner = self
        if self.max_dimension > _HUGE_SIZE:
            inner = replace(
                self, max_dimension=self.max_dimension * 3 // 4, peak=self.max_dimension
            )
        return inner.run(origin)

    def several(self, start: Eigenpairs, distant: np.ndarray, warns: bool) -> Eigenpairs:
        """Find which states are the lowest, and grow those."""
        solver = self.solver
        known = scouted(solver, start, distant, self.max_dimension, self.admits)
        grown = self._filled_from(known)
        final = self.rounds.finish(start, grown)

        # Scouting comes first, since it keeps each state in one symmetry and so on fewer strings.
        exact = self._exact(start)
        if exact is not None and lost_energy(exact, final, solver.operator.scale) is not None:
            known, grown = exact, self._filled_from(exact)
            final = self.rounds.finish(start, grown)

        energy = lost_energy(known, final, solver.operator.scale)
        if energy is None:
            return final

        # Holding the ground energy at that of the start may have cost the state its strings.
        kept = self.rounds.trimmed(grown)
        even = solver.solve(kept.strings, kept)
        is_lower = even.energies.sum() < final.energies.sum()
        if is_lower and lost_energy(known, even, solver.operator.scale) is None:
            return even

        if warns:
            warn(
                f"A state is missing: a larger subspace held one at {energy:.9g}, which "
                f"{self.max_dimension:,} strings cannot describe beside the others. A higher state "
                "has taken its place. Raise max_dimension."
            )
        return final

    def _filled_from(self, known: Eigenpairs) -> Eigenpairs:
        """Grow the lowest of the ``known`` states."""
        # Rounds are compared by their energies before trimming, so the first must be of their size.
        origin = known.lowest(self.solver.num_states)
        strings = heaviest(origin.strings, origin.weights, _peak(self.max_dimension), self.required)
        if len(strings) < len(origin.strings):
            origin = self.solver.solve(strings, origin, rough=True)
        return self.filled(origin)

    def _exact(self, start: Eigenpairs) -> Eigenpairs | None:
        """Return the states of the whole space, if that is not much larger than the subspace."""
        solver = self.solver
        room = limits.max_memory / (solver.bytes_per_string + 2 * start.strings[0].nbytes)
        everything = solver.operator.all_strings(int(min(_NEAR_WHOLE * self.max_dimension, room)))
        if everything is None:
            return None
        return solver.solve(union(start.strings, everything[self.admits(everything)]))

    def contenders(self, start: Eigenpairs) -> list[Eigenpairs]:
        """Return the states worth growing in full, after a race in small subspaces.

        The first leader is ``start``. Its rivals are the other low states among its seeds.
        """
        trial = self._trial()
        own = leader = trial.run(start)
        for _ in range(_MAX_RACES):
            holder = leader
            for rival in trial.rivals(holder):
                grown = trial.run(rival, to_beat=leader.energies[0])
                leader = min(leader, grown, key=_ground_energy)
            if _overlaps(holder, leader)[0] > 0.5:
                break

        if len(start.strings) <= trial.max_dimension:
            return [leader]
        return [start] if _overlaps(own, leader)[0] > 0.5 else [start, leader]

    def _trial(self) -> _Expansion:
        """Return an expansion that costs little beside this one."""
        size = max(_trial_size(self.max_dimension), _SEED_STATES)
        solver = replace(self.solver, client=None)
        return replace(self, solver=solver, max_dimension=size, log_level=logging.DEBUG)

    def rivals(self, leader: Eigenpairs) -> list[Eigenpairs]:
        """Return other states near the leader's heaviest string that might grow to be lower."""
        # A rival is as yet uncorrelated, so it is compared with the leader's one string.
        peak = leader.strings[np.abs(leader.vectors[0]).argmax()]
        uncorrelated = self.solver.solve(peak[None]).energies[0]
        ceiling = uncorrelated + (uncorrelated - leader.energies[0]) / 2

        strings = seeds(self.solver.operator, leader, self.admits)
        if self.required is not None:
            strings = union(strings, self.required)

        solver = replace(self.solver, num_states=2, tolerance=SEED_TOLERANCE)
        near = solver.solve(strings)
        if near.energies[-1] < ceiling:
            near = replace(solver, num_states=_SEED_STATES).solve(strings, near)

        overlaps = _overlaps(leader, near)
        is_other = overlaps < 0.5 * leader.cut_to(near.strings).weights.sum()
        return [
            near.levels([int(state)])
            for state in np.flatnonzero(is_other & (near.energies < ceiling))
        ]

    def propose(self, current: Eigenpairs) -> np.ndarray:
        """Return the best candidates, so many that the sizes rise evenly to their peak."""
        size = len(current.strings)
        count = _next_size(size, self.peak or _peak(self.max_dimension)) - size
        return best_candidates(self.solver, current, count, self.admits)


def _next_size(size: int, last: int) -> int:
    """Return the next after ``size`` in the geometric series that ends at ``last``."""
    while last // _GROWTH >= max(1.5 * size, _FIRST_SIZE):
        last //= _GROWTH
    return last


def _ground_energy(pairs: Eigenpairs) -> float:
    return float(pairs.energies[0])


def _peak(max_dimension: int) -> int:
    """Return how many strings are solved for, of which the best ``max_dimension`` are kept."""
    small = max(min(max_dimension, _SMALL_OVERSHOOT), _LEAST_OVERSHOOT)
    return max_dimension + max(int(_OVERSHOOT * max_dimension), small)


def _overlaps(pairs: Eigenpairs, others: Eigenpairs) -> np.ndarray:
    """Return the squared overlap of the first state of ``pairs`` with each of ``others``."""
    return np.abs(others.vectors.conj() @ pairs.components(others.strings)[0]) ** 2
