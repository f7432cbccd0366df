import ffsim
import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

from qiskit_fsqd import FSQDWarning, Molecule, selected_ci
from tests.molecules import mixed_spin_allowed

WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"


def mean_field(atom=WATER, **options):
    return scf.RHF(gto.M(atom=atom, basis="sto-3g", verbose=0, **options)).run()


def exact(molecule):
    arguments = molecule.one_body, molecule.two_body, molecule.num_orbitals, molecule.particles
    if molecule.irrep is None:
        return fci.direct_spin1.kernel(*arguments)[0] + molecule.constant
    symmetry = {"orbsym": np.array(molecule.orbital_irreps), "wfnsym": molecule.irrep}
    return fci.direct_spin1_symm.FCI().kernel(*arguments, **symmetry)[0] + molecule.constant


@pytest.mark.parametrize("options", [{}, {"charge": 1, "spin": 1, "symmetry": True}])
def test_a_mean_field_gives_all_its_orbitals(options):
    field = mean_field(**options)
    molecule = Molecule.from_pyscf(field)
    assert (molecule.num_orbitals, molecule.particles) == (7, field.mol.nelec)
    assert exact(molecule) == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-8)


@pytest.mark.parametrize("irrep", ["B1", 2])
def test_an_active_space_takes_an_irrep_by_name_or_number(irrep):
    active = mcscf.CASCI(mean_field(symmetry=True), 5, 6)
    molecule = Molecule.from_pyscf(active, total_spin=1, irrep=irrep)
    active.wfnsym = "B1"
    assert (molecule.total_spin, molecule.irrep, molecule.particles) == (1, 2, (3, 3))
    assert exact(molecule) == pytest.approx(active.kernel()[0], abs=1e-8)


def test_an_unrestricted_mean_field_or_active_space():
    field = scf.UHF(gto.M(atom=WATER, charge=1, spin=1, symmetry=True, verbose=0)).run()
    active = mcscf.UCASCI(field, 4, (3, 2))
    for source, peer in ((field, fci.FCI(field)), (active, active)):
        solution = selected_ci(Molecule.from_pyscf(source), filter=None)
        assert solution.energy == pytest.approx(peer.kernel()[0], abs=1e-8)


def test_a_linear_molecule_keeps_the_symmetry_of_d2h():
    active = mcscf.CASCI(mean_field("N 0 0 0; N 0 0 1.1", symmetry=True), 6, 6)
    with pytest.warns(FSQDWarning, match="angular momentum"):
        assert Molecule.from_pyscf(active, irrep="E2uy").irrep == 4  # xyz, which is Au.
    with pytest.warns(FSQDWarning, match="angular momentum"):
        assert Molecule.from_pyscf(active, irrep="A1g").irrep == 0  # A Δ state has it too.


def test_a_spin_below_the_mean_fields_is_told_which_electrons_it_needs():
    with pytest.raises(ValueError, match=r"Change the electrons to \(5, 5\)"):
        Molecule.from_pyscf(mean_field(spin=2), total_spin=0)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "spin"), [("RHF", 0), ("ROHF", 2), ("UHF", 2), ("RKS", 0)])
def test_a_periodic_mean_field_at_the_gamma_point(kind, spin):
    from pyscf import pbc
    from pyscf.pbc import scf as periodic

    atoms = "H 0 0 0; H 0 0 0.9; H 0 1.5 0; H 0.3 1.5 1.1"
    options = {"basis": "gth-szv", "pseudo": "gth-pade", "mesh": [15] * 3, "verbose": 0}
    cell = pbc.gto.M(atom=atoms, a=3 * np.eye(3), spin=spin, **options)
    field = getattr(periodic, kind)(cell).run()
    peer = mcscf.CASCI(periodic.RHF(cell).run(), 4, cell.nelec)
    solution = selected_ci(Molecule.from_pyscf(field), filter=None)
    assert solution.energy == pytest.approx(peer.kernel()[0], abs=1e-7)

    for other in (periodic.KRHF(cell), periodic.RHF(cell, kpt=[0.1, 0, 0])):
        with pytest.raises(ValueError, match="has k-points"):
            Molecule.from_pyscf(other.set(mo_coeff=field.mo_coeff))


