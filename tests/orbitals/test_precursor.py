import logging
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci, gto, mcscf, scf
from scipy.sparse.linalg import LinearOperator, eigsh

import qiskit_fsqd
from qiskit_fsqd import FilteredSQD, LimitError, Orbitals
from qiskit_fsqd.hamiltonians import Molecule, anderson_impurity, hubbard_molecule
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.orbitals._first_order import corrected_states, first_order_state
from qiskit_fsqd.orbitals._precursor import find_orbitals
from qiskit_fsqd.orbitals._selected_ci import System
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import labels, pack
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator, spin_square
from tests.hamiltonians.references import plane_wave_ring, random_integrals
from tests.molecules import (
    determinants,
    fci_levels,
    fci_matrix,
    mixed_spin_allowed,
    random_molecule,
    real_molecule,
)

FILTERS = (None, Orbitals("natural"), Orbitals("optimized"))


def precursor_of(molecule, wanted, seed=0, dimension=None):
    return find_orbitals(molecule.integrals, molecule.quantum_numbers, wanted, seed, dimension)


def selected_ci(operator, dimension, **options):
    return System(operator.integrals, operator.numbers).selected_ci(operator, dimension, **options)


def energy_at(precursor, dimension):
    return selected_ci(precursor.operator, dimension, explore=True).energies[0]


def active_space(atoms, basis, spin, frozen):
    system = gto.M(atom=atoms, basis=basis, spin=spin, verbose=0)
    active = mcscf.CASCI(scf.RHF(system).run(), system.nao - frozen, system.nelectron - 2 * frozen)
    one_body, constant = active.get_h1eff()
    return Molecule.from_integrals(one_body, active.get_h2eff(), active.nelecas, constant)


def ground_state(molecule):
    """The FCI energy and <S²>, by Lanczos: PySCF's Davidson misses the ground state of CN."""
    solver, size = fci.direct_spin1.FCI(), molecule.num_orbitals
    problem = (np.array(molecule.one_body), np.array(molecule.two_body), size, molecule.particles)
    diagonal = solver.make_hdiag(*problem)
    start = np.random.default_rng(0).normal(size=diagonal.size) / (diagonal - diagonal.min() + 1)

    absorbed = solver.absorb_h1e(*problem, 0.5)
    product = partial(solver.contract_2e, absorbed, norb=size, nelec=molecule.particles)
    matrix = LinearOperator((diagonal.size,) * 2, product, dtype=float)
    (energy,), vectors = eigsh(matrix, 1, which="SA", v0=start, ncv=40, tol=1e-10)
    spin = solver.spin_square(vectors[:, 0].copy(), size, molecule.particles)[0]
    return energy + molecule.constant, spin


@settings(max_examples=10)
@given(st.integers(1, 5), st.data(), st.sampled_from([4, 8]), st.sampled_from(FILTERS))
def test_a_small_precursor_is_exact(size, data, symmetry, wanted):
    particles = data.draw(st.tuples(*[st.integers(0, size)] * 2))
    molecule = Molecule(
        definition=Integrals(*random_integrals(size, symmetry), 0.5), particles=particles
    )
    orbitals, operator, pairs, _ = precursor_of(molecule, wanted)

    np.testing.assert_allclose(orbitals.T @ orbitals, np.eye(size), atol=1e-12)
    expected = np.einsum("abcd,ap,bq,cr,ds", molecule.two_body, *[orbitals] * 4, optimize=True)
    np.testing.assert_allclose(operator.integrals.two_body, expected, atol=1e-11)
    assert pairs.energies[0] == pytest.approx(fci_levels(molecule)[0], abs=1e-8)


@pytest.mark.parametrize("name", ["LiH", "H5 doublet"])
def test_natural_orbitals_diagonalize_the_density_matrix(name):
    molecule = real_molecule(name)
    vector = np.linalg.eigh(fci_matrix(molecule))[1][:, 0].copy()
    density = fci.direct_spin1.make_rdm1(vector, molecule.num_orbitals, molecule.particles)
    orbitals = precursor_of(molecule, Orbitals("natural")).orbitals
    expected = np.diag(np.linalg.eigvalsh(density)[::-1])
    np.testing.assert_allclose(orbitals.T @ density @ orbitals, expected, atol=1e-5)


