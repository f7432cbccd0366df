"""Pauli symmetries: finding them, tapering them, and DMRG among their sectors."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, pauli_basis, random_pauli_list

from qiskit_fsqd import FilteredSQD, FSQDWarning, filter_hamiltonian, ground_state
from qiskit_fsqd.hamiltonians import xxz_model
from qiskit_fsqd.hamiltonians._symmetries import find_symmetries, no_paulis
from qiskit_fsqd.tensors.dmrg import _ground_state, _sectors
from qiskit_fsqd.tensors.dmrg._tapering import Tapering
from qiskit_fsqd.tensors.mpo._hamiltonian import as_hamiltonian
from qiskit_fsqd.tensors.mps._state import from_vector, to_vector
from tests.spin_models import honeycomb, toric_code

slow = pytest.mark.slow


@settings(max_examples=20)
@given(st.integers(1, 4), st.integers(1, 6), st.integers(0, 10**6))
def test_the_tapered_sectors_hold_the_whole_spectrum(size, count, seed):
    paulis = random_pauli_list(size, count, seed=seed, phase=False)
    terms = SparsePauliOp(paulis, np.random.default_rng(seed).normal(size=count))
    hamiltonian = as_hamiltonian(terms)
    central, logical, flips = find_symmetries(hamiltonian.paulis, no_paulis(size))
    commuting = pauli_basis(size).commutes_with_all(paulis)
    assert len(commuting) == 2 ** (len(central) + len(logical) + len(flips))

    tapering, levels = Tapering(hamiltonian, central + logical), []
    for sector in map(
        np.array, itertools.product((False, True), repeat=size - tapering.num_qubits)
    ):
        energies, vectors = np.linalg.eigh(tapering.matrix(sector.astype(bool)))
        state = to_vector(tapering.lifted(from_vector(vectors[:, 0]), sector.astype(bool)))
        np.testing.assert_allclose(terms.to_matrix() @ state, energies[0] * state, atol=1e-9)
        assert np.linalg.norm(state) == pytest.approx(1)
        levels += energies.tolist()
    assert sorted(levels) == pytest.approx(np.linalg.eigvalsh(terms.to_matrix()), abs=1e-9)


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=slow) for seed in (2, 3))])
def test_the_toric_code_traps_no_seed(seed):
    ground = ground_state(toric_code(4, 3), 64, seed)
    assert (ground.energy, ground.converged) == (pytest.approx(-24), True)


@slow
def test_nor_does_it_as_an_mpo_whose_symmetries_are_unknown():
    mpo = filter_hamiltonian(toric_code(4, 3), QuantumCircuit(24)).mpo
    assert ground_state(mpo, 128, 1).energy == pytest.approx(-24)


@slow
def test_the_honeycomb_ends_in_the_right_flux_sector():
    assert ground_state(honeycomb(3, 3), 128, 2).energy == pytest.approx(-14.2915026, abs=1e-6)


@slow
def test_a_search_among_sectors_that_is_cut_short_claims_no_convergence(monkeypatch):
    monkeypatch.setattr(_sectors, "_BUDGET", 1)
    monkeypatch.setattr(_sectors, "_LISTED", 1)
    with pytest.warns(FSQDWarning, match="wrong sector.*Raise restarts"):
        assert not ground_state(honeycomb(3, 3), 16, 2).converged


@slow
def test_the_routine_advises_a_setting_that_it_has_and_that_works(monkeypatch):
    monkeypatch.setattr(_ground_state, "_SWEEPS", 2)
    with pytest.warns(FSQDWarning, match="had not converged.*Raise restarts"):
        FilteredSQD(filter=None, seed=0).prepare(xxz_model(12))
    FilteredSQD(filter=None, restarts=4, seed=0).prepare(xxz_model(12))
