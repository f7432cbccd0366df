"""Pauli sums as lines of text or as a table."""

from __future__ import annotations

import re
from collections.abc import Iterator

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd.io._numbers import COMPLEX, REAL
from qiskit_fsqd.io._table import TITLE_HINT, Header, TextTable, split_table
from qiskit_fsqd.io._text import InputError, Line, cite, content_lines
from qiskit_fsqd.io._tokens import tokenize
from qiskit_fsqd.io.operators._entries import (
    CONSTANT,
    LOST_LABEL,
    NAMES,
    NO_TERMS,
    SPARSE,
    Entry,
    check_unused,
    sum_entries,
)

_LABEL = rf"(?P<label>\[ *+(?:{SPARSE})? *+\]|{SPARSE}|[IXYZ]++)"
_GAP = r"""(?P<gap>[\s"']*+[,;|:*]?[\s"']*+)"""
_NUMBER = rf"(?P<number>{COMPLEX})"
# A sign that touches the digits is part of the number.
_SIGN = r" *+(?P<sign>[+-](?=[ (+-]))? *+"
_LABEL_FIRST = re.compile(rf"{_LABEL}(?![\d.]){_GAP}{_NUMBER}", re.IGNORECASE)
# In "0.5i" the letter may be the imaginary unit, so it cannot start a label.
_NUMBER_FIRST = re.compile(rf"{_SIGN}{_NUMBER}(?-i:(?!i)){_GAP}{_LABEL}", re.IGNORECASE)
_CONSTANT_TERM = re.compile(rf"{_SIGN}{_NUMBER}(?= *+$| ++[+-] )")
_ONLY_LABEL = re.compile(_LABEL, re.IGNORECASE)
_ONLY_NUMBER = re.compile(COMPLEX)
_NUMBER_OR_WORD = re.compile(rf"(?P<number>{REAL}(?!\w))|(?P<word>\w+)")

_NUMPY_SCALAR = re.compile(r"\bnp\.(?:float|complex|int)\d++\(([^()]*+)\)")
_OLD_PENNYLANE = re.compile(rf"([+-]?) *+\(({COMPLEX})\) ++(\[[^\[\]]*+\])")
_OLD_CUDAQ = re.compile(rf"\[({COMPLEX})\] ++([IXYZ]++)")


def parse_pauli_lines(text: str, num_qubits: int | None) -> SparsePauliOp:
    """Return the Pauli sum in a text or CSV file."""
    header, rows = operator_table(text)
    if header and len(header.roles) > 2 and {"label", "real"} <= set(header.roles):
        entries = [_cell_entry(header, row) for row in rows]
    elif header and "imag" in header.roles:
        raise InputError(None, "The header lacks a column. Name them 'label,real,imag'.")
    else:
        rows = [Line(row.number, _modernized(row.text)) for row in rows]
        entries = _alternating_entries(rows) or _free_entries(rows)

    has_semicolons = ";" in text and any(";" in line.text for line in content_lines(text))
    return sum_entries(entries, num_qubits, comma_is_decimal=has_semicolons)


def operator_table(text: str) -> TextTable:
    """Return the header and the rows of a text of terms, without its titles."""
    return split_table(text, NAMES, _may_be_term)


def check_not_cut_short(rows: list[Line]) -> None:
    """Refuse a sum whose last line promises another."""
    if rows and rows[-1].text.rstrip().endswith("+"):
        raise InputError(
            rows[-1].number, "The sum ends in '+'. Restore the rest, or remove the sign."
        )


def _cell_entry(header: Header, row: Line) -> Entry:
    cells = header.record(row)
    check_unused(row.number, header.unused(row))
    imag = cells.get("imag") or "0"
    return Entry(row.number, cells["label"], cells["real"], imag, cells.get("qubits"))


def _modernized(text: str) -> str:
    """Rewrite ``np.float64(0.5)``, PennyLane's ``(0.5) [X0]`` and CUDA-Q's ``[0.5+0j] XI``."""
    text = _NUMPY_SCALAR.sub(r"\1", text)
    if match := _OLD_PENNYLANE.fullmatch(text):
        return " ".join(match.groups())
    if match := _OLD_CUDAQ.fullmatch(text):
        return f"{match[1]} {match[2][::-1]}"  # CUDA-Q puts qubit 0 on the left.
    return text


def _alternating_entries(rows: list[Line]) -> list[Entry]:
    """Return the terms of a text with labels and coefficients on alternate lines, if it is one."""
    if len(rows) % 2:
        return []
    for labels, numbers in ((rows[::2], rows[1::2]), (rows[1::2], rows[::2])):
        entries = [
            Entry(label.number, _bare(label.text), _bare(number.text))
            for label, number in zip(labels, numbers, strict=True)
        ]
        if all(_ONLY_LABEL.fullmatch(e.label) and _ONLY_NUMBER.fullmatch(e.real) for e in entries):
            return entries
    return []