@pytest.mark.slow
def test_optimized_orbitals_beat_the_others():
    chain = hubbard_molecule(8, u=4)
    exact = ground_state(chain)[0]
    site, natural, best = (energy_at(precursor_of(chain, each), 300) - exact for each in FILTERS)
    assert 0 < best < min(site, natural) / 2


def test_the_seed_fixes_the_orbitals_on_threads_too(limits):
    molecule = random_molecule(5, (3, 2), 1)
    limits.max_threads = 2
    first, second = (precursor_of(molecule, Orbitals()).orbitals for _ in range(2))
    np.testing.assert_array_equal(first, second)


@pytest.mark.slow
def test_a_solution_from_elsewhere_is_a_start():
    model = anderson_impurity(7, particles=(4, 3))
    known = selected_ci(DeterminantOperator(model.integrals, model.particles), 400)
    improved = find_orbitals(
        model.integrals, model.quantum_numbers, Orbitals("natural"), 0, known=known
    )
    exact = ground_state(model)[0]
    assert energy_at(improved, 100) - exact < known.energies[0] - exact + 1e-4
    assert improved.pairs.energies[0] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("method", ["natural", "optimized"])
def test_each_start_is_logged_but_not_its_inner_growth(method, caplog):
    chain = hubbard_molecule(6, u=8)
    with caplog.at_level(logging.DEBUG, "qiskit_fsqd"):
        starts = precursor_of(chain, Orbitals(method)).starts

    pattern = r"Orbitals (.+): dimension (\d+), energy (\S+)"
    shown = [record.getMessage() for record in caplog.records if record.levelno >= logging.INFO]
    names, dimensions, energies = zip(
        *(re.fullmatch(pattern, line).groups() for line in shown), strict=True
    )
    expected = ["given", "natural", "natural, settled"]
    if method == "optimized":
        expected = [f"from the {start.kind} ones" for start in starts]
        assert {"natural", "bond", "magnetic"} <= {start.kind for start in starts}
        assert set(dimensions) == {"80"}

    assert list(names) == expected
    assert len(names) < len(caplog.records)
    assert min(map(float, energies)) >= fci_levels(chain)[0] - 1e-9


def test_impossible_work_is_refused(limits):
    with pytest.raises(ValueError, match="has 4 orbitals"):
        qiskit_fsqd.selected_ci(hubbard_molecule(4), filter=Orbitals(np.eye(3)))
    chain = hubbard_molecule(20)
    limits.max_memory = 5e6
    with pytest.raises(LimitError, match=r"20 optimized orbitals.*filter=None"):
        precursor_of(chain, Orbitals())


def test_the_first_order_state_is_epstein_nesbet():
    molecule = real_molecule("H5 doublet")
    operator = DeterminantOperator(molecule.integrals, molecule.particles)
    pairs = selected_ci(operator, 12, tolerance=1e-10)

    matrix, names = fci_matrix(molecule), determinants(molecule)
    inside = [names.index(name) for name in labels(pairs.strings, 10)]
    values, vectors = np.linalg.eigh(matrix[np.ix_(inside, inside)])
    couplings = matrix[:, inside] @ vectors[:, 0]
    weights = couplings**2 / ((np.diag(matrix) - values[0]) ** 2 + couplings**2)
    weights[inside] = vectors[:, 0] ** 2

    strings, probabilities = first_order_state(operator, pairs)
    found = np.zeros(len(names))
    found[[names.index(name) for name in labels(strings, 10)]] = probabilities
    np.testing.assert_allclose(found, weights / weights.sum(), atol=1e-10)

    # The signs are right too, if the corrected state is the lower one.
    (state,) = corrected_states(operator, pairs, 40)
    one, two = (Solver(operator).solve(state.strings).vectors[0], state.amplitudes)
    assert len(state.strings) == 40
    assert abs(one @ two) > abs(one[np.isin(state.strings, pairs.strings)[:, 0]] @ pairs.vectors[0])


