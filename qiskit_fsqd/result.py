"""The result of a run."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_fsqd._experiment import Experiment
from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.analysis._convergence import Convergence
from qiskit_fsqd.subspace._search import Search
from qiskit_fsqd.subspace._solution import Solution
from qiskit_fsqd.subspace._strings import tally
from qiskit_fsqd.transpiler._device import Compilation

__all__ = ["FSQDResult"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FSQDResult(Solution):
    """A :class:`Solution`, with the experiment behind it and classical energies to compare."""

    experiment: Experiment
    """The prepared problem and its shots."""
    num_sampled: int
    """The strings of the subspace that came from shots, and the filter's all-zero string."""
    num_recovered: int
    """The strings that recovery made."""
    num_added: int
    """The strings that expansion added."""
    leakage: float | None
    """The weight that lay outside the sector before the state was projected onto it."""
    selected_ci_energy: float | None
    """With ``controls=True``: what expansion alone reaches at this dimension, with no shots."""
    noise_energy: float | None
    """With ``controls=True``: what random bit flips give in place of the shots."""
    _settings: dict[str, Any]
    _timings: tuple[tuple[str, float], ...]

    @property
    def filter_energy(self) -> float | None:
        """<0|U†HU|0>: what the filter gives with no shots. ``None`` for plain SQD."""
        return self.experiment.filter_energy

    @property
    def dmrg_energy(self) -> float | None:
        """The energy of the DMRG state, or ``None`` if DMRG was not needed."""
        return self.experiment.dmrg_energy

    @property
    def shots(self) -> int:
        """The number of shots behind the result."""
        return self.experiment.shots

    @property
    def compilation(self) -> Compilation | None:
        """Gate counts, depth, layout and calibration, if the circuit was compiled for a device."""
        return self.experiment.compilation

    @property
    def timings(self) -> dict[str, float]:
        """The seconds that each :class:`Stage` took."""
        return dict(self._timings)

    def convergence(
        self, shots: Sequence[int] | None = None, *, variance: bool = True
    ) -> Convergence:
        """Solve again with only the first shots, for several numbers of them.

        Args:
            shots: The numbers of shots. The default is four to a decade, from 100.
            variance: Whether to compute variances too, which an extrapolation needs.
        """
        if not self.shots:
            raise ValueError("This result needed no shots, so there is no convergence to follow.")
        if shots is None:
            steps = np.round(10 ** np.arange(2, np.log10(self.shots) - 0.1, 0.25))
            shots = [*steps, self.shots]
        counts = sorted({whole_number("shots", count) for count in shots})
        if not counts or counts[-1] > self.shots:
            raise ValueError(f"Give numbers of shots between 1 and the {self.shots:,} taken.")
        search, points = _search_of(self.experiment, self._settings), []
        with progress_bar("Convergence", "points", len(counts)) as bar:
            for count in counts:
                solution: Solution = self
                if count < self.shots:
                    pairs = search.run(*tally(self.experiment._strings(count))).pairs
                    solution = Solution(self._operator, pairs, self._order, self._sector)
                spread = solution.variance if variance else np.nan
                points.append((count, solution.subspace_dimension, solution.energy, spread))
                bar.update()
        return Convergence(self.num_qubits, *zip(*points, strict=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its experiment to one file, atomically, for :func:`load` to read."""
        from qiskit_fsqd._storage import save

        save(self, path)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        experiment, (energy, *rest) = self.experiment, super()._summary()[1]
        rows = [energy, *experiment._energy_rows()]
        controls = {"selected CI": self.selected_ci_energy, "noise alone": self.noise_energy}
        for name, value in controls.items():
            if value is not None:
                rows.append((f"Control: {name}", f"{value:.12g}  (classical)"))
        if self.leakage is not None:
            rows.append(
                ("Sector", f"{experiment.sector}, leakage {self.leakage:.2g} projected out")
            )
        rows += experiment._setup_rows() + rest
        if self.num_recovered or self.num_added:
            origins = self.num_sampled, self.num_recovered, self.num_added
            rows.append(("Strings", "{:,} sampled, {:,} recovered, {:,} added".format(*origins)))
        rows.append(("Seconds", ", ".join(f"{name} {t:.1f}" for name, t in self._timings)))
        method = "Plain SQD" if experiment._gates is None else "Filter-assisted SQD"
        return f"{method} on {self.num_qubits} qubits", rows


def _search_of(experiment: Experiment, settings: dict[str, Any], client: Any = None) -> Search:
    """Return the search for an experiment, with ``max_dimension`` and the other ``settings``."""
    return Search(
        experiment._operator,
        is_filtered=experiment._gates is not None,
        sector=experiment._occupations,
        penalty=experiment._penalty,
        client=client,
        **settings,
    )
