"""The determinant operator against PySCF, ffsim, and operators applied one at a time."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci

from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.subspace._blocks import BlockTooLargeError, product
from qiskit_fsqd.subspace._strings import find, pack, union, unpack
from qiskit_fsqd.subspace.operators.determinants import (
    DeterminantOperator,
    density_matrices,
    spin_square,
)
from qiskit_fsqd.subspace.operators.determinants._sums import StringSums


def random_operator(size, particles, seed=0):
    """Return an operator whose integrals have only the four-fold symmetry."""
    rng = np.random.default_rng(seed)
    one_body, two_body = rng.normal(size=(size,) * 2), rng.normal(size=(size,) * 4)
    two_body = two_body + two_body.transpose(2, 3, 0, 1)
    two_body = two_body + two_body.transpose(1, 0, 3, 2)
    return DeterminantOperator(Integrals(one_body + one_body.T, two_body, 0.5), particles)


def addresses(operator, strings):
    """Return the place of each string in PySCF's flattened vector."""
    size = operator.integrals.num_orbitals
    numbers = unpack(strings, 2 * size).reshape(-1, 2, size) @ (1 << np.arange(size))
    lists = [fci.cistring.make_strings(range(size), count) for count in operator.particles]
    up, down = (np.searchsorted(lists[spin], numbers[:, spin]) for spin in range(2))
    return up * len(lists[1]) + down


def pyscf_matrix(operator):
    """Return the matrix among all the operator's strings."""
    integrals, particles = operator.integrals, operator.particles
    size = integrals.num_orbitals
    places = addresses(operator, operator.all_strings(10**4))
    tensor = fci.direct_nosym.absorb_h1e(
        integrals.one_body, integrals.two_body, size, particles, 0.5
    )
    columns = [
        fci.direct_nosym.contract_2e(tensor, unit, size, particles).ravel()
        for unit in np.eye(len(places))[places]
    ]
    return np.array(columns)[:, places]


def our_matrix(operator, strings, rows=37):
    path, identity = operator.path(strings, 0.0), np.eye(len(strings))
    matrix = np.zeros_like(identity)
    for start in range(0, len(strings), rows):
        block = path.block(strings, start, min(start + rows, len(strings)), 10**6)
        matrix += product([block], identity)
    return matrix


def some_rows(total, rng, fraction=0.5):
    return np.sort(rng.choice(total, max(1, int(fraction * total)), replace=False))


@st.composite
def operators(draw):
    size = draw(st.integers(1, 5))
    particles = draw(st.tuples(st.integers(0, size), st.integers(0, size)))
    return random_operator(size, particles, draw(st.integers(0, 99)))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(operators())
def test_matrix_and_couplings_match_pyscf(operator):
    rng = np.random.default_rng(0)
    everything, exact = operator.all_strings(100), pyscf_matrix(operator)
    rows = some_rows(len(everything), rng)
    strings, vector = everything[rows], rng.normal(size=len(rows))

    assert np.array_equal(everything, union(everything))
    assert np.allclose(operator.diagonal(everything), np.diag(exact))
    assert np.allclose(our_matrix(operator, strings), exact[np.ix_(rows, rows)])

    expected = exact[:, rows] @ vector
    expected[rows] = 0
    for num_parts in (1, 3):
        found = np.zeros(len(everything))
        for part in range(num_parts):
            outside, amplitudes = operator.couplings(strings, vector, 10**6, part, num_parts)
            assert np.array_equal(outside, union(outside))
            assert not found[find(outside, everything)].any()
            found[find(outside, everything)] = amplitudes
        assert np.allclose(found, expected)


@pytest.mark.slow
def test_signs_and_four_fold_integrals_match_ffsim():
    import ffsim

    operator = random_operator(5, (3, 2))
    hamiltonian = ffsim.MolecularHamiltonian(
        operator.integrals.one_body, operator.integrals.two_body
    )
    linear = ffsim.linear_operator(ffsim.fermion_operator(hamiltonian), norb=5, nelec=(3, 2))
    strings = operator.all_strings(100)
    places = addresses(operator, strings)
    expected = (linear @ np.eye(100, dtype=complex))[np.ix_(places, places)]
    assert np.allclose(our_matrix(operator, strings), expected)


@pytest.mark.parametrize("particles", [(3, 2), (2, 2), (1, 4), (3, 0)])
def test_density_matrices_and_spin_match_pyscf(particles):
    rng = np.random.default_rng(1)
    operator = random_operator(6, particles)
    everything = operator.all_strings(10**3)
    strings = everything[some_rows(len(everything), rng)]
    bra, ket = rng.normal(size=(2, len(strings)))
    bra /= np.linalg.norm(bra)
    full = np.zeros((2, len(everything)))
    full[:, addresses(operator, strings)] = bra, ket

    for other, right in ((None, full[0]), (ket, full[1])):
        one, two = density_matrices(strings, bra, 6, ket=other)
        assert np.allclose(one, fci.direct_spin1.trans_rdm1s(full[0], right, 6, particles))
        assert np.allclose(two, fci.direct_spin1.trans_rdm12(full[0], right, 6, particles)[1])
        alone = density_matrices(strings, bra, 6, two_body=False, ket=other)
        assert np.allclose(alone.one_body, one)
        assert alone.two_body is None
    expected = fci.spin_op.spin_square0(full[0], 6, particles)[0]
    assert spin_square(strings, bra, 6) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("size", "active"),
    [(34, [0, 7, 29, 30, 33]), pytest.param(67, [0, 1, 63, 64, 65], marks=pytest.mark.slow)],
)
def test_strings_of_several_words(size, active):
    """A small problem on scattered orbitals of a large one, where folded words collide."""
    small = random_operator(5, (3, 2))
    one_body, two_body = np.zeros((size,) * 2), np.zeros((size,) * 4)
    one_body[np.ix_(*[active] * 2)] = small.integrals.one_body
    two_body[np.ix_(*[active] * 4)] = small.integrals.two_body
    large = DeterminantOperator(Integrals(one_body, two_body, 0.0), (3, 2))
    bits = np.zeros((100, 2, size), dtype=np.uint8)
    bits[:, :, active] = unpack(small.all_strings(100), 10).reshape(100, 2, 5)
    strings, exact = pack(bits.reshape(100, -1)), pyscf_matrix(small)
    vector = np.random.default_rng(0).normal(size=100)

    assert np.allclose(our_matrix(large, strings), exact)
    outside, amplitudes = large.couplings(strings[:50], vector[:50], 10**6, 0, 1)
    assert np.array_equal(outside, strings[50:])
    assert np.allclose(amplitudes, exact[50:, :50] @ vector[:50])
    one, two = density_matrices(strings, vector, size)
    energy = np.vdot(one.sum(axis=0), one_body) + np.vdot(two, two_body) / 2
    assert energy == pytest.approx(vector @ exact @ vector)
    expected = spin_square(small.all_strings(100), vector, 5)
    assert spin_square(strings, vector, size) == pytest.approx(expected)