def test_a_vanishing_denominator_gives_an_even_mixture():
    dimer = hubbard_molecule(2, particles=(1, 0))
    operator = DeterminantOperator(dimer.integrals, (1, 0))
    pairs = Solver(operator).solve(pack(np.array([[1, 0, 0, 0]])))
    np.testing.assert_allclose(first_order_state(operator, pairs).probabilities, [0.5, 0.5])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("atoms", "basis", "spin", "frozen"),
    [
        ("C 0 0 0; C 0 0 1.25", "sto-3g", 0, 0),
        ("C 0 0 0; C 0 0 1.7", "sto-3g", 0, 0),
        ("O 0 0 0; O 0 0 1.21", "sto-3g", 0, 0),
        ("N 0 0 0; N 0 0 2.0", "sto-3g", 0, 0),
        ("C 0 0 0; N 0 0 1.6", "sto-3g", 1, 0),
        ("C 0 0 0; H 0 0.86 0.7; H 0 -0.86 0.7", "6-31g", 0, 1),
        ("; ".join(f"H 0 0 {1.8 * k}" for k in range(8)), "sto-3g", 0, 0),
    ],
)
def test_the_state_has_the_right_symmetry_and_spin(atoms, basis, spin, frozen):
    molecule = active_space(atoms, basis, spin, frozen)
    exact, expected_spin = ground_state(molecule)

    errors = []
    for wanted in FILTERS:
        # As in a job that grows: only a known size lets optimized orbitals give way to better ones.
        pairs = precursor_of(molecule, wanted, dimension=2000).pairs
        errors.append(pairs.energies[0] - exact)
        found_spin = spin_square(pairs.strings, pairs.vectors[0], molecule.num_orbitals)
        assert found_spin == pytest.approx(expected_spin, abs=0.05)
    assert -1e-7 < errors[2] < min(1.1 * min(errors[:2]) + 1e-6, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "molecule",
    [
        hubbard_molecule(8, u=1),
        hubbard_molecule(8, u=16),
        hubbard_molecule((3, 3), u=6, particles=(4, 3)),
        random_molecule(8, (4, 3), 5),
    ],
)
def test_optimized_orbitals_are_never_meaningfully_worse(molecule):
    exact = ground_state(molecule)[0]
    precursors = [precursor_of(molecule, wanted) for wanted in FILTERS]
    for dimension in 300, 1500:
        given, natural, best = (energy_at(each, dimension) - exact for each in precursors)
        assert -1e-7 < best < 1.2 * min(given, natural) + 1e-7


@pytest.mark.slow
def test_the_descents_leave_a_saddle_point():
    """At the symmetric one the error is 0.24. The reference is from exact diagonalization."""
    torus = replace(hubbard_molecule((4, 4), u=8, periodic=True), total_spin=0)
    assert 0 < precursor_of(torus, Orbitals(), seed=1).pairs.energies[0] + 8.46888 < 0.2


@pytest.mark.slow
def test_plane_waves_are_not_lost():
    """Their integrals have only four-fold symmetry, and the ring's energy comes from its sites."""
    exact = ground_state(hubbard_molecule(9, periodic=True, particles=(3, 3)))[0]
    ring = Molecule.from_integrals(*plane_wave_ring(9), (3, 3))
    given, best = (energy_at(precursor_of(ring, each), 300) - exact for each in FILTERS[::2])
    assert -1e-7 < best < 1.2 * given


@pytest.mark.slow
@mixed_spin_allowed
@pytest.mark.parametrize("basis", ["star", "site"])
def test_the_one_impurity_model_is_solved_from_any_orbitals(basis):
    routine = FilteredSQD(expand=True, max_dimension=10_000, seed=2)
    result = routine.run(anderson_impurity(20, basis=basis), shots=10_000)
    assert result.energy == pytest.approx(-28.70659686, abs=1e-8)
