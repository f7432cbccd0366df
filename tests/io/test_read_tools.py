"""Files as the ecosystem's own tools print and save them."""

import bz2
import gzip
import json
import lzma
from collections import Counter, OrderedDict, defaultdict
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BitArray, StatevectorSampler
from qiskit.quantum_info import SparseObservable, SparsePauliOp, random_pauli_list
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder

from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.hamiltonians import hubbard_model, read_counts, read_hamiltonian
from tests.hamiltonians.references import annihilators, numpy_bytes
from tests.spinors import complex_integrals, spinor_matrix

TOOLS = Path(__file__).parent / "data" / "tools"
PAULIS = {"IZZ": -1, "YIX": 0.5, "ZII": 1, "III": 2}
OPERATOR = SparsePauliOp.from_list(PAULIS.items())


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        """Write bytes as they are, an array with NumPy, and anything else as it prints."""
        if isinstance(content, np.ndarray):
            content = numpy_bytes(np.save, content)
        data = content if isinstance(content, bytes) else str(content).encode()
        (tmp_path / "file").write_bytes(data)
        return tmp_path / "file"

    return saved


def encoded(value):
    return json.dumps(value, cls=RuntimeEncoder)


@pytest.mark.parametrize("path", sorted(TOOLS.glob("pauli-*")), ids=lambda path: path.name)
def test_pauli_sums_from_other_tools(path):
    assert dict(read_hamiltonian(path).to_list()) == PAULIS


@pytest.mark.parametrize("path", sorted(TOOLS.glob("hubbard-*")), ids=lambda path: path.name)
def test_fermionic_terms_from_other_tools(path):
    expected = (hubbard_model(2) + SparsePauliOp("IIII", 0.5)).simplify()
    assert dict(read_hamiltonian(path).to_list()) == dict(expected.to_list())


def test_ffsim_operators(saved):
    operator = pytest.importorskip("ffsim").fermi_hubbard_1d(3, 1.0, 4.0)
    for text in (str(operator), repr(operator)):
        assert read_hamiltonian(saved(text)).equiv(hubbard_model(3))


@pytest.mark.parametrize("num_terms", [1, 2, 3, 30])
def test_what_qiskit_and_numpy_print_and_save(saved, num_terms):
    paulis = random_pauli_list(70, num_terms, seed=1, phase=False)
    coeffs = np.random.default_rng(0).normal(size=(num_terms, 2)).round(3) @ [1e-6, 1j]
    operator, labels = SparsePauliOp(paulis, coeffs), np.array(paulis.to_labels())
    strings = np.array(operator.to_list())
    for content in [
        operator,
        f"H = {operator.to_list()}",
        operator.to_sparse_list(),
        list(zip(labels, coeffs, strict=True)),
        (paulis.to_labels(), coeffs),
        SparseObservable(operator),
        encoded(operator),
        encoded(operator.to_list()),
        "\n".join(strings.ravel()),
        "\n".join(strings[:, ::-1].ravel()),
        "\n".join(f"{value!r} {label}" for label, value in zip(labels, coeffs, strict=True)),
        strings,
        strings.T,
        strings[:, ::-1].astype("S"),
        operator.to_list(array=True),
        numpy_bytes(np.savez_compressed, labels=labels, coeffs=coeffs),
        numpy_bytes(np.savez, strings),
    ]:
        difference = read_hamiltonian(saved(content), num_qubits=70) - operator
        assert not difference.simplify(atol=1e-14, rtol=0).coeffs.any(), content


@pytest.mark.parametrize("module", [gzip, lzma, bz2])
def test_compressed_files(saved, limits, module):
    data = module.compress(str(OPERATOR).encode() + b" " * 10**4)
    assert read_hamiltonian(saved(data)) == OPERATOR
    with pytest.raises(ValueError, match="Cannot unpack"):
        read_hamiltonian(saved(data[:-9]))
    limits.max_memory = 10**5
    with pytest.raises(LimitError, match="Unpacking"):
        read_hamiltonian(saved(data))


@pytest.mark.parametrize(
    "text",
    [
        "2.0\n-1 IZZ\n0.5 YIX\n1 ZII",
        "-1 Z0 Z1\n0.5 X0 Y2 + 1 Z2 - 1\n+ 3",
        "(2+0i) + (-1+0i) * Z0Z1 + (0.5+0i) * X0Y2 + (1+0i) * Z2",
        "A title\nH = -(Z(0) @ Z(1) - Z(2)) + 0.5 * (\n    X(0) @ Y(2)\n  + 4 * I(0)\n)",
        "0.5j * X(0) @ X(2) @ Z(2) + 2\n-1*(PauliZ(wires=[0]) @ PauliZ(wires=[1])) + Z(2)",
        "SparsePauliOp.from_list([('IZZ', -1), ('YIX', .5), ('ZII', 1), ('III', 2)])",
    ],
    ids=range(6),
)
def test_constants_and_expressions(saved, text):
    assert dict(read_hamiltonian(saved(text)).to_list()) == PAULIS


