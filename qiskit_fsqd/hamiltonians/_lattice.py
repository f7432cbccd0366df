"""Chains, grids and graphs as lists of weighted bonds."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import rustworkx as rx
from qiskit.providers import BackendV2
from qiskit.transpiler import CouplingMap, Target

from qiskit_fsqd._support.checks import real_number, warn, whole_number
from qiskit_fsqd._support.limits import check_limit

Lattice: TypeAlias = (
    int
    | tuple[int, int]
    | rx.PyGraph
    | BackendV2
    | Target
    | CouplingMap
    | Iterable[tuple[int, int]]
)


class Bond(NamedTuple):
    """Two neighbouring sites, and the factor on their coupling."""

    low: int
    high: int
    weight: float = 1.0


def sites_and_bonds(lattice: Lattice, periodic: bool) -> tuple[int, list[Bond]]:
    """Return the number of sites of a lattice, and its bonds."""
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(f"periodic must be True or False, got {periodic!r}.")

    if isinstance(lattice, numbers.Real):
        lattice = 1, whole_number("lattice", lattice)

    if isinstance(lattice, tuple | list) and len(lattice) == 2 and not any(map(_is_edge, lattice)):
        rows = whole_number("rows", lattice[0])
        columns = whole_number("columns", lattice[1])
        check_limit("max_qubits", rows * columns, "The lattice")
        return rows * columns, _grid_bonds(rows, columns, periodic)

    graph = _graph_of(lattice)
    if periodic:
        raise ValueError("periodic applies to chains and grids. Add the edges to the graph.")
    return graph.num_nodes(), _graph_bonds(graph)


def _graph_of(lattice: object) -> rx.PyGraph:
    """Return a graph as it is, and make one of a device's couplers or of a list of edges."""
    if isinstance(lattice, rx.PyGraph):
        return lattice
    if isinstance(lattice, BackendV2):
        lattice = lattice.target
    if isinstance(lattice, Target) and (lattice := lattice.build_coupling_map()) is None:
        raise ValueError("This backend couples all its qubits, so it has no lattice. Give edges.")
    if isinstance(lattice, CouplingMap):
        return _coupler_graph(lattice.get_edges(), lattice.size())

    edges = (
        list(lattice) if isinstance(lattice, list | tuple | set | np.ndarray | rx.EdgeList) else []
    )
    if not edges or not all(map(_is_edge, edges)):
        raise TypeError(
            "lattice must be a number of sites, a (rows, columns) pair, a backend, a Target, a "
            "CouplingMap, a list of edges (a, b), or an undirected rustworkx.PyGraph, got "
            f"{type(lattice).__name__}. For a directed graph, pass graph.edge_list()."
        )
    return _coupler_graph(edges, 0)


def _is_edge(item: object) -> bool:
    return isinstance(item, tuple | list | np.ndarray) and np.shape(item) == (2,)


def _coupler_graph(edges: Iterable[Iterable[object]], size: int) -> rx.PyGraph:
    """Return the graph with each coupler once, in whichever directions it is listed."""
    ends = ([whole_number("An edge's site", site, minimum=0) for site in edge] for edge in edges)
    couplers = sorted({(min(edge), max(edge)) for edge in ends})
    size = max([size, *(high + 1 for _, high in couplers)])
    check_limit("max_qubits", size, "The lattice")

    graph = rx.PyGraph()
    graph.add_nodes_from(range(size))
    graph.add_edges_from_no_data(couplers)
    return graph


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

    counts = Counter((bond.low, bond.high) for bond in bonds)
    if repeated := [pair for pair, count in counts.items() if count > 1]:
        warn(
            f"The lattice graph has parallel edges between {len(repeated)} pairs of sites, such as "
            f"{repeated[0]}, and their couplings add up. For each coupler once, pass the backend, "
            "its CouplingMap or graph.edge_list() in place of the graph."
        )
    return bonds
