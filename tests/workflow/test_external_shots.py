import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from qiskit_fsqd import BrickWall, FilteredSQD, FSQDWarning, MPSSampler, Sector, diagonalize, load
from qiskit_fsqd.hamiltonians import hubbard_model, hubbard_molecule, xxz_model
from tests.helpers import sector_levels, twisted_chain
from tests.molecules import determinants, fci_levels, mixed_spin_allowed, real_molecule

MOLECULE = real_molecule("H5 doublet")


def interleaved(string):
    half = len(string) // 2
    return "".join(down + up for down, up in zip(string[:half], string[half:], strict=True))


@pytest.fixture(scope="module")
def noisy():
    routine = FilteredSQD(MPSSampler(readout_error=0.15), None, seed=0)
    return routine.submit(routine.prepare(MOLECULE), 300).samples


@mixed_spin_allowed
def test_recovery_improves_on_the_valid_shots_and_their_share_is_reported(noisy):
    raw, recovered = (
        FilteredSQD(filter=None, recover=recover).process_shots(MOLECULE, noisy)
        for recover in (False, True)
    )
    valid = set(determinants(MOLECULE))
    assert raw.valid_fraction == np.mean([shot in valid for shot in noisy.get_bitstrings()])
    assert raw.energy == pytest.approx(diagonalize(MOLECULE, noisy).energy)
    assert fci_levels(MOLECULE)[0] - 1e-9 <= recovered.energy < recovered.sampled_energy
    assert recovered.sampled_energy == raw.energy and raw.precursor_energy is None
    assert recovered.experiment.samples == noisy


@mixed_spin_allowed
def test_a_filter_moves_to_better_orbitals_and_the_result_is_stored_whole(noisy, tmp_path):
    options = {"expand": True, "max_dimension": 15, "seed": 0}
    given = FilteredSQD(filter=None, **options).process_shots(MOLECULE, noisy)
    moved = FilteredSQD(controls=True, **options).process_shots(MOLECULE, noisy)
    assert fci_levels(MOLECULE)[0] < moved.energy < given.energy
    assert moved.expectation_value(MOLECULE) == pytest.approx(moved.energy)
    assert moved.num_sampled == 0 and "random strings" in str(moved)

    moved.save(tmp_path / "file")
    loaded = load(tmp_path / "file")
    assert str(loaded) == str(moved)
    np.testing.assert_allclose(loaded.rdm(1), moved.rdm(1))
    assert FilteredSQD(**options).process(loaded.experiment).energy == pytest.approx(moved.energy)


@mixed_spin_allowed
@pytest.mark.parametrize("recover", [False, True])
def test_no_valid_shot_is_an_ordinary_case(recover):
    shots = ["1010000011", "0001001011", "0111110111", "0000001111"]
    result = FilteredSQD(filter=None, recover=recover).process_shots(MOLECULE, shots)
    assert result.valid_fraction == 0 and (result.subspace_dimension > 1) == recover
    assert fci_levels(MOLECULE)[0] < result.energy < fci_levels(MOLECULE)[0] + 0.2


@mixed_spin_allowed
def test_the_wrong_spin_order_or_numbers_are_named():
    routine, strings = FilteredSQD(filter=None), determinants(MOLECULE)
    shots = [interleaved(string) for string in strings]
    with pytest.warns(FSQDWarning, match="look interleaved"):
        routine.process_shots(MOLECULE, shots)
    result = routine.process_shots(MOLECULE, shots, spin_order="interleaved")
    assert result.energy == pytest.approx(fci_levels(MOLECULE)[0])
    with pytest.warns(FSQDWarning, match=r"have the particle numbers \(3, 3\)"):
        routine.process_shots(MOLECULE, ["0011100111"])


def test_qubit_shots_under_their_filter_or_none():
    hamiltonian = twisted_chain(6)
    for ansatz in (BrickWall(1), None):
        own = FilteredSQD(filter=ansatz, seed=0).run(hamiltonian, 200)
        routine = FilteredSQD(filter=own.experiment.filter_circuit, reorder=True)
        result = routine.process_shots(hamiltonian, own.experiment.samples.get_counts())
        assert (result.energy, result.shots) == (pytest.approx(own.energy), 200)


def test_a_stored_sector_reaches_recovery_and_growth():
    sector = Sector(particles=(3, 2))
    exact = fci_levels(hubbard_molecule(4, particles=(3, 2)))[0]
    sampler = MPSSampler(readout_error=0.2)
    experiment = (
        FilteredSQD(sampler, None, seed=0).run(hubbard_model(4), 60, sector=sector).experiment
    )
    for expand in (False, True):
        result = FilteredSQD(recover=True, expand=expand, controls=True).process(experiment)
        assert result.num_recovered
        assert min(result.energy, result.noise_energy, result.selected_ci_energy) > exact - 1e-9

    routine = FilteredSQD(filter=None, recover=True, expand=True)
    result = routine.process_shots(hubbard_model(4), ["00000001", "11111110"], sector=sector)
    assert result.energy == pytest.approx(exact)


def test_an_observable_in_a_sector_under_an_empty_filter():
    hamiltonian, everything = xxz_model(4, hz=3.0), BitArray.from_samples(range(16), 4)
    routine = FilteredSQD(filter=QuantumCircuit(4))
    result = routine.process_shots(hamiltonian, everything, sector=Sector(particles=2))
    assert result.energy == pytest.approx(sector_levels(hamiltonian, 2)[1][0])
    assert result.expectation_value(hamiltonian) == pytest.approx(result.energy)


@pytest.mark.parametrize(
    ("options", "problem", "shots", "message"),
    [
        ({"filter": "optimized"}, MOLECULE, ["0" * 10], "expand=True"),
        ({"filter": "auto"}, xxz_model(2), ["01"], "filter=None"),
        ({"filter": None}, MOLECULE, ["01"], "2 bits"),
        ({"filter": None}, xxz_model(2), {"01": 0.5}, "whole numbers"),
        ({"filter": None}, xxz_model(2), {"01": 10**13}, "max_memory"),
    ],
)
def test_bad_input(options, problem, shots, message):
    with pytest.raises(ValueError, match=message):
        FilteredSQD(**options).process_shots(problem, shots)


def test_foreign_shots_cannot_be_added_to():
    routine = FilteredSQD(filter=None)
    with pytest.raises(ValueError, match="taken elsewhere"):
        routine.add_shots(routine.process_shots(xxz_model(2), ["01"]), 10)
