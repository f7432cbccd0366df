from dataclasses import replace

import numpy as np
import pytest
from pyscf import gto, scf
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    FSQDWarning,
    Krylov,
    Molecule,
    MPSSampler,
    Orbitals,
    Sector,
    diagonalize,
    load,
)
from qiskit_fsqd.hamiltonians import hubbard_model, hubbard_molecule, xxz_model
from tests.helpers import sector_levels, twisted_chain, weak_filter_allowed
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


@pytest.mark.slow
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


@pytest.mark.parametrize("problem", [replace(MOLECULE, total_spin=0.5), twisted_chain(6)])
def test_an_experiment_takes_its_shots_in_every_form(problem, tmp_path):
    options = {} if isinstance(problem, Molecule) else {"filter": BrickWall(1), "reorder": True}
    routine, path = FilteredSQD(seed=0, **options), tmp_path / "file"
    experiment = routine.prepare(problem)
    own = routine.process(routine.submit(experiment, 60))
    shots = own.experiment.samples
    matrix = shots.to_bool_array()
    for form in (shots, shots.get_counts(), shots.get_int_counts(), shots.get_bitstrings(), matrix):
        result = routine.process(experiment, form)
        assert (result.energy, result.shots) == (pytest.approx(own.energy), 60)
    with pytest.raises(ValueError, match="2 bits"):
        routine.process(experiment, {"01": 1})

    experiment.save(path)
    routine.process(path, shots)
    assert routine.process(path, shots.get_bitstrings()[:1]).energy > own.energy
    assert (load(path).energy, load(path).shots) == (pytest.approx(own.energy), 60)

    if isinstance(problem, Molecule):
        np.testing.assert_array_equal(load(path).experiment.orbitals, own.orbitals)
        by_hand = FilteredSQD(filter=Orbitals(experiment.orbitals), seed=0).prepare(problem)
        assert routine.process(by_hand, shots).energy == pytest.approx(own.energy)
    else:
        assert experiment.orbitals is None


@weak_filter_allowed
def test_shots_of_several_circuits_or_with_a_flag(tmp_path):
    hamiltonian, routine = twisted_chain(4), FilteredSQD(filter=None, seed=0)
    experiment = routine.prepare(hamiltonian, Krylov("0101", steps=3))
    for sizes in ([8, 8], [8, 5]):
        pubs = [(each, None, size) for each, size in zip(experiment.circuits, sizes, strict=True)]
        shots = [pub.data.meas for pub in MPSSampler(seed=0).run(pubs).result()]
        result = routine.process(experiment, [shots[0], shots[1].get_counts()])
        assert [each.shots for each in result.contributions] == sizes
        pooled = routine.process(experiment, BitArray.concatenate_shots(shots))
        assert pooled.energy == pytest.approx(result.energy)
    with pytest.raises(ValueError, match="one entry for each"):
        routine.process(experiment, shots[:1])

    routine = FilteredSQD(filter=QuantumCircuit(4), strategy="block_encoded", seed=0)
    experiment = routine.prepare(hamiltonian)
    routine.process(experiment, {"1 0110": 3, "0 0011": 2}).save(tmp_path / "file")
    for result in (load(tmp_path / "file"), routine.process(experiment, {"0110": 3})):
        assert result.experiment.samples.get_counts() == {"0110": 3}


def test_filtered_shots_of_qubits_are_noticed_without_their_filter():
    shots = FilteredSQD(filter=BrickWall(1), seed=1).run(xxz_model(8), 500).experiment.samples
    with pytest.warns(FSQDWarning, match=r"process\(experiment, counts\)"):
        FilteredSQD().process_shots(xxz_model(8), shots)


@pytest.mark.slow
def test_shots_in_a_filters_orbitals_need_their_experiment():
    chain = gto.M(atom=[("H", (0, 0, 2 * k)) for k in range(8)], basis="sto-3g", verbose=0)
    molecule, routine = Molecule.from_pyscf(scf.RHF(chain).run(), total_spin=0), FilteredSQD(seed=1)
    experiment = routine.prepare(molecule)
    for shots in (300, 10_000, 100_000):
        own = routine.process(routine.submit(experiment, shots))
        counts = own.experiment.samples.get_counts()
        assert routine.process(experiment, counts).energy == pytest.approx(own.energy)
        with pytest.warns(FSQDWarning, match="other orbitals"):
            assert routine.process_shots(molecule, counts).energy > own.energy + 0.1
    assert own.energy < -3.7929

    plain = FilteredSQD(MPSSampler(readout_error=0.05), None, seed=1).run(molecule, 5000)
    assert routine.process_shots(molecule, plain.experiment.samples).energy < -3.7
