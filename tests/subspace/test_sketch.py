"""Solving with too little memory for the matrix."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import fci
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from qiskit_fsqd import Molecule, diagonalize
from qiskit_fsqd.subspace import _sketch, _solver
from qiskit_fsqd.subspace._blocks import Block, product
from qiskit_fsqd.subspace._matrix import LocalMatrix
from qiskit_fsqd.subspace._packing import packed
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace.operators._fermionic import fermionic_operator
from tests.helpers import as_strings, random_hamiltonian


class OpenShell:
    """A whole space of determinants, and the memory that solving in it takes."""

    def __init__(self, total_spin=None, size=7):
        rng = np.random.default_rng(0)
        factors = rng.normal(size=(5, size, size)) / 10
        factors += factors.transpose(0, 2, 1)
        self.one_body = factors[0] + np.diag(np.arange(float(size)))
        self.two_body = np.einsum("kpq,krs->pqrs", factors, factors)
        molecule = Molecule.from_integrals(
            self.one_body, self.two_body, (4, 3), total_spin=total_spin
        )

        operator = fermionic_operator(molecule.integrals, molecule.quantum_numbers)
        self.strings, self.solver = operator.all_strings(10**5), Solver(operator)
        rows = operator.overlaps.basis(self.strings).rows
        self.matrix_bytes = LocalMatrix(operator.path(rows, 0.0), rows, 0).nbytes
        self.vector_bytes = (
            self.solver.bytes_per_string * len(self.strings) - 2 * self.strings.nbytes
        )

    def check(self):
        pairs = self.solver.solve(self.strings)
        size = len(self.one_body)
        exact = fci.direct_spin1.kernel(self.one_body, self.two_body, size, (4, 3), tol=1e-13)[0]
        assert pairs.converged and pairs.energies[0] == pytest.approx(exact, abs=1e-10)


@pytest.fixture
def sketches(monkeypatch):
    """The bytes of each sketch that was asked for, or None where there was no room."""
    made = []

    def recorded(*arguments):
        pair = _sketch.sketched(*arguments)
        made.append(pair and sum(block.nbytes for share in pair[1].shares for block in share))
        return pair

    monkeypatch.setattr(_solver, "sketched", recorded)
    return made


@given(
    size=st.sampled_from([9, 255, 256, 2**12, 2**20 - 1, 2**20]),
    dtype=st.sampled_from([np.dtype(float), np.dtype(complex)]),
    has_phases=st.booleans(),
    scale=st.sampled_from([1e-30, 0.5, 1.0, 3e7]),
    seed=st.integers(0, 1000),
)
def test_packed_entries_are_within_their_rounding(size, dtype, has_phases, scale, seed):
    rng = np.random.default_rng(seed)
    rows, columns = np.repeat([1, 2, 4], 3), np.tile([5, 6, size - 1], 3)
    values = scale * np.append(rng.uniform(-1, 1, 8) ** 5, 1.0)
    if has_phases and dtype.kind == "c":
        values = values * np.exp(1j * rng.uniform(0, 7, 9))
    is_kept = rng.random(9) < 0.7

    block = Block(1, np.zeros(4), np.array([0, 3, 6, 6, 9]), columns.astype(np.uint32), values)
    touched = [1, 2, 4, 5, 6, size - 1]
    vector = np.zeros((1, size), dtype)
    vector[0, touched] = rng.choice([1, -1, 1j, -1j][: dtype.itemsize // 4], 6)
    found = product([packed(block, is_kept, size, dtype)], vector)[0]

    upper = sparse.coo_array((values * is_kept, (rows, columns)), shape=(size, size))
    matrix = upper + upper.conj().T
    allowed = abs(matrix) @ abs(vector[0]) / 2**8 + scale / 2**11 * abs(vector[0])
    assert (abs(found - matrix @ vector[0]) <= allowed).all()


@pytest.mark.parametrize("total_spin", [None, 0.5])
def test_a_sketch_fits_and_leads_to_the_energy_of_fci(limits, sketches, total_spin):
    problem = OpenShell(total_spin)
    limits.max_memory = 1.5 * problem.vector_bytes + problem.matrix_bytes / 8
    problem.check()

    (nbytes,) = sketches
    assert problem.matrix_bytes / 16 < nbytes < limits.max_memory - problem.vector_bytes


def test_a_sketch_that_overflows_is_made_smaller(limits, sketches, monkeypatch):
    monkeypatch.setattr(_sketch, "_FILL", 1.5)
    problem = OpenShell()
    limits.max_memory = 1.1 * problem.vector_bytes + problem.matrix_bytes / 8
    problem.check()
    assert 0 < sketches[0] < problem.matrix_bytes / 8


def test_without_room_for_a_sketch_every_product_rebuilds(limits, sketches):
    problem = OpenShell()
    limits.max_memory = 1.1 * problem.vector_bytes + problem.matrix_bytes / 200
    problem.check()
    assert sketches == [None]


@pytest.mark.slow
def test_a_search_with_a_sketch_keeps_to_the_limit(limits, sketches):
    problem = OpenShell(size=11)
    limits.max_memory = problem.vector_bytes + problem.matrix_bytes / 4
    problem.check()  # Compiles the kernels.

    tracemalloc.start()
    problem.solver.solve(problem.strings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sketches[-1] < peak < limits.max_memory


@pytest.mark.slow
def test_complex_states_are_found_with_a_sketch(limits, sketches):
    rng = np.random.default_rng(0)
    labels = ["".join(rng.choice(list("IXYZ"), 9)) for _ in range(400)]
    others = SparsePauliOp(labels, rng.normal(size=400) * rng.random(400) ** 4 / 10)
    hamiltonian = random_hamiltonian(9, 0) + others

    limits.max_memory = 2e6
    energies = diagonalize(hamiltonian, as_strings(range(512), 9), num_states=2).energies
    assert sketches[0] is not None
    assert energies == pytest.approx(np.linalg.eigvalsh(hamiltonian.to_matrix())[:2], abs=1e-10)
