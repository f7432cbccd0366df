"""What a solution says of each of its states, against PySCF and dense algebra."""

import dataclasses
import json

import numpy as np
import pytest
from pyscf import fci

from qiskit_fsqd import BrickWall, FilteredSQD, Orbitals, Sector, diagonalize, ising_chain, load
from qiskit_fsqd._cli.main import main
from qiskit_fsqd.frames.orbital._readout import OrbitalReadout
from qiskit_fsqd.hamiltonians import xxz_model
from tests.helpers import as_strings, sector_levels
from tests.molecules import mixed_spin_allowed, random_molecule, real_molecule


def fci_vector(result, level, size, particles):
    up, down = (fci.cistring.make_strings(range(size), count) for count in particles)
    return result.to_statevector(level).data[up[:, None] | down << size].real.copy()


@mixed_spin_allowed
@pytest.mark.filterwarnings("ignore:A state is missing")
@pytest.mark.parametrize(
    ("particles", "spin"), [((3, 2), None), ((3, 2), 0.5), ((2, 2), 0), ((2, 2), 1), ((3, 2), 1.5)]
)
def test_densities_and_spins_of_truncated_states_are_pyscfs(particles, spin):
    molecule = dataclasses.replace(random_molecule(5, particles, 0), total_spin=spin)
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    routine = FilteredSQD(
        filter=Orbitals(rotation), expand=True, num_states=3, max_dimension=15, seed=0
    )
    result = routine.run(molecule, 100)
    vectors = [fci_vector(result, level, 5, particles) for level in range(3)]

    for level, vector in enumerate(vectors):
        expected = fci.direct_spin1.make_rdm1s(vector, 5, particles)
        np.testing.assert_allclose(result.rdm(1, level, spin_resolved=True), expected, atol=1e-9)
        square, _ = fci.spin_op.spin_square0(vector, 5, particles)
        assert result.spin_squares[level] == pytest.approx(square, abs=1e-9)

    for bra, ket in [(0, 2), (2, 1), (1, 1)]:
        expected = fci.direct_spin1.trans_rdm1(vectors[bra], vectors[ket], 5, particles)
        np.testing.assert_allclose(result.transition_rdm(bra, ket), expected, atol=1e-9)


@mixed_spin_allowed
def test_what_cannot_be_given_is_refused():
    qubits = diagonalize(ising_chain(3), as_strings(range(8), 3), num_states=2)
    assert qubits.spin_squares is None
    for ask in (lambda: qubits.transition_rdm(0, 1), lambda: qubits.rdm(spin_resolved=True)):
        with pytest.raises(ValueError, match="need a Molecule"):
            ask()
    with pytest.raises(ValueError, match="num_states=3"):
        qubits.extrapolate(level=2)

    electrons = diagonalize(random_molecule(2, (1, 1), 0), ["0101", "1010"])
    with pytest.raises(ValueError, match="Use order=1"):
        electrons.rdm(2, spin_resolved=True)
    with pytest.raises(ValueError, match="num_states=2"):
        electrons.transition_rdm(0, 1)


@pytest.fixture(scope="module")
def water():
    molecule = dataclasses.replace(real_molecule("H2O"), total_spin=0)
    routine = FilteredSQD(filter=None, expand=True, num_states=2, max_dimension=50, seed=0)
    return routine.run(molecule, 100)


@pytest.mark.filterwarnings("ignore:.*outside the subspace")
def test_an_excited_state_is_corrected_and_extrapolated(water):
    molecule = real_molecule("H2O")
    integrals = np.array(molecule.one_body), np.array(molecule.two_body)
    exact = fci.direct_spin0.kernel(*integrals, 7, (5, 5), ecore=molecule.constant, nroots=2)[0][1]

    error = water.energies[1] - exact
    assert error > 1e-5
    assert abs(water.corrected_energies[1] - exact) < error / 3
    assert abs(water.extrapolate(level=1).energy - exact) < error / 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qiskit_fsqd.FSQDWarning")
def test_so_is_one_in_a_sector_that_the_filter_does_not_keep():
    hamiltonian = xxz_model(10)
    routine = FilteredSQD(filter=BrickWall(1), expand=True, num_states=2, max_dimension=150, seed=0)
    result = routine.run(hamiltonian, 1000, sector=Sector(particles=4))
    _, (_, exact, *_) = sector_levels(hamiltonian, 4)

    error = result.energies[1] - exact
    assert error > 1e-5
    assert abs(result.corrected_energies[1] - exact) < error
    assert abs(result.extrapolate(level=1).energy - exact) < error


def test_the_summary_has_a_table_of_states(water):
    result = dataclasses.replace(water)
    assert "Corrected" not in repr(result)

    corrected = result.corrected_energies[1]
    *_, headings, _, last = repr(result).splitlines()
    assert headings.split()[:4] == ["Level", "Energy", "Gap", "Corrected"]
    gaps = result.energies[1] - result.energy, corrected - result.corrected_energy
    expected = [1, result.energies[1], gaps[0], corrected, gaps[1], 0]
    assert [float(cell) for cell in last.split()] == pytest.approx(expected, abs=1e-6)
    assert all(f">{cell}</t" in result._repr_html_() for cell in last.split())


def test_a_file_keeps_the_corrections_and_the_json_gives_them(water, tmp_path, capsys, monkeypatch):
    result = water.corrected(1e-6)
    result.save(tmp_path / "water")
    monkeypatch.delattr(OrbitalReadout, "correction")
    assert load(tmp_path / "water").corrected_energies == result.corrected_energies

    main(["show", str(tmp_path / "water"), "--json"])
    report = json.loads(capsys.readouterr().out)
    assert report["corrected_energies"] == list(result.corrected_energies)
    assert report["correction_errors"] == [0, 0]
    assert report["spin_squares"] == pytest.approx([0, 0], abs=1e-9)
    assert (report["total_spin"], report["irrep"]) == (0, None)
