"""The result of a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import warn, whole_number
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.frames._controls import noise_samples
from qiskit_fsqd.frames._extensive import Extensive, Supply, dressed_energy, extensive_energy
from qiskit_fsqd.frames._solution import OWN, Solution, extensive_text
from qiskit_fsqd.subspace._search import Samples, SearchOptions
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace._strings import find, permute
from qiskit_fsqd.subspace.growth._convergence import Convergence
from qiskit_fsqd.workflow._experiment import Experiment, Record, Row, classical_rows, setup_rows


class _Point(NamedTuple):
    """One point of a convergence study."""

    shots: int
    dimension: int
    energy: float
    variance: float
    correction: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FSQDResult(Record, Solution):
    """A :class:`Solution`, with the experiment behind it and classical energies to compare."""

    experiment: Experiment
    """The prepared problem and its shots."""
    sampled_energy: float | None = None
    """The energy among the valid sampled strings and the reference, before recovery or growth.

    It is variational. It is ``None`` if those strings hold too little of a filtered sector, and in
    a file from version 0.1.0 whose subspace was recovered or grown.
    """
    precursor_energy: float | None = None
    """The energy of the selected CI behind a molecule's filter or sampler, if there was one."""
    num_sampled: int
    """The strings of the subspace that came from shots, and the filter's reference string."""
    num_recovered: int
    """The strings that recovery made."""
    num_added: int
    """The strings that growth added, or that came from ``start``."""
    leakage: float | None
    """The weight that lay outside the sector before the state was projected onto it."""
    selected_ci_energy: float | None = None
    """With ``controls=True``: what selected CI reaches at this dimension, with no shots."""
    noise_energy: float | None = None
    """With ``controls=True``: what noise gives in place of the shots, under the same processing.

    For a molecule that is uniformly random strings, and otherwise random bit flips.
    """
    settings: SearchOptions
    """:meta private:"""
    laps: tuple[tuple[str, float], ...]
    """:meta private:"""

    @property
    def filter_choice(self) -> str | None:
        """What ``filter="auto"`` chose and why, a note on the default filter, or ``None``."""
        return self.experiment.preparation.filter_choice

    @cached_property
    def valid_fraction(self) -> float | None:
        """The share of the shots that have the right particle numbers.

        For a molecule they must also have its irrep, and a component of its total spin.

        It is ``None`` with no shots, with no sector, or under a filter that does not conserve it.
        """
        frame = self.experiment.preparation.frame  # The result may have moved to other orbitals.
        if not self.shots or not frame.checks_sector:
            return None

        strings, counts = self.experiment.sampled()
        is_valid = frame.is_valid(permute(strings, frame.order))
        return float(counts[is_valid].sum() / counts.sum())

    @cached_property
    def contributions(self) -> tuple[Contribution, ...]:
        """What each of the experiment's circuits gave to the subspace."""
        return _contributions(self.experiment, self.pairs)

    @property
    def extensive_controls(self) -> dict[str, float]:
        """With ``controls=True``: :attr:`extensive_energy` from growth alone, and from noise.

        They are computed with it, and are not variational either.
        """
        self._extensive()
        return {name: found.energy for name, found in self.dressed.items() if name != OWN}

    @property
    def timings(self) -> dict[str, float]:
        """The seconds that each :class:`Stage` took."""
        return dict(self.laps)

    def convergence(
        self,
        shots: Sequence[int] | None = None,
        *,
        variance: bool = True,
        correction: bool = False,
    ) -> Convergence:
        """Solve again with only the first shots, for several numbers of them.

        Args:
            shots: The numbers of shots. The default is four to a decade, from 100.
            variance: Whether to compute variances too, for an extrapolation against them.
            correction: Whether to compute second-order corrections too, for the same.

        Returns:
            The points. One that cannot be solved is left out, with a warning.

        Raises:
            ValueError: If there are no shots, a number is out of range, or every point fails.
        """
        counts = self._shot_counts(shots)
        points = []
        with progress_bar("Convergence", "points", len(counts)) as bar:
            for count in counts:
                try:
                    points.append(self._point(count, variance, correction))
                except Exception as error:
                    if not points and count == counts[-1]:
                        raise
                    warn(f"The point at {count:,} shots failed and is left out. It said: {error}")
                bar.update()

        return Convergence(
            num_qubits=self.num_qubits,
            shots=tuple(point.shots for point in points),
            dimensions=tuple(point.dimension for point in points),
            energies=tuple(point.energy for point in points),
            variances=tuple(point.variance for point in points),
            corrections=tuple(point.correction for point in points) if correction else (),
        )

    def as_experiment(self) -> Experiment:
        """Return :attr:`experiment`.

        :meta private:
        """
        return self.experiment

    def _dress(self) -> dict[str, Extensive]:
        experiment, frame, pairs = self.experiment, self.frame, self.pairs
        own = extensive_energy(frame, pairs, _supply_of(experiment, self.settings))
        has_controls = self.selected_ci_energy is not None or self.noise_energy is not None
        if not has_controls:
            return {OWN: own}
        return {OWN: own} | _dressed_controls(experiment, pairs, self.settings)

    def _shot_counts(self, shots: Sequence[int] | None) -> list[int]:
        if not self.shots:
            raise ValueError("This result needed no shots, so there is no convergence to follow.")
        if shots is None:
            steps = np.round(10 ** np.arange(2, np.log10(self.shots) - 0.1, 0.25))
            shots = [*steps, self.shots]

        counts = sorted({whole_number("shots", count) for count in shots})
        if not counts or counts[-1] > self.shots:
            raise ValueError(f"Give numbers of shots between 1 and the {self.shots:,} taken.")
        return counts

    def _point(self, shots: int, variance: bool, correction: bool) -> _Point:
        solution: Solution = self
        if shots < self.shots:
            frame = self.experiment.preparation.frame
            settings = replace(self.settings, carried=self.experiment.preparation.carried)
            outcome = frame.solve(self.experiment.tallied(shots), settings)
            solution = Solution(outcome.frame, outcome.found.pairs)

        return _Point(
            shots=shots,
            dimension=solution.subspace_dimension,
            energy=solution.energy,
            variance=solution.variance if variance else np.nan,
            correction=solution.corrected_energy - solution.energy if correction else np.nan,
        )

    def _summary(self) -> tuple[str, list[Row]]:
        _, (energy, *details) = super()._summary()
        extensive = [row for row in details if row[0] == "Extensive energy"]
        details = [row for row in details if row not in extensive]
        rows = [energy, *extensive, *self._energy_rows(), *self._dressed_control_rows()]
        if self.leakage is not None:
            sector = f"{self.experiment.sector}, leakage {self.leakage:.2g} projected out"
            rows.append(("Sector", sector))

        rows += setup_rows(self.experiment, self.frame)
        if self.valid_fraction is not None:
            has_symmetry = self.quantum_numbers is not None and self.quantum_numbers.label
            name = "Right numbers and symmetry" if has_symmetry else "Right particle numbers"
            rows.append((name, f"{self.valid_fraction:.2%} of the shots"))
        rows += self._contribution_rows() + details

        if self.num_recovered or self.num_added:
            origins = self.num_sampled, self.num_recovered, self.num_added
            rows.append(("Strings", "{:,} sampled, {:,} recovered, {:,} added".format(*origins)))
        rows.append(("Seconds", ", ".join(f"{name} {seconds:.1f}" for name, seconds in self.laps)))

        method = "Filter-assisted SQD" if self.frame.is_filtered else "Plain SQD"
        return f"{method} on {self.num_qubits} qubits", rows

    def _energy_rows(self) -> list[Row]:
        rows = []
        is_refined = self.settings.recover or self.settings.expand or self.num_added
        if self.sampled_energy is not None and (is_refined or self.precursor_energy is not None):
            note = "the shots alone, before recovery or growth"
            rows.append(("Sampled energy", f"{self.sampled_energy:.12g}  ({note})"))

        return rows + classical_rows(
            {
                "Precursor energy": self.precursor_energy,
                "Filter alone": self.filter_energy,
                "DMRG": self.dmrg_energy,
                "Control: selected CI": self.selected_ci_energy,
                f"Control: {self.frame.noise.name}": self.noise_energy,
            }
        )

    def _dressed_control_rows(self) -> list[Row]:
        controls = {name: found for name, found in self.dressed.items() if name != OWN}
        rows = [(f"Dressed: {name}", extensive_text(found)) for name, found in controls.items()]
        sound = {name: found.energy for name, found in self.dressed.items() if not found.flaw}
        if not controls or not sound:
            return rows

        lowest = min(sound, key=sound.__getitem__)
        return [*rows, ("Lowest when dressed", "this run" if lowest == OWN else lowest)]

    def _contribution_rows(self) -> list[Row]:
        if len(self.experiment.preparation.circuits) < 2:
            return []
        return [
            (
                f"From {each.name}",
                f"{each.shots:,} shots, {each.strings:,} strings, {each.new_strings:,} new "
                f"with a weight of {each.weight:.3g}",
            )
            for each in self.contributions
        ]


