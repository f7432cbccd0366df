import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties, generate_preset_pass_manager
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeMarrakesh
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_fsqd import BrickWall, FilteredSQD, encode_mps, ising_chain
from qiskit_fsqd.transpiler import compile_circuit
from qiskit_fsqd.transpiler._calibration import best_chain
from tests.helpers import ising_ground, random_gates


@pytest.fixture(scope="module")
def two_layers():
    return encode_mps(ising_ground(100).mps, BrickWall(2), 1).circuit.measure_all(inplace=False)


def couplers(circuit):
    pairs = (item.qubits for item in circuit.data if item.name in ("cz", "cx"))
    return {tuple(circuit.find_bit(qubit).index for qubit in pair) for pair in pairs}


def with_dead(backend, *pairs):
    for pair in pairs:
        for qubits in (pair, pair[::-1]):
            backend.target.update_instruction_properties(
                "cx", qubits, InstructionProperties(error=1.0)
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
