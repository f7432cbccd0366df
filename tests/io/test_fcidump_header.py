"""ORBSYM, ISYM and the flags of an FCIDUMP header, as programs and people write them."""

import pytest

from qiskit_fsqd.hamiltonians import read_fcidump, read_hamiltonian

BODY = "1.0 1 1 1 1\n0.2 3 1 3 1\n-1.0 1 1 0 0\n-0.5 2 1 0 0\n0.3 3 3 0 0\n0.0 0 0 0 0\n"
LABELS = (0, 0, 1)


@pytest.fixture
def write(tmp_path):
    def with_header(settings):
        (tmp_path / "FCIDUMP").write_text(f"&FCI NORB=3,NELEC=2,\n{settings}\n&END\n{BODY}")
        return tmp_path / "FCIDUMP"

    return with_header


@pytest.mark.parametrize(
    ("settings", "labels", "irrep"),
    [
        ("ORBSYM=1,1,2, ISYM=2", LABELS, 1),
        ("orbsym = 2*1 2 isym = 2.0", LABELS, 1),
        ("ORBSYM(1:3)=1,1,2, ISYM(1)=2", LABELS, 1),
        ("ORBSYM=1,1,2, 997*0, ISYM=2", LABELS, 1),
        ("ORBSYM=1,1,2, ISYM=0, IUHF=00, UHF=F", LABELS, None),
        ("ORBSYM=0,10,1, ISYM=1", LABELS, None),
        ("ORBSYM=1,2,1, ISYM=1", None, None),
        ("ORBSYM=A1,A1,B1", None, None),
    ],
)
def test_labels_and_the_state(write, settings, labels, irrep):
    molecule = read_fcidump(write(settings))
    assert (molecule.orbital_irreps, molecule.irrep) == (labels, irrep)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("ORBSYM=1,1,2, ISYM=B1", "ISYM is not one of Molpro's"),
        ("ORBSYM=1,1,2, ISYM=-2", "ISYM is not one of Molpro's"),
        ("ORBSYM=0,0,1, ISYM=2", "ISYM is not one of Molpro's"),
        ("ORBSYM=1,1,2,2, ISYM=2", "ORBSYM of 3 numbers"),
        ("ORBSYM=1,2,1, ISYM=2", r"contradict ORBSYM: h\(1,2\)"),
    ],
)
def test_a_doubtful_state_is_refused_unless_only_the_pauli_sum_is_read(write, settings, message):
    with pytest.raises(ValueError, match=message):
        read_fcidump(write(settings))
    assert read_hamiltonian(write(settings)) == read_hamiltonian(write(""))


def test_the_argument_overrides_isym(write):
    assert read_fcidump(write("ORBSYM=1,1,2, ISYM=B1"), irrep=0).irrep == 0


def test_a_flag_that_is_neither_true_nor_false_is_refused(write):
    with pytest.raises(ValueError, match="Cannot read UHF='NO'"):
        read_fcidump(write("UHF=no"))
