"""Inputs that both sides of a comparison share. All are for the paper's Ising chain."""

import functools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qiskit_fsqd as fsqd
from tests.benchmarks.harness import shared_input


@functools.cache
def ground(size):
    return fsqd.ground_state(fsqd.ising_chain(size), seed=1)


def brick_wall(size, layers):
    return fsqd.encode_mps(ground(size).mps, fsqd.BrickWall(layers), seed=1).circuit


def measured(circuit):
    return circuit.measure_all(inplace=False)


@shared_input
def plain_strings(size, shots):
    """The distinct shots of the ground state, as the SQD addon's boolean matrix."""
    circuit = QuantumCircuit(size)
    circuit.append(fsqd.MPSPreparation(ground(size).mps), circuit.qubits)
    bits = fsqd.MPSSampler(seed=1).run([measured(circuit)], shots=shots).result()[0].data.meas
    return np.unique(bits.to_bool_array(), axis=0)


@shared_input
def filtered_strings(layers, count):
    """The heaviest strings of the filtered 100-qubit ground state."""
    from qiskit_fsqd.tensors.mps._state import compressed, heaviest_strings
    from qiskit_fsqd.transpiler._lowering import filtered_states

    circuit = QuantumCircuit(100)
    circuit.append(fsqd.MPSPreparation(ground(100).mps), circuit.qubits)
    state, _ = filtered_states(circuit.compose(brick_wall(100, layers).inverse()), None)
    return heaviest_strings(compressed(state, 1e-12), count)[0][:, ::-1].astype(bool)


@shared_input
def ground_vector(size):
    return ground(size).mps.to_dense().reshape((2,) * size).T.ravel()


def infidelity_per_site(circuit):
    overlap = abs(np.vdot(ground_vector(circuit.num_qubits), Statevector(circuit).data))
    return 1 - overlap ** (1 / circuit.num_qubits)


def as_text(strings):
    return ["".join(row) for row in np.where(strings, "1", "0")]
