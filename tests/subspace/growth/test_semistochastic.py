"""The sampled correction against dense sums: its mean, its error bar, and asking for less."""

import dataclasses
import math
from functools import cache, partial

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd import BrickWall, FSQDWarning, diagonalize, filter_hamiltonian
from qiskit_fsqd.hamiltonians import Molecule
from qiskit_fsqd.subspace.growth import _correction, _semistochastic
from qiskit_fsqd.subspace.growth._correction import Perturbed
from qiskit_fsqd.subspace.growth._semistochastic import drawn_correction, estimated_correction
from qiskit_fsqd.subspace.operators.qubit._residual import draw_outside, residual_of
from tests.helpers import as_strings, dense_filtered, random_hamiltonian
from tests.molecules import determinants, fci_matrix, random_molecule

KINDS = ["pauli", "windows", "determinants", "projected"]


def lowest_strings(matrix, count):
    return np.argsort(matrix.diagonal().real, kind="stable")[:count]


@cache
def problem(kind):
    """A solution with two states, and the dense matrix with its strings."""
    if kind in ("pauli", "windows"):
        fields = [("Z", [qubit], -2.0 - 0.3 * qubit) for qubit in range(9)]
        hamiltonian = SparsePauliOp.from_sparse_list(fields, 9)
        hamiltonian += 0.1 * random_hamiltonian(9, 1, reach=3)
        circuit = QuantumCircuit(9)
        for bond in BrickWall().layer(9) if kind == "windows" else ():
            circuit.rxx(0.05 + 0.01 * bond, bond, bond + 1)

        matrix, strings = dense_filtered(hamiltonian, circuit), as_strings(range(512), 9)
        operator, method = filter_hamiltonian(hamiltonian, circuit), "finite_range"
    else:
        random = random_molecule(7, (2, 2), 0)
        one_body = np.diag(np.arange(7.0) ** 1.3) + 0.02 * random.one_body
        operator = Molecule.from_integrals(one_body, 0.05 * random.two_body, (2, 2))
        matrix, strings, method = fci_matrix(operator), determinants(operator), "auto"
        operator = dataclasses.replace(operator, total_spin=0 if kind == "projected" else None)

    chosen = [strings[row] for row in lowest_strings(matrix, 60)]
    return diagonalize(operator, chosen, num_states=2, method=method), matrix, strings


def dense_sum(kind, level):
    solution, matrix, strings = problem(kind)
    if kind == "projected":  # Its couplings have tests of their own, and here none is cut.
        state = Perturbed.of(solution.frame.operator, solution.pairs, level)
        return state.part_sum(math.inf, 0, 1).energy

    inside = [strings.index(string) for string in solution.bitstrings]
    couplings = np.delete(matrix[:, inside] @ solution.eigenvectors[:, level], inside)
    gaps = np.delete(matrix.diagonal().real, inside) - solution.energies[level]
    return -np.sum(np.abs(couplings) ** 2 / gaps)


@pytest.fixture
def small_budget(monkeypatch):
    """So few strings would leave most of a thousand parts empty, which a real budget never does."""
    monkeypatch.setattr(_semistochastic, "_MAX_PARTS", 32)
    monkeypatch.setattr(_correction, "_MIN_TERMS", 0)
    monkeypatch.setattr(_correction, "_TERMS_PER_STRING", 3)


def assert_calibrated(estimates, exact):
    values, errors = np.array(estimates).T
    assert abs(values.mean() - exact) < 4 * values.std() / math.sqrt(len(values))
    assert 0.5 < values.std() / np.sqrt(np.mean(errors**2)) < 1.3


@pytest.mark.parametrize("kind", KINDS)
def test_a_cheap_sum_is_complete_for_each_state(kind):
    solution = dataclasses.replace(problem(kind)[0])
    corrections = np.subtract(solution.corrected_energies, solution.energies)
    assert corrections == pytest.approx([dense_sum(kind, 0), dense_sum(kind, 1)], rel=1e-7)
    assert solution.correction_errors == (0, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_fine_parts_add_up_to_the_whole_and_to_the_budget(small_budget, kind):
    """With parts chosen uniformly, this is what leaves the estimate without bias."""
    solution = problem(kind)[0]
    state = Perturbed.of(solution.frame.operator, solution.pairs, 1)
    whole, cut = (
        sum(state.part_sum(budget, part, 64).energy for part in range(64))
        for budget in (math.inf, state.budget)
    )
    largest = state.part_sum(state.budget, 0, 1).energy
    assert whole == pytest.approx(dense_sum(kind, 1), rel=1e-7)
    assert cut == pytest.approx(largest, rel=1e-7) != whole


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_error_bar_is_the_spread_about_the_whole_sum(small_budget, kind):
    solution = problem(kind)[0]
    state = Perturbed.of(solution.frame.operator, solution.pairs, 0)
    estimates = [estimated_correction(state, seed=seed) for seed in range(60)]
    assert_calibrated(estimates, dense_sum(kind, 0))


def test_draws_from_an_mps_are_calibrated_and_can_be_refined():
    solution = problem("windows")[0]
    state = Perturbed.of(solution.frame.operator, solution.pairs, 1)
    residual = residual_of(state.operator.conjugation, state.strings, state.vector)
    correct = partial(drawn_correction, state, partial(draw_outside, residual, state.strings), 80)

    estimates = [correct(seed=seed) for seed in range(25)]
    assert_calibrated(estimates, dense_sum("windows", 1))
    assert correct(max_error=1e-12).value == pytest.approx(dense_sum("windows", 1), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_smaller_error_can_be_asked_for_and_threads_change_nothing(small_budget, limits, kind):
    solution = dataclasses.replace(problem(kind)[0])
    first, errors = solution.corrected_energies, solution.correction_errors
    assert min(errors) > 0
    limits.max_threads = 3
    assert dataclasses.replace(solution).corrected_energies == pytest.approx(first, abs=1e-10)

    assert max(solution.corrected(min(errors) / 2).correction_errors) <= min(errors) / 2
    exact = np.add(solution.energies, [dense_sum(kind, 0), dense_sum(kind, 1)])
    assert solution.corrected(1e-14).corrected_energies == pytest.approx(exact, abs=1e-9)
    assert solution.corrected_energies == first
    with pytest.raises(ValueError, match="positive"):
        solution.corrected(0)


@pytest.mark.parametrize(
    ("coupling", "message", "shift"),
    [(0.01, "lower one may be missing", 0.01**2 / 0.5), (0.8, "level 1 is unreliable", 0.8)],
)
def test_a_string_below_an_excited_state_pushes_it_up(coupling, message, shift):
    matrix = np.diag([0.0, 2.0, 1.5, 9.0])
    matrix[1, 2] = matrix[2, 1] = coupling
    solution = diagonalize(SparsePauliOp.from_operator(matrix), ["00", "01"], num_states=2)
    assert solution.corrected_energy == pytest.approx(0, abs=1e-12)
    with pytest.warns(FSQDWarning, match=message):
        assert solution.corrected_energies[1] == pytest.approx(2 + shift)
