import dataclasses
import pickle

import numpy as np
import pytest

from qiskit_fsqd import FSQDWarning
from qiskit_fsqd._support.limits import LimitError, limits
from qiskit_fsqd.hamiltonians import (
    Molecule,
    anderson_impurity,
    hubbard_model,
    hubbard_molecule,
    molecular_hamiltonian,
)
from tests.hamiltonians.references import (
    PLANE_WAVE_ENERGY,
    ground_energy,
    ladder_matrix,
    plane_wave_ring,
    random_integrals,
)


@pytest.mark.parametrize("n", [2, 3])
def test_four_fold_integrals_match_ladder_operator_matrices(n):
    h, v = random_integrals(n, symmetry=4)
    molecule = Molecule.from_integrals(h, v, particles=(2, 1), constant=0.3)
    assert not molecule.integrals.is_eightfold
    np.testing.assert_allclose(
        molecule.hamiltonian.to_matrix(), ladder_matrix(h, v, 0.3), atol=1e-11
    )


def test_plane_waves_are_not_taken_for_physicists_notation():
    molecule = Molecule.from_integrals(*plane_wave_ring(3), particles=(1, 1))
    assert ground_energy(molecule) == pytest.approx(PLANE_WAVE_ENERGY)
    attractive = Molecule.from_integrals(*plane_wave_ring(4, -3.0), particles=(2, 1))
    on_sites = hubbard_molecule(4, u=-3.0, periodic=True, particles=(2, 1))
    assert ground_energy(attractive) == pytest.approx(ground_energy(on_sites))


@pytest.mark.parametrize(("axes", "name"), [((0, 2, 1, 3), "physicists"), ((0, 2, 3, 1), "OpenF")])
def test_other_notations_are_refused_with_the_remedy(axes, name):
    h, v = random_integrals(3)
    remedy = tuple(np.argsort(axes).tolist())
    with pytest.raises(ValueError, match=name) as error:
        Molecule.from_integrals(h, v.transpose(axes), particles=(1, 1))
    assert f"transpose{remedy}" in str(error.value)

    densities = np.einsum("pq,rs,pr->pqrs", np.eye(3), np.eye(3), h).transpose(axes)
    with pytest.warns(FSQDWarning, match=name):
        Molecule.from_integrals(h, densities, particles=(1, 1))
    with pytest.raises(ValueError, match=name):
        molecular_hamiltonian(h, densities)


@pytest.mark.parametrize("symmetry", [4, 8])
def test_rotation_follows_its_definition(symmetry):
    h, v = random_integrals(4, symmetry)
    orbitals = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 3)))[0]
    rotated = Molecule.from_integrals(h, v, (1, 1), 0.5).integrals.rotated(orbitals)
    expected = np.einsum("abcd,ap,bq,cr,ds->pqrs", v, *[orbitals] * 4)
    np.testing.assert_allclose(rotated.two_body, expected, atol=1e-12)
    np.testing.assert_allclose(rotated.one_body, orbitals.T @ h @ orbitals)
    assert (rotated.constant, rotated.is_eightfold) == (0.5, symmetry == 8)


@pytest.mark.parametrize("symmetry", [4, 8])
def test_integrals_are_copied_and_rounding_is_removed(symmetry):
    h, v = random_integrals(3, symmetry)
    noisy = v + 1e-9 * np.random.default_rng(0).normal(size=v.shape)
    molecule = Molecule.from_integrals(h, noisy, particles=(1, 1))
    h[:], noisy[:] = 0, 0
    assert molecule.one_body.any() and molecule.integrals.is_eightfold == (symmetry == 8)
    np.testing.assert_allclose(molecule.two_body, v, atol=1e-8)
    for axes in [(2, 3, 0, 1), (1, 0, 3, 2)]:
        np.testing.assert_array_equal(molecule.two_body, molecule.two_body.transpose(axes))
    with pytest.raises(ValueError, match="read-only"):
        molecule.two_body[0] = 0


