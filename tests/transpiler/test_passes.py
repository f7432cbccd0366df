import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from qiskit_fsqd import (
    BrickWall,
    LimitError,
    MPSPreparation,
    MPSSampler,
    Staircase,
    ZeroProjection,
    encode_mps,
    ground_state,
)
from qiskit_fsqd.transpiler import (
    BlockEncodedProjection,
    DirectProjection,
    InsertFilter,
    SequentialProjection,
)
from tests.helpers import assert_follows, dense, twisted_chain

SIZE = 6


@pytest.fixture(scope="module")
def problem():
    """The abstract sampler, the filtered state and the normalized projected state."""
    mps = ground_state(twisted_chain(SIZE), seed=0).mps
    circuit, unitary = QuantumCircuit(SIZE), encode_mps(mps, BrickWall(1), 0).circuit
    circuit.append(MPSPreparation(mps, Staircase(3)), circuit.qubits)
    circuit.measure_all()
    filtered = Statevector(dense(mps)).evolve(unitary.inverse()).data
    projected = np.append(0, filtered[1:])
    return (
        PassManager(InsertFilter(unitary)).run(circuit),
        filtered,
        projected / np.linalg.norm(projected),
    )


def state_of(circuit):
    return Statevector(circuit.remove_final_measurements(inplace=False))


def test_the_abstract_sampler_gives_the_projected_state(problem):
    circuit, _, projected = problem
    assert_follows(
        MPSSampler(seed=0).run([circuit], shots=10**5).result()[0].data.meas, np.abs(projected) ** 2
    )


def test_the_filter_goes_before_the_measurements_of_any_register():
    circuit, unitary = QuantumCircuit(3), QuantumCircuit(3)
    circuit.add_register(ClassicalRegister(1, "a"), ClassicalRegister(2, "c"))
    circuit.measure([2, 0, 1], [0, 1, 2])
    unitary.x(2)
    data = (
        MPSSampler().run([InsertFilter(unitary, project=False)(circuit)], shots=3).result()[0].data
    )
    assert (data.a.get_counts(), data.c.get_counts()) == ({"1": 3}, {"00": 3})
    with pytest.raises(ValueError, match="2 qubits"):
        InsertFilter(QuantumCircuit(2))(circuit)


@pytest.mark.parametrize("lowering", [DirectProjection, SequentialProjection])
@pytest.mark.parametrize("max_bond", [None, 3])
def test_fitted_lowerings_report_the_overlap_they_reach(problem, lowering, max_bond):
    circuit, _, projected = problem
    manager = PassManager(lowering(BrickWall(3), max_bond=max_bond))
    lowered = manager.run(circuit)
    overlap = abs(np.vdot(projected, state_of(lowered).data))
    assert overlap > 0.9
    assert lowered.metadata["fsqd_overlap"] == pytest.approx(overlap, abs=2e-4)
    assert manager.property_set["fsqd_overlap"] == lowered.metadata["fsqd_overlap"]
    assert "fsqd_overlap" not in circuit.metadata
    assert ("mps_preparation" in lowered.count_ops()) == (lowering is SequentialProjection)


@pytest.mark.parametrize("rounds", [0, 1, 3])
def test_block_encoding_is_exact_and_amplifies(problem, rounds):
    circuit, filtered, projected = problem
    lowered = BlockEncodedProjection(rounds)(circuit)
    flagged = state_of(lowered).data[2**SIZE : 2 ** (SIZE + 1)]
    success = np.sin((2 * rounds + 1) * np.arccos(abs(filtered[0]))) ** 2
    assert np.linalg.norm(flagged) ** 2 == pytest.approx(success, rel=5e-3)
    assert abs(np.vdot(projected, flagged)) == pytest.approx(np.linalg.norm(flagged), rel=1e-3)
    data = MPSSampler(seed=0).run([lowered], shots=20_000).result()[0].data
    assert_follows(data.flag, [1 - success, success])
    assert ((data.meas.array > 0) == data.flag.array).all()


@pytest.mark.parametrize("method", ["fsqd_direct", "fsqd_sequential", "fsqd_block_encoded"])
def test_init_stage_plugins(problem, method):
    backend = GenericBackendV2(8, coupling_map=[[q, q + 1] for q in range(7)], seed=0)
    manager = generate_preset_pass_manager(1, backend, init_method=method, seed_transpiler=0)
    compiled = manager.run(problem[0])
    assert len(compiled.layout.final_index_layout()) == SIZE + 2 * (method == "fsqd_block_encoded")
    counts = MPSSampler(seed=0).run([compiled], shots=4000).result()[0].data.meas.get_int_counts()
    counts.pop(0, None)
    assert abs(problem[2][max(counts, key=counts.get)]) ** 2 > 0.2


def test_projections_that_cannot_be_lowered():
    circuit = QuantumCircuit(3)
    assert DirectProjection()(circuit) == circuit
    circuit.h(0)
    circuit.cx(0, 2)
    circuit.append(ZeroProjection(2), [0, 1])
    with pytest.raises(ValueError, match="cover every qubit"):
        DirectProjection()(circuit)


def test_an_absurd_number_of_rounds_is_refused_before_the_circuit_is_built():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.append(ZeroProjection(2), [0, 1])
    with pytest.raises(LimitError, match=r"at most [\d,]+ amplification_rounds"):
        BlockEncodedProjection(10**6)(circuit)
