"""A problem in the qubit frame."""

from __future__ import annotations

from dataclasses import dataclass, replace

from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._krylov import Krylov
from qiskit_fsqd.frames._options import CircuitOptions, FilterOptions
from qiskit_fsqd.frames._protocol import Preparation, Solved, Start
from qiskit_fsqd.frames.qubit._advice import advise
from qiskit_fsqd.frames.qubit._auto import Choice, choose_filter
from qiskit_fsqd.frames.qubit._classical import continued_start, fresh_start
from qiskit_fsqd.frames.qubit._fingerprint import (
    fingerprint_of,
    inputs_as_stored,
    options_as_stored,
    with_hamiltonian,
)
from qiskit_fsqd.frames.qubit._inputs import Inputs, read_inputs
from qiskit_fsqd.frames.qubit._precursor import find_precursor
from qiskit_fsqd.frames.qubit._preparation import check_circuits, prepare_for_shots, prepare_qubits
from qiskit_fsqd.frames.qubit._several_states import serving_all_states
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.subspace._search import SearchOptions


@dataclass(frozen=True, eq=False)
class QubitProblem:
    """A ``Problem`` whose filter is a circuit, or absent."""

    inputs: Inputs
    filtering: FilterOptions
    circuits: CircuitOptions
    """Its strategy is never ``"auto"``."""

    @classmethod
    def posed(
        cls,
        hamiltonian: object,
        state: object,
        sector: Sector | None,
        filtering: FilterOptions,
        circuits: CircuitOptions,
    ) -> QubitProblem:
        """Check the inputs, and settle the strategy."""
        inputs = read_inputs(hamiltonian, state, sector, filtering)
        return cls(inputs, filtering, replace(circuits, strategy=_strategy(inputs, circuits)))

    @property
    def dimension(self) -> int:
        """The number of states, in the sector if there is one."""
        if self.inputs.occupations is None:
            return 2 ** len(self.inputs.order)
        return self.inputs.occupations.dimension

    @property
    def num_qubits(self) -> int:
        """The length of a string."""
        return len(self.inputs.order)

    @property
    def unused_options(self) -> tuple[str, ...]:
        """Those of the strategies that were not chosen."""
        strategy = self.circuits.strategy
        unused = () if strategy == "block_encoded" else ("amplification_rounds",)
        if strategy in ("exact", "filtered", "plain"):
            return (*unused, "projection_ansatz", "projection_bond")
        return unused

    def fingerprint(self, seed: int | None) -> str:
        """Return the digest of the inputs and the options."""
        return fingerprint_of(self.inputs, self.filtering, self.circuits, seed)

    def recognize(
        self, stored: Preparation, fingerprint: str, seed: int | None, version: int
    ) -> Preparation | None:
        """Return a file's preparation with this Hamiltonian, if nothing else sets it apart."""
        inputs = inputs_as_stored(self.inputs, stored, version)
        if inputs is None:
            return None

        for circuits in options_as_stored(self.circuits, version):
            if fingerprint_of(inputs, self.filtering, circuits, seed) == fingerprint:
                return with_hamiltonian(stored, self.inputs.hamiltonian)
        return None

    def prepare(self, seed: int, stopwatch: Stopwatch) -> Preparation:
        """Find the state and the filter, and build the circuits to sample."""
        check_circuits(self.inputs, self.circuits)

        choice, filtering = self._choice(seed, stopwatch, has_shots=True), self.filtering
        inputs, precursor = choice.inputs, choice.precursor
        circuits = replace(self.circuits, strategy=_strategy(inputs, self.circuits))

        preparation = prepare_qubits(choice, filtering, circuits, seed, stopwatch)
        reason = choice.reason or advise(inputs, precursor, preparation, filtering, circuits)
        return replace(preparation, filter_choice=reason)

    def for_shots(self, seed: int, options: SearchOptions) -> Preparation:
        """Return the frame of shots that were taken elsewhere, under the user's filter or none."""
        inputs = replace(self.inputs, filter=None) if self.filtering.is_default else self.inputs
        return prepare_for_shots(inputs)

    def without_shots(self, seed: int, stopwatch: Stopwatch, earlier: Solved | None) -> Start:
        """Run DMRG and fit the filter, unless an earlier solution's serves."""
        inputs, filtering = self.inputs, self.filtering
        if earlier is not None and (
            start := continued_start(inputs, earlier, filtering.is_default)
        ):
            return start

        choice = self._choice(seed, stopwatch, has_shots=False)
        stopwatch.lap("filter")
        return fresh_start(choice.frame, choice.precursor)

    def _choice(self, seed: int, stopwatch: Stopwatch, *, has_shots: bool) -> Choice:
        """Run DMRG and settle the filter. One that the user has named is always kept."""
        inputs, filtering = self.inputs, self.filtering
        if inputs.filter == "auto":
            choice = choose_filter(inputs, filtering, self.circuits, seed, stopwatch)
        else:
            choice = Choice(inputs, find_precursor(inputs, filtering, seed, stopwatch))

        if inputs.filter == "auto" or filtering.is_default:
            circuits = self.circuits if has_shots else None
            return serving_all_states(choice, filtering, circuits, seed, stopwatch)
        return choice


def _strategy(inputs: Inputs, options: CircuitOptions) -> str:
    if inputs.filter is None:
        return "plain"
    if options.strategy != "auto":
        return options.strategy
    if not options.device.needs_gates and not options.device.has_readout_error:
        return "exact"
    return "filtered" if isinstance(inputs.state, QuantumCircuit | tuple | Krylov) else "direct"
