"""Problems, and reference answers that use only Qiskit, NumPy and SciPy."""

import functools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp, random_unitary
from qiskit_aer.primitives import SamplerV2
from scipy.sparse.linalg import eigsh

from qiskit_fsqd import ground_state, ising_chain
from qiskit_fsqd.tensors._quimb import to_quimb

# From quimb and TeNPy, which agree to 1e-11.
ISING_ENERGIES = {
    4: -4.789191227270,
    8: -9.979813754633,
    12: -15.213576495958,
    20: -25.694809988017,
    50: -65.002939304755,
    100: -130.516507988128,
}

weak_filter_allowed = pytest.mark.filterwarnings("ignore:The filter is too weak")


@functools.cache
def ising_ground(size):
    return ground_state(ising_chain(size), seed=1)


def error_per_qubit(result):
    return (result.energy - ISING_ENERGIES[result.num_qubits]) / result.num_qubits


def aer_sampler(seed=None):
    method = {"method": "matrix_product_state", "mps_sample_measure_algorithm": "mps_probabilities"}
    return SamplerV2(seed=seed, options={"backend_options": method | {"max_memory_mb": -1}})


def random_hamiltonian(size, seed, reach=2):
    """Complex, with no mirror symmetry. Each term spans at most ``reach`` neighbours."""
    rng, terms = np.random.default_rng(seed), [("", [], 0.3)]
    for first in range(size):
        for _ in range(4):
            qubits = range(first, min(size, first + rng.integers(1, reach + 1)))
            terms.append(("".join(rng.choice(list("XYZ"), len(qubits))), qubits, rng.normal()))
    return SparsePauliOp.from_sparse_list(terms, size)


def twisted_chain(size, seed=0):
    """The Ising chain with each qubit rotated at random: complex and asymmetric, same spectrum."""
    rng = np.random.default_rng(seed)
    axes = [np.linalg.qr(rng.normal(size=(3, 3)))[0] for _ in range(size)]
    terms = []
    for letters, qubits, value in ising_chain(size).to_sparse_list():
        factors = [axes[q]["XYZ".index(letter)] for letter, q in zip(letters, qubits, strict=True)]
        for picks in np.ndindex(*[3] * len(qubits)):
            weight = np.prod([factor[k] for factor, k in zip(factors, picks, strict=True)])
            terms.append(("".join("XYZ"[k] for k in picks), qubits, value * weight))
    return SparsePauliOp.from_sparse_list(terms, size)


def field_plus(size, factor, weight):
    """−ΣZ + weight · factor ⊗ … ⊗ factor."""
    bulk = np.zeros((3, 2, 2, 3), dtype=factor.dtype)
    bulk[0, ..., 0] = bulk[1, ..., 1] = np.eye(2)
    bulk[0, ..., 1] = np.diag([-1, 1])
    bulk[2, ..., 2] = factor
    first = np.tensordot([[1, 0, weight]], bulk, 1)
    return to_quimb([first, *[bulk] * (size - 2), bulk @ [[0], [1], [1]]])


def random_gates(size, seed, count=None, neighbours_only=False):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(size)
    for _ in range(2 * size if count is None else count):
        if size == 1 or rng.random() < 0.3:
            circuit.u(*rng.normal(size=3), int(rng.integers(size)))
            continue
        pair = rng.choice(size, 2, replace=False)
        if neighbours_only:
            pair = rng.permutation(2) + rng.integers(size - 1)
        circuit.unitary(random_unitary(4, seed=rng), pair.tolist())
    return circuit


def dense_filtered(hamiltonian, circuit):
    unitary = Operator(circuit).data
    return unitary.conj().T @ hamiltonian.to_matrix() @ unitary


def lowest_energy(hamiltonian):
    if hamiltonian.num_qubits <= 8:
        return np.linalg.eigvalsh(hamiltonian.to_matrix())[0]
    start = np.random.default_rng(0).normal(size=2**hamiltonian.num_qubits)
    return eigsh(hamiltonian.to_matrix(sparse=True), 1, which="SA", v0=start)[0][0]


def sector_levels(hamiltonian, ones):
    """The basis states with this many ones, and the energies among them."""
    inside = [k for k in range(2**hamiltonian.num_qubits) if k.bit_count() == ones]
    return inside, np.linalg.eigvalsh(hamiltonian.to_matrix()[np.ix_(inside, inside)])


def dense(mps):
    """A quimb MPS as a vector in Qiskit's order."""
    return np.asarray(mps.to_dense()).reshape((2,) * mps.L).T.ravel()


def as_strings(indices, size):
    return [f"{index:0{size}b}" for index in indices]


def full_vector(solution, level=0):
    vector = np.zeros(2**solution.num_qubits, dtype=complex)
    vector[[int(s, 2) for s in solution.bitstrings]] = solution.eigenvectors[:, level]
    return vector


def assert_follows(bits, probabilities):
    """No outcome's count is more than five standard deviations, and a few, from its mean."""
    counts = np.zeros(len(probabilities))
    for outcome, count in bits.get_int_counts().items():
        counts[outcome] = count
    expected = bits.num_shots * np.asarray(probabilities)
    assert not counts[expected < 1e-9].any()
    assert (np.abs(counts - expected) <= 5 * np.sqrt(expected) + 3).all()
