import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, random_unitary

from qiskit_fsqd import (
    BrickWall,
    LimitError,
    Staircase,
    diagonalize,
    encode_mps,
    filter_hamiltonian,
    ising_chain,
)
from qiskit_fsqd.subspace._matrix import LocalMatrix
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._strings import labels
from qiskit_fsqd.subspace.operators._qubit import qubit_operator
from qiskit_fsqd.subspace.operators.mpo import _path as _mpo_path
from tests.helpers import as_strings, dense_filtered, ising_ground, random_gates, random_hamiltonian

METHODS = ["finite_range", "mpo"]


def matrix_of(operator, texts, method, max_rows=None):
    """The strings in our order, and the traceless matrix among them."""
    strings, path = (
        count_strings(texts, operator.num_qubits)[0],
        qubit_operator(operator.conjugation, method).path(None, 0),
    )
    path.max_rows = max_rows or path.max_rows
    matrix = LocalMatrix(path, strings, 0).multiply(np.eye(len(strings), dtype=path.dtype)).T
    return labels(
        strings, operator.num_qubits
    ), matrix + operator.conjugation.hamiltonian.constant * np.eye(len(strings))


def brick_wall(size, seed, layers=1):
    circuit, rng = QuantumCircuit(size), np.random.default_rng(seed)
    for bond in BrickWall().layer(size) * layers:
        circuit.unitary(random_unitary(4, seed=rng), [bond, bond + 1])
    return circuit


def dilute_strings(size, count, seed, spread=9):
    rng = np.random.default_rng(seed)
    patterns = (
        int(rng.integers(2**spread)) << int(rng.integers(size - spread + 1)) for _ in range(count)
    )
    return as_strings([0, *patterns], size)


@pytest.mark.parametrize("method", METHODS)
@given(st.integers(2, 7), st.integers(0, 10**6), st.integers(0, 8), st.sampled_from([3, 16, None]))
def test_both_paths_match_dense_algebra(method, size, seed, gates, max_rows):
    hamiltonian, circuit = random_hamiltonian(size, seed, reach=3), random_gates(size, seed, gates)
    chosen = as_strings(np.random.default_rng(seed).integers(2**size, size=40), size)
    strings, found = matrix_of(filter_hamiltonian(hamiltonian, circuit), chosen, method, max_rows)
    rows = [int(string, 2) for string in strings]
    expected = dense_filtered(hamiltonian, circuit)[np.ix_(rows, rows)]
    np.testing.assert_allclose(found, expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize("method", METHODS)
def test_seventy_qubits_match_qiskits_pauli_algebra(method):
    """A Clifford filter lets Qiskit conjugate H at any size."""
    size, rng = 70, np.random.default_rng(0)
    hamiltonian, circuit = random_hamiltonian(size, 0), QuantumCircuit(size)
    for bond in BrickWall().layer(size):
        getattr(circuit, rng.choice(["h", "s", "sx"]))(bond)
        circuit.cx(*(bond + rng.permutation(2)).tolist())
    conjugated = SparsePauliOp(hamiltonian.paulis.evolve(circuit), hamiltonian.coeffs)
    strings, found = matrix_of(
        filter_hamiltonian(hamiltonian, circuit), dilute_strings(size, 300, 0, 3), method, 100
    )
    row_of, expected = {int(s, 2): row for row, s in enumerate(strings)}, np.zeros_like(found)
    for (letters, qubits, value), (ket, column) in itertools.product(
        conjugated.to_sparse_list(), row_of.items()
    ):
        for letter, qubit in zip(letters, qubits, strict=True):
            sign = -1 if ket >> qubit & 1 else 1
            value *= {"X": 1, "Y": 1j * sign, "Z": sign}[letter]
            ket ^= (letter != "Z") << qubit
        if ket in row_of:
            expected[row_of[ket], column] += value
    assert np.count_nonzero(expected) > 2 * len(strings)
    np.testing.assert_allclose(found, expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize("table_bytes", [2**10, 2**27])
def test_the_paths_agree_on_a_long_chain_of_random_gates(monkeypatch, table_bytes):
    monkeypatch.setattr(_mpo_path, "_TABLE_BYTES", table_bytes)
    operator, strings = (
        filter_hamiltonian(random_hamiltonian(67, 1), brick_wall(67, 1)),
        dilute_strings(67, 400, 1),
    )
    one, other = (matrix_of(operator, strings, method)[1] for method in METHODS)
    np.testing.assert_allclose(one, other, atol=1e-10, rtol=0)


def test_the_filtered_mpo_is_exact_unless_capped():
    hamiltonian, circuit = random_hamiltonian(7, 0), brick_wall(7, 0, layers=2)
    expected, exact = dense_filtered(hamiltonian, circuit), filter_hamiltonian(hamiltonian, circuit)
    mirror = [int(string[::-1], 2) for string in as_strings(range(128), 7)]
    np.testing.assert_allclose(exact.to_matrix(), expected, atol=1e-11)
    np.testing.assert_allclose(exact.mpo.to_dense()[np.ix_(mirror, mirror)], expected, atol=1e-11)
    assert (
        exact.truncation_error
        == filter_hamiltonian(hamiltonian, circuit, max_bond=999).truncation_error
        == 0
    )

    capped = filter_hamiltonian(hamiltonian, circuit, max_bond=30)
    error = np.linalg.norm(capped.to_matrix() - expected) / np.sqrt(128)
    assert capped.bond_dimension == 30 < exact.bond_dimension
    assert error <= capped.truncation_error * (1 + 1e-9) < 3 * error
    assert "not variational" in str(diagonalize(capped, ["0" * 7]))


def test_dropped_elements_are_bounded_and_the_energy_stays_variational():
    operator = filter_hamiltonian(
        ising_chain(20), encode_mps(ising_ground(20).mps, Staircase(2), 0).circuit
    )
    strings = dilute_strings(20, 6000, 0)
    exact, rough = (diagonalize(operator, strings, drop_tolerance=size) for size in (0, 1e-3))
    assert exact.subspace_dimension > 2000
    assert exact.drop_error == 0 < rough.drop_error
    assert exact.energy < rough.energy <= exact.energy + 2 * rough.drop_error


@pytest.mark.parametrize("method", [*METHODS, "plain"])
def test_threads_and_a_matrix_free_product_change_only_rounding(limits, method):
    size = 14
    operator = filter_hamiltonian(
        ising_chain(size),
        QuantumCircuit(size)
        if method == "plain"
        else encode_mps(np.arange(2.0**size), BrickWall(1), 0).circuit,
    )
    method = "auto" if method == "plain" else method
    strings = count_strings(as_strings(range(2**size if method == "auto" else 2500), size), size)[0]
    path = qubit_operator(operator.conjugation, method).path(None, 1e-14)
    vectors = np.random.default_rng(0).normal(size=(2, len(strings))).astype(path.dtype)
    limits.max_threads = 1
    kept = LocalMatrix(path, strings, 0)
    limits.max_threads, limits.max_memory = 3, kept.nbytes / 2
    free = LocalMatrix(path, strings, 0)
    assert free.is_matrix_free and not kept.is_matrix_free
    assert free.nbytes < limits.max_memory
    limits.max_memory = 1e9
    np.testing.assert_allclose(free.multiply(vectors), kept.multiply(vectors), atol=1e-11)


def test_vectors_that_cannot_fit_are_refused(limits):
    limits.max_memory = 1e5
    with pytest.raises(LimitError, match="Lower max_dimension"):
        diagonalize(ising_chain(12), as_strings(range(4096), 12))
