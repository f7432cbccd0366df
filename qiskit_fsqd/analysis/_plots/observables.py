"""Plots of physics: correlations on the lattice, and scans over a parameter."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import Pauli, SparsePauliOp
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import pdist, squareform

from qiskit_fsqd._support.checks import one_of, real_number, whole_number
from qiskit_fsqd.analysis._plots.axes import given_or_new, label_axes, solutions_of, with_note
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.hamiltonians._lattice import sites_and_bonds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_ROW = 20
"""A longer chain is folded into a snake."""
_STEPS = 100
"""Of stress majorization. More move the sites by less than their markers."""


def plot_correlations(
    solution: Solution,
    correlations: str | ArrayLike = "ZZ",
    *,
    site: int | None = None,
    positions: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the lattice, and colour each site by its correlation with one site, which is starred.

    Args:
        solution: A solution or result on qubits. The terms of its Hamiltonian give the bonds.
        correlations: Two Pauli letters, or an (n, n) array such as the connected correlations or
            those of an excited state.
        site: The starred qubit, whose row is drawn. The default is the one nearest to the middle.
        positions: An (n, 2) array of coordinates. By default, chains and the grids of the models
            are drawn row by row, and any other graph so as to keep its distances.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If ``solution`` is not a :class:`~qiskit_fsqd.Solution`.
        ValueError: If it is in a molecule's orbitals, or an argument does not fit its size.
    """
    if not isinstance(solution, Solution):
        raise TypeError(f"solution must be a Solution or a result, got {type(solution).__name__}.")
    if not isinstance(frame := solution.frame, QubitFrame):
        raise ValueError("A molecule's orbitals form no lattice. Use plot_occupancies, or rdm.")

    size = solution.num_qubits
    bonds = frame.order[np.transpose(frame.graph.nonzero())]
    bonds = bonds[bonds[:, 0] < bonds[:, 1]]
    if positions is None:
        positions = _site_positions(size, set(map(tuple, bonds.tolist())))
    points = _array("positions", positions, (size, 2))

    if site is None:
        site = int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())
    if (site := whole_number("site", site, minimum=0)) >= size:
        raise ValueError(f"site must be below {size}, got {site}.")

    name = f"correlation with qubit {site}"
    if isinstance(letters := correlations, str):
        correlations = solution.correlations(letters)
        name = f"$\\langle {letters[0]}_{{{site}}} {letters[1]}_j \\rangle$"
    row = _array("correlations", correlations, (size, size))[site]

    ax = given_or_new(ax)
    ax.plot(*points[bonds].T, color="0.7", linewidth=1, zorder=1)

    # A site's correlation with itself would swamp the scale.
    others = np.arange(size) != site
    limit = np.abs(row[others]).max(initial=0) or 1
    area = min(300, 14_000 / size)
    x, y = points.T
    dots = ax.scatter(x[others], y[others], area, row[others], cmap="RdBu_r", zorder=2)
    dots.set(clim=(-limit, limit), edgecolor="0.3", linewidth=0.5)
    ax.scatter(x[site], y[site], 1.5 * area, "black", marker="*", zorder=3)

    ax.figure.colorbar(dots, ax=ax, label=name, shrink=0.8)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return ax


def plot_scan(
    parameters: Iterable[float],
    solutions: Iterable[Solution],
    quantity: str | Callable[[Solution], float] | object = "energies",
    *,
    name: str = "parameter",
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Plot energies, gaps or an observable against a parameter of the Hamiltonian.

    Args:
        parameters: The parameter's values, in any order.
        solutions: A solution or result for each.
        quantity: ``"energies"`` draws a line for each level, and ``"gaps"`` for each excited level
            less the ground energy. An observable draws its expectation value in the ground state,
            and a function draws what it returns for each solution.
        name: What to call the parameter.
        ax: Where to draw. The default is a new figure.
        label: The entry in the legend.

    Returns:
        The axes.

    Raises:
        TypeError: If ``solutions`` holds anything else, or a value is not a real number.
        ValueError: If the lengths differ, or there are no gaps since only one state was computed.
    """
    points = solutions_of(solutions, "a list of solutions")
    xs = np.array([real_number("A parameter", value) for value in parameters])
    if len(xs) != len(points):
        raise ValueError(f"There are {len(xs)} parameters for {len(points)} solutions.")

    if isinstance(quantity, str):
        lines, axis = _levels(points, one_of("quantity", quantity, ("energies", "gaps")))
        if not all(point.variational for point in points):
            label = with_note(label, "not variational")
    elif callable(quantity) and not isinstance(quantity, SparsePauliOp | Pauli):
        lines, axis = _line(map(quantity, points)), "value"
    else:
        values = (point.expectation_value(quantity) for point in points)
        lines, axis = _line(values), "expectation value"

    ax = given_or_new(ax)
    order = np.argsort(xs, kind="stable")
    for note, line in lines.items():
        entry = with_note(label, note) if len(lines) > 1 else label
        ax.plot(xs[order], np.array(line)[order], "o-", label=entry)
    return label_axes(ax, name, axis)


def _line(values: Iterable[object]) -> dict[str, list[float]]:
    return {"": [real_number("The quantity", value) for value in values]}


def _levels(points: list[Solution], quantity: str) -> tuple[dict[str, list[float]], str]:
    """Return a line for each level, with NaN where it was not computed, and the axis' name."""
    count = max(len(point.energies) for point in points)
    table = np.array([[*point.energies, *[np.nan] * count][:count] for point in points]).T
    if quantity == "energies":
        return {f"level {k}": table[k].tolist() for k in range(count)}, "energy"

    if count == 1:
        raise ValueError("A gap needs two states. Solve with num_states=2 or more.")
    return {f"level {k}": (table[k] - table[0]).tolist() for k in range(1, count)}, "gap"


def _array(name: str, given: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    array = np.real(given).astype(float)
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, got {array.shape}.")
    return array


def _site_positions(size: int, edges: set[tuple[int, int]]) -> np.ndarray:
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
