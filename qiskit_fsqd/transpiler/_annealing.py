"""A long and cheap path on a graph that is too wide for an exact search."""

from __future__ import annotations

import math

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import thread_map

_RUNS = 48
"""Independent runs. Each is a further chance of a better path, at the same cost again."""
_TEMPERATURES = 2500
"""Steps of cooling. Slower cooling finds better paths, in proportionally more time."""


def annealed_path(edge_costs: np.ndarray, node_costs: np.ndarray, length: int) -> list[int]:
    """Return the longest, and then the cheapest, of several annealed paths of up to ``length``.

    The arguments are those of :func:`cheapest_path`, and they alone decide the result.
    """
    degrees = np.isfinite(edge_costs).sum(axis=1)
    neighbours = np.argsort(edge_costs, axis=1, kind="stable")
    starts = np.random.default_rng(0).choice(np.flatnonzero(degrees), _RUNS)

    step_costs = (edge_costs + node_costs)[np.isfinite(edge_costs)]
    hottest = float(step_costs.max()) or 1.0
    coldest = max(0.02 * float(np.median(step_costs)), 1e-4 * hottest)
    temperatures = np.geomspace(hottest, coldest, _TEMPERATURES)

    def anneal(run: int) -> np.ndarray:
        return _anneal(
            edge_costs, node_costs, neighbours, degrees, length, starts[run], temperatures, run
        )

    def rank(path: np.ndarray) -> tuple[int, float]:
        return -len(path), node_costs[path].sum() + edge_costs[path[:-1], path[1:]].sum()

    return min(thread_map(anneal, range(_RUNS)), key=rank).tolist()


@kernel
def _anneal(
    edge_costs: np.ndarray,
    node_costs: np.ndarray,
    neighbours: np.ndarray,
    degrees: np.ndarray,
    length: int,
    start: int,
    temperatures: np.ndarray,
    seed: int,
) -> np.ndarray:
    """Anneal a path by moving its end, and return the longest and then cheapest that was seen.

    The end picks a neighbour. If that is free, the path grows to it or, at full length, slides. If
    it is the node before, the path shrinks. Otherwise the two are joined and the loop is opened
    again: the backbite move of Mansfield, J. Chem. Phys. 77, 1554 (1982). A reward for each node
    is steered so that the path is at full length half of the time.

    Row k of ``neighbours``, (nodes, nodes), starts with node k's ``degrees[k]`` neighbours.
    Costs O(temperatures · nodes · length).
    """
    path = np.zeros(length, np.int64)
    place = np.full(len(node_costs), -1, np.int64)
    path[0], place[start] = start, 0
    size, cost, reward = 1, node_costs[start], temperatures[0]
    best, best_size, best_cost = path.copy(), size, cost

    state = np.uint64(seed)
    for temperature in temperatures:
        for _ in range(len(node_costs)):
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            bits = np.int64(state >> np.uint64(20))
            if bits >> 40 == 0:  # One move in sixteen turns to the other end.
                _reverse(path, place, np.int64(0), size)
            allowed = -temperature * math.log(((bits & 0xFFFFFF) + 1) / 2**24)
            reward *= 0.9995 if size == length else 1.0005
            reward = min(max(reward, temperatures[-1]), 2 * temperatures[0] + 3 * temperature)

            end = path[size - 1]
            there = neighbours[end, (bits >> 24 & 0xFFFF) * degrees[end] >> 16]
            if place[there] < 0 and size < length:
                change = edge_costs[end, there] + node_costs[there]
                if change - reward > allowed:
                    continue
                path[size], place[there] = there, size
                size += 1
            elif place[there] < 0:
                change = edge_costs[end, there] + node_costs[there]
                change -= edge_costs[path[0], path[1]] + node_costs[path[0]]
                if change > allowed:
                    continue
                place[path[0]] = -1
                for k in range(size - 1):
                    path[k] = path[k + 1]
                    place[path[k]] = k
                path[size - 1], place[there] = there, size - 1
            elif place[there] == size - 2:
                change = -edge_costs[end, there] - node_costs[end]
                if change + reward > allowed:
                    continue
                place[end] = -1
                size -= 1
            else:
                change = edge_costs[end, there] - edge_costs[there, path[place[there] + 1]]
                if change > allowed:
                    continue
                _reverse(path, place, place[there] + 1, size)

            cost += change
            if size > best_size or (size == best_size and cost < best_cost - 1e-12):
                best, best_size, best_cost = path.copy(), size, cost
    return best[:best_size]


@kernel
def _reverse(path: np.ndarray, place: np.ndarray, first: int, stop: int) -> None:
    """Reverse ``path[first:stop]``, and keep each node's ``place`` in it right."""
    for step in range((stop - first) // 2):
        low, high = first + step, stop - 1 - step
        path[low], path[high] = path[high], path[low]
        place[path[low]], place[path[high]] = low, high
