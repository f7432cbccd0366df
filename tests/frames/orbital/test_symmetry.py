"""Total spin and irreps through the whole routine, against dense diagonalization."""

import dataclasses

import numpy as np
import pytest
from pyscf.tools import fcidump
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from scipy.stats import ortho_group

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    FSQDWarning,
    Krylov,
    Molecule,
    Orbitals,
    diagonalize,
    load,
    read_fcidump,
)
from qiskit_fsqd.hamiltonians import hubbard_molecule
from qiskit_fsqd.hamiltonians._irreps import Irreps
from qiskit_fsqd.orbitals._determinant import lowest_determinant
from qiskit_fsqd.subspace._strings import pack, unpack
from qiskit_fsqd.subspace.operators._fermionic import fermionic_operator
from qiskit_fsqd.subspace.operators.determinants._operator import irreps_of
from qiskit_fsqd.subspace.recovery._irreps import moved_into_irrep
from tests.molecules import determinants, fci_matrix, mixed_spin_allowed, random_molecule
from tests.symmetry import (
    fci_vector,
    spin_square_matrix,
    symmetric_levels,
    symmetric_molecule,
    symmetric_states,
)

MOLPRO_WATER = [1, 1, 3, 1, 2, 1, 3]


def with_spin(molecule, spin):
    return dataclasses.replace(molecule, total_spin=spin)


def water(**symmetry):
    return dataclasses.replace(symmetric_molecule(), **symmetry)


def water_file(path, orbsym=MOLPRO_WATER, isym=1):
    given = water()
    fcidump.from_integrals(path, given.one_body, given.two_body, 7, 10, given.constant, 0, orbsym)
    path.write_text(path.read_text().replace("ISYM=1", f"ISYM={isym}"))
    return path


def assert_is_pure_and_variational(result, molecule):
    matrix, states = fci_matrix(molecule), symmetric_states(molecule)
    exact = np.linalg.eigvalsh(states.T @ matrix @ states)
    for level, energy in enumerate(result.energies):
        vector = fci_vector(result, molecule, level)
        assert np.linalg.norm(states.T @ vector) == pytest.approx(1, abs=1e-10)
        assert vector @ matrix @ vector == pytest.approx(energy, abs=1e-8)
        assert energy >= exact[level] - 1e-9
    return np.array(result.energies) - exact[: len(result.energies)]


@pytest.mark.parametrize("filter_", [None, Orbitals("natural"), Orbitals()])
@pytest.mark.parametrize(("particles", "spin"), [((3, 2), 0.5), ((2, 3), 1.5), ((2, 2), 1)])
def test_a_grown_state_is_pure_in_any_orbitals(particles, spin, filter_):
    molecule = with_spin(random_molecule(5, particles, 1), spin)
    dimension = molecule.quantum_numbers.dimension * 2 // 3
    routine = FilteredSQD(filter=filter_, expand=True, max_dimension=dimension, seed=1)

    result = routine.run(molecule, 200)

    (error,) = assert_is_pure_and_variational(result, molecule)
    assert result.subspace_dimension <= dimension
    assert result.energy <= result.sampled_energy + 1e-10
    assert abs(result.corrected_energy - result.energy + error) <= error / 2 + 1e-9
    assert result.expectation_value(molecule) == pytest.approx(result.energy)


def test_growth_fills_a_space_that_is_too_redundant_to_list():
    molecule = with_spin(hubbard_molecule(10, u=4), 4)
    aligned = hubbard_molecule(10, u=4, particles=(9, 1))

    result = FilteredSQD(filter=None, expand=True, max_dimension=100, seed=1).run(molecule, 100)

    assert result.energy == pytest.approx(symmetric_levels(with_spin(aligned, 4))[0], abs=1e-9)
    assert result.spin_square == pytest.approx(20, abs=1e-9)