def _free_entries(rows: list[Line]) -> list[Entry]:
    if len(rows) > 1 and all(_ONLY_NUMBER.fullmatch(row.text) for row in rows):
        raise InputError(None, NO_TERMS)
    if rows and rows[0].text.isdigit():
        raise InputError(
            rows[0].number,
            f"{cite(rows[0].text)} is ambiguous: it may be a constant, or count the qubits or the "
            f"terms. For a constant, write it with the label I. {TITLE_HINT}",
        )

    entries = [entry for row in rows for entry in _line_entries(row)]
    check_not_cut_short(rows)
    if _ends_in_lost_label(rows, entries):
        raise InputError(rows[-1].number, LOST_LABEL)
    return entries


def _ends_in_lost_label(rows: list[Line], entries: list[Entry]) -> bool:
    """Notice that OpenFermion's text, which never has a bare constant, was cut after a number."""
    has_brackets = any(entry.label.startswith("[") for entry in entries)
    return has_brackets and bool(_ONLY_NUMBER.fullmatch(rows[-1].text))


def _bare(text: str) -> str:
    return text.strip(" \t,;|\"'")


def _line_entries(line: Line) -> Iterator[Entry]:
    """Yield the one term of a line, or its several terms that signs join."""
    text = re.sub(r"^[Hh] *= *", "", _bare(line.text)).rstrip(" \t+")
    if match := _LABEL_FIRST.fullmatch(text):
        _check_commas(line, match)
        yield Entry(line.number, match["label"], match["number"])
        return

    position = 0
    while not position or position < len(text):
        if match := _NUMBER_FIRST.match(text, position):
            is_joined = match[0].lstrip()[0] in "+-"
            label = match["label"]
            _check_commas(line, match)
        elif match := _constant_term(line, text, position):
            is_joined = bool(match["sign"])
            label = "I"

        if not match or (position and not is_joined):
            raise InputError(
                line.number,
                f"Cannot read {cite(line.text)} as a Pauli term. Give a coefficient and a label, "
                "such as '0.5 XIZ', '0.5 X0 Z3' or '0.5 I'; any further columns need a header, "
                f"such as 'label,real,imag'. {TITLE_HINT}",
            )
        yield Entry(line.number, label, match["number"], sign=-1 if match["sign"] == "-" else 1)
        position = match.end()


def _constant_term(line: Line, text: str, position: int) -> re.Match[str] | None:
    """Match a number with no label, unless the line may be a row that has lost a cell."""
    has_cells = line.text != _bare(line.text) or re.fullmatch(r"\d+,\d+", text)
    return None if has_cells else _CONSTANT_TERM.match(text, position)


def _check_commas(line: Line, match: re.Match[str]) -> None:
    gap = match["gap"]
    is_split_by_comma = "," in match["number"] and "," in gap and not re.search("[\"']", gap)
    if is_split_by_comma or ("," not in gap and re.match(r"\s*,\d", line.text)):
        raise InputError(
            line.number,
            f"{cite(line.text)} is ambiguous: a comma may mark decimals or separate columns. "
            "Use a decimal point, or name the columns in a header.",
        )


def _may_be_term(text: str) -> bool:
    """Tell whether a line might be a term, even a mistyped one, and so is no title."""
    if re.search(r"^\($|Pauli[XYZ]\(|\bnp\.\w+\(|\d[ij]\b", text):
        return True

    text = re.sub(r"(?i)^\W*X[XYZ]+[ -](?=model|chain|ring|lattice|spin|hamiltonian)", "", text)
    tokens = list(tokenize(_NUMBER_OR_WORD, text))
    words = [token.text for token in tokens if token.kind == "word"]
    if any(re.fullmatch(rf"(?i)[IXYZ]+|[\d.]*(?:{SPARSE})", word) for word in words):
        return True

    numbers = [token for token in tokens if token.kind == "number"]
    has_words = any(len(re.findall(r"(?i)[^\W\dIXYZ_]", word)) >= 3 for word in words)
    if not numbers:
        return not has_words and bool(re.search(r"\d[.,]\d|\[", text))
    if not has_words or re.search(rf"(?i)\b(?:E_?)?(?:{CONSTANT})", text):
        return True

    decimals = [token for token in numbers if not token.text.isdigit()]
    return tokens[0] in decimals or (len(tokens) == 2 and bool(decimals or tokens[0] in numbers))
