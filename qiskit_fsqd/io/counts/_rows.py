"""From bitstrings and counts, as they were written or packed in arrays, to checked counts."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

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


def array_bitstrings(shots: np.ndarray, num_bits: int | None) -> list[str]:
    """Return each row of an array as a bitstring. The first column holds the highest qubits."""
    if math.prod(shots.shape[:-2]) != 1:
        raise InputError(
            None,
            f"The shots have shape {shots.shape}, as for several parameter values. Save those of "
            "one, or reshape them to one row a shot.",
        )
    shots = shots.reshape(shots.shape[-2:])

    bits = shots != 0 if shots.dtype == np.bool_ else _unpacked(shots, num_bits)
    width = bits.shape[1]
    text = (bits.astype(np.uint8) + ord("0")).tobytes().decode()
    return [text[start : start + width] for start in range(0, len(text), width)]


def _unpacked(packed: np.ndarray, num_bits: int | None) -> np.ndarray:
    bits = np.unpackbits(packed, axis=1)
    num_bytes = packed.shape[1]
    if num_bits is None:
        # A highest bit that varies is no padding.
        if bits[:, 0].min() == bits[:, 0].max():
            raise InputError(None, "Packed shots do not state their width. Give num_qubits.")
        return bits

    if (num_bits + 7) // 8 != num_bytes:
        raise InputError(
            None,
            f"Each shot has {num_bytes} bytes, but {num_bits} packed bits take "
            f"{(num_bits + 7) // 8}. Give the right num_qubits. If each column is one bit, save "
            "the array as Booleans, with qubit 0 in the last column.",
        )

    # Inverting a BitArray sets all of its padding, but nothing makes the padding vary.
    padding, bits = np.hsplit(bits, [8 * num_bytes - num_bits])
    if padding.any() and not padding.all():
        raise InputError(
            None,
            f"The shots have more than {num_bits} bits. Check that they are of this problem, and "
            "packed as in a BitArray, with qubit 0 in the lowest bit of the last byte.",
        )
    return bits
