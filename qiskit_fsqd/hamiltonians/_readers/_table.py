"""Titles, column names and cells of delimited text."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from qiskit_fsqd.hamiltonians._readers._text import InputError, Line, content_lines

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


def cells(line: Line, delimiter: str | None) -> list[str]:
    """Split a line into cells without their quotes and padding."""
    number, text = line
    if delimiter is None:
        text = text.replace("\t", " ").strip()
    try:
        row = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error as error:
        raise InputError(
            number, f"Cannot split the line ({error}). Put one entry a line."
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
        row = cells(line, self.delimiter)
        needed = max(index for index, role in enumerate(self.roles) if role) + 1
        if len(row) < needed or any(row[len(self.roles) :]):
            raise InputError(
                line[0],
                f"The row has {len(row)} cells, but the header names {len(self.roles)}. Fill in "
                f"every cell, and quote values that contain the separator. {TITLE_HINT}",
            )
        return {role: cell for role, cell in zip(self.roles, row, strict=False) if role}

    def unused(self, line: Line) -> list[tuple[str, str]]:
        """Return the name and the cell of each column that has no role."""
        columns = zip(self.names, self.roles, cells(line, self.delimiter), strict=False)
        return [(name, cell) for name, role, cell in columns if not role]


def split_table(
    text: str, names: Names, may_be_data: Callable[[str], bool]
) -> tuple[Header | None, list[Line]]:
    """Return the header, if there is one, and the rows of data.

    Only lines above the first that ``may_be_data`` count as titles. Every later line is a row, so
    that a mistyped one is reported.
    """
    lines = list(content_lines(text))
    for index, (number, content) in enumerate(lines):
        if may_be_data(content):
            return None, lines[index:]
        delimiter = delimiter_of(content)
        row = cells((number, content), delimiter)
        while row and not row[-1]:
            row.pop()
        roles = [role_of(cell, names) for cell in row]
        known = [role for role in roles if role]
        if len(known) >= 2 and (delimiter or len(known) == len(roles)):
            named = [role for role, name in zip(roles, row, strict=True) if role and name]
            if len(set(named)) < len(named):
                raise InputError(number, "Two columns have the same meaning. Remove one of them.")
            # Files joined end to end repeat their header.
            rows = [line for line in lines[index:] if line[1] != content]
            return Header(row, roles, delimiter), rows
    return None, []
