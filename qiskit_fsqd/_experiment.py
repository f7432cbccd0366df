"""A prepared problem and the shots taken for it."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray

from qiskit_fsqd._support.summary import Summary
from qiskit_fsqd.encoding._encode import gate_circuit
from qiskit_fsqd.hamiltonians._sector import Occupations, Sector, occupations
from qiskit_fsqd.sampling._jobs import Job
from qiskit_fsqd.sampling._repeats import fresh_shots
from qiskit_fsqd.subspace._operator import FilteredHamiltonian
from qiskit_fsqd.subspace._parsing import from_bit_array
from qiskit_fsqd.subspace._strings import distinct, permute, unpack
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors._hamiltonian import Hamiltonian
from qiskit_fsqd.transpiler._device import Compilation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Experiment(Summary):
    """A prepared problem with its jobs and shots, from :meth:`FilteredSQD.prepare`."""

    strategy: str
    """The strategy in use, or ``"plain"`` if there is no filter."""
    seed: int
    """The seed in use, which was drawn at random if none was given."""
    dmrg_energy: float | None
    """The energy of the DMRG state, or ``None`` if DMRG was not needed."""
    filter_energy: float | None
    """<0|U†HU|0>: what the filter gives with no shots, projected onto any sector."""
    filter_overlap: float | None
    """The magnitude of <state|U|0>, if the state is known classically."""
    state_overlap: float | None
    """The overlap of the state with the gates fitted to prepare it, if any were."""
    projection_overlap: float | None
    """The overlap of the ``"direct"`` or ``"sequential"`` fit with the projected state."""
    sector: Sector | None
    """The sector searched."""
    compilation: Compilation | None
    """Gate counts, depth, layout and calibration, if the circuit was compiled for a device."""
    # Everything below is in the order of the chain, whose site i is the user's qubit _order[i].
    _order: np.ndarray
    _operator: FilteredHamiltonian
    _circuit: QuantumCircuit | None
    _filter_name: str
    _penalty: tuple[float, ...]
    _dmrg_is_exact: bool
    _fingerprint: str
    _timings: tuple[tuple[str, float], ...]
    _jobs: tuple[Job, ...] = ()

    @property
    def num_qubits(self) -> int:
        """The number of qubits in the Hamiltonian."""
        return self._hamiltonian.num_qubits

    @property
    def circuit(self) -> QuantumCircuit | None:
        """The circuit to sample, or ``None`` if the filter leaves nothing to sample.

        Bit i of its register ``"meas"`` is the Hamiltonian's qubit i.
        """
        return None if self._circuit is None else self._circuit.copy()

    @property
    def filter_circuit(self) -> QuantumCircuit | None:
        """The filter U, on the Hamiltonian's qubits."""
        if self._gates is None:
            return None
        gates = [Gate(tuple(self._order[list(sites)].tolist()), m) for sites, m in self._gates]
        return gate_circuit(gates, self.num_qubits)

    @property
    def job_ids(self) -> tuple[str, ...]:
        """The ids of all jobs submitted."""
        return tuple(job.job_id for job in self._jobs)

    @property
    def shots(self) -> int:
        """The shots that have arrived, less any that a seeded sampler repeated."""
        return len(self._shots[0])

    @property
    def samples(self) -> BitArray:
        """Those shots in order, less any that the flag of ``"block_encoded"`` rejects."""
        strings, accepted, _ = self._shots
        bits = unpack(strings[accepted], self.num_qubits)
        return BitArray(np.packbits(bits, axis=1, bitorder="little")[:, ::-1], self.num_qubits)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file, atomically, for :func:`load` to read."""
        from qiskit_fsqd._storage import save

        save(self, path)

    @property
    def _hamiltonian(self) -> Hamiltonian:
        return self._operator._hamiltonian

    @property
    def _gates(self) -> tuple[Gate, ...] | None:
        return None if self.strategy == "plain" else self._operator._gates

    @property
    def _occupations(self) -> Occupations | None:
        if self.sector is None:
            return None
        groups, counts = occupations(self.sector, self.num_qubits)
        return Occupations(groups[self._order], counts)

    @cached_property
    def _shots(self) -> tuple[np.ndarray, np.ndarray, int]:
        """The new shots in the user's order, which of them are accepted, and how many were old."""
        size = self.num_qubits
        arrived = [job.bits for job in self._jobs if job.bits is not None]
        nothing = BitArray(np.zeros((0, -(-size // 8)), dtype=np.uint8), size)
        data = [from_bit_array(BitArray(b.array[:, -size // 8 :], size)) for b in arrived]
        strings = np.concatenate([from_bit_array(nothing), *data])
        flags = [
            b.array[:, -1 - size // 8] >> size % 8 & 1
            if b.num_bits > size
            else np.ones(b.num_shots)
            for b in arrived
        ]
        accepted = np.concatenate([[], *flags]).astype(bool)
        if len(arrived) < 2:
            return strings, accepted, 0
        bounds = np.cumsum([len(part) for part in data])[:-1]
        fresh = np.concatenate(fresh_shots(np.split(distinct(strings)[1], bounds)))
        return strings[fresh], accepted[fresh], int((~fresh).sum())

    def _strings(self, shots: int | None = None) -> np.ndarray:
        """Return the accepted strings among the first ``shots``, in the order of the chain."""
        strings, accepted, _ = self._shots
        return permute(strings[:shots][accepted[:shots]], self._order)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = self._energy_rows() + self._setup_rows()
        if pending := [job.job_id for job in self._jobs if job.is_pending]:
            rows.append(("Pending jobs", ", ".join(pending)))
        return f"FSQD experiment on {self.num_qubits} qubits, not yet diagonalized", rows

    def _energy_rows(self) -> list[tuple[str, str]]:
        energies = {"Filter alone": self.filter_energy, "DMRG": self.dmrg_energy}
        return [(name, f"{e:.12g}  (classical)") for name, e in energies.items() if e is not None]

    def _setup_rows(self) -> list[tuple[str, str]]:
        rows = []
        if self._gates is not None:
            overlap = "" if self.filter_overlap is None else f", overlap {self.filter_overlap:.8g}"
            rows += [("Filter", self._filter_name + overlap), ("Strategy", self.strategy)]
        fits = {"State fit": self.state_overlap, "Projection fit": self.projection_overlap}
        for name, value in fits.items():
            if value is not None:
                distance = math.sqrt(max(0.0, 1 - value**2))
                rows.append((name, f"overlap {value:.6g}, trace distance {distance:.3g}"))
        if (compiled := self.compilation) is not None:
            cost = f"{compiled.two_qubit_gates} two-qubit gates, depth {compiled.depth}"
            rows.append(("Compiled", f"{cost}, for {compiled.backend_name or 'your pass manager'}"))
            medians = {name: row["median"] for name, row in compiled.calibration.items()}
            errors = [f"{k.replace('_', ' ')} {v:.2%}" for k, v in medians.items() if "error" in k]
            rows += [("Median calibration", ", ".join(errors))] * bool(errors)
        _, accepted, repeated = self._shots
        shots = f"{self.shots:,}"
        if self._circuit is None:
            shots = "none needed: the filter prepares the state exactly"
        elif self._jobs:
            shots += " from " + "; ".join(dict.fromkeys(job.sampler for job in self._jobs))
        shots += "" if accepted.all() else f"; {accepted.sum():,} accepted by the flag"
        shots += f"; {repeated:,} repeats ignored" if repeated else ""
        return [*rows, ("Shots", shots)]
