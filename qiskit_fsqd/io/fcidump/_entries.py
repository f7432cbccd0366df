"""The lines of integrals in an FCIDUMP file, as arrays."""

from __future__ import annotations

import io
import re
from typing import Literal, NamedTuple

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import largest
from qiskit_fsqd.io._numbers import REAL, parse_real
from qiskit_fsqd.io._text import InputError, cite, content_lines

Notation = Literal["real", "bracketed", "columns"]
"""How the first value is written: ``x``, Fortran's ``(re,im)``, or ``re im``."""

_INDICES = r"(?P<indices>(?:(?P=mark)\d{1,9}){4})"
_REAL_ENTRY = re.compile(rf"(?P<real>{REAL})(?=(?P<mark>[ ,;])){_INDICES}")
_COMPLEX_ENTRY = re.compile(rf"(?P<real>{REAL})(?P<mark>[ ,;])(?P<imag>{REAL}){_INDICES}")
_BRACKETED_ENTRY = re.compile(
    rf"\( ?(?P<real>{REAL})[,;](?P<imag>{REAL}) ?\)(?=(?P<mark>[ ,;])){_INDICES}"
)
_FORMS: dict[Notation, str] = {
    "real": "a real value",
    "bracketed": "a value such as (0.5,-0.1)",
    "columns": "a real part, an imaginary part, as the first entry has,",
}
_HEAD = 2**16
"""The characters in which the first entry is looked for."""
_NEGLIGIBLE = 1e-10
"""Imaginary parts below this share of the largest real one are rounding."""


class FileIntegrals(NamedTuple):
    """Some of a file's integrals, in the order of the file."""

    lines: np.ndarray
    values: np.ndarray
    indices: np.ndarray
    """Of shape (entries, 4). Orbitals count from 1, and 0 is no orbital."""

    def where(self, selection: np.ndarray) -> FileIntegrals:
        """Return the entries that a mask or an array of positions selects."""
        return FileIntegrals(self.lines[selection], self.values[selection], self.indices[selection])

    def real_if_close(self) -> FileIntegrals:
        """Return the same entries, with real values unless some imaginary part counts."""
        is_complex = largest(self.values.imag) > _NEGLIGIBLE * largest(self.values.real)
        return self if is_complex else self._replace(values=self.values.real)


def parse_entries(text: str, first_line: int, num_orbitals: int) -> tuple[FileIntegrals, Notation]:
    """Return the entries from line ``first_line`` of a text to its end, and their notation."""
    body = "".join(text.split("\n", first_line - 1)[first_line - 1 :]).rstrip()
    notation = _notation(body, first_line)
    entries = _plain_entries(body, first_line, notation) or _any_entries(body, first_line, notation)

    too_high = entries.where(entries.indices.max(axis=1) > num_orbitals)
    if len(too_high.lines):
        raise InputError(
            too_high.lines[0],
            f"Orbital {too_high.indices[0].max()} is past NORB={num_orbitals}. Correct the index. "
            "If the indices count spin orbitals, NORB must too, and the reader needs spinors=True.",
        )

    # Zeros come last, and there are four (core energy), three (orbital energy), two or none.
    given = entries.indices > 0
    invalid = entries.where((given[:, 1:] > given[:, :-1]).any(axis=1) | (given.sum(axis=1) == 3))
    if len(invalid.lines):
        indices = " ".join(map(str, invalid.indices[0]))
        raise InputError(invalid.lines[0], f"The indices {indices} are invalid. Count from 1.")
    return entries, notation


def match_entry(text: str) -> re.Match[str] | None:
    """Match a value and four indices, between spaces, commas or semicolons."""
    plain = " ".join(re.sub("[\"']", " ", text).split()).rstrip(" ,;")
    plain = re.sub(r" ?([,;]) ?", r"\1", plain)
    for pattern in (_REAL_ENTRY, _BRACKETED_ENTRY, _COMPLEX_ENTRY):
        if match := pattern.fullmatch(plain):
            return match
    return None


def _notation(body: str, first_line: int) -> Notation:
    first = next(content_lines(body[:_HEAD], first_line), None)
    match = first and match_entry(first.text)
    if not match or match.re is _REAL_ENTRY:
        return "real"
    return "bracketed" if match.re is _BRACKETED_ENTRY else "columns"


def _plain_entries(body: str, first_line: int, notation: Notation) -> FileIntegrals | None:
    """Parse the usual layout with NumPy, or return ``None`` if any line departs from it."""
    if not body or not body.isascii():
        return None
    num_lines = body.count("\n") + 1
    if notation == "bracketed":
        if any(body.count(mark) != num_lines for mark in "(,)"):
            return None
        body = body.translate(str.maketrans("(,)", "   "))

    row = [("value", float, (1 if notation == "real" else 2,)), ("indices", np.int64, (4,))]
    try:
        stream = io.StringIO(body.replace("D", "e").replace("d", "e"))
        rows = np.loadtxt(stream, dtype=np.dtype(row), comments=None, ndmin=1)
    except ValueError:
        return None

    has_blank_lines = len(rows) != num_lines
    if has_blank_lines or not np.isfinite(rows["value"]).all() or rows["indices"].min() < 0:
        return None
    values = rows["value"][:, 0] if notation == "real" else rows["value"] @ np.array([1, 1j])
    return FileIntegrals(first_line + np.arange(len(rows)), values, rows["indices"])


def _any_entries(body: str, first_line: int, notation: Notation) -> FileIntegrals:
    lines, values, indices = [], [], []
    for line in content_lines(body, first_line):
        match = match_entry(line.text)
        if not match or not _is_clear(match, notation):
            raise InputError(
                line.number,
                f"Cannot read {cite(line.text)} as an integral. Give {_FORMS[notation]} and four "
                "orbital indices, separated by spaces.",
            )
        imaginary = parse_real(line.number, match.groupdict().get("imag", "0"))
        lines.append(line.number)
        values.append(complex(parse_real(line.number, match["real"]), imaginary))
        indices.append(_indices(match))
    return FileIntegrals(
        np.array(lines), np.array(values), np.array(indices, np.int64).reshape(-1, 4)
    )


def _is_clear(match: re.Match[str], notation: Notation) -> bool:
    """Tell whether no cell can have been lost, added, or split at a decimal comma."""
    if match.re is _BRACKETED_ENTRY:
        return "," not in match["real"] + match["imag"] or ";" in match[0].partition(")")[0]
    if match.re is _COMPLEX_ENTRY:
        parts = match["real"] + match["imag"]
        is_split = match["mark"] == "," and ("," in parts or "." not in parts)
        return notation == "columns" and not is_split

    is_energy = not _indices(match)[1]  # Those are real, and some programs write them so.
    is_split = match["mark"] == "," and "," in match["real"]
    return (notation != "columns" or is_energy) and not is_split


def _indices(match: re.Match[str]) -> list[int]:
    return [int(index) for index in match["indices"].split(match["mark"])[1:]]
