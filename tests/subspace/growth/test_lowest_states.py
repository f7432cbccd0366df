"""No state is dropped without a word, whatever symmetry hides it."""

import warnings

import numpy as np
import pytest

from qiskit_fsqd import FilteredSQD, FSQDWarning, Molecule, Sector, diagonalize, selected_ci
from qiskit_fsqd.hamiltonians import hubbard_molecule, xxz_model
from tests.helpers import as_strings, sector_levels, weak_filter_allowed
from tests.molecules import determinants, mixed_spin_allowed
from tests.subspace.growth.spectra import (
    PROBLEMS,
    dropped_levels,
    hubbard,
    spectrum,
    standing_waves,
)

pytestmark = [mixed_spin_allowed, weak_filter_allowed]

QUICK = {"ring 6, U=-8", "H4 square", "N2 stretched", "ferromagnetic ring", "Heisenberg ring"}
SWEEP = [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in PROBLEMS]


def searched(experiment, num_states, dimension):
    """Return the result, and whether it warned of a missing state."""
    routine = FilteredSQD(expand=True, num_states=num_states, max_dimension=dimension)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = routine.process(experiment)
    return result, any("A state is missing" in str(each.message) for each in caught)


def ground_state_shots(exact, **options):
    routine = FilteredSQD(seed=1, **options)
    return routine.submit(routine.prepare(exact.problem, sector=exact.sector), 1000)


@pytest.mark.parametrize("name", SWEEP)
def test_shots_of_the_ground_state_grow_into_all_the_lowest_states(name):
    exact, index = spectrum(name), list(PROBLEMS).index(name)
    choices = [{"filter": standing_waves(exact.problem) if "U=" in name else None}]
    if not isinstance(exact.problem, Molecule) and exact.sector is None and name not in QUICK:
        choices.append({})

    for options in choices:
        experiment = ground_state_shots(exact, **options)
        for share in 2, 10:
            dimension = exact.dimension // share
            num_states = min(2 + (index + share) % 7, max(dimension // 4, 2))
            result, has_warned = searched(experiment, num_states, dimension)

            assert np.all(result.energies >= exact.levels[:num_states] - 1e-8)
            assert not dropped_levels(exact, result) or (has_warned and share == 10)


def test_the_measure_sees_a_dropped_state():
    exact = spectrum("H4 square")
    strings = np.array(determinants(exact.problem))
    whole = diagonalize(exact.problem, strings, num_states=3)
    one_block = diagonalize(exact.problem, strings[np.abs(exact.states[:, 0]) > 1e-8], num_states=3)
    assert not dropped_levels(exact, whole)
    assert dropped_levels(exact, one_block)


@pytest.mark.slow
def test_the_default_filter_serves_every_state():
    exact = spectrum("ring 6, U=-8")
    options = {"expand": True, "num_states": 4, "max_dimension": 200, "seed": 1}
    errors = FilteredSQD(**options).run(exact.problem).energies - exact.levels[:4]
    plain = FilteredSQD(filter=None, **options).run(exact.problem).energies - exact.levels[:4]
    assert np.all(errors < 1.25 * plain)
    assert errors.max() < 0.04


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lattice", "u", "levels", "next_level"),
    [
        (9, -8, [-34.9318431, *[-34.6552915] * 2], -34.467073),
        ((3, 3), 8, [-7.2843156, *[-6.7581576] * 4], -6.655020),
    ],
)
def test_a_degenerate_level_is_found_whole(lattice, u, levels, next_level):
    """Upper bounds that lie below the next level can only be those of the wanted ones."""
    result = FilteredSQD(expand=True, num_states=len(levels), seed=1).run(
        hubbard(lattice, u, (4, 4))
    )
    assert np.all(np.array(result.energies) >= np.array(levels) - 1e-6)
    assert result.energies[-1] < next_level - 1e-3


def test_a_state_that_does_not_fit_is_reported():
    exact = spectrum("N2 stretched")
    result, has_warned = searched(ground_state_shots(exact, filter=None), 4, 40)
    assert dropped_levels(exact, result)
    assert has_warned


def test_of_a_degenerate_level_a_member_of_one_symmetry_is_taken():
    """One block of two fits. The second level has a member in each."""
    exact = spectrum("ring 7, U=4, doped")
    waves = standing_waves(exact.problem)
    solution = selected_ci(exact.problem, filter=waves, num_states=2, max_dimension=625, seed=1)
    assert solution.energies == pytest.approx(exact.levels[:2], abs=1e-6)


def test_several_states_without_growth_come_with_a_warning_unless_no_string_is_absent():
    routine = FilteredSQD(filter=None, num_states=2)
    molecule, chain = hubbard_molecule(3), xxz_model(5)
    inside, levels = sector_levels(chain, 2)
    cases = [
        (molecule, determinants(molecule), None),
        (chain, as_strings(inside, 5), Sector(particles=2)),
    ]
    for problem, strings, sector in cases:
        with pytest.warns(FSQDWarning, match="States may be missing"):
            routine.process_shots(problem, strings[1:], sector=sector)
        result = routine.process_shots(problem, strings, sector=sector)
    assert result.energies == pytest.approx(levels[:2])
