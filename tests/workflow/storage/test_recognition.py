"""Checkpoints under other fingerprints. Release 0.1.0 wrote the files, with 100 shots each."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import quimb.tensor as qtn
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

from qiskit_fsqd import FilteredSQD, FSQDWarning, load
from tests.helpers import field_plus, lowest_energy, twisted_chain, weak_filter_allowed

DATA = Path(__file__).parent / "data"


def with_noise_model():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), ["cx"])
    return SamplerV2(options={"backend_options": {"noise_model": noise}})


def copying_a_device():
    return SamplerV2.from_backend(
        GenericBackendV2(5, coupling_map=[[0, 1], [1, 2], [2, 3], [3, 4]], seed=1)
    )


@weak_filter_allowed
@pytest.mark.parametrize("sampler", [with_noise_model, copying_a_device])
def test_a_noisy_aer_run_resumes_and_says_that_it_has_no_gate_noise(tmp_path, sampler):
    path = shutil.copy(DATA / f"version-1-{sampler.__name__}.fsqd", tmp_path / "file")
    hamiltonian, (first_job,) = twisted_chain(5), load(path).experiment.job_ids

    for shots in (200, 300):
        with pytest.warns(FSQDWarning, match="lack gate noise"):
            resumed = FilteredSQD(sampler(), seed=1).run(hamiltonian, shots, checkpoint=path)
        assert (resumed.shots, resumed.experiment.job_ids[0]) == (shots, first_job)
    assert 0 <= resumed.energy - lowest_energy(hamiltonian) + 1e-12 < 0.05


def test_another_problem_is_still_refused(tmp_path):
    path = shutil.copy(DATA / "version-1-with_noise_model.fsqd", tmp_path / "file")
    with pytest.raises(ValueError, match="another problem"):
        FilteredSQD(with_noise_model(), seed=1).run(twisted_chain(5, seed=1), checkpoint=path)


def test_an_mpo_with_a_faint_term_resumes_with_that_term(tmp_path):
    path = shutil.copy(DATA / "version-1-faint.fsqd", tmp_path / "file")
    stored, zero = load(path), np.diag([1.0, 0.0])
    assert stored.energy == pytest.approx(-100)

    routine = FilteredSQD(filter=None, seed=1)
    resumed = routine.run(field_plus(100, zero, 1), 100, checkpoint=path)
    assert resumed.experiment.job_ids == stored.experiment.job_ids
    assert resumed.energy == pytest.approx(-99)
    assert resumed.dmrg_energy is None

    with pytest.raises(ValueError, match="another problem"):
        routine.run(field_plus(100, zero, 0.5), 100, checkpoint=path)


@weak_filter_allowed
def test_an_mpo_resumes_in_another_gauge_but_not_with_other_couplings(tmp_path):
    path, routine = tmp_path / "file", FilteredSQD(seed=1)
    first = routine.run(qtn.MPO_ham_heis(6), 100, checkpoint=path)

    regauged = qtn.MPO_ham_heis(6)
    regauged.right_canonize()
    assert routine.prepare(regauged).fingerprint != first.experiment.fingerprint
    resumed = routine.run(regauged, 200, checkpoint=path)
    assert resumed.experiment.job_ids[0] == first.experiment.job_ids[0]
    assert (resumed.shots, resumed.dmrg_energy) == (200, first.dmrg_energy)

    for other, mpo in (routine, qtn.MPO_ham_heis(6, j=1.000001)), (FilteredSQD(seed=2), regauged):
        with pytest.raises(ValueError, match="another problem"):
            other.run(mpo, 200, checkpoint=path)
