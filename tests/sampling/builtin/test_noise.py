import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BitArray
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from scipy.stats import chi2_contingency

from qiskit_fsqd import FSQDWarning, MPSSampler
from qiskit_fsqd.sampling.builtin import _noisy
from tests.helpers import assert_follows, random_gates


@pytest.fixture(scope="module")
def backend():
    """Errors large and uneven enough that a wrong rate or a wrong qubit shows."""
    backend = GenericBackendV2(6, coupling_map=CouplingMap.from_ring(6), seed=0)
    rng = np.random.default_rng(0)
    for name, size in (("cx", 0.03), ("sx", 0.02), ("x", 0.02), ("measure", 0.1)):
        for qubits, old in list(backend.target[name].items()):
            properties = InstructionProperties(old.duration, size * rng.random())
            backend.target.update_instruction_properties(name, qubits, properties)
    return backend


def compiled(backend, seed):
    circuit = random_gates(4, seed, count=4, neighbours_only=bool(seed)).measure_all(inplace=False)
    return transpile(
        circuit, backend, initial_layout=[4, 5, 0, 1], seed_transpiler=0, optimization_level=1
    )


def p_value(*samples):
    table = np.array([[bits.get_int_counts().get(k, 0) for k in range(16)] for bits in samples])
    return chi2_contingency(table[:, table.sum(axis=0) > 0]).pvalue


@pytest.mark.parametrize(
    ("seed", "width", "shots"),
    [
        pytest.param(0, 16, 80_000, marks=pytest.mark.slow),
        pytest.param(1, 16, 80_000, marks=pytest.mark.slow),
        pytest.param(2, 16, 80_000, marks=pytest.mark.slow),
        (1, 0, 4000),
    ],
)
def test_agrees_with_aer_under_the_same_model(backend, monkeypatch, seed, width, shots):
    monkeypatch.setattr(_noisy, "_MAX_WIDTH", width)
    circuit, noise = (
        compiled(backend, seed),
        NoiseModel.from_backend(backend, thermal_relaxation=False),
    )
    aer = AerSimulator(method="density_matrix", noise_model=noise, seed_simulator=0)
    theirs = BitArray.from_counts(aer.run(circuit, shots=80_000).result().get_counts(), 4)
    ours = (
        MPSSampler.from_backend(backend, seed=0).run([circuit], shots=shots).result()[0].data.meas
    )
    noiseless = MPSSampler(seed=0).run([circuit], shots=shots).result()[0].data.meas
    assert p_value(ours, theirs) > 1e-3 > p_value(noiseless, theirs)


def test_without_errors_trajectories_give_the_exact_distribution():
    backend = GenericBackendV2(9, coupling_map=CouplingMap.from_line(9), noise_info=False)
    circuit = random_gates(9, 4, count=14, neighbours_only=True)
    physical = transpile(circuit.measure_all(inplace=False), backend, seed_transpiler=0)
    bits = (
        MPSSampler.from_backend(backend, seed=0).run([physical], shots=50_000).result()[0].data.meas
    )
    assert_follows(bits, Statevector(circuit).probabilities() + 1e-10)


def test_a_circuit_must_be_compiled_first(backend):
    circuit = QuantumCircuit(3)
    circuit.cx(0, 2)
    with pytest.raises(ValueError, match="Compile the circuit"):
        MPSSampler.from_backend(backend).run([circuit.measure_all(inplace=False)])


def test_a_readout_with_no_calibration_is_emulated_like_the_worst_one():
    backend = GenericBackendV2(3, seed=0)
    for qubit, error in enumerate([None, 0.2, 1.0]):
        properties = InstructionProperties(error=error)
        backend.target.update_instruction_properties("measure", (qubit,), properties)
    circuit = QuantumCircuit(1).measure_all(inplace=False)
    with pytest.warns(FSQDWarning, match="no calibration"):
        job = MPSSampler.from_backend(backend, seed=0).run([circuit], shots=5000)
    assert_follows(job.result()[0].data.meas, [0.8, 0.2])
