import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap, InstructionProperties, generate_preset_pass_manager
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeKingston, FakeMarrakesh
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_fsqd import BrickWall, FilteredSQD, FSQDWarning, MPSSampler, encode_mps, ising_chain
from qiskit_fsqd.transpiler import compile_circuit
from qiskit_fsqd.transpiler._calibration import best_chain
from qiskit_fsqd.transpiler._device import compile_again
from qiskit_fsqd.transpiler._isa import fold_rzz, misfit
from tests.helpers import assert_follows, ising_ground, random_gates


@pytest.fixture(scope="module")
def two_layers():
    return encode_mps(ising_ground(100).mps, BrickWall(2), 1).circuit.measure_all(inplace=False)


def couplers(circuit):
    pairs = (item.qubits for item in circuit.data if item.name in ("cz", "cx"))
    return {tuple(circuit.find_bit(qubit).index for qubit in pair) for pair in pairs}


def with_dead(backend, *pairs, error=1.0):
    for pair in pairs:
        for qubits in (pair, pair[::-1]):
            backend.target.update_instruction_properties(
                "cx", qubits, InstructionProperties(error=error)
            )
    return backend


def grid(rows, columns):
    return GenericBackendV2(
        rows * columns, coupling_map=CouplingMap.from_grid(rows, columns), seed=1
    )


@pytest.mark.parametrize("fake", [FakeKingston, FakeMarrakesh])
def test_a_hundred_qubits_need_no_swap_and_no_dead_coupler(two_layers, fake):
    backend = fake()
    assert any(properties.error == 1 for properties in backend.target["cz"].values())
    compiled = compile_circuit(two_layers, backend)
    errors = [backend.target["cz"][pair].error for pair in couplers(compiled.circuit)]
    validate_isa_circuits([compiled.circuit], backend.target)
    assert compiled.two_qubit_gates == compiled.gate_counts["cz"] <= 396
    assert compiled.circuit.layout.final_index_layout() == list(compiled.layout)
    assert compiled.calibration["two_qubit_error"]["max"] == max(errors) < 0.5
    assert set(compiled.calibration) == {"t1", "t2", "readout_error", "two_qubit_error"}


@pytest.mark.parametrize("strategy", ["plain", "filtered", "sequential", "direct", "block_encoded"])
def test_every_strategy_compiles_to_the_instruction_set(strategy):
    backend = FakeMarrakesh()
    options = (
        {"filter": None} if strategy == "plain" else {"filter": BrickWall(1), "strategy": strategy}
    )
    experiment = FilteredSQD(backend=backend, candidates=2, seed=0, **options).prepare(
        ising_chain(10)
    )
    validate_isa_circuits([experiment.circuit], backend.target)
    assert max(backend.target["cz"][pair].error for pair in couplers(experiment.circuit)) < 0.5
    assert f"{experiment.compilation.two_qubit_gates} two-qubit gates" in str(experiment)


def test_the_chain_is_the_best_there_is():
    target = with_dead(grid(3, 3), (4, 5)).target

    def cost(path):
        errors = [
            min(getattr(target["cx"].get(way), "error", 1) for way in (pair, pair[::-1]))
            for pair in itertools.pairwise(path)
        ]
        success = np.prod([1 - target["measure"][(qubit,)].error for qubit in path])
        return -success * np.prod([(1 - min(error, 1)) ** 4 for error in errors])

    best = min(map(cost, itertools.permutations(range(9), 5)))
    assert cost(best_chain(target, 5, 4)) == pytest.approx(best, rel=1e-12)


def test_no_healthy_chain_is_an_error():
    circuit = QuantumCircuit(5)
    circuit.cx(range(4), range(1, 5))
    with pytest.raises(ValueError, match=r"No healthy chain of 5 .* the longest has 3"):
        compile_circuit(circuit, with_dead(grid(1, 6), (2, 3)))


def test_the_best_candidate_of_a_users_pass_manager_wins():
    backend, circuit, seen = grid(2, 3), random_gates(6, 0, count=20), []

    class Varying:
        def run(self, circuit):
            manager = generate_preset_pass_manager(
                0, backend, seed_transpiler=len(seen), routing_method="sabre", layout_method="sabre"
            )
            seen.append(manager.run(circuit))
            return seen[-1]

    compiled = compile_circuit(circuit, pass_manager=Varying(), candidates=6)
    costs = [(candidate.count_ops()["cx"], candidate.depth()) for candidate in seen]
    assert len(costs) == 6
    assert (compiled.two_qubit_gates, compiled.depth) == min(costs) < max(costs)


