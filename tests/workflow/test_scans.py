import numpy as np
import pytest

from qiskit_fsqd import BrickWall, EdgeLayers, FilteredSQD, Sector, ising_chain, load, selected_ci
from qiskit_fsqd.hamiltonians import hubbard_molecule, ising_model, xxz_model
from tests.helpers import lowest_energy
from tests.lattices.graphs import THETA


@pytest.mark.parametrize("filter_", [EdgeLayers(2), BrickWall(1), None])
@pytest.mark.parametrize("fields", [(0.5, 4), (4, 0.5)])
def test_a_start_in_the_other_phase_costs_nothing(filter_, fields):
    before, hamiltonian = (ising_model(THETA, hx=field, hz=0.1) for field in fields)
    options = {"max_dimension": 30, "filter": filter_, "seed": 1}
    cold = selected_ci(hamiltonian, **options)
    warm = selected_ci(hamiltonian, start=selected_ci(before, **options), **options)
    exact = lowest_energy(hamiltonian)
    assert 0 < warm.energy - exact <= 1.2 * (cold.energy - exact)


@pytest.mark.slow
def test_the_default_filter_shows_no_hysteresis():
    ordered = selected_ci(ising_model((3, 4), hx=0.5), 300, seed=1)
    assert selected_ci(ising_model((3, 4), hx=4), 300, start=ordered, seed=1).energy < -49.106


def test_a_run_gains_the_strings_of_its_start_and_does_not_credit_the_shots(tmp_path):
    routine = FilteredSQD(filter=EdgeLayers(2), seed=1)
    first = routine.run(ising_model(THETA, hx=3), 5000)
    hamiltonian = ising_model(THETA, hx=3.2)
    cold = routine.run(hamiltonian, 30)
    warm = routine.run(hamiltonian, 30, start=first, checkpoint=tmp_path / "file")

    assert lowest_energy(hamiltonian) < warm.energy < cold.energy - 0.01
    assert warm.sampled_energy == pytest.approx(cold.energy, abs=1e-4)
    assert warm.num_sampled == cold.subspace_dimension and warm.num_added
    assert routine.process(load(tmp_path / "file")).energy == pytest.approx(warm.energy)


def test_dmrg_leaves_the_well_of_its_start_when_the_field_turns():
    routine = FilteredSQD(filter=BrickWall(1), seed=1)
    up = routine.run(ising_chain(30, hx=0.4, hz=0.05), 100)
    for hz in 0.06, -0.05:
        hamiltonian = ising_chain(30, hx=0.4, hz=hz)
        warm = routine.prepare(hamiltonian, start=up)
        assert warm.dmrg_energy == pytest.approx(routine.prepare(hamiltonian).dmrg_energy)


def test_a_molecule_continues_too():
    routine = FilteredSQD(max_dimension=60, seed=1)
    first = routine.run(hubbard_molecule(5, u=2), 2000)
    molecule = hubbard_molecule(5, u=2.1)
    warm, exact = routine.run(molecule, 20, start=first), selected_ci(molecule, filter=None).energy
    assert exact - 1e-9 < warm.energy < routine.run(molecule, 20).energy


def test_a_start_must_fit():
    routine, start = FilteredSQD(filter=None, seed=1), selected_ci(xxz_model(4), filter=None)
    with pytest.raises(ValueError, match="start has 4 qubits"):
        routine.run(xxz_model(6), start=start)
    with pytest.raises(TypeError, match="must be a Solution"):
        routine.run(xxz_model(4), start=-1.0)

    other = routine.run(xxz_model(4), sector=Sector(particles=1), start=start)
    ones = [1, 2, 4, 8]
    assert other.energy == pytest.approx(
        np.linalg.eigvalsh(xxz_model(4).to_matrix()[np.ix_(ones, ones)])[0]
    )
