import io

import ffsim
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy
from qiskit.circuit.library import XXPlusYYGate
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap, PassManager, generate_preset_pass_manager
from qiskit_aer.primitives import SamplerV2

from qiskit_fsqd import LimitError, MPSSampler
from qiskit_fsqd.circuits.fermionic._inspection import circuit_digest
from qiskit_fsqd.transpiler import InsertOrbitalFilter
from qiskit_fsqd.transpiler.fermionic._passes import (
    compile_fermionic,
    lower_fermionic,
    restored,
    storable,
)
from tests.fermionic_circuits import distance, in_orbitals, random_ucj

ORBITALS = ffsim.random.random_unitary(3, seed=5)


def givens_count(circuit):
    return circuit.decompose("*_jw", reps=3).count_ops()["xx_plus_yy"]


@settings(max_examples=10)
@given(st.integers(0, 3), st.integers(0, 3), st.integers(0, 2), st.integers(0, 99))
def test_the_filter_rotates_the_state_and_adds_no_rotation(up, down, depth, seed):
    circuit, vector = random_ucj(3, (up, down), seed)
    merged = ffsim.qiskit.PRE_INIT.run(circuit)
    staged = [circuit, merged, merged.decompose("*_jw")][depth]
    filtered = InsertOrbitalFilter(ORBITALS)(staged)

    expected = in_orbitals(vector, ORBITALS, (up, down))
    assert abs(np.vdot(Statevector(filtered).data, expected)) == pytest.approx(1)
    assert givens_count(filtered) == givens_count(merged)


def test_the_filters_first_column_becomes_the_first_orbital():
    circuit = QuantumCircuit(6)
    determinant = ffsim.qiskit.PrepareSlaterDeterminantJW(3, ([0], [0, 2]), ORBITALS)
    circuit.append(determinant, circuit.qubits)
    filtered = InsertOrbitalFilter(ORBITALS)(circuit)
    assert Statevector(filtered).probabilities()[0b101_001] == pytest.approx(1)
    assert len(filtered) == 1


@pytest.mark.parametrize("pair", [(0, 1), (1, 0), (0, 2), (2, 3)])
@pytest.mark.parametrize("gate", ["swap", "iswap", "cz", "hop"])
def test_only_true_orbital_rotations_are_merged(gate, pair):
    circuit = QuantumCircuit(6, global_phase=0.2)
    for qubit in range(6):
        circuit.u(0.5 + qubit, qubit, 0, qubit)
    if gate == "hop":
        circuit.append(XXPlusYYGate(0.7, 0.4), pair)
    else:
        getattr(circuit, gate)(*pair)
    circuit.rz(0.3, 1)

    expected = circuit.compose(ffsim.qiskit.OrbitalRotationJW(3, ORBITALS.conj().T))
    assert Statevector(InsertOrbitalFilter(ORBITALS)(circuit)) == Statevector(expected)


def test_the_pass_runs_in_a_users_pass_manager():
    circuit, vector = random_ucj(3, (2, 1))
    backend = GenericBackendV2(7, coupling_map=CouplingMap.from_line(7), seed=1)
    manager = generate_preset_pass_manager(1, backend, seed_transpiler=1)
    manager.pre_init = PassManager(InsertOrbitalFilter(ORBITALS)) + ffsim.qiskit.PRE_INIT
    compiled = manager.run(circuit.measure_all(inplace=False))

    shots = SamplerV2(seed=1).run([compiled], shots=5000).result()[0].data.meas
    assert distance(shots, abs(in_orbitals(vector, ORBITALS, (2, 1))) ** 2) < 0.04


def test_bad_orbitals_are_refused():
    with pytest.raises(ValueError, match="must be unitary"):
        InsertOrbitalFilter(np.ones((3, 3)))
    with pytest.raises(ValueError, match="square matrix"):
        InsertOrbitalFilter("natural")
    with pytest.raises(ValueError, match="need 6 qubits"):
        InsertOrbitalFilter(ORBITALS)(QuantumCircuit(8))


@pytest.mark.parametrize("depth", [0, 3])
@pytest.mark.parametrize(
    "kind",
    [
        ffsim.qiskit.FfsimSampler,
        SamplerV2,
        pytest.param(StatevectorSampler, marks=pytest.mark.slow),
        pytest.param(MPSSampler, marks=pytest.mark.slow),
    ],
)
def test_a_stored_circuit_runs_on_every_simulator(kind, depth):
    circuit, vector = random_ucj(3, (1, 2))
    circuit = circuit.decompose("*_jw", reps=depth) if depth else circuit
    filtered = InsertOrbitalFilter(ORBITALS)(circuit.measure_all(inplace=False))

    file = io.BytesIO()
    qpy.dump(storable(filtered), file)
    loaded = restored(qpy.load(io.BytesIO(file.getvalue()))[0])
    assert loaded.count_ops() == filtered.count_ops()
    assert circuit_digest(loaded) == circuit_digest(filtered)

    lowered = lower_fermionic(loaded, keep_ffsim_gates=kind is ffsim.qiskit.FfsimSampler)
    shots = kind(seed=1).run([lowered], shots=5000).result()[0].data.meas
    assert distance(shots, abs(in_orbitals(vector, ORBITALS, (1, 2))) ** 2) < 0.04


def test_ffsim_is_not_given_what_it_cannot_simulate(limits):
    circuit, _ = random_ucj(3, (2, 1))
    with pytest.raises(ValueError, match="cannot simulate 'h'"):
        lower_fermionic(circuit.compose(_hadamard()), keep_ffsim_gates=True)

    limits.max_memory = 100
    with pytest.raises(LimitError, match="with ffsim"):
        lower_fermionic(circuit, keep_ffsim_gates=True)


def _hadamard():
    circuit = QuantumCircuit(6)
    circuit.h(0)
    return circuit


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [CouplingMap.from_grid(2, 4), CouplingMap.from_line(8)])
def test_compiling_keeps_the_distribution(coupling):
    circuit, vector = random_ucj(3, (2, 1))
    filtered = InsertOrbitalFilter(ORBITALS)(circuit.measure_all(inplace=False))
    backend = GenericBackendV2(8, coupling_map=coupling, seed=1)
    compiled = compile_fermionic(filtered, backend, candidates=2).circuit

    shots = SamplerV2(seed=1).run([compiled], shots=5000).result()[0].data.meas
    assert distance(shots, abs(in_orbitals(vector, ORBITALS, (2, 1))) ** 2) < 0.04


@pytest.mark.slow
def test_on_a_device_the_filter_costs_no_rotation_and_dead_couplers_are_avoided():
    from qiskit_ibm_runtime.fake_provider import FakeKingston

    pairs = ([(p, p + 1) for p in range(15)], [(p, p) for p in range(0, 16, 4)])
    operator = ffsim.random.random_ucj_op_spin_balanced(16, interaction_pairs=pairs, seed=1)
    circuit = QuantumCircuit(32)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(16, (5, 5)), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(operator), circuit.qubits)
    circuit.measure_all()
    filtered = InsertOrbitalFilter(ffsim.random.random_orthogonal(16, seed=2))(circuit)

    plain, merged = (
        compile_fermionic(c, FakeKingston(), candidates=3) for c in (circuit, filtered)
    )
    # Two gates for each of 2 · (55 + 120) Givens rotations and 34 interactions, and some routing.
    assert 768 <= plain.two_qubit_gates <= 800
    assert abs(merged.two_qubit_gates - plain.two_qubit_gates) <= 12
    assert merged.calibration["two_qubit_error"]["max"] < 0.5
