"""Headers whose irreps may count from 0 or from 1."""

import numpy as np
import pytest
from pyscf import ao2mo, gto, mcscf, scf
from pyscf.tools import fcidump

from qiskit_fsqd import FSQDWarning, diagonalize, read_fcidump
from tests.molecules import determinants

pytestmark = pytest.mark.filterwarnings("ignore:.*spin")

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
ALLYL = (
    "C 0 0 0.44; C 0 1.23 -0.2; C 0 -1.23 -0.2; H 0 0 1.53; H 0 2.16 0.36; H 0 -2.16 0.36; "
    "H 0 1.3 -1.28; H 0 -1.3 -1.28"
)
MOLCAS_LABELS = {0: 1, 2: 2, 3: 3, 1: 4}
"""From PySCF's A1, B1, B2 and A2."""


class Space:
    """Some orbitals of a doublet, as PySCF writes and solves them."""

    def __init__(self, path, atom, charge, is_active):
        mol = gto.M(atom=atom, basis="sto-3g", charge=charge, spin=1, symmetry=True, verbose=0)
        field = scf.RHF(mol).run()
        labels = np.array(field.get_orbsym())
        active = np.flatnonzero(is_active(labels))
        self.labels = labels[active].tolist()

        self.cas = mcscf.CASCI(field, len(active), int(field.mo_occ[active].sum()))
        self.cas.mo_coeff = self.cas.sort_mo(active, base=0)
        h, core = self.cas.get_h1eff()
        v = ao2mo.restore(8, self.cas.get_h2eff(), len(active))
        fcidump.from_integrals(path, h, v, len(active), self.cas.nelecas, core, orbsym=self.labels)
        self.path, self.body = path, path.read_text().split("&END\n")[1]

    def exact(self, irrep):
        self.cas.fcisolver.wfnsym, self.cas.ci = irrep, None
        return self.cas.kernel()[0]


def energy(molecule):
    return diagonalize(molecule, determinants(molecule)).energy


@pytest.fixture(scope="module")
def cation(tmp_path_factory):
    path = tmp_path_factory.mktemp("water") / "FCIDUMP"
    return Space(path, WATER, 1, lambda labels: np.arange(len(labels)) > 0)


@pytest.fixture(scope="module")
def allyl(tmp_path_factory):
    path = tmp_path_factory.mktemp("allyl") / "FCIDUMP"
    return Space(path, ALLYL, 0, lambda labels: np.isin(labels, (1, 2)))


def molcas_file(space, isym, width=2):
    orbsym = "".join(f"{MOLCAS_LABELS[label]:{width}d}," for label in space.labels)
    header = f"  &FCI NORB=  6,NELEC=  7,MS2=  1,\n  ORBSYM={orbsym}\n  ISYM={isym}\n &END\n"
    space.path.write_text(header + space.body)
    return space.path


@pytest.mark.parametrize(("isym", "name"), [*enumerate(["A1", "B1", "B2", "A2"])])
def test_openmolcas_counts_isym_from_0(cation, isym, name):
    path = molcas_file(cation, isym)
    assert energy(read_fcidump(path)) == pytest.approx(cation.exact(name), abs=1e-7)
    assert read_fcidump(path, irrep="any").irrep is None


def test_a_header_that_only_resembles_openmolcass_is_said_to_have_two_readings(cation):
    path = molcas_file(cation, 3, width=1)
    with pytest.warns(FSQDWarning, match="ISYM=3 is ambiguous"):
        assert read_fcidump(path).irrep == 2
    assert read_fcidump(path, numbering="molpro").irrep == 2
    assert read_fcidump(path, numbering="molcas").irrep == 3
    assert read_fcidump(molcas_file(cation, 4, width=1)).irrep == 3


def test_labels_without_a_0_may_be_pyscfs(allyl):
    assert allyl.labels == [2, 1, 2]
    with pytest.raises(ValueError, match=r"both numberings fit.*numbering='pyscf'"):
        read_fcidump(allyl.path, irrep=1)
    assert read_fcidump(allyl.path).orbital_irreps is None

    for irrep, name in [(1, "A2"), (2, "B1")]:
        molecule = read_fcidump(allyl.path, irrep=irrep, numbering="pyscf")
        assert energy(molecule) == pytest.approx(allyl.exact(name), abs=1e-7)


def test_no_choice_is_needed_if_one_numbering_alone_has_the_state(allyl, tmp_path):
    assert read_fcidump(allyl.path, irrep=2).orbital_irreps == (2, 1, 2)

    (tmp_path / "molpro").write_text(allyl.path.read_text().replace("2,1,2", "2,4,2"))
    molecule = read_fcidump(tmp_path / "molpro", irrep=3)
    assert energy(molecule) == pytest.approx(allyl.exact("A2"), abs=1e-7)


@pytest.mark.parametrize("choice", [{"numbering": "dalton"}, {"spinors": "no"}, {"irrep": 8}])
def test_a_bad_choice_is_refused_by_name(allyl, choice):
    with pytest.raises(ValueError, match=f"{next(iter(choice))} must be"):
        read_fcidump(allyl.path, **choice)
