import io

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit.library import StatePreparation
from qiskit.quantum_info import Operator, Statevector, random_statevector
from qiskit.transpiler.passes import HLSConfig

from qiskit_fsqd import (
    BrickWall,
    FSQDWarning,
    MPSPreparation,
    MPSSampler,
    Staircase,
    ZeroProjection,
)
from tests.helpers import assert_follows, random_gates

TARGET = Statevector(random_gates(5, 2, count=6, neighbours_only=True))
BASIS = ["cz", "rz", "sx", "x"]


def holding(*instructions):
    circuit = QuantumCircuit(instructions[0].num_qubits)
    for instruction in instructions:
        circuit.append(instruction, circuit.qubits)
    return circuit


def through_qpy(circuit):
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    return qpy.load(io.BytesIO(buffer.getvalue()))[0]


@pytest.mark.parametrize("trip", [lambda circuit: circuit, through_qpy])
def test_plain_transpile_prepares_the_state_and_the_inverse_undoes_it(trip):
    preparation = MPSPreparation(TARGET, Staircase(3))
    compiled = transpile(trip(holding(preparation)), basis_gates=BASIS, optimization_level=1)
    assert abs(TARGET.inner(Statevector(compiled))) == pytest.approx(1, abs=1e-4)
    there_and_back = trip(holding(preparation, preparation.inverse()))
    compiled = transpile(there_and_back, basis_gates=BASIS, optimization_level=0)
    assert Operator(compiled).equiv(np.eye(32), atol=1e-6)


def test_the_definition_and_a_double_inverse():
    preparation = MPSPreparation(TARGET)
    assert Operator(holding(preparation)) == Operator(preparation.encoding.circuit)
    assert (
        Operator(holding(preparation).inverse()) == Operator(preparation.encoding.circuit).adjoint()
    )
    assert Operator(preparation.inverse().inverse()) == Operator(preparation)


def test_both_instructions_run_exactly_after_qpy():
    state = random_statevector(32, 1)
    circuit = holding(MPSPreparation(state, BrickWall(1)), ZeroProjection(5))
    circuit.measure_all()
    bits = MPSSampler(seed=0).run([through_qpy(circuit)], shots=50_000).result()[0].data.meas
    weights = np.append(0, state.probabilities()[1:])
    assert_follows(bits, weights / weights.sum())


def test_the_named_plugin_for_state_preparation_keeps_the_phase():
    config = HLSConfig(state_preparation=[("fsqd", {"ansatz": Staircase(3), "seed": 1})])
    circuit = holding(StatePreparation(1j * TARGET.data))
    compiled = transpile(circuit, basis_gates=BASIS, hls_config=config, optimization_level=0)
    assert np.vdot(1j * TARGET.data, Statevector(compiled).data) == pytest.approx(1, abs=1e-4)
    assert compiled.count_ops()["cz"] <= 3 * 12


def test_state_preparation_is_left_to_qiskit_unless_asked():
    state = random_statevector(64, 0)
    assert Statevector(transpile(holding(StatePreparation(state)), basis_gates=BASIS)).equiv(
        state, atol=1e-5
    )


def test_a_poor_fit_warns():
    with pytest.warns(FSQDWarning, match="overlap of only"):
        transpile(
            holding(MPSPreparation(random_statevector(256, 0), BrickWall(1))), basis_gates=BASIS
        )
