import re
from pathlib import Path

import numpy as np
import pytest

from qiskit_fsqd import FSQDWarning
from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.hamiltonians import read_fcidump, read_hamiltonian
from qiskit_fsqd.io import read_problem_file

H2 = Path(__file__).parent / "data" / "h2.fcidump"
TEXT = H2.read_text()
HEAD, BODY = TEXT.split("&END\n")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "FCIDUMP").write_text(text)
        return read_fcidump(tmp_path / "FCIDUMP", **options)

    return read


def test_sample_has_the_fci_energy_and_is_detected_by_content():
    molecule = read_fcidump(H2)
    assert np.linalg.eigvalsh(molecule.hamiltonian.to_matrix())[0] == pytest.approx(-1.137306036)
    assert read_hamiltonian(H2) == molecule.hamiltonian
    assert read_problem_file(H2, num_qubits=4) == molecule
    with pytest.raises(ValueError, match="4 qubits, but num_qubits is 2"):
        read_hamiltonian(H2, num_qubits=2)


@pytest.mark.parametrize(
    "text",
    [
        TEXT.lower(),
        "Hydrogen at 0.735\n! STO-3G\n" + TEXT.replace("&END", "/"),
        "$FCI NELEC=2 NORB = 2 UHF=.FALSE. $END\n" + BODY,
        re.sub(r"(\.\d+)", r"\1D+00", TEXT),
        TEXT.replace(".", ","),
        HEAD + "/\n" + re.sub(r"(?<=\d) +", ",", BODY),
        HEAD + "/\n" + re.sub(r"(?<=\d) +", ";", BODY).replace(".", ","),
        TEXT + "-0.58 1 0 0 0\n0.1809311997842314 1 2 2 1 ! again\n",
        HEAD + "/\n" + re.sub(r"(\S+\.\d+)", r"(\1, 0.0)", BODY),
        TEXT.replace("ISYM", "SYMLZ=2*0, NPROP=1 1 1, ISYM"),
    ],
    ids=range(10),
)
def test_dialects(read, text):
    assert read(text) == read_fcidump(H2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BODY, "no FCIDUMP header"),
        (HEAD + BODY, "line 1: The header never ends"),
        (TEXT.replace("ISYM", "TREL"), "over spinors.* read_hamiltonian"),
        (TEXT.replace("NELEC= 2,", ""), "line 1: The header lacks NELEC"),
        (TEXT.replace("MS2=0", "MS2=1"), "line 1: .* impossible"),
        ("0.1 2 1 0 0\n" + TEXT, "line 1: An integral comes before"),
        (TEXT + "0.1 3 1 1 1", "line 13: Orbital 3"),
        (TEXT + "0.1 0 1 1 1", "line 13: The indices"),
        (TEXT + "0,1 1 1 1", "line 13: Cannot read"),
        (TEXT + "0,1,2,1,0,0", "line 13: Cannot read"),
        (TEXT + "0.1 1 1 1 1", "line 13: .* on line 5"),
        ("\n".join(TEXT.split("\n")[:8]), "line 8: .* cut short"),
        (TEXT + "(0.1,0.2) 2 1 0 0", r"complex.* read_hamiltonian.*particles=\(1, 1\)"),
        (TEXT + "nan 2 1 0 0", "line 13: Cannot read"),
        (TEXT + "0.1 -2 1 0 0", "line 13: Cannot read"),
        (TEXT + "\n\n0.1 3 1 0 0", "line 15: Orbital 3"),
        (HEAD + "/", "line 4: .* cut short"),
    ],
    ids=range(17),
)
def test_errors_give_line_and_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_missing_core_energy_warns(read):
    with pytest.warns(FSQDWarning, match="no core energy"):
        read("\n".join(TEXT.split("\n")[:11]))


def test_too_many_orbitals_are_refused_at_once(read):
    with pytest.raises(LimitError, match="max_memory"):
        read("&FCI NORB=4000, NELEC=2 /\n" + BODY)
