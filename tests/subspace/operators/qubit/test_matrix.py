import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary

from qiskit_fsqd import (
    BrickWall,
    LimitError,
    Staircase,
    diagonalize,
    encode_mps,
    filter_hamiltonian,
    ground_state,
    ising_chain,
)
from qiskit_fsqd.hamiltonians import xxz_model
from qiskit_fsqd.subspace._matrix import LocalMatrix
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._strings import labels
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from qiskit_fsqd.subspace.operators.qubit.mpo import _path as _mpo_path
from qiskit_fsqd.subspace.operators.qubit.mpo import _sweep
from qiskit_fsqd.subspace.operators.qubit.windows import _pairs
from tests.helpers import as_strings, dense_filtered, ising_ground, random_gates, random_hamiltonian

METHODS = ["finite_range", "mpo"]


def matrix_of(operator, texts, method, max_rows=None):
    """The strings in our order, and the matrix among them."""
    strings = count_strings(texts, operator.num_qubits)[0]
    path = QubitOperator(operator.conjugation, method).path(strings, 0)
    path.max_rows = max_rows or path.max_rows
    with mock.patch.object(_pairs, "_FEW_STRINGS", 0):  # Search as in a large subspace.
        matrix = LocalMatrix(path, strings, 0).multiply(np.eye(len(strings), dtype=path.dtype)).T

    constant = operator.conjugation.hamiltonian.constant
    return labels(strings, operator.num_qubits), matrix + constant * np.eye(len(strings))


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
    exact, rough = (
        diagonalize(operator, strings, method="mpo", drop_tolerance=size) for size in (0, 1e-3)
    )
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
    path = QubitOperator(operator.conjugation, method).path(strings, 1e-14)
    vectors = np.random.default_rng(0).normal(size=(2, len(strings))).astype(path.dtype)
    limits.max_threads = 1
    kept = LocalMatrix(path, strings, 0)
    limits.max_threads, limits.max_memory = 3, kept.nbytes / 2
    free = LocalMatrix(path, strings, 0)
    assert (free.builders or free.adds_diagonal) and not (kept.builders or kept.adds_diagonal)
    assert free.nbytes < limits.max_memory
    limits.max_memory = 1e9
    np.testing.assert_allclose(free.multiply(vectors), kept.multiply(vectors), atol=1e-11)


def test_vectors_that_cannot_fit_are_refused(limits):
    limits.max_memory = 1e5
    with pytest.raises(LimitError, match="Lower max_dimension"):
        diagonalize(ising_chain(12), as_strings(range(4096), 12))


@pytest.mark.parametrize("is_real", [True, False])
def test_terms_between_distant_cones_match_state_vectors(is_real):
    size, rng = 14, np.random.default_rng(0)
    letters = ["XX", "YY", "ZZ", "XZ"] if is_real else ["XY", "YY", "ZX", "YZ"]
    pairs = [rng.choice(size, 2, replace=False) for _ in range(30)]
    terms = [(rng.choice(letters), pair, rng.normal()) for pair in pairs]
    hamiltonian = SparsePauliOp.from_sparse_list([*terms, ("XZX", [0, 1, 11], 0.4)], size)
    circuit = QuantumCircuit(size) if is_real else brick_wall(size, 0, layers=2)
    for bond in BrickWall().layer(size) * 2 if is_real else ():
        circuit.unitary(np.linalg.qr(rng.normal(size=(4, 4)))[0], [bond, bond + 1])

    operator = filter_hamiltonian(hamiltonian, circuit)
    strings, found = matrix_of(operator, dilute_strings(size, 24, 0), "finite_range", 10)
    states = np.array([Statevector.from_label(string).evolve(circuit).data for string in strings])
    assert operator.conjugation.local.split.bridges and np.isrealobj(found) == is_real
    expected = states.conj() @ (hamiltonian.to_matrix(sparse=True) @ states.T)
    np.testing.assert_allclose(found, expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize("length", [2, 5])
def test_strides_of_the_mpo_change_only_rounding(monkeypatch, length):
    operator = filter_hamiltonian(random_hamiltonian(67, 2), brick_wall(67, 2))
    strings = count_strings(dilute_strings(67, 200, 2), 67)[0]
    vectors = np.random.default_rng(0).normal(size=(1, len(strings))).astype(complex)
    monkeypatch.setattr(_mpo_path, "_MAX_STRIDE", length)
    monkeypatch.setattr(_mpo_path, "_MAX_UNCACHED_STRIDE", length)
    monkeypatch.setattr(_sweep, "_BATCH", 300)

    strided = _mpo_path.MPOPath(operator.conjugation.mpo.tensors, 1.0, 0.0, 10**6)
    windows = QubitOperator(operator.conjugation).path(strings, 0.0)
    one, other = (LocalMatrix(path, strings, 0).multiply(vectors) for path in (strided, windows))
    np.testing.assert_allclose(one, other, atol=1e-10, rtol=0)


@pytest.mark.parametrize("share", [0.9, pytest.param(0.05, marks=pytest.mark.slow)])
def test_windows_that_do_not_fit_are_kept_as_groups_or_regrouped(limits, share):
    operator = filter_hamiltonian(random_hamiltonian(67, 3), brick_wall(67, 3))
    strings = count_strings(dilute_strings(67, 20_000, 3), 67)[0]
    path = QubitOperator(operator.conjugation).path(strings, 0.0)
    vectors = np.random.default_rng(0).normal(size=(2, len(strings))).astype(complex)
    kept = LocalMatrix(path, strings, 0)

    limits.max_memory = share * kept.nbytes
    free = LocalMatrix(path, strings, 0)
    assert free.adds_diagonal and free.num_entries == 0 < free.nbytes < limits.max_memory
    np.testing.assert_allclose(free.diagonal, kept.diagonal, atol=1e-11)
    np.testing.assert_allclose(free.multiply(vectors), kept.multiply(vectors), atol=1e-11)


@pytest.mark.slow
def test_single_precision_and_pruning_stay_within_the_threshold():
    circuit = encode_mps(
        ground_state(xxz_model(30), max_bond=16, seed=0).mps, Staircase(3), 0
    ).circuit
    mpo = filter_hamiltonian(xxz_model(30), circuit).conjugation.mpo.tensors
    strings = count_strings(np.random.default_rng(0).random((500, 30)) < 0.15, 30)[0]
    exact, rough = (
        LocalMatrix(_mpo_path.MPOPath(mpo, 1.0, threshold, 10**4), strings, 0).multiply(
            np.eye(len(strings))
        )
        for threshold in (0.0, 1e-9)
    )
    kept = rough != 0
    assert 1e-14 < np.abs(exact - rough)[kept].max() < 1e-9
    assert np.abs(exact[~kept]).max() < 1.1e-9


def test_a_plain_pauli_sum_takes_its_whole_space_as_it_is_listed():
    hamiltonian = random_hamiltonian(5, 0)
    operator = QubitOperator(filter_hamiltonian(hamiltonian, QuantumCircuit(5)).conjugation)
    strings = operator.all_strings(2**5)
    matrix = LocalMatrix(operator.path(strings, 0.0), strings, 0)
    found = matrix.multiply(np.eye(2**5, dtype=complex)).T + operator.constant * np.eye(2**5)
    np.testing.assert_allclose(found, hamiltonian.to_matrix(), atol=1e-12)
