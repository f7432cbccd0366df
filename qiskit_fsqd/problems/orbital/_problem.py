"""A problem in the orbital frame."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._krylov import Krylov, basis_circuit, settings_of
from qiskit_fsqd.circuits.fermionic._inspection import check_fermionic_circuit, circuit_digest
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.frames._protocol import Solved, Start
from qiskit_fsqd.frames.orbital._classical import continued_start, fresh_start
from qiskit_fsqd.frames.orbital._frame import OrbitalFrame
from qiskit_fsqd.hamiltonians._integrals import unsupported
from qiskit_fsqd.hamiltonians._quantum_numbers import spins_in_words
from qiskit_fsqd.orbitals._determinant import lowest_determinant
from qiskit_fsqd.orbitals._filter import Orbitals
from qiskit_fsqd.problems._fingerprint import Fingerprint
from qiskit_fsqd.problems._protocol import Preparation
from qiskit_fsqd.problems.orbital._preparation import States, prepare_molecule
from qiskit_fsqd.transpiler._options import EXACT, FILTERED, PLAIN, CircuitOptions, Strategy


@dataclass(frozen=True, eq=False)
class OrbitalProblem:
    """A ``Problem`` given by integrals, whose filter is a choice of orbitals, or absent."""

    given: OrbitalFrame
    """The molecule in its given orbitals."""
    filter: Orbitals | None
    states: States
    filtering: FilterOptions
    circuits: CircuitOptions
    """Its strategy is ``"exact"`` or ``"filtered"``."""
    filter_choice: str | None = None

    unused_options = (
        *("reorder", "max_bond", "restarts", "state_ansatz"),
        *("projection_ansatz", "projection_bond", "amplification_rounds"),
    )

    @classmethod
    def posed(
        cls,
        given: OrbitalFrame,
        filter_: Orbitals | None,
        state: object,
        filtering: FilterOptions,
        circuits: CircuitOptions,
    ) -> OrbitalProblem:
        """Check the inputs, and settle the strategy."""
        size = given.integrals.num_orbitals
        if filter_ is not None:
            _check_filter(filter_, given)
        if filtering.search.num_states > given.numbers.dimension and given.numbers.label:
            raise ValueError(
                f"num_states is too large: there are only {given.numbers.dimension} states of "
                f"{given.numbers.label}. {spins_in_words(size, given.particles)}"
            )

        states = _read_states(state, given)
        circuits = replace(circuits, strategy=_strategy(circuits))
        return cls(given, filter_, states, filtering, circuits)

    @property
    def dimension(self) -> int:
        """The number of states that have the wanted symmetry."""
        return self.given.numbers.dimension

    @property
    def num_qubits(self) -> int:
        """The number of spin orbitals."""
        return self.given.num_qubits

    def fingerprint(self, seed: int | None) -> str:
        """Return the digest of the inputs. The order of its values is part of the format."""
        integrals, device = self.given.integrals, self.circuits.device
        fingerprint = Fingerprint(self.given.num_qubits)
        fingerprint.add([self.given.kind, self.given.particles, f"{integrals.constant:.9e}"])

        scale = max(np.abs(integrals.one_body).max(), np.abs(integrals.two_body).max()) or 1.0
        fingerprint.add([f"{scale:.9e}", integrals.one_body / scale])
        for part in chain.from_iterable(integrals.blocks):
            fingerprint.add(part / scale)

        fingerprint.add(self.filter and [self.filter.method, self.filter.matrix])
        fingerprint.add(_described(self.states))
        fingerprint.add(
            [
                seed,
                self.circuits.strategy.name,
                device.needs_gates,
                device.takes_ffsim_gates,
                device.backend_name,
                device.pass_manager is not None,
            ]
        )
        if (numbers := self.given.numbers).label:
            fingerprint.add([numbers.total_spin, numbers.irreps])
        if self.filter is not None and self.filter.effort != 1:
            fingerprint.add(["effort", self.filter.effort])
        return fingerprint.text()

    def prepare(self, seed: int, stopwatch: Stopwatch, start: Solved | None = None) -> Preparation:
        """Find the orbitals, or improve those of ``start``, and build the circuits to sample."""
        if start is not None:
            frame, samples, _ = self.without_shots(seed, stopwatch, start)
            assert isinstance(frame, OrbitalFrame)
            orbitals = None if frame.rotation is None else Orbitals(frame.rotation)
            preparation = replace(self, filter=orbitals).prepare(seed, stopwatch)
            return replace(preparation, filter_name=repr(self.filter), carried=samples.strings)

        given = replace(self.given, seed=seed)
        preparation = prepare_molecule(
            given, self.filter, self.states, self.filtering, self.circuits, stopwatch
        )
        return replace(preparation, filter_choice=self.filter_choice)

    def for_shots(self, seed: int) -> Preparation:
        """Return the given orbitals' frame, which moves to the filter's after a first solution."""
        grows = self.filtering.search.expand
        filter_ = None if self.filtering.is_default and not grows else self.filter
        if filter_ is not None and not grows:
            raise ValueError(
                "Shots taken elsewhere are in the given orbitals, so a subspace in the filter's "
                "must be grown classically. Set expand=True, or filter=None to use the shots alone."
            )

        reference = lowest_determinant(self.given.operator)
        return Preparation(
            frame=replace(self.given, reference=reference, later_filter=filter_, seed=seed),
            strategy=PLAIN.name,
            filter_name="none" if filter_ is None else repr(filter_),
            filter_choice=self.filter_choice,
        )

    def without_shots(self, seed: int, stopwatch: Stopwatch, start: Solved | None) -> Start:
        """Find the orbitals, or improve those of an earlier solution."""
        given, options = replace(self.given, seed=seed), self.filtering.search
        if start is None:
            origin = fresh_start(given, self.filter, options)
        else:
            origin = continued_start(given, self.filter, options, start)
        stopwatch.lap("precursor")
        return origin


def _check_filter(filter_: Orbitals, given: OrbitalFrame) -> None:
    integrals, matrix = given.integrals, filter_.matrix
    if filter_.method == "optimized" and integrals.is_spin_dependent:
        raise unsupported(
            "Orbitals('optimized')", "Leave the filter at its default, Orbitals('natural')"
        )
    if matrix is None:
        return

    if matrix.shape[-1] != integrals.num_orbitals:
        raise ValueError(
            f"The orbital matrix has shape {matrix.shape}, but the molecule has "
            f"{integrals.num_orbitals} orbitals. Give one row and one column for each."
        )
    if matrix.ndim == 3 and not integrals.is_spin_dependent:
        raise ValueError(
            "Orbitals for each spin need spin-dependent integrals. Give one square matrix, which "
            "both spins share."
        )
    given.numbers.rotated(matrix)


def _read_states(state: object, given: OrbitalFrame) -> States:
    if state is None:
        return None
    if isinstance(state, Krylov):
        if given.integrals.is_spin_dependent:
            raise unsupported(
                "Krylov sampling in orbitals",
                "Give a circuit as the state, or evolve molecule.hamiltonian as a Pauli sum",
            )
        _check_reference(state, given)
        return state

    circuits = tuple(state) if isinstance(state, list | tuple) else (state,)
    if not circuits or not all(isinstance(circuit, QuantumCircuit) for circuit in circuits):
        raise TypeError(
            "The state of a molecule must be a circuit in blocked order, a list of such circuits, "
            f"or Krylov(...), got {type(state).__name__}."
        )
    for circuit in circuits:
        check_fermionic_circuit(circuit, given.integrals.num_orbitals, given.particles)
    return circuits


def _described(states: States) -> object:
    """Return the values of the states that a fingerprint covers."""
    if not isinstance(states, Krylov):
        return states and [circuit_digest(circuit) for circuit in states]

    reference = states.reference
    is_circuit = isinstance(reference, QuantumCircuit)
    return [*settings_of(states), circuit_digest(reference) if is_circuit else reference]


def _strategy(options: CircuitOptions) -> Strategy:
    named, device = options.strategy, options.device
    if named.is_open:
        return EXACT if device.is_ideal else FILTERED
    if not named.projects or (named.is_exact and not device.needs_gates):
        return named
    raise ValueError(
        f"strategy={named.name!r} cannot project a determinant out on this sampler. Leave "
        "it at 'auto', or take the qubit path with a filter such as BrickWall(2)."
    )


def _check_reference(krylov: Krylov, given: OrbitalFrame) -> None:
    """Refuse a reference that does not hold the molecule's electrons in blocked order."""
    reference, size = krylov.reference, given.integrals.num_orbitals
    if isinstance(reference, str):
        if len(reference) != 2 * size:
            raise ValueError(
                f"The reference has {len(reference)} bits, but the molecule's {size} orbitals "
                f"need {2 * size}, with spin up in the right half."
            )
        reference = basis_circuit(reference)
    if reference is not None:
        check_fermionic_circuit(reference, size, given.particles)
