"""What is read off a sampler: its device, its identity and its options."""

import pickle

import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.executor.calculate_twirling_shots import calculate_twirling_shots
from qiskit_ibm_runtime.fake_provider import FakeLimaV2, FakeManilaV2

from qiskit_fsqd import FilteredSQD, MPSSampler, ising_chain
from qiskit_fsqd.sampling.jobs._backends import _twirled_shots, check_options, device_of
from qiskit_fsqd.sampling.jobs._identity import describe, same_source


def noise_on(gate, strength=0.5):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(strength, 2), gate)
    return noise


def aer(**options):
    return AerSampler(seed=0, options={"backend_options": options})


@pytest.mark.parametrize(
    "make",
    [
        lambda: AerSampler.from_backend(FakeManilaV2(), seed=0),
        lambda: aer(noise_model=NoiseModel.from_backend(FakeLimaV2())),
        lambda: aer(noise_model=noise_on("cz")),
        lambda: BackendSamplerV2(backend=AerSimulator(noise_model=noise_on("ecr"))),
    ],
)
def test_every_entangling_gate_sent_to_a_noisy_aer_has_noise(make):
    sampler = make()
    result = FilteredSQD(sampler, None, seed=0, candidates=1).run(ising_chain(4), 50)
    circuit = result.experiment.circuit
    simulator = getattr(sampler, "backend", None) or sampler._backend
    errors = simulator.options.noise_model.to_dict()["errors"]
    pairs = [item for item in circuit.data if len(item.qubits) == 2]
    assert pairs and "emulated noise" in str(result)
    for item in pairs:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        assert any(
            item.name in error["operations"] and qubits in error.get("gate_qubits", [qubits])
            for error in errors
        )


def test_a_simulator_whose_gates_are_all_alike_needs_no_compiling():
    readout = NoiseModel()
    readout.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    for sampler in (aer(), aer(noise_model=readout), aer(noise_model=noise_on("unitary"))):
        assert device_of(sampler) is None


def test_sources_are_told_apart_by_backend_and_noise_alone():
    class Renamed(SamplerV2):
        pass

    manila = FakeManilaV2()
    groups = [
        [MPSSampler(), MPSSampler(seed=3, default_shots=5)],
        [MPSSampler(readout_error=0.1)],
        [MPSSampler.from_backend(manila)],
        [SamplerV2(manila), Renamed(manila), BackendSamplerV2(backend=manila)],
        [SamplerV2(FakeLimaV2())],
        [AerSampler.from_backend(manila)],
        [aer(), aer(method="matrix_product_state"), SamplerV2(AerSimulator(method="statevector"))],
        [aer(noise_model=noise_on("cx")), aer(noise_model=noise_on("cx"))],
        [aer(noise_model=noise_on("cx", 0.4))],
        [StatevectorSampler()],
    ]
    names = [(k, describe(sampler)) for k, group in enumerate(groups) for sampler in group]
    for group, name in names:
        assert {k for k, other in names if same_source(name, other)} == {group}
        assert all(same_source(name, other) for k, other in names if k == group)


@pytest.mark.parametrize(
    ("stored", "make"),
    [
        ("MPSSampler()", MPSSampler),
        ("MPSSampler(readout_error=0.1), emulated noise", lambda: MPSSampler(readout_error=0.1)),
        ("qiskit.StatevectorSampler", StatevectorSampler),
        ("qiskit_aer.SamplerV2", aer),
        ("qiskit_ibm_runtime.Sampler on aer_simulator", lambda: SamplerV2(AerSimulator())),
        (
            "qiskit_ibm_runtime.SamplerV2 on fake_manila, emulated noise",
            lambda: SamplerV2(FakeManilaV2()),
        ),
    ],
)
def test_names_of_format_version_1_still_match(stored, make):
    assert same_source(stored, describe(make()))
    assert not same_source(stored, "qiskit_ibm_runtime.SamplerV2 on ibm_kingston")


@pytest.mark.parametrize("randomizations", ["auto", 7])
@pytest.mark.parametrize("shots", [1, 100, 2049, 99_999])
def test_twirled_shots_are_counted_as_runtime_counts_them(randomizations, shots):
    for each in ["auto", 300][: 2 if randomizations == "auto" else 1]:
        options = {"num_randomizations": randomizations, "shots_per_randomization": each}
        twirling = SamplerV2(AerSimulator(), {"twirling": {"enable_gates": True, **options}})
        count, size = calculate_twirling_shots(shots, randomizations, each)
        assert _twirled_shots(twirling.options.twirling, shots) == count * size


def test_options_that_would_spoil_a_job_are_refused():
    kerneled = BackendSamplerV2(backend=AerSimulator(), options={"run_options": {"meas_level": 1}})
    with pytest.raises(ValueError, match="meas_level"):
        check_options(kerneled, 100, 1)
    options = {"twirling": {"enable_measure": True, "num_randomizations": 3}}
    with pytest.raises(ValueError, match="10,000,002 shots"):
        check_options(SamplerV2(AerSimulator(), options), 10**7, 1)


def test_a_job_of_the_built_in_sampler_pickles():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    job = MPSSampler(seed=0).run([circuit.measure_all(inplace=False)], shots=20)
    assert job.done()
    copy = pickle.loads(pickle.dumps(job))
    assert copy.job_id() == job.job_id()
    assert copy.result()[0].data.meas == job.result()[0].data.meas
