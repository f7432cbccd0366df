import numpy as np
import pytest

from qiskit_fsqd import FSQDWarning
from qiskit_fsqd.hamiltonians import (
    Molecule,
    anderson_impurity,
    hubbard_molecule,
    read_fcidump,
    read_hamiltonian,
)
from tests.hamiltonians.references import (
    PLANE_WAVE_ENERGY,
    ground_energy,
    plane_wave_ring,
    random_integrals,
    sector_energy,
)


def equal_indices(p, q, r, s, symmetry):
    orders = [(p, q, r, s), (q, p, s, r), (r, s, p, q), (s, r, q, p)]
    if symmetry == 8:
        orders += [(a, b, d, c) for a, b, c, d in orders]
    return orders[:symmetry]


@pytest.fixture
def write(tmp_path):
    def write(h, v, symmetry, pick=max, header=""):
        """List one of each set of equal integrals, leaving out zeros."""
        lines = [f"&FCI NORB={len(h)}, NELEC=2, MS2=0, {header} &END"]
        sets = {tuple(sorted(equal_indices(*i, symmetry))) for i in np.argwhere(abs(v) > 1e-14)}
        for indices in map(pick, sorted(sets)):
            lines.append(f"{v[indices]:.17g} " + " ".join(str(i + 1) for i in indices))
        lines += [f"{h[p, q]:.17g} {p + 1} {q + 1} 0 0" for p, q in np.argwhere(np.tril(h))]
        (tmp_path / "FCIDUMP").write_text("\n".join([*lines, "0.0 0 0 0 0"]))
        return tmp_path / "FCIDUMP"

    return write


def any_of(seed):
    rng = np.random.default_rng(seed)
    return lambda options: options[rng.integers(len(options))]


def repulsive(momenta, seed=0):
    """Integrals of a positive interaction among orbitals whose L_z is conserved."""
    rng, n = np.random.default_rng(seed), len(momenta)
    transfer = np.subtract.outer(momenta, momenta)
    factors = rng.normal(size=(n * n, n, n))
    factors += factors.transpose(0, 2, 1)
    v = np.einsum("kpq,krs->pqrs", factors, factors) * (np.add.outer(transfer, transfer) == 0)
    return factors[0] * (transfer == 0), v / n**2


@pytest.mark.parametrize("listed", [1, 2, 4])
def test_the_plane_wave_ring_has_its_energy_on_both_paths(write, listed):
    path = write(*plane_wave_ring(3), listed)
    assert ground_energy(read_fcidump(path)) == pytest.approx(PLANE_WAVE_ENERGY)
    assert sector_energy(read_hamiltonian(path), 1, 1) == pytest.approx(PLANE_WAVE_ENERGY)


@pytest.mark.parametrize(
    "integrals",
    [
        plane_wave_ring(4),
        plane_wave_ring(5, -2.0),
        plane_wave_ring(6),
        repulsive([0, 1, -1]),
        repulsive([-1, 0, 1]),
        repulsive([0, 0, 1, -1, 1, 2]),
        random_integrals(3, symmetry=4),
    ],
    ids=range(7),
)
def test_four_fold_files_are_recognized(write, integrals):
    for listed, pick in [(1, max), (4, max), (4, min), (4, any_of(0))]:
        molecule = read_fcidump(write(*integrals, listed, pick))
        np.testing.assert_allclose(molecule.two_body, integrals[1], atol=1e-13)


@pytest.mark.parametrize("n", [3, 5])
def test_eight_fold_files_are_recognized(write, n):
    h, v = repulsive([0] * n)
    for listed, pick in [(1, max), (4, max), (8, max), (8, min), (8, any_of(1)), (8, any_of(2))]:
        np.testing.assert_allclose(read_fcidump(write(h, v, listed, pick)).two_body, v, atol=1e-13)


