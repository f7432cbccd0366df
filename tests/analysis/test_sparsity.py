import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector, random_statevector

from qiskit_fsqd import BrickWall, encode_mps
from qiskit_fsqd.analysis import Sparsity, _weights, fit_sparsity_scaling
from tests.helpers import dense, ising_ground

REFERENCE = {8: 46.5403, 12: 282.626, 16: 1848.51, 20: 12611.9}


def test_the_ising_chain_and_its_filters():
    plain = [Sparsity.from_state(ising_ground(size).mps) for size in REFERENCE]
    assert [d.effective_dimension for d in plain] == pytest.approx(
        list(REFERENCE.values()), rel=1e-5
    )
    assert 0.65 < fit_sparsity_scaling(plain)[0].value < 0.75
    for layers, most in ((1, 0.2), (2, 0.03)):
        states = [ising_ground(size).mps for size in REFERENCE]
        filtered = [
            Sparsity.from_state(s, filter=encode_mps(s, BrickWall(layers), 0).circuit)
            for s in states
        ]
        assert 0 < fit_sparsity_scaling(filtered)[0].value < most


@given(st.integers(1, 6), st.integers(0, 10**6))
def test_against_the_definitions(size, seed):
    state, total = random_statevector(2**size, seed), 2**size
    weights, found = np.sort(state.probabilities()), Sparsity.from_state(state)
    x, curve = np.linspace(0, 1, total + 1), np.append(0, weights.cumsum())
    assert found.gini == pytest.approx(np.abs(weights[:, None] - weights).sum() / (2 * total))
    assert found.lorenz(x) == pytest.approx(curve)
    assert found.inverse_lorenz(curve.clip(0, 1)) == pytest.approx(x, abs=1e-9)
    assert found.lorenz_slope(x[:-1] + 0.5 / total) == pytest.approx(total * weights)
    assert (found.alpha(2), found.beta(2)) == pytest.approx((weights[-2:].sum(), weights[-2]))


def test_nothing_cancels_on_many_qubits():
    found = Sparsity.from_state(
        [np.array([0.6, 0.8]).reshape(1, 2, 1)] + [np.eye(2)[0].reshape(1, 2, 1)] * 99
    )
    assert (found.is_exact, found.gini) == (True, 1)
    assert found.effective_dimension == pytest.approx(0.64 + 3 * 0.36)


def test_part_of_a_distribution_gives_only_bounds(monkeypatch):
    mps = ising_ground(12).mps
    whole = Sparsity.from_state(mps)
    monkeypatch.setattr(_weights, "_DENSE_QUBITS", 0)
    part = Sparsity.from_state(mps, max_strings=500)
    low, high = part.effective_dimension_range
    assert whole.effective_dimension / 2 < low < whole.effective_dimension < high
    assert 0.9 < part.covered_weight <= whole.alpha(500) + 1e-12
    assert part.dimension(0.2) >= whole.dimension(0.2) - 1e-9
    assert np.isnan(part.lorenz(0.1))
    with pytest.raises(ValueError, match="cover a weight"):
        _ = part.gini
    with pytest.raises(ValueError, match="max_strings"):
        part.dimension(1e-6)


def test_counts_estimate_the_weight_they_cover():
    state = Statevector(dense(ising_ground(12).mps))
    state.seed(0)
    counts = state.sample_counts(3000)
    found = Sparsity.from_counts(counts)
    covered = state.probabilities()[[int(key, 2) for key in counts]].sum()
    assert not found.is_exact and "estimated" in str(found)
    assert found.covered_weight == pytest.approx(covered, abs=0.02)


def test_amplitudes_are_not_probabilities():
    with pytest.raises(ValueError, match="from_state"):
        Sparsity.from_probabilities([0.6, 0.8])
