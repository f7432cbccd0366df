import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd import analysis, diagonalize
from qiskit_fsqd.analysis import Sparsity
from tests.helpers import as_strings, ising_ground, random_hamiltonian


@given(st.integers(0, 10**6), st.floats(0.01, 1), st.booleans())
def test_theorem_one_keeps_its_promise(seed, share, real):
    """On the hardest Hamiltonian, one whose ground state is the sampled state."""
    rng = np.random.default_rng(seed)
    vector = (rng.normal(size=32) + (0 if real else 1j) * rng.normal(size=32)) * np.exp(
        -8 * rng.random(32)
    )
    vector /= np.linalg.norm(vector)
    hamiltonian = SparsePauliOp.from_operator(
        np.eye(32) - 2 * np.outer(vector, vector.conj()), atol=0, rtol=0
    )
    plan = analysis.sufficient_resources(Sparsity.from_state(vector), share, 1, real=real)
    chosen = np.argsort(-np.abs(vector))[: plan.dimension]
    assert diagonalize(hamiltonian, as_strings(chosen, 5)).energy + 1 <= share
    weights = np.sort(np.abs(vector) ** 2)[::-1]
    assert (
        weights[plan.dimension :].sum()
        <= share**2 / (4 if real else 8)
        < weights[plan.dimension - 1 :].sum()
    )
    assert np.sum((1 - weights[: plan.dimension]) ** plan.shots) <= 0.05


def test_the_gini_bounds_lie_below_the_theorem():
    distribution = Sparsity.from_state(ising_ground(12).mps)
    low, enough = (
        f(distribution, 0.5, 15.2)
        for f in (analysis.minimum_resources, analysis.sufficient_resources)
    )
    assert low.dimension == 283 < enough.dimension
    assert low.shots == pytest.approx(282.6 * np.log(282.6 / 0.05), rel=1e-3)
    with pytest.raises(ValueError, match="do not hold"):
        analysis.minimum_resources(distribution, 30, 15.2)


def test_closed_forms_match_the_sums():
    ranks = np.arange(2**18)
    for weights, closed in (
        (np.exp(-0.01 * ranks), analysis.exponential_decay_resources(0.01, 0.1, 1)),
        ((ranks + 100.0) ** -3, analysis.power_law_resources(0.01, 3, 0.1, 1)),
    ):
        summed = analysis.sufficient_resources(
            Sparsity.from_probabilities(weights / weights.sum()), 0.1, 1
        )
        assert closed == pytest.approx(summed, rel=0.02)


@pytest.mark.parametrize(("size", "shift"), [(5, 0), (10, 4), (10, -4)])
def test_spectral_norm(size, shift):
    hamiltonian = random_hamiltonian(size, 0) + SparsePauliOp("I" * size, shift)
    assert analysis.spectral_norm(hamiltonian) == pytest.approx(
        np.abs(np.linalg.eigvalsh(hamiltonian.to_matrix())).max()
    )
