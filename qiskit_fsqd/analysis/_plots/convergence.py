"""Plots of how an energy converges: with shots, with the subspace and with the variance."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import real_number
from qiskit_fsqd.analysis._plots.axes import given_or_new, label_axes, solutions_of, with_note
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.subspace.growth._convergence import Convergence, Extrapolation, Measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType


class _Series(NamedTuple):
    """Energies by subspace dimension. ``corrected`` is ``None`` unless it was asked for."""

    dimensions: np.ndarray
    energies: np.ndarray
    corrected: np.ndarray | None
    variational: bool


def plot_error(
    convergence: Convergence,
    exact_energy: float,
    *,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Plot the energy error per qubit against shots, on logarithmic axes.

    Args:
        convergence: The points. Those that are not above ``exact_energy`` are left out.
        exact_energy: The energy from which errors are measured.
        ax: Where to draw. The default is a new figure.
        label: The entry in the legend, to which the decay exponent τ is added if it can be fitted.

    Returns:
        The axes.
    """
    errors = (np.array(convergence.energies) - exact_energy) / convergence.num_qubits
    try:
        exponent = convergence.fit_exponent(exact_energy)
        label = with_note(label, f"τ = {exponent.value:.2f}")
    except ValueError:
        label = label or None

    ax = given_or_new(ax)
    ax.loglog(convergence.shots, np.where(errors > 0, errors, np.nan), "o-", label=label)
    return label_axes(ax, "shots", "energy error per qubit")


