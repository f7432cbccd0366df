"""Titles, column names and cells of delimited text."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from qiskit_fsqd.io._text import InputError, Line, content_lines

TITLE_HINT = "If the line is a title or a note, start it with #."

Names = Mapping[str, str]
"""For each role of a column or JSON field, a pattern for the names that it goes by."""


def role_of(name: str, names: Names) -> str | None:
    """Return the role of a column or field, ignoring case, punctuation and a unit in brackets."""
    for text in (name, re.sub(r"[(\[].*", "", name)):
        plain = re.sub(r"[\W_]", "", text).lower()
        for role, pattern in names.items():
            if re.fullmatch(pattern, plain):
                return role
    return None


def delimiter_of(text: str) -> str | None:
    """Return the character that separates the cells of a line; ``None`` is white space."""
    bare = re.sub(r'"[^"]*"', "", text.strip())
    return next((mark for mark in ";|\t,:" if mark in bare), None)


def split_cells(line: Line, delimiter: str | None) -> list[str]:
    """Split a line into cells without their quotes and padding."""
    text = line.text if delimiter else line.text.replace("\t", " ").strip()
    try:
        row = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error as error:
        raise InputError(
            line.number, f"Cannot split the line ({error}). Put one entry a line."
        ) from None
    return [cell.strip(" \t\"'") for cell in row]


@dataclass(frozen=True)
class Header:
    """A row of column names."""

    names: list[str]
    roles: list[str | None]
    delimiter: str | None

    def record(self, line: Line) -> dict[str, str]:
        """Return the cells of a row by role."""
        row = split_cells(line, self.delimiter)
        needed = max(index for index, role in enumerate(self.roles) if role) + 1
        if len(row) < needed or any(row[len(self.roles) :]):
            raise InputError(
                line.number,
                f"The row has {len(row)} cells, but the header names {len(self.roles)}. Fill in "
                f"every cell, and quote values that contain the separator. {TITLE_HINT}",
            )
        return {role: cell for role, cell in zip(self.roles, row, strict=False) if role}

    def unused(self, line: Line) -> list[tuple[str, str]]:
        """Return the name and the cell of each column that has no role."""
        columns = zip(self.names, self.roles, split_cells(line, self.delimiter), strict=False)
        return [(name, cell) for name, role, cell in columns if not role]


class TextTable(NamedTuple):
    """The header of a text, if it has one, and its rows of data."""

    header: Header | None
    rows: list[Line]


def split_table(text: str, names: Names, may_be_data: Callable[[str], bool]) -> TextTable:
    """Set aside the titles of a text, and find its header.

    Only lines above the first that ``may_be_data`` count as titles. Every later line is a row, so
    that a mistyped one is reported.
    """
    lines = list(content_lines(text))
    for index, line in enumerate(lines):
        if may_be_data(line.text):
            return TextTable(None, lines[index:])
        if header := _as_header(line, names):
            # Files joined end to end repeat their header.
            return TextTable(header, [row for row in lines[index:] if row.text != line.text])
    return TextTable(None, [])


def _as_header(line: Line, names: Names) -> Header | None:
    delimiter = delimiter_of(line.text)
    row = split_cells(line, delimiter)
    while row and not row[-1]:
        row.pop()

    roles = [role_of(cell, names) for cell in row]
    num_known = sum(role is not None for role in roles)
    if num_known < 2 or (not delimiter and num_known < len(roles)):
        return None

    named = [role for role, name in zip(roles, row, strict=True) if role and name]
    if len(set(named)) < len(named):
        raise InputError(line.number, "Two columns have the same meaning. Remove one of them.")
    return Header(row, roles, delimiter)
