"""From bitstrings and counts, as they were written, to checked counts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from qiskit_fsqd.io._numbers import parse_whole
from qiskit_fsqd.io._table import TITLE_HINT
from qiskit_fsqd.io._text import InputError, cite

NAMES = {
    "bits": r"(bitstring|string|state|outcome|key|result|sample|measurement|bit)s?|memory",
    "count": r"counts?|(num|n)?shots|frequency|freq|occurrences|hits",
}
_AS_TEXT = "Export the shots again, and keep the bitstring column formatted as text."


class Row(NamedTuple):
    """A bitstring and its count, as written."""

    line: int | None
    key: str
    shots: str = "1"


def sum_rows(rows: Iterable[Row], num_qubits: int | None) -> dict[str, int]:
    """Return the number of shots of each bitstring that occurred."""
    counts: Counter[str] = Counter()
    first_of_width: dict[int, Row] = {}
    for row in rows:
        bits = parse_bits(row.line, row.key, num_qubits)
        first_of_width.setdefault(len(bits), row)
        counts[bits] += parse_whole(row.line, row.shots, "count")

    if not counts.total():
        raise InputError(None, "Found no shots. Write one entry a line, such as '0101,12'.")
    _check_widths(first_of_width, num_qubits)
    return dict(+counts)


def parse_bits(line: int | None, key: str, num_bits: int | None) -> str:
    """Return a binary or hexadecimal key in binary. One with a prefix is padded to ``num_bits``."""
    # ="0101" and '0101 are how spreadsheets keep digits as text.
    text = re.sub(r"""^=|[\s_"']""", "", key).lower()
    if re.fullmatch("[01]+", text):
        return text
    if re.fullmatch("0b[01]+", text):
        return text[2:].zfill(num_bits or 0)
    if re.fullmatch("0x[0-9a-f]+", text):
        if num_bits is None:
            raise InputError(line, f"The hexadecimal {cite(key)} has no width. Give num_qubits.")
        return format(int(text, 16), f"0{num_bits}b")

    if re.fullmatch(r"[01]+(?:[.,]\d*)?e\+?\d+|[01]+(?:[.,][01]+)+", text):
        raise InputError(
            line,
            f"{cite(key)} looks like a bitstring that a spreadsheet made a number. {_AS_TEXT}",
        )
    raise InputError(
        line, f"{cite(key)} is not a bitstring. Write it like 0101 or 0x5. {TITLE_HINT}"
    )


def _check_widths(first_of_width: dict[int, Row], num_qubits: int | None) -> None:
    width = num_qubits or max(first_of_width)
    if num_qubits:
        source = "num_qubits is"
    else:
        line = first_of_width[width].line
        source = f"line {line} has" if line else "another has"

    for length, row in first_of_width.items():
        if length == width:
            continue
        advice = "Check that the shots are of this problem, and of no further qubits."
        if length < width and row.line:
            advice = f"A spreadsheet may have removed leading zeros. {_AS_TEXT}"
        raise InputError(
            row.line, f"{cite(row.key)} has {length} bits, but {source} {width}. {advice}"
        )
