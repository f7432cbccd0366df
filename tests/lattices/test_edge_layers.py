import numpy as np
import pytest
import rustworkx as rx
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector

from qiskit_fsqd import (
    BrickWall,
    EdgeLayers,
    FilteredSQD,
    Krylov,
    LimitError,
    MPSSampler,
    Sector,
    diagonalize,
    filter_hamiltonian,
    ground_state,
    selected_ci,
)
from qiskit_fsqd.hamiltonians import hubbard_model, ising_model, xxz_model
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.tensors._chain import Chain
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.transpiler import InsertEdgeFilter
from tests.helpers import assert_follows, field_plus, full_vector, lowest_energy, sector_levels
from tests.lattices.graphs import (
    THETA,
    gate_edges,
    grid_edges,
    interaction_edges,
    random_model,
    shuffled,
)


@pytest.fixture
def no_networks(monkeypatch):
    """Fails on any MPO or MPS."""

    def refuse(*_, **__):
        raise AssertionError("A tensor network was built.")

    for kind, name in (Hamiltonian, "mpo"), (Conjugation, "mpo"):
        monkeypatch.setattr(kind, name, property(refuse))
    monkeypatch.setattr(Chain, "__init__", refuse)


@pytest.mark.parametrize("is_real", [True, False])
def test_a_run_on_a_graph_with_loops_matches_dense_algebra(is_real):
    hamiltonian = random_model(THETA, 1, strength=0.8, is_real=is_real)
    result = FilteredSQD(filter=EdgeLayers(3), max_dimension=150, seed=1).run(hamiltonian, 3000)
    circuit = result.experiment.filter_circuit
    unitary = Operator(circuit).data
    filtered = unitary.conj().T @ hamiltonian.to_matrix() @ unitary
    inside = [int(string, 2) for string in result.bitstrings]

    assert set(gate_edges(circuit)) == interaction_edges(hamiltonian)
    assert result.filter_energy == pytest.approx(filtered[0, 0].real)
    assert result.energy == pytest.approx(np.linalg.eigvalsh(filtered[np.ix_(inside, inside)])[0])
    assert result.dmrg_energy == pytest.approx(lowest_energy(hamiltonian))
    assert result.dmrg_energy < result.energy < result.filter_energy - 1e-4

    vector = full_vector(result)
    residual = filtered @ vector - result.energy * vector
    assert result.variance == pytest.approx(np.vdot(residual, residual).real)
    compiled = transpile(circuit, basis_gates=["cz", "u"], optimization_level=1)
    assert compiled.count_ops()["cz"] == (2 if is_real else 3) * len(THETA)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_no_turn_of_any_gate_lowers_the_fitted_energy(seed):
    graph = rx.undirected_gnm_random_graph(6, 6, seed=seed)
    hamiltonian = random_model(list(graph.edge_list()), seed, size=6, strength=0.15)
    circuit = InsertEdgeFilter(hamiltonian, EdgeLayers(2)).filter
    energy = Statevector(circuit).expectation_value(hamiltonian).real
    assert energy >= lowest_energy(hamiltonian) - 1e-9

    rng = np.random.default_rng(seed)
    for index, item in enumerate(circuit.data):
        turn = QuantumCircuit(6)
        turn.rv(*0.02 * rng.normal(size=3), circuit.find_bit(item.qubits[0]).index)
        moved = circuit.copy()
        moved.data.insert(index + 1, turn.data[0])
        assert Statevector(moved).expectation_value(hamiltonian).real > energy - 1e-6


@pytest.mark.slow
def test_cones_of_sixteen_qubits_need_no_network(no_vectors, no_networks):
    hamiltonian = random_model(grid_edges(4, 5), 2, strength=0.15, is_real=True)
    solution = selected_ci(hamiltonian, 40, filter=EdgeLayers(), seed=1)
    assert solution.frame.conjugation.local.widest > 12

    circuit = solution.frame.filter_circuit()
    state = Statevector(full_vector(solution)).evolve(circuit)
    image = hamiltonian.to_matrix(sparse=True) @ state.data
    residual = image - solution.energy * state.data
    variance = np.vdot(residual, residual).real
    assert solution.energy == pytest.approx(np.vdot(state.data, image).real)
    assert solution.expectation_value(hamiltonian) == pytest.approx(solution.energy)
    assert solution.variance == pytest.approx(variance, abs=solution.variance_error)
    assert solution.variance == pytest.approx(variance, rel=0.02)

    # Every gap is a few fields, which brackets the sum of the couplings over the gaps.
    correction = solution.energy - solution.corrected_energy
    assert variance / 25 < correction < variance / 3