def test_an_ambiguous_file_needs_the_option_or_a_header(write):
    h, v = repulsive([1, -1])
    path = write(h, v, 4)
    with pytest.raises(ValueError, match=r"line \d: .* ambiguous.*symmetry=8"):
        read_fcidump(path)
    with pytest.raises(ValueError, match="symmetry must be"):
        read_fcidump(path, symmetry=2)
    np.testing.assert_allclose(read_fcidump(path, symmetry=4).two_body, v)
    assert read_fcidump(path, symmetry=8).two_body[0, 1, 0, 1] == v[0, 1, 1, 0] != 0
    assert read_hamiltonian(path, symmetry=4) != read_hamiltonian(path, symmetry=8)

    for header in ("SYMLZ=1,-1,", "NPROP=3 1 1, PROPBITLEN=15,"):
        np.testing.assert_allclose(read_fcidump(write(h, v, 4, header=header)).two_body, v)


def test_point_group_zeros_are_not_taken_for_a_conserved_momentum(write):
    h, v = repulsive([0] * 4)
    products = np.bitwise_xor.outer(range(4), range(4))
    h, v = h * (products == 0), v * np.equal.outer(products, products)
    np.testing.assert_allclose(read_fcidump(write(h, v, 8)).two_body, v)

    def crossed(options):
        return next(i for i in options if i[0] >= i[1] and i[2] <= i[3])

    with pytest.raises(ValueError, match="ambiguous"):
        read_fcidump(write(h, v, 8, crossed))


def test_contradictions_are_refused(write):
    with pytest.raises(ValueError, match="differs from that of the same integral"):
        read_fcidump(write(*random_integrals(2, symmetry=4), 4), symmetry=8)
    h, v = repulsive([0, 0, 0])
    with pytest.raises(ValueError, match="physicists' notation"):
        read_fcidump(write(h, v.transpose(0, 2, 1, 3), 1))
    with pytest.raises(ValueError, match="ambiguous"):
        read_fcidump(write(h, v, 8, header="SYMLZ=0,1,-1,"))


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_rounding_is_judged_against_the_largest_integral(write, scale):
    h, v = repulsive([0, 1, -1])
    noise = np.random.default_rng(0).uniform(size=v.shape) * v.max()
    molecule = read_fcidump(write(scale * h, scale * (v + 1e-7 * noise), 1))
    np.testing.assert_allclose(molecule.two_body / scale, v, atol=1e-6)

    with pytest.warns(FSQDWarning, match="should be equal"):
        read_fcidump(write(scale * h, scale * (v + 1e-5 * noise), 1))
    with pytest.warns(FSQDWarning, match="should be equal"):
        Molecule.from_integrals(scale * h, scale * (v + 1e-5 * noise), (1, 1))
    with pytest.raises(ValueError, match="differs"):
        read_fcidump(write(scale * h, scale * (v + 1e-3 * noise), 1))


@pytest.mark.parametrize(
    "model", [hubbard_molecule(3), hubbard_molecule(2, t=0), anderson_impurity(4)], ids=range(3)
)
def test_models_that_pyscf_writes_need_no_option(tmp_path, model):
    fcidump = pytest.importorskip("pyscf.tools.fcidump")
    n, path = model.num_orbitals, str(tmp_path / "FCIDUMP")
    for orbitals in (np.eye(n), np.linalg.eigh(model.one_body)[1]):
        integrals = model.integrals.rotated(orbitals)
        fcidump.from_integrals(path, integrals.one_body, integrals.two_body, n, model.particles)
        molecule = read_fcidump(path)
        assert molecule.particles == model.particles
        np.testing.assert_allclose(molecule.two_body, integrals.two_body, atol=1e-13)


def test_a_diffuse_basis_from_pyscf(tmp_path):
    pytest.importorskip("pyscf")
    from pyscf import gto, lib, scf
    from pyscf.tools import fcidump

    atoms = [("H", (0, 0, 0.7 * i)) for i in range(4)]
    with lib.with_omp_threads(1):
        field = scf.RHF(gto.M(atom=atoms, basis="6-31++g", verbose=0)).run()
        fcidump.from_scf(field, str(tmp_path / "FCIDUMP"))
    molecule = read_fcidump(tmp_path / "FCIDUMP")
    h, v = molecule.one_body[:2, :2], molecule.two_body[:2, :2, :2, :2]
    energy = molecule.constant + 2 * h.trace() + 2 * np.einsum("iijj", v) - np.einsum("ijji", v)
    assert energy == pytest.approx(field.e_tot, abs=1e-9) and molecule.integrals.is_eightfold
