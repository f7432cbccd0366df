"""Spin-dependent integrals from end to end, against PySCF's direct_uhf."""

import json
from dataclasses import replace

import ffsim
import numpy as np
import pytest
from pyscf.fci import direct_uhf
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

from qiskit_fsqd import FilteredSQD, Krylov, Orbitals, diagonalize, load, selected_ci
from qiskit_fsqd._cli.main import main
from qiskit_fsqd.addon import diagonalize_fermionic_hamiltonian
from qiskit_fsqd.hamiltonians import Molecule, hubbard_molecule
from tests.molecules import determinants, mixed_spin_allowed, random_molecule
from tests.unrestricted import psi4_text, random_unrestricted, uhf_matrix, water_cation

MOLECULE = random_unrestricted(5, (2, 3), seed=1)
ROTATIONS = np.array([ffsim.random.random_orthogonal(5, seed=seed) for seed in (1, 2)])
FILTERS = [None, Orbitals("natural"), Orbitals(ROTATIONS), Orbitals(ROTATIONS[0])]


def in_a_field():
    lattice = hubbard_molecule(5, u=4, particles=(2, 3))
    field = np.diag([0.5, -0.4, 0.3, 0.0, 0.7])
    one_body = (lattice.one_body + field, lattice.one_body - field)
    return Molecule.from_integrals(one_body, lattice.two_body, (2, 3))


def vector_of(result, molecule, level=0):
    places = [int(string, 2) for string in determinants(molecule)]
    return result.to_statevector(level).data[places].real


@pytest.mark.parametrize("particles", [(2, 3), (3, 1), (0, 2), (5, 2)])
def test_a_subspace_has_the_energies_correction_and_variance_of_the_dense_matrix(particles):
    molecule = replace(MOLECULE, particles=particles)
    matrix, strings = uhf_matrix(molecule), np.array(determinants(molecule))
    inside = np.diag(matrix) < np.median(np.diag(matrix))
    energies, vectors = np.linalg.eigh(matrix[np.ix_(inside, inside)])
    couplings = matrix[np.ix_(~inside, inside)] @ vectors[:, 0]
    correction = np.sum(couplings**2 / (energies[0] - np.diag(matrix)[~inside]))

    result = diagonalize(molecule, strings[inside].tolist(), num_states=2)
    assert result.energies == pytest.approx(energies[:2], abs=1e-9)
    assert result.variance == pytest.approx(couplings @ couplings, rel=1e-6)
    assert result.corrected_energy == pytest.approx(energies[0] + correction, abs=1e-6)


@pytest.mark.parametrize("filter_", FILTERS, ids=repr)
@pytest.mark.parametrize("molecule", [MOLECULE, in_a_field()], ids=["two sets", "field"])
def test_states_and_observables_are_in_the_given_orbitals(molecule, filter_):
    result = FilteredSQD(filter=filter_, expand=True, num_states=2, seed=1).run(molecule, 100)
    energies, vectors = np.linalg.eigh(uhf_matrix(molecule))
    assert result.energies == pytest.approx(energies[:2], abs=1e-8)
    assert result.orbitals.shape == (2, 5, 5)

    excited, observable = vectors[:, 1].copy(), random_unrestricted(5, (2, 3), seed=2)
    assert abs(vector_of(result, molecule, 1) @ excited) == pytest.approx(1)
    expected = direct_uhf.make_rdm1s(excited, 5, (2, 3))
    np.testing.assert_allclose(result.rdm(1, 1, spin_resolved=True), expected, atol=1e-6)
    value = excited @ uhf_matrix(observable) @ excited
    assert result.expectation_value(observable, 1) == pytest.approx(value, abs=1e-5)


def test_spins_are_summed_only_over_one_set_of_orbitals():
    routine, molecule = FilteredSQD(expand=True, num_states=2, seed=1), in_a_field()
    result = routine.run(molecule, 100)
    ground, excited = (vector_of(result, molecule, level).copy() for level in (0, 1))
    expected = sum(direct_uhf.trans_rdm1s(ground, excited, 5, (2, 3)))
    np.testing.assert_allclose(result.transition_rdm(0, 1), expected, atol=1e-9)

    result = routine.run(MOLECULE, 100)
    for call in (result.rdm, lambda: result.transition_rdm(0, 1)):
        with pytest.raises(ValueError, match="two sets of orbitals"):
            call()
    with pytest.raises(ValueError, match="integrals for each"):
        result.expectation_value(random_molecule(5, (2, 3), seed=1))


