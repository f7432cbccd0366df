"""Choosing the strings to add to a subspace."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.subspace._cluster import cluster_map, count_slots
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._solver import CLUSTER_DIMENSION, Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import find, heaviest, tally, union

Admits = Callable[[np.ndarray], np.ndarray]
"""Says which of some strings may enter a subspace."""

Candidates = tuple[np.ndarray, np.ndarray]
"""Strings and their weights."""

_NEGLIGIBLE = 1e-9
"""A string that couples more weakly than this is no candidate. A lower value admits rounding error,
so that the growth of an exact state would not end."""
_SECOND_STEPS = 32
"""From how many first flips a second is tried. More reach more symmetries, with more seeds."""


def best_candidates(solver: Solver, pairs: Eigenpairs, count: int, admits: Admits) -> np.ndarray:
    """Return at most ``count`` outside strings that would improve the states most."""
    operator = solver.operator
    found = [
        part
        for energy, vector in zip(pairs.energies, pairs.vectors, strict=True)
        for part in _candidates(solver, pairs.strings, vector, energy - operator.constant, count)
    ]
    strings, weights = tally(*map(np.concatenate, zip(*found, strict=True)))

    is_coupled = weights > (_NEGLIGIBLE * min(operator.scale, 1.0)) ** 2
    is_new = is_coupled & (find(strings, pairs.strings) < 0) & admits(strings)
    return heaviest(strings[is_new], weights[is_new], count)


def whole_space(solver: Solver, pairs: Eigenpairs, limit: int, admits: Admits) -> np.ndarray | None:
    """Return the strings of ``pairs`` and all others, unless they pass ``limit`` or the memory."""
    room = limits.max_memory / solver.bytes_per_string
    everything = solver.operator.all_strings(int(min(limit, room)))
    return None if everything is None else union(pairs.strings, everything[admits(everything)])


def seeds(operator: Operator, pairs: Eigenpairs, admits: Admits) -> np.ndarray:
    """Return strings near each state's heaviest, from which states of other symmetry can grow."""
    peaks = pairs.strings[np.abs(pairs.vectors).argmax(axis=1)]
    if len(pairs.strings) == len(pairs.vectors):
        peaks = pairs.strings

    near = _neighbours(operator, peaks)
    outside = near[~admits(near)]
    if 2 * len(outside) > len(near):
        # One flip leaves a sector, and a second one comes back.
        near = union(near, _neighbours(operator, outside[:: -(-len(outside) // _SECOND_STEPS)]))
    return union(peaks, near[admits(near)])


def _neighbours(operator: Operator, strings: np.ndarray) -> np.ndarray:
    return union(*(operator.neighbours(string[None]) for string in union(strings)))


def _candidates(
    solver: Solver, strings: np.ndarray, vector: np.ndarray, energy: float, count: int
) -> list[Candidates]:
    """Return one state's candidates and their weights, in parts if a cluster finds them."""
    operator, client = solver.operator, solver.client
    if client is None or len(strings) < CLUSTER_DIMENSION or not operator.selects_in_parts:
        return [operator.candidates(strings, vector, energy, count)]

    num_parts = count_slots(client)
    task = partial(operator.part_candidates, strings, vector, energy, count, num_parts=num_parts)
    with progress_bar("Selecting on the cluster", "parts", num_parts) as bar:
        return cluster_map(client, _find_part, task, range(num_parts), bar)


def _find_part(task: Callable[[int], Candidates], part: int) -> Candidates:
    return task(part)
