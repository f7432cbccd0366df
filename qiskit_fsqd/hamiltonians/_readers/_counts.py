"""Measured bitstrings and their counts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.hamiltonians._readers._json import Document, Pairs, is_array, is_json
from qiskit_fsqd.hamiltonians._readers._numbers import parse_whole
from qiskit_fsqd.hamiltonians._readers._table import TITLE_HINT, cells, delimiter_of, split_table
from qiskit_fsqd.hamiltonians._readers._text import (
    FilePath,
    InputError,
    Line,
    decode,
    reading,
    show,
)

_Row = tuple[int, str, str]  # Line, bitstring and count, as written.
_NAMES = {
    "bits": r"(bitstring|string|state|outcome|key|result|sample|measurement|bit)s?|memory",
    "count": r"counts?|(num|n)?shots|frequency|freq|occurrences|hits",
}
_AS_TEXT = "Export the shots again, and keep the bitstring column formatted as text."


def read_counts(path: FilePath, *, num_qubits: int | None = None) -> dict[str, int]:
    """Read measured bitstrings from JSON, CSV or text.

    Args:
        path: A file of bitstrings with counts, or of one bitstring for each shot. Qubit 0 is the
            rightmost character. Spaces between registers are dropped.
        num_qubits: The width that every bitstring must have. Hexadecimal keys need it.

    Returns:
        The number of shots of each bitstring that occurred, with binary keys of full width.

    Raises:
        ValueError: If the file is malformed or ambiguous. The message gives the line.
        OSError: If the file cannot be opened.
    """
    if num_qubits is not None:
        num_qubits = whole_number("num_qubits", num_qubits)
        check_limit("max_qubits", num_qubits, "Each bitstring")
    with reading(path) as data:
        text = decode(data)
        rows = _json_rows(text) if is_json(text) else _text_rows(text, num_qubits)
        counts: Counter[str] = Counter()
        first_lines: dict[int, Line] = {}
        for line, key, count in rows:
            bits = _bits(line, key, num_qubits)
            first_lines.setdefault(len(bits), (line, key))
            counts[bits] += parse_whole(line, count, "count")
        if not counts.total():
            raise InputError(None, "Found no shots. Write one entry a line, such as '0101,12'.")
        _check_widths(first_lines, num_qubits)
        return dict(+counts)


def _bits(line: int, key: str, num_qubits: int | None) -> str:
    # ="0101" and '0101 are how spreadsheets keep digits as text.
    text = re.sub(r"""^=|[\s_"']""", "", key).lower()
    if re.fullmatch("[01]+", text):
        return text
    if re.fullmatch("0b[01]+", text):
        return text[2:].zfill(num_qubits or 0)
    if re.fullmatch("0x[0-9a-f]+", text):
        if num_qubits is None:
            raise InputError(line, f"The hexadecimal {show(key)} has no width. Give num_qubits.")
        return format(int(text, 16), f"0{num_qubits}b")
    if re.fullmatch(r"[01]+(?:[.,]\d*)?e\+?\d+|[01]+(?:[.,][01]+)+", text):
        raise InputError(
            line, f"{show(key)} looks like a bitstring that a spreadsheet made a number. {_AS_TEXT}"
        )
    raise InputError(
        line, f"{show(key)} is not a bitstring. Write it like 0101 or 0x5. {TITLE_HINT}"
    )


def _check_widths(first_lines: dict[int, Line], num_qubits: int | None) -> None:
    width = num_qubits or max(first_lines)
    for length, (line, key) in first_lines.items():
        if length != width:
            source = "num_qubits is" if num_qubits else f"line {first_lines[width][0]} has"
            advice = "Check that the shots are of this problem, and of no further qubits."
            if length < width:
                advice = f"A spreadsheet may have removed leading zeros. {_AS_TEXT}"
            raise InputError(line, f"{show(key)} has {length} bits, but {source} {width}. {advice}")


