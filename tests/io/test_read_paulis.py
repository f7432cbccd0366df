import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.hamiltonians import read_hamiltonian

DATA = Path(__file__).parent / "data"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "h.txt").write_bytes(text.encode())
        return dict(read_hamiltonian(tmp_path / "h.txt", **options).to_list())

    return read


@pytest.mark.parametrize("name", ["paulis.txt", "paulis.csv", "paulis.json", "openfermion.txt"])
def test_samples(name):
    expected = {"IZZ": -1.25, "YIX": 0.5, "ZII": 1234.5, "IXI": 0.001, "III": 2}
    assert dict(read_hamiltonian(DATA / name).to_list()) == expected


@pytest.mark.parametrize(
    "text",
    [
        "0.5 ZIX\n-2 IYI",
        "zix 5d-1 # note\niyi -2.",
        "H = 0.5 * ZIX - 2 * IYI",
        "0.5*X0*Z2\n- 2 Y1",
        "0.5 * X(0) @ Z(2) + -2 * Y(1)",
        "0.25 X0 Z2\n-2 IYI\n0.25 z2x0\n0 I",
        "QubitOperator:\n0.5 [X0 Z2] +\n(-2+0j) [Y1]",
        "XXZ model, 3 sites, J = 1.0\n\nPauli;Weight\nZIX;0,5;\n;;\nIYI;-2;",
        "3 qubit test problem\n0,5 ZIX\n-2 IYI",
        'sep=,\n"ZIX","0,5"\n"IYI","-2"',
        "X0 Z2,0.5\nY1,-2",
        "0.5\tX0 Z2\n-2\tY1",
        ",Coefficient (Ha),Label,Note\n0,0.5,ZIX,field\n1,-2,IYI,",
        "label real imag\nZIX 0.5 0\nIYI -2 0",
        'pauli,qubits,coeff\nXZ,"0,2",0.5\nY,1,-2',
        '{"ZIX": 0.25, "IYI": "-2", "ZIX": 0.25,}',
        '// note\n[["XZ", [0, 2], 0.5], ["Y", [1], -2], ["", [], 0]]',
        "[('ZIX', (0.5+0j)), ('IYI', (-2+0j))]",
        '{"name": "x", "paulis": ["ZIX", "IYI"], "coeffs": [[0.5, 0], {"real": -2, "imag": 0}]}',
        '{"pauli": "X0 Z2", "re": 0.5}\n{"pauli": "Y1", "re": -2}',
    ],
)
def test_layouts(read, text):
    assert read(text) == {"ZIX": 0.5, "IYI": -2}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-1+2j Z", -1 + 2j),
        ("-(1+2j) Z", -1 - 2j),
        ("1e-3j Z", 1e-3j),
        ("Z,1-2i", 1 - 2j),
        ("label,re,im\nZ,0,5", 5j),
        ("Z;1,234", 1.234),
        ("Z;1.234,5", 1234.5),
        ("Z;1 234,5", 1234.5),
        ("1e-30 Z", 1e-30),
    ],
)
def test_coefficients(read, text, value):
    assert read(text) == {"Z": value}


def test_number_of_qubits(read):
    assert read("1 X0\n2 I", num_qubits=3) == {"IIX": 1, "III": 2}
    assert read('{"num_qubits": 2, "terms": {"X0": 1}}') == {"IX": 1}
    with pytest.raises(ValueError, match=r"line 1: .* 2 qubits, but num_qubits is 3"):
        read("1 XX", num_qubits=3)
    with pytest.raises(LimitError, match="max_qubits"):
        read("1 X999999999")


@pytest.mark.parametrize(
    "first",
    ["0.5 ZQ", "ZZQI,0.5", "nan ZZ", "theta X0", "ZZ", "2", "offset: -1.2", "0.5 ZZ coupling"],
)
def test_a_faulty_first_term_is_not_taken_for_a_title(read, first):
    with pytest.raises(ValueError, match=r"h\.txt, line 1: "):
        read(first + "\n1 XX")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 XX\nsome words\n1 ZZ", "line 2: Cannot read"),
        ("1 XX\n\n1 ZZZ", "line 3: .* on line 1 has 2"),
        ("1 XX\n1 Z2", "line 2: There is no qubit 2"),
        ("1 X0 Z0", "line 1: .* twice"),
        ("ZZ,0,5", "line 1: .* ambiguous"),
        (",5 ZZ", "line 1: .* ambiguous"),
        ("1,234 ZZ", "line 1: .* ambiguous"),
        ("XX;0,5\nZZ;1.234", "line 2: .* ambiguous"),
        ("1 XX\n#NAME?", "line 2: A spreadsheet"),
        ("1e999 XX", "line 1: .* too large"),
        ("1 [X0] +\n1 [Z0] +", "line 2: The sum ends"),
        ("1 XX\n2**3 ZZ", "line 2: Cannot read"),
        ("label,coeff,a,b\nZZ,1,0,3", "line 2: Cannot tell"),
        ("label,re,im\nZZ,0,5,0", "line 2: The row has 4 cells"),
        ('{"XX": 1,\n"": 2}', "line 2: The label is missing"),
        ('{"XX": 1,\n"ZZ": NaN}', "line 2: 'nan' is not a number"),
        ('{"XX": 1,\n"ZZ" 2}', "line 2: Invalid JSON"),
        ('{"terms": {"XX": 1},\n"constant": 2}', "line 2: 'constant' lies outside"),
    ],
)
def test_errors_give_line_and_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(
    terms=st.dictionaries(
        st.text("IXYZ", min_size=4, max_size=4),
        st.complex_numbers(min_magnitude=1e-20, max_magnitude=1e20) | st.floats(1e-20, 1e20),
        min_size=1,
        max_size=5,
    ),
    layout=st.sampled_from(["{c} {dense}", "{dense},{c}", "{comma};{sparse}", "{c} [{sparse}]"]),
    case=st.sampled_from([str.lower, str]),
)
def test_written_sums_read_back_exactly(tmp_path_factory, terms, layout, case):
    lines = [
        layout.format(
            c=value,
            comma=str(value).replace(".", ",").replace("e", "D"),
            dense=label,
            sparse=" ".join(f"{letter}{i}" for i, letter in enumerate(reversed(label))),
        )
        for label, value in terms.items()
    ]
    pairs = [[label, [value.real, value.imag]] for label, value in terms.items()]
    path = tmp_path_factory.getbasetemp() / "sum"
    for text in (case("\n".join(lines)), json.dumps(pairs), repr(terms)):
        path.write_text(text)
        assert dict(read_hamiltonian(path).to_list()) == terms
