"""The accuracy that the docs state, at full size. Run with ``pytest -m slow``."""

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeKingston

from qiskit_fsqd import BrickWall, FilteredSQD, MPSSampler, Staircase, ground_state, ising_chain
from qiskit_fsqd.hamiltonians import ising_model, xxz_model
from tests.helpers import ISING_ENERGIES, aer_sampler, error_per_qubit, weak_filter_allowed

pytestmark = pytest.mark.slow
SEEDS = (1, 2, 3)

# Wu et al., VarBench: the Hamiltonian, its energy, DMRG's bond dimension and the filter.
VARBENCH = {
    "Ising chain, 10": (ising_model(10, j=-1, hx=-1), -12.381489999654734, 32, BrickWall(2)),
    "Ising ring, 32": (
        ising_model(32, j=-1, hx=-1, periodic=True),
        -40.76003249419223,
        32,
        BrickWall(2),
    ),
    "Heisenberg chain, 20": (xxz_model(20), -34.72989333759587, 32, BrickWall(2)),
    "Heisenberg torus, 4×4": (xxz_model((4, 4), periodic=True), -44.9139328, 256, BrickWall(1)),
}


def error(size, shots, seed=1, **options):
    return error_per_qubit(FilteredSQD(seed=seed, **options).run(ising_chain(size), shots))


@pytest.mark.parametrize(
    ("size", "layers", "bound", "paper"),
    [
        (20, 0, 1, 0.235),
        (50, 0, 1, 0.120),
        (100, 0, 1, 0.04),
        (20, 1, 8e-5, 0.40),
        (50, 1, 1.6e-4, 0.274),
        (100, 1, 2.6e-4, 0.195),
        (20, 2, 4e-6, 0.559),
        (50, 2, 8e-6, 0.553),
        (100, 2, 1.2e-5, 0.518),
    ],
)
def test_errors_and_exponents(size, layers, bound, paper):
    exponents, exact = [], ISING_ENERGIES[size]
    for seed in SEEDS:
        routine = FilteredSQD(
            filter=BrickWall(layers) if layers else None,
            max_dimension=5000 if size == 20 else 8000,
            seed=seed,
        )
        result = routine.run(ising_chain(size), 100_000)
        assert (0.1 if (size, layers) == (100, 0) else 0) < error_per_qubit(result) <= bound
        exponents.append(result.convergence(variance=False).fit_exponent(exact).value)
    assert paper - 0.05 <= np.mean(exponents) <= (np.inf if layers else paper + 0.05)


@pytest.mark.parametrize("seed", SEEDS)
def test_extrapolation(seed):
    fit = FilteredSQD(seed=seed).run(ising_chain(100), 300_000).convergence().extrapolate()
    assert abs(fit.energy - ISING_ENERGIES[100]) < min(100 * 1e-6, fit.error)


@pytest.mark.parametrize("seed", SEEDS)
def test_gate_strategies_on_aer(seed):
    def on_aer(size, strategy):
        return error(
            size, 10_000, seed, sampler=aer_sampler(seed), filter=BrickWall(1), strategy=strategy
        )

    assert 0 < on_aer(100, "direct") <= 5.5e-4
    assert 0 < on_aer(100, "filtered") <= 9e-4
    assert max(on_aer(20, "sequential"), on_aer(20, "direct")) < on_aer(20, "filtered")


@pytest.mark.parametrize("seed", SEEDS)
def test_staircases(seed):
    assert 0 < error(100, 10_000, seed, filter=Staircase(2)) <= 1.3e-6
    assert 0 < error(100, 10_000, seed, filter=Staircase(3)) <= 3e-8


def test_recovery():
    for sampler in (MPSSampler(readout_error=0.02), MPSSampler.from_backend(FakeKingston())):
        options = {"sampler": sampler, "filter": BrickWall(1), "strategy": "direct"}
        assert (
            0
            < error(100, 10_000, recover=True, **options)
            <= 3e-4
            < error(100, 10_000, **options) / 2
        )


@pytest.mark.parametrize(("max_dimension", "bound"), [(8000, 5e-6), (60_000, 1.7e-6)])
def test_expansion(max_dimension, bound):
    assert 0 < error(100, 1000, expand=True, max_dimension=max_dimension) <= bound


@pytest.mark.parametrize("name", VARBENCH)
@weak_filter_allowed
def test_varbench(name):
    hamiltonian, published, bond, ansatz = VARBENCH[name]
    ground = ground_state(hamiltonian, bond, seed=1)
    assert ground.energy == pytest.approx(published, rel=1e-4)
    ours, plain = (
        FilteredSQD(filter=chosen, seed=1).run(hamiltonian, 100_000, ground.mps).energy
        for chosen in (ansatz, None)
    )
    assert published < ours < plain
    assert name != "Heisenberg chain, 20" or (ours - published) / 20 <= 8e-3
