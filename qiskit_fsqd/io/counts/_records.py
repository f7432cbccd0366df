"""Counts as dicts, lists and records."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from qiskit_fsqd.io._document import Document, Members, is_array
from qiskit_fsqd.io._text import InputError, cite
from qiskit_fsqd.io.counts._rows import NAMES, Row, array_bitstrings

_OUTER = NAMES | {"count": "counts?", "data": "data"}
_LAYOUT = (
    'Write the shots of one circuit as {"0101": 12}, [["0101", 12]] or ["0101", "0101"]. An array '
    "must hold strings, the bytes of a BitArray, or Booleans with qubit 0 in the last column."
)


def is_counts_dict(value: Any) -> bool:
    """Tell whether a value is a dict whose keys are outcomes, and not the names of fields."""
    return isinstance(value, Members) and any(
        re.fullmatch(r"[01 ]+|0[xb]\w+", key) if isinstance(key, str) else isinstance(key, int)
        for key, _ in value
    )


def record_rows(document: Document, shots: Any, num_qubits: int | None) -> Iterator[Row]:
    """Yield the rows of one circuit's shots, which are a part of ``document``."""
    shots = _unwrapped(document, shots, num_qubits)
    if not isinstance(shots, list):
        raise InputError(None, f"Found no shots. {_LAYOUT}")

    for item in shots:
        key, count = _key_and_count(document, item)
        if isinstance(shots, Members) and type(key) is int and key >= 0 and num_qubits:
            key = hex(key)  # From BitArray.get_int_counts()
        if not isinstance(key, str):
            raise InputError(
                document.line_of(None),
                f"{cite(item)} is not a quoted bitstring with a count. {_LAYOUT}",
            )

        # With an exponent, a fraction such as 1.234 cannot pass for a grouped 1234.
        is_fraction = isinstance(count, float) and count % 1
        yield Row(
            document.line_of(key), key, f"{count:.16e}" if is_fraction else str(count).strip()
        )


def _unwrapped(document: Document, shots: Any, num_qubits: int | None) -> Any:
    """Descend through objects such as ``{"shots": 12, "counts": ...}`` to the outcomes."""
    while isinstance(shots, Members) and not is_counts_dict(shots):
        fields = document.fields(shots, _OUTER)
        keys, counts = fields.get("bits"), fields.get("count")
        if isinstance(keys, np.ndarray):
            keys = array_bitstrings(keys, num_qubits)

        if is_array(keys) and is_array(counts):
            if len(keys) != len(counts):
                raise InputError(None, "Give bitstrings and counts as two lists of one length.")
            return list(zip(keys, counts, strict=True))
        if isinstance(keys, str):
            return [shots]

        inner = [value for value in (counts, keys, fields.get("data")) if isinstance(value, list)]
        if not inner:
            break
        shots = inner[0]

    return array_bitstrings(shots, num_qubits) if isinstance(shots, np.ndarray) else shots


def _key_and_count(document: Document, item: Any) -> tuple[Any, Any]:
    if isinstance(item, str):
        return item, 1
    if isinstance(item, Members):
        fields = document.fields(item, NAMES)
        return fields.get("bits"), fields.get("count", 1 if len(item) == 1 else None)
    if is_array(item) and len(item) == 2:
        return item[0], item[1]
    return None, None
