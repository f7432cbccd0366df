from dataclasses import replace
from unittest.mock import Mock

import ffsim
import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from scipy.linalg import block_diag, expm
from scipy.stats import ortho_group

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    FSQDWarning,
    Molecule,
    Orbitals,
    Sector,
    ising_chain,
    selected_ci,
)
from qiskit_fsqd.frames import _growth
from qiskit_fsqd.hamiltonians import hubbard_molecule, xxz_model
from qiskit_fsqd.orbitals._matching import matchings
from qiskit_fsqd.subspace.growth import _expansion, _lowest_states, _schedule
from tests.molecules import determinants, fci_levels, mixed_spin_allowed, real_molecule

DOUBLET = real_molecule("H5 doublet")


def in_orbitals(molecule, orbitals):
    turned = molecule.integrals.rotated(orbitals)
    return Molecule(definition=turned, particles=molecule.particles, total_spin=molecule.total_spin)


@pytest.mark.parametrize("filter_", [Orbitals(), "natural", None, np.eye(5)[::-1]])
def test_a_molecule_reaches_its_exact_levels_and_again_from_a_start(filter_):
    first = selected_ci(DOUBLET, filter=filter_, num_states=2, seed=1)
    again = selected_ci(DOUBLET, filter=filter_, num_states=3, start=first)
    assert first.energies == pytest.approx(fci_levels(DOUBLET)[:2])
    assert again.energies == pytest.approx(fci_levels(DOUBLET)[:3])


@pytest.mark.parametrize("options", [{}, {"filter": None}, {"filter": None, "reorder": True}])
def test_qubits_reach_the_exact_energy_and_again_from_a_start(options):
    first = selected_ci(ising_chain(6), tolerance=1e-9, seed=1, **options)
    other = xxz_model(6)
    again = selected_ci(other, start=first, **options)
    for solution, hamiltonian in ((first, ising_chain(6)), (again, other)):
        assert solution.energy == pytest.approx(np.linalg.eigvalsh(hamiltonian.to_matrix())[0])
    assert again.frame.is_filtered == (not options)


def test_a_sector_on_qubits():
    matrix = xxz_model(6).to_matrix()
    inside = np.bitwise_count(np.arange(64)) == 2
    solution = selected_ci(xxz_model(6), filter=None, sector=Sector(particles=2), seed=1)
    assert solution.energy == pytest.approx(np.linalg.eigvalsh(matrix[inside][:, inside])[0])


def test_a_tolerance_stops_growth_early_or_warns(monkeypatch):
    monkeypatch.setattr(_growth, "_FIRST_DIMENSION", 20)
    monkeypatch.setattr(_lowest_states, "_STRINGS_PER_STATE", 2)
    monkeypatch.setattr(_lowest_states, "_SEEDS_PER_STATE", 2)
    monkeypatch.setattr(_schedule, "_FIRST_SIZE", 10)
    molecule = replace(hubbard_molecule(6, u=1), total_spin=0)
    start = selected_ci(molecule, 20, filter="natural")
    solution = selected_ci(molecule, tolerance=5e-3, filter="natural", start=start)
    assert 20 < solution.subspace_dimension < 175 and solution.corrections
    assert solution.energy - solution.corrected_energy <= 5e-3
    assert 1e-6 < solution.energy - fci_levels(molecule)[0] < 1e-2

    with pytest.warns(FSQDWarning, match="among 30 strings.*Raise max_dimension"):
        selected_ci(molecule, 30, tolerance=1e-6, filter="natural", seed=1)


def test_a_start_survives_new_signs_and_a_new_order_of_the_given_orbitals():
    molecule = replace(DOUBLET, total_spin=0.5)
    first = selected_ci(molecule, 15, seed=1)
    shuffled = in_orbitals(molecule, np.eye(5)[:, [0, 2, 1, 4, 3]] * [1, -1, 1, -1, -1])
    again = selected_ci(shuffled, 15, start=first)
    assert fci_levels(molecule)[0] < again.energy <= first.energy + 1e-9