def test_a_given_circuit_runs_no_dmrg_and_matches_its_parts_on_70_qubits(no_networks):
    part = random_model([*THETA[:6], (0, 6)], 3)
    insert = InsertEdgeFilter(part)
    whole, circuit = 0 * SparsePauliOp("I" * 70), QuantumCircuit(70)
    for qubits in np.random.default_rng(0).permutation(70).reshape(10, 7).tolist():
        whole += part.apply_layout(qubits, 70)
        circuit.compose(insert.filter, qubits, inplace=True)

    alone = Statevector(insert.filter).expectation_value(part).real
    zeros = diagonalize(filter_hamiltonian(whole, circuit), ["0" * 70])
    assert zeros.energy == pytest.approx(10 * alone)
    assert FilteredSQD(filter=circuit).process_shots(whole, ["0" * 69 + "1"]).filter_energy == (
        pytest.approx(10 * alone)
    )
    grown = selected_ci(whole, 300, filter=circuit)
    assert 10 * lowest_energy(part) < grown.energy < (10 * alone + 10 * lowest_energy(part)) / 2


@pytest.mark.parametrize("twist", [0.0, 0.4])
def test_gates_conserve_a_sector_so_shots_can_be_checked(twist):
    current = [(p, edge, s * twist) for edge in THETA for p, s in (("XY", 1), ("YX", -1))]
    hamiltonian = xxz_model(THETA, delta=2) + SparsePauliOp.from_sparse_list(current, 8)
    inside, levels = sector_levels(hamiltonian, 3)
    options = {"filter": EdgeLayers(), "seed": 1}

    clean = FilteredSQD(**options).run(hamiltonian, 300, sector=Sector(particles=3))
    prepared = Statevector(clean.experiment.filter_circuit)
    assert prepared.probabilities()[inside].sum() == pytest.approx(1)
    assert clean.valid_fraction == 1 and clean.leakage == 0
    assert levels[0] - 1e-9 < clean.corrected_energy + 0.1 and levels[0] < clean.energy + 1e-9

    routine = FilteredSQD(MPSSampler(readout_error=0.15), recover=True, **options)
    noisy = routine.run(hamiltonian, 300, sector=Sector(particles=3))
    assert 0.3 < noisy.valid_fraction < 0.7
    assert noisy.to_statevector().probabilities()[inside].sum() == pytest.approx(1)
    assert levels[0] - 1e-9 < noisy.energy < noisy.sampled_energy


def test_each_spin_of_a_hubbard_chain_keeps_its_electrons():
    hamiltonian, sector = hubbard_model(4, u=6), Sector(particles=(2, 1))
    solution = selected_ci(hamiltonian, filter=EdgeLayers(), sector=sector, num_states=2, seed=1)
    inside = [k for k in range(256) if ((k & 0x55).bit_count(), (k & 0xAA).bit_count()) == (2, 1)]
    levels = np.linalg.eigvalsh(hamiltonian.to_matrix()[np.ix_(inside, inside)])
    assert solution.energies == pytest.approx(levels[:2])
    assert solution.subspace_dimension == len(inside)


def test_isolated_qubits_pieces_and_long_terms():
    terms = [("ZXZ", [0, 4, 2], 0.6), ("XYYZ", [4, 2, 7, 0], 0.3), ("ZZ", [1, 6], -1.0)]
    terms += [("X", [qubit], -1.0 - qubit / 9) for qubit in (0, 1, 2, 3, 4, 6, 7)]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, 8)
    result = FilteredSQD(filter=EdgeLayers(), seed=1).run(hamiltonian, 5000)
    assert 0 <= result.energy - lowest_energy(hamiltonian) + 1e-9 < 1e-3


@pytest.mark.parametrize(
    "hamiltonian",
    [
        ising_model(THETA, hx=0, hz=0.1),
        ising_model(5, j=0),
        SparsePauliOp("Y"),
        SparsePauliOp("II"),
    ],
)
def test_a_product_ground_state_takes_no_shots(hamiltonian):
    result = FilteredSQD(filter=EdgeLayers(), seed=1).run(hamiltonian)
    assert result.shots == 0
    assert result.energy == pytest.approx(lowest_energy(hamiltonian))


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_scale_of_the_hamiltonian_changes_nothing(factor):
    hamiltonian, routine = ising_model(THETA, hx=2.5), FilteredSQD(filter=EdgeLayers(2), seed=1)
    plain, scaled = (routine.prepare(h) for h in (hamiltonian, factor * hamiltonian))
    assert scaled.filter_energy / factor == pytest.approx(plain.filter_energy, abs=1e-5)
    assert len(scaled.circuits) == len(plain.circuits)


def test_the_truncated_simulation_follows_the_state_vector():
    hamiltonian = random_model(grid_edges(3, 6), 4, strength=0.2)
    circuit = FilteredSQD(filter=EdgeLayers(2), max_bond=24, seed=1).prepare(hamiltonian).circuit
    (pub,) = MPSSampler(seed=1).run([circuit], shots=20_000).result()
    assert 0 < pub.metadata["discarded_weight"] < 1e-2 and pub.metadata["bond_dimension"] == 24

    read = {item.clbits[0]: item.qubits[0] for item in circuit.data if item.name == "measure"}
    qubits = [circuit.find_bit(read[bit]).index for bit in circuit.clbits]
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    for bits in range(6), range(6, 12), range(12, 18):
        expected = state.probabilities([qubits[bit] for bit in bits])
        assert_follows(pub.data.meas.slice_bits(list(bits)), expected)


