"""A problem in the qubit frame."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._krylov import Krylov, settings_of
from qiskit_fsqd.frames._fingerprint import Fingerprint
from qiskit_fsqd.frames._options import CircuitOptions, FilterOptions
from qiskit_fsqd.frames._protocol import Preparation
from qiskit_fsqd.frames.qubit._advice import advise
from qiskit_fsqd.frames.qubit._auto import choose_filter
from qiskit_fsqd.frames.qubit._inputs import Inputs, Sampled, read_inputs
from qiskit_fsqd.frames.qubit._precursor import find_precursor
from qiskit_fsqd.frames.qubit._preparation import check_circuits, prepare_qubits
from qiskit_fsqd.frames.qubit._shots import prepare_for_shots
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

    def fingerprint(self, seed: int | None) -> str:
        """Return the digest of format version 1. The order of its values is part of the format."""
        inputs, circuits, device = self.inputs, self.circuits, self.circuits.device
        hamiltonian, scale = inputs.hamiltonian, inputs.hamiltonian.scale
        fingerprint = Fingerprint(hamiltonian.num_qubits)

        if (terms := hamiltonian.paulis) is None:
            fingerprint.add([hamiltonian.mpo[0] / scale, *hamiltonian.mpo[1:]])
        else:
            symplectic = np.packbits(np.hstack([terms.paulis.x, terms.paulis.z]), axis=1)
            ranked = np.lexsort(symplectic.T)
            fingerprint.add(symplectic[ranked].tobytes())
            fingerprint.add(terms.coeffs[ranked] / scale)

        sizes = [f"{scale:.9e}", f"{hamiltonian.constant:.9e}"]
        fingerprint.add([*sizes, inputs.order, inputs.filter, _described(inputs.state)])
        fingerprint.add(
            [
                inputs.occupations,
                seed,
                circuits.strategy,
                device.needs_gates,
                self.filtering.max_bond,
                self.filtering.restarts,
                circuits.state_ansatz,
                circuits.projection_ansatz,
                circuits.projection_bond,
                circuits.amplification_rounds,
                device.backend_name,
                device.pass_manager is not None,
                0,  # The number of candidates, which a resumed run is free to change.
            ]
        )
        return fingerprint.text()

    def prepare(self, seed: int, stopwatch: Stopwatch) -> Preparation:
        """Find the state and the filter, and build the circuits to sample."""
        inputs, filtering, circuits = self.inputs, self.filtering, self.circuits
        check_circuits(inputs, circuits)

        if inputs.filter == "auto":
            inputs, precursor, reason = choose_filter(inputs, filtering, circuits, seed, stopwatch)
            circuits = replace(circuits, strategy=_strategy(inputs, circuits))
        else:
            precursor, reason = find_precursor(inputs, filtering, seed, stopwatch), None

        preparation = prepare_qubits(inputs, precursor, filtering, circuits, seed, stopwatch)
        reason = reason or advise(inputs, precursor, preparation, filtering, circuits)
        return replace(preparation, filter_choice=reason)

    def for_shots(self, seed: int, options: SearchOptions) -> Preparation:
        """Return the frame of shots that were taken elsewhere, under the user's filter or none."""
        return prepare_for_shots(self.inputs)


def _strategy(inputs: Inputs, options: CircuitOptions) -> str:
    if inputs.filter is None:
        return "plain"
    if options.strategy != "auto":
        return options.strategy
    if not options.device.needs_gates and not options.device.has_readout_error:
        return "exact"
    return "filtered" if isinstance(inputs.state, QuantumCircuit | tuple | Krylov) else "direct"


def _described(state: Sampled | None) -> object:
    """Return the values of a state that a fingerprint covers."""
    return [*settings_of(state), state.reference] if isinstance(state, Krylov) else state
