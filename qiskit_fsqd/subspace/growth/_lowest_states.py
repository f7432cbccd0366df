"""Finding which states are the lowest, whatever their symmetry.

Growth follows the operator's couplings, so it keeps every symmetry of the state that it starts
from. A state's energy falls as its strings are added, so one that has just been seeded lies far
above one that has grown, even if it will end below it. Here all states start afresh from seeds and
grow together, with spare ones beside them, and are so compared on equal terms.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from qiskit_fsqd.subspace._solver import CLUSTER_DIMENSION, Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import heaviest, union
from qiskit_fsqd.subspace.growth._rounds import Rounds, Step
from qiskit_fsqd.subspace.growth._schedule import next_size
from qiskit_fsqd.subspace.growth._selection import Admits, best_candidates, seeds, whole_space

_TOLERANCE = 1e-4
"""The eigensolver's while states are compared. A looser one saves products, but leaves parts of
other symmetry in the vectors, whose strings then take up room."""
_SPARE_STATES, _FRESH_STATES = 6, 2
"""Twice the wanted states and the first number more are seeded. The second start from random
vectors in the last round. More catch a state that starts higher, and slow every product."""
_SEEDS_PER_STATE, _STRINGS_PER_STATE = 20, 250
"""Each state gets so many seeds, and is compared among so many strings. More take longer."""
_SPARE_AMPLITUDES = 30_000
"""The most spare states times strings. More keep a close race open, and slow the large rounds."""
_GROUPS = 4
"""Candidates are sought for so many sums of states. More rank better, and each costs a search."""
_DEGENERATE = 1e-5
"""Levels this close, in units of the operator's scale, count as one."""
_ABSENT = 0.25
"""A state is absent if less of its weight is there. More would count one that is merely rough."""


