from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeManilaV2, FakeMiami, FakeNairobiV2
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_fsqd import BrickWall, EdgeLayers, FilteredSQD, FSQDWarning, MPSSampler, load
from qiskit_fsqd.hamiltonians import hubbard_model, ising_model, xxz_model
from qiskit_fsqd.sampling.builtin import _sampler
from tests.helpers import lowest_energy
from tests.lattices.graphs import gate_edges, grid_edges, shuffled

left_out_allowed = pytest.mark.filterwarnings("ignore:The device has no working coupler")


def grid_device(rows, columns, dead=()):
    couplers = CouplingMap.from_grid(rows, columns)
    device = GenericBackendV2(
        rows * columns, ["cz", "sx", "rz", "x"], coupling_map=couplers, seed=1
    )
    for pair in dead:
        kill(device, pair)
    return device


def kill(device, pair):
    for qubits in pair, pair[::-1]:
        device.target.update_instruction_properties("cz", qubits, InstructionProperties(6e-8, 1.0))


def test_the_models_take_each_coupler_of_a_device_once():
    device = FakeManilaV2()
    couplers = device.coupling_map
    forms = device, device.target, couplers, list(couplers), np.array(couplers.get_edges())
    for form in forms:
        assert xxz_model(form) == xxz_model(5)
    assert lowest_energy(xxz_model(device)) == pytest.approx(-7.71, abs=0.01)
    assert hubbard_model([(0, 1), (1, 2)]) == hubbard_model(3)

    with pytest.warns(FSQDWarning, match="parallel edges"):
        xxz_model(couplers.graph.to_undirected())
    for bad, error, message in [
        (couplers.graph, TypeError, r"edge_list\(\)"),
        ([(0, 1), (2, 2)], ValueError, "itself"),
        ([(0, 1), (1, -1)], ValueError, "An edge's site"),
        ([(0, 1, 2)], TypeError, "list of edges"),
    ]:
        with pytest.raises(error, match=message):
            ising_model(bad)


def test_a_dead_coupler_leaves_the_circuits_but_not_the_energy(tmp_path):
    device = grid_device(3, 3, dead=[(1, 4)])
    hamiltonian = ising_model(device, hx=3)
    routine = FilteredSQD(MPSSampler.from_backend(device), EdgeLayers(), recover=True, seed=1)
    with pytest.warns(FSQDWarning, match=r"no working coupler for 1 of .* \(1, 4\)"):
        experiment = routine.prepare(hamiltonian)

    compilation, (circuit,) = experiment.compilation, experiment.circuits
    uses = Counter(gate_edges(circuit))
    assert sorted(compilation.layout) == list(range(9)) and compilation.omitted_couplers == (
        (1, 4),
    )
    assert set(uses) == set(map(frozenset, grid_edges(3, 3))) - {frozenset((1, 4))}
    assert max(uses.values()) <= 6
    assert frozenset((1, 4)) in gate_edges(experiment.filter_circuit)
    for item in circuit.data:
        if item.name == "measure":  # The lattice is the device's own.
            assert circuit.find_bit(item.qubits[0]).index == circuit.find_bit(item.clbits[0]).index

    parts = [(item.name, tuple(circuit.find_bit(q).index for q in item.qubits)) for item in circuit]
    successes = [1 - (device.target[name][qubits].error or 0) for name, qubits in parts]
    assert compilation.fidelity == pytest.approx(np.prod(successes))
    seconds = circuit.estimate_duration(device.target) + 250e-6
    assert compilation.device_seconds(1000) == pytest.approx(1000 * seconds)

    path = tmp_path / "file"
    result = routine.process(routine.submit(experiment, 300, checkpoint=path))
    assert result.energy == pytest.approx(lowest_energy(hamiltonian), abs=1e-6)
    assert "1 dead or missing" in str(result)
    assert load(path).compilation.fidelity == compilation.fidelity

    kill(device, (7, 8))
    with pytest.raises(ValueError, match="recompile=True"):
        routine.submit(load(path), 10)
    again = FilteredSQD(**routine.arguments, recompile=True).submit(load(path), 10)
    assert again.compilation.omitted_couplers == ((1, 4), (7, 8))
    assert set(gate_edges(again.circuit)) == set(uses) - {frozenset((7, 8))}


def test_a_shuffled_lattice_goes_on_working_couplers_with_no_swap():
    device = grid_device(3, 4, dead=[(0, 1), (5, 9)])
    hamiltonian = shuffled(xxz_model((2, 3), delta=2), 3)
    experiment = FilteredSQD(filter=EdgeLayers(), backend=device, seed=1).prepare(hamiltonian)
    validate_isa_circuits(list(experiment.circuits), device.target)
    assert len(set(gate_edges(experiment.circuit))) == 7
    assert not experiment.compilation.omitted_couplers


