"""Placing the two spin chains of a fermionic circuit on a device.

Orbital rotations need each spin on a path of couplers. The few gates between the spins need rungs
between the two paths: one coupler on a square lattice, two with a spare qubit on a heavy hexagon.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import rustworkx as rx

Rung = tuple[int, int]
"""A spin-up orbital and a spin-down orbital that interact."""

_SEARCH_STEPS = 300_000
"""The budget for one number of rungs. More may place a further rung, but fails more slowly."""
_MAX_PLACEMENTS = 200
"""Placements to choose from. More may find better qubits, and take longer to score."""


class Ladder(NamedTuple):
    """The ways found to place a circuit."""

    rungs: list[Rung]
    """The rungs that fit."""
    placements: list[list[int]]
    """Each gives the physical qubit of every orbital, spin up first, then any spare qubits."""


def coupler_graph(num_qubits: int, couplers: Iterable[Sequence[int]]) -> rx.PyGraph:
    """Return the undirected graph of a device."""
    graph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(num_qubits))
    graph.add_edges_from_no_data(sorted((first, second) for first, second in couplers))
    return graph


def longest_ladder(device: rx.PyGraph, num_orbitals: int, rungs: Sequence[Rung]) -> Ladder:
    """Place two paths and as many of the leading ``rungs`` as a bounded search can.

    Among ladders with as many rungs, one without spare qubits wins. If not even one rung fits,
    there are no placements.
    """
    for count in range(len(rungs), 0, -1):
        for has_spares in (False, True):
            pattern = _pattern(num_orbitals, rungs[:count], has_spares)
            mappings = rx.vf2_mapping(
                device,
                pattern,
                subgraph=True,
                induced=False,
                id_order=False,
                call_limit=_SEARCH_STEPS,
            )
            placements = [
                sorted(mapping, key=mapping.__getitem__)
                for mapping in islice(mappings, _MAX_PLACEMENTS)
            ]
            if placements:
                return Ladder(list(rungs[:count]), placements)
    return Ladder([], [])


def _pattern(num_orbitals: int, rungs: Sequence[Rung], has_spares: bool) -> rx.PyGraph:
    width = 2 * num_orbitals
    edges = [(qubit - 1, qubit) for qubit in range(width) if qubit % num_orbitals]
    for spare, (up, down) in enumerate(rungs, start=width):
        ends = (up, num_orbitals + down)
        edges += [(end, spare) for end in ends] if has_spares else [ends]
    return coupler_graph(width + has_spares * len(rungs), edges)