@pytest.mark.parametrize("spin", [None, 0, 1])
@pytest.mark.parametrize(
    "irrep", [1, *(pytest.param(other, marks=pytest.mark.slow) for other in (0, 2, 3))]
)
@mixed_spin_allowed
def test_each_irrep_of_water_is_kept_by_optimized_orbitals(irrep, spin):
    molecule = water(total_spin=spin, irrep=irrep)
    dimension = molecule.quantum_numbers.dimension * 2 // 3

    result = FilteredSQD(expand=True, max_dimension=dimension, seed=1).run(molecule, 300)

    assert assert_is_pure_and_variational(result, molecule) < 1e-3
    assert result.valid_fraction == 1
    labels = np.array(molecule.orbital_irreps)
    assert all(len(set(labels[column != 0])) == 1 for column in result.orbitals.T)


def test_several_states_of_one_spin_and_irrep():
    molecule = water(total_spin=0, irrep=0)
    routine = FilteredSQD(expand=True, max_dimension=50, num_states=3, seed=1)
    assert assert_is_pure_and_variational(routine.run(molecule, 300), molecule).max() < 0.01


def test_krylov_states_another_sampler_and_the_controls():
    molecule = with_spin(hubbard_molecule(4, u=4), 1)
    controlled = FilteredSQD(filter=None, controls=True, seed=1).run(molecule, 500, Krylov(steps=3))
    sampled = FilteredSQD(StatevectorSampler(seed=1), filter=None, seed=1).run(molecule, 500)

    for result in (controlled, sampled):
        assert_is_pure_and_variational(result, molecule)
        assert result.subspace_dimension > 1
    lowest = symmetric_levels(molecule)[0] - 1e-9
    assert min(controlled.selected_ci_energy, controlled.noise_energy) >= lowest


def test_the_default_circuit_starts_in_the_wanted_symmetry():
    molecule = symmetric_molecule("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3")
    molecule = dataclasses.replace(molecule, total_spin=1, irrep=5)

    result = FilteredSQD(StatevectorSampler(seed=1), filter=None, seed=1).run(molecule, 500)

    assert result.valid_fraction > 0.8
    assert result.num_sampled > 1
    assert_is_pure_and_variational(result, molecule)


def test_the_sampled_energy_is_that_of_the_projected_shots():
    molecule = with_spin(random_molecule(6, (3, 3), 2), 0)
    shots = determinants(molecule)[::7]

    result = FilteredSQD(filter=None, expand=True, max_dimension=100).process_shots(molecule, shots)

    reference = FilteredSQD(filter=None, max_dimension=1).process_shots(molecule, shots).bitstrings
    assert result.sampled_energy == pytest.approx(
        diagonalize(molecule, [*shots, *reference]).energy
    )


def test_dependent_shots_leave_room_for_others():
    molecule = with_spin(random_molecule(6, (3, 3), 2), 0)
    assert diagonalize(molecule, determinants(molecule), max_dimension=60).subspace_dimension == 60


def test_shots_of_another_irrep_are_invalid_and_recovery_repairs_them():
    molecule = water(total_spin=0, irrep=2)
    is_wanted = np.linalg.norm(symmetric_states(water(irrep=2)), axis=1) > 0
    others = np.array(determinants(molecule))[~is_wanted].tolist()
    wanted = np.array(determinants(molecule))[is_wanted][:2].tolist()

    raw = FilteredSQD(filter=None).process_shots(molecule, others + wanted)
    repaired = FilteredSQD(filter=None, recover=True).process_shots(molecule, others + wanted)

    assert raw.valid_fraction == pytest.approx(2 / (len(others) + 2))
    assert raw.subspace_dimension <= 3
    assert assert_is_pure_and_variational(repaired, molecule) < 1e-4
    assert repaired.num_recovered > 20


def test_shots_are_judged_in_their_own_orbitals_after_a_move_to_others():
    molecule = water(irrep=2)
    is_wanted = np.linalg.norm(symmetric_states(molecule), axis=1) > 0
    wanted = np.array(determinants(molecule))[is_wanted].tolist()

    routine = FilteredSQD(filter=Orbitals(np.eye(7)[:, ::-1]), expand=True)
    assert routine.process_shots(molecule, wanted).valid_fraction == 1


