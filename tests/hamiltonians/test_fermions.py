import numpy as np
import pytest

from qiskit_fsqd._support.limits import LimitError, limits
from qiskit_fsqd.hamiltonians import hubbard_model, molecular_hamiltonian, read_fcidump
from tests.hamiltonians.references import ladder_matrix, random_integrals, sector_energy


@pytest.mark.parametrize(("n", "scale"), [(1, 1), (2, 1e-12), (2, 1e9), (3, 1)])
def test_molecule_matches_ladder_operator_matrices(n, scale):
    h, v = random_integrals(n)
    expected = ladder_matrix(h, v, 0.3)
    actual = molecular_hamiltonian(scale * h, scale * v, constant=scale * 0.3)
    np.testing.assert_allclose(actual.to_matrix() / scale, expected, atol=1e-11)


@pytest.mark.parametrize("symmetry", [1, 4, 8])
def test_packed_integrals_give_the_same_operator(symmetry):
    ao2mo = pytest.importorskip("pyscf.ao2mo")
    h, v = random_integrals(3)
    packed = ao2mo.restore(symmetry, v, 3)
    assert molecular_hamiltonian(h, packed).equiv(molecular_hamiltonian(h, v))
    assert molecular_hamiltonian(h, packed.ravel()).equiv(molecular_hamiltonian(h, v))


@pytest.mark.parametrize(
    ("atoms", "spin"), [("H 0 0 0; H 0 0 0.735", 0), ("Li 0 0 0; H 0 0 1.6", 0), ("Li 0 0 0", 1)]
)
def test_molecules_match_pyscf_fci(tmp_path, atoms, spin):
    pytest.importorskip("pyscf")
    from pyscf import fci, gto, lib, scf
    from pyscf.tools import fcidump

    with lib.with_omp_threads(1):
        field = scf.RHF(gto.M(atom=atoms, basis="sto-3g", spin=spin, verbose=0)).run()
        fcidump.from_scf(field, str(tmp_path / "FCIDUMP"))
        expected = fci.FCI(field).kernel()[0]
    molecule = read_fcidump(tmp_path / "FCIDUMP")
    assert molecule.particles == field.mol.nelec
    energy = sector_energy(molecule.hamiltonian, *molecule.particles)
    assert energy == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("n", "periodic", "particles"), [(6, False, (2, 2)), (5, True, (2, 1))])
def test_hubbard_matches_pyscf_fci_away_from_half_filling(n, periodic, particles):
    solver = pytest.importorskip("pyscf.fci.direct_spin1")
    h = -0.8 * (np.eye(n, k=1) + periodic * np.eye(n, k=n - 1))
    h, v = h + h.T - 0.3 * np.eye(n), np.zeros((n,) * 4)
    np.fill_diagonal(v, 3.0)
    model = hubbard_model(n, t=0.8, u=3.0, mu=0.3, periodic=periodic)
    expected = solver.kernel(h, v, n, particles)[0]
    assert sector_energy(model, *particles) == pytest.approx(expected, abs=1e-8)
    assert model.equiv(molecular_hamiltonian(h, v))


def test_vanishing_integrals():
    zero = np.zeros((1, 1, 1, 1))
    assert dict(molecular_hamiltonian([[2]], zero).to_list()) == {"II": 2, "IZ": -1, "ZI": -1}
    assert molecular_hamiltonian([[0]], zero).to_list() == [("II", 0)]


def test_bad_integrals_are_refused(monkeypatch):
    h, v = random_integrals(3)
    for one, two, message in [
        (h, v.transpose(0, 2, 1, 3), "chemists' notation"),
        (np.triu(h), v, "symmetric"),
        (h[:2], v, "square"),
        (h[:2, :2], v, "shape"),
        (h * 1j, v, "Hermitian"),
        (h, v * np.nan, "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            molecular_hamiltonian(one, two)
    monkeypatch.setattr(limits, "max_terms", 50)
    with pytest.raises(LimitError, match="max_terms"):
        molecular_hamiltonian(h, v)
