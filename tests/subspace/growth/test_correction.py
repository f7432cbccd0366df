"""The second-order correction against dense algebra, and extrapolation against it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    FSQDWarning,
    MPSSampler,
    diagonalize,
    filter_hamiltonian,
    ising_chain,
)
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import labels
from qiskit_fsqd.subspace.growth._correction import Perturbed
from qiskit_fsqd.subspace.growth._semistochastic import estimated_correction
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from qiskit_fsqd.subspace.operators.qubit._residual import draw_strings
from qiskit_fsqd.tensors._quimb import to_quimb
from qiskit_fsqd.tensors.mps._state import as_mps
from tests.helpers import (
    ISING_ENERGIES,
    as_strings,
    dense,
    dense_filtered,
    error_per_qubit,
    random_gates,
    random_hamiltonian,
)


def indices(strings, size):
    return np.array([int(label, 2) for label in labels(strings, size)], dtype=int)


def operator_of(hamiltonian, circuit, form):
    if form == "mpo":
        hamiltonian = filter_hamiltonian(hamiltonian, QuantumCircuit(circuit.num_qubits)).mpo
    return QubitOperator(filter_hamiltonian(hamiltonian, circuit).conjugation)


def all_couplings(operator, strings, vector, budget, num_parts):
    parts = [operator.couplings(strings, vector, budget, k, num_parts) for k in range(num_parts)]
    return map(np.concatenate, zip(*parts, strict=True))


@pytest.mark.parametrize("form", ["pauli", "windows", "mpo"])
@settings(max_examples=10)
@given(st.integers(2, 8), st.integers(0, 10**6), st.integers(1, 3))
def test_couplings_and_diagonals_match_dense_algebra(form, size, seed, num_parts):
    rng, hamiltonian = np.random.default_rng(seed), random_hamiltonian(size, seed, reach=3)
    circuit = random_gates(size, seed, 0 if form == "pauli" else 5)
    operator = operator_of(hamiltonian, circuit, form)
    matrix = dense_filtered(hamiltonian, circuit) - operator.constant * np.eye(2**size)

    everything = rng.permutation(operator.all_strings(2**size))
    expected = matrix.diagonal()[indices(everything, size)].real
    np.testing.assert_allclose(operator.diagonal(everything), expected, atol=1e-10)

    strings = count_strings(labels(everything[: 2**size // 3], size), size)[0]
    pairs, inside = Solver(operator).solve(strings), indices(strings, size)
    expected = matrix[:, inside] @ pairs.vectors[0]
    expected[inside] = 0
    outside, values = all_couplings(operator, strings, pairs.vectors[0], 1e6, num_parts)
    found = np.zeros(2**size, dtype=complex)
    found[indices(outside, size)] = values
    assert len(set(labels(outside, size))) == len(outside)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("size", [1, 7])
def test_a_residual_held_as_an_mps_matches_dense_algebra(no_vectors, size):
    hamiltonian, circuit = random_hamiltonian(size, 0, reach=3), random_gates(size, 0, 5)
    operator = operator_of(hamiltonian, circuit, "mpo" if size > 1 else "windows")
    pairs = Solver(operator).solve(count_strings(as_strings(range(0, 2**size, 3), size), size)[0])

    inside = indices(pairs.strings, size)
    expected = dense_filtered(hamiltonian, circuit)[:, inside] @ pairs.vectors[0]
    outside, values = all_couplings(operator, pairs.strings, pairs.vectors[0], 1e6, 2)
    assert len(outside) == 2**size - len(inside)
    np.testing.assert_allclose(values, expected[indices(outside, size)], atol=1e-9)


@pytest.mark.parametrize("layers", [0, 1])
def test_seventy_qubits_add_up_to_the_variance(layers):
    """The variance comes by another route, which tests/frames checks against dense algebra."""
    circuit = QuantumCircuit(70)
    for bond in BrickWall().layer(70) * layers:
        circuit.compose(random_gates(2, bond), [bond, bond + 1], inplace=True)
    operator = filter_hamiltonian(random_hamiltonian(70, 0), circuit)
    solution = diagonalize(operator, as_strings([0, *(3 << k for k in range(55, 69))], 70))
    arguments = solution.frame.operator, solution.pairs.strings, solution.pairs.vectors[0]

    _, values = all_couplings(*arguments, 1e7, 2)
    assert np.linalg.norm(values) ** 2 == pytest.approx(solution.variance, rel=1e-9)

    _, largest = all_couplings(*arguments, len(values) / 4, 2)
    assert len(values) / 10 < len(largest) < len(values) / 2
    assert np.linalg.norm(largest) ** 2 > 0.5 * solution.variance


def correction_of(operator, pairs):
    return estimated_correction(Perturbed.of(operator, pairs, 0)).value


@pytest.mark.parametrize("form", ["pauli", "windows", "mpo"])
def test_the_correction_is_the_epstein_nesbet_sum_in_any_memory(limits, form):
    fields = SparsePauliOp.from_sparse_list([("Z", [q], -3.0) for q in range(7)], 7)
    hamiltonian, circuit = fields + 0.3 * random_hamiltonian(7, 1), QuantumCircuit(7)
    for bond in BrickWall().layer(7) if form != "pauli" else ():
        circuit.rxx(0.1 + 0.02 * bond, bond, bond + 1)
    operator, matrix = operator_of(hamiltonian, circuit, form), dense_filtered(hamiltonian, circuit)
    pairs = Solver(operator).solve(count_strings(as_strings([0, 1, 3, 8, 96], 7), 7)[0])

    inside = indices(pairs.strings, 7)
    couplings = np.delete(matrix[:, inside] @ pairs.vectors[0], inside)
    gaps = np.delete(matrix.diagonal().real, inside) - pairs.energies[0]
    expected = -np.sum(np.abs(couplings) ** 2 / gaps)
    assert correction_of(operator, pairs) == pytest.approx(expected, rel=1e-9)
    limits.max_threads, limits.max_memory = 3, 1e8
    assert correction_of(operator, pairs) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("field", [-0.2, 0.0, 5.0])
def test_a_small_or_negative_denominator_warns_and_stays_finite(field):
    operator = operator_of(SparsePauliOp(["IZ", "IX"], [field, 0.2]), QuantumCircuit(2), "pauli")
    pairs = Solver(operator).solve(count_strings(["00"], 2)[0])
    with pytest.warns(FSQDWarning, match="small denominator"):
        assert abs(correction_of(operator, pairs)) <= 0.2 + 1e-12


def test_drawn_strings_estimate_a_sum_over_all_of_them():
    rng = np.random.default_rng(0)
    shapes = [(1, 2, 3), *[(3, 2, 3)] * 15, (3, 2, 1)]
    mps = as_mps([rng.normal(size=shape) + 1j * rng.normal(size=shape) for shape in shapes])
    exact = Statevector(dense(to_quimb(mps))).probabilities() @ np.bitwise_count(np.arange(2**17))

    strings, values = draw_strings(mps, 2000)
    assert len(strings) <= 2001
    estimate = np.abs(values) ** 2 @ np.bitwise_count(strings).sum(axis=1)
    assert estimate == pytest.approx(exact, rel=0.02)


@pytest.mark.slow
def test_the_corrected_error_of_the_papers_chain():
    result = FilteredSQD(filter=BrickWall(2), seed=1).run(ising_chain(100), 10_000)
    correction = result.corrected_energy - result.energy
    assert abs(error_per_qubit(result) + correction / 100) < 8e-6 < error_per_qubit(result)


@pytest.mark.slow
def test_the_error_bars_of_both_extrapolations_hold_on_ten_seeds():
    experiment = FilteredSQD(filter=BrickWall(1), seed=0).prepare(ising_chain(20))
    deviations = []
    for seed in range(10):
        routine = FilteredSQD(MPSSampler(seed=seed), BrickWall(1), seed=seed)
        result = routine.process(routine.submit(experiment, 30_000))
        shots = [1000, 2000, 4000, 8000, 15_000, 30_000]
        convergence = result.convergence(shots, variance=False, correction=True)
        for fit in (result.extrapolate(), convergence.extrapolate(against="correction")):
            assert not fit.variational and fit.error < result.energy - ISING_ENERGIES[20]
            deviations.append(abs(fit.energy - ISING_ENERGIES[20]) / fit.error)
    assert np.median(deviations) < 1 and max(deviations) < 3
