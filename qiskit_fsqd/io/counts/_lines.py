"""Counts as lines of text or as a table."""

from __future__ import annotations

import re
from typing import NamedTuple

from qiskit_fsqd.io._table import (
    TITLE_HINT,
    Header,
    delimiter_of,
    split_cells,
    split_table,
)
from qiskit_fsqd.io._text import InputError, Line, cite
from qiskit_fsqd.io.counts._rows import NAMES, Row

_COLUMNS = NAMES | {"index": "|index|shot|id|row"}
_CUDAQ = re.compile(r"\{ (?:[01]++:\d++ )++\}")


class _Cells(NamedTuple):
    line: int
    cells: list[str]


def text_rows(text: str, num_qubits: int | None) -> list[Row]:
    """Return the rows of a text or CSV file."""
    header, lines = split_table(text, _COLUMNS, _may_be_shots)
    if not lines:
        return []
    if len(lines) == 1 and _CUDAQ.fullmatch(lines[0].text):
        return _cudaq_rows(lines[0])
    if header and header.roles == ["index", "bits"]:
        return [Row(line.number, header.record(line)["bits"]) for line in lines]
    if header and not {"bits", "count"} <= set(header.roles):
        header = None

    delimiter = header.delimiter if header else delimiter_of(lines[0].text)
    if header and (delimiter or len(header.roles) > 2):
        records = ((line.number, header.record(line)) for line in lines)
        rows = [Row(number, record["bits"], record["count"]) for number, record in records]
    else:
        rows = _rows_by_position(lines, header, delimiter, num_qubits)

    if delimiter == ",":  # Where commas separate cells, a quoted "1,200" groups thousands.
        return [row._replace(shots=re.sub(r"(?<!^0),(?=\d{3}\b)", "", row.shots)) for row in rows]
    return rows


def _cudaq_rows(line: Line) -> list[Row]:
    """Read CUDA-Q's ``{ 100:492 110:508 }``, whose strings have qubit 0 on the left."""
    entries = re.findall(r"([01]+):(\d+)", line.text)
    return [Row(line.number, bits[::-1], shots) for bits, shots in entries]


def _rows_by_position(
    lines: list[Line], header: Header | None, delimiter: str | None, num_qubits: int | None
) -> list[Row]:
    """Read lines of registers, each perhaps with a count before or after them."""
    table = [
        _Cells(line.number, [cell for cell in split_cells(line, delimiter) if cell])
        for line in lines
    ]
    counts_come_first = header.roles[0] == "count" if header else _is_uniq_output(table)
    if counts_come_first:
        table = [_Cells(row.line, row.cells[1:] + row.cells[:1]) for row in table]

    if delimiter:
        has_counts = any(len(row.cells) > 1 for row in table)
    else:
        has_counts = bool(header) or _ends_in_counts(table, num_qubits)
    if not has_counts:
        return [Row(row.line, " ".join(row.cells)) for row in table]

    for row in table:
        if len(row.cells) < 2 or (delimiter and len(row.cells) > 2):
            raise InputError(
                row.line,
                f"Expected a bitstring and a count, but found {len(row.cells)} cell(s). Further "
                f"columns need a header that names 'bitstring' and 'count'. {TITLE_HINT}",
            )
    return [Row(row.line, " ".join(row.cells[:-1]), row.cells[-1]) for row in table]


def _is_uniq_output(table: list[_Cells]) -> bool:
    """Recognize the layout of ``uniq -c``: no count has a leading zero, and no bit is past 1."""
    return (
        all(len(row.cells) == 2 for row in table)
        and any(re.fullmatch(r"[01]*+[2-9]\d*+", row.cells[0]) for row in table)
        and any(re.fullmatch(r"0\w+", row.cells[1]) for row in table)
    )


def _ends_in_counts(table: list[_Cells], num_qubits: int | None) -> bool:
    """Tell whether the last word of each line is a count, as opposed to another register."""
    first = table[0]
    if len(first.cells) < 2:
        return False

    last_words = ["".join(row.cells[-1:]) for row in table]
    if any(re.fullmatch("0[01]+", word) for word in last_words):
        return False
    if any(word.strip("01") for word in last_words) or len(set(map(len, last_words))) > 1:
        return True

    if num_qubits is None:
        raise InputError(
            first.line,
            f"{cite(' '.join(first.cells))} is ambiguous: it may end in a count or in more bits. "
            "Give num_qubits, or put a comma before each count.",
        )
    return "x" in first.cells[0].lower() or len("".join(first.cells)) != num_qubits


def _may_be_shots(text: str) -> bool:
    """Tell whether a line might hold shots, even mistyped ones, and so is no title."""
    text = re.sub(r"(?i)\b0x\w*", "00", text)
    if not re.search(r"[^\W\d_]{3}", text):
        return bool(re.search(r"\d", text))
    return bool(
        re.search(r"^\W*[01]+(?:[\"']?[,;:|\t]|\s+\d|[01]{2})|\b[01]{2,}[\"',;\s]+\d", text)
    )
