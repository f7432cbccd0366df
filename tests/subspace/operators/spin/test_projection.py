"""The projected operator against dense projectors made from PySCF's S²."""

import dataclasses
import functools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import fci

from qiskit_fsqd import Molecule, diagonalize
from qiskit_fsqd.hamiltonians._quantum_numbers import possible_spins
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._strings import labels
from qiskit_fsqd.subspace.operators._fermionic import fermionic_operator
from tests.molecules import determinants, fci_matrix, random_molecule
from tests.symmetry import (
    fci_vector,
    projected_functions,
    spin_square_matrix,
    symmetric_levels,
    symmetric_states,
)

SECTORS = [
    (size, particles, spin)
    for size, particles in [
        *[(6, particles) for particles in [(3, 3), (3, 2), (2, 4)]],
        *[(5, particles) for particles in [(1, 4), (4, 3), (2, 0), (1, 1)]],
        (1, (1, 1)),
    ]
    for spin in possible_spins(size, particles)
]
TRUNCATED = [(6, (3, 3), 0), (6, (3, 3), 1), (6, (2, 3), 0.5), (6, (2, 4), 2), (5, (3, 2), 1.5)]


def spin_molecule(size, particles, spin, seed=0):
    return dataclasses.replace(random_molecule(size, particles, seed), total_spin=spin)


@functools.cache
def dense(sector):
    return fci_matrix(spin_molecule(*sector))


def some_strings(molecule, count, seed=0):
    has_spin = np.linalg.norm(symmetric_states(molecule), axis=1) > 1e-6
    strings = np.array(determinants(molecule))[has_spin]
    return np.random.default_rng(seed).choice(strings, min(count, len(strings)), False).tolist()


@pytest.mark.parametrize(("size", "particles", "spin"), SECTORS)
def test_all_determinants_give_the_levels_of_each_spin(size, particles, spin):
    molecule = spin_molecule(size, particles, spin)
    exact = symmetric_levels(molecule)

    solution = diagonalize(molecule, determinants(molecule), num_states=min(4, len(exact)))

    assert solution.subspace_dimension == len(exact) == molecule.quantum_numbers.dimension
    np.testing.assert_allclose(solution.energies, exact[:4], atol=1e-9)
    assert solution.spin_square == pytest.approx(spin * (spin + 1), abs=1e-10)
    assert solution.variance < 1e-18


@pytest.mark.slow
@given(st.sampled_from(TRUNCATED), st.integers(1, 40), st.integers(0, 1000))
def test_a_truncated_state_has_its_stated_energy_spin_and_variance(sector, count, seed):
    molecule = spin_molecule(*sector)
    strings = some_strings(molecule, count, seed)
    matrix = dense(sector)
    span, sizes, _ = np.linalg.svd(projected_functions(molecule, strings), full_matrices=False)
    span = span[:, sizes > 1e-6]

    solution = diagonalize(molecule, strings)
    vector = fci_vector(solution, molecule)

    assert solution.subspace_dimension == span.shape[1]
    assert solution.energy == pytest.approx(np.linalg.eigvalsh(span.T @ matrix @ span)[0], abs=1e-9)
    assert vector @ matrix @ vector == pytest.approx(solution.energy, abs=1e-9)
    squared = spin_square_matrix(*sector[:2])
    np.testing.assert_allclose(squared @ vector, sector[2] * (sector[2] + 1) * vector, atol=1e-10)
    functions = projected_functions(molecule, solution.bitstrings)
    np.testing.assert_allclose(functions @ solution.amplitudes, vector, atol=1e-10)
    residual = matrix @ vector - solution.energy * vector
    assert solution.variance == pytest.approx(residual @ residual, abs=1e-8)


@pytest.mark.parametrize("sector", TRUNCATED)
def test_density_matrices_match_pyscf(sector):
    molecule = spin_molecule(*sector, seed=3)
    solution = diagonalize(molecule, some_strings(molecule, 30), num_states=2)
    bra, ket = (fci_vector(solution, molecule, level) for level in range(2))
    operator, pairs = solution.frame.operator, solution.pairs

    one, two = fci.direct_spin1.make_rdm12(bra, *sector[:2])
    np.testing.assert_allclose(solution.rdm(1), one, atol=1e-10)
    np.testing.assert_allclose(solution.rdm(2), two, atol=1e-10)

    by_spin = operator.spin_densities(pairs.strings, pairs.vectors[0])
    np.testing.assert_allclose(by_spin, fci.direct_spin1.make_rdm1s(bra, *sector[:2]), atol=1e-10)

    one, two = fci.direct_spin1.trans_rdm12(bra, ket, *sector[:2])
    ours = operator.density_matrices(pairs.strings, *pairs.vectors, two_body=True)
    np.testing.assert_allclose(ours.one_body.sum(axis=0), one, atol=1e-10)
    np.testing.assert_allclose(ours.two_body, two, atol=1e-10)


