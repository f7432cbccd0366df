"""Where the gates of a filter on the interaction graph go."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import combinations, cycle, islice
from typing import TypeAlias

import numpy as np
import rustworkx as rx
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.checks import bounded_count
from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.hamiltonians._graph import coupling_strengths, supports_of
from qiskit_fsqd.subspace.operators.qubit.windows._bridges import is_affordable
from qiskit_fsqd.subspace.operators.qubit.windows._cones import MAX_WINDOW
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors._light_cones import LightCones

Edge: TypeAlias = tuple[int, int]
"""Two sites, in ascending order."""

_MAX_LAYERS = 100
"""More could only be a mistake."""
_MAX_DEGREE = 10
"""The largest mean number of edges at a qubit. Beyond it, a few layers reach too few of them."""
_PRECISION = 2**20
"""The weight of the strongest edge in a matching, which takes whole numbers."""


@dataclass(frozen=True, repr=False)
class EdgeLayers:
    """A filter of two-qubit gates on the edges of the Hamiltonian's interaction graph.

    Each layer is one colour of an edge colouring, so its gates are disjoint. They are fitted by
    minimizing <0|U†HU|0> through light cones, which needs no DMRG state and no order of the qubits.
    A real Hamiltonian gets gates of two CZ. In a :class:`Sector` the gates conserve its particle
    numbers or magnetization.

    Args:
        layers: The number of layers. ``None`` is as many as the light cones allow, up to two gates
            on each edge, or one on a device.

    Raises:
        ValueError: If ``layers`` is not between 1 and 100.

    Example:
        >>> from qiskit_fsqd import EdgeLayers, selected_ci
        >>> from qiskit_fsqd.hamiltonians import ising_model
        >>> star = ising_model([(0, 1), (0, 2), (0, 3)], hx=2)
        >>> round(selected_ci(star, filter=EdgeLayers()).energy, 6)
        -8.380125
    """

    layers: int | None = None

    def __post_init__(self) -> None:
        if self.layers is not None:
            layers = bounded_count("layers", self.layers, maximum=_MAX_LAYERS)
            object.__setattr__(self, "layers", layers)

    def __repr__(self) -> str:
        return f"EdgeLayers({self.layers or ''})"


@dataclass(frozen=True)
class Layout:
    """The edges of a lattice by colour, and how many layers take those colours in turn."""

    colours: list[list[Edge]]
    depth: int

    @property
    def edges(self) -> list[Edge]:
        """All edges of the lattice."""
        return [edge for colour in self.colours for edge in colour]

    @property
    def pairs(self) -> list[Edge]:
        """The sites of each gate, in the order in which they act."""
        return [edge for colour in islice(cycle(self.colours), self.depth) for edge in colour]


def lay_out(
    paulis: SparsePauliOp | None,
    wanted: EdgeLayers,
    groups: np.ndarray | None = None,
    *,
    is_device: bool = False,
) -> Layout:
    """Colour the edges and settle the depth, or refuse a problem that this filter does not suit.

    Args:
        paulis: The terms, which an MPO does not have.
        wanted: The filter.
        groups: A sector's label for each qubit. No gate joins two groups.
        is_device: Whether each further gate adds noise.

    Raises:
        ValueError: If there is no graph, or it is too dense.
        LimitError: If the light cones are too wide.
    """
    if paulis is None:
        raise ValueError(
            "EdgeLayers needs Pauli terms, since an MPO has no interaction graph. Pass a "
            "SparsePauliOp, or use a filter on the chain such as BrickWall(2)."
        )
    supports = _distinct_supports(paulis)
    if (widest := max(map(len, supports))) > MAX_WINDOW:
        raise LimitError(
            f"A term acts on {widest} qubits, and EdgeLayers takes light cones of at most "
            f"{MAX_WINDOW}. Use a filter on the chain such as BrickWall(2), or filter=None."
        )

    size = paulis.num_qubits
    strengths = _edge_strengths(paulis, supports, np.zeros(size) if groups is None else groups)
    if (degree := 2 * len(strengths) / size) > _MAX_DEGREE:
        raise ValueError(
            f"The interaction graph is too dense for EdgeLayers: a qubit has {degree:.3g} "
            f"neighbours on average, and layers of disjoint gates suit up to {_MAX_DEGREE}. Use "
            'BrickWall(2), filter="auto" or filter=None.'
        )

    colours = _colours(strengths, size)
    if wanted.layers is not None and size <= MAX_WINDOW:
        return Layout(colours, wanted.layers)

    limit = wanted.layers or len(colours) * (1 if is_device else 2)
    depth = 0
    while depth < limit and _fits(Layout(colours, depth + 1), supports, size):
        depth += 1

    if wanted.layers is not None and depth < wanted.layers:
        remedy = f"Use EdgeLayers({depth}), the deepest that fits"
        raise LimitError(
            f"Under {wanted}, the terms of this Hamiltonian spread over light cones that are too "
            f"wide. {remedy if depth else 'Not even one layer fits, so use BrickWall(2)'}."
        )
    return Layout(colours, depth)


def _distinct_supports(paulis: SparsePauliOp) -> list[tuple[int, ...]]:
    supports = supports_of(paulis)
    rows = np.split(supports.indices, supports.indptr[1:-1])
    return sorted({tuple(row.tolist()) for row in rows})


def _edge_strengths(
    paulis: SparsePauliOp, supports: list[tuple[int, ...]], groups: np.ndarray
) -> dict[Edge, float]:
    """Return the edges. A term on more than two qubits gives the strongest tree through them."""
    couplings = dict(coupling_strengths(paulis).todok().items())

    strengths = {}
    for support in supports:
        pairs = [pair for pair in combinations(support, 2) if groups[pair[0]] == groups[pair[1]]]
        tree_of = {site: site for site in support}
        for low, high in sorted(pairs, key=lambda p: (-couplings.get(p, 0.0), p[1] - p[0])):
            if (old := tree_of[high]) != (new := tree_of[low]):
                strengths[low, high] = couplings.get((low, high), 0.0)
                tree_of = {site: new if tree == old else tree for site, tree in tree_of.items()}
    return strengths


def _colours(strengths: dict[Edge, float], size: int) -> list[list[Edge]]:
    """Take the heaviest matching again and again, so the first layers hold the strongest edges.

    Among equals, a matching covers the qubits with the most edges left. On a bipartite graph the
    colours are then as few as its largest degree.
    """
    strongest = max(strengths.values(), default=0.0) or 1.0
    left = {edge: 1 + round(_PRECISION * value / strongest) for edge, value in strengths.items()}

    colours = []
    while left:
        degrees = Counter(site for edge in left for site in edge)
        highest = max(degrees.values())

        graph = rx.PyGraph()
        graph.add_nodes_from(range(size))
        for edge, weight in left.items():
            urgency = sum(degrees[site] == highest for site in edge)
            graph.add_edge(*edge, weight * (2 + urgency))

        colour = sorted(
            (min(edge), max(edge)) for edge in rx.max_weight_matching(graph, False, int)
        )
        colours.append(colour)
        for edge in colour:
            del left[edge]
    return colours


def _fits(layout: Layout, supports: list[tuple[int, ...]], size: int) -> bool:
    cones = LightCones(size, [Gate(pair, np.eye(4)) for pair in layout.pairs])
    return all(is_affordable(cones, list(support)) for support in supports)
