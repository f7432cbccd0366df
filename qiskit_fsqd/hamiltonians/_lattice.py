"""Chains, grids and graphs as lists of weighted bonds."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import NamedTuple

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
    """Return the number of sites of a lattice, and its bonds."""
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(f"periodic must be True or False, got {periodic!r}.")

    if isinstance(lattice, rx.PyGraph):
        if periodic:
            raise ValueError("periodic applies to chains and grids. Add the edges to the graph.")
        return lattice.num_nodes(), _graph_bonds(lattice)

    if isinstance(lattice, tuple | list) and len(lattice) == 2:
        rows = whole_number("rows", lattice[0])
        columns = whole_number("columns", lattice[1])
    elif isinstance(lattice, numbers.Real):
        rows = 1
        columns = whole_number("lattice", lattice)
    else:
        raise TypeError(
            "lattice must be a number of sites, a (rows, columns) pair or an undirected "
            f"rustworkx.PyGraph, got {type(lattice).__name__}."
        )
    check_limit("max_qubits", rows * columns, "The lattice")
    return rows * columns, _grid_bonds(rows, columns, periodic)


def _grid_bonds(rows: int, columns: int, periodic: bool) -> list[Bond]:
    across = [
        Bond(row * columns + bond.low, row * columns + bond.high)
        for row in range(rows)
        for bond in _chain_bonds(columns, periodic)
    ]
    down = [
        Bond(bond.low * columns + column, bond.high * columns + column)
        for bond in _chain_bonds(rows, periodic)
        for column in range(columns)
    ]
    return across + down


def _chain_bonds(length: int, periodic: bool) -> list[Bond]:
    bonds = [Bond(site, site + 1) for site in range(length - 1)]
    if periodic and length > 2:
        bonds.append(Bond(0, length - 1))
    return bonds


def _graph_bonds(graph: rx.PyGraph) -> list[Bond]:
    if graph.num_nodes() == 0:
        raise ValueError("The lattice graph has no nodes.")
    check_limit("max_qubits", graph.num_nodes(), "The lattice")
    check_limit("max_terms", graph.num_edges(), "The lattice")

    # Removing a node leaves a gap in rustworkx's indices.
    site_of = {node: site for site, node in enumerate(sorted(graph.node_indices()))}

    bonds = []
    for source, target, payload in graph.weighted_edge_list():
        if source == target:
            raise ValueError(f"The lattice graph joins node {source} to itself. Remove that edge.")
        given = payload.get("weight") if isinstance(payload, Mapping) else payload
        weight = 1.0
        if isinstance(given, numbers.Number):
            weight = real_number(f"The weight of edge ({source}, {target})", given)
        bonds.append(Bond(site_of[min(source, target)], site_of[max(source, target)], weight))
    return bonds