@pytest.mark.parametrize("sector", TRUNCATED)
def test_the_diagonal_is_the_energy_of_each_projection(sector):
    molecule = spin_molecule(*sector)
    operator = fermionic_operator(molecule.integrals, molecule.quantum_numbers)
    packed, _ = count_strings(some_strings(molecule, 50), molecule.num_qubits)
    functions = projected_functions(molecule, labels(packed, molecule.num_qubits))

    expected = np.diag(functions.T @ fci_matrix(molecule) @ functions)
    copy = pickle.loads(pickle.dumps(operator))
    np.testing.assert_allclose(copy.diagonal(packed) + operator.constant, expected, atol=1e-10)


def test_a_strings_weight_is_the_norm_that_is_lost_without_it():
    molecule = spin_molecule(6, (3, 3), 1)
    open_shells = [s for s in determinants(molecule) if int(s[:6], 2) ^ int(s[6:], 2) == 63]
    pairs = diagonalize(molecule, open_shells[:8]).pairs
    functions = projected_functions(molecule, labels(pairs.strings, 12))
    state = functions @ pairs.vectors[0]

    def loss(gone):
        return np.linalg.lstsq(np.delete(functions, gone, axis=1), state)[1][0]

    losses = [loss([row]) for row in range(len(pairs.strings))]
    assert pairs.weights.min() == pytest.approx(min(losses))

    lightest = np.argsort(pairs.weights, kind="stable")[:3]
    assert loss(lightest) <= pairs.weights[lightest].sum() + 1e-12
    cut = pairs.cut_to(np.delete(pairs.strings, lightest, axis=0))
    fitted = projected_functions(molecule, labels(cut.strings, 12)) @ cut.vectors[0]
    assert np.sum((state - fitted) ** 2) == pytest.approx(loss(lightest))


@pytest.mark.parametrize(("particles", "spin"), [((3, 3), 0), ((2, 3), 1.5)])
def test_orbitals_spread_over_several_words_give_the_same_states(particles, spin):
    """Six active orbitals among 67, with some others full, which only shifts the signs."""
    small = spin_molecule(6, particles, spin)
    active, full = np.array([0, 31, 32, 40, 63, 66]), [5, 33, 64]
    one_body, two_body = np.zeros((67, 67)), np.zeros((67,) * 4)
    one_body[np.ix_(active, active)] = small.one_body
    two_body[np.ix_(*[active] * 4)] = small.two_body
    numbers = (particles[0] + 3, particles[1] + 3)
    integrals = type(small.integrals)(one_body, two_body, small.constant)
    large = Molecule(definition=integrals, particles=numbers, total_spin=spin)

    def spread(string):
        bits = np.zeros((2, 67), dtype=int)
        bits[:, active], bits[:, full] = np.array(list(map(int, string[::-1]))).reshape(2, 6), 1
        return "".join(map(str, bits.ravel()[::-1]))

    strings = some_strings(small, 80)
    expected, solution = diagonalize(small, strings), diagonalize(large, list(map(spread, strings)))

    assert solution.energy == pytest.approx(expected.energy, abs=1e-9)
    assert solution.variance == pytest.approx(expected.variance, abs=1e-8)
    np.testing.assert_allclose(
        np.abs(solution.rdm(1)[np.ix_(active, active)]), np.abs(expected.rdm(1)), atol=1e-8
    )


def test_the_highest_spin_of_seventy_open_shells_at_zero_projection():
    """Every such state is a rotation of the fully polarized determinant."""
    size, rng = 70, np.random.default_rng(0)
    one_body, exchange = (each + each.T for each in rng.random((2, size, size)))
    two_body = np.zeros((size,) * 4)
    np.einsum("pqqp->pq", two_body)[...] = np.einsum("pqpq->pq", two_body)[...] = exchange
    integrals = type(random_molecule(1, (1, 1), 0).integrals)(one_body, two_body)
    molecule = Molecule(definition=integrals, particles=(35, 35), total_spin=35)
    patterns = [rng.permutation(size) < 35 for _ in range(5)]
    strings = ["".join("01"[int(bit)] for bit in [*bits, *~bits]) for bits in patterns]

    solution = diagonalize(molecule, strings)

    assert solution.subspace_dimension == 1
    assert solution.energy == pytest.approx(np.trace(one_body) - np.triu(exchange, 1).sum())
    assert solution.spin_square == pytest.approx(35 * 36, abs=1e-8)
