"""Molpro's and Psi4's files of spin-dependent integrals."""

import numpy as np
import pytest

from qiskit_fsqd import diagonalize
from qiskit_fsqd.hamiltonians import read_fcidump
from tests.molecules import determinants
from tests.unrestricted import molpro_text, psi4_text, random_unrestricted, water_cation

CLOSE = "0.0 0 0 0 0\n"
DIMER = (
    "&FCI NORB=2,NELEC=2,MS2=0,IUHF=1 /\n"
    + f"4.0 1 1 1 1\n4.0 2 2 2 2\n{CLOSE}" * 3
    + f"0.5 1 1 0 0\n-1.0 2 1 0 0\n-0.5 2 2 0 0\n{CLOSE}"
    + f"-0.5 1 1 0 0\n-1.0 2 1 0 0\n0.5 2 2 0 0\n{CLOSE}"
    + CLOSE
)
SPIN_ORBITALS = (
    "&FCI NORB=4,NELEC=2,MS2=0,UHF=.TRUE. /\n4.0 1 1 2 2\n4.0 4 4 3 3\n"
    "0.5 1 1 0 0\n-1.0 3 1 0 0\n-0.5 3 3 0 0\n-0.5 2 2 0 0\n-1.0 4 2 0 0\n0.5 4 4 0 0\n" + CLOSE
)


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "FCIDUMP").write_text(text)
        return read_fcidump(tmp_path / "FCIDUMP", **options)

    return from_text


@pytest.mark.parametrize(
    ("text", "constant"),
    [
        (DIMER, 0),
        (DIMER.replace("IUHF=1", "UHF=T,IUHF=1"), 0),
        (DIMER.replace(f"4.0 1 1 1 1\n4.0 2 2 2 2\n{CLOSE}", CLOSE, 2), 0),
        (DIMER.removesuffix(2 * CLOSE) + "1.5 0 0 0 0\n", 1.5),
        (DIMER.removesuffix(CLOSE) + f"-0.3 1 0 0 0\n{CLOSE}1.5 0 0 0 0\n", 1.5),
        (SPIN_ORBITALS, 0),
        (SPIN_ORBITALS + "0.0 2 1 0 0\n0.0 1 2 1 2\n4.0 2 2 1 1\n-0.3 1 0 0 0\n", 0),
    ],
)
def test_a_dimer_in_a_staggered_field(read, text, constant):
    molecule = read(text)
    energy = diagonalize(molecule, determinants(molecule)).energy
    assert energy == pytest.approx(constant - 1.43366463, abs=1e-8)


@pytest.mark.parametrize("write", [molpro_text, psi4_text])
def test_every_block_is_read_into_its_place(read, write):
    molecule = random_unrestricted(3, (1, 2), seed=1)
    assert read(write(molecule)) == molecule


@pytest.mark.parametrize(("write", "repeats"), [(molpro_text, 1), (psi4_text, 2)])
def test_isym_names_the_state_of_an_open_shell(read, write, repeats):
    cation, labels = water_cation()
    orbsym = ",".join(map(str, np.repeat(np.array([1, 4, 2, 3])[list(labels)], repeats)))
    molecule = read(write(cation, f"ORBSYM={orbsym},\nISYM=2,"))
    assert molecule.irrep == 1
    assert molecule.orbital_irreps == (0, 0, 0, 0, 1, 2, 2)


def test_irreps_that_differ_between_the_spins_matter_only_if_one_is_wanted(read):
    text = SPIN_ORBITALS.replace("MS2=0", "ORBSYM=1,2,1,2")
    assert read(text).orbital_irreps is None
    with pytest.raises(ValueError, match="label of the spin-down one"):
        read(text, irrep=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DIMER.replace(CLOSE, "", 1), "line 10: .* cannot stand in the up-down block"),
        (DIMER[: DIMER.index("-0.5 1 1")], "line 14: Blocks are missing"),
        (DIMER + "1.0 1 1 0 0\n", "line 20: .* after the last block"),
        (DIMER.replace(CLOSE, "1.0 0 0 0 0\n", 1), "line 4: .* must hold 0"),
        (DIMER.replace("IUHF=1", "UHF=.TRUE."), "line 4: .* set IUHF=1"),
        (DIMER.replace("IUHF=1", ""), "with IUHF=1 if"),
        (SPIN_ORBITALS.replace("NORB=4", "NORB=5"), "NORB=5 is odd"),
        (SPIN_ORBITALS.replace("NELEC=2", "NELEC=6"), "NORB counts spin orbitals"),
        (SPIN_ORBITALS + "0.1 2 1 0 0\n", "line 11: .* turn a spin"),
        (SPIN_ORBITALS + "3.0 2 2 1 1\n", "line 11: .* line 2"),
    ],
)
def test_a_broken_layout_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_file_that_ends_with_its_last_block_may_be_cut_short(read):
    with pytest.warns(UserWarning, match="no core energy"):
        read(DIMER.removesuffix(CLOSE))