@pytest.mark.parametrize("kind", ["circuit", "krylov", "mps", "other sampler"])
def test_other_states_and_samplers(kind):
    hamiltonian, tilted = ising_model(THETA, hx=2), QuantumCircuit(8)
    tilted.ry(1.2, range(8))
    state = {"circuit": tilted, "krylov": Krylov(steps=3)}.get(kind)
    if kind == "mps":
        state = ground_state(hamiltonian, seed=1).mps
    sampler = StatevectorSampler(seed=1) if kind == "other sampler" else None

    result = FilteredSQD(sampler, EdgeLayers(2), seed=1).run(hamiltonian, 2000, state)
    exact = lowest_energy(hamiltonian)
    assert 0 <= result.energy - exact + 1e-9 < (result.filter_energy - exact) / 5


def test_the_pass_appends_the_inverse_filter():
    hamiltonian = random_model(THETA, 5)
    insert = InsertEdgeFilter(hamiltonian)
    state = insert.filter.measure_all(inplace=False)
    counts = StatevectorSampler().run([insert(state)], shots=50).result()[0].data.meas.get_counts()
    assert counts == {"0" * 8: 50}
    assert sorted(map(sorted, gate_edges(insert.filter))) == sorted(
        map(sorted, interaction_edges(hamiltonian))
    )


@pytest.mark.parametrize(
    ("hamiltonian", "layers", "error", "message"),
    [
        (ising_model((8, 8)), 4, LimitError, r"Use EdgeLayers\(3\)"),
        (ising_model(rx.generators.complete_graph(20)), None, ValueError, "too dense"),
        (field_plus(4, np.diag([1.0, -1.0]), 0.1), None, ValueError, "MPO has no interaction"),
        (SparsePauliOp(["X" * 20, "Z" + "I" * 19]), None, LimitError, "acts on 20 qubits"),
    ],
)
def test_what_does_not_suit_is_refused_before_any_stage(hamiltonian, layers, error, message):
    stages = []
    with pytest.raises(error, match=message):
        FilteredSQD(filter=EdgeLayers(layers), callback=stages.append).run(hamiltonian)
    assert not stages


@pytest.mark.parametrize("layers", [0, 101, 1.5])
def test_a_bad_depth_is_refused(layers):
    with pytest.raises(ValueError, match="layers"):
        EdgeLayers(layers)


def test_the_default_follows_the_graph():
    def leaves_the_chain(hamiltonian):
        solution = selected_ci(hamiltonian, 1, seed=1)
        return {abs(max(e) - min(e)) for e in gate_edges(solution.frame.filter_circuit())} != {1}

    assert leaves_the_chain(ising_model((3, 7), hx=3))
    assert not leaves_the_chain(ising_model(21, hx=3, periodic=True))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The filter is too weak")
@pytest.mark.parametrize(
    "hamiltonian", [xxz_model((4, 4), periodic=True), ising_model((4, 4), hx=2)]
)
def test_the_default_is_no_worse_than_a_brick_wall_or_no_filter(hamiltonian):
    default, *others = (
        FilteredSQD(seed=1, **options).run(hamiltonian).energy
        for options in ({}, {"filter": BrickWall(2)}, {"filter": None})
    )
    assert lowest_energy(hamiltonian) < default <= min(others) + 1e-9


@pytest.mark.slow
def test_auto_takes_the_filter_on_the_graph_where_it_is_better():
    result = FilteredSQD(filter="auto", seed=1).run(xxz_model((4, 4), delta=2, periodic=True))
    assert result.filter_choice.startswith("EdgeLayers()")


@pytest.mark.slow
def test_the_heavy_hex_at_full_size_under_any_labels():
    from qiskit_ibm_runtime.fake_provider import FakeKingston

    hamiltonian = ising_model(FakeKingston(), hx=2)
    routine = FilteredSQD(max_dimension=16_000, seed=1)
    result, other = (routine.run(h, 100_000) for h in (hamiltonian, shuffled(hamiltonian, 1)))

    lowest = -334.68878  # DMRG at bond 128.
    assert 0 < (result.energy - lowest) / 156 < 1.9e-3
    assert other.energy - lowest == pytest.approx(result.energy - lowest, rel=0.2)
    assert abs(result.extensive_energy - lowest) / 156 < 3.5e-4
    assert 0 < result.experiment.truncation < 0.2


@pytest.mark.filterwarnings("ignore:The second-order correction is unreliable")
def test_the_correction_where_one_light_cone_covers_the_lattice():
    hamiltonian = ising_model((4, 4), hx=3, hz=0.1, periodic=True)
    result = FilteredSQD(filter=EdgeLayers(), max_dimension=5, seed=1).run(hamiltonian, 500)
    assert result.corrected_energy < result.energy

    operator, circuit = result.frame.operator, result.experiment.filter_circuit
    states = [Statevector.from_label(label).evolve(circuit) for label in result.bitstrings]
    exact = [state.expectation_value(hamiltonian).real for state in states]
    diagonal = operator.diagonal(result.pairs.strings) + operator.constant
    assert sorted(diagonal) == pytest.approx(sorted(exact))
