import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.quantum_info import Operator

from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.hamiltonians import read_circuit


@pytest.fixture
def circuit():
    circuit = QuantumCircuit(3)
    circuit.sx(0)
    circuit.ry(0.3, 2)
    circuit.rzz(-0.7, 0, 2)
    circuit.swap(0, 1)
    return circuit


@pytest.mark.parametrize("language", [qasm2, qasm3])
def test_openqasm_round_trip(tmp_path, circuit, language):
    text = language.dumps(circuit)
    for variant in (text, "# note\n" + text.lower(), text.split("\n", 1)[1]):
        (tmp_path / "c").write_text(variant)
        assert Operator(read_circuit(tmp_path / "c")).equiv(circuit)


def test_a_files_own_gate_definition_wins(tmp_path):
    (tmp_path / "c").write_text('include "qelib1.inc"; gate sx a { z a; } qreg q[1]; sx q[0];')
    assert Operator(read_circuit(tmp_path / "c")).equiv(Operator.from_label("Z"))


def test_qpy(tmp_path, circuit):
    path = tmp_path / "c"
    with path.open("wb") as file:
        qpy.dump(circuit, file)
    assert read_circuit(path) == circuit
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(ValueError, match="Cannot load the QPY"):
        read_circuit(path)
    with path.open("wb") as file:
        qpy.dump([circuit, circuit], file)
    with pytest.raises(ValueError, match="2 circuits"):
        read_circuit(path)


@pytest.mark.parametrize("start", ["OPENQASM 2.0;\nqreg q[1];", "OPENQASM 3.0;\nqubit[1] q;"])
@pytest.mark.parametrize("fault", ["unknown q[0];", "U(0,0,0) q[0;"])
def test_errors_give_the_line(tmp_path, start, fault):
    (tmp_path / "c").write_text(f"{start}\n// note\n{fault}\n")
    with pytest.raises(ValueError, match="line 4: Invalid OpenQASM"):
        read_circuit(tmp_path / "c")


def test_huge_register_is_refused_before_parsing(tmp_path):
    (tmp_path / "c").write_text("OPENQASM 2.0; qreg q[2000000000];")
    with pytest.raises(LimitError, match="max_qubits"):
        read_circuit(tmp_path / "c")


@pytest.mark.parametrize(("qubits", "bits"), [("p", "c"), ("x", "s"), ("u", "swap"), ("g", "p")])
def test_registers_may_be_named_like_gates(tmp_path, qubits, bits):
    text = """OPENQASM 2.0; include "qelib1.inc";
        gate g(p, t) x, u {{ rx(p) x; cx x, u; }}
        qreg {q}[2]; creg {c}[2];
        p(0.1) {q}[0]; x {q}; g(0.2, 0) {q}[1], {q}[0]; swap {q}[0], {q}[1];
        measure {q} -> {c}; if ({c} == 1) s {q}[0];"""
    (tmp_path / "c").write_text(text.format(q=qubits, c=bits))
    circuit = read_circuit(tmp_path / "c")
    assert [register.name for register in circuit.qregs + circuit.cregs] == [qubits, bits]
    assert circuit.data[-1].operation.condition == (circuit.cregs[0], 1)

    def steps(circuit):
        return [(i.name, [circuit.find_bit(q).index for q in i.qubits]) for i in circuit.data]

    (tmp_path / "c").write_text(text.format(q="first", c="second"))
    assert steps(circuit) == steps(read_circuit(tmp_path / "c"))
