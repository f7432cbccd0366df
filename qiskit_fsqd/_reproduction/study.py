"""What the sections of the reproduction share: sizes, states, filters and stored data."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np

from qiskit_fsqd.analysis import Convergence, Extrapolation
from qiskit_fsqd.analysis._plots.axes import load_pyplot
from qiskit_fsqd.encoding._ansatz import BrickWall
from qiskit_fsqd.encoding._encode import Encoding, encode_mps
from qiskit_fsqd.hamiltonians import ising_chain
from qiskit_fsqd.tensors.dmrg._ground_state import GroundState, ground_state

FILTER_NAMES = ("no filter", "1 layer", "2 layers")
"""The name of the filter with each number of layers."""

PAPER_BOND = 6
"""The bond dimension to which the paper truncates a state before it fits a projection."""

Record = dict[str, Any]
"""A JSON object in a data file."""

_Data = TypeVar("_Data")


@dataclass(frozen=True)
class Plan:
    """The sizes of a reproduction. The defaults are the paper's."""

    sizes: tuple[int, ...] = (20, 50, 100)
    """The numbers of qubits whose energies are sampled."""
    sparsity_sizes: tuple[int, ...] = (8, 12, 16, 20, 24)
    """Those whose whole distributions are listed."""
    encoding_sizes: tuple[int, ...] = (12, 16, 20, 50, 100)
    """Those whose circuit fits are followed."""
    bonds: tuple[int, ...] = (2, 4, 6, 8)
    """The bond dimensions to which states are truncated."""
    layers: tuple[int, ...] = (1, 2, 3)
    """The depths of the brick walls in those fits."""
    shots: int = 100_000
    """The shots of a noiseless run."""
    device_shots: int = 10_000
    """The shots of a run under emulated noise."""
    runs: int = 5
    """The repetitions behind each mean and deviation."""


QUICK = Plan(
    sizes=(8, 12),
    sparsity_sizes=(6, 8, 10),
    encoding_sizes=(8, 12),
    bonds=(2, 6),
    layers=(1, 2),
    shots=10_000,
    device_shots=4000,
    runs=2,
)


@dataclass
class Study:
    """A reproduction in progress, in ``folder``."""

    folder: Path
    plan: Plan
    _grounds: dict[int, GroundState] = field(default_factory=dict)
    _encodings: dict[tuple[int, int, int], Encoding] = field(default_factory=dict)

    def ground(self, size: int) -> GroundState:
        """Return the paper's ground state, whose DMRG energy serves as the exact one."""
        if size not in self._grounds:
            self._grounds[size] = ground_state(ising_chain(size), seed=0)
        return self._grounds[size]

    def encoding(self, size: int, layers: int, seed: int = 0) -> Encoding:
        """Return the brick wall fitted to the ground state."""
        key = (size, layers, seed)
        if key not in self._encodings:
            self._encodings[key] = encode_mps(self.ground(size).mps, BrickWall(layers), seed)
        return self._encodings[key]

    def data(self, name: str, compute: Callable[..., _Data], *arguments: object) -> _Data:
        """Read a data file, after writing it if it is missing.

        Args:
            name: The file's name, without its folder or suffix.
            compute: Gives the data, when called with this study and the arguments.
            *arguments: What else to pass to it.

        Returns:
            The data as JSON holds it, with lists in place of arrays and tuples.

        Raises:
            ValueError: If the file is damaged.
        """
        path = self.folder / "data" / f"{name}.json"
        if not path.exists():
            print(f"{name} ...", end=" ", flush=True)
            started = time.perf_counter()
            _write_json(path, compute(self, *arguments))
            print(f"{time.perf_counter() - started:.0f} s", flush=True)

        try:
            return json.loads(path.read_bytes())
        except ValueError as error:
            message = f"'{path}' is damaged. Delete it to have it computed again."
            raise ValueError(message) from error

    def save(self, axes: np.ndarray, name: str, title: str) -> None:
        """Write the figure of ``axes`` and close it."""
        figure = axes.flat[0].figure
        figure.suptitle(title)
        figure.savefig(self.folder / f"{name}.png", dpi=110)
        load_pyplot().close(figure)


def panels(rows: int, columns: int, *, sharey: bool | Literal["row"] = False) -> np.ndarray:
    """Return a (rows, columns) array of axes on a new figure."""
    size = (4.2 * columns, 3.2 * rows + 0.3)
    figure = load_pyplot().figure(figsize=size, layout="constrained")
    return figure.subplots(rows, columns, squeeze=False, sharey=sharey)


def markdown_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a section of ``summary.md``."""

    def line(cells: Sequence[object]) -> str:
        return f"| {' | '.join(map(str, cells))} |"

    rule = "|---" * len(columns) + "|"
    return "\n".join([f"## {title}", "", line(columns), rule, *map(line, rows)])


def paper_dimension(size: int) -> int:
    """Return the paper's cap on the subspace."""
    return 5000 if size <= 20 else 8000


def paper_extrapolation(points: Convergence, *, is_filtered: bool) -> Extrapolation | None:
    """Return the paper's parabola, or its line for plain SQD. ``None`` if too few points differ."""
    try:
        return points.extrapolate(degree=2 if is_filtered else 1)
    except ValueError:
        return None


def decay_exponent(points: Convergence, exact_energy: float) -> float:
    """Return τ, or NaN if the subspace became exact too early."""
    try:
        return points.fit_exponent(exact_energy).value
    except ValueError:
        return math.nan


def _write_json(path: Path, values: object) -> None:
    """Write a file whole or not at all, so that an interrupted run can be resumed."""
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(values, default=np.ndarray.tolist), encoding="utf-8")
    partial.replace(path)