@mixed_spin_allowed
@pytest.mark.parametrize("observable", [MOLECULE, in_a_field()], ids=["two sets", "field"])
def test_a_restricted_state_takes_a_spin_dependent_observable(observable):
    molecule = random_molecule(5, (2, 3), seed=3)
    routine = FilteredSQD(filter=Orbitals(ROTATIONS[0]), expand=True, max_dimension=30, seed=1)
    result = routine.run(molecule, 100)
    vector = vector_of(result, molecule)
    expected = vector @ uhf_matrix(observable) @ vector
    assert result.expectation_value(observable) == pytest.approx(expected)


def test_the_default_is_each_spins_natural_orbitals():
    result = FilteredSQD(expand=True, seed=1).run(MOLECULE, 100)
    densities = result.rdm(spin_resolved=True)
    occupations = np.linalg.eigvalsh(densities)[:, ::-1]
    rotated = result.orbitals.swapaxes(1, 2) @ densities @ result.orbitals
    np.testing.assert_allclose(rotated, occupations[:, None] * np.eye(5), atol=1e-4)
    assert result.filter_energy == pytest.approx(
        diagonalize(
            replace(MOLECULE, definition=MOLECULE.integrals.rotated(result.orbitals)),
            result.bitstrings[:1],
        ).energy
    )


@pytest.mark.parametrize("sampler", [None, StatevectorSampler(seed=1)], ids=["built-in", "gates"])
def test_a_circuit_is_measured_in_each_spins_own_orbitals(sampler):
    circuit = QuantumCircuit(10)
    gate = ffsim.qiskit.PrepareSlaterDeterminantJW(5, ([1, 4], [0, 2, 3]), tuple(ROTATIONS))
    circuit.append(gate, circuit.qubits)
    options = {} if sampler is None else {"sampler": sampler}
    routine = FilteredSQD(filter=Orbitals(ROTATIONS), strategy="filtered", seed=1, **options)
    result = routine.run(MOLECULE, 50, state=circuit)
    assert "0110110010" in result.bitstrings
    assert result.subspace_dimension <= 2


@pytest.mark.parametrize("filter_", [None, Orbitals("natural")], ids=repr)
def test_invalid_shots_are_recovered_and_grown(filter_):
    routine = FilteredSQD(filter=filter_, recover=True, expand=True, controls=True, seed=1)
    result = routine.process_shots(MOLECULE, {"0011100111": 20, "0100100011": 20})
    assert result.energy == pytest.approx(np.linalg.eigvalsh(uhf_matrix(MOLECULE))[0], abs=1e-8)


@pytest.mark.parametrize("filter_", [None, Orbitals("natural")], ids=repr)
@pytest.mark.parametrize("irrep", [0, 3])
def test_an_irrep_is_kept(irrep, filter_):
    molecule, labels = water_cation()
    bits = np.array([list(map(int, string[::-1])) for string in determinants(molecule)])
    inside = np.bitwise_xor.reduce(bits * np.tile(labels, 2), axis=1) == irrep
    exact = np.linalg.eigvalsh(uhf_matrix(molecule)[np.ix_(inside, inside)])[0]

    molecule = replace(molecule, orbital_irreps=labels, irrep=irrep)
    result = FilteredSQD(filter=filter_, expand=True, seed=1).run(molecule, 100)
    assert result.energy == pytest.approx(exact, abs=1e-8)


@pytest.mark.slow
def test_more_than_64_orbitals():
    """Five orbitals across a word's end hold the molecule, and the others lie far above."""
    size, active = 66, [0, 31, 63, 64, 65]
    one_body = np.array([100 * np.eye(size)] * 2)
    one_body[np.ix_([0, 1], active, active)] = MOLECULE.one_body
    two_body = np.zeros((3, *(size,) * 4))
    two_body[np.ix_([0, 1, 2], *[active] * 4)] = MOLECULE.two_body
    molecule = Molecule.from_integrals(one_body, two_body, (2, 3), MOLECULE.constant)

    start = "".join("1" if site in (0, 64, 66, 129, 131) else "0" for site in range(131, -1, -1))
    routine = FilteredSQD(filter=None, expand=True, max_dimension=300, seed=1)
    result = routine.process_shots(molecule, {start: 1})
    energies, vectors = np.linalg.eigh(uhf_matrix(MOLECULE))
    assert result.energy == pytest.approx(energies[0], abs=1e-8)

    densities = result.rdm(spin_resolved=True)[np.ix_([0, 1], active, active)]
    expected = direct_uhf.make_rdm1s(vectors[:, 0].copy(), 5, (2, 3))
    np.testing.assert_allclose(densities, expected, atol=1e-6)


