"""Pauli sums as JSON."""

from __future__ import annotations

import re
from typing import Any

from qiskit_fsqd.hamiltonians._readers._json import Document, Pairs, is_array
from qiskit_fsqd.hamiltonians._readers._numbers import parse_whole
from qiskit_fsqd.hamiltonians._readers._pauli_text import (
    CONSTANT,
    NAMES,
    SPARSE,
    Entry,
    check_unused,
)
from qiskit_fsqd.hamiltonians._readers._table import role_of
from qiskit_fsqd.hamiltonians._readers._text import InputError, show

_OUTER = {
    "terms": NAMES["label"] + r"|hamiltonian|paulisum|paulilist|data",
    "coefficients": NAMES["real"],
    "width": r"(num|n)?qubits",
}
_LAYOUT = 'Write {"XZ": 0.5}, [["XZ", 0.5]] or [{"label": "XZ", "coeff": 0.5}].'


def json_entries(text: str) -> tuple[list[Entry], int | None]:
    """Return the terms of a JSON file, and the number of qubits if it states one."""
    document = Document(text)
    terms, width = document.root, None
    while isinstance(terms, Pairs) and "terms" in (outer := document.fields(terms, _OUTER)):
        if isinstance(outer["terms"], str):
            terms = [terms]
            break
        for key, _ in terms:
            if re.search(rf"(?i){CONSTANT}|^(?:[IXYZ]+|{SPARSE})$", key):
                raise InputError(
                    document.line_of(key),
                    f"{key!r} lies outside the list of terms. Move it there (a constant has the "
                    "label I), or remove it.",
                )
        if outer.get("width") is not None:
            width = parse_whole(1, str(outer["width"]), "number of qubits")
        terms = outer["terms"]
        if "coefficients" in outer:
            values = outer["coefficients"]
            if not (is_array(terms) and is_array(values) and len(terms) == len(values)):
                raise InputError(None, "Give labels and coefficients as two lists of one length.")
            terms = list(zip(terms, values, strict=True))
    if not isinstance(terms, list):
        raise InputError(None, f"Found no list of terms. {_LAYOUT}")
    return [_entry(document, term) for term in terms], width


def _entry(document: Document, term: Any) -> Entry:
    fields: dict[str, Any] = {}
    if isinstance(term, Pairs):
        fields = document.fields(term, NAMES)
    elif isinstance(term, list | tuple) and len(term) in (2, 3):
        if len(term) == 3:
            roles = ["label", "qubits", "real"] if is_array(term[1]) else ["label", "real", "imag"]
        else:
            roles = ["label", "real"] if isinstance(term[0], str) else ["real", "label"]
        fields = dict(zip(roles, term, strict=True))
    label = fields.get("label")
    line = document.line_of(term[0][0] if isinstance(term, Pairs) and term else label)
    value = fields.get("real")
    if "imag" not in fields and isinstance(value, Pairs):
        fields |= document.fields(value, {role: NAMES[role] for role in ("real", "imag")})
    elif "imag" not in fields and is_array(value) and len(fields["real"]) == 2:
        fields["real"], fields["imag"] = fields["real"]
    if not isinstance(label, str) or value is None:
        raise InputError(line, f"{show(term)} is not a label with a coefficient. {_LAYOUT}")
    if isinstance(term, Pairs):
        check_unused(line, (pair for pair in term if not role_of(pair[0], NAMES)))
    qubits = str(fields["qubits"]) if "qubits" in fields else None
    return Entry(line, label, str(fields["real"]).strip(), str(fields.get("imag", 0)), qubits)
