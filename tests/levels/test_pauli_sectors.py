"""Sectors that fix the eigenvalues of Pauli strings, against dense projectors."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp

from qiskit_fsqd import (
    BrickWall,
    EdgeLayers,
    FilteredSQD,
    Sector,
    filter_hamiltonian,
    ground_state,
    load,
    selected_ci,
)
from qiskit_fsqd.hamiltonians import hubbard_molecule, ising_model, xxz_model
from tests.helpers import dense, weak_filter_allowed
from tests.spin_models import toric_code

pytestmark = weak_filter_allowed
slow = pytest.mark.slow

TWISTS = [("YZ", [site, site + 2], 0.1 + 0.05 * site) for site in range(4)]
TWISTED = ising_model(6, hx=1.5) + SparsePauliOp.from_sparse_list(TWISTS, 6)
ODD = Sector(paulis={"X" * 6: -1})


def levels_in(hamiltonian, sector):
    size = hamiltonian.num_qubits
    projector = np.eye(2**size)
    if sector.magnetization is not None:
        projector *= (
            size - 2 * np.bitwise_count(np.arange(2**size)).astype(int) == sector.magnetization
        )
    for label, value in sector.paulis.items():
        projector = (projector + value * Pauli(label).to_matrix() @ projector) / 2
    weights, basis = np.linalg.eigh(projector)
    basis = basis[:, weights > 0.5]
    return np.linalg.eigvalsh(basis.conj().T @ hamiltonian.to_matrix() @ basis)


CASES = [
    (TWISTED, ODD),
    (xxz_model(6, delta=0.5), Sector(paulis={"Z" * 6: 1})),
    (xxz_model(6, delta=0.5), Sector(paulis={"X" * 6: 1, "Y" * 6: -1, "Z" * 6: 1})),
    (xxz_model(6, delta=2), Sector(magnetization=0, paulis={"X" * 6: 1})),
    (toric_code(2, 2), Sector(paulis={toric_code(2, 2).paulis[0].to_label(): -1})),
    (SparsePauliOp(["YI", "IX"], [1.0, 0.5]), Sector(paulis={"YI": 1, "IX": -1})),
    (SparsePauliOp("Y"), Sector(paulis={"Y": 1})),
]


@pytest.mark.parametrize(("hamiltonian", "sector"), CASES)
def test_dmrg_keeps_the_eigenvalues(hamiltonian, sector):
    ground = ground_state(hamiltonian, seed=1, sector=sector)
    assert ground.energy == pytest.approx(levels_in(hamiltonian, sector)[0])
    vector = dense(ground.mps)
    for label, value in sector.paulis.items():
        np.testing.assert_allclose(Pauli(label).to_matrix() @ vector, value * vector, atol=1e-7)


@pytest.mark.parametrize("filter_", [None, pytest.param(BrickWall(1), marks=slow)])
@pytest.mark.parametrize(("hamiltonian", "sector"), CASES)
def test_so_does_growth(hamiltonian, sector, filter_):
    found = selected_ci(hamiltonian, filter=filter_, sector=sector, seed=1)
    assert found.energy == pytest.approx(levels_in(hamiltonian, sector)[0])


def test_a_run_is_variational_in_the_sector_and_is_stored_with_it(tmp_path):
    routine = FilteredSQD(filter=BrickWall(1), max_dimension=25, reorder=True, seed=1)
    result = routine.run(TWISTED, 500, sector=ODD, checkpoint=tmp_path / "run")
    assert 0 < result.energy - levels_in(TWISTED, ODD)[0] < 0.2

    loaded = load(tmp_path / "run")
    assert loaded.experiment.sector == ODD
    assert loaded.expectation_value(Pauli("X" * 6)) == pytest.approx(-1)
    with pytest.raises(ValueError, match="another"):
        routine.run(TWISTED, 500, sector=Sector(paulis={"X" * 6: 1}), checkpoint=tmp_path / "run")


@pytest.mark.parametrize("num_states", [1, pytest.param(3, marks=slow)])
def test_a_filter_of_the_other_sector_does_not_hold_growth_there(num_states):
    hamiltonian, hadamards = ising_model(6, hx=3), QuantumCircuit(6)
    hadamards.h(range(6))
    found = selected_ci(
        hamiltonian, 40, filter=hadamards, sector=ODD, num_states=num_states, seed=1
    )
    assert found.energies == pytest.approx(levels_in(hamiltonian, ODD)[:num_states])


@slow
def test_a_filter_on_the_graph_gets_shots_of_the_sector():
    hamiltonian = ising_model((2, 3), hx=4)
    result = FilteredSQD(filter=EdgeLayers(), seed=1).run(hamiltonian, 5000, sector=ODD)
    assert 0 < result.energy - levels_in(hamiltonian, ODD)[0] + 1e-10 < 0.05


@slow
def test_the_gap_of_a_long_paramagnet_is_the_odd_sector():
    modes = np.linalg.svd(2 * np.eye(70) + np.eye(70, k=1), compute_uv=False)
    ground = ground_state(ising_model(70, hx=2), seed=1, sector=Sector(paulis={"X" * 70: -1}))
    assert ground.energy == pytest.approx(2 * modes[-1] - modes.sum(), abs=1e-6)
    assert ground.bond_dimension <= 32


@slow
def test_the_automatic_filter_restores_the_strings_that_no_shot_drew(tmp_path):
    result = FilteredSQD(filter="auto", max_bond=128, seed=1).run(toric_code(4, 3))
    assert result.energy == pytest.approx(-24)
    result.experiment.save(tmp_path / "run")
    assert FilteredSQD().process(load(tmp_path / "run")).energy == pytest.approx(-24)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"paulis": {"IIIZ": 1}}, "IIIZ does not commute with the Hamiltonian's term X0 X1"),
        ({"paulis": {"XXXX": 1, "ZZZI": 1}}, "XXXX and ZZZI do not commute"),
        ({"paulis": {"XXXX": 1, "ZZZZ": 1, "YYYY": -1}}, "contradict"),
        ({"paulis": {"ZZZZ": 1}, "particles": 1}, "contradict"),
        ({"paulis": {"XXXX": 1}, "particles": 1}, "XXXX changes its particle numbers"),
        ({"paulis": {"XXX": 1}}, "XXX has 3 qubits"),
        ({"paulis": {"XXXX": 1, "ZZ": 1}}, "differ in length"),
        ({"paulis": {"XXXX": 0}}, "1 or -1"),
        ({"paulis": {"-XXXX": 1}}, "made of I, X, Y and Z"),
        ({"paulis": {"IIII": 1}}, "I alone"),
        ({"paulis": {}}, "some paulis"),
    ],
)
def test_bad_strings_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        FilteredSQD(reorder=True).run(xxz_model(4), sector=Sector(**arguments))


def test_what_cannot_keep_them_is_refused():
    with pytest.raises(TypeError, match="must map"):
        Sector(paulis=["XX"])
    with pytest.raises(ValueError, match="an MPO has none"):
        ground_state(filter_hamiltonian(TWISTED, QuantumCircuit(6)).mpo, sector=ODD)
    with pytest.raises(ValueError, match="takes no Pauli strings"):
        selected_ci(hubbard_molecule(2), sector=Sector(particles=(1, 1), paulis={"ZZZZ": 1}))
    with pytest.raises(ValueError, match="particles or magnetization alone"):
        FilteredSQD(filter=None, recover=True).run(TWISTED, sector=ODD)
    with pytest.raises(ValueError, match="only 32 states"):
        selected_ci(TWISTED, num_states=33, sector=ODD)