def test_degenerate_orbitals_are_matched_however_they_are_mixed():
    field = scf.RHF(gto.M(atom="N 0 0 0; N 0 0 1.1", verbose=0)).run()
    given = Molecule.from_pyscf(mcscf.CASCI(field, 8, 10)).integrals
    bonding, antibonding = (ortho_group.rvs(2, random_state=seed) for seed in range(2))
    mixed = given.rotated(block_diag(1, -1, bonding, -1, antibonding, 1))
    errors = [
        np.abs(mixed.rotated(matching).two_body - given.two_body).max()
        for matching in matchings(given, mixed, np.zeros(8), np.zeros(8))
    ]
    assert errors[0] > 0.01 and min(errors) < 1e-6


def test_orbitals_that_have_mixed_are_fitted():
    angles = np.triu(np.random.default_rng(0).normal(0, 0.2, (5, 5)), 1)
    given = DOUBLET.integrals
    mixed = given.rotated(expm(angles - angles.T))
    errors = [
        np.abs(mixed.rotated(matching).two_body - given.two_body).max()
        for matching in matchings(given, mixed, np.zeros(5), np.zeros(5))
    ]
    assert errors[0] > 0.01 and min(errors) < 1e-3


@mixed_spin_allowed
def test_an_unfiltered_start_gains_orbitals():
    plain = selected_ci(DOUBLET, 15, filter=None)
    assert selected_ci(DOUBLET, 15, start=plain, seed=1).energy < plain.energy - 1e-4


def test_bad_input():
    solution = selected_ci(hubbard_molecule(2))
    for options, message in [
        ({"tolerance": 0}, "above 0"),
        ({"start": solution}, "start has 4 qubits"),
        ({"num_states": 101}, "only 100 states"),
        ({"start": selected_ci(replace(DOUBLET, particles=(1, 1)))}, "start has particles"),
    ]:
        with pytest.raises(ValueError, match=message):
            selected_ci(DOUBLET, **options)
    with pytest.raises(ValueError, match="solved on qubits"):
        selected_ci(ising_chain(4), start=solution)
    with pytest.raises(TypeError, match="must be a Solution"):
        selected_ci(DOUBLET, start=-1.0)


def test_an_ffsim_hamiltonian_needs_its_electrons():
    hamiltonian = ffsim.MolecularHamiltonian(DOUBLET.one_body, DOUBLET.two_body, DOUBLET.constant)
    solution = selected_ci(hamiltonian, filter=None, sector=Sector(particles=DOUBLET.particles))
    assert solution.energy == pytest.approx(fci_levels(DOUBLET)[0])
    with pytest.raises(TypeError, match="from_ffsim"):
        FilteredSQD().run(hamiltonian)


def test_options_that_do_not_apply_are_named():
    dimer = hubbard_molecule(2)
    with pytest.warns(FSQDWarning, match="no effect here: reorder, max_bond, state_ansatz"):
        FilteredSQD(max_bond=8, reorder=True, state_ansatz=BrickWall(1)).prepare(dimer)
    with pytest.warns(FSQDWarning, match="no effect here: restarts"):
        selected_ci(dimer, restarts=1)
    with pytest.warns(FSQDWarning, match="no effect here: amplification_rounds"):
        FilteredSQD(filter=None, amplification_rounds=1).prepare(ising_chain(2))


def test_shots_from_elsewhere_need_no_options():
    result = FilteredSQD().process_shots(DOUBLET, list(determinants(DOUBLET)))
    assert result.energy == pytest.approx(fci_levels(DOUBLET)[0]) and not result.num_added
    assert FilteredSQD().process_shots(xxz_model(2), ["01", "10"]).energy == pytest.approx(
        np.linalg.eigvalsh(xxz_model(2).to_matrix())[0]
    )


def test_a_routine_shows_what_differs_from_the_defaults():
    assert repr(FilteredSQD(max_dimension=8000, seed=None)) == "FilteredSQD()"
    routine = FilteredSQD(filter=Orbitals("natural"), expand=True, seed=0, callback=lambda _: None)
    shown = "FilteredSQD(filter=Orbitals('natural'), expand=True, seed=0, callback=<function>)"
    assert repr(routine) == shown


@pytest.mark.filterwarnings("ignore:The state is not a spin eigenstate")
@pytest.mark.parametrize("dimension", [3000, 500])
def test_other_symmetries_are_searched_once(monkeypatch, dimension):
    search = Mock(wraps=_expansion.ground_contenders)
    monkeypatch.setattr(_expansion, "ground_contenders", search)
    selected_ci(hubbard_molecule(8, u=4), dimension, filter=None)
    assert search.call_count == 1
