"""An operator that has only what the contributing guide asks for, against dense algebra."""

from functools import reduce
from types import SimpleNamespace

import numpy as np
import pytest

from qiskit_fsqd.subspace._blocks import BlockTooLargeError, Entries, Path, assemble
from qiskit_fsqd.subspace._cost import check_cost
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._search import Samples, SearchOptions, search
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import pack, union, unpack, zero_string
from qiskit_fsqd.subspace.dressing._equations import dress
from qiskit_fsqd.subspace.dressing._residual import ConnectedResidual
from qiskit_fsqd.subspace.growth._correction import Perturbed
from qiskit_fsqd.subspace.growth._semistochastic import estimated_correction

SIZE = 8


def indices_of(strings):
    return unpack(strings, SIZE) @ (1 << np.arange(SIZE))


def strings_of(indices):
    return pack(np.asarray(indices)[:, None] >> np.arange(SIZE) & 1)


class TablePath(Path):
    dtype = np.dtype(complex)

    def __init__(self, table):
        self.table = table

    def block(self, strings, start, stop, allowance):
        indices = indices_of(strings)
        own = self.table[np.ix_(indices[start:stop], indices)]
        rows, columns = np.nonzero(np.triu(own, start + 1))
        if len(rows) > allowance:
            raise BlockTooLargeError
        diagonal = own.diagonal(start).real.copy()
        return assemble(start, diagonal, [Entries(rows, columns, own[rows, columns])])


class TableOperator(Operator):
    """Looks its elements up in a whole matrix."""

    num_qubits = SIZE

    def __init__(self, table):
        self.table = table

    def diagonal(self, strings):
        return self.table.diagonal().real[indices_of(strings)]

    def path(self, strings, threshold):
        return TablePath(self.table)

    def couplings(self, strings, vector, budget, part, num_parts):
        inside = indices_of(strings)
        image = self.table[:, inside] @ vector
        image[inside] = 0
        outside = np.flatnonzero(image)
        outside = outside[outside % num_parts == part]
        return strings_of(outside), image[outside]


def is_valid(strings):
    return np.ones(len(strings), dtype=bool)


def searched(table, indices, **options):
    domain = SimpleNamespace(
        operator=TableOperator(table),
        dimension=2**SIZE,
        reference=zero_string(SIZE),
        ones_are_excitations=True,
        is_valid=is_valid,
    )
    strings = union(strings_of(indices))
    check_cost(domain.operator, options["max_dimension"])
    samples = Samples(strings, np.ones(len(strings)))
    return search(domain, samples, SearchOptions(**options))[-1].pairs


@pytest.fixture(scope="module")
def dimers():
    """Four different complex dimers, which do not interact and are nearly empty."""
    rng = np.random.default_rng(0)

    def with_another(table, _):
        noise = (rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))) / 15
        dimer = np.diag([0, 2, 2.5, 4]) + noise + noise.conj().T
        return np.kron(dimer, np.eye(len(table))) + np.kron(np.eye(4), table)

    return reduce(with_another, range(SIZE // 2), np.zeros((1, 1)))


def test_the_search_and_the_correction(dimers, limits):
    limits.max_threads = 2
    inside = np.flatnonzero(np.bitwise_count(np.arange(2**SIZE)) <= 2)
    pairs = searched(dimers, inside, max_dimension=100)
    energies, vectors = np.linalg.eigh(dimers[np.ix_(inside, inside)])
    assert pairs.energies[0] == pytest.approx(energies[0], abs=1e-10)

    image, gaps = dimers[:, inside] @ vectors[:, 0], energies[0] - dimers.diagonal().real
    expected = np.delete(np.abs(image) ** 2 / gaps, inside).sum()
    value, error = estimated_correction(Perturbed.of(TableOperator(dimers), pairs, 0))
    assert value == pytest.approx(expected, rel=1e-9) and error == 0


@pytest.mark.parametrize("num_states", [1, 3])
def test_growth_from_one_string(dimers, num_states):
    exact, vectors = np.linalg.eigh(dimers)
    exact, weights = exact[:num_states], (np.abs(vectors[:, :num_states]) ** 2).sum(axis=1)
    heaviest = np.argsort(-weights)[:150]
    ideal = np.linalg.eigvalsh(dimers[np.ix_(heaviest, heaviest)])[:num_states]

    grown = searched(dimers, [0], max_dimension=150, expand=True, num_states=num_states)
    assert len(grown.strings) <= 150 and (grown.energies >= exact - 1e-12).all()
    assert (grown.energies - exact).sum() < 3 * (ideal - exact).sum() < 1e-2

    whole = searched(dimers, [0], max_dimension=2**SIZE, expand=True, num_states=num_states)
    assert whole.energies == pytest.approx(exact, abs=1e-9)


def test_dressing_is_exact_for_parts_that_do_not_interact(dimers):
    operator, reference = TableOperator(dimers), zero_string(SIZE)
    exact = np.linalg.eigvalsh(dimers)[0]

    one_excited = [pattern << site for site in range(0, SIZE, 2) for pattern in range(4)]
    strings = union(strings_of(one_excited))
    assert Solver(operator).solve(strings).energies[0] > exact + 1e-4
    assert dress(operator, strings, reference).energy == pytest.approx(exact, abs=1e-8)

    grown = ConnectedResidual(operator, reference, is_valid).grown(reference, len(strings))
    assert np.array_equal(grown, strings)