def test_a_users_pass_manager_may_not_use_a_dead_coupler():
    backend, circuit = with_dead(grid(1, 3), (0, 1)), QuantumCircuit(2)
    circuit.cx(0, 1)
    manager = generate_preset_pass_manager(0, backend, initial_layout=[0, 1])
    with pytest.raises(ValueError, match="dead coupler"):
        compile_circuit(circuit, backend, pass_manager=manager)


@pytest.mark.parametrize("own_manager", [False, True])
def test_fractional_gates_pass_runtimes_checks(own_manager):
    backend, circuit = FakeFractionalBackend(), random_gates(4, 3, count=8, neighbours_only=True)
    circuit.barrier()
    circuit.rzz(-0.7, 0, 1)
    circuit.rx(0.5, range(4))
    measured = circuit.measure_all(inplace=False)
    manager = generate_preset_pass_manager(
        3, basis_gates=["rz", "rx", "rzz"], coupling_map=backend.coupling_map, seed_transpiler=0
    )
    assert "rzz' angle" in misfit(manager.run(measured), backend.target)

    compiled = compile_circuit(
        measured, backend, pass_manager=manager if own_manager else None, candidates=1
    )
    validate_isa_circuits([compiled.circuit], backend.target)
    assert compiled.gate_counts["rzz"] and compiled.circuit.layout is not None
    bits = MPSSampler(seed=0).run([compiled.circuit], shots=20_000).result()[0].data.meas
    assert_follows(bits, Statevector(circuit).probabilities())


@pytest.mark.parametrize("angle", [-7.0, -np.pi, -2.0, -1e-3, 2.0, np.pi, 4.0, 9.0])
def test_folding_an_angle_keeps_the_unitary_and_its_phase(angle):
    circuit, target = QuantumCircuit(2, global_phase=0.3), FakeFractionalBackend().target
    circuit.rx(0.4, 0)
    circuit.rzz(angle, 0, 1)
    folded = fold_rzz(circuit, target)
    validate_isa_circuits([folded], target)
    assert Operator(folded) == Operator(circuit)


def line_of_gates(size):
    circuit = QuantumCircuit(size)
    circuit.h(0)
    circuit.cx(range(size - 1), range(1, size))
    return circuit.measure_all(inplace=False)


@pytest.mark.parametrize("name", ["cx", "sx", "measure"])
def test_a_part_with_no_calibration_is_avoided(name):
    backend = grid(2, 4)
    first = compile_circuit(line_of_gates(3), backend).layout
    if name == "cx":
        with_dead(backend, first[:2], error=None)
    else:
        backend.target.update_instruction_properties(name, first[:1], None)

    compiled = compile_circuit(line_of_gates(3), backend)
    assert not set(first[: 2 if name == "cx" else 1]) <= set(compiled.layout[:2])
    assert not set(first[: 2 if name == "cx" else 1]) <= set(compiled.layout[1:])


def test_a_part_with_no_calibration_is_not_reported_as_perfect():
    backend = with_dead(grid(1, 3), (0, 1), error=None)
    with pytest.warns(FSQDWarning, match="no calibration"):
        compiled = compile_circuit(line_of_gates(3), backend)
    assert compiled.calibration["two_qubit_error"]["min"] > 0


def test_a_calibrated_gate_is_preferred_on_the_same_coupler():
    backend = FakeFractionalBackend()
    for pair in list(backend.target["rzz"]):
        backend.target.update_instruction_properties("rzz", pair, None)
    circuit = random_gates(4, 3, count=8, neighbours_only=True)
    assert "rzz" not in compile_circuit(circuit, backend).gate_counts


@pytest.mark.parametrize("neighbours_only", [True, False])
def test_compiling_again_leaves_a_dead_coupler_and_keeps_the_outcomes(neighbours_only):
    backend, circuit = grid(3, 3), random_gates(5, 1, count=9, neighbours_only=neighbours_only)
    old = compile_circuit(circuit.measure_all(inplace=False), backend, candidates=2)
    with_dead(backend, min(couplers(old.circuit)))
    assert "is dead" in misfit(old.circuit, backend.target)

    new = compile_again(old.circuit, 5, backend)
    assert misfit(new.circuit, backend.target) is None and len(new.layout) == 5
    assert new.two_qubit_gates <= old.two_qubit_gates or not neighbours_only
    bits = MPSSampler(seed=0).run([new.circuit], shots=20_000).result()[0].data.meas
    assert_follows(bits, Statevector(circuit).probabilities())