def test_one_move_mends_an_irrep_and_follows_the_odds():
    irreps, odds = Irreps((0, 1, 0, 1), 1), np.array([1e9, 1, 1, 1e-9, 1e-9, 1, 1, 1e9])
    bits = np.tile([1, 0, 0, 0, 1, 0, 0, 0], (50, 1))

    moved = moved_into_irrep(pack(bits), odds, irreps, 0)

    assert (irreps_of(moved, irreps.orbitals) == 1).all()
    assert (unpack(moved, 8) == [1, 0, 0, 0, 0, 0, 0, 1]).all()


@mixed_spin_allowed
def test_an_irrep_that_takes_three_moves_to_reach():
    one_body = np.diag([0.0, 0, 0, 1, 1, 1])
    molecule = Molecule.from_integrals(
        one_body, np.zeros((6,) * 4), (2, 1), orbital_irreps=[0, 0, 0, 1, 2, 4], irrep=7
    )
    assert FilteredSQD(filter=None, seed=1).run(molecule, 10).energy == pytest.approx(3)


def test_shots_without_the_spin_are_named_and_kept():
    molecule, closed = with_spin(hubbard_molecule(4), 1), {"00110011": 5, "01010101": 3}

    with pytest.warns(FSQDWarning, match="No shot has a component"):
        result = FilteredSQD(filter=None).process_shots(molecule, closed)
    assert (result.shots, result.valid_fraction) == (8, 0)
    assert result.spin_square == pytest.approx(2)

    with pytest.raises(ValueError, match="No shot has a component"):
        diagonalize(molecule, closed)


def test_a_checkpoint_keeps_the_symmetry_and_knows_it(tmp_path):
    molecule, path = water(total_spin=1, irrep=2), tmp_path / "run.fsqd"
    routine = FilteredSQD(expand=True, max_dimension=20, seed=1)
    result = routine.run(molecule, 100, checkpoint=path)

    stored = load(path)
    assert stored.energies == result.energies
    assert stored.spin_square == pytest.approx(2)
    assert stored.extrapolate().energy == pytest.approx(result.extrapolate().energy)
    assert stored.contributions == result.contributions
    np.testing.assert_allclose(stored.rdm(1), result.rdm(1), atol=1e-12)
    assert (
        routine.run(molecule, 100, checkpoint=path).experiment.job_ids == result.experiment.job_ids
    )

    for other in (water(total_spin=0, irrep=2), water(total_spin=1, irrep=3), water()):
        with pytest.raises(ValueError, match="checkpoint"):
            routine.run(other, 100, checkpoint=path)


def test_a_stored_result_weighs_its_projected_strings_as_before(tmp_path):
    molecule = with_spin(hubbard_molecule(6, u=8), 0)
    result = FilteredSQD(filter=None, max_dimension=100, seed=1).run(molecule, 2000)
    result.save(tmp_path / "run.fsqd")

    assert abs(np.sum(result.amplitudes**2) - 1) > 0.01
    assert load(tmp_path / "run.fsqd").contributions == result.contributions


def test_the_warning_of_mixed_spin_names_the_remedy():
    with pytest.warns(FSQDWarning, match="total_spin"):
        diagonalize(hubbard_molecule(2), ["0110"])


@pytest.mark.parametrize(
    ("particles", "spin", "cause", "spins"),
    [
        ((3, 1), 0, "below", "1, 2"),
        ((2, 2), 0.5, "whole", "0, 1, 2"),
        ((2, 1), 1, "half-integer", "0.5, 1.5"),
        ((3, 3), 2, "at most 2 electrons", "0, 1"),
        ((2, 2), -1, "below", "0, 1, 2"),
    ],
)
def test_an_impossible_spin_lists_the_possible_ones(particles, spin, cause, spins):
    with pytest.raises(ValueError, match=f"{cause}.*possible spins are {spins}\\.$"):
        with_spin(hubbard_molecule(4, particles=particles), spin)


