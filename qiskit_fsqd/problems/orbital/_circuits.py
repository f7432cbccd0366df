"""From a fermionic state to the circuit that a sampler runs."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.circuits._certain_outcomes import NOTHING_LEFT
from qiskit_fsqd.circuits._instructions import listed_circuit
from qiskit_fsqd.circuits.fermionic._inspection import fermionic_state
from qiskit_fsqd.frames.orbital._frame import OrbitalFrame
from qiskit_fsqd.frames.orbital._statevectors import rotated_vector, strings_at
from qiskit_fsqd.problems._protocol import SamplerCircuit
from qiskit_fsqd.subspace._parsing import to_bit_array
from qiskit_fsqd.transpiler._options import CircuitOptions
from qiskit_fsqd.transpiler.fermionic._passes import (
    InsertOrbitalFilter,
    compile_fermionic,
    lower_fermionic,
)

_MAX_LISTED = 2**20
"""The most strings that the built-in sampler lists. More would lose less of a wide state's weight,
and make the circuit and its checkpoint larger."""
_NEGLIGIBLE = 1e-24
"""A weight that is only the rounding of an amplitude, and is not worth a place in the list."""


def from_circuit(
    state: QuantumCircuit, frame: OrbitalFrame, options: CircuitOptions
) -> SamplerCircuit:
    """Return the sampler of a checked circuit in the given orbitals."""
    device = options.device
    if not device.needs_gates:
        with progress_bar("Simulating the circuit", "steps"):
            vector = fermionic_state(state, frame.integrals.num_orbitals, frame.particles)
            if vector is not None:
                return from_ffsim_vector(vector, frame, options)

    circuit = _unmeasured(state)
    if frame.rotation is not None:
        circuit = InsertOrbitalFilter(frame.rotation)(circuit)
    circuit.add_register(ClassicalRegister(frame.num_qubits, "meas"))
    circuit.measure(circuit.qubits, circuit.clbits)

    if not device.is_compiled:
        return SamplerCircuit(lower_fermionic(circuit, keep_ffsim_gates=device.takes_ffsim_gates))

    compilation = device.compiled(circuit, compile_fermionic, frame.seed)
    return SamplerCircuit(compilation.isa_circuit, compilation)


def from_ffsim_vector(
    vector: np.ndarray, frame: OrbitalFrame, options: CircuitOptions
) -> SamplerCircuit:
    """Return the built-in sampler's circuit for ffsim's state vector in the given orbitals."""
    if frame.rotation is not None:
        vector = rotated_vector(vector, frame.rotation.swapaxes(-1, -2), frame.particles)

    weights = np.abs(vector) ** 2
    addresses = np.flatnonzero(weights > _NEGLIGIBLE)
    lost = 0.0
    if len(addresses) > _MAX_LISTED:
        ranked = np.argpartition(weights[addresses], -_MAX_LISTED)
        lost = float(weights[addresses[ranked[:-_MAX_LISTED]]].sum())
        addresses = np.sort(addresses[ranked[-_MAX_LISTED:]])

    strings = strings_at(addresses, frame.integrals.num_orbitals, frame.particles)
    return from_distribution(strings, weights[addresses], frame, options)._replace(truncation=lost)


def from_distribution(
    strings: np.ndarray, weights: np.ndarray, frame: OrbitalFrame, options: CircuitOptions
) -> SamplerCircuit:
    """Return the built-in sampler's circuit for strings of the frame, with their weights."""
    weights = weights / weights.sum()
    is_reference = (strings == frame.reference).all(axis=1)
    overlap = float(np.sqrt(weights[is_reference].sum()))
    if weights[~is_reference].sum() <= NOTHING_LEFT:
        return SamplerCircuit(None, filter_overlap=overlap)

    if options.strategy.is_exact:
        strings, weights = strings[~is_reference], weights[~is_reference]

    circuit = listed_circuit(to_bit_array(strings, frame.num_qubits), weights / weights.sum())
    return SamplerCircuit(circuit, filter_overlap=overlap)


def _unmeasured(state: QuantumCircuit) -> QuantumCircuit:
    """Return the gates of ``state`` with no classical bit, whatever its registers are called."""
    circuit = QuantumCircuit(state.num_qubits, name="fsqd", global_phase=state.global_phase)
    for instruction in state.remove_final_measurements(inplace=False).data:
        if instruction.clbits:
            raise ValueError(
                f"The state uses classical bits in mid-circuit, at '{instruction.name}'. Only "
                "measurements at the end are supported."
            )
        qubits = [state.find_bit(qubit).index for qubit in instruction.qubits]
        circuit.append(instruction.operation, qubits, copy=False)
    return circuit
