"""Runtime's real sampler, in local mode. Any attempt at a network connection fails the test."""

import socket
from types import SimpleNamespace
from unittest import mock

import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, IBMBackend, SamplerV2, Session
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

from qiskit_fsqd import BrickWall, FilteredSQD, MPSSampler, ising_chain
from qiskit_fsqd.sampling.jobs._service import service_fetcher
from tests.helpers import error_per_qubit, lowest_energy


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    def refuse(*arguments):
        pytest.fail(f"A connection was attempted: {arguments}")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)


@pytest.mark.parametrize("mode", [Session, Batch])
def test_the_steps_around_a_session(mode, tmp_path):
    backend, path = FakeManilaV2(), tmp_path / "run.fsqd"
    experiment = FilteredSQD(filter=BrickWall(1), backend=backend, seed=0).prepare(ising_chain(4))
    with mode(backend=backend) as context:
        sampler = SamplerV2(mode=context)
        sampler.options.twirling.enable_measure = True
        before = repr(sampler.options)
        FilteredSQD(sampler, shots_per_job=500).submit(
            experiment, 1000, checkpoint=path, wait=False
        )
    result = FilteredSQD().process(path)
    assert repr(sampler.options) == before
    assert len(set(result.experiment.job_ids)) == 2 and result.shots >= 1000
    assert -1e-11 < error_per_qubit(result) < 1e-4
    assert "fake_manila, emulated noise" in str(result)


@pytest.mark.parametrize("emulator", [SamplerV2, MPSSampler.from_backend])
def test_a_scrambled_layout_keeps_the_bit_order(emulator):
    backend, layout = FakeGuadalupeV2(), [14, 11, 8, 13, 5]
    fields = [("Z", [q], 2 if q in (0, 1, 3) else -2) for q in range(5)]
    hamiltonian = SparsePauliOp.from_sparse_list(fields, 5) + 0.2 * ising_chain(5)
    manager = generate_preset_pass_manager(1, backend, initial_layout=layout, seed_transpiler=0)
    result = FilteredSQD(emulator(backend), None, pass_manager=manager, seed=0).run(
        hamiltonian, 300
    )
    counts = result.experiment.samples.get_counts()
    assert list(result.compilation.layout) == layout
    assert max(counts, key=counts.get) == result.bitstrings[0] == "01011"
    assert result.energy == pytest.approx(lowest_energy(hamiltonian), abs=0.02)


def test_job_mode_on_aers_mps_method_beyond_its_target_of_63_qubits():
    sampler = SamplerV2(mode=AerSimulator(method="matrix_product_state"))
    result = FilteredSQD(sampler, BrickWall(1), "filtered", seed=0).run(ising_chain(64), 500)
    assert result.dmrg_energy < result.energy < result.filter_energy - 0.01


def test_an_experiment_for_the_built_in_sampler_is_not_sent_to_a_device():
    experiment = FilteredSQD(seed=0, filter=BrickWall(1)).prepare(ising_chain(4))
    with pytest.raises(ValueError, match="not prepared for"):
        FilteredSQD(SamplerV2(FakeManilaV2())).submit(experiment)


def test_jobs_of_an_ibm_backend_are_fetched_from_its_service():
    backend = mock.create_autospec(IBMBackend, instance=True)
    assert service_fetcher(SimpleNamespace(backend=lambda: backend)) is backend.service.job
    assert service_fetcher(SamplerV2(FakeManilaV2())) is None


def test_no_job_exceeds_the_services_limit():
    asked = []

    class Counting(MPSSampler):
        def run(self, pubs, *, shots=None):
            asked.append(shots)
            return super().run(pubs, shots=1)

    FilteredSQD(Counting(), None, shots_per_job=10**9, seed=0).run(ising_chain(2), 25_000_000)
    assert asked == [10**7, 10**7, 5 * 10**6]
