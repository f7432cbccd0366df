import numpy as np
import pytest
from qiskit.quantum_info import Statevector, random_statevector
from scipy.stats import linregress

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    analysis,
    diagonalize,
    encode_mps,
    filter_hamiltonian,
    ising_chain,
)
from tests.helpers import dense, ising_ground

SHOTS = np.round(np.logspace(3, 5, 9))


def curve(energies, variances):
    return analysis.Convergence(10, tuple(SHOTS), tuple(SHOTS), tuple(energies), tuple(variances))


def test_each_point_is_the_solution_from_the_first_shots():
    result = FilteredSQD(filter=BrickWall(1), seed=0).run(ising_chain(12), 3000)
    points = result.convergence([500, 50, 3000])
    operator = filter_hamiltonian(ising_chain(12), result.experiment.filter_circuit)
    expected = diagonalize(operator, ["0" * 12, *result.experiment.samples.get_bitstrings()[:500]])
    assert points.shots == (50, 500, 3000)
    assert (points.dimensions[1], points.energies[1], points.variances[1]) == pytest.approx(
        (expected.subspace_dimension, expected.energy, expected.variance)
    )
    with pytest.raises(ValueError, match="3,000 taken"):
        result.convergence([4000])


def test_the_exponent_and_its_error():
    errors = SHOTS**-0.4 * np.exp(0.05 * np.random.default_rng(0).normal(size=9))
    expected = linregress(np.log(SHOTS), np.log(errors))
    assert curve(errors - 7, SHOTS).fit_exponent(-7) == pytest.approx(
        (-expected.slope, expected.stderr)
    )


def test_the_uncertainty_covers_a_wrong_model_that_scatter_hides():
    variances = SHOTS**-0.5
    exact = curve(-7 + variances + 3 * variances**2, variances).extrapolate(2)
    assert exact.coefficients == pytest.approx((-7, 1, 3))
    assert not exact.variational and "not variational" in str(exact)
    bent = curve(-7 + variances**1.3, variances).extrapolate(2)
    assert 3 * bent.fit_error < abs(bent.energy + 7) < 2 * bent.error


def test_too_few_points():
    with pytest.raises(ValueError, match="min_shots"):
        curve(-SHOTS, 1 / SHOTS).extrapolate(min_shots=50_000)


def test_recovered_fraction():
    found = analysis.recovered_fraction(
        ["00", "01", "10", "11"], [["00"], {"00": 1, "01": 5, "11": 1}], 2
    )
    assert found == pytest.approx((0.5, np.std([0.25, 0.75], ddof=1)))


def test_trace_distance_keeps_its_digits():
    one, other = random_statevector(16, 0), random_statevector(16, 1)
    assert analysis.trace_distance(one, other) == pytest.approx(
        np.sqrt(1 - abs(one.inner(other)) ** 2)
    )
    assert analysis.trace_distance(
        np.array([1, 0, 0, 0]), np.array([1, 0, 0, 1e-10])
    ) == pytest.approx(1e-10, rel=1e-4)


def test_the_error_budget_bounds_the_true_distance():
    mps = ising_ground(8).mps
    circuit = encode_mps(mps, BrickWall(1), 0).circuit
    budget = analysis.sequential_error_budget(mps, circuit, BrickWall(2), max_bond=2, seed=0)
    filtered = Statevector(dense(mps)).evolve(circuit.inverse())
    projected = np.append(0, filtered.data[1:])
    overlap = abs(np.vdot(projected, filtered.evolve(budget.fit.circuit).data)) / np.linalg.norm(
        projected
    )
    assert budget.total == pytest.approx(np.sqrt(1 - overlap**2), abs=1e-6)
    assert min(budget[:3]) > 1e-3
    assert budget.total <= sum(budget[:3])
