"""Nothing in a file can steer the terminal that an error or a summary is printed to."""

import io
import json
import traceback
import zipfile
from pathlib import Path

import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Gate

from qiskit_fsqd import load
from qiskit_fsqd._cli.main import main
from qiskit_fsqd.hamiltonians import read_circuit, read_counts, read_fcidump, read_hamiltonian

CODES = "\x1b]0;title\x1b\\\x9b2J\x7f\u202e"
IN_JSON = json.dumps(CODES)


def assert_harmless(text):
    assert text and text.replace("\n", "").replace("\t", "").isprintable()


def qpy_bytes():
    circuit = QuantumCircuit(1)
    circuit.append(Gate(CODES, 1, []), [0])
    qpy.dump(circuit, stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    ("read", "content"),
    [
        (read_hamiltonian, f"0.5 ZZ\n0.5 X{CODES}"),
        (read_hamiltonian, f'{{"ZZ": 0.5, {IN_JSON}: 1}}'),
        (read_hamiltonian, f'[{{"__type__": "ndarray", "__value__": {IN_JSON}}}]'),
        (read_counts, f"01 5\n{CODES} 5"),
        (read_counts, f'{{"results": [{{"data": {{{IN_JSON}: {{"samples": 1}}}}}}]}}'),
        (read_fcidump, f"&FCI NORB=1,NELEC=2 /\n1.0 1 1 0 0\n{CODES}"),
        (read_circuit, f"OPENQASM 2.0;\nqreg q[1];\n{CODES} q[0];"),
        (read_circuit, 'OPENQASM 2.0;\ninclude "included";'),
        (read_circuit, f"OPENQASM 3.0;\nqubit q;\n{CODES} q;"),
        (read_circuit, f'OPENQASM 3.0;\ninclude "{CODES}";'),
        (read_circuit, qpy_bytes()),
    ],
    ids=range(11),
)
def test_errors_of_the_readers(tmp_path, capfd, read, content):
    (tmp_path / "included").write_text(CODES)
    (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(ValueError) as caught:
        read(tmp_path / "file")
    assert_harmless("".join([*traceback.format_exception(caught.value), *capfd.readouterr()]))


@pytest.mark.parametrize("text", ["MPSSampler", '"strategy": "', '"frame": "'])
def test_a_stored_result(tmp_path, capsys, text):
    source = Path(__file__).parents[1] / "data" / "version-2-molecule.fsqd"
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(tmp_path / "file", "w") as new:
        for name in old.namelist():
            data = old.read(name)
            if name == "manifest.json":
                assert text in data.decode()
                data = data.decode().replace(text, text + IN_JSON[1:-1])
            new.writestr(name, data)

    code = main(["show", str(tmp_path / "file")])
    assert_harmless("".join(capsys.readouterr()))
    if code == 0:
        assert_harmless(repr(load(tmp_path / "file")))
