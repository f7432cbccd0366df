"""Searches and corrections in a sector that the filter does not conserve."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_fsqd import BrickWall, FilteredSQD, FSQDWarning, Sector
from qiskit_fsqd.hamiltonians import xxz_model
from tests.helpers import sector_levels, weak_filter_allowed

pytestmark = weak_filter_allowed


def test_growth_keeps_all_the_states_that_it_found():
    routine = FilteredSQD(expand=True, num_states=3, seed=4)
    result = routine.run(xxz_model(4), 1000, sector=Sector(particles=1))
    assert result.energies == pytest.approx(sector_levels(xxz_model(4), 1)[1][:3])


@pytest.mark.filterwarnings("ignore:States may be missing")
def test_shots_that_hold_too_few_of_the_sectors_states_give_those_with_a_warning():
    state = QuantumCircuit(3)
    state.h([0, 1])
    routine = FilteredSQD(filter=QuantumCircuit(3), strategy="filtered", num_states=3, seed=0)
    with pytest.warns(FSQDWarning, match="only 2 of the sector's states"):
        result = routine.run(xxz_model(3), 100, state, sector=Sector(particles=1))
    block = xxz_model(3).to_matrix()[1:3, 1:3]
    assert result.energies == pytest.approx(np.linalg.eigvalsh(block))


def test_a_subspace_that_mostly_leaks_still_gives_an_upper_bound():
    circuit = QuantumCircuit(8)
    circuit.ry(2.0, range(8))
    routine = FilteredSQD(filter=circuit, max_dimension=2, seed=0)
    result = routine.run(xxz_model(8), 100, sector=Sector(particles=2))
    assert result.leakage > 0.5
    assert result.energy >= sector_levels(xxz_model(8), 2)[1][0]


@pytest.mark.parametrize("has_vectors", [True, False])
def test_the_correction_aims_at_the_sectors_energy_though_other_sectors_lie_lower(
    request, has_vectors
):
    if not has_vectors:
        request.getfixturevalue("no_vectors")
    hamiltonian = xxz_model(10, delta=0.7, hz=3.0)
    exact = sector_levels(hamiltonian, 4)[1][0]
    assert np.linalg.eigvalsh(hamiltonian.to_matrix().real)[0] < exact - 1

    remaining = []
    for seed in range(3):
        routine = FilteredSQD(filter=BrickWall(2), max_dimension=60, seed=seed)
        result = routine.run(hamiltonian, 3000, sector=Sector(particles=4))
        remaining.append(abs(result.corrected_energy - exact) / (result.energy - exact))
    assert np.median(remaining) < 0.6 and max(remaining) < 1
