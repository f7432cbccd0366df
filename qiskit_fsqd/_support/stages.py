"""Timing the routine's stages and reporting them to the log and to a callback."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from qiskit_fsqd._support.logs import logger


@dataclass(frozen=True)
class Stage:
    """A finished stage, as passed to the callback of :class:`FilteredSQD`."""

    name: str
    """``"dmrg"`` and ``"filter"``, or a molecule's ``"precursor"``; then ``"circuit"``,
    ``"sampling"``, ``"diagonalization"`` and ``"controls"``."""
    seconds: float
    """How long it took."""
    energy: float | None = None
    """The energy it gave, if it gives one."""


class Stopwatch:
    """Adds the time since the previous lap to a stage's total."""

    def __init__(
        self, callback: Callable[[Stage], object] | None, earlier: Iterable[tuple[str, float]] = ()
    ) -> None:
        self._callback, self._totals = callback, dict(earlier)
        self._started = time.perf_counter()

    @property
    def timings(self) -> tuple[tuple[str, float], ...]:
        """The seconds of each stage so far."""
        return tuple(self._totals.items())

    def lap(self, name: str, energy: float | None = None, dimension: int | None = None) -> None:
        """End a stage, and log it with the energy and the subspace's dimension that it gave."""
        seconds = time.perf_counter() - self._started
        self._totals[name] = self._totals.get(name, 0.0) + seconds

        figures = [] if dimension is None else [f"dimension {dimension}"]
        if energy is not None:
            figures.append(f"energy {energy:.12g}")
        logger.info("Stage %s: %s", name, ", ".join([*figures, f"{seconds:.2f} s"]))

        if self._callback is not None:
            self._callback(Stage(name, seconds, energy))
        self._started = time.perf_counter()
