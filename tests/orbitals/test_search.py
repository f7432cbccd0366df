"""The search for optimized orbitals as a user meets it: repeatable, at any M, and from a start."""

from dataclasses import replace
from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest
from pyscf import fci, gto, scf

from qiskit_fsqd import FilteredSQD, FSQDWarning, Molecule, Orbitals, load, selected_ci
from qiskit_fsqd.hamiltonians import hubbard_molecule
from qiskit_fsqd.orbitals._multistart import _Halving
from qiskit_fsqd.orbitals._selected_ci import System
from qiskit_fsqd.orbitals._standard import standard_form
from qiskit_fsqd.orbitals._starts import neel_determinant
from qiskit_fsqd.pyscf._state import State
from qiskit_fsqd.subspace._strings import unpack
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator
from tests.molecules import disguised, fci_levels, fci_matrix, mixed_spin_allowed, real_molecule

QUICK = Orbitals(effort=0.2)
unsettled_allowed = pytest.mark.filterwarnings("ignore:Better orbitals may exist")


@cache
def mean_field(atoms):
    return scf.RHF(gto.M(atom=atoms, basis="sto-3g", verbose=0)).run(conv_tol=1e-12)


def hydrogen_chain(length, spacing=1.6):
    return mean_field("; ".join(f"H 0 0 {spacing * k}" for k in range(length)))


@pytest.mark.parametrize(
    "molecule",
    [
        lambda: real_molecule("H5 doublet"),
        lambda: real_molecule("LiH"),
        lambda: hubbard_molecule((3, 4), u=4, periodic=True),
    ],
)
def test_the_standard_form_does_not_depend_on_the_given_one(molecule):
    molecules = molecule(), disguised(molecule(), 1, 27.2), disguised(molecule(), 2, 1e-3)
    first, *others = (
        standard_form(System(each.integrals, each.quantum_numbers)).system.integrals
        for each in molecules
    )
    for other in others:
        np.testing.assert_allclose(other.one_body, first.one_body, atol=1e-6)
        np.testing.assert_allclose(other.two_body, first.two_body, atol=1e-6)


@pytest.mark.slow
def test_a_chain_reaches_one_low_minimum_however_it_is_given():
    chain = replace(Molecule.from_pyscf(hydrogen_chain(6)), total_spin=0)
    errors = [
        selected_ci(disguised(chain, seed, scale), 60, seed=1).energy / scale - fci_levels(chain)[0]
        for seed, scale in [(1, 1), (2, 27.2), (3, 1e-3)]
    ]
    assert 0 < min(errors) <= max(errors) < min(1.05 * min(errors), 4.6e-4)


def test_localized_spins_alternate_although_direct_exchange_aligns_them():
    field = hydrogen_chain(6, 2.0)
    values, vectors = np.linalg.eigh(field.get_ovlp())
    atomic = (vectors * values**0.5) @ vectors.T @ field.mo_coeff
    integrals = Molecule.from_pyscf(field).integrals.rotated(atomic.T)
    up, down = unpack(neel_determinant(DeterminantOperator(integrals, (3, 3))), 12).reshape(2, 6)
    assert (up != down).all()
    assert (up[1:] != up[:-1]).all()


@unsettled_allowed
def test_the_result_tells_of_the_starts_and_effort_buys_more(tmp_path):
    molecule, path = replace(real_molecule("H4 stretched"), total_spin=0), tmp_path / "run.fsqd"
    routine = FilteredSQD(filter=QUICK, max_dimension=6, expand=True, seed=1)
    result = routine.run(molecule, shots=100, checkpoint=path)
    assert load(path).orbital_starts == result.orbital_starts
    assert f"best of {len(result.orbital_starts)} starts" in str(result)

    solution = selected_ci(molecule, 6, seed=1)
    assert len(solution.orbital_starts) > len(result.orbital_starts)
    assert solution.orbital_starts[0].energy == min(each.energy for each in solution.orbital_starts)
    assert fci_levels(molecule)[0] < solution.energy < solution.orbital_starts[0].energy + 1e-6
    assert selected_ci(molecule, 6, filter=None).orbital_starts == ()

    with pytest.raises(ValueError, match="checkpoint"):
        FilteredSQD(max_dimension=6, expand=True, seed=1).run(molecule, 100, checkpoint=path)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_search_that_is_cut_short_says_so(seed):
    chain = replace(Molecule.from_pyscf(hydrogen_chain(6)), total_spin=0)
    with pytest.warns(FSQDWarning, match=r"ran out of its budget.*effort=0.04"):
        selected_ci(chain, 60, filter=Orbitals(effort=0.01), seed=seed)


