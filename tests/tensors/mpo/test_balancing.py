"""Terms of small weight and large effect, and MPOs too large to build."""

import itertools

import numpy as np
import pytest
import quimb.tensor as qtn
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd import (
    LimitError,
    Sector,
    diagonalize,
    filter_hamiltonian,
    ground_state,
    ising_chain,
)
from qiskit_fsqd.circuits._program import unitary_gates
from qiskit_fsqd.hamiltonians import molecular_hamiltonian
from qiskit_fsqd.tensors._chain import direct_sum
from qiskit_fsqd.tensors._gates import inverse
from qiskit_fsqd.tensors._quimb import to_quimb
from qiskit_fsqd.tensors.mpo._balancing import balanced, conjugated_locally, without_redundancy
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors.mpo._operator import OperatorChain, is_canonical, scaled, to_matrix
from qiskit_fsqd.tensors.mpo._paulis import estimated_bonds, pauli_mpo
from qiskit_fsqd.tensors.mps._state import product_state
from tests.helpers import (
    ISING_ENERGIES,
    dense_filtered,
    field_plus,
    random_gates,
    random_hamiltonian,
)

ZERO = np.diag([1.0, 0.0])


@pytest.mark.parametrize("size", [20, 64, 100, pytest.param(1200, marks=pytest.mark.slow)])
def test_a_projector_on_many_qubits_is_kept(size):
    mpo, strings = field_plus(size, ZERO, 10), ["0" * size, "0" * (size - 1) + "1"]
    levels = diagonalize(mpo, strings, num_states=2).energies
    assert levels == pytest.approx([2 - size, 10 - size], abs=1e-9)


def test_however_its_weight_is_spread():
    mpo = field_plus(100, 2 * ZERO, 10 * 2.0**-100)
    assert diagonalize(mpo, ["0" * 100]).energy == pytest.approx(-90, abs=1e-9)


@pytest.mark.parametrize("weight", [0, 10])
def test_in_a_gauge_that_mixes_all_channels(weight):
    rng, mpo = np.random.default_rng(0), pauli_mpo(ising_chain(100))
    if weight:
        mpo = direct_sum(mpo, scaled([ZERO.reshape(1, 2, 2, 1)] * 100, weight))
    for site in range(99):
        rotation = np.linalg.qr(rng.normal(size=(len(mpo[site + 1]),) * 2))[0]
        mpo[site] = mpo[site] @ rotation
        mpo[site + 1] = np.tensordot(rotation.T, mpo[site + 1], 1)

    circuit = QuantumCircuit(100)
    circuit.cz(range(99), range(1, 100))
    operator = filter_hamiltonian(to_quimb(mpo), circuit)
    assert diagonalize(operator, ["0" * 100]).energy == pytest.approx(weight - 104, abs=1e-8)
    assert is_canonical(as_hamiltonian(to_quimb(mpo)).mpo) == (not weight)


def test_a_projector_alone():
    mpo = to_quimb([ZERO.reshape(1, 2, 2, 1)] * 100)
    rebuilt = filter_hamiltonian(mpo, QuantumCircuit(100)).mpo
    assert diagonalize(rebuilt, ["0" * 100]).energy == pytest.approx(1)
    assert as_hamiltonian(mpo).scale >= 0.01


def test_dmrg_sees_the_projector():
    mpo = field_plus(100, ZERO, 10)
    assert ground_state(mpo, 4, seed=0).energy == pytest.approx(-98, abs=1e-8)
    empty = ground_state(mpo, 4, seed=0, sector=Sector(particles=0))
    assert empty.energy == pytest.approx(-90, abs=1e-8)


def test_the_projector_survives_a_filter():
    angles = np.random.default_rng(0).normal(scale=0.1, size=100)
    circuit = QuantumCircuit(100)
    for qubit, angle in enumerate(angles):
        circuit.rx(angle, qubit)
    for qubit in (*range(0, 99, 2), *range(1, 99, 2)):
        circuit.rzz(0.3 + qubit, qubit, qubit + 1)

    operator = filter_hamiltonian(field_plus(100, ZERO, 10), circuit)
    expected = -np.cos(angles).sum() + 10 * np.prod(np.cos(angles / 2) ** 2)
    assert diagonalize(operator, ["0" * 100]).energy == pytest.approx(expected, abs=1e-9)
    assert diagonalize(operator.mpo, ["0" * 100]).energy == pytest.approx(expected, abs=1e-9)
    assert filter_hamiltonian(field_plus(100, ZERO, 10), circuit, max_bond=2).truncation_error > 0


@pytest.mark.slow
def test_projecting_out_the_ground_state_gives_the_next_level():
    size, terms = 90, ising_chain(90, hx=3, hz=0)
    state = ground_state(terms, 4, seed=0).tensors
    projector = [np.einsum("lar,mbs->lmabrs", t, t).reshape(len(t) ** 2, 2, 2, -1) for t in state]
    mpo = to_quimb(direct_sum(pauli_mpo(terms), [30 * projector[0], *projector[1:]]))

    modes = np.linalg.svd(3 * np.eye(size) + np.eye(size, k=1), compute_uv=False)
    energy = ground_state(mpo, 12, seed=0).energy
    assert energy == pytest.approx(-modes.sum() + 2 * modes.min(), abs=1e-4)


