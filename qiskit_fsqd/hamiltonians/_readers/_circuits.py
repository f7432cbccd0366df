"""Circuits as QPY or OpenQASM, parsed by Qiskit."""

from __future__ import annotations

import io
import re
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.exceptions import MissingOptionalLibraryError

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.hamiltonians._readers._text import FilePath, InputError, decode, reading

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/|^[ \t]*#(?!pragma|dim)[^\n]*', re.S | re.M)
_REGISTER = re.compile(r"\b(?:qreg\s+\w+|qubit)\s*\[\s*(\d{1,18})\s*\]")


def read_circuit(path: FilePath) -> QuantumCircuit:
    """Read one circuit from a QPY, OpenQASM 2 or OpenQASM 3 file, told apart by content.

    Args:
        path: The file. OpenQASM 2 may include other files from the same folder.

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
    return circuits[0]


def _load_qasm(text: str, folder: Path) -> QuantumCircuit:
    text = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
    text = re.sub(r"(?i)^(\s*)openqasm\b", r"\1OPENQASM", text)
    if not re.search(r"\b(?:OPENQASM|qreg|qubit|include)\b", text):
        raise InputError(None, "This is neither QPY nor OpenQASM. Save it with qiskit.qpy.dump.")
    check_limit("max_qubits", sum(map(int, _REGISTER.findall(text))), "The circuit")
    stated = re.search(r"\bOPENQASM\s+(\d)", text)
    version = stated[1] if stated else "3" if re.search(r"\bqubit\b|stdgates", text) else "2"
    try:
        if version != "2":
            return qasm3.loads(text)
        # Qiskit writes gates such as sx without defining them. A file's own definition wins.
        defined = set(re.findall(r"\bgate\s+(\w+)", text))
        known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
        return qasm2.loads(
            text,
            include_path=(folder,),
            custom_instructions=known,
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except MissingOptionalLibraryError:
        raise
    except Exception as error:  # The OpenQASM 3 parser has no common base for its errors.
        line, cause = _locate(error)
        raise InputError(
            line, f"Invalid OpenQASM {version} ({cause}). Correct it, or save the circuit as QPY."
        ) from error


def _locate(error: Exception) -> tuple[int | None, str]:
    """Return the line and the cause that a parser's error carries."""
    message = str(getattr(error, "message", error))
    if match := re.match(r"(?:<input>:|L)?(\d+)(?:,|:C)\d+: *(.*)", message, re.DOTALL):
        return int(match[1]), match[2]
    for reason in getattr(error.__cause__, "args", ()):
        if token := getattr(reason, "offendingToken", None):
            return token.line, f"unexpected {token.text!r}"
    return None, message or "syntax error"
