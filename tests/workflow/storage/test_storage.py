import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import quimb.tensor as qtn
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd import BrickWall, EdgeLayers, FilteredSQD, MPSSampler, Sector, ising_chain, load
from qiskit_fsqd.hamiltonians import hubbard_molecule, ising_model, xxz_model
from tests.helpers import lowest_energy, random_gates, twisted_chain, weak_filter_allowed

DATA = Path(__file__).parents[2] / "data"
CASES = {
    "exact": ({"num_states": 2, "controls": True}, twisted_chain(8), None),
    "plain": ({"filter": None, "expand": True}, ising_chain(6), None),
    "mpo": ({}, qtn.MPO_ham_ising(8, j=-4, bx=2), None),
    "sector": ({"reorder": True}, xxz_model(6, periodic=True), Sector(particles=2)),
    "no shots": ({}, SparsePauliOp(["ZI", "IX"]), None),
    "own filter": ({"filter": random_gates(5, 1, 3)}, ising_chain(5), None),
    "empty filter": ({"filter": QuantumCircuit(5)}, ising_chain(5), None),
    "molecule": ({"num_states": 2, "expand": True}, hubbard_molecule(3), None),
    "given orbitals": ({"filter": None}, hubbard_molecule(2), None),
    "device": (
        {
            "sampler": MPSSampler.from_backend(GenericBackendV2(10, seed=0)),
            "strategy": "block_encoded",
            "filter": BrickWall(1),
            "recover": True,
            "candidates": 1,
        },
        ising_chain(8),
        None,
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore:States may be missing")
@weak_filter_allowed
def test_a_result_comes_back_whole_and_can_go_on(tmp_path, name):
    options, hamiltonian, sector = CASES[name]
    routine = FilteredSQD(seed=0, **options)
    result = routine.run(hamiltonian, 200, sector=sector)
    result.save(tmp_path / "file")
    loaded = load(tmp_path / "file")
    assert loaded.variance == pytest.approx(result.variance)
    assert str(loaded) == str(result)
    assert (loaded.energies, loaded.bitstrings) == (result.energies, result.bitstrings)
    assert loaded.experiment.samples == result.experiment.samples
    assert loaded.experiment.filter_circuit == result.experiment.filter_circuit
    assert routine.add_shots(loaded, 100).energy == pytest.approx(
        routine.add_shots(result, 100).energy, abs=1e-12
    )


@pytest.mark.parametrize("name", ["exact", "device"])
def test_version_1_files_still_open_and_resume(tmp_path, name):
    path = shutil.copy(DATA / f"version-1-{name}.fsqd", tmp_path / "file")
    expected = json.loads((DATA / "version-1.json").read_text())[name]
    result = load(path)
    assert result.energy == expected["energy"]
    assert result.variance == pytest.approx(expected["variance"])
    assert result.experiment.samples.get_counts() == expected["counts"]
    assert FilteredSQD().process(path).energy == pytest.approx(expected["energy"], abs=1e-10)
    if name == "exact":
        resumed = FilteredSQD(seed=1).run(twisted_chain(6), 300, checkpoint=path)
        assert (resumed.shots, resumed.experiment.job_ids[:2]) == (300, result.experiment.job_ids)
    else:
        assert result.compilation.two_qubit_gates == expected["two_qubit_gates"]
        assert result.experiment.sector == Sector(particles=3)


def test_version_1_fingerprints_of_an_mpo_and_of_a_state_stay_valid(tmp_path):
    path = shutil.copy(DATA / "version-1-mpo.fsqd", tmp_path / "file")
    state = QuantumCircuit(5)
    state.ry(0.4, range(5))
    state.cx(0, 3)
    mpo = qtn.MPO_ham_ising(5, j=-4, bx=2)
    resumed = FilteredSQD(filter=None, seed=1).run(mpo, 100, state, checkpoint=path)
    stored = load(DATA / "version-1-mpo.fsqd")
    assert resumed.experiment.job_ids == stored.experiment.job_ids
    assert resumed.energy == pytest.approx(stored.energy) == stored.sampled_energy


def test_version_2_files_still_open_and_resume(tmp_path):
    path = shutil.copy(DATA / "version-2-molecule.fsqd", tmp_path / "file")
    stored = load(path)
    molecule = hubbard_molecule(3, particles=(2, 1))
    assert stored.energy == pytest.approx(1 - 5**0.5) == stored.expectation_value(molecule)
    resumed = FilteredSQD(expand=True, seed=1).run(molecule, 100, checkpoint=path)
    assert resumed.experiment.job_ids == stored.experiment.job_ids != ()


def test_a_version_3_lattice_under_the_default_of_its_day_resumes(tmp_path):
    path = shutil.copy(DATA / "version-3-lattice.fsqd", tmp_path / "file")
    stored, hamiltonian = load(path), ising_model((3, 4), hx=3)
    assert stored.energy == pytest.approx(-37.4239420442) == stored.expectation_value(hamiltonian)

    routine = FilteredSQD(seed=1, max_bond=4, max_dimension=40)
    for shots in 100, 150:  # The second reads what the first wrote.
        resumed = routine.run(hamiltonian, shots, checkpoint=path)
        assert resumed.experiment.job_ids[:1] == stored.experiment.job_ids
        assert resumed.shots == shots and "BrickWall(2)" in str(resumed)


def test_version_4_files_still_open_and_resume(tmp_path):
    path = shutil.copy(DATA / "version-4-lattice.fsqd", tmp_path / "file")
    stored, hamiltonian = load(path), ising_model((2, 3), hx=3)
    assert "Extensive energy" in str(stored) and stored.experiment.truncation == 0
    assert stored.expectation_value(hamiltonian) == pytest.approx(stored.energy)
    assert stored.extensive_energy == pytest.approx(lowest_energy(hamiltonian), abs=0.01)

    routine = FilteredSQD(filter=EdgeLayers(2), max_dimension=20, seed=1)
    resumed = routine.run(hamiltonian, 900, checkpoint=path)
    assert resumed.experiment.job_ids == stored.experiment.job_ids != ()


def rewritten(content, name, change):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
        for member in old.namelist():
            data = change(old.read(member)) if member == name else old.read(member)
            if data is not None:
                new.writestr(member, data)
    return buffer.getvalue()


def pickled(_):
    buffer = io.BytesIO()
    np.save(buffer, np.array([{}], dtype=object), allow_pickle=True)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: b"", "damaged"),
        (lambda content: b"my thesis", "not a qiskit-fsqd file"),
        (lambda content: content[:-200], "damaged"),
        (lambda content: content[:2000] + bytes([content[2000] ^ 1]) + content[2001:], "damaged"),
        (lambda content: rewritten(content, "filter.npy", pickled), "allow_pickle"),
        (lambda content: rewritten(content, "shots/0.npy", lambda _: None), "damaged"),
        (lambda content: rewritten(content, "circuit.qpy", lambda _: None), "damaged"),
        (
            lambda content: rewritten(
                content, "manifest.json", lambda m: m.replace(b'"version": 1', b'"version": 9')
            ),
            "version 9.*upgrade",
        ),
    ],
)
def test_bad_files_are_refused_and_untouched(tmp_path, spoil, message):
    path, content = tmp_path / "file", spoil((DATA / "version-1-exact.fsqd").read_bytes())
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        FilteredSQD(seed=1).run(twisted_chain(6), checkpoint=path)
    assert path.read_bytes() == content
