"""U†HU on whole state vectors, against Qiskit's dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import fci
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    Staircase,
    diagonalize,
    filter_hamiltonian,
    ising_chain,
)
from qiskit_fsqd.circuits._filtered_hamiltonian import check_feasible, outline
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._strings import labels
from qiskit_fsqd.subspace.operators.qubit._elements import (
    MPOElements,
    VectorElements,
    WindowElements,
)
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from qiskit_fsqd.subspace.operators.qubit._vectors import VectorMatrix
from qiskit_fsqd.tensors.mpo._hamiltonian import as_hamiltonian
from qiskit_fsqd.tensors.vectors import _paulis
from tests.helpers import as_strings, dense_filtered, full_vector, random_gates
from tests.molecules import real_molecule


def long_terms(size, seed, count=40, letters="IIXYZ"):
    """Terms of any range, with no mirror symmetry. They are complex if ``letters`` has a Y."""
    rng = np.random.default_rng(seed)
    words = ["".join(rng.choice(list(letters), size)) for _ in range(count)]
    return SparsePauliOp(words, rng.normal(size=count))


def real_gates(size, seed, ansatz):
    circuit, rng = QuantumCircuit(size), np.random.default_rng(seed)
    for bond in list(ansatz.layer(size)) * ansatz.layers:
        circuit.unitary(np.linalg.qr(rng.normal(size=(4, 4)))[0], [bond, bond + 1])
    return circuit


def indices(strings, size):
    return np.array([int(label, 2) for label in labels(strings, size)], dtype=int)


@given(
    st.integers(2, 8),
    st.integers(0, 10**6),
    st.sampled_from(["IIXYZ", "IXZ"]),
    st.sampled_from([0, 3, 12, BrickWall(2), Staircase(2)]),
    st.booleans(),
)
def test_the_matrix_and_the_diagonal_match_dense_algebra(size, seed, letters, gates, is_mpo):
    given = hamiltonian = long_terms(size, seed, letters=letters)
    if is_mpo:
        given = filter_hamiltonian(hamiltonian, QuantumCircuit(size)).mpo
    circuit = (random_gates if isinstance(gates, int) else real_gates)(size, seed, gates)
    conjugation = filter_hamiltonian(given, circuit).conjugation
    expected = dense_filtered(hamiltonian, circuit)
    expected -= conjugation.hamiltonian.constant * np.eye(2**size)

    chosen = np.random.default_rng(seed).integers(2**size, size=20)
    strings = count_strings(as_strings(chosen, size), size)[0]
    matrix, rows = VectorMatrix(conjugation.vectors, strings), indices(strings, size)
    found = matrix.multiply(np.eye(len(rows))).T
    np.testing.assert_allclose(found, expected[np.ix_(rows, rows)], atol=1e-10)
    np.testing.assert_allclose(conjugation.vectors.diagonal, expected.diagonal().real, atol=1e-10)


def test_threads_share_the_rows_of_a_product(limits, monkeypatch):
    monkeypatch.setattr(_paulis, "_PARALLEL_WORK", 0)
    limits.max_threads = 3
    terms, vector = long_terms(12, 0, 300), np.random.default_rng(0).normal(size=2**12)
    found = _paulis.PauliPasses.of(terms).applied(vector)
    np.testing.assert_allclose(found, terms.to_matrix(sparse=True) @ vector, atol=1e-10)


def test_a_solution_its_candidates_and_its_couplings_in_many_parts():
    size = 10
    hamiltonian, circuit = long_terms(size, 1, 300), random_gates(size, 1, neighbours_only=True)
    filtered, dense = filter_hamiltonian(hamiltonian, circuit), dense_filtered(hamiltonian, circuit)
    solution = diagonalize(filtered, as_strings(range(1, 2**size, 2), size), num_states=2)
    operator, strings = QubitOperator(filtered.conjugation), solution.pairs.strings
    assert isinstance(operator.elements, VectorElements)
    levels = np.linalg.eigvalsh(dense[1::2, 1::2])[:2]
    assert solution.energies == pytest.approx(levels, abs=1e-9)

    expected = dense @ full_vector(solution)
    expected[1::2] = 0
    assert solution.variance == pytest.approx(np.linalg.norm(expected) ** 2)

    vector = solution.pairs.vectors[0]
    best, _ = operator.candidates(strings, vector, solution.energy - operator.constant, 10)
    assert set(indices(best, size)) == set(np.argsort(-np.abs(expected))[:10])

    found = np.zeros_like(expected)
    for part in range(64):
        outside, values = operator.couplings(strings, vector, np.inf, part, 64)
        assert len(outside) < 16
        found[indices(outside, size)] += values
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_the_cheaper_form_is_chosen_and_one_that_does_not_fit_is_not(limits):
    def chosen(hamiltonian, ansatz):
        return QubitOperator(outline(as_hamiltonian(hamiltonian), ansatz))

    assert isinstance(chosen(ising_chain(20), BrickWall(2)).elements, WindowElements)
    assert isinstance(chosen(ising_chain(21), Staircase(2)).elements, MPOElements)

    operator = chosen(ising_chain(16), Staircase(2))
    strings = operator.all_strings(2**16)
    assert operator.applied_among(strings[:8000]) and not operator.applied_among(strings[:10])

    check_feasible(as_hamiltonian(long_terms(18, 0)), BrickWall(3))
    assert isinstance(chosen(long_terms(18, 0), BrickWall(3)).elements, VectorElements)
    limits.max_memory = 1e7
    with pytest.raises(ValueError, match="Use fewer layers"):
        check_feasible(as_hamiltonian(long_terms(18, 0)), BrickWall(3))


def test_a_small_subspace_takes_vectors_if_its_mpo_is_past_the_limit(limits):
    hamiltonian, circuit = ising_chain(17), real_gates(17, 0, Staircase(2))
    state = Statevector(circuit)
    expected = state.expectation_value(hamiltonian).real

    limits.max_bond = 16
    filtered = filter_hamiltonian(hamiltonian, circuit)
    assert diagonalize(filtered, ["0" * 17]).energy == pytest.approx(expected, abs=1e-10)
    with pytest.raises(ValueError, match="max_bond"):
        diagonalize(filtered, ["0" * 17], method="mpo")


def test_a_truncated_operator_stays_an_mpo():
    filtered = filter_hamiltonian(ising_chain(12), real_gates(12, 0, BrickWall(2)), max_bond=8)
    assert isinstance(QubitOperator(filtered.conjugation).elements, MPOElements)


@pytest.mark.slow
def test_water_under_the_default_filter_never_builds_the_filtered_mpo():
    molecule = real_molecule("H2O")
    result = FilteredSQD(filter=BrickWall(2), expand=True, seed=1).run(molecule)
    integrals = np.array(molecule.one_body), np.array(molecule.two_body)
    exact = fci.direct_spin1.kernel(*integrals, 7, molecule.particles, tol=1e-13)[0]
    assert -1e-10 < result.energy - exact - molecule.constant < 1e-7
    assert abs(result.corrected_energy - exact - molecule.constant) < 1e-7
    assert "mpo" not in vars(result.frame.conjugation)

    state = Statevector(result.to_statevector())
    assert state.expectation_value(molecule.hamiltonian) == pytest.approx(result.energy, abs=1e-9)
