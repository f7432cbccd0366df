"""A molecule as seen in other orbitals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd.frames._controls import RANDOM_STRINGS
from qiskit_fsqd.frames._protocol import Outcome, Stored
from qiskit_fsqd.frames.orbital._readout import OrbitalReadout
from qiskit_fsqd.frames.orbital._statevectors import for_each_spin
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._irreps import Irreps
from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers
from qiskit_fsqd.hamiltonians._sector import Occupations, Sector, occupations
from qiskit_fsqd.orbitals._determinant import spin_fillings
from qiskit_fsqd.orbitals._filter import Orbitals
from qiskit_fsqd.orbitals._multistart import OrbitalStart
from qiskit_fsqd.orbitals._precursor import OrbitalPrecursor, find_orbitals
from qiskit_fsqd.subspace._overlaps import ORTHONORMAL, Overlaps
from qiskit_fsqd.subspace._search import Found, Origins, Samples, SearchOptions, search
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import count_within, pack
from qiskit_fsqd.subspace.operators._fermionic import fermionic_operator
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator
from qiskit_fsqd.subspace.operators.spin import SpinOverlaps
from qiskit_fsqd.subspace.recovery._occupancy import recover_by_occupancy


@dataclass(frozen=True, eq=False, kw_only=True)
class OrbitalFrame:
    """A ``Frame`` whose strings are determinants, with spin up first."""

    integrals: Integrals
    """In the given orbitals."""
    numbers: QuantumNumbers
    """The wanted states, with the irreps of the given orbitals."""
    rotation: np.ndarray | None = None
    """The filter's orbitals as columns, (n, n) or (2, n, n), or ``None`` for the given ones."""
    reference: np.ndarray | None = None
    later_filter: Orbitals | None = None
    """For shots taken elsewhere: the orbitals to move to, once the shots have given a solution."""
    seed: int = 0
    """Seeds that move."""
    string_particles: tuple[int, int] | None = None
    """Those of the strings, once their M is chosen. A total spin has one energy at every M."""
    starts: tuple[OrbitalStart, ...] = ()
    """What each start of the search for the filter's orbitals reached."""

    kind = "orbital"
    noise = RANDOM_STRINGS
    ones_are_excitations = False
    checks_sector = True
    graph = None

    @property
    def particles(self) -> tuple[int, int]:
        """The numbers of electrons of spin up and of spin down in the strings."""
        return self.string_particles or self.numbers.particles

    @property
    def num_qubits(self) -> int:
        """The number of spin orbitals."""
        return 2 * self.integrals.num_orbitals

    @property
    def dimension(self) -> int:
        """The number of states that have the wanted symmetry."""
        return self.numbers.dimension

    @property
    def is_filtered(self) -> bool:
        """Whether the orbitals are not the given ones."""
        return self.rotation is not None

    @property
    def order(self) -> np.ndarray:
        """Sites are the user's qubits."""
        return np.arange(self.num_qubits)

    @cached_property
    def operator(self) -> DeterminantOperator:
        """U†HU, which is again a set of integrals."""
        numbers = replace(self.numbers, particles=self.particles)
        if self.rotation is None:
            return fermionic_operator(self.integrals, numbers)
        return fermionic_operator(
            self.integrals.rotated(self.rotation), numbers.rotated(self.rotation)
        )

    @property
    def overlaps(self) -> Overlaps:
        """Those of the operator, which need not be built for them."""
        if self.numbers.total_spin is None:
            return ORTHONORMAL
        return SpinOverlaps(self.integrals.num_orbitals, self.particles, self.numbers.total_spin)

    @property
    def sector(self) -> Sector:
        """The particle numbers."""
        return Sector(particles=self.particles, up_qubits=range(self.integrals.num_orbitals))

    @property
    def visible_sector(self) -> Sector:
        """The same, since an orbital rotation keeps them."""
        return self.sector

    @cached_property
    def occupations(self) -> Occupations:
        """The particle numbers, laid on the sites."""
        return occupations(self.sector, self.num_qubits)

    def operator_by(self, method: str) -> DeterminantOperator:
        """Return the operator, which has only one way of computing its matrix."""
        if method != "auto":
            raise ValueError(f"method={method!r} applies to qubit operators. Leave it at 'auto'.")
        return self.operator

    def filter_circuit(self) -> QuantumCircuit | None:
        """Return the filter U, as ffsim's orbital rotation."""
        if self.rotation is None:
            return None
        from ffsim.qiskit import OrbitalRotationJW

        circuit = QuantumCircuit(self.num_qubits)
        gate = OrbitalRotationJW(self.integrals.num_orbitals, for_each_spin(self.rotation))
        circuit.append(gate, circuit.qubits)
        return circuit

    def is_valid(self, strings: np.ndarray) -> np.ndarray:
        """Say which strings have the right particle numbers, and a component of the symmetry."""
        up, down = pack(self.occupations.groups == np.arange(2)[:, None])
        num_up, num_down = self.particles
        is_valid = (count_within(strings, up) == num_up) & (count_within(strings, down) == num_down)
        if self.numbers.label:
            is_valid[is_valid] = self.operator.admits(strings[is_valid])
        return is_valid

    def recover(
        self, solver: Solver, raw: Eigenpairs, samples: Samples, max_dimension: int
    ) -> Eigenpairs:
        """Repair the particle numbers and the irrep by the orbitals' occupancies."""
        return recover_by_occupancy(
            solver,
            raw,
            samples,
            max_dimension,
            self.occupations,
            self.reference,
            self.operator.numbers.irreps,
            self.operator.admits,
        )

    def solve(self, samples: Samples, options: SearchOptions) -> Outcome:
        """Run the search, and again in better orbitals or at a better M than the shots had."""
        stages = search(self, samples, options)
        outcome = Outcome(self, stages[-1], stages[0].energy)
        may_turn = self.string_particles is None and len(spin_fillings(self.numbers)) > 1
        may_turn &= options.max_dimension < self.dimension
        if not options.expand or (self.later_filter is None and not may_turn):
            return outcome

        moved = self._moved(outcome, options)
        is_users_choice = self.later_filter is not None and self.later_filter.matrix is not None
        return moved if is_users_choice or moved.found.energy <= outcome.found.energy else outcome

    def with_precursor(self, precursor: OrbitalPrecursor, is_filtered: bool) -> OrbitalFrame:
        """Return the frame in which a precursor's strings are to be read."""
        return replace(
            self,
            rotation=precursor.orbitals if is_filtered else None,
            string_particles=precursor.operator.particles,
            starts=precursor.starts or self.starts,
            reference=None,
            later_filter=None,
        )

    def readout(self, pairs: Eigenpairs) -> OrbitalReadout:
        """Return the way from eigenpairs back to the given orbitals and the wanted M."""
        return OrbitalReadout(
            self.operator, self.rotation, pairs, self.integrals, self.numbers.particles, self.starts
        )

    def stored(self) -> Stored:
        """Return the integrals, the orbitals and the reference as plain data."""
        later = self.later_filter
        values = {
            "constant": self.integrals.constant,
            "particles": self.particles,
            "wanted_particles": self.string_particles and self.numbers.particles,
            "total_spin": self.numbers.total_spin,
            "irreps": self.numbers.irreps,
            "later_filter": later and later.method,
            "later_effort": later and later.effort,
            "orbital_starts": self.starts,
            "is_rotated": self.rotation is not None,
            "seed": self.seed,
        }
        arrays = {
            "integrals/one_body": self.integrals.one_body,
            "integrals/two_body": self.integrals.two_body,
            "reference": self.reference,
            "orbitals": self.rotation,
            "later_orbitals": None if later is None else later.matrix,
        }
        present = {name: array for name, array in arrays.items() if array is not None}
        return Stored(self.kind, values, present)

    @classmethod
    def restored(cls, stored: Stored) -> OrbitalFrame:
        """Return the frame that :meth:`stored` described."""
        _, values, arrays = stored
        later = values["later_filter"]
        if later is not None:
            method = arrays["later_orbitals"] if later == "matrix" else later
            later = Orbitals(method, effort=values.get("later_effort", 1.0))

        one_body, two_body = arrays["integrals/one_body"], arrays["integrals/two_body"]
        wanted = values.get("wanted_particles")
        up, down = wanted or values["particles"]
        irreps = values["irreps"] and Irreps(tuple(values["irreps"][0]), values["irreps"][1])
        return cls(
            integrals=Integrals(one_body, two_body, values["constant"]),
            numbers=QuantumNumbers(one_body.shape[-1], (up, down), values["total_spin"], irreps),
            rotation=arrays["orbitals"] if values["is_rotated"] else None,
            reference=arrays["reference"],
            later_filter=later,
            seed=values["seed"],
            string_particles=wanted and tuple(values["particles"]),
            starts=tuple(OrbitalStart(*start) for start in values.get("orbital_starts", ())),
        )

    def determinant_energy(self, string: np.ndarray) -> float:
        """Return the energy of one determinant, (1, words)."""
        return float(self.operator.diagonal(string)[0] + self.operator.constant)

    def _moved(self, given: Outcome, options: SearchOptions) -> Outcome:
        """Grow a subspace in the later filter's orbitals if there is one, and at the best M."""
        later = self.later_filter
        wanted = later if later is not None or self.rotation is None else Orbitals(self.rotation)
        precursor = find_orbitals(
            self.integrals,
            self.numbers,
            wanted,
            self.seed,
            options.max_dimension,
            options.num_states,
            known=given.found.pairs if later else None,
            is_sampled=False,
        )
        if later is None and precursor.operator.particles == self.particles:
            return given

        frame = self.with_precursor(precursor, is_filtered=wanted is not None)
        growth = replace(options, recover=False, explored=True)
        pairs = search(frame, precursor.samples, growth)[-1].pairs
        frame = replace(frame, reference=heaviest_string(pairs))

        # No string of the new frame was ever sampled.
        found = Found(pairs, Origins(sampled=0, recovered=0, added=len(pairs.strings)))
        energy = float(precursor.pairs.energies[0])
        return Outcome(frame, found, given.sampled_energy, precursor_energy=energy)


def heaviest_string(pairs: Eigenpairs) -> np.ndarray:
    """Return the ground state's heaviest string, (1, words)."""
    return pairs.strings[[np.argmax(np.abs(pairs.vectors[0]))]]