def _json_rows(text: str) -> Iterator[_Row]:
    document = Document(text)
    shots = document.root
    while isinstance(shots, Pairs):
        if any(re.fullmatch(r"[01 ]+|0[xb]\w+", key) for key, _ in shots):
            break
        fields = document.fields(shots, _NAMES | {"count": "counts?", "data": "data"})
        keys, values = fields.get("bits"), fields.get("count")
        if is_array(keys) and is_array(values):
            if len(fields["bits"]) != len(fields["count"]):
                raise InputError(None, "Give bitstrings and counts as two lists of one length.")
            shots = list(zip(fields["bits"], fields["count"], strict=True))
        elif isinstance(keys, str):
            shots = [shots]
        elif inner := [v for v in (values, keys, fields.get("data")) if isinstance(v, list)]:
            shots = inner[0]
        else:
            break
    for item in shots:
        pair = (item, 1) if isinstance(item, str) else item
        if isinstance(item, Pairs):
            fields = document.fields(item, _NAMES)
            pair = (fields.get("bits"), fields.get("count", 1 if len(item) == 1 else None))
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], str)):
            raise InputError(
                document.line_of(None),
                f"{show(item)} is not a quoted bitstring with a count. Write the shots of one "
                'circuit as {"0101": 12}, [["0101", 12]] or ["0101", "0101"].',
            )
        count = f"{pair[1]:e}" if isinstance(pair[1], float) and pair[1] % 1 else str(pair[1])
        yield document.line_of(pair[0]), pair[0], count.strip()


def _text_rows(text: str, num_qubits: int | None) -> list[_Row]:
    header, lines = split_table(text, _NAMES | {"index": "|index|shot|id|row"}, _may_be_data)
    if not lines:
        return []
    if header and header.roles == ["index", "bits"]:
        return [(line[0], header.record(line)["bits"], "1") for line in lines]
    if header and not {"bits", "count"} <= set(header.roles):
        header = None
    delimiter = header.delimiter if header else delimiter_of(lines[0][1])
    if header and (delimiter or len(header.roles) > 2):
        records = ((line[0], header.record(line)) for line in lines)
        rows = [(line, record["bits"], record["count"]) for line, record in records]
    else:
        table = [(line[0], [cell for cell in cells(line, delimiter) if cell]) for line in lines]
        if header.roles[0] == "count" if header else _counts_come_first(table):
            table = [(line, row[1:] + row[:1]) for line, row in table]
        if delimiter:
            counted = any(len(row) > 1 for _, row in table)
        else:
            counted = bool(header) or _ends_in_counts(table, num_qubits)
        for line, row in table:
            if counted and (len(row) < 2 or (delimiter and len(row) > 2)):
                raise InputError(
                    line,
                    f"Expected a bitstring and a count, but found {len(row)} cell(s). Further "
                    f"columns need a header that names 'bitstring' and 'count'. {TITLE_HINT}",
                )
        rows = [
            (line, " ".join(row[:-1]), row[-1]) if counted else (line, " ".join(row), "1")
            for line, row in table
        ]
    if delimiter == ",":  # Where commas separate cells, a quoted "1,200" groups thousands.
        return [(line, key, re.sub(r"(?<!^0),(?=\d{3}\b)", "", count)) for line, key, count in rows]
    return rows


def _counts_come_first(table: list[tuple[int, list[str]]]) -> bool:
    """Recognize the layout of ``uniq -c``: no count has a leading zero, and no bit is past 1."""
    return (
        all(len(row) == 2 for _, row in table)
        and any(re.fullmatch(r"\d*[2-9]\d*", row[0]) for _, row in table)
        and any(re.fullmatch(r"0\w+", row[1]) for _, row in table)
    )


def _ends_in_counts(table: list[tuple[int, list[str]]], num_qubits: int | None) -> bool:
    """Tell whether the last word of each line is a count, as opposed to another register."""
    if len(table[0][1]) < 2:
        return False
    last = ["".join(row[-1:]) for _, row in table]
    if any(re.fullmatch("0[01]+", word) for word in last):
        return False
    if any(word.strip("01") for word in last) or len(set(map(len, last))) > 1:
        return True
    line, row = table[0]
    if num_qubits is None:
        raise InputError(
            line,
            f"{show(' '.join(row))} is ambiguous: it may end in a count or in more bits. Give "
            "num_qubits, or put a comma before each count.",
        )
    return "x" in row[0].lower() or len("".join(row)) != num_qubits


def _may_be_data(text: str) -> bool:
    """Tell whether a line might hold shots, even mistyped ones, and so is no title."""
    text = re.sub(r"(?i)\b0x\w*", "00", text)
    if not re.search(r"[^\W\d_]{3}", text):
        return bool(re.search(r"\d", text))
    return bool(
        re.search(r"^\W*[01]+(?:[\"']?[,;:|\t]|\s+\d|[01]{2})|\b[01]{2,}[\"',;\s]+\d", text)
    )
