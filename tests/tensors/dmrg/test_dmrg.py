from unittest.mock import Mock

import numpy as np
import pytest
import quimb.tensor as qtn
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from scipy.linalg import lapack

from qiskit_fsqd import FSQDWarning, LimitError, Sector, ground_state, ising_chain
from qiskit_fsqd.hamiltonians import ising_model, xxz_model
from tests.helpers import (
    ISING_ENERGIES,
    dense,
    ising_ground,
    lowest_energy,
    random_hamiltonian,
    sector_levels,
    twisted_chain,
)


@pytest.mark.parametrize("size", ISING_ENERGIES)
def test_reference_energies(size):
    assert ising_ground(size).energy == pytest.approx(ISING_ENERGIES[size], abs=1e-9)
    assert ising_ground(size).converged


@pytest.mark.usefixtures("sweeps_only")
@given(st.integers(1, 7), st.integers(0, 10**6), st.integers(1, 4))
def test_the_state_has_the_lowest_energy_and_is_not_conjugated(size, seed, reach):
    hamiltonian = random_hamiltonian(size, seed, reach)
    ground = ground_state(hamiltonian, seed=seed)
    vector = dense(ground.mps)
    assert ground.energy == pytest.approx(lowest_energy(hamiltonian), abs=1e-8)
    assert np.vdot(vector, hamiltonian.to_matrix() @ vector) == pytest.approx(ground.energy)


def test_a_complex_chain_with_no_mirror_symmetry():
    assert ground_state(twisted_chain(20), seed=1).energy == pytest.approx(
        ISING_ENERGIES[20], abs=1e-9
    )


@pytest.mark.slow
def test_quimb_agrees_where_the_bond_is_too_small():
    mpo = qtn.MPO_ham_heis(24, j=(1, 0.8, 0.6), bz=0.1)
    solver = qtn.DMRG2(mpo, bond_dims=12, cutoffs=1e-14, p0=qtn.MPS_rand_state(24, 12, seed=1))
    solver.solve(tol=1e-9, max_sweeps=30)
    assert ground_state(mpo, 12, seed=1).energy == pytest.approx(solver.energy, abs=2e-5)


@pytest.mark.parametrize("failing", ["eigh", "dsyevr"])
def test_a_failing_eigensolver_is_replaced(monkeypatch, failing):
    if failing == "eigh":
        module, failure = np.linalg, Mock(side_effect=np.linalg.LinAlgError("No convergence"))
    else:
        module, failure = lapack, Mock(return_value=(None, None, 0, None, 1))
    monkeypatch.setattr(module, failing, failure)

    assert ground_state(ising_chain(8), seed=0).energy == pytest.approx(ISING_ENERGIES[8], abs=1e-9)
    assert failure.called


@pytest.mark.parametrize("setting", ["restarts", "max_sweeps"])
def test_absurd_counts_are_refused(setting):
    with pytest.raises(ValueError, match=f"{setting} must be at most"):
        ground_state(ising_chain(4), **{setting: 10**6})


@pytest.mark.usefixtures("sweeps_only")
def test_the_lower_of_two_wells_is_found_with_every_seed():
    hamiltonian = ising_chain(10, hx=0.1, hz=0) + SparsePauliOp("I" * 9 + "Z", 0.001)
    energies = [ground_state(hamiltonian, seed=seed).energy for seed in range(20)]
    assert energies == pytest.approx([lowest_energy(hamiltonian)] * 20, abs=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_lower_well_is_found_on_a_long_chain(sign):
    tilt = SparsePauliOp.from_sparse_list([("Z", [33], sign * 0.001)], 40)
    symmetric = ising_chain(40, hx=0.1, hz=0)
    gain = ground_state(symmetric, seed=0).energy - ground_state(symmetric + tilt, seed=0).energy
    assert gain == pytest.approx(0.001, rel=0.01)


def test_ring_matches_dense():
    ring = ising_model(6, hx=-0.5, periodic=True)
    assert ground_state(ring, seed=0).energy == pytest.approx(lowest_energy(ring), abs=1e-10)


def test_other_forms_of_a_hamiltonian():
    observable = SparseObservable.from_list([("0+I", 1.0), ("IrZ", -0.7), ("X1I", 0.4)])
    expected = lowest_energy(SparsePauliOp.from_sparse_observable(observable))
    assert ground_state(observable, seed=0).energy == pytest.approx(expected)
    for cyclic in (False, True):
        mpo = qtn.MPO_ham_heis(6, j=(1, 0.5, 0.2), bz=0.1, cyclic=cyclic)
        assert ground_state(mpo, seed=0).energy == pytest.approx(
            np.linalg.eigvalsh(mpo.to_dense())[0]
        )


def test_a_complex_mpo_is_not_transposed():
    mpo = qtn.MPO_rand_herm(5, 3, dtype=complex, seed=1)
    ground = ground_state(mpo, seed=0)
    vector, matrix = np.ravel(ground.mps.to_dense()), np.asarray(mpo.to_dense())
    assert np.vdot(vector, matrix @ vector) == pytest.approx(np.linalg.eigvalsh(matrix)[0])


def test_a_bond_limit_is_kept_and_its_cost_reported():
    ground = ground_state(xxz_model(12), max_bond=np.int64(4), seed=0)
    assert ground.bond_dimension == ground.mps.max_bond() == 4
    assert ground.energy > lowest_energy(xxz_model(12)) + 1e-3
    assert ground.truncation_error > 1e-4


def test_stopping_early_warns_and_reports():
    with pytest.warns(FSQDWarning, match="had not converged"):
        ground = ground_state(xxz_model(14), seed=0, max_sweeps=2)
    assert not ground.converged
    assert ground.energy_change == pytest.approx(abs(ground.history[1] - ground.history[0]))


@pytest.mark.parametrize("ones", range(7))
@pytest.mark.usefixtures("sweeps_only")
def test_every_sector(ones):
    hamiltonian = xxz_model(6, delta=0.7, hz=0.3)
    inside, levels = sector_levels(hamiltonian, ones)
    ground = ground_state(hamiltonian, seed=0, sector=Sector(magnetization=6 - 2 * ones))
    assert ground.energy == pytest.approx(levels[0], abs=1e-8)
    assert np.linalg.norm(dense(ground.mps)[inside]) == pytest.approx(1)


def test_too_large_a_job_is_refused_by_the_setting(limits):
    limits.max_memory = 1e6
    with pytest.raises(LimitError, match=r"limits\.max_memory"):
        ground_state(ising_chain(100), max_bond=512)


def test_a_non_hermitian_mpo_is_refused():
    with pytest.raises(ValueError, match="not Hermitian"):
        ground_state(qtn.MPO_rand(4, 2, seed=0))