def test_what_a_symmetry_rules_out_is_refused_before_any_work():
    quintet = with_spin(hubbard_molecule(4), 2)
    with pytest.raises(ValueError, match=r"only 1 states of total spin 2.*0, 1, 2"):
        FilteredSQD(num_states=2).run(quintet)
    with pytest.raises(ValueError, match=r"filter circuit.*0, 1, 2"):
        FilteredSQD(filter=BrickWall(2)).run(quintet)
    with pytest.raises(ValueError, match="need integrals"):
        Molecule(SparsePauliOp("ZZ"), (1, 1), total_spin=0)
    with pytest.raises(ValueError, match="mixes orbitals of different irreps"):
        FilteredSQD(filter=Orbitals(ortho_group.rvs(7, random_state=0))).run(water(irrep=0))
    with pytest.raises(ValueError, match="needs the irreps of the orbitals"):
        water(orbital_irreps=None, irrep=0)
    with pytest.raises(ValueError, match="possible irreps are 0, 1, 2, 3"):
        water(irrep=5)
    with pytest.raises(TypeError, match="from_pyscf"):
        water(irrep="B1")


def test_labels_that_the_integrals_contradict_name_an_integral():
    with pytest.raises(ValueError, match=r"contradict orbital_irreps: h\(0,1\) is"):
        water(orbital_irreps=[1, 0, 3, 0, 2, 0, 3])

    two_body = np.zeros((2,) * 4)
    two_body[0, 0, 0, 1] = two_body[0, 0, 1, 0] = two_body[0, 1, 0, 0] = two_body[1, 0, 0, 0] = 0.25
    with pytest.raises(ValueError, match=r"\(0,0\|0,1\) is 0.25"):
        Molecule.from_integrals(np.eye(2), two_body, (1, 1), orbital_irreps=[0, 1])


def test_isym_asks_for_an_irrep_in_molpros_numbers(tmp_path):
    routine = FilteredSQD(expand=True, seed=1)
    any_state = read_fcidump(water_file(tmp_path / "a"))
    b1_state = read_fcidump(water_file(tmp_path / "b", isym=2))

    assert (any_state.irrep, b1_state.irrep) == (None, 1)
    assert routine.run(any_state, 100).energy == pytest.approx(-75.012647, abs=1e-6)
    assert routine.run(b1_state, 100).energy == pytest.approx(-74.614726, abs=1e-6)
    assert read_fcidump(tmp_path / "b", irrep=0, total_spin=1).quantum_numbers.label == (
        "total spin 1 and irrep 0"
    )


def test_wrong_labels_of_a_file_matter_only_if_an_irrep_is_wanted(tmp_path):
    wrong = [1, 2, 3, 1, 2, 1, 3]
    assert read_fcidump(water_file(tmp_path / "a", wrong)).orbital_irreps is None
    with pytest.raises(ValueError, match=r"contradict ORBSYM: h\(2,6\)"):
        read_fcidump(water_file(tmp_path / "b", wrong, isym=2))


def test_spin_squares_of_a_truncated_singlet_are_exact():
    molecule = with_spin(hubbard_molecule(6, u=8), 0)
    result = FilteredSQD(expand=True, max_dimension=40, seed=2).run(molecule, 100)
    vector = fci_vector(result, molecule)
    assert np.linalg.norm(spin_square_matrix(6, (3, 3)) @ vector) < 1e-10
    assert "total spin 0" in str(result)


@pytest.mark.parametrize("particles", [(3, 3), (4, 2)])
def test_a_magnets_middle_spin_starts_with_hunds_rule_kept(particles):
    """Two atoms of three orbitals. At M = 1, the lowest determinant pairs two electrons of one."""
    same_atom = np.kron(np.eye(2), np.ones((3, 3)))
    two_body = np.zeros((6,) * 4)
    np.einsum("ppqq->pq", two_body)[...] = 4 * same_atom
    np.einsum("pqqp->pq", two_body)[...] += 0.3 * same_atom
    one_body = np.diag([0, 0.5, 0.6] * 2)
    molecule = Molecule.from_integrals(one_body, two_body, particles, total_spin=1)

    start = lowest_determinant(fermionic_operator(molecule.integrals, molecule.quantum_numbers))

    up, down = unpack(start, 12).reshape(2, 6)
    assert (up != down).all() and up.sum() == particles[0]