@pytest.mark.parametrize(("behind", "is_doubted"), [(1.0, True), (0.01, False)])
def test_a_minimum_that_only_one_start_came_near_is_doubted(behind, is_doubted):
    settled = {"dimension": 60, "rounds": 9, "gain": 0, "doubling_gain": 0.1, "has_stalled": True}
    best, other = (Mock(energy=energy, **settled) for energy in (0.0, behind))
    doubt = _Halving(None, None, 1.0, None, {best: "site", other: "site"}).doubt(best)
    assert ("far behind" in str(doubt)) == is_doubted


@pytest.mark.parametrize(
    ("method", "effort"), [("optimized", 0), ("optimized", np.nan), ("natural", 2)]
)
def test_an_effort_that_means_nothing_is_refused(method, effort):
    with pytest.raises(ValueError, match="effort"):
        Orbitals(method, effort=effort)


@unsettled_allowed
@pytest.mark.parametrize(
    "filter_",
    [None, *(pytest.param(each, marks=pytest.mark.slow) for each in (Orbitals("natural"), QUICK))],
)
def test_a_multiplet_has_one_energy_and_the_wanted_projection(filter_):
    chain = replace(Molecule.from_pyscf(hydrogen_chain(6, 2.0)), total_spin=1)
    energies = []
    for particles in (3, 3), (4, 2), (2, 4):
        molecule = replace(chain, particles=particles)
        solution = selected_ci(molecule, 12, filter=filter_, seed=1)
        energies.append(solution.energy)

        vector = State(solution, 0).dense
        assert vector.ravel() @ fci_matrix(molecule) @ vector.ravel() == pytest.approx(energies[-1])
        assert fci.spin_square(vector, 6, particles)[0] == pytest.approx(2)
        expected = fci.direct_spin1.make_rdm1s(vector, 6, particles)
        np.testing.assert_allclose(solution.rdm(spin_resolved=True), expected, atol=1e-9)
        amplitudes = solution.to_statevector().data
        ups = np.bitwise_count(np.flatnonzero(np.abs(amplitudes) > 1e-9) % 64)
        assert set(ups) == {particles[0]}
    np.testing.assert_allclose(energies, energies[0], atol=1e-7)


def test_growth_after_shots_moves_to_a_better_projection_and_is_stored(tmp_path):
    chain = replace(hubbard_molecule(6, u=8), total_spin=1)
    routine = FilteredSQD(filter=None, max_dimension=10, expand=True, seed=1)
    best = selected_ci(chain, 10, filter=None)
    particles = (3, 3) if best.bitstrings[0][6:].count("1") == 4 else (4, 2)
    routine.run(replace(chain, particles=particles), shots=100).save(tmp_path / "run.fsqd")

    result = load(tmp_path / "run.fsqd")
    assert result.bitstrings[0][6:].count("1") != particles[0]
    assert result.energy == pytest.approx(best.energy, abs=1e-9)
    assert np.trace(result.rdm(spin_resolved=True), axis1=1, axis2=2) == pytest.approx(particles)


@pytest.mark.slow
@mixed_spin_allowed
@pytest.mark.parametrize(
    ("first", "then"),
    [(Orbitals(), Orbitals()), (Orbitals(), Orbitals("natural")), (None, Orbitals("natural"))],
)
def test_a_warm_start_never_ends_higher(first, then):
    chain = hubbard_molecule(8, u=8)
    solution = selected_ci(chain, 1500, filter=first, seed=1)
    for _ in range(2):
        before, solution = solution, selected_ci(chain, 1500, filter=then, start=solution, seed=1)
        assert solution.energy <= before.energy + 1e-10


@pytest.mark.slow
def test_five_states_of_a_torus_keep_their_fourfold_level():
    """The references are from exact diagonalization."""
    torus = hubbard_molecule((3, 3), u=8, periodic=True, particles=(4, 4))
    errors = selected_ci(torus, 8000, num_states=5, seed=1).energies - np.array(
        [-7.2843156, *[-6.7581576] * 4]
    )
    assert ((errors > 0) & (errors < 0.02)).all()
