"""A tolerance stops growth soon after it is met, under any operator."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from qiskit_fsqd import BrickWall, FSQDWarning, Sector, limits, selected_ci
from qiskit_fsqd.frames import _growth
from qiskit_fsqd.hamiltonians import hubbard_molecule, ising_model, xxz_model
from qiskit_fsqd.subspace._matrix import LocalMatrix
from qiskit_fsqd.subspace.growth import _lowest_states
from tests.helpers import lowest_energy, sector_levels, twisted_chain, weak_filter_allowed
from tests.molecules import fci_levels, mixed_spin_allowed
from tests.subspace.growth.spectra import standing_waves

pytestmark = [mixed_spin_allowed, weak_filter_allowed]

CHAIN = hubbard_molecule(7, u=2)


@pytest.fixture(autouse=True)
def early_tests(monkeypatch):
    monkeypatch.setattr(_growth, "_FIRST_DIMENSION", 50)
    monkeypatch.setattr(_lowest_states, "_STRINGS_PER_STATE", 25)


def corrections(solution):
    return np.subtract(solution.energies, solution.corrected_energies)


def rounds(caplog):
    messages = [record for record in caplog.records if "round" in record.msg]
    return [record.args[1] for record in messages if record.levelno == logging.INFO]


@pytest.mark.parametrize(
    ("problem", "filter_", "tolerance"),
    [
        (twisted_chain(14), BrickWall(1), 2e-3),
        (twisted_chain(70), BrickWall(1), 0.03),
        (ising_model((3, 4), hx=1.5, hz=0.2), None, 1e-3),
    ],
)
def test_growth_ends_near_the_least_dimension_and_solves_no_size_twice(
    problem, filter_, tolerance, caplog
):
    with caplog.at_level(logging.INFO, "qiskit_fsqd"):
        solution = selected_ci(problem, tolerance=tolerance, filter=filter_, seed=1)
    sizes = rounds(caplog)
    assert sizes == sorted(set(sizes)) and sizes[-1] == solution.subspace_dimension > 100
    assert corrections(solution)[0] <= tolerance

    half = selected_ci(problem, solution.subspace_dimension // 2, filter=filter_, seed=1)
    assert corrections(half)[0] > tolerance
    if problem.num_qubits < 20:
        assert 0 < solution.energy - lowest_energy(problem) < 3 * tolerance


@pytest.mark.parametrize("total_spin", [None, 0.5])
def test_every_state_meets_it(total_spin):
    molecule = replace(CHAIN, total_spin=total_spin)
    options = {"filter": standing_waves(molecule), "num_states": 2}
    start = selected_ci(molecule, 100, **options)
    solution = selected_ci(molecule, tolerance=0.05, start=start, **options)
    assert 0.002 < corrections(solution).max() <= 0.05
    assert solution.energies == pytest.approx(fci_levels(molecule)[:2], abs=0.1)


def test_a_state_that_is_projected_onto_a_sector_meets_it():
    chain, sector = xxz_model(10), Sector(particles=5)
    solution = selected_ci(chain, tolerance=5e-3, filter=BrickWall(1), sector=sector, seed=1)
    assert abs(corrections(solution)[0]) <= 5e-3
    assert solution.energy == pytest.approx(sector_levels(chain, 5)[1][0], abs=0.02)


def test_the_partner_of_an_ordered_state_is_found_although_the_limit_would_hold_all_strings():
    chain = ising_model(12, hx=0.3)
    solution = selected_ci(chain, tolerance=1e-3, filter=BrickWall(1), num_states=2, seed=1)
    assert solution.energies[1] - solution.energy < 1e-4


def test_the_largest_matrix_that_fits_is_tried_before_a_larger_one(monkeypatch, caplog):
    monkeypatch.setattr(LocalMatrix, "capacity", 777)
    with caplog.at_level(logging.INFO, "qiskit_fsqd"):
        solution = selected_ci(twisted_chain(14), tolerance=1e-4, filter=BrickWall(1), seed=1)
    assert 777 in rounds(caplog) and solution.subspace_dimension > 777


def test_memory_ends_the_growth_with_a_warning(monkeypatch):
    chain = ising_model(40, hx=1.0)
    monkeypatch.setattr(limits, "max_memory", 2e7)
    with pytest.warns(FSQDWarning, match="Raise limits.max_memory"):
        solution = selected_ci(chain, tolerance=1e-6, filter=None, seed=1)
    assert 8000 < solution.subspace_dimension < 10**6