def test_what_cannot_be_a_molecule_is_refused():
    field = mean_field(symmetry=True)
    with pytest.raises(TypeError, match="takes a mean field"):
        Molecule.from_pyscf(field.mol)
    with pytest.raises(ValueError, match="no orbitals yet"):
        Molecule.from_pyscf(scf.RHF(field.mol))
    with pytest.raises(ValueError, match="mixes the spins"):
        Molecule.from_pyscf(field.to_ghf())
    with pytest.raises(ValueError, match="symmetry=True"):
        Molecule.from_pyscf(mean_field(), irrep="B1")
    for irrep in ("B1u", 5):
        with pytest.raises(ValueError, match="A1, A2, B1, B2"):
            Molecule.from_pyscf(field, irrep=irrep)


def test_an_ffsim_hamiltonian_keeps_its_spectrum():
    hamiltonian = ffsim.random.random_molecular_hamiltonian(3, seed=1, dtype=float)
    molecule = Molecule.from_ffsim(hamiltonian, (2, 1))
    assert exact(molecule) == pytest.approx(spectrum(hamiltonian, 3, (2, 1))[0])
    with pytest.raises(TypeError, match="MolecularHamiltonian"):
        Molecule.from_ffsim(np.eye(9), (2, 1))


def spectrum(hamiltonian, size, particles):
    identity = np.eye(ffsim.dim(size, particles))
    return np.linalg.eigvalsh(ffsim.linear_operator(hamiltonian, size, particles) @ identity)


def test_ffsims_hubbard_model_in_either_form():
    operator = ffsim.fermi_hubbard_2d(3, 2, 1.0, 4.0)
    for form in (operator, ffsim.DiagonalCoulombHamiltonian.from_fermion_operator(operator)):
        solution = selected_ci(Molecule.from_ffsim(form, (3, 3), total_spin=0), filter=None)
        assert solution.energy == pytest.approx(-3.6193213)
        assert solution.expectation_value(form) == pytest.approx(solution.energy)

    number = ffsim.number_operator(1, spin=ffsim.Spin.ALPHA)
    assert solution.expectation_value(number) == pytest.approx(0.5)


@mixed_spin_allowed
@pytest.mark.parametrize("kind", ["molecular", "coulomb", "field", "any"])
def test_an_ffsim_operator_keeps_its_spectrum(kind):
    cre, des, rng = ffsim.cre, ffsim.des, np.random.default_rng(0)
    hamiltonian = ffsim.random.random_molecular_hamiltonian(3, seed=1, dtype=float)
    operator = ffsim.fermion_operator(hamiltonian)
    if kind == "coulomb":
        operator = ffsim.random.random_diagonal_coulomb_hamiltonian(3, real=True, seed=1)
    elif kind == "field":
        operator += ffsim.number_operator(2, spin=ffsim.Spin.BETA)
    elif kind == "any":
        for (a, b), (p, q, r, s) in zip(
            rng.random((30, 2)) < 0.5, rng.integers(3, size=(30, 4)), strict=True
        ):
            term = ffsim.FermionOperator(
                {(cre(a, p), des(a, q), des(b, r), cre(b, s)): rng.normal()}
            )
            operator += term + term.adjoint()

    molecule = Molecule.from_ffsim(operator, (2, 2))
    assert (molecule.one_body.ndim == 2) == (kind == "molecular")
    energies = selected_ci(molecule, num_states=9, filter=None).energies
    np.testing.assert_allclose(energies, spectrum(operator, 3, (2, 2)), atol=1e-8)


def test_an_ffsim_operator_that_no_molecule_holds_is_refused():
    hop = ffsim.FermionOperator({(ffsim.cre_a(0), ffsim.des_a(1)): 1j})
    flip = ffsim.FermionOperator({(ffsim.cre_a(0), ffsim.des_b(1)): 1})
    refusals = {"Hermitian": hop, "Pauli sum": hop + hop.adjoint(), "spin's": flip + flip.adjoint()}
    for message, operator in refusals.items():
        with pytest.raises(ValueError, match=message):
            Molecule.from_ffsim(operator, (1, 1))
