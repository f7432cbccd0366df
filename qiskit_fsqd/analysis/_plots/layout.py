"""Where to draw the sites of a lattice, from its bonds alone."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import pdist, squareform

from qiskit_fsqd.hamiltonians._lattice import sites_and_bonds

_LONGEST_ROW = 20
"""A longer chain is folded into a snake."""
_STEPS = 100
"""Of stress majorization. More move the sites by less than their markers."""


def site_positions(size: int, edges: set[tuple[int, int]]) -> np.ndarray:
    """Return (sites, 2), with bonds of about unit length. Each edge has its lower site first."""
    for columns in (count for count in range(size, 1, -1) if size % count == 0):
        for periodic in (False, True):
            _, bonds = sites_and_bonds((size // columns, columns), periodic)
            is_ring = periodic and columns == size
            if not is_ring and edges == {(bond.low, bond.high) for bond in bonds}:
                return _grid(size, columns)
    return _grid(size, size) if not edges else _by_distances(size, edges)


def _grid(size: int, columns: int) -> np.ndarray:
    """Return the sites row by row, from the top left."""
    is_snake = columns == size > _LONGEST_ROW
    if is_snake:
        columns = math.ceil(math.sqrt(2 * size))
    row, column = np.divmod(np.arange(size), columns)
    if is_snake:
        column = np.where(row % 2, columns - 1 - column, column)
    return np.column_stack([column, -row]).astype(float)


def _by_distances(size: int, edges: set[tuple[int, int]]) -> np.ndarray:
    """Match the distances on the graph, by classical scaling and then stress majorization.

    See Gansner, Koren and North, Graph Drawing 2004. Unlike a spring layout from a random start, it
    does not fold a lattice over itself.
    """
    graph = sparse.coo_array((np.ones(len(edges)), np.transpose(sorted(edges))), (size, size))
    distances = shortest_path(graph.tocsr(), directed=False, unweighted=True)
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1

    squares = distances**2
    gram = (squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares - squares.mean()) / 2
    values, vectors = eigh(gram, subset_by_index=(size - 2, size - 1))
    points = (vectors * np.sqrt(values.clip(0)))[:, ::-1]
    points += np.random.default_rng(0).normal(0, 0.01, points.shape)  # Parts sites that coincide.

    wanted = squareform(distances)
    inverse = np.linalg.pinv(_laplacian(wanted**-2), hermitian=True)
    for _ in range(_STEPS):
        points = inverse @ (_laplacian(1 / (wanted * pdist(points))) @ points)
    return points


def _laplacian(weights: np.ndarray) -> np.ndarray:
    matrix = squareform(weights)
    return np.diag(matrix.sum(axis=1)) - matrix
