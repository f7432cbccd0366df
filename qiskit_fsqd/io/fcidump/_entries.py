"""The lines of integrals in an FCIDUMP file, as arrays."""

from __future__ import annotations

import io
import re
from typing import NamedTuple

import numpy as np

from qiskit_fsqd.io._numbers import REAL, parse_real
from qiskit_fsqd.io._text import InputError, Line, cite, content_lines

_INDEX = r"(?P=mark)(\d{1,9})"
_ENTRY = re.compile(rf"(?P<value>{REAL})(?P<mark>[ ,;])(\d{{1,9}}){_INDEX * 3}")
_COMPLEX_VALUE = re.compile(r"\( *+([^ ,()]++) *+, *+([^ ,()]++) *+\)")
_PLAIN_ROW = np.dtype([("value", float), ("indices", np.int64, (4,))])


class FileIntegrals(NamedTuple):
    """Some of a file's integrals, in the order of the file."""

    lines: np.ndarray
    values: np.ndarray
    indices: np.ndarray
    """Of shape (entries, 4). Orbitals count from 1, and 0 is no orbital."""

    def where(self, selection: np.ndarray) -> FileIntegrals:
        """Return the entries that a mask or an array of positions selects."""
        return FileIntegrals(self.lines[selection], self.values[selection], self.indices[selection])


def parse_entries(text: str, first_line: int, num_orbitals: int) -> FileIntegrals:
    """Return the entries from line ``first_line`` of a text to its end."""
    body = "".join(text.split("\n", first_line - 1)[first_line - 1 :]).rstrip()
    entries = _plain_entries(body, first_line) or _any_entries(body, first_line)

    too_high = entries.where(entries.indices.max(axis=1) > num_orbitals)
    if len(too_high.lines):
        raise InputError(
            too_high.lines[0],
            f"Orbital {too_high.indices[0].max()} is past NORB={num_orbitals}. Correct one.",
        )

    # Zeros come last, and there are four (core energy), three (orbital energy), two or none.
    given = entries.indices > 0
    invalid = entries.where((given[:, 1:] > given[:, :-1]).any(axis=1) | (given.sum(axis=1) == 3))
    if len(invalid.lines):
        indices = " ".join(map(str, invalid.indices[0]))
        raise InputError(invalid.lines[0], f"The indices {indices} are invalid. Count from 1.")
    return entries


def match_entry(text: str) -> re.Match[str] | None:
    """Match a value and four indices, between spaces, commas or semicolons."""
    plain = " ".join(re.sub("[\"']", " ", text).split()).rstrip(" ,;")
    return _ENTRY.fullmatch(re.sub(r" ?([,;]) ?", r"\1", plain))


def _plain_entries(body: str, first_line: int) -> FileIntegrals | None:
    """Parse the usual layout with NumPy, or return ``None`` if any line departs from it."""
    if not body or not body.isascii():
        return None
    try:
        stream = io.StringIO(body.replace("D", "e").replace("d", "e"))
        rows = np.loadtxt(stream, dtype=_PLAIN_ROW, comments=None, ndmin=1)
    except ValueError:
        return None

    has_blank_lines = len(rows) != body.count("\n") + 1
    if has_blank_lines or not np.isfinite(rows["value"]).all() or rows["indices"].min() < 0:
        return None
    return FileIntegrals(first_line + np.arange(len(rows)), rows["value"], rows["indices"])


def _any_entries(body: str, first_line: int) -> FileIntegrals:
    lines, values, indices = [], [], []
    for line in content_lines(body, first_line):
        match = match_entry(_without_imaginary_part(line))
        if not match or (match["mark"] == "," and "," in match["value"]):
            raise InputError(
                line.number,
                f"Cannot read {cite(line.text)} as an integral. Give a real value and four orbital "
                "indices, separated by spaces.",
            )
        lines.append(line.number)
        values.append(parse_real(line.number, match["value"]))
        indices.append([int(index) for index in match.groups()[-4:]])
    return FileIntegrals(
        np.array(lines), np.array(values), np.array(indices, np.int64).reshape(-1, 4)
    )


def _without_imaginary_part(line: Line) -> str:
    """Replace Fortran's ``(real, imaginary)`` by its real part, if the other vanishes."""
    match = _COMPLEX_VALUE.match(line.text.lstrip())
    if not match:
        return line.text
    if abs(parse_real(line.number, match[2])) > 1e-12:
        raise InputError(
            line.number, "The integral is complex, which is not supported. Use real orbitals."
        )
    return f"{match[1]} {match.string[match.end() :]}"