def test_faint_terms_are_checked_too():
    with pytest.raises(ValueError, match="not Hermitian"):
        as_hamiltonian(field_plus(100, np.eye(2, k=1), 1))
    with pytest.raises(ValueError, match="does not conserve"):
        coupled = field_plus(100, np.eye(2, k=1), 1) + field_plus(100, np.eye(2, k=-1), 1)
        ground_state(coupled, sector=Sector(particles=0))


def test_a_stored_mpo_stays_exact():
    operator = as_hamiltonian(field_plus(100, ZERO, 10))
    reloaded = Hamiltonian([tensor.copy() for tensor in operator.mpo], operator.constant)
    assert diagonalize(reloaded, ["0" * 100]).energy == pytest.approx(-90, abs=1e-9)


@pytest.mark.parametrize("size", [70, 100])
def test_operators_that_differ_in_a_faint_term_are_told_apart(size):
    one, same, other = (as_hamiltonian(field_plus(size, ZERO, w)) for w in (10, 10, 9))
    assert one.is_close(same, check_faint=True)
    assert not one.is_close(other, check_faint=True)
    assert one.is_close(other, check_faint=False)


def test_weak_couplings_are_not_taken_for_lost_terms():
    pairs = [("ZZ", [i, j], (j - i) ** -3.0) for i, j in itertools.combinations(range(50), 2)]
    operator = as_hamiltonian(to_quimb(pauli_mpo(SparsePauliOp.from_sparse_list(pairs, 50))))
    assert not is_canonical(operator.mpo)
    compressed = Hamiltonian(OperatorChain(operator.mpo).compress().mpo())
    assert operator.is_close(compressed, check_faint=True)
    assert diagonalize(operator, ["0" * 50]).energy == pytest.approx(sum(c for *_, c in pairs))


def test_an_ordinary_mpo_is_still_compressed():
    assert is_canonical(as_hamiltonian(qtn.MPO_ham_heis(40) + qtn.MPO_ham_ising(40)).mpo)


@settings(max_examples=10)
@given(st.integers(2, 5), st.integers(0, 10**6))
def test_exact_arithmetic_matches_dense(size, seed):
    terms, circuit = random_hamiltonian(size, seed, reach=3), random_gates(size, seed)
    doubled = direct_sum(pauli_mpo(terms.simplify()), pauli_mpo(terms.simplify()))
    matrix = 2 * terms.to_matrix()

    tensors, bound = balanced(doubled)
    np.testing.assert_allclose(to_matrix(tensors), matrix, atol=1e-12)
    assert bound >= np.linalg.norm(matrix, 2) * (1 - 1e-12)
    minimal = without_redundancy(doubled, balance=True)
    assert list(map(len, minimal)) == list(map(len, pauli_mpo(terms.simplify())))

    filtered = conjugated_locally(doubled, inverse(unitary_gates(circuit, "")))
    np.testing.assert_allclose(to_matrix(filtered), 2 * dense_filtered(terms, circuit), atol=1e-10)


@pytest.mark.parametrize(("strength", "tolerance"), [(1e6, 1e-8), (1e9, 1e-5), (1e13, 0.03)])
def test_weak_terms_beside_a_strong_penalty(strength, tolerance):
    """The tolerances are some ten roundings of the penalty."""
    penalty = SparsePauliOp(["I", "Z"], [strength, -strength]).tensor(SparsePauliOp("I" * 20))
    terms = penalty + SparsePauliOp("I").tensor(ising_chain(20))
    assert ground_state(terms, seed=0).energy == pytest.approx(ISING_ENERGIES[20], abs=tolerance)
    energy = as_hamiltonian(terms).energy(product_state([0] * 21))
    assert energy == pytest.approx(-19 - 20 * 0.05, abs=tolerance)


def random_molecule(orbitals):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(orbitals**2, orbitals, orbitals))
    factors += factors.swapaxes(1, 2)
    return molecular_hamiltonian(factors[0], np.einsum("kpq,krs->pqrs", factors, factors))


def test_bonds_are_foreseen_without_building():
    terms = as_hamiltonian(random_molecule(5)).paulis
    assert estimated_bonds(terms).max() == max(map(len, pauli_mpo(terms)))

    pairs = [("ZZ", pair, 1.0) for pair in itertools.combinations(range(70), 2)]
    assert estimated_bonds(SparsePauliOp.from_sparse_list(pairs, 70)).max() == 3


@pytest.mark.slow
def test_a_large_molecule_is_refused_quickly():
    terms = random_molecule(16)
    with pytest.raises(LimitError, match="as a Molecule"):
        ground_state(terms, sector=Sector(particles=(5, 5)))