@pytest.mark.parametrize(("size", "particles"), [(9, (4, 3)), (15, (6, 0)), (14, (1, 3))])
def test_large_groups_and_many_chunks(size, particles):
    operator = random_operator(size, particles)
    integrals, strings = operator.integrals, operator.all_strings(10**5)
    places = addresses(operator, strings)
    vector = np.random.default_rng(0).normal(size=len(strings))
    tensor = fci.direct_nosym.absorb_h1e(
        integrals.one_body, integrals.two_body, size, particles, 0.5
    )
    expected = fci.direct_nosym.contract_2e(tensor, vector, size, particles).ravel()

    path = operator.path(strings, 0.0)
    block = path.block(strings, 0, len(strings), 10**7)
    found = product([block], vector[places][None])
    assert np.allclose(found[0], expected[places])
    one, two = density_matrices(strings, vector[places], size)
    energy = np.vdot(one.sum(axis=0), integrals.one_body) + np.vdot(two, integrals.two_body) / 2
    assert energy == pytest.approx(vector @ expected)

    snug = path.block(strings, 0, len(strings), len(block.values))
    assert np.array_equal(snug.columns, block.columns)
    assert np.array_equal(snug.values, block.values)
    assert len(block.values) == block.pointers[-1]
    for allowance in (1000, len(block.values) - 1):
        with pytest.raises(BlockTooLargeError):
            path.block(strings, 0, len(strings), allowance)


def test_only_rounding_errors_are_dropped_and_they_are_reported():
    hopping = np.array([[0, 1, 1e-15], [1, 0, 1e-10], [1e-15, 1e-10, 0]])
    operator = DeterminantOperator(Integrals(hopping, np.zeros((3,) * 4)), (1, 0))
    strings = operator.all_strings(3)
    block = operator.path(strings, 1e-9).block(strings, 0, 3, 10)
    assert sorted(block.values) == [1e-10, 1]
    assert block.dropped == 1e-15


def test_candidates_are_the_heaviest_to_first_order():
    operator = pickle.loads(pickle.dumps(random_operator(5, (3, 2))))
    everything, exact = operator.all_strings(100), pyscf_matrix(operator)
    vector, energy = np.array([0.8, 0.6]), -100.0
    couplings = exact[2:, :2] @ vector
    expected = couplings**2 / ((np.diag(exact)[2:] - energy) ** 2 + couplings**2)
    best = np.sort(np.argsort(-expected)[:10])

    strings, weights = operator.candidates(everything[:2], vector, energy, 10)
    assert np.array_equal(strings, everything[2:][best])
    assert np.allclose(weights, expected[best])
    assert not len(operator.candidates(everything, np.ones(100), energy, 10)[0])


def test_a_budget_keeps_about_that_many_of_the_largest_terms():
    operator = random_operator(9, (4, 4))
    string = operator.all_strings(10**5)[:1]
    everything = np.abs(operator.couplings(string, np.ones(1), 10**6, 0, 1)[1])
    kept = np.abs(operator.couplings(string, np.ones(1), 100, 0, 1)[1])
    assert 100 <= len(kept) <= 150
    assert np.allclose(np.sort(kept), np.sort(everything)[-len(kept) :])


def test_selection_leaves_out_amplitudes_that_are_rounding_errors(monkeypatch):
    operator = random_operator(9, (4, 4))
    strings = operator.all_strings(10**5)[::20]
    vector = np.full(len(strings), 1e-20)
    vector[0] = 1
    alone, _ = operator.candidates(strings[:1], vector[:1], -100.0, 5000)

    sizes, add = [], StringSums.add

    def counted(sums, added, terms):
        sizes.append(len(terms))
        add(sums, added, terms)

    monkeypatch.setattr(StringSums, "add", counted)
    found, _ = operator.candidates(strings, vector, -100.0, 5000)
    assert np.array_equal(found, alone[find(alone, strings) < 0])
    assert sum(sizes) <= len(strings) + len(alone)


def test_neighbours_are_valid_and_hold_every_single():
    for particles in itertools.product((0, 2, 5), repeat=2):
        operator = random_operator(5, particles)
        everything = operator.all_strings(100)
        string = everything[len(everything) // 3][None]
        rows = find(operator.neighbours(string), everything)
        distances = np.bitwise_count(everything ^ string).sum(axis=1)
        assert np.array_equal(rows, np.flatnonzero((distances == 2) | (distances == 4)))
    assert random_operator(5, (2, 2)).all_strings(99) is None
