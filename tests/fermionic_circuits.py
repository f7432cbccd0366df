"""Fermionic circuits and their exact distributions, from ffsim and Qiskit alone."""

import ffsim
import numpy as np
from qiskit import QuantumCircuit


def random_ucj(num_orbitals, particles, seed=0):
    """A complex state that treats the two spins differently, as a circuit and as ffsim's vector."""
    operator = ffsim.random.random_ucj_op_spin_unbalanced(
        num_orbitals, n_reps=2, with_final_orbital_rotation=True, seed=seed
    )
    circuit = QuantumCircuit(2 * num_orbitals)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(num_orbitals, particles), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinUnbalancedJW(operator), circuit.qubits)

    start = ffsim.hartree_fock_state(num_orbitals, particles)
    return circuit, ffsim.apply_unitary(start, operator, norb=num_orbitals, nelec=particles)


def in_orbitals(vector, orbitals, particles):
    """Qiskit's state vector of ffsim's ``vector``, in the columns of ``orbitals``."""
    size = len(orbitals)
    rotated = ffsim.apply_orbital_rotation(vector, orbitals.conj().T, size, particles)
    return ffsim.qiskit.ffsim_vec_to_qiskit_vec(rotated, size, particles)


def interleaved(circuit):
    """The same gates, with spin up on the even qubits."""
    size = circuit.num_qubits
    return QuantumCircuit(size).compose(circuit, [*range(0, size, 2), *range(1, size, 2)])


def distance(bit_array, probabilities):
    """The total variation distance between some shots and a distribution."""
    frequencies = np.zeros(len(probabilities))
    for string, count in bit_array.get_int_counts().items():
        frequencies[string] = count / bit_array.num_shots
    return np.abs(frequencies - probabilities).sum() / 2
