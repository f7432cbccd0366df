from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    LimitError,
    Staircase,
    diagonalize,
    filter_hamiltonian,
    ising_chain,
    selected_ci,
)
from qiskit_fsqd.hamiltonians import hubbard_molecule
from tests.helpers import (
    as_strings,
    dense,
    full_vector,
    random_gates,
    random_hamiltonian,
    twisted_chain,
)


def solved(size, seed, num_states=1):
    hamiltonian, circuit = random_hamiltonian(size, seed), random_gates(size, seed, size, size > 6)
    strings = as_strings(np.random.default_rng(seed).permutation(2**size)[: 2 ** (size - 1)], size)
    return (
        hamiltonian,
        circuit,
        diagonalize(filter_hamiltonian(hamiltonian, circuit), strings, num_states=num_states),
    )


def dense_variance(hamiltonian, vector):
    image = hamiltonian.to_matrix(sparse=True) @ vector
    return np.linalg.norm(image - np.vdot(vector, image) * vector) ** 2


@given(st.integers(3, 8), st.integers(0, 10**6))
def test_states_observables_and_variance_match_dense_algebra(size, seed):
    hamiltonian, circuit, solution = solved(size, seed, num_states=3)
    observable = random_hamiltonian(size, seed + 1, reach=size)
    for level in range(3):
        state = Statevector(full_vector(solution, level)).evolve(circuit)
        assert solution.to_statevector(level).equiv(state)
        assert Statevector(dense(solution.to_mps(level))).equiv(state)
        assert solution.expectation_value(hamiltonian, level) == pytest.approx(
            solution.energies[level]
        )
        for factor in (1, 1 + 2j):
            expected = state.expectation_value(factor * observable)
            assert solution.expectation_value(factor * observable, level) == pytest.approx(expected)
    expected = dense_variance(hamiltonian, Statevector(full_vector(solution)).evolve(circuit).data)
    pairs = solution.pairs
    assert solution.variance == pytest.approx(expected, abs=1e-9)
    assert solution.frame.conjugation.local.variance(
        pairs.strings, pairs.vectors[0]
    ) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("ansatz", [None, BrickWall(1), BrickWall(2), Staircase(2)])
def test_the_variance_is_within_its_bound_beyond_dense_sizes(no_vectors, ansatz):
    hamiltonian = twisted_chain(17)
    result = FilteredSQD(filter=ansatz, seed=0).run(hamiltonian, 1000)
    state = Statevector(full_vector(result))
    state = state.evolve(result.experiment.filter_circuit) if ansatz else state
    expected = dense_variance(hamiltonian, state.data)
    assert abs(result.variance - expected) <= result.variance_error < 1e-3 * expected


def test_bad_requests():
    solution = diagonalize(ising_chain(60), ["0" * 60])
    with pytest.raises(LimitError, match="Use the MPS"):
        solution.to_statevector()
    with pytest.raises(ValueError, match="num_states=2"):
        solution.to_mps(1)
    with pytest.raises(ValueError, match="1 qubits"):
        solution.expectation_value(SparsePauliOp("Z"))


@pytest.mark.parametrize(
    "problem", [replace(hubbard_molecule(3, particles=(2, 1)), total_spin=0.5), ising_chain(5)]
)
def test_stored_vectors_that_do_not_give_their_energies_are_refused_when_used(problem):
    solution = selected_ci(problem, 12, num_states=2, seed=0)
    pairs = solution.pairs
    sound = replace(solution).as_stored()
    np.testing.assert_array_equal(sound.eigenvectors, solution.eigenvectors)

    for vectors in (pairs.vectors[::-1], 1.01 * pairs.vectors, np.nan * pairs.vectors):
        damaged = replace(solution, pairs=replace(pairs, vectors=vectors)).as_stored()
        assert damaged.energy == solution.energy
        for use in ("amplitudes", "variance", "corrected_energy", "spin_square"):
            with pytest.raises(ValueError, match="damaged"):
                getattr(damaged, use)
        with pytest.raises(ValueError, match="damaged"):
            damaged.to_statevector()
