"""Davidson's method against dense diagonalization."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_fsqd.subspace._eigensolver import Matrix, lowest_eigenpairs


class CountingMatrix(Matrix):
    def __init__(self, dense):
        self.dense, self.dtype, self.diagonal = dense, dense.dtype, np.diag(dense).real.copy()
        self.products = []

    def multiply(self, vectors):
        self.products.extend(vectors)
        return vectors @ self.dense.T


def random_block(size, seed, is_complex=False):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(size, size)) / 20
    if is_complex:
        noise = noise * np.exp(2j * np.pi * rng.random(noise.shape))
    return noise + noise.conj().T + np.diag(np.linspace(0, 10, size))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(1, 3), st.booleans(), st.integers(0, 99))
def test_degenerate_levels_are_all_found(num_states, copies, is_complex, seed):
    dense = scipy.linalg.block_diag(*[random_block(240 // copies, seed, is_complex)] * copies)
    values, vectors, residual = lowest_eigenpairs(CountingMatrix(dense), num_states, 1.0, 1e-9, 500)

    assert values == pytest.approx(np.linalg.eigvalsh(dense)[:num_states], abs=1e-12)
    assert np.allclose(vectors.conj() @ vectors.T, np.eye(num_states))
    assert np.linalg.norm(vectors @ dense.T - values[:, None] * vectors, axis=1).max() < 2e-9
    assert residual <= 1e-9


def test_only_a_rough_solve_keeps_the_symmetry_of_its_guess():
    block = random_block(120, 0)
    dense = scipy.linalg.block_diag(block, block - 1e-3 * np.eye(120))
    exact, guess = np.linalg.eigvalsh(block)[0], np.eye(1, 240)
    rough_matrix, full_matrix = CountingMatrix(dense), CountingMatrix(dense)

    rough = lowest_eigenpairs(rough_matrix, 1, 1.0, 1e-9, 500, guess, rough=True)
    assert not rough.vectors[0, 120:].any()
    assert 0 <= rough.values[0] - exact < 0.02 * (dense[0, 0] - exact)

    full = lowest_eigenpairs(full_matrix, 1, 1.0, 1e-9, 500, rough.vectors)
    assert full.values[0] == pytest.approx(exact - 1e-3, abs=1e-12)
    assert len(rough_matrix.products) < len(full_matrix.products) / 3


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("guess", [np.zeros((3, 250)), np.ones((3, 250)), np.eye(1, 250)])
def test_a_poor_guess_still_gives_every_state(guess, rough):
    dense = random_block(250, 1)
    values = lowest_eigenpairs(CountingMatrix(dense), 3, 1.0, 1e-9, 500, guess, rough=rough).values
    assert values == pytest.approx(np.linalg.eigvalsh(dense)[:3], abs=0.1 if rough else 1e-12)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.integers(1, 2), st.booleans(), st.integers(0, 99))
def test_a_sketch_spares_exact_products(num_states, copies, is_complex, seed):
    dense = scipy.linalg.block_diag(*[random_block(240 // copies, seed, is_complex)] * copies)
    sketch = CountingMatrix(np.where(np.abs(dense) > 0.02, dense, 0))
    plain, guided = CountingMatrix(dense), CountingMatrix(dense)
    lowest_eigenpairs(plain, num_states, 1.0, 1e-9, 500)
    values, vectors, _ = lowest_eigenpairs(guided, num_states, 1.0, 1e-9, 500, sketch=sketch)

    assert values == pytest.approx(np.linalg.eigvalsh(dense)[:num_states], abs=1e-12)
    assert np.linalg.norm(vectors @ dense.T - values[:, None] * vectors, axis=1).max() < 2e-9
    assert len(guided.products) < len(plain.products) / 2


def test_a_sketch_with_false_low_states_costs_no_accuracy():
    dense = random_block(240, 0)
    sketch = CountingMatrix(dense + 2 * (random_block(240, 1) - np.diag(np.linspace(0, 10, 240))))
    values, _, residual = lowest_eigenpairs(CountingMatrix(dense), 1, 1.0, 1e-9, 500, sketch=sketch)
    assert values[0] == pytest.approx(np.linalg.eigvalsh(dense)[0], abs=1e-12)
    assert residual <= 1e-9
