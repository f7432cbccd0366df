"""A filter that the user did not name is dropped if several states do better without it."""

import numpy as np
import pytest

from qiskit_fsqd import BrickWall, FilteredSQD, Sector, ising_chain, selected_ci
from qiskit_fsqd.filters import _comparison
from qiskit_fsqd.hamiltonians import xxz_model
from tests.helpers import sector_levels, weak_filter_allowed

pytestmark = weak_filter_allowed

RING = xxz_model(8, periodic=True)
LEVELS = np.linalg.eigvalsh(RING.to_matrix())[:3]
OPTIONS = {"num_states": 3, "max_dimension": 128, "seed": 1}


def test_a_symmetric_ring_loses_its_filter_and_resumes_without_it(tmp_path):
    routine, path = FilteredSQD(expand=True, **OPTIONS), tmp_path / "run.fsqd"
    result = routine.run(RING, 1000, checkpoint=path)
    assert result.energies == pytest.approx(LEVELS, abs=1e-6)
    assert result.filter_choice.startswith("no filter, which serves the 3 states")

    resumed = routine.run(RING, 1500, checkpoint=path)
    assert resumed.filter_choice == result.filter_choice
    assert (resumed.experiment.strategy, resumed.experiment.shots) == ("plain", 1500)


def test_a_checkpoint_with_a_filter_resumes_with_it(tmp_path):
    path = tmp_path / "run.fsqd"
    FilteredSQD(seed=1).run(RING, 100, checkpoint=path)
    resumed = FilteredSQD(expand=True, **OPTIONS).run(RING, 100, checkpoint=path)
    assert resumed.experiment.preparation.filter_name == "BrickWall(2)"


def test_an_automatic_filter_is_judged_by_all_the_states():
    chain, sector = xxz_model(8, delta=3), Sector(particles=4)
    routine = FilteredSQD(filter="auto", expand=True, num_states=3, max_dimension=60, seed=1)
    choice = routine.prepare(chain, sector=sector).preparation.filter_choice
    assert choice.startswith("no filter, which serves the 3 states")
    assert "For the ground state alone" in choice


@pytest.mark.slow
def test_a_filter_stays_if_the_lowest_state_needs_it():
    chain, sector = xxz_model(8, delta=3), Sector(particles=4)
    result = selected_ci(chain, 35, filter="auto", num_states=3, sector=sector, seed=1)
    errors = result.energies - sector_levels(chain, 4)[1][:3]
    assert (errors < [1e-3, 1e-2, 1e-2]).all()  # Plain strings leave 0.07 in the lowest.


def test_selected_ci_drops_only_a_filter_that_was_not_named():
    assert selected_ci(RING, **OPTIONS).energies == pytest.approx(LEVELS, abs=1e-6)
    assert selected_ci(RING, filter=BrickWall(2), **OPTIONS).energies[-1] > LEVELS[-1] + 0.01


def test_recovery_works_in_a_sector_without_the_filter():
    routine = FilteredSQD(expand=True, recover=True, num_states=3, max_dimension=56, seed=1)
    result = routine.run(RING, 1000, sector=Sector(particles=3))
    assert result.filter_choice.startswith("no filter")
    assert result.energies == pytest.approx(sector_levels(RING, 3)[1][:3])


def test_a_chain_keeps_its_filter():
    routine = FilteredSQD(expand=True, num_states=3, max_dimension=40, seed=1)
    assert routine.prepare(ising_chain(8)).preparation.filter_name == "BrickWall(2)"


@pytest.mark.parametrize(
    "change", [{"num_states": 1}, {"expand": False}, {"recover": True}, {"max_dimension": 256}]
)
def test_no_pilot_runs_where_the_filter_is_harmless_or_needed(change, monkeypatch):
    monkeypatch.delattr(_comparison, "grown")
    routine = FilteredSQD(**{"expand": True} | OPTIONS | change)
    assert routine.prepare(RING).preparation.filter_name == "BrickWall(2)"
