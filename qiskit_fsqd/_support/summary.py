"""Results that print as a table, and text that is safe to print."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape

_LEFT = 'style="text-align: left"'

CONTROL_CHARACTERS = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)
"""What steers a terminal, turns its text round or cannot be encoded. Tab and newline pass."""


def printable(text: str) -> str:
    """Return text, which may quote a file, with its control characters spelled out."""
    return CONTROL_CHARACTERS.sub(lambda match: ascii(match[0])[1:-1], text)


class Summary(ABC):
    """Gives text and Jupyter displays from one list of rows."""

    @abstractmethod
    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """Return a title and (name, value) rows."""

    def _table(self) -> dict[str, list[str]]:
        """Return the columns of a table to show below those, by heading."""
        return {}

    def __repr__(self) -> str:
        title, rows = self._summary()
        lines = [title, *_aligned(rows)]
        if columns := self._table():
            lines += ["", *_aligned([list(columns), *zip(*columns.values(), strict=True)])]
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        body = "".join(_html_row(row, num_headings=1) for row in rows)
        html = f"<table><caption {_LEFT}>{escape(title)}</caption>{body}</table>"
        if columns := self._table():
            head = _html_row(list(columns), num_headings=len(columns))
            cells = zip(*columns.values(), strict=True)
            body = "".join(_html_row(row, num_headings=1) for row in cells)
            html += f"<table>{head}{body}</table>"
        return html


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in rows]


def _html_row(cells: Sequence[str], num_headings: int) -> str:
    tags = ["th"] * num_headings + ["td"] * (len(cells) - num_headings)
    tagged = (
        f"<{tag} {_LEFT}>{escape(cell)}</{tag}>" for tag, cell in zip(tags, cells, strict=True)
    )
    return f"<tr>{''.join(tagged)}</tr>"
