"""What the sections of the reproduction share: sizes, states, filters and stored data."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_fsqd.analysis import Convergence
from qiskit_fsqd.analysis._plots.axes import load_pyplot
from qiskit_fsqd.encoding._ansatz import BrickWall
from qiskit_fsqd.encoding._encode import Encoding, encode_mps
from qiskit_fsqd.hamiltonians import ising_chain
from qiskit_fsqd.tensors._dmrg import GroundState, ground_state

FILTER_NAMES = ("no filter", "1 layer", "2 layers")


@dataclass(frozen=True)
class Plan:
    """The sizes of a reproduction. The defaults are the paper's."""

    sizes: tuple[int, ...] = (20, 50, 100)
    sparsity_sizes: tuple[int, ...] = (8, 12, 16, 20, 24)
    encoding_sizes: tuple[int, ...] = (12, 16, 20, 50, 100)
    bonds: tuple[int, ...] = (2, 4, 6, 8)
    layers: tuple[int, ...] = (1, 2, 3)
    shots: int = 100_000
    device_shots: int = 10_000
    runs: int = 5


QUICK = Plan((8, 12), (6, 8, 10), (8, 12), (2, 6), (1, 2), 10_000, 4000, 2)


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
        if (key := (size, layers, seed)) not in self._encodings:
            self._encodings[key] = encode_mps(self.ground(size).mps, BrickWall(layers), seed)
        return self._encodings[key]

    def data(self, name: str, compute: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``compute(self, *arguments)`` from its file, or compute and store it."""
        path = self.folder / "data" / f"{name}.json"
        if not path.exists():
            print(f"{name} ...", end=" ", flush=True)
            started, partial = time.perf_counter(), path.with_suffix(".partial")
            values = compute(self, *arguments)
            partial.write_text(json.dumps(values, default=np.ndarray.tolist), encoding="utf-8")
            partial.replace(path)
            print(f"{time.perf_counter() - started:.0f} s", flush=True)
        try:
            return json.loads(path.read_bytes())
        except ValueError as error:
            raise ValueError(
                f"'{path}' is damaged. Delete it to have it computed again."
            ) from error

    def panels(self, rows: int, columns: int, **options: Any) -> np.ndarray:
        """Return a (rows, columns) array of axes on a new figure."""
        size = (4.2 * columns, 3.2 * rows + 0.3)
        grid = load_pyplot().subplots(
            rows, columns, figsize=size, squeeze=False, layout="constrained", **options
        )
        return grid[1]

    def save(self, axes: np.ndarray, name: str, title: str) -> None:
        """Write the figure of ``axes`` and close it."""
        figure = axes.flat[0].figure
        figure.suptitle(title)
        figure.savefig(self.folder / f"{name}.png", dpi=110)
        load_pyplot().close(figure)


def paper_dimension(size: int) -> int:
    """Return the paper's cap on the subspace."""
    return 5000 if size <= 20 else 8000


def extrapolated(points: dict[str, Any], is_filtered: bool) -> Any:
    """Return the paper's kind of extrapolation, or ``None`` if too few points differ."""
    try:
        return Convergence(**points).extrapolate(2 if is_filtered else 1)
    except ValueError:
        return None


def exponent(points: dict[str, Any], exact_energy: float) -> float:
    """Return τ, or NaN if the subspace became exact too early."""
    try:
        return Convergence(**points).fit_exponent(exact_energy).value
    except ValueError:
        return float("nan")
