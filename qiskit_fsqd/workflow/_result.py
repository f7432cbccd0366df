"""The result of a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.subspace._convergence import Convergence
from qiskit_fsqd.subspace._search import SearchOptions
from qiskit_fsqd.transpiler._device import Compilation
from qiskit_fsqd.workflow._experiment import Experiment, classical_rows, energy_rows, setup_rows
from qiskit_fsqd.workflow._saving import FilePath, write_file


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
    settings: SearchOptions
    """:meta private:"""
    laps: tuple[tuple[str, float], ...]
    """:meta private:"""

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
        return dict(self.laps)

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
        frame, points = self.experiment.preparation.frame, []
        with progress_bar("Convergence", "points", len(counts)) as bar:
            for count in counts:
                solution: Solution = self
                if count < self.shots:
                    outcome = frame.solve(self.experiment.tallied(count), self.settings)
                    solution = Solution(outcome.frame, outcome.found.pairs)
                spread = solution.variance if variance else np.nan
                points.append((count, solution.subspace_dimension, solution.energy, spread))
                bar.update()
        return Convergence(self.num_qubits, *zip(*points, strict=True))

    def save(self, path: FilePath) -> None:
        """Write the result and its experiment to one file, atomically, for :func:`load` to read."""
        write_file(self, path)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        experiment, (energy, *rest) = self.experiment, super()._summary()[1]
        rows = [energy, *energy_rows(experiment.preparation)]
        rows += classical_rows(
            {
                "Control: selected CI": self.selected_ci_energy,
                "Control: noise alone": self.noise_energy,
            }
        )
        if self.leakage is not None:
            rows.append(
                ("Sector", f"{experiment.sector}, leakage {self.leakage:.2g} projected out")
            )
        rows += setup_rows(experiment) + rest
        if self.num_recovered or self.num_added:
            origins = self.num_sampled, self.num_recovered, self.num_added
            rows.append(("Strings", "{:,} sampled, {:,} recovered, {:,} added".format(*origins)))
        rows.append(("Seconds", ", ".join(f"{name} {t:.1f}" for name, t in self.laps)))
        method = "Filter-assisted SQD" if self.frame.is_filtered else "Plain SQD"
        return f"{method} on {self.num_qubits} qubits", rows