def test_a_result_is_stored_and_its_checkpoint_knows_each_block(tmp_path):
    routine = FilteredSQD(max_dimension=30, expand=True, seed=1)
    result = routine.run(MOLECULE, 100, checkpoint=tmp_path / "run.fsqd")
    result.save(tmp_path / "result.fsqd")
    loaded = load(tmp_path / "result.fsqd")
    assert "S²" not in str(loaded)
    assert loaded.corrected_energy == pytest.approx(result.corrected_energy)
    np.testing.assert_allclose(loaded.rdm(spin_resolved=True), result.rdm(spin_resolved=True))

    assert routine.run(MOLECULE, 100, checkpoint=tmp_path / "run.fsqd").energy == result.energy
    two_body = MOLECULE.two_body * np.reshape([1, 1, 0.99], (3, 1, 1, 1, 1))
    other = Molecule.from_integrals(MOLECULE.one_body, two_body, (2, 3), MOLECULE.constant)
    with pytest.raises(ValueError, match="checkpoint"):
        routine.run(other, 100, checkpoint=tmp_path / "run.fsqd")


def test_selected_ci_goes_on_in_the_orbitals_of_an_earlier_solution():
    start = selected_ci(MOLECULE, max_dimension=20)
    result = selected_ci(MOLECULE, filter=Orbitals(start.orbitals))
    with pytest.raises(ValueError, match="start is not supported"):
        selected_ci(MOLECULE, start=start)
    exact = np.linalg.eigvalsh(uhf_matrix(MOLECULE))[0]
    assert start.energy > result.energy == pytest.approx(exact, abs=1e-8)


def test_the_command_line(tmp_path, capsys):
    (path := tmp_path / "FCIDUMP").write_text(psi4_text(MOLECULE))
    assert not main(["run", str(path), "--shots", "100", "--expand", "--json"])
    report = json.loads(capsys.readouterr().out)
    assert report["energy"] == pytest.approx(np.linalg.eigvalsh(uhf_matrix(MOLECULE))[0])
    assert report["spin_square"] is None


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same():
    distributed = pytest.importorskip("dask.distributed")
    molecule = random_unrestricted(8, (3, 4), seed=1)
    options = {"filter": None, "expand": True, "max_dimension": 1500, "seed": 1}
    local = FilteredSQD(**options).run(molecule, 100)
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        result = FilteredSQD(client=client, **options).run(molecule, 100)
        assert result.corrected_energy == pytest.approx(local.corrected_energy, abs=1e-6)


def test_what_is_not_built_is_refused_by_name():
    result = diagonalize(MOLECULE, determinants(MOLECULE))
    optimized, on_gates = FilteredSQD(filter="optimized"), FilteredSQD(sampler=StatevectorSampler())
    calls = {
        "total_spin": lambda: replace(MOLECULE, total_spin=0.5),
        "S²": lambda: result.spin_square,
        "two-body density": lambda: result.rdm(2),
        "optimized": lambda: optimized.run(MOLECULE, 10),
        "start": lambda: selected_ci(MOLECULE, start=result),
        "LUCJ": lambda: on_gates.run(MOLECULE, 10),
        "Krylov": lambda: FilteredSQD().run(MOLECULE, 10, state=Krylov()),
        "one_body": lambda: diagonalize_fermionic_hamiltonian(
            MOLECULE.one_body,
            MOLECULE.two_body,
            np.array([[0, 0, 1, 1, 1, 0, 0, 0, 1, 1]], bool),
            10,
            5,
            (2, 3),
        ),
        "each spin": lambda: FilteredSQD(filter=Orbitals(ROTATIONS)).run(
            random_molecule(5, (2, 3), seed=1), 10
        ),
    }
    for name, call in calls.items():
        with pytest.raises(ValueError, match=f"{name}.*spin-dependent"):
            call()
