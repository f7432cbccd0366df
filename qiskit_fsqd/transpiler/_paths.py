"""The cheapest path through a given number of a graph's nodes.

The problem is NP-hard, but easy on a narrow graph such as a heavy-hexagon device. Nodes are decided
one at a time, and all that matters about the decided part is which pieces of path stick out of it:
the frontier method of Knuth, The Art of Computer Programming 4A, section 7.1.4, exercise 225.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qiskit_fsqd.transpiler._annealing import annealed_path

_MAX_FRONTIERS = 3000
"""The exact search takes time in proportion to its frontiers. With more, annealing takes over."""
_END = -1
"""Stands for an end of the whole path."""

_Frontier = tuple[tuple[int, int], ...]
"""The pieces of a path. Each is named by the undecided nodes that it leads to, or by ``_END``."""

_COMPLETE: _Frontier = ((_END, _END),)


class QubitLine(NamedTuple):
    """The outcome of a search."""

    nodes: list[int]
    """The path, or the longest found if none has the length asked for."""
    is_proven: bool
    """Whether no path is longer or, at the length asked for, cheaper."""


class _Move(NamedTuple):
    """One way to decide a node. It leads from one numbered frontier to another."""

    before: int
    after: int
    uses_node: bool
    exits: tuple[int, ...]
    """The undecided nodes to which the path goes from this one."""


def cheapest_path(edge_costs: np.ndarray, node_costs: np.ndarray, length: int) -> QubitLine:
    """Find ``length`` distinct nodes in a row with the least sum of edge and node costs.

    The search is exact, at a cost of O(nodes · frontiers · length), unless the graph is too wide,
    as a large square lattice is. Then the path is annealed.

    Args:
        edge_costs: (nodes, nodes), symmetric, not negative, and infinite where there is no edge.
        node_costs: (nodes,), finite and not negative.
        length: The number of nodes in the path.
    """
    is_edge = np.isfinite(edge_costs)
    banded = reverse_cuthill_mckee(csr_array(is_edge), symmetric_mode=True).tolist()
    for order in (list(range(len(node_costs))), banded):
        if (moves := _all_moves(is_edge, order)) is not None:
            return QubitLine(_exact_path(moves, edge_costs, node_costs, length), is_proven=True)
    return QubitLine(annealed_path(edge_costs, node_costs, length), is_proven=False)


def _all_moves(is_edge: np.ndarray, order: list[int]) -> dict[int, list[_Move]] | None:
    """Return the moves of each node in ``order``, or ``None`` if there are too many frontiers.

    After every node, frontier 0 is the complete path and frontier 1 the empty one.
    """
    moves: dict[int, list[_Move]] = {}
    frontiers: dict[_Frontier, int] = {_COMPLETE: 0, (): 1}
    for node in order:
        later = [other for other in np.flatnonzero(is_edge[node]).tolist() if other not in moves]
        reached: dict[_Frontier, int] = {_COMPLETE: 0, (): 1}
        moves[node] = []
        for frontier, before in frontiers.items():
            for successor, exits in _successors(frontier, node, later):
                after = reached.setdefault(successor, len(reached))
                moves[node].append(_Move(before, after, exits is not None, exits or ()))

        if len(reached) > _MAX_FRONTIERS:
            return None
        frontiers = reached
    return moves


def _successors(
    frontier: _Frontier, node: int, later: list[int]
) -> Iterator[tuple[_Frontier, tuple[int, ...] | None]]:
    """Yield each frontier that can follow, with the node's exits, or ``None`` if it is unused."""
    others = [piece for piece in frontier if node not in piece]
    far_ends = [end for piece in frontier if node in piece for end in piece if end != node]
    if not far_ends:
        yield frontier, None
    if len(far_ends) > 2 or frontier == _COMPLETE:
        return

    spare_ends = [_END] * (2 - sum(piece.count(_END) for piece in frontier))
    for sides in dict.fromkeys(itertools.combinations([*spare_ends, *later], 2 - len(far_ends))):
        low, high = sorted([*far_ends, *sides])
        if low == high and (low != _END or others):
            continue  # It would close a loop, or finish the path while pieces are left over.
        yield tuple(sorted([*others, (low, high)])), tuple(side for side in sides if side != _END)


def _exact_path(
    moves: dict[int, list[_Move]], edge_costs: np.ndarray, node_costs: np.ndarray, length: int
) -> list[int]:
    """Find the cheapest way to each frontier with each number of nodes, and trace the best back."""

    def cost(node: int, move: _Move) -> float:
        return move.uses_node * node_costs[node] + sum(edge_costs[node, k] for k in move.exits)

    table = np.full((2, length + 1), np.inf)  # (frontiers, nodes used)
    table[1, 0] = 0
    tables = {}
    for node, options in moves.items():
        tables[node] = table
        offers = table[[move.before for move in options]]
        offers += np.array([cost(node, move) for move in options])[:, None]

        using = np.array([move.uses_node for move in options])
        offers[using, 1:] = offers[using, :-1]
        offers[using, 0] = np.inf

        rows = [move.after for move in options]
        table = np.full((max(rows) + 1, length + 1), np.inf)
        np.minimum.at(table, rows, offers)

    frontier, count = 0, int(np.flatnonzero(np.isfinite(table[0]))[-1])
    links: dict[int, list[int]] = {}
    for node in reversed(moves):
        arriving = [m for m in moves[node] if m.after == frontier and m.uses_node <= count]
        totals = [tables[node][m.before, count - m.uses_node] + cost(node, m) for m in arriving]
        move = arriving[int(np.argmin(totals))]
        if move.uses_node:
            links[node] = list(move.exits)
            for other in move.exits:
                links[other].append(node)
        frontier, count = move.before, count - move.uses_node

    path = [min(node for node, linked in links.items() if len(linked) < 2)]
    while len(path) < len(links):
        path.append(next(node for node in links[path[-1]] if node not in path[-2:]))
    return path