def test_a_torus_loses_only_its_far_bonds_and_a_triangular_lattice_is_refused():
    device = grid_device(4, 5)
    routine = FilteredSQD(filter=EdgeLayers(1), backend=device, max_bond=4, seed=1)
    with pytest.warns(FSQDWarning, match="for 9 of the lattice's edges"):
        routine.prepare(shuffled(ising_model((4, 5), hx=4, periodic=True), 1))

    triangles = [(k, (k + step) % 20) for k in range(20) for step in (1, 4, 5)]
    with pytest.raises(ValueError, match="does not fit the backend"):
        routine.prepare(ising_model(triangles))
    with pytest.raises(ValueError, match="25 sites, but the backend has 20"):
        routine.prepare(ising_model((5, 5)))


@pytest.mark.parametrize(("angle", "tolerance"), [(np.pi / 2, 0.012), (0.15, 0.02)])
def test_noise_carried_as_pauli_strings_follows_aer(monkeypatch, angle, tolerance):
    """It is exact for Clifford gates, and near for those of a filter."""
    monkeypatch.setattr(_sampler, "_MAX_TRAJECTORY_COST", 0)
    device, rate = grid_device(2, 2), 0.03
    for name in "cz", "sx", "x", "measure":
        for qubits in device.target[name]:
            error = InstructionProperties(error=rate if name == "cz" else 0.0)
            device.target.update_instruction_properties(name, qubits, error)

    there = QuantumCircuit(4)
    for one, other in (0, 1), (2, 3), (0, 2), (1, 3):
        there.rxx(angle, one, other)
        there.s(one)
    circuit = there.copy()
    circuit.barrier()
    circuit.compose(there.inverse(), inplace=True)
    circuit.x(2)
    circuit.measure_all()
    circuit = transpile(circuit, device, initial_layout=range(4), optimization_level=1)
    circuit.metadata = {"fsqd_max_bond": 8}

    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(4 / 3 * rate, 2), "cz")
    simulator = AerSimulator(method="density_matrix", noise_model=noise, seed_simulator=1)
    expected = simulator.run(circuit, shots=40_000).result().get_counts()
    (pub,) = MPSSampler.from_backend(device, seed=1).run([circuit], shots=40_000).result()
    counts = pub.data.meas.get_counts()

    assert "discarded_weight" in pub.metadata and expected["0100"] < 0.85 * 40_000
    for string in {*counts, *expected}:
        assert abs(counts.get(string, 0) - expected.get(string, 0)) < tolerance * 40_000


@pytest.mark.slow
def test_recovery_on_a_grid_is_as_good_as_its_noise_control():
    hamiltonian, sampler = ising_model((3, 4), hx=3), MPSSampler.from_backend(FakeKingston())
    options = {"controls": True, "max_dimension": 1000, "seed": 1}
    result = FilteredSQD(sampler, BrickWall(1), recover=True, **options).run(hamiltonian, 5000)
    assert result.energy - lowest_energy(hamiltonian) < 3e-6
    assert result.energy == pytest.approx(result.noise_energy, abs=1e-7)


def test_a_small_device_takes_its_own_lattice_by_default():
    device = FakeNairobiV2()  # An H of 7 qubits, whose longest line has 5.
    experiment = FilteredSQD(backend=device, seed=1).prepare(ising_model(device, hx=2))
    assert experiment.compilation.layout == tuple(range(7))
    assert experiment.compilation.two_qubit_gates <= 6 * 6


def test_a_run_that_loses_to_noise_by_far_says_so():
    hadamards = QuantumCircuit(6)
    hadamards.h(range(6))
    routine = FilteredSQD(filter=hadamards, controls=True, seed=1)
    shots = {f"{k:06b}": 100 // k.bit_count() ** 4 for k in range(64) if k.bit_count() in (1, 3)}
    with pytest.warns(FSQDWarning, match="noise alone beats the shots|little weight") as caught:
        result = routine.process_shots(ising_model(6, hx=2), shots)  # Its ones come in pairs.
    assert any("noise alone beats the shots" in str(each.message) for each in caught)
    assert result.noise_energy < result.energy - 0.1


@pytest.mark.slow
@left_out_allowed
def test_all_of_kingston_under_emulated_noise():
    device = FakeKingston()
    routine = FilteredSQD(
        MPSSampler.from_backend(device), max_dimension=16_000, recover=True, seed=1
    )
    result = routine.run(ising_model(device, hx=2), 100_000)
    assert 0 < (result.energy + 334.68878) / 156 < 2.5e-3
    assert abs(result.extensive_energy + 334.68878) / 156 < 3.5e-4

    validate_isa_circuits(list(result.experiment.circuits), device.target)
    for circuit in result.experiment.circuits:
        assert max(Counter(gate_edges(circuit)).values()) <= 6
        assert circuit.depth(lambda item: len(item.qubits) == 2) <= 18


@pytest.mark.slow
@left_out_allowed
def test_a_square_lattice_embeds_in_miami():
    device = FakeMiami()
    routine = FilteredSQD(filter=EdgeLayers(), backend=device, max_bond=4, seed=1)
    experiment = routine.prepare(shuffled(ising_model((6, 6), hx=3), 2))
    omitted = experiment.compilation.omitted_couplers
    assert len(set(gate_edges(experiment.circuit))) + len(omitted) == 60
    assert all(device.target["cz"][pair].error == 1 for pair in omitted)
