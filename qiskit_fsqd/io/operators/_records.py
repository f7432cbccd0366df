"""Pauli sums as nested data: JSON, printed Python objects and NumPy arrays."""

from __future__ import annotations

import re
from typing import Any

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd.io._document import Document, Members, is_array
from qiskit_fsqd.io._numbers import COMPLEX, parse_whole
from qiskit_fsqd.io._table import role_of
from qiskit_fsqd.io._text import InputError, cite
from qiskit_fsqd.io.operators._entries import (
    CONSTANT,
    NAMES,
    SPARSE,
    Entry,
    agreed_width,
    check_unused,
    sum_entries,
)

_OUTER = {
    "terms": NAMES["label"] + r"|hamiltonian|paulisum|paulilist|data",
    "coefficients": NAMES["real"],
    "width": r"(num|n)?qubits",
}
_PARTS = {"real": NAMES["real"], "imag": NAMES["imag"]}
_LAYOUT = 'Write {"XZ": 0.5}, [["XZ", 0.5]] or [{"label": "XZ", "coeff": 0.5}].'


def parse_pauli_records(document: Document, num_qubits: int | None) -> SparsePauliOp:
    """Return the Pauli sum in some nested data."""
    terms = document.root
    while isinstance(terms, Members) and "terms" in (outer := document.fields(terms, _OUTER)):
        if isinstance(outer["terms"], str):
            terms = [terms]
            break
        _check_nothing_outside(document, terms)
        if outer.get("width") is not None:
            stated = parse_whole(None, str(outer["width"]), "number of qubits")
            num_qubits = agreed_width(stated, num_qubits)
        terms = outer["terms"]
        if "coefficients" in outer:
            terms = _zipped(terms, outer["coefficients"])

    if not isinstance(terms, list):
        raise InputError(None, f"Found no list of terms. {_LAYOUT}")
    if _is_two_columns(terms):
        terms = _zipped(*terms)
    return sum_entries([_entry(document, term) for term in terms], num_qubits)


def _check_nothing_outside(document: Document, outer: Members) -> None:
    for key, _ in outer:
        if re.search(rf"(?i){CONSTANT}|^(?:[IXYZ]+|{SPARSE})$", str(key)):
            raise InputError(
                document.line_of(key),
                f"{key!r} lies outside the list of terms. Move it there (a constant has the "
                "label I), or remove it.",
            )


def _zipped(labels: Any, coefficients: Any) -> list[tuple[Any, Any]]:
    if isinstance(labels, Members) and len(labels) == 1:  # RuntimeEncoder's PauliList
        labels = labels.get("data")
    if not (is_array(labels) and is_array(coefficients) and len(labels) == len(coefficients)):
        raise InputError(None, "Give labels and coefficients as two lists of one length.")
    return list(zip(labels, coefficients, strict=True))


def _is_two_columns(terms: list[Any]) -> bool:
    """Tell a list of labels beside a list of coefficients from two terms."""
    if not is_array(terms) or len(terms) != 2 or not all(map(is_array, terms)):
        return False
    return any(all(map(_is_number, column)) for column in terms)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | complex) or (
        isinstance(value, str) and re.fullmatch(COMPLEX, value.strip()) is not None
    )


def _entry(document: Document, term: Any) -> Entry:
    fields = _fields(document, term)
    label, value = _label(fields.get("label")), fields.get("real")
    line = document.line_of(term[0][0] if isinstance(term, Members) and term else label)
    if label is None or value is None:
        raise InputError(line, f"{cite(term)} is not a label with a coefficient. {_LAYOUT}")

    if "imag" not in fields and isinstance(value, Members):
        fields |= document.fields(value, _PARTS)
    elif "imag" not in fields and is_array(value) and len(value) == 2:
        fields["real"], fields["imag"] = value
    if isinstance(term, Members):
        check_unused(line, ((key, item) for key, item in term if not role_of(str(key), NAMES)))

    qubits = str(fields["qubits"]) if "qubits" in fields else None
    return Entry(line, label, str(fields["real"]).strip(), str(fields.get("imag", 0)), qubits)


def _fields(document: Document, term: Any) -> dict[str, Any]:
    """Return the parts of a term by role, from their names or their order."""
    if isinstance(term, Members):
        return document.fields(term, NAMES)
    if not is_array(term) or len(term) not in (2, 3):
        return {}

    if len(term) == 3:
        roles = ["label", "qubits", "real"] if is_array(term[1]) else ["label", "real", "imag"]
    elif _label(term[0]) is None or _is_number(term[0]):
        roles = ["real", "label"]
    else:
        roles = ["label", "real"]
    return dict(zip(roles, term, strict=True))


def _label(value: Any) -> str | None:
    """Return a label as text; OpenFermion's are tuples such as ``((0, 'X'), (3, 'Z'))``."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if is_array(value) and all(is_array(factor) and len(factor) == 2 for factor in value):
        return "[" + " ".join(f"{letter}{qubit}" for qubit, letter in value) + "]"
    return value if isinstance(value, str) else None
