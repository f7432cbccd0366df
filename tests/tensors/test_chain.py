import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector, random_statevector

from qiskit_fsqd.circuits._program import unitary_gates
from qiskit_fsqd.tensors._chain import Chain
from qiskit_fsqd.tensors._sparse import sparse_chain
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors.mpo._operator import to_matrix
from qiskit_fsqd.tensors.mps._state import as_mps, heaviest_strings, to_vector
from tests.helpers import random_gates, random_hamiltonian

seeds = st.integers(0, 10**6)


@given(st.integers(1, 6), seeds)
def test_the_mpo_of_any_pauli_sum(size, seed):
    terms = random_hamiltonian(size, seed, reach=size)
    operator = as_hamiltonian(terms)
    traceless = terms.to_matrix() - operator.constant * np.eye(2**size)
    np.testing.assert_allclose(to_matrix(operator.mpo), traceless, atol=1e-12)
    assert Hamiltonian(operator.mpo).norm_bound >= np.linalg.norm(traceless, 2) * (1 - 1e-12)


@given(seeds, st.sampled_from([None, 2, 5, 12]))
def test_gates_act_as_in_qiskit_within_the_reported_error(seed, max_bond):
    circuit, start = random_gates(8, seed, count=6), random_statevector(256, seed)
    chain = Chain(as_mps(start), center=0, max_bond=max_bond).apply(unitary_gates(circuit, ""))
    expected, found = start.evolve(circuit).data, to_vector(chain.tensors)
    phase = np.exp(1j * np.angle(np.vdot(expected, found)))
    assert np.linalg.norm(found - phase * expected) <= chain.error + 1e-12
    assert max_bond or chain.error < 1e-11


@given(seeds, st.sampled_from([0.0, 1e-4, 1e-2]))
def test_a_sparse_vector_is_within_its_error_bound(seed, cutoff):
    rng = np.random.default_rng(seed)
    indices = rng.choice(512, 60, replace=False)
    vector = np.zeros(512, dtype=complex)
    vector[indices] = rng.normal(size=60) ** 5 * np.exp(1j * rng.normal(size=60))
    bits = (indices[:, None] >> np.arange(9) & 1).astype(np.uint8)
    tensors, error = sparse_chain(bits, vector[indices], 2, cutoff)
    assert np.linalg.norm(to_vector(tensors) - vector) <= error + 1e-11


def test_no_missed_string_is_above_the_ceiling():
    state = Statevector(random_gates(8, 3))
    bits, weights, ceiling = heaviest_strings(as_mps(state), 40)
    found = bits @ 2 ** np.arange(8)
    np.testing.assert_allclose(weights, state.probabilities()[found])
    assert np.delete(state.probabilities(), found).max() <= ceiling + 1e-15


def test_an_svd_that_fails_falls_back_to_another_driver(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", fail)
    state = random_statevector(32, 1)
    assert abs(np.vdot(state.data, to_vector(as_mps(state)))) == pytest.approx(1)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (np.zeros(4), "zero"),
        (np.ones(6), "power of two"),
        (np.array([1, np.nan]), "NaN"),
        ([np.ones((1, 2, 2)), np.ones((3, 2, 1))], "matching bonds"),
    ],
)
def test_bad_states(state, message):
    with pytest.raises(ValueError, match=message):
        as_mps(state)