def plot_dimension(
    convergence: Convergence, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Plot the subspace dimension against shots, on logarithmic axes.

    Args:
        convergence: The points.
        ax: Where to draw. The default is a new figure.
        label: The entry in the legend.

    Returns:
        The axes.
    """
    ax = given_or_new(ax)
    ax.loglog(convergence.shots, convergence.dimensions, "o-", label=label)
    return label_axes(ax, "shots", "subspace dimension")


def plot_energy(
    solutions: Iterable[Solution] | Convergence,
    *,
    exact_energy: float | None = None,
    corrected: bool = False,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Plot the ground energy, or its error, against the subspace dimension.

    Args:
        solutions: Solutions or results of one problem, in any order, or a :class:`Convergence`.
        exact_energy: If given, plot the size of the total error on a logarithmic axis. An energy
            below the exact one is then marked with a triangle.
        corrected: Also plot the energies with their second-order corrections, dashed. They are
            **not variational**, and the legend says so.
        ax: Where to draw. The default is a new figure.
        label: The entry in the legend.

    Returns:
        The axes.

    Raises:
        TypeError: If ``solutions`` holds anything else.
        ValueError: If it is empty, or is a convergence without the corrections asked for.
    """
    if exact_energy is not None:
        exact_energy = real_number("exact_energy", exact_energy)
    series = _series(solutions, corrected)
    name = label if series.variational else with_note(label, "not variational")

    ax = given_or_new(ax)
    heights = _heights(series.energies, exact_energy)
    (line,) = ax.semilogx(series.dimensions, heights, "o-", label=name)
    colour = line.get_color()
    _write_out_x_ticks(ax)

    if series.corrected is not None:
        name = with_note(label, "corrected, not variational")
        heights = _heights(series.corrected, exact_energy)
        ax.plot(series.dimensions, heights, "o--", color=colour, fillstyle="none", label=name)

    if exact_energy is None:
        ax.ticklabel_format(axis="y", useOffset=False)
        return label_axes(ax, "subspace dimension", "energy")

    for energies in (series.energies, series.corrected):
        if energies is not None:
            _mark_below(ax, series.dimensions, energies - exact_energy, colour)
    ax.set_yscale("log")
    return label_axes(ax, "subspace dimension", "energy error")


def plot_variance(
    convergence: Convergence,
    extrapolation: Extrapolation | None = None,
    *,
    exact_energy: float | None = None,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Plot the energy per qubit against the variance, with its extrapolation to zero.

    Args:
        convergence: The points.
        extrapolation: A fit to draw, with its error bar at zero. If it was made against the
            second-order correction, that takes the place of the variance.
        exact_energy: If given, plot the error in place of the energy.
        ax: Where to draw. The default is a new figure.
        label: The entry in the legend.

    Returns:
        The axes.

    Raises:
        ValueError: If the convergence lacks the variances or corrections to plot against.
    """
    against = "variance" if extrapolation is None else extrapolation.against
    measures = _measures(convergence, against)
    size = convergence.num_qubits
    zero = exact_energy or 0.0
    energies = (np.array(convergence.energies) - zero) / size

    ax = given_or_new(ax)
    (points,) = ax.plot(measures, energies, "o", label=label)

    if extrapolation is not None:
        farthest = measures[np.argmax(np.abs(measures))]
        grid = np.linspace(0, farthest, 100)
        curve = (np.polynomial.polynomial.polyval(grid, extrapolation.coefficients) - zero) / size
        _draw_fit(ax, grid, curve, extrapolation.error / size, points.get_color())

    if exact_energy is not None:
        ax.axhline(0, color="gray", linewidth=0.8)
    ax.ticklabel_format(axis="y", scilimits=(-2, 3))

    measure = "variance" if against == "variance" else "second-order correction"
    quantity = "energy" if exact_energy is None else "energy error"
    return label_axes(ax, measure, f"{quantity} per qubit")


def _series(source: Iterable[Solution] | Convergence, correct: bool) -> _Series:
    if isinstance(source, Convergence):
        energies = np.array(source.energies)
        corrected = energies + _measures(source, "correction") if correct else None
        return _Series(np.array(source.dimensions), energies, corrected, variational=True)

    solutions = solutions_of(source, "a list of solutions or one Convergence")
    solutions.sort(key=lambda solution: solution.subspace_dimension)
    return _Series(
        dimensions=np.array([solution.subspace_dimension for solution in solutions]),
        energies=np.array([solution.energy for solution in solutions]),
        corrected=np.array([each.corrected_energy for each in solutions]) if correct else None,
        variational=all(solution.variational for solution in solutions),
    )


def _measures(convergence: Convergence, measure: Measure) -> np.ndarray:
    values = np.array(convergence.variances if measure == "variance" else convergence.corrections)
    if not len(values) or np.isnan(values).any():
        raise ValueError(f"This plot needs {measure}s; call convergence({measure}=True).")
    return values


def _heights(energies: np.ndarray, exact_energy: float | None) -> np.ndarray:
    """Return the energies, or the sizes of their errors with NaN for zero, which has no log."""
    if exact_energy is None:
        return energies
    return np.where(energies == exact_energy, np.nan, np.abs(energies - exact_energy))


def _write_out_x_ticks(ax: Axes) -> None:
    """Label a logarithmic axis with plain numbers, as powers of ten collide within one decade."""
    from matplotlib.ticker import LogFormatter

    ax.xaxis.set_major_formatter("{x:.0f}")
    ax.xaxis.set_minor_formatter(LogFormatter())


def _mark_below(ax: Axes, dimensions: np.ndarray, errors: np.ndarray, colour: ColorType) -> None:
    """Show the sign that a logarithmic axis hides, with one legend entry for all the series."""
    is_below = errors < 0
    if not is_below.any():
        return
    ax.plot(dimensions[is_below], -errors[is_below], "v", color=colour, markersize=9)

    name = "below the exact energy"
    if all(line.get_label() != name for line in ax.lines):
        ax.plot([], [], "v", color="gray", label=name)


def _draw_fit(
    ax: Axes, grid: np.ndarray, curve: np.ndarray, error: float, colour: ColorType
) -> None:
    ax.plot(grid, curve, "--", color=colour)

    # A bar far longer than the curve would flatten the picture, so it is written out instead.
    is_short = error <= 2 * np.ptp(curve)
    ax.errorbar(0, curve[0], error if is_short else None, fmt="s", color=colour, capsize=3)
    if is_short:
        return
    if grid[-1] > 0:
        ax.annotate(f"   ± {error:.2g}", (0, curve[0]), color=colour)
    else:
        ax.annotate(f"± {error:.2g}   ", (0, curve[0]), color=colour, horizontalalignment="right")
