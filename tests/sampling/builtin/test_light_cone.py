import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.quantum_info import Statevector, random_statevector

from qiskit_fsqd import MPSPreparation, ZeroProjection
from qiskit_fsqd.circuits._program import read_program
from qiskit_fsqd.sampling.builtin import _light_cone
from tests.helpers import assert_follows, random_gates


def source_for(state, gates, is_projected, shots):
    circuit = QuantumCircuit(gates.num_qubits)
    circuit.append(MPSPreparation(state), circuit.qubits)
    circuit.compose(gates, inplace=True)
    if is_projected:
        circuit.append(ZeroProjection(circuit.num_qubits), circuit.qubits)
    program = read_program(circuit, exact=True)
    return _light_cone.noiseless_source(program, range(circuit.num_qubits), shots)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from([0.0, 1.2, 1e3]))
def test_shots_through_the_gates_follow_the_state(seed, neighbours_only, is_projected, zero):
    gates = random_gates(6, seed, neighbours_only=neighbours_only)
    final = random_statevector(64, seed).data + zero * np.eye(64)[0]
    state = Statevector(final / np.linalg.norm(final)).evolve(gates.inverse())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_light_cone, "_MIN_BOND", 1)
        patch.setattr(_light_cone, "_SPLIT_COST", 10**9)
        source = source_for(state, gates, is_projected, 20_000)

    # Where nearly every shot would be rejected, the final state is built after all.
    assert (source.draw.func is _light_cone.draw_shots) == (is_projected and zero > 100)
    weights = np.abs(final) ** 2
    weights[0] *= not is_projected
    bits = source.draw(20_000, np.random.default_rng(seed))
    assert bits.shape == (20_000, 6)
    assert_follows(BitArray.from_bool_array(bits == 1, order="little"), weights / weights.sum())


def test_a_long_entangled_chain_is_sampled_without_its_final_state(monkeypatch):
    rng = np.random.default_rng(0)
    bonds = [1, *[24] * 69, 1]
    state = [rng.normal(size=(bonds[site], 2, bonds[site + 1])) for site in range(70)]
    state[66][:, 0] = state[67][:, 1] = 0
    gates = QuantumCircuit(70)
    for first in (0, 1):
        for qubit in range(first, 69, 2):
            gates.swap(qubit, qubit + 1)

    monkeypatch.setattr(_light_cone, "simulate", None)
    bits = source_for(state, gates, True, 200).draw(200, rng)
    assert bits[:, 68].all()
    assert not bits[:, 65].any()
    assert 0 < bits[:, 66].mean() < 1
