import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, SparsePauliOp

from qiskit_fsqd import ising_chain
from qiskit_fsqd.circuits._trotter import ProductFormula, commuting_layers
from qiskit_fsqd.hamiltonians import hubbard_model, xxz_model
from qiskit_fsqd.tensors.mpo._hamiltonian import as_hamiltonian
from tests.helpers import random_hamiltonian


@given(st.sets(st.text("IXYZ", min_size=5, max_size=5), min_size=1, max_size=30))
@settings(max_examples=15)
def test_layers_commute_within_and_add_up(labels):
    terms = SparsePauliOp(sorted(labels), np.arange(1, len(labels) + 1))
    layers = commuting_layers(terms)
    assert SparsePauliOp.sum(layers).equiv(terms)
    for layer in layers:
        assert all(layer.paulis.commutes(pauli).all() for pauli in layer.paulis)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_error_falls_with_the_order(order):
    terms = as_hamiltonian(random_hamiltonian(3, seed=2, reach=3)).paulis
    exact = scipy.linalg.expm(-0.1j * terms.to_matrix())
    coarse, fine = (
        np.linalg.norm(Operator(ProductFormula(terms, 0.05, order, n).circuit(2)).data - exact)
        for n in (1, 2)
    )
    assert coarse / fine == pytest.approx(2**order, rel=0.15)


def test_a_coarse_step_conserves_the_particles():
    terms = as_hamiltonian(hubbard_model(3)).paulis
    unitary = Operator(ProductFormula(terms, 1.3, 1, 1).circuit(1)).data
    ones = np.bitwise_count(np.arange(64))
    assert np.abs(unitary[ones[:, None] != ones]).max() < 1e-12


@pytest.mark.parametrize("model", [ising_chain, xxz_model])
def test_a_chain_of_any_length_has_two_layers_and_one_depth(model):
    assert len(commuting_layers(model(70))) == 2
    assert len({ProductFormula(model(n), 0.1, 2, 1).circuit(2).depth() for n in (8, 70)}) == 1


def test_the_order_in_which_terms_are_listed_does_not_matter():
    terms = as_hamiltonian(random_hamiltonian(5, seed=1)).paulis
    assert commuting_layers(terms) == commuting_layers(terms[::-1])
