"""Extrapolation by trimming, against exact energies."""

import numpy as np
import pytest

from qiskit_fsqd import FSQDWarning, diagonalize, selected_ci
from qiskit_fsqd.hamiltonians import hubbard_molecule
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace.growth._convergence import Estimate, extrapolate_by_trimming
from tests.benchmarks import extrapolation
from tests.molecules import determinants, fci_levels, mixed_spin_allowed, real_molecule


@pytest.fixture(scope="module")
def water():
    return selected_ci(real_molecule("H2O"), 40, filter=None, seed=1)


def trimmed(solution, correction, correct):
    solver = Solver(solution.frame.operator)
    return extrapolate_by_trimming(lambda _: solver, solution.pairs, 0, correction, correct)


def test_the_bar_covers_the_error_and_is_below_the_variational_one(water):
    exact, fit = fci_levels(real_molecule("H2O"))[0], water.extrapolate()
    assert abs(fit.energy - exact) < fit.error < (water.energy - exact) / 2


def test_points_on_a_line_give_its_end(water):
    def correct(pairs, level):
        return Estimate(0.6 * (end - pairs.energies[level]), 0.0)

    end = water.energy - 1e-3
    fit = trimmed(water, correct(water.pairs, 0), correct)
    assert fit.coefficients == pytest.approx((end, -1 / 0.6), abs=1e-9, rel=0)


@pytest.mark.parametrize("value", [-1e-3, 1e-3])
def test_a_correction_that_does_not_grow_is_not_extrapolated(water, value):
    correction = Estimate(value, 0.0)
    with pytest.warns(FSQDWarning, match="cannot be extrapolated"):
        fit = trimmed(water, correction, lambda pairs, level: correction)
    assert (fit.energy, fit.error) == (water.energy + value, 2e-3)


@mixed_spin_allowed
@pytest.mark.filterwarnings("ignore:.*outside the subspace")
def test_a_state_that_trimming_destroys_is_not_extrapolated():
    """In site orbitals at small U, the state is spread evenly over the determinants."""
    model = hubbard_molecule(6, u=0.5, periodic=True, particles=(1, 1))
    solution = diagonalize(model, determinants(model)[:-2])
    visited = []

    def correct(pairs, level):
        visited.append(np.vdot(solution.pairs.components(pairs.strings)[0], pairs.vectors[level]))
        return Estimate(-1 / len(pairs.strings), 0.0)

    with pytest.warns(FSQDWarning, match="becomes another state"):
        trimmed(solution, Estimate(-1e-3, 0.0), correct)
    assert len(visited) == 1 and visited[0] ** 2 > 0.5


def test_the_sweeps_exact_energies_have_the_wanted_spin():
    triplets = extrapolation.hubbard(4, total_spin=1)
    expected = fci_levels(hubbard_molecule(4, particles=(3, 1)))[:2]
    assert extrapolation.fci_energies(triplets, 2) == pytest.approx(expected)
