"""Chains, grids and graphs as lists of weighted bonds."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import rustworkx as rx

from qiskit_fsqd._support.checks import real_number, whole_number
from qiskit_fsqd._support.limits import check_limit

Lattice = int | tuple[int, int] | rx.PyGraph


class Bond(NamedTuple):
    """Two neighbouring sites, and the factor on their coupling."""

    low: int
    high: int
    weight: float = 1.0


def sites_and_bonds(lattice: Lattice, periodic: bool) -> tuple[int, list[Bond]]:
    """Return the number of sites and each bond as ``(lower site, higher site, weight)``."""
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(f"periodic must be True or False, got {periodic!r}.")
    if isinstance(lattice, rx.PyGraph):
        if periodic:
            raise ValueError("periodic applies to chains and grids. Add the edges to the graph.")
        return _graph(lattice)
    if isinstance(lattice, tuple | list) and len(lattice) == 2:
        rows, columns = whole_number("rows", lattice[0]), whole_number("columns", lattice[1])
    elif isinstance(lattice, numbers.Real):
        rows, columns = 1, whole_number("lattice", lattice)
    else:
        raise TypeError(
            "lattice must be a number of sites, a (rows, columns) pair or an undirected "
            f"rustworkx.PyGraph, got {type(lattice).__name__}."
        )
    check_limit("max_qubits", rows * columns, "The lattice")
    across, down = _line(columns, periodic), _line(rows, periodic)
    bonds = [Bond(r * columns + a, r * columns + b) for r in range(rows) for a, b in across]
    bonds += [Bond(a * columns + c, b * columns + c) for a, b in down for c in range(columns)]
    return rows * columns, bonds


def _line(length: int, periodic: bool) -> list[tuple[int, int]]:
    closing = [(0, length - 1)] if periodic and length > 2 else []
    return [(site, site + 1) for site in range(length - 1)] + closing


def _graph(graph: rx.PyGraph) -> tuple[int, list[Bond]]:
    if graph.num_nodes() == 0:
        raise ValueError("The lattice graph has no nodes.")
    check_limit("max_qubits", graph.num_nodes(), "The lattice")
    check_limit("max_terms", graph.num_edges(), "The lattice")
    # Removing a node leaves a gap in rustworkx's indices.
    site = {node: rank for rank, node in enumerate(sorted(graph.node_indices()))}
    bonds = []
    for a, b, payload in graph.weighted_edge_list():
        if a == b:
            raise ValueError(f"The lattice graph joins node {a} to itself. Remove that edge.")
        weight: Any = payload.get("weight") if isinstance(payload, Mapping) else payload
        if not isinstance(weight, numbers.Number):
            weight = 1.0
        weight = real_number(f"The weight of edge ({a}, {b})", weight)
        bonds.append(Bond(site[min(a, b)], site[max(a, b)], weight))
    return len(site), bonds