def test_a_molecule_from_a_pauli_sum_is_a_frozen_record():
    operator = hubbard_model(2)
    molecule = Molecule(hamiltonian=operator, particles=(1, 1))
    assert molecule == Molecule(operator.copy(), (1, 1)) != Molecule(operator, (2, 1))
    assert (molecule.integrals, molecule.num_orbitals, molecule.num_qubits) == (None, 2, 4)
    assert dataclasses.replace(molecule, particles=(2, 0)) == Molecule(operator, (2, 0))
    assert dataclasses.replace(molecule, hamiltonian=2 * operator).hamiltonian == 2 * operator
    for name in ("hamiltonian", "particles"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(molecule, name, None)
    with pytest.raises(AttributeError, match="from_integrals"):
        _ = molecule.one_body


def test_only_asking_for_the_pauli_sum_builds_it(monkeypatch):
    monkeypatch.setattr(limits, "max_terms", 50)
    molecule = Molecule.from_integrals(*random_integrals(3), particles=(2, 1))
    ion = dataclasses.replace(molecule, particles=(1, 1))
    assert repr(ion) == "Molecule(num_orbitals=3, particles=(1, 1), constant=0.0)"
    assert pickle.loads(pickle.dumps(molecule)) == molecule != ion
    with pytest.raises(LimitError, match=r"Pauli sum .* terms"):
        _ = molecule.hamiltonian


def test_bad_molecules_are_refused_by_name(monkeypatch):
    h, v = random_integrals(3)
    for one, two, particles, message in [
        (h, (v, v), (1, 1), "spin-dependent"),
        (h, v + 1e-8j, (1, 1), "complex"),
        (h, np.triu(v), (1, 1), "not Hermitian"),
        (h + np.inf, v, (1, 1), "finite"),
        (h, v, (4, 1), "impossible"),
        (h, v, (-1, 1), "at least 0"),
        (h, v, 2, "pair"),
    ]:
        with pytest.raises(ValueError, match=message):
            Molecule.from_integrals(one, two, particles)
    monkeypatch.setattr(limits, "max_memory", 500)
    with pytest.raises(LimitError, match="active space"):
        Molecule.from_integrals(h, v, (1, 1))


def test_hubbard_integrals_give_the_hubbard_pauli_sum():
    options = {"t": 0.7, "u": 3.0, "mu": 0.2, "periodic": True}
    molecule = hubbard_molecule((3, 3), **options)
    assert molecule.particles == (5, 4)
    assert molecule.hamiltonian.equiv(hubbard_model((3, 3), **options))


@pytest.mark.parametrize("basis", ["site", "star"])
@pytest.mark.parametrize("t", [0.8, -0.8])
def test_impurity_model_matches_a_chain_written_by_hand(basis, t):
    solver = pytest.importorskip("pyscf.fci.direct_spin1")
    h = np.diag([-0.6, -t, -t, -t], 1)
    h, v = h + h.T + np.diag([-1.0, 0, 0, 0, 0]), np.zeros((5,) * 4)
    v[0, 0, 0, 0] = 3.0
    model = anderson_impurity(5, u=3.0, onsite=-1.0, t=t, hybridization=0.6, basis=basis)
    assert ground_energy(model) == pytest.approx(solver.kernel(h, v, 5, (3, 2))[0], abs=1e-9)


@pytest.mark.slow
def test_more_than_64_orbitals():
    model = anderson_impurity(66, basis="site", particles=(33, 30))
    molecule = Molecule.from_integrals(model.one_body, model.two_body, model.particles)
    assert molecule == model
    assert (molecule.hamiltonian.num_qubits, len(molecule.hamiltonian)) == (132, 4 * 65 + 2)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_integrals_whose_squares_leave_the_range_of_a_float_are_refused(scale):
    with pytest.raises(ValueError, match="nearer to 1"):
        Molecule.from_integrals(scale * np.eye(2), np.full([2] * 4, scale), (1, 1))


@pytest.mark.parametrize("spin", [1e308, np.inf, np.nan, pytest.param(10**5000, id="huge")])
def test_a_spin_out_of_all_range_is_refused(spin):
    with pytest.raises(ValueError, match="total_spin"):
        Molecule.from_integrals(np.eye(2), np.zeros([2] * 4), (1, 1), total_spin=spin)
