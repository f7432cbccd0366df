"""Plots of how a state's weight is spread over strings, and its electrons over orbitals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qiskit_fsqd.analysis._plots.axes import given_or_new, label_axes, with_note
from qiskit_fsqd.analysis._sparsity import Sparsity, fit_sparsity_scaling
from qiskit_fsqd.frames._solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_POINTS = 2000
"""Points on a curve. More would enlarge the figure's file, and look the same."""
_MAX_MARKERS = 100
"""More markers would merge into a thick line."""
_OCCUPANCY_FLOOR = 1e-5
"""Nearer than this to 0 or 2, the axis turns from logarithmic to linear."""
_OCCUPANCY_TICKS = (0, 0.0001, 0.001, 0.01, 0.1, 1, 1.9, 1.99, 1.999, 1.9999, 2)


def plot_weights(
    distribution: Sparsity, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Plot the known weights against their rank, on logarithmic axes.

    Args:
        distribution: The weights. If only some are known, the legend gives their sum.
        ax: Where to draw. The default is a new figure.
        label: The entry in the legend.

    Returns:
        The axes.
    """
    weights = distribution.weights
    ranks = _spaced_ranks(len(weights)).astype(int)
    style = ".-" if len(ranks) < _MAX_MARKERS else "-"

    ax = given_or_new(ax)
    ax.loglog(ranks, weights[ranks - 1], style, label=_with_coverage(label, distribution))
    return label_axes(ax, "rank of the string", "weight")


def plot_lorenz(
    distribution: Sparsity, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Plot the Lorenz curve, with the diagonal of the uniform distribution.

    Args:
        distribution: The weights. If only some are known, the legend gives their sum.
        ax: Where to draw. The default is a new figure.
        label: The entry in the legend.

    Returns:
        The axes.
    """
    ranks = np.append(0, _spaced_ranks(distribution.ranked.num_strings))
    shares = 1 - ranks / distribution.ranked.num_strings

    ax = given_or_new(ax)
    if not ax.lines:
        ax.plot([0, 1], [0, 1], ":", color="gray")
    ax.plot(shares, distribution.lorenz(shares), label=_with_coverage(label, distribution))
    return label_axes(ax, "share of the strings, lightest first", "share of the weight")


def plot_sparsity_scaling(
    distributions: Sequence[Sparsity], *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Plot (1 − G)·2ⁿ against the number of qubits, with the fitted exponent g.

    Args:
        distributions: Exact distributions of at least two sizes.
        ax: Where to draw. The default is a new figure.
        label: The entry in the legend, to which g is added.

    Returns:
        The axes.

    Raises:
        ValueError: If a distribution is not exact, or all have one size.
    """
    exponent, offset = fit_sparsity_scaling(distributions)
    sizes = np.array([distribution.num_qubits for distribution in distributions])
    values = [distribution.effective_dimension for distribution in distributions]
    fitted = 2 ** (exponent.value * sizes + offset.value)

    ax = given_or_new(ax)
    (points,) = ax.semilogy(sizes, values, "o", label=with_note(label, f"g = {exponent.value:.2f}"))
    ax.plot(sizes, fitted, "--", color=points.get_color())
    ax.locator_params(axis="x", integer=True)
    return label_axes(ax, "qubits", "$(1-G)\\,2^n$")


def plot_occupancies(
    solution: Solution, *, natural: bool = False, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Plot the electrons in each orbital of a molecule's ground state, summed over spins.

    The scale is logarithmic towards both 0 and 2, so that it shows how nearly empty and how nearly
    full the orbitals are. Those near 1 hold unpaired or strongly correlated electrons.

    Args:
        solution: A molecule's solution or result.
        natural: Plot the eigenvalues of ``solution.rdm(1)``, largest first, in place of its
            diagonal in the given orbitals.
        ax: Where to draw. The default is a new figure.
        label: The entry in the legend.

    Returns:
        The axes.

    Raises:
        TypeError: If ``solution`` is not a :class:`~qiskit_fsqd.Solution`.
        ValueError: If it was not solved from a molecule's integrals.
    """
    if not isinstance(solution, Solution):
        raise TypeError(f"solution must be a Solution or a result, got {type(solution).__name__}.")
    density = solution.rdm(1)
    occupancies = np.linalg.eigvalsh(density)[::-1] if natural else np.diag(density).real

    ax = given_or_new(ax)
    ax.plot(np.clip(occupancies, 0, 2), "o-" if natural else "o", label=label)

    ax.set_yscale("function", functions=(_occupancy_to_height, _height_to_occupancy))
    ax.set_yticks(_OCCUPANCY_TICKS, [f"{tick:g}" for tick in _OCCUPANCY_TICKS])
    ax.set_ylim(-_OCCUPANCY_FLOOR / 2, 2 + _OCCUPANCY_FLOOR / 2)
    ax.grid(axis="y", alpha=0.3)
    ax.locator_params(axis="x", integer=True)
    return label_axes(ax, "natural orbital" if natural else "orbital", "occupancy")


def _occupancy_to_height(occupancy: np.ndarray) -> np.ndarray:
    """Return log(electrons / holes), with a floor under both that keeps 0 and 2 on the axis."""
    electrons = np.maximum(occupancy + _OCCUPANCY_FLOOR, _OCCUPANCY_FLOOR / 100)
    holes = np.maximum(2 - occupancy + _OCCUPANCY_FLOOR, _OCCUPANCY_FLOOR / 100)
    return np.log(electrons / holes)


def _height_to_occupancy(height: np.ndarray) -> np.ndarray:
    return 1 + (1 + _OCCUPANCY_FLOOR) * np.tanh(height / 2)


def _spaced_ranks(last: float) -> np.ndarray:
    """Return whole numbers from 1 to ``last``, evenly spaced on a logarithmic axis."""
    return np.unique(np.geomspace(1, last, _MAX_POINTS).round())


def _with_coverage(label: str | None, distribution: Sparsity) -> str | None:
    if distribution.is_exact:
        return label
    return with_note(label, f"covers {distribution.covered_weight:.6g}")