class Contribution(NamedTuple):
    """One circuit's share of a result."""

    name: str
    """What the circuit is called."""
    shots: int
    """Its shots."""
    strings: int
    """The strings of the subspace that it gave."""
    new_strings: int
    """Those of them that no earlier circuit gave, and that were not known without shots."""
    weight: float
    """The ground state's weight on the new strings."""


def _contributions(experiment: Experiment, pairs: Eigenpairs) -> tuple[Contribution, ...]:
    """Return one entry for each circuit, in order."""
    preparation, shots = experiment.preparation, experiment.gathered
    if not preparation.circuits or (shots.circuits < 0).any():  # Pooled shots name no circuit.
        return ()
    frame = preparation.frame
    rows = find(permute(shots.strings, frame.order), pairs.strings)
    rows[~shots.is_accepted] = -1
    weights = pairs.lowest(1).weights

    free = experiment.known_strings
    if frame.reference is not None:
        free = np.concatenate([free, frame.reference])
    is_taken = find(pairs.strings, free) >= 0

    names = preparation.circuit_names or [f"circuit {k}" for k in range(len(preparation.circuits))]
    entries = []
    for index, name in enumerate(names):
        own = rows[shots.circuits == index]
        given = np.unique(own[own >= 0])
        new = given[~is_taken[given]]
        is_taken[new] = True
        entries.append(
            Contribution(name, len(own), len(given), len(new), float(weights[new].sum()))
        )
    return tuple(entries)


def _supply_of(experiment: Experiment, options: SearchOptions) -> Supply:
    """Return a run's shots, if it needed any, and its room."""
    samples = experiment.tallied()
    return Supply(options.max_dimension, samples if len(samples.strings) else None, options.expand)


def _dressed_controls(
    experiment: Experiment, pairs: Eigenpairs, options: SearchOptions
) -> dict[str, Extensive]:
    """Return what growth alone, and noise in place of the shots, give when they are dressed."""
    frame, supply = experiment.preparation.frame, _supply_of(experiment, options)
    start = pairs.strings[[pairs.weights.argmax()]] if frame.reference is None else frame.reference

    def dressed(own: Supply) -> Extensive:
        if frame.graph is not None:
            return dressed_energy(frame, pairs, own)
        search = replace(options, num_states=1, expand=own.grows)
        outcome = frame.solve(own.samples or Samples(start, np.ones(1)), search)
        return dressed_energy(outcome.frame, outcome.found.pairs, own)

    controls = {"growth with no shots": dressed(Supply(options.max_dimension, grows=True))}
    if supply.samples is not None:
        noise = noise_samples(frame, start, supply.samples, options, experiment.seed)
        controls[frame.noise.name] = dressed(supply._replace(samples=noise))
    return controls
