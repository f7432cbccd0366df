"""Finding which states are the lowest few, whatever their symmetry.

A state's energy falls as its strings are added, so one that has just been seeded lies far above one
that has grown, even if it will end below it. Here all states start afresh from seeds and grow
together, with spare ones beside them, and are so compared on equal terms.
"""

from __future__ import annotations

import logging
import time
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from qiskit_fsqd.subspace._solver import CLUSTER_DIMENSION, Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import heaviest, union
from qiskit_fsqd.subspace.growth._rounds import log_round
from qiskit_fsqd.subspace.growth._selection import Admits, best_candidates, seeds

SEED_TOLERANCE = 1e-4
"""The eigensolver's tolerance while states are compared. A looser one saves products, but leaves
parts of other symmetry in the vectors, whose strings then take up room."""
_SPARE_STATES = 6
"""Twice the wanted states and so many more are seeded. More catch a state that starts higher, and
every product costs in proportion."""
_FRESH_STATES = 2
"""So many spare states start from random vectors in the last round. More find more of the states
that the subspace holds and no warm start leads to, but they converge slowly."""
_SEED_ROUNDS = 4
"""How often seeds are taken, each time around the states among the earlier ones. Each time reaches
symmetries one step further away, such as the next magnetization, and costs a solve."""
_SEEDS_PER_STATE = 20
"""No more seeds are taken once there are so many. More reach further, in larger solves."""
_GROWTH = 3
"""The factor by which a round enlarges the subspace. A larger one saves rounds, but each round
reaches only one coupling further."""
_MAX_ROUNDS = 20
"""Ends a growth that finds few strings in each round. More rounds compare such states better."""
_LEAST_SIZE, _STRINGS_PER_STATE = 1000, 250
"""The states are compared among at least the first number of strings. The spare ones get room of
their own, up to the second number for each state. More strings rank them better, in more time."""
_SPARE_AMPLITUDES = 30_000
"""The most spare states times strings. More keep a close race open for longer, and slow the large
rounds."""
_GROUPS = 4
"""Candidates are sought for so many sums of states. More rank the strings better, and each costs a
search."""
_DEGENERATE = 1e-5
"""Levels this close, in units of the operator's scale, count as one. More would mix states that
differ, and less would miss levels that the eigensolver has left slightly split."""
_UNSHARED = 0.01
"""What a string counts for in choosing among degenerate states, if no lower state holds it. More
prefers a compact state to one that shares its strings, and less lets rounding errors choose."""
_ABSENT = 0.25
"""A state is lost if less of its weight is left. More would count states that are merely rough."""


def scouted(
    solver: Solver, start: Eigenpairs, distant: np.ndarray, max_dimension: int, admits: Admits
) -> Eigenpairs:
    """Return the lowest states and some spare ones, among the strings of ``start`` and others.

    Args:
        solver: The operator, and how many states are wanted.
        start: The pairs around whose heaviest strings the seeds are taken.
        distant: Further seeds.
        max_dimension: The size of the subspace that the wanted states will have.
        admits: Says which strings may enter.
    """
    wanted = solver.num_states
    count = 2 * wanted + _SPARE_STATES
    last = max(max_dimension, _LEAST_SIZE, count * min(max_dimension // wanted, _STRINGS_PER_STATE))

    current = _seeded(solver, union(seeds(solver.operator, start, admits), distant), count, admits)
    for _ in range(_MAX_ROUNDS):
        began = time.perf_counter()
        size = len(current.strings)
        target = last if 2 * _GROWTH * size > 1.5 * last else _GROWTH * size
        added = best_candidates(solver, _grouped(current), max(target - size, size // 2), admits)
        strings = union(current.strings, added)

        affordable = wanted + max(_SPARE_AMPLITUDES // len(strings), _FRESH_STATES + wanted // 4)
        count = min(count, affordable)
        if not len(added) or len(strings) >= 0.75 * last:
            break

        before, current = current, _solve(solver, count, strings, current, rough=True)
        log_round("Scouting", logging.DEBUG, current, began)
        if len(current.strings) >= 2 * size:
            count = min(count, _num_hopeful(before, current, wanted) + _FRESH_STATES)

    # The strings of the start come last, since they favour the states that it holds.
    warm = current.lowest(count - _FRESH_STATES)
    found = _solve(solver, count, union(strings, start.strings), warm)
    log_round("Scouting", logging.DEBUG, found, began)
    return _unmixed(found, wanted, _DEGENERATE * solver.operator.scale)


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


def _seeded(solver: Solver, strings: np.ndarray, count: int, admits: Admits) -> Eigenpairs:
    """Return ``count`` states among seeds alone, or as many as there are seeds."""
    operator = solver.operator
    current = _solve(solver, count, strings)
    for _ in range(_SEED_ROUNDS - 1):
        if len(current.strings) >= _SEEDS_PER_STATE * count:
            break

        more = union(strings, seeds(operator, current, admits))
        if len(more) == len(strings):
            break
        strings, current = more, _solve(solver, count, more, current.lowest(count // 2))

    kept = heaviest(current.strings, current.weights, _SEEDS_PER_STATE * count)
    return current.cut_to(kept)


def _solve(
    solver: Solver,
    count: int,
    strings: np.ndarray,
    warm: Eigenpairs | None = None,
    *,
    rough: bool = False,
) -> Eigenpairs:
    client = solver.client if len(strings) >= CLUSTER_DIMENSION else None
    loose = replace(solver, num_states=count, tolerance=SEED_TOLERANCE, client=client)
    return loose.solve(strings, warm, rough=rough)


def _grouped(pairs: Eigenpairs) -> Eigenpairs:
    """Return sums of neighbouring states, which couple to about the strings that they all do."""
    groups = np.array_split(np.arange(len(pairs.energies)), min(_GROUPS, len(pairs.energies)))
    return replace(
        pairs,
        energies=np.array([pairs.energies[group].mean() for group in groups]),
        vectors=np.array([pairs.vectors[group].sum(axis=0) for group in groups]),
    )


def _num_hopeful(before: Eigenpairs, grown: Eigenpairs, wanted: int) -> int:
    """Count the states that would be wanted if they alone gained as much as any has just done."""
    shared = min(len(before.energies), len(grown.energies))
    if shared <= wanted:
        return 2 * wanted + _SPARE_STATES

    gain = np.max(before.energies[:shared] - grown.energies[:shared])
    return max(wanted, int(np.sum(grown.energies - gain <= grown.energies[wanted - 1])))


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
        components = components * (amplitudes + _UNSHARED * amplitudes.max())

    rotation = qr(components, mode="economic", pivoting=True)[0]
    vectors = pairs.vectors.copy()
    vectors[level] = rotation.conj().T @ vectors[level]
    return replace(pairs, vectors=vectors)
