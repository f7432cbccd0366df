"""The parts of the orbital optimization, each against a reference of its own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci, gto, mcscf, scf
from scipy.linalg import expm
from scipy.stats import ortho_group

from qiskit_fsqd.hamiltonians import anderson_impurity, hubbard_molecule
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers
from qiskit_fsqd.orbitals._derivatives import Derivatives, rotation
from qiskit_fsqd.orbitals._descent import Descent
from qiskit_fsqd.orbitals._determinant import lowest_determinant
from qiskit_fsqd.orbitals._factors import leading_factors, rotated
from qiskit_fsqd.orbitals._hartree_fock import determinant_densities, fock_matrices, hartree_fock
from qiskit_fsqd.orbitals._natural import nearest_determinant
from qiskit_fsqd.orbitals._selected_ci import System, Trial
from qiskit_fsqd.orbitals._starts import localized, magnetic_orbitals
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import pack, unpack
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator, density_matrices
from tests.hamiltonians.references import random_integrals
from tests.molecules import GEOMETRIES, random_molecule, real_molecule


def turned(two_body, orbitals):
    return np.einsum("abcd,ap,bq,cr,ds->pqrs", two_body, *[orbitals] * 4, optimize=True)


def system_of(molecule):
    return System(molecule.integrals, molecule.quantum_numbers)


@pytest.mark.parametrize(
    ("symmetry", "spin", "num_states"), [(4, None, 1), (8, None, 2), (4, 0.5, 2)]
)
def test_derivatives_match_finite_differences(symmetry, spin, num_states):
    one_body, two_body = random_integrals(4, symmetry)
    system = System(Integrals(one_body, two_body), QuantumNumbers(4, (2, 1), spin), num_states)
    operator = system.operator(np.eye(4))
    pairs = system.selected_ci(operator, 9)
    each = [density_matrices(*operator.expanded(pairs.strings, v), 4) for v in pairs.vectors]
    one, two = (np.mean(matrices, axis=0) for matrices in zip(*each, strict=True))

    def energy(angles):
        generator = np.zeros((4, 4))
        generator[np.triu_indices(4, 1)] = angles
        orbitals = expm(generator - generator.T)
        np.testing.assert_allclose(rotation(angles, 4), orbitals, atol=1e-11)
        kinetic = np.vdot(orbitals.T @ one_body @ orbitals, one.sum(axis=0))
        return kinetic + np.vdot(turned(two_body, orbitals), two) / 2

    ahead, behind = ([energy(step) for step in sign * 1e-4 * np.eye(6)] for sign in (1, -1))
    derivatives = Derivatives(operator, pairs)
    np.testing.assert_allclose(derivatives.gradient(), np.subtract(ahead, behind) / 2e-4, atol=1e-5)
    second = (np.add(ahead, behind) - 2 * pairs.energies.mean()) / 1e-8
    np.testing.assert_allclose(derivatives.curvature(), second, atol=1e-3)


def test_a_descent_on_two_determinants_reaches_casscf():
    field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.4", basis="6-31g", verbose=0)).run()
    one_body = field.mo_coeff.T @ field.get_hcore() @ field.mo_coeff
    two_body = turned(field.mol.intor("int2e"), field.mo_coeff)
    system = System(
        Integrals(one_body, two_body, field.energy_nuc()), QuantumNumbers(len(one_body), (1, 1))
    )

    descent = Descent(
        system, Trial(np.eye(4), system.selected_ci(system.operator(np.eye(4)), 2)), 2
    )
    for _ in range(4):
        descent.advance()
    assert descent.has_stalled
    assert descent.best.energy == pytest.approx(mcscf.CASSCF(field, 2, 2).run().e_tot, abs=1e-7)


@pytest.mark.parametrize(
    ("integrals", "is_exact"),
    [
        (anderson_impurity(6).integrals, True),
        (hubbard_molecule(6, u=-3).integrals, True),
        (hubbard_molecule(6, u=0).integrals, True),
        (Integrals(*random_integrals(6, 4)), False),
    ],
)
def test_factors_rotate_the_integrals_exactly(integrals, is_exact):
    factors, orbitals = leading_factors(integrals), ortho_group.rvs(6, random_state=1)
    assert factors.is_exact == is_exact
    found = rotated(integrals, factors, orbitals).two_body
    np.testing.assert_allclose(found, turned(integrals.two_body, orbitals), atol=1e-12)


def test_the_sites_of_a_mott_insulator_are_found_again():
    scrambling, rng = ortho_group.rvs(6, random_state=2), np.random.default_rng(0)
    system = System(
        hubbard_molecule(6, u=40).integrals.rotated(scrambling), QuantumNumbers(6, (3, 3))
    )
    sites = localized(system.factors, np.eye(6), rng)
    for orbitals in sites, magnetic_orbitals(system, rng)["magnetic"]():
        np.testing.assert_allclose(np.abs(scrambling @ orbitals).max(axis=0), 1, atol=1e-6)
    assert magnetic_orbitals(system_of(real_molecule("H2")), rng) == {}


def test_a_half_filled_shell_inside_a_band_gives_paired_starts():
    system = system_of(hubbard_molecule((4, 4), u=4, periodic=True))
    starts = magnetic_orbitals(system, np.random.default_rng(0))
    assert list(starts) == ["magnetic", "paired"]

    orbitals = starts["paired"]()
    levels = np.diag(orbitals.T @ system.integrals.one_body @ orbitals)
    np.testing.assert_allclose(orbitals.T @ orbitals, np.eye(16), atol=1e-12)
    np.testing.assert_allclose(levels, [-4, *[-2] * 4, *[0] * 6, *[2] * 4, 4], atol=1e-2)

    # Each antibond is its bond with the sign turned on one sublattice.
    np.testing.assert_allclose(np.abs(orbitals[:, :5]), np.abs(orbitals[:, :10:-1]), atol=1e-2)


@pytest.mark.parametrize(
    ("name", "method"), [("LiH", scf.RHF), ("H5 doublet", scf.ROHF), ("H5 doublet", scf.UHF)]
)
def test_the_mean_field_is_hartree_fock(name, method):
    molecule = real_molecule(name)
    integrals, size = molecule.integrals, molecule.num_orbitals
    orbitals = rotation(0.1 * np.random.default_rng(0).normal(size=size * (size - 1) // 2), size)
    start = np.array([orbitals, orbitals]) if method is scf.UHF else orbitals

    found = hartree_fock(integrals, molecule.particles, start)
    densities = determinant_densities(molecule.particles, found)
    energy = np.vdot(integrals.one_body + fock_matrices(integrals, densities), densities) / 2
    atoms, spin = GEOMETRIES[name]
    expected = method(gto.M(atom=atoms, basis="sto-3g", spin=spin, verbose=0)).run().e_tot
    assert energy + molecule.constant == pytest.approx(expected, abs=1e-7)


@settings(max_examples=15)
@given(st.integers(1, 5), st.data(), st.integers(0, 10**6))
def test_no_single_move_lowers_the_lowest_determinant(size, data, seed):
    particles = data.draw(st.tuples(*[st.integers(0, size)] * 2))
    molecule = random_molecule(size, particles, seed)
    bits = unpack(lowest_determinant(DeterminantOperator(molecule.integrals, particles)), 2 * size)
    up, down = bits.reshape(2, size) @ 2 ** np.arange(size)

    ups, downs = (fci.cistring.make_strings(range(size), count) for count in particles)
    arrays = np.array(molecule.one_body), np.array(molecule.two_body)
    energies = fci.direct_spin1.make_hdiag(*arrays, size, particles).reshape(len(ups), -1)
    distances = np.bitwise_count(ups ^ up)[:, None] + np.bitwise_count(downs ^ down)
    assert energies[distances == 0].item() <= energies[distances <= 2].min() + 1e-4


def test_the_lowest_determinant_needs_no_sorted_orbitals():
    water, order = real_molecule("H2O"), np.array([6, 2, 5, 0, 4, 1, 3])
    operator = DeterminantOperator(water.integrals.rotated(np.eye(7)[:, order]), (5, 5))
    assert unpack(lowest_determinant(operator), 14).tolist() == [list(order < 5) * 2]


def test_the_lowest_determinant_of_a_long_hubbard_chain_is_antiferromagnetic():
    chain = hubbard_molecule(34, u=8)
    operator = DeterminantOperator(chain.integrals, chain.particles)
    up, down = unpack(lowest_determinant(operator), 68).reshape(2, 34)
    assert (up != down).all()
    assert (up[1:] != up[:-1]).all()


def test_open_shells_stay_open_in_orbitals_that_mix_them():
    system = system_of(random_molecule(4, (2, 2), 0))
    pairs = Solver(system.operator(np.eye(4))).solve(pack(np.array([[1, 1, 0, 0, 1, 0, 1, 0]])))
    mixed = np.array([[0, 0, 0, 2**0.5], [0, 1, 1, 0], [0, 1, -1, 0], [2**0.5, 0, 0, 0]]) / 2**0.5
    up, down = unpack(nearest_determinant(system, Trial(np.eye(4), pairs), mixed), 8).reshape(2, 4)
    assert (up + down).tolist() == [0, 1, 1, 2]