def test_projectors_of_a_sparse_observable(saved):
    observable = SparseObservable.from_list([("+0Zr", -0.5), ("l1I-", 2j)])
    expected = SparsePauliOp.from_sparse_observable(observable)
    assert read_hamiltonian(saved(observable)).equiv(expected)


def test_ladder_products_match_their_matrices(saved):
    rng, lower = np.random.default_rng(0), annihilators(4)
    lines, expected = [], 0
    for length in rng.integers(0, 6, size=40):
        value = complex(*rng.normal(size=2))
        factors = list(zip(rng.integers(4, size=length), rng.integers(2, size=length), strict=True))
        lines.append(f"{value} [{' '.join(f'{mode}' + '^' * up for mode, up in factors)}]")
        matrices = [lower[mode].T if up else lower[mode] for mode, up in factors]
        expected += value * reduce(np.matmul, matrices, np.eye(16))
    actual = read_hamiltonian(saved(" +\n".join(lines))).to_matrix()
    np.testing.assert_allclose(actual, expected, atol=1e-13)


def test_a_hop_across_more_than_64_modes(saved):
    operator = read_hamiltonian(saved("2 [69^ 1] +\n2 [1^ 69]"), num_qubits=72)
    assert dict(operator.to_list()) == {f"II{end}{'Z' * 67}{end}I": 1 for end in "XY"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SparsePauliOp(["X"] * 1001), "replaced some values"),
        (np.array(OPERATOR.to_list(), dtype=object), "pickled"),
        (np.eye(4), "not a label"),
        (numpy_bytes(np.save, np.array(OPERATOR.to_list()))[:-4], "cut short"),
        ("3\n1 XXX", "line 1: .* ambiguous"),
        ("0.5\n1.5", "no Pauli terms"),
        ("1 XX\n0.5,", "line 2: Cannot read"),
        ("XX\n0.5\nZZ", "line 1: Cannot read"),
        ("1 * X(0)\nZ(1)", "line 2: .* no coefficient"),
        ("0.5 * X('a')", "line 1: Cannot read"),
        ("(\n 1 * X(0)\n + 2 * Z(1)", "line 3: .* too soon"),
        ("1.000*X(q(0, 1))", "line 1: Cannot read"),
        ("1 [0^ 1] +\n1 [X0]", "line 2: .* fermionic term"),
        ("1 [0^ 1] +", "line 1: The sum ends"),
        ("BosonOperator:\n1 [0^ 1]", "Only fermions"),
        ('[["+-", [0, 1], 0.5]]', "not a Pauli label"),
        ('{"operator-type": "fermi", "terms": [["X", [0], [1, 0]]]}', "no operator 'X'"),
        ('{"operator-type": "fermi", "width": 2, "terms": [["+", [2], [1, 0]]]}', "no qubit 2"),
        ('{"00 01": 5}', "not a Pauli label"),
        ("1 [X0] +\n0.5", "line 2: .* no label"),
        ("1 [0^ 0] +\n0.5", "line 2: .* no label"),
        ("1e308 X\n1e308 X", "more than a float"),
        ("1 [" + " ".join(f"{mode}^" for mode in range(40)) + "]", "max_terms"),
        ("[('X', __import__('os').getpid())]", "Invalid JSON"),
    ],
    ids=range(24),
)
def test_operators_that_are_refused(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_hamiltonian(saved(content))


@pytest.fixture(scope="module")
def circuit():
    """Two registers, of 9 bits and 2, with outcomes that no reversal leaves alone."""
    circuit = QuantumCircuit(
        QuantumRegister(11), ClassicalRegister(9, "meas"), ClassicalRegister(2, "flag")
    )
    circuit.x([0, 1, 9])
    circuit.h([3, 8])
    circuit.measure(range(11), range(11))
    return circuit


def test_printed_counts(saved):
    counts = {"001": 5, "110": 2}
    for content in [
        Counter(counts),
        OrderedDict(counts),
        defaultdict(int, counts),
        f"Counts: {counts}",
        [counts],
        {np.str_(key): np.int64(count) for key, count in counts.items()},
        {1: 5, 6: 2},
        "{ 100:5 011:2 }\n",  # CUDA-Q's
        np.array(list(counts.items())),
        np.array(list(Counter(counts).elements())),
        numpy_bytes(np.savez, bitstrings=list(counts), counts=list(counts.values())),
    ]:
        assert read_counts(saved(content), num_qubits=3) == counts, content


def test_whole_sampler_results(saved, circuit):
    result = StatevectorSampler(seed=1).run([circuit], shots=40).result()
    data = result[0].data
    registers = {
        name: {
            "samples": [hex(int(shot, 2)) for shot in bits.get_bitstrings()],
            "num_bits": bits.num_bits,
        }
        for name, bits in data.items()
    }
    service = {"results": [{"data": registers, "metadata": {}}], "metadata": {"version": 2}}
    in_key_order = json.dumps(result, cls=RuntimeEncoder, sort_keys=True)

    for text in [*map(encoded, (result, result[0], list(result), data, service)), in_key_order]:
        assert read_counts(saved(text)) == result[0].join_data().get_counts()
        assert read_counts(saved(text), num_qubits=9) == data.meas.get_counts()
        with pytest.raises(ValueError, match="meas has 9, flag has 2"):
            read_counts(saved(text), num_qubits=10)

    assert read_counts(saved(encoded(data.meas)[:-1] + ",}")) == data.meas.get_counts()
    assert read_counts(saved(encoded(data.meas))) == data.meas.get_counts()
    with pytest.raises(ValueError, match="printed sampler result holds no shots"):
        read_counts(saved(result))


def test_several_circuits_are_pooled_only_on_request(saved, circuit):
    result = StatevectorSampler(seed=1).run([circuit, (circuit, None, 7)], shots=20).result()
    counts = [Counter(pub.data.meas.get_counts()) for pub in result]
    for path in map(saved, (encoded(result), counts)):
        with pytest.raises(ValueError, match=r"2 circuits.*pool=True"):
            read_counts(path)
        assert read_counts(path, num_qubits=9, pool=True) == counts[0] + counts[1]


def test_an_unused_register_is_passed_over(saved):
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure_all()
    result = StatevectorSampler().run([circuit], shots=3).result()
    assert read_counts(saved(encoded(result)), num_qubits=2) == {"01": 3}


@pytest.mark.parametrize("memory", [False, True])
def test_results_of_aer(saved, circuit, memory):
    result = AerSimulator(seed_simulator=1).run(circuit, shots=40, memory=memory).result()
    counts = result.get_counts()
    for content in (result, result.to_dict(), json.dumps(result.to_dict()), encoded(result)):
        assert read_counts(saved(content)) == {k.replace(" ", ""): n for k, n in counts.items()}
        assert read_counts(saved(content), num_qubits=9) == {k[3:]: n for k, n in counts.items()}


@pytest.mark.parametrize("width", [1, 9, 32, 70])
def test_packed_shots(saved, width):
    booleans = np.random.default_rng(width).random((50, width)) < 0.4
    shots = BitArray.from_bool_array(booleans)
    counts = shots.get_counts()
    for array in (shots.array, shots.array[None], np.asfortranarray(shots.array), booleans):
        assert read_counts(saved(array), num_qubits=width) == counts
    assert read_counts(saved((~shots).array), num_qubits=width) == (~shots).get_counts()
    assert read_counts(saved(numpy_bytes(np.savez, array=shots.array, num_bits=width))) == counts


def test_packed_shots_of_unclear_width_or_order_are_refused(saved):
    booleans = np.random.default_rng(0).random((50, 12)) < 0.5
    packed = BitArray.from_bool_array(booleans).array
    for array, num_qubits, message in [
        (packed, None, "Give num_qubits"),
        (packed, 10, "more than 10 bits"),
        (packed, 20, "2 bytes"),
        (np.packbits(booleans, axis=1), 12, "more than 12 bits"),
        (booleans.astype(np.uint8), 12, "Booleans"),
        (booleans.astype(int), 12, "Booleans"),
        (np.stack([packed, packed]), 12, "several parameter values"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_counts(saved(array), num_qubits=num_qubits)


def test_a_printed_interaction_operator(saved):
    h, v = complex_integrals(3)
    lines = ["() 0.25", *(f"{((p, 1), (q, 0))} {h[p, q]}" for p, q in np.ndindex(3, 3))]
    for p, q, r, s in np.ndindex(v.shape):
        lines.append(f"{((p, 1), (q, 1), (r, 0), (s, 0))} {v[p, s, q, r] / 2}")
    for text in ("\n".join(lines), "\n".join(["Three modes", *lines[:0:-1], lines[0]])):
        matrix = read_hamiltonian(saved(text)).to_matrix()
        np.testing.assert_allclose(matrix, spinor_matrix(h, v, 0.25), atol=1e-12)

    for broken in ("((0, 1), (2, 0))", "((0, 1), (2, 2)) 1.0", "((0, 1), (2, 0)) 1.0 2.0"):
        with pytest.raises(ValueError, match=r"line 2: .* as a fermionic term"):
            read_hamiltonian(saved(f"((0, 1), (0, 0)) 1.0\n{broken}"))
