import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, QFTGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector, random_clifford, random_statevector

from qiskit_fsqd import LimitError, MPSPreparation, MPSSampler, ZeroProjection, ising_chain
from tests.helpers import assert_follows, random_gates


def sample(circuit, shots=20_000, **options):
    job = MPSSampler(seed=0, **options).run([circuit.measure_all(inplace=False)], shots=shots)
    return job.result()[0].data.meas


@given(st.integers(1, 7), st.integers(0, 10**6))
def test_random_circuits(size, seed):
    circuit = random_gates(size, seed)
    assert_follows(sample(circuit), Statevector(circuit).probabilities())


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_composite_instructions():
    circuit = QuantumCircuit(5)
    circuit.prepare_state(random_statevector(4, 0), [3, 1])
    circuit.append(QFTGate(3), [4, 0, 1])
    circuit.mcx([0, 1, 4], 2, ctrl_state="011")
    circuit.append(random_clifford(3, 0), [2, 3, 0])
    circuit.append(PauliEvolutionGate(SparsePauliOp("XYZ"), 0.4), [0, 2, 4])
    circuit.mcp(0.7, [3, 2], 0)
    circuit.barrier()
    circuit.cswap(0, 1, 4)
    circuit.h(range(5))
    assert_follows(sample(circuit), Statevector(circuit).probabilities())


@pytest.mark.parametrize("size", [2, 4])
def test_an_evolution_is_its_product_formula_at_any_width(size):
    circuit = QuantumCircuit(size)
    circuit.ry(0.7, range(size))
    circuit.append(PauliEvolutionGate(ising_chain(size), 1.0), range(size))
    assert_follows(sample(circuit), Statevector(circuit.decompose()).probabilities())


def test_a_preparation_on_scattered_qubits_and_a_partial_projection():
    state, circuit = random_statevector(8, 1), QuantumCircuit(5)
    circuit.append(MPSPreparation(state), [4, 0, 2])
    circuit.h(1)
    circuit.append(ZeroProjection(2), [4, 1])
    reference = QuantumCircuit(5)
    reference.prepare_state(state, [4, 0, 2])
    reference.h(1)
    weights = Statevector(reference).probabilities() * (np.arange(32) & 0b10010 > 0)
    assert_follows(sample(circuit), weights / weights.sum())


def test_a_tiny_remainder_is_projected_exactly_and_none_is_an_error():
    circuit = QuantumCircuit(2)
    circuit.append(ZeroProjection(2), [0, 1])
    with pytest.raises(ValueError, match="leaves nothing"):
        sample(circuit)
    tiny = QuantumCircuit(2)
    tiny.ry(1e-8, 0)
    tiny.cx(0, 1)
    assert sample(tiny.compose(circuit), 10).get_counts() == {"11": 10}


def test_pubs_parameters_and_registers_match_qiskits_sampler():
    angle = Parameter("angle")
    low, high = ClassicalRegister(9, "c"), ClassicalRegister(2, "other")
    circuit = QuantumCircuit(QuantumRegister(4), low, high, metadata={"kept": 1})
    circuit.rx(angle, 0)
    circuit.x(3)
    circuit.measure([0, 3, 0, 1], [low[8], low[1], high[0], high[1]])
    pubs = [(circuit, [[[0], [np.pi]]] * 3, 7), (circuit, [np.pi])]
    ours, theirs = (s(default_shots=5).run(pubs).result() for s in (MPSSampler, StatevectorSampler))
    for one, other in zip(ours, theirs, strict=True):
        assert (one.data.shape, one.data.c, one.data.other) == (
            other.data.shape,
            other.data.c,
            other.data.other,
        )
        assert one.metadata.items() >= other.metadata.items()


def test_bit_order_beyond_64_qubits():
    circuit, ones = QuantumCircuit(130), [0, 31, 63, 64, 129]
    circuit.x(ones[0])
    circuit.cx(ones[:-1], ones[1:])
    assert sample(circuit, 4).get_int_counts() == {sum(1 << q for q in ones): 4}


def test_a_seed_fixes_the_shots_whatever_the_threads_and_each_run_is_new(limits):
    circuit = random_gates(6, 0).measure_all(inplace=False)
    sampler = MPSSampler(seed=5, default_shots=70_000)
    first, second = (sampler.run([circuit]).result()[0].data.meas for _ in range(2))
    limits.max_threads = 1
    assert MPSSampler(seed=5).run([circuit], shots=70_000).result()[0].data.meas == first != second


def test_readout_error():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    assert_follows(sample(circuit, readout_error=0.1), [0.09, 0.81, 0.01, 0.09])


def test_entanglement_past_the_limit_is_refused_not_truncated(limits):
    limits.max_bond = 4
    with pytest.raises(LimitError, match="max_bond"):
        sample(random_gates(8, 0, count=40))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: (c.measure(0, 0), c.x(0)), "mid-circuit"),
        (lambda c: (c.x(0), c.reset(0)), "mid-circuit"),
        (lambda c: c.if_test((0, True), QuantumCircuit(1), [0], []), "control flow"),
        (lambda c: c.rx(np.nan, 0), "NaN"),
    ],
)
def test_unsupported_circuits(spoil, message):
    circuit = QuantumCircuit(1, 1)
    spoil(circuit)
    with pytest.raises(ValueError, match=message):
        MPSSampler().run([circuit]).result()