def lowest_states(
    solver: Solver,
    start: Eigenpairs,
    distant: np.ndarray,
    joining: np.ndarray,
    dimension: int,
    admits: Admits,
) -> Eigenpairs:
    """Return the lowest states and some spare ones.

    Args:
        solver: The operator, and how many states are wanted.
        start: The pairs around whose heaviest strings the seeds are taken.
        distant: Further seeds.
        joining: Strings that enter in the last round, since they favour the states that they hold.
        dimension: The states are compared among at least so many strings.
        admits: Says which strings may enter.
    """
    wanted = solver.num_states
    count = 2 * wanted + _SPARE_STATES
    last = max(
        dimension, 4 * _STRINGS_PER_STATE, count * min(dimension // wanted, _STRINGS_PER_STATE)
    )
    comparison = _Comparison(solver, admits, last, count)

    # A space that is not much larger is solved whole, which finds a state far from every seed.
    if (strings := whole_space(solver, start, 2 * dimension, admits)) is not None:
        found = comparison.solver_among(strings).solve(strings)
    else:
        found = comparison.run(union(seeds(solver.operator, start, admits), distant), joining)
    return _unmixed(found, wanted, _DEGENERATE * solver.operator.scale)


def ground_contenders(
    solver: Solver, start: Eigenpairs, required: np.ndarray, dimension: int, admits: Admits
) -> list[Eigenpairs]:
    """Return ``start`` and the state that is lowest on equal terms, or only the better of them.

    One will do if they are the same state, or ``start`` is no more than a seed.
    """
    size = min(dimension, 4 * _STRINGS_PER_STATE)
    lowest = lowest_states(solver, start, required[:0], required, size, admits).lowest(1)
    overlap = np.vdot(lowest.vectors[0], start.components(lowest.strings)[0])
    if abs(overlap) ** 2 < _ABSENT and len(start.strings) > _SEEDS_PER_STATE:
        return [start, lowest]

    is_ahead = len(start.strings) < len(lowest.strings) and lowest.energies[0] < start.energies[0]
    return [lowest if is_ahead else start]


def lost_energy(known: Eigenpairs, pairs: Eigenpairs, scale: float) -> float | None:
    """Return the energy of the first ``known`` state that belongs among ``pairs`` and is absent.

    It belongs there if it would lie below their last, with as large an error as any of them has.
    """
    overlaps = known.components(pairs.strings).conj() @ pairs.vectors.T
    weights = np.abs(overlaps) ** 2
    shares = weights.sum(axis=0)
    is_known = shares > 0.5
    partners = known.energies @ weights[:, is_known] / shares[is_known]
    error = np.max(pairs.energies[is_known] - partners, initial=0.0)

    # Any state that is as low, within half that error, will do in its place.
    margin = error / 2 + _DEGENERATE * scale
    for level, energy in enumerate(known.energies[: len(pairs.energies)]):
        peers = overlaps[known.energies <= energy + margin]
        num_held = np.sum(np.linalg.svd(peers, compute_uv=False) ** 2 >= _ABSENT)
        if energy + margin + error < pairs.energies[-1] and num_held <= level:
            return float(energy)
    return None


@dataclass
class _Comparison:
    """The growth of ``count`` states to ``last`` strings, in which hopeless ones drop out."""

    solver: Solver
    admits: Admits
    last: int
    count: int

    def run(self, strings: np.ndarray, joining: np.ndarray) -> Eigenpairs:
        """Grow from seeds, and solve in full once the ``joining`` strings are in."""
        rounds = Rounds(self.solver, self.last, None, "Comparing states", logging.DEBUG)
        current = self._seeded(strings)
        if not self._is_last_but_one(current):
            current = rounds.run(current, self._step, self._is_done)

        strings = union(self._step(current).strings, joining)
        solver = self.solver_among(strings)
        return solver.solve(strings, current.lowest(solver.num_states - _FRESH_STATES))

    def solver_among(self, strings: np.ndarray) -> Solver:
        """Return the solver for the states that are left, or as many as so many strings allow."""
        wanted = self.solver.num_states
        spare = max(_SPARE_AMPLITUDES // len(strings), _FRESH_STATES + wanted // 4)
        client = self.solver.client if len(strings) >= CLUSTER_DIMENSION else None
        count = min(self.count, wanted + spare)
        return replace(self.solver, num_states=count, tolerance=_TOLERANCE, client=client)

    def _seeded(self, strings: np.ndarray) -> Eigenpairs:
        """Return the states among seeds alone, which are taken up to three times more around them.

        Each time reaches symmetries one step further away, such as the next magnetization.
        """
        solver = replace(self.solver, num_states=self.count, tolerance=_TOLERANCE, client=None)
        enough, current = _SEEDS_PER_STATE * self.count, solver.solve(strings)
        for _ in range(3):
            if len(current.strings) >= enough:
                break

            more = union(strings, seeds(solver.operator, current, self.admits))
            if len(more) == len(strings):
                break
            strings, current = more, solver.solve(more, current.lowest(self.count // 2))
        return current.cut_to(heaviest(current.strings, current.weights, enough))

    def _step(self, current: Eigenpairs) -> Step:
        size = len(current.strings)
        count = max(next_size(size, self.last) - size, size // 2)
        added = best_candidates(self.solver, _grouped(current), count, self.admits)
        strings = union(current.strings, added)
        return Step(strings, self.solver_among(strings))

    def _is_done(self, before: Eigenpairs, grown: Eigenpairs) -> bool:
        """Drop the states that would not be wanted if they alone gained as much as any just did."""
        wanted, shared = self.solver.num_states, min(len(before.energies), len(grown.energies))
        if shared > wanted and len(grown.strings) >= 2 * len(before.strings):
            gain = np.max(before.energies[:shared] - grown.energies[:shared])
            hopeful = int(np.sum(grown.energies - gain <= grown.energies[wanted - 1]))
            self.count = min(self.count, max(hopeful, wanted) + _FRESH_STATES)
        return self._is_last_but_one(grown)

    def _is_last_but_one(self, pairs: Eigenpairs) -> bool:
        return 2.2 * len(pairs.strings) >= self.last


def _grouped(pairs: Eigenpairs) -> Eigenpairs:
    """Return sums of neighbouring states, which couple to about the strings that they all do."""
    groups = np.array_split(np.arange(len(pairs.energies)), min(_GROUPS, len(pairs.energies)))
    return replace(
        pairs,
        energies=np.array([pairs.energies[group].mean() for group in groups]),
        vectors=np.array([pairs.vectors[group].sum(axis=0) for group in groups]),
    )


def _unmixed(pairs: Eigenpairs, wanted: int, tolerance: float) -> Eigenpairs:
    """Rotate a level of which only a part is wanted, so that each state has few strings.

    A mixture of two symmetries needs the strings of both. The projection of one string onto the
    level has that string's symmetry, and a pivoted QR decomposition takes such projections. Strings
    that the lower states need anyway come first.
    """
    if len(pairs.energies) <= wanted:
        return pairs
    level = np.flatnonzero(np.abs(pairs.energies - pairs.energies[wanted - 1]) <= tolerance)
    if level[-1] < wanted:
        return pairs

    components = pairs.levels(level.tolist()).components(pairs.strings)
    if level[0]:
        amplitudes = np.sqrt(np.abs(pairs.lowest(level[0]).weights))
        components = components * (amplitudes + amplitudes.max() / 100)

    rotation = qr(components, mode="economic", pivoting=True)[0]
    vectors = pairs.vectors.copy()
    vectors[level] = rotation.conj().T @ vectors[level]
    return replace(pairs, vectors=vectors)
