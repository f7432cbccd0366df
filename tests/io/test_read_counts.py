import json
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_fsqd.hamiltonians import read_counts


@pytest.fixture
def read(tmp_path):
    def read(text, num_qubits=None):
        (tmp_path / "shots").write_text(text)
        return read_counts(tmp_path / "shots", num_qubits=num_qubits)

    return read


@pytest.mark.parametrize(
    "text",
    [
        '{"0001": 1, "11 00": 1, "0001": 1.0, "1111": 0}',
        "{'0x1': 2, '0XC': 1}",
        '{"shots": 3, "counts": {"0b1": 2, "0b1100": 1}}',
        '["0001", "1100", "0001"]',
        '[["0001", 2], ["1100", 1]]',
        '[{"bitstring": "0001", "count": 2}, {"bitstring": "1100", "count": 1}]',
        '{"bitstrings": ["0001", "1100"], "counts": [2, 1]}',
        "Run 10 on 2025-01-01\nbitstring\n0001\n1100\n0001",
        ",bitstring\n0,0001\n1,1100\n2,0001",
        ",count\n0001,2\n1100,1",
        "00 01\n11 00\n00 01",
        "00 01 2\n11 00 1",
        "0001 1\n1100 1\n0001 1",
        "0001: 2\n1100: 1",
        "      2 0001\n      1 1100",
        'Count;State;Probability\n2,0;\'0001;0,67\n1;="1100";0,33',
        "state\tcount\n0x1\t1\nstate\tcount\n0xc\t1\n0001\t1",
    ],
)
def test_layouts(read, text):
    assert read(text, 4) == {"0001": 2, "1100": 1}


@pytest.mark.parametrize("text", ['01,"1,200"', "01;1 200", "01 1.2e3"])
def test_large_counts(read, text):
    assert read(text) == {"01": 1200}


@pytest.mark.parametrize(
    ("text", "num_qubits", "message"),
    [
        ("state,count\n101,5\n1100,2", None, "line 2: .* line 3 has 4.*leading zeros"),
        ("101,5\n110,2", 4, "line 1: .*leading zeros"),
        ("1.01E+10,5", None, "line 1: .*spreadsheet"),
        ("1,01E+10;5", 11, "line 1: .*spreadsheet"),
        ('{"0000": 1,\n"00000": 1}', 4, "line 2: .* 5 bits, but num_qubits is 4"),
        ("0x1f,1", 4, "line 1: .* 5 bits"),
        ("0x1,1", None, "line 1: .*Give num_qubits"),
        ("01 10\n11 11", None, "line 1: .*ambiguous"),
        ("01;1.200", None, "line 1: .*ambiguous"),
        ("01,0.125", None, "line 1: .*whole number"),
        ('{"01": -1}', None, "line 1: .*whole number"),
        ("0121,5\n0101,5", None, "line 1: .*not a bitstring"),
        ("0101,many\n0101,5", None, "line 1: .*whole number"),
        ("01,5\n10", None, "line 2: Expected a bitstring and a count"),
        ("01,5\nTotal,5", None, "line 2: .*not a bitstring"),
        ("[[1, 5]]", None, "not a quoted bitstring"),
        ('[{"00": 1}, {"11": 1}]', None, "one circuit"),
        ('{"01": 0}', None, "no shots"),
    ],
)
def test_errors_give_line_and_cause(read, text, num_qubits, message):
    with pytest.raises(ValueError, match=message):
        read(text, num_qubits)


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(
    width=st.sampled_from([1, 2, 9, 64, 65, 156]),
    shots=st.lists(
        st.tuples(st.integers(0, 2**156), st.integers(1, 10**6)), min_size=1, max_size=5
    ),
    delimiter=st.sampled_from([",", ";", "\t", " ", ", "]),
    hexadecimal=st.booleans(),
)
def test_written_counts_read_back(tmp_path_factory, width, shots, delimiter, hexadecimal):
    expected, rows = Counter(), []
    for value, count in shots:
        bits = format(value % 2**width, f"0{width}b")
        expected[bits] += count
        rows.append((hex(int(bits, 2)) if hexadecimal else bits, count))
    path = tmp_path_factory.getbasetemp() / "counts"
    for text in ("\n".join(f"{key}{delimiter}{count}" for key, count in rows), json.dumps(rows)):
        path.write_text(text)
        assert read_counts(path, num_qubits=width) == expected
