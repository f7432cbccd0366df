"""Circuits as QPY or OpenQASM, parsed by Qiskit."""

from __future__ import annotations

import io
import re
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.exceptions import MissingOptionalLibraryError

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.summary import CONTROL_CHARACTERS
from qiskit_fsqd.io._text import FilePath, InputError, cite, decode, reading

_COMMENT = re.compile(
    r'(?P<keep>"[^"\n]*+")|//[^\n]*+|/\*.*?\*/|(?P<unclosed>/\*.*)|^[ \t]*+#(?!pragma|dim)[^\n]*+',
    re.DOTALL | re.MULTILINE,
)
_SIZE = re.compile(r"\b(?:[qc]reg\s++\w++|(?:qu)?bit)\s*+\[\s*+(\d{1,18})\s*+\]")
_SUFFIX = "__register"


def read_circuit(path: FilePath) -> QuantumCircuit:
    """Read one circuit from a QPY, OpenQASM 2 or OpenQASM 3 file, told apart by content.

    Args:
        path: The file. OpenQASM 2 may include other files from the same folder.

    Returns:
        The circuit, with any measurements that the file has.

    Raises:
        ValueError: If the file is malformed, or does not hold exactly one circuit.
        OSError: If the file cannot be opened.
    """
    with reading(path) as data:
        if data.startswith(b"QISKIT"):
            circuit = _load_qpy(data)
        else:
            circuit = _load_qasm(decode(data), Path(path).expanduser().parent)

        if circuit.num_qubits == 0:
            raise InputError(None, "The circuit has no qubits. Check that the file is complete.")
        check_limit("max_qubits", circuit.num_qubits, "The circuit")
        return circuit


def _load_qpy(data: bytes) -> QuantumCircuit:
    try:
        circuits = qpy.load(io.BytesIO(data))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Qiskit's Rust code is not an Exception.
        raise InputError(
            None,
            f"Cannot load the QPY data ({error}). Write it again with qiskit.qpy.dump, from a "
            "version of Qiskit no newer than this one.",
        ) from error

    if len(circuits) != 1:
        raise InputError(None, f"It holds {len(circuits)} circuits. Save exactly one.")
    _check_names(circuits[0])
    return circuits[0]


def _check_names(circuit: QuantumCircuit) -> None:
    """Refuse names that would act on a terminal once an error or a drawing shows them."""
    operations = [instruction.operation for instruction in circuit]
    named = [circuit, *circuit.qregs, *circuit.cregs, *circuit.parameters, *operations]
    labels = [getattr(operation, "label", None) or "" for operation in operations]
    for name in (*(each.name for each in named), *labels):
        if CONTROL_CHARACTERS.search(name):
            raise InputError(None, f"The name {cite(name)} has a control character. Rename it.")


def _load_qasm(text: str, folder: Path) -> QuantumCircuit:
    text = _COMMENT.sub(_blanked, text)
    text = re.sub(r"(?i)^(\s*)openqasm\b", r"\1OPENQASM", text)
    if not re.search(r"\b(?:OPENQASM|qreg|qubit|include)\b", text):
        raise InputError(None, "This is neither QPY nor OpenQASM. Save it with qiskit.qpy.dump.")
    _check_registers(text)

    if stated := re.search(r"\bOPENQASM\s++(\d)", text):
        version = stated[1]
    else:
        version = "3" if re.search(r"\bqubit\b|stdgates", text) else "2"

    try:
        return _load_qasm2(text, folder) if version == "2" else qasm3.loads(text)
    except (KeyboardInterrupt, SystemExit, MissingOptionalLibraryError):
        raise
    except BaseException as error:  # The parsers' errors and panics have no common base.
        line, cause = _locate(error)
        raise InputError(
            line, f"Invalid OpenQASM {version} ({cause}). Correct it, or save the circuit as QPY."
        ) from error


def _blanked(comment: re.Match[str]) -> str:
    return comment["keep"] or comment["unclosed"] or "\n" * comment[0].count("\n")


def _check_registers(text: str) -> None:
    """Refuse huge registers before the parser makes an object of each bit."""
    declarations = list(_SIZE.finditer(text))
    num_qubits = sum(int(match[1]) for match in declarations if match[0].startswith("q"))
    check_limit("max_qubits", num_qubits, "The circuit")
    num_bits = sum(int(match[1]) for match in declarations)
    check_limit("max_memory", 1000 * num_bits, "The circuit")


def _load_qasm2(text: str, folder: Path) -> QuantumCircuit:
    # Qiskit writes gates such as sx without defining them. A file's own definition wins.
    defined = set(re.findall(r"\bgate\s++(\w++)", text))
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]

    # Qiskit's parser has one namespace for gates and registers, so those that clash are renamed.
    registers = set(re.findall(r"\b[qc]reg\s++(\w++)", text))
    clashes = registers & (defined | {gate.name for gate in known})
    if clashes:
        definition = r"\b(?:gate\b[^}]*+|opaque\b[^;]*+)"
        operand = rf"\b({'|'.join(sorted(clashes))})(?=\s*+(?:[\[,;]|->|==))"
        text = re.sub(f"{definition}|{operand}", lambda m: m[1] + _SUFFIX if m[1] else m[0], text)

    circuit = qasm2.loads(
        text,
        include_path=(folder,),
        custom_instructions=known,
        custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
    )
    if not clashes:
        return circuit

    restored = [
        type(register)(register.size, register.name.removesuffix(_SUFFIX))
        for register in (*circuit.qregs, *circuit.cregs)
    ]
    return QuantumCircuit(*restored).compose(circuit)


def _locate(error: BaseException) -> tuple[int | None, str]:
    """Return the line and the cause that a parser's error carries."""
    message = str(getattr(error, "message", error)).replace(_SUFFIX, "")
    if match := re.match(r"(?:<input>:|L)?(\d+)(?:,|:C)\d+: *(.*)", message, re.DOTALL):
        return int(match[1]), match[2]
    for reason in getattr(error.__cause__, "args", ()):
        if token := getattr(reason, "offendingToken", None):
            return token.line, f"unexpected {token.text!r}"
    return None, message or "syntax error"
