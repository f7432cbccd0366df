"""A prepared problem and the shots taken for it."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray

from qiskit_fsqd._support.summary import Summary
from qiskit_fsqd.frames._protocol import Frame
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.problems._protocol import Preparation
from qiskit_fsqd.sampling.jobs._jobs import Job
from qiskit_fsqd.subspace._parsing import from_keys, to_bit_array
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace._strings import permute, tally
from qiskit_fsqd.transpiler._device import Compilation
from qiskit_fsqd.transpiler._options import PLAIN
from qiskit_fsqd.workflow._shots import Shots, gather_shots
from qiskit_fsqd.workflow.storage._saving import FilePath, write_file

Row = tuple[str, str]


class Record(Summary):
    """An experiment or its result: what a file holds, and the figures that both report."""

    @abstractmethod
    def as_experiment(self) -> Experiment:
        """Return the experiment, without any result.

        :meta private:
        """

    @property
    def dmrg_energy(self) -> float | None:
        """The energy of the DMRG state, or ``None`` if DMRG was not needed."""
        return self.as_experiment().preparation.dmrg_energy

    @property
    def filter_energy(self) -> float | None:
        """The energy of the filter's reference string, projected onto any sector.

        It takes no shots. It is ``None`` for plain SQD.
        """
        return self.as_experiment().preparation.filter_energy

    @property
    def compilation(self) -> Compilation | None:
        """Gate counts, depth, layout and calibration of the costliest circuit on a device."""
        return self.as_experiment().preparation.compilation

    @property
    def shots(self) -> int:
        """The shots that have arrived, less any that a seeded sampler repeated."""
        return len(self.as_experiment().gathered.strings)

    def save(self, path: FilePath) -> None:
        """Write everything to one file, atomically, for :func:`load` to read.

        Args:
            path: The file.

        Raises:
            OSError: If the file cannot be written. An earlier one is then left whole.
        """
        write_file(self, path)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Experiment(Record):
    """A prepared problem with its jobs and shots, from :meth:`FilteredSQD.prepare`."""

    seed: int
    """The seed in use, which was drawn at random if none was given."""
    preparation: Preparation
    """:meta private:"""
    fingerprint: str
    """:meta private:"""
    laps: tuple[tuple[str, float], ...]
    """:meta private:"""
    jobs: tuple[Job, ...] = ()
    """:meta private:"""

    @property
    def num_qubits(self) -> int:
        """The number of qubits in the Hamiltonian."""
        return self.preparation.frame.num_qubits

    @property
    def strategy(self) -> str:
        """The strategy in use, or ``"plain"`` for plain SQD on qubits and for external shots."""
        return self.preparation.strategy

    @property
    def filter_overlap(self) -> float | None:
        """The magnitude of <state|U|0>, if the state is known classically."""
        return self.preparation.filter_overlap

    @property
    def state_overlap(self) -> float | None:
        """The overlap of the state with the gates fitted to prepare it, if any were."""
        return self.preparation.state_overlap

    @property
    def projection_overlap(self) -> float | None:
        """The overlap of the ``"direct"`` or ``"sequential"`` fit with the projected state."""
        return self.preparation.projection_overlap

    @property
    def truncation(self) -> float | None:
        """What the built-in sampler's states lost to truncation, or ``None`` if they are whole."""
        losses = [self.preparation.truncation, *(job.truncation for job in self.jobs)]
        return max((loss for loss in losses if loss is not None), default=None)

    @property
    def sector(self) -> Sector | None:
        """The sector searched."""
        return self.preparation.frame.sector

    @property
    def circuits(self) -> tuple[QuantumCircuit, ...]:
        """The circuits to sample. Bit i of their register ``"meas"`` is the user's qubit i."""
        return tuple(circuit.copy() for circuit in self.preparation.circuits)

    @property
    def circuit(self) -> QuantumCircuit | None:
        """The first of :attr:`circuits`, or ``None`` if the filter leaves nothing to sample."""
        circuits = self.preparation.circuits
        return circuits[0].copy() if circuits else None

    @property
    def filter_circuit(self) -> QuantumCircuit | None:
        """The filter U, on the Hamiltonian's qubits."""
        return self.preparation.frame.filter_circuit()

    @property
    def orbitals(self) -> np.ndarray | None:
        """The orbitals that a molecule's shots are in, like :attr:`Solution.orbitals`."""
        no_states = Eigenpairs(self.known_strings, np.empty(0), np.empty((0, 0)), 0.0, True, 0.0)
        return Solution(self.preparation.frame, no_states).orbitals

    @property
    def job_ids(self) -> tuple[str, ...]:
        """The ids of all jobs submitted."""
        return tuple(job.job_id for job in self.jobs if job.job_id)

    @property
    def samples(self) -> BitArray:
        """The shots in order, less any that the flag of ``"block_encoded"`` rejects."""
        return to_bit_array(self.gathered.strings[self.gathered.is_accepted], self.num_qubits)

    def as_experiment(self) -> Experiment:
        """Return itself.

        :meta private:
        """
        return self

    @cached_property
    def gathered(self) -> Shots:
        """The shots of all jobs.

        :meta private:
        """
        return gather_shots(self.jobs, self.num_qubits)

    @cached_property
    def known_strings(self) -> np.ndarray:
        """The outcomes that needed no shots, in the frame's order.

        :meta private:
        """
        known = from_keys(list(self.preparation.known), self.num_qubits)
        return permute(known, self.preparation.frame.order)

    def sampled(self, shots: int | None = None) -> Samples:
        """Return the accepted strings among the first ``shots``, in the user's order.

        :meta private:
        """
        accepted = self.gathered.strings[:shots][self.gathered.is_accepted[:shots]]
        return Samples(*tally(accepted))

    def tallied(self, shots: int | None = None) -> Samples:
        """Return those and the known outcomes, in the frame's order.

        :meta private:
        """
        strings, counts = self.sampled(shots)
        strings = np.concatenate(
            [permute(strings, self.preparation.frame.order), self.known_strings]
        )

        # A known outcome stands for a circuit that would have given nothing else.
        per_circuit = max(1, counts.sum() // max(1, len(self.preparation.circuits)))
        counts = np.append(counts, np.full(len(self.known_strings), per_circuit))
        return Samples(*tally(strings, counts))

    def _summary(self) -> tuple[str, list[Row]]:
        energies = {
            "Precursor energy": self.preparation.precursor_energy,
            "Filter alone": self.filter_energy,
            "DMRG": self.dmrg_energy,
        }
        rows = classical_rows(energies) + setup_rows(self, self.preparation.frame)
        if pending := [job.name for job in self.jobs if job.is_pending]:
            rows.append(("Pending jobs", ", ".join(pending)))
        return f"FSQD experiment on {self.num_qubits} qubits, not yet diagonalized", rows


def classical_rows(energies: dict[str, float | None]) -> list[Row]:
    """Return a row for each energy that is known, marked as classical."""
    return [
        (name, f"{energy:.12g}  (classical)")
        for name, energy in energies.items()
        if energy is not None
    ]


def setup_rows(experiment: Experiment, frame: Frame) -> list[Row]:
    """Return a summary's rows for the filter of ``frame``, the circuits and the shots."""
    preparation = experiment.preparation
    rows = []
    if frame.is_filtered:
        name = preparation.filter_name
        if preparation.filter_overlap is not None:
            name += f", overlap {preparation.filter_overlap:.8g}"
        rows.append(("Filter", name))
    if preparation.filter_choice is not None:
        rows.append(("Filter choice", preparation.filter_choice))
    if preparation.strategy != PLAIN.name:
        rows.append(("Strategy", preparation.strategy))
    if experiment.truncation is not None:
        rows.append(("Truncated from the states", f"{experiment.truncation:.2g}"))

    fits = {"State fit": experiment.state_overlap, "Projection fit": experiment.projection_overlap}
    for name, overlap in fits.items():
        if overlap is not None:
            distance = math.sqrt(max(0.0, 1 - overlap**2))
            rows.append((name, f"overlap {overlap:.6g}, trace distance {distance:.3g}"))

    if preparation.compilation is not None:
        rows += _compilation_rows(preparation.compilation)
    return [*rows, ("Shots", _shots_text(experiment))]


def _compilation_rows(compilation: Compilation) -> list[Row]:
    cost = f"{compilation.two_qubit_gates} two-qubit gates, depth {compilation.depth}"
    rows = [("Compiled", f"{cost}, for {compilation.backend_name or 'your pass manager'}")]
    if compilation.fidelity is not None:
        rows.append(("Expected fidelity", f"{compilation.fidelity:.2g}  (shots with no error)"))
    if (seconds := compilation.device_seconds(10_000)) is not None:
        rows.append(("Device time", f"about {seconds:.2g} s for each 10,000 shots"))
    if omitted := len(compilation.omitted_couplers):
        rows.append(("Left out of the circuits", f"{omitted} dead or missing couplers"))

    errors = [
        f"{name.replace('_', ' ')} {statistics['median']:.2%}"
        for name, statistics in compilation.calibration.items()
        if "error" in name
    ]
    if errors:
        rows.append(("Median calibration", ", ".join(errors)))
    return rows


def _shots_text(experiment: Experiment) -> str:
    if not experiment.preparation.circuits and not experiment.jobs:
        return "none needed: the filter prepares the state exactly"

    text = f"{experiment.shots:,}"
    if experiment.jobs:
        text += " from " + "; ".join(dict.fromkeys(job.sampler for job in experiment.jobs))

    gathered = experiment.gathered
    if not gathered.is_accepted.all():
        text += f"; {gathered.is_accepted.sum():,} accepted by the flag"
    if gathered.num_repeated:
        text += f"; {gathered.num_repeated:,} repeats ignored"
    return text
