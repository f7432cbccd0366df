import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import find, labels, pack, tally, union, unpack
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator
from qiskit_fsqd.subspace.recovery._occupancy import recover_by_occupancy, repaired
from tests.molecules import determinants, fci_matrix, real_molecule

SECTOR = Occupations(np.repeat([0, 1], 5), (3, 2))
REFERENCE = pack(np.array([[1, 1, 1, 0, 0, 1, 1, 0, 0, 0]]))


def recovered(bits, max_dimension, num_states=1):
    molecule = real_molecule("H5 doublet")
    solver = Solver(DeterminantOperator(molecule.integrals, molecule.particles), num_states)
    raw = solver.solve(union(REFERENCE, pack(bits[SECTOR.contains(bits)])))
    samples = Samples(*tally(pack(bits)))
    return raw, recover_by_occupancy(solver, raw, samples, max_dimension, SECTOR, REFERENCE)


def invalid_shots(count):
    bits = np.random.default_rng(0).integers(2, size=(count, 10), dtype=np.uint8)
    return bits[~SECTOR.contains(bits)]


def test_each_round_is_logged(caplog):
    with caplog.at_level("INFO", "qiskit_fsqd"):
        _, found = recovered(invalid_shots(200), 30)

    assert len(caplog.messages) > 1
    assert all(line.startswith("Recovering round: dimension") for line in caplog.messages)
    assert f"dimension 30, energy {found.energies[0]:.12g}," in caplog.messages[-1]


@settings(max_examples=15)
@given(st.integers(1, 150), st.integers(1, 3), st.integers(0, 10**6))
def test_repairs_make_the_fewest_flips(size, num_groups, seed):
    rng = np.random.default_rng(seed)
    groups = rng.integers(num_groups, size=size)
    members = groups[:, None] == np.arange(num_groups)
    sector = Occupations(groups, tuple(rng.integers(members.sum(axis=0) + 1).tolist()))
    bits = rng.integers(2, size=(40, size), dtype=np.uint8)

    found = unpack(repaired(pack(bits), 10 ** rng.uniform(-3, 3, size), sector, seed), size)
    assert sector.contains(found).all()
    excesses = bits.astype(int) @ members - sector.counts
    np.testing.assert_array_equal((found != bits).astype(int) @ members, np.abs(excesses))


def test_flips_follow_the_odds_on_any_number_of_threads(limits):
    odds, count = np.array([1.0, 2.0, 5.0]), 400_000
    for bit, ones, chances in (0, 1, odds), (1, 2, 1 / odds):
        shots, sector = pack(np.full((count, 3), bit)), Occupations(np.zeros(3, int), (ones,))
        limits.max_threads = 2
        found = repaired(shots, odds, sector, 1)
        flips = (unpack(found, 3) != bit).mean(axis=0)
        np.testing.assert_allclose(flips, chances / chances.sum(), atol=0.004)

    limits.max_threads = 1
    np.testing.assert_array_equal(repaired(shots, odds, sector, 1), found)


@pytest.mark.parametrize("num_states", [1, 2])
def test_invalid_shots_alone_give_a_good_subspace(num_states):
    raw, found = recovered(invalid_shots(2000), 30, num_states)
    assert (len(raw.strings), len(found.strings)) == (1, 30)
    assert find(REFERENCE, found.strings) >= 0

    molecule = real_molecule("H5 doublet")
    matrix, names = fci_matrix(molecule), determinants(molecule)
    rows = [names.index(name) for name in labels(found.strings, 10)]
    levels = np.linalg.eigvalsh(matrix[np.ix_(rows, rows)])[:num_states]
    np.testing.assert_allclose(found.energies, levels, atol=1e-9)

    exact = np.linalg.eigvalsh(matrix)[0]
    assert found.energies[0] - exact < (raw.energies[0] - exact) * num_states / 5


def test_only_repaired_shots_enter():
    shot = np.array([[1, 1, 0, 1, 1, 1, 0, 1, 0, 0]], dtype=np.uint8)
    _, found = recovered(shot.repeat(50, axis=0), 100)
    others = found.strings[find(found.strings, REFERENCE) < 0]
    assert len(others) > 1
    assert (np.bitwise_count(others ^ pack(shot)) == 1).all()


@pytest.mark.parametrize("count", [0, 3])
def test_valid_shots_are_left_alone(count):
    raw, found = recovered(np.tile(np.uint8([1, 1, 0, 1, 0, 1, 0, 1, 0, 0]), (count, 1)), 100)
    assert found is raw
