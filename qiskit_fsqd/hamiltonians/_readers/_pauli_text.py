"""Pauli sums as lines of text or as a table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qiskit_fsqd.hamiltonians._readers._numbers import COMPLEX, REAL
from qiskit_fsqd.hamiltonians._readers._table import TITLE_HINT, split_table
from qiskit_fsqd.hamiltonians._readers._text import InputError, Line, show

NAMES = {
    "label": r"(pauli)?(label|string|term|operator|op|word)s?|paulis?",
    "real": r"(coeff?(icient)?s?|weights?|values?)(re|real)?|(re|real)(part|coeff?(icient)?)?",
    "imag": r"(coeff?(icient)?s?|weights?|values?)?(im|imag|imaginary)(part|coeff?(icient)?)?",
    "qubits": r"qubits?|(qubit)?indices|sites?|wires",
}
CONSTANT = r"const|offset|shift|identity|nuc|core"

FACTOR = r"([IXYZ])(?:_?(\d{1,9})|\((\d{1,9})\))"
_ONE = r"[IXYZ](?:_?\d{1,9}+|\(\d{1,9}\))"
SPARSE = rf"{_ONE}(?:[ \t*@]*+{_ONE})*+"
_LABEL = rf"(?P<label>\[ *(?:{SPARSE})? *\]|{SPARSE}|[IXYZ]++)"
_GAP = r"""(?P<gap>[\s"']*+[,;|:*]?[\s"']*+)"""
_NUMBER = rf"(?P<number>{COMPLEX})"
_SIGN = r" *(?P<sign>[+-](?=[ (+-]))? *"  # A sign that touches the digits is part of the number.
_LABEL_FIRST = re.compile(rf"{_LABEL}(?![\d.]){_GAP}{_NUMBER}", re.IGNORECASE)
# In "0.5i" the letter may be the imaginary unit, so it cannot start a label.
_NUMBER_FIRST = re.compile(rf"{_SIGN}{_NUMBER}(?-i:(?!i)){_GAP}{_LABEL}", re.IGNORECASE)


class Entry(NamedTuple):
    """One term as it was written."""

    line: int
    label: str
    real: str
    imag: str = "0"
    qubits: str | None = None
    sign: int = 1


def text_entries(text: str) -> Iterator[Entry]:
    """Yield the terms of a text or CSV file."""
    header, rows = split_table(text, NAMES, _may_be_data)
    if header and len(header.roles) > 2 and {"label", "real"} <= set(header.roles):
        for row in rows:
            cells = header.record(row)
            check_unused(row[0], header.unused(row))
            imag = cells.get("imag") or "0"
            yield Entry(row[0], cells["label"], cells["real"], imag, cells.get("qubits"))
        return
    if header and "imag" in header.roles:
        raise InputError(None, "The header lacks a column. Name them 'label,real,imag'.")
    for row in rows:
        yield from _line_entries(row)
    if rows and rows[-1][1].rstrip().endswith("+"):
        raise InputError(rows[-1][0], "The sum ends in '+'. Restore the rest, or remove the sign.")


def check_unused(line: int, fields: Iterable[tuple[str, object]]) -> None:
    """Refuse numbers under an unknown name: unlike a note, they may change what a term means."""
    for name, value in fields:
        text = str(value)
        numeric = re.fullmatch(rf"{COMPLEX}|[\[(]?\d[\d, ]*[\])]?", text)
        if numeric and not re.fullmatch(r"(?i)|id|index|row|unnamed: 0", name):
            raise InputError(
                line,
                f"Cannot tell what {show(text)} under {name!r} means. Remove that field, or name "
                "it 'coefficient', 'imag' or 'qubits'.",
            )


def _line_entries(line: Line) -> Iterator[Entry]:
    number, original = line
    text = re.sub(r"^H *= *", "", original.strip(" \t,;|\"'"), flags=re.IGNORECASE).rstrip(" \t+")
    end = 0
    while not end or end < len(text):
        match = _LABEL_FIRST.fullmatch(text) or _NUMBER_FIRST.match(text, end)
        if not match or (end and match[0].lstrip()[0] not in "+-"):
            raise InputError(
                number,
                f"Cannot read {show(original)} as a Pauli term. Give a coefficient and a label, "
                "such as '0.5 XIZ', '0.5 X0 Z3' or '0.5 I'; any further columns need a header, "
                f"such as 'label,real,imag'. {TITLE_HINT}",
            )
        gap = match["gap"]
        split_by_comma = "," in match["number"] and "," in gap and not re.search("[\"']", gap)
        if split_by_comma or (re.match(r"\s*,\d", original) and "," not in gap):
            raise InputError(
                number,
                f"{show(original)} is ambiguous: a comma may mark decimals or separate columns. "
                "Use a decimal point, or name the columns in a header.",
            )
        sign = -1 if match.groupdict().get("sign") == "-" else 1
        yield Entry(number, match["label"], match["number"], sign=sign)
        end = match.end()


def _may_be_data(text: str) -> bool:
    """Tell whether a line might be a term, even a mistyped one, and so is no title."""
    text = re.sub(r"(?i)^\W*X[XYZ]+[ -](?=model|chain|ring|lattice|spin|hamiltonian)", "", text)
    tokens = re.findall(rf"{REAL}(?!\w)|\w+", text)
    numbers = [token for token in tokens if re.fullmatch(REAL, token)]
    words = [token for token in tokens if len(re.findall(r"(?i)[^\W\dIXYZ_]", token)) >= 3]
    if any(re.fullmatch(rf"(?i)[IXYZ]+|[\d.]*(?:{SPARSE})", token) for token in tokens):
        return True
    if not numbers:
        return not words and bool(re.search(r"\d[.,]\d|\[", text))
    if not words or re.search(rf"(?i)\b(?:E_?)?(?:{CONSTANT})", text):
        return True
    decimals = [token for token in numbers if not token.isdigit()]
    return tokens[0] in decimals or (len(tokens) == 2 and bool(decimals or tokens[0] in numbers))
