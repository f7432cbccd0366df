"""What every reader shares: encodings, line ends and errors that name the file."""

import pickle
from pathlib import Path

import pytest

from qiskit_fsqd.hamiltonians import read_circuit, read_counts, read_fcidump, read_hamiltonian

DATA = Path(__file__).parent / "data"
SAMPLES = {
    "paulis.txt": read_hamiltonian,
    "paulis.csv": read_hamiltonian,
    "paulis.json": read_hamiltonian,
    "openfermion.txt": read_hamiltonian,
    "h2.fcidump": read_fcidump,
    "counts.csv": read_counts,
    "counts.json": read_counts,
    "circuit2.qasm": read_circuit,
    "circuit3.qasm": read_circuit,
}
READERS = [read_hamiltonian, read_fcidump, read_counts, read_circuit]


@pytest.mark.parametrize("name", SAMPLES)
def test_encodings_and_line_ends_do_not_matter(tmp_path, name):
    read, path = SAMPLES[name], tmp_path / "file"
    text = "// Größe – für später\n\n" + (DATA / name).read_text()
    expected = read(DATA / name)
    for encoding, newline in [
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-le", "\n"),
        ("utf-16-be", "\r"),
        ("utf-32", "\n\n"),
        ("cp1252", "\r\r\n"),
        ("mac-roman", "\r"),
    ]:
        path.write_bytes(text.replace("\n", newline).encode(encoding))
        assert read(path) == expected, encoding
    pasted = "```\n" + text.replace("-", "\u2212").replace(" ", "\xa0") + "```\n"
    path.write_bytes(pasted.encode())
    assert read(str(path)) == expected


@pytest.mark.parametrize("read", READERS)
def test_missing_empty_and_binary_files(tmp_path, read):
    path = tmp_path / "input.dat"
    with pytest.raises(OSError, match=r"input\.dat"):
        read(path)
    for content in (b"", b"PK\x03\x04abc", pickle.dumps({"00": 1})):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"input\.dat: "):
            read(path)
