"""Whatever a file holds, a reader soon gives a value or its own error, which names the file."""

import json
import random
import warnings
from pathlib import Path

import numpy as np
import pytest
from qiskit.primitives import BitArray
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_ibm_runtime import RuntimeEncoder

from qiskit_fsqd import FSQDWarning
from qiskit_fsqd.hamiltonians import read_circuit, read_counts, read_fcidump, read_hamiltonian
from tests.hamiltonians.references import numpy_bytes
from tests.unrestricted import molpro_text, psi4_text, random_unrestricted

DATA = Path(__file__).parent / "data"
PIECES = [
    *"0129IXZjeD.,;:|-+*@^_#=/\\ \t\n\r\"'[]{}()<>",
    *("\0", "²", "٣", "⁺", "ſ", "İ", "...", "/*", "0x", "1e308", "1e-999", "nan", "9" * 30, "-1"),
    *("null", "true", "[]", "{}", "()", '""', "np.str_(", "X(", "&END", "0 0 0 0", "sep=;\n"),
]
VALUES = [None, True, -1, 0, 2, 0.5, 10**30, 1e308, "", "X", "01", "0x5", [], {}, [[]], ["0x1"]]


def samples():
    """Return (reader, bytes) for a valid file of each format."""
    operator = SparsePauliOp(["XZ", "YI"], [0.5, -1j])
    shots = BitArray.from_samples(["000000101", "100000001"])
    header = {"memory_slots": 3, "creg_sizes": [["a", 2], ["b", 1]]}
    operators = [
        *(path.read_bytes() for path in sorted(DATA.glob("paulis.*"))),
        *(path.read_bytes() for path in sorted(DATA.glob("tools/*-*"))),
        operator,
        operator.to_sparse_list(),
        SparseObservable.from_label("+0Z"),
        "XZ\n(0.5+0j)\nYI\n2",
        "FermionOperator({(cre_a(0), des_b(1)): -1, ((True, False, 0),): 2})",
        '{"num_qubits": 2, "terms": [{"label": "X0", "coeff": {"re": 1, "im": 2}}]}',
        json.dumps(operator, cls=RuntimeEncoder),
        numpy_bytes(np.save, np.array(operator.to_list())),
        numpy_bytes(np.savez_compressed, labels=["XZ"], coeffs=[0.5]),
    ]
    counts = [
        *(path.read_bytes() for path in sorted(DATA.glob("counts.*"))),
        "Counter({'01': 5, np.str_('10'): np.int64(2)})",
        "{ 100:5 011:2 }",
        "00 01 2\n11 00 1",
        '{"bitstrings": ["01", "10"], "counts": [2, 1]}',
        '{"results": [{"data": {"c": {"samples": ["0x1", "0x2"], "num_bits": 2}}}]}',
        json.dumps({"results": [{"data": {"counts": {"0x5": 1}}, "header": header}]}),
        json.dumps({"field_names": ["c"], "fields": {"c": shots}}, cls=RuntimeEncoder),
        numpy_bytes(np.save, shots.array),
    ]
    molecule = (DATA / "h2.fcidump").read_text()
    spins = [write(random_unrestricted(2, (1, 1), seed=1)) for write in (molpro_text, psi4_text)]
    groups = {
        read_hamiltonian: operators,
        read_counts: counts,
        read_fcidump: [
            molecule,
            molecule.replace("ISYM", "SYMLZ=1,-1 ISYM") + "0.1 2 1 1 2",
            *spins,
        ],
        read_circuit: ['OPENQASM 2.0; include "qelib1.inc"; qreg p[2]; creg c[2]; p(0.1) p[0];'],
    }
    return [
        (read, content if isinstance(content, bytes) else str(content).encode())
        for read, contents in groups.items()
        for content in contents
    ]


def with_other_values(value, rng):
    if rng.random() < 0.1:
        return rng.choice(VALUES)
    if isinstance(value, dict):
        return {k: with_other_values(v, rng) for k, v in value.items() if rng.random() < 0.95}
    if isinstance(value, list):
        return [with_other_values(item, rng) for item in value]
    return value


def damaged(data, rng):
    if data.startswith(b'{"') and rng.random() < 0.5:
        return json.dumps(with_other_values(json.loads(data), rng)).encode()
    for _ in range(rng.choice([1, 1, 2, 4])):
        start, other = (rng.randrange(len(data) + 1) for _ in range(2))
        piece = rng.choice(PIECES).encode()
        inserted = rng.choice([b"", piece, piece, data[other : other + 20], rng.randbytes(1)])
        removed = rng.choice([0, 1, len(inserted), 6, 6, len(data)])
        data = data[:start] + inserted + data[start + removed :]
    return data


def check(read, data, path, **options):
    path.write_bytes(data)
    try:
        with warnings.catch_warnings(action="ignore", category=FSQDWarning):
            result = read(path, **options)
    except ValueError as error:
        assert str(error).startswith(str(path)), data[:500]
    else:
        if read is read_hamiltonian:
            assert np.isfinite(result.coeffs).all(), data[:500]
        elif read is read_counts:
            assert len(set(map(len, result))) == 1 and min(result.values()) > 0, data[:500]


@pytest.mark.parametrize("count", [1000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_damaged_files(tmp_path, count):
    rng, files = random.Random(count), samples()
    for _ in range(count):
        read, data = rng.choice(files)
        if rng.random() < 0.1:
            read = rng.choice([read_hamiltonian, read_counts])
        takes_width = read in (read_hamiltonian, read_counts)
        options = {"num_qubits": rng.choice([None, None, 3, 4, 9])} if takes_width else {}
        check(read, damaged(data, rng), tmp_path / "file", **options)


@pytest.mark.slow
def test_long_runs_of_one_piece(tmp_path):
    """These find patterns that backtrack, and recursion without a bound."""
    rng = random.Random(0)
    for read, data in samples():
        for piece in rng.sample([*PIECES, "1 ", "1,", "X0", "[1 ", "(X(0)"], 25):
            start = rng.choice([0, len(data), rng.randrange(len(data))])
            run = piece.encode() * (20_000 // len(piece))
            check(read, data[:start] + run + data[start:], tmp_path / "file")
