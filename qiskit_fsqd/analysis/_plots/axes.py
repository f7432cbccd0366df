"""What the plots share: loading Matplotlib, making and labelling axes, and checking the data."""

from __future__ import annotations

from collections.abc import Iterable
from types import ModuleType
from typing import TYPE_CHECKING

from qiskit_fsqd.frames._solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def load_pyplot() -> ModuleType:
    """Return ``matplotlib.pyplot``, or raise an ``ImportError`` that says how to install it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need Matplotlib: install qiskit-fsqd with its 'plot' extra, or run "
            "pip install matplotlib."
        ) from error
    return pyplot


def given_or_new(ax: Axes | None) -> Axes:
    """Return the axes given, or those of a new figure."""
    if ax is not None:
        return ax
    _, new = load_pyplot().subplots(layout="constrained")
    return new


def label_axes(ax: Axes, x: str, y: str) -> Axes:
    """Name both axes, and show a legend if anything has a label."""
    ax.set(xlabel=x, ylabel=y)
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        ax.legend(fontsize="small")
    return ax


def with_note(label: str | None, note: str) -> str:
    """Return a legend entry with a note in brackets, or the note alone."""
    return f"{label} ({note})" if label else note


def solutions_of(source: object, wanted: str) -> list[Solution]:
    """Return one or several solutions as a new list, or say what was ``wanted`` instead."""
    solutions = []
    for solution in source if isinstance(source, Iterable) else [source]:
        if not isinstance(solution, Solution):
            raise TypeError(f"Give {wanted}, got a {type(solution).__name__}.")
        solutions.append(solution)
    if not solutions:
        raise ValueError("There is nothing to plot: give at least one solution.")
    return solutions
