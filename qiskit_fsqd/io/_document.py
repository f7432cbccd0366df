"""Nested data, whether it was saved as JSON, printed by Python or saved by NumPy."""

from __future__ import annotations

import base64
import io
import json
import re
import zlib
from typing import Any, TypeGuard

from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.io._arrays import (
    is_npy,
    is_npz,
    load_npy,
    load_npz,
    plain_values,
)
from qiskit_fsqd.io._literals import COMMENT, Members, parse_literals
from qiskit_fsqd.io._table import Names, role_of
from qiskit_fsqd.io._text import InputError, check_unpacked_size, decode

_BLANK = rf"(?>\s|{COMMENT})*+"
_CAPTION = r"(?:[^\W\d][\w \[\]]{0,40}+[:=]\s*+)?"  # Such as "counts = " or "Out[3]: "
_PRINTED_TYPE = r"(?:\w++\.)*+(?:\w*(?:Op|Operator|Result|[dD]ict)|Count(?:er|s)|array|from_\w++)"
_CUDAQ_COUNTS = r" [01]++:\d++ "  # In braces too, but with no commas and qubit 0 on the left.
_OPENING = (
    rf"""\{{(?!{_CUDAQ_COUNTS})|\[{_BLANK}(?:[\[{{("']|np\.|Count(?:er|s)\()"""
    rf"|\((?:\[|PauliList\()|{_PRINTED_TYPE}\("
)
_START = re.compile(rf"{_BLANK}{_CAPTION}(?={_OPENING})")
_MAX_DEPTH = 50
"""Deeper than any real file nests, and far from Python's recursion limit."""
_MAX_MISSES = 20
"""Failed searches for a string's line, after which errors give up exact lines for speed."""


class Document:
    """Nested lists, :class:`Members`, strings and numbers, and the text that they came from."""

    def __init__(self, root: Any, text: str = "") -> None:
        self.root = root
        self._text = text
        self._quote = max("\"'", key=text.count)
        self._position = 0
        self._line = 1
        self._misses = 0

    def line_of(self, string: object) -> int | None:
        """Return the line of the next occurrence of a string, or else the line last found."""
        if isinstance(string, str) and self._misses < _MAX_MISSES:
            found = self._text.find(self._quote + string + self._quote, self._position)
            if found < 0:
                self._misses += 1  # Each one scans the rest of the text.
            else:
                self._line += self._text.count("\n", self._position, found)
                self._position = found + 1
        return self._line if self._text else None

    def fields(self, pairs: Members, names: Names) -> dict[str, Any]:
        """Return the members of an object that have a role, by role."""
        found: dict[str, Any] = {}
        for key, value in pairs:
            role = role_of(key, names) if isinstance(key, str) else None
            if role in found:
                raise InputError(
                    self.line_of(key), f"{key!r} repeats another field. Keep only one of them."
                )
            if role:
                found[role] = value
        return found


def load_content(data: bytes) -> Document | str:
    """Return the nested data in a file's bytes, or else their text."""
    if is_npy(data):
        return Document(plain_values(load_npy(data)))
    if is_npz(data):
        members = Members((name, plain_values(array)) for name, array in load_npz(data).items())
        return Document(members if len(members) != 1 else members[0][1])

    text = decode(data)
    start = _START.match(text)
    if start is None:
        return text
    text = "\n" * start[0].count("\n") + text[start.end() :]
    return Document(_parse(text), text)


def is_array(value: object) -> TypeGuard[list[Any]]:
    """Tell a list or a row from an object."""
    return isinstance(value, list | tuple) and not isinstance(value, Members)


def _parse(text: str) -> Any:
    try:
        try:
            values = [json.loads(text, object_pairs_hook=_runtime_object)]
        except json.JSONDecodeError:
            values = parse_literals(text, _runtime_object)
        _check_depth(values)
    except (InputError, LimitError):
        raise
    except (RecursionError, ValueError):
        raise InputError(None, "The data are too deep or have a huge number. Fix that.") from None
    return values[0] if len(values) == 1 else values  # JSON Lines make a list.


def _check_depth(values: list[Any]) -> None:
    """Refuse nesting so deep that even quoting it in a message could overflow the stack."""
    for _ in range(_MAX_DEPTH):
        values = [item for value in values if isinstance(value, list | tuple) for item in value]
    if values:
        raise RecursionError


def _runtime_object(members: list[tuple[str, Any]]) -> Any:
    """Unwrap what ``RuntimeEncoder`` writes. Its own decoder would import what a file names."""
    pairs = Members(members)
    kind, value = pairs.get("__type__"), pairs.get("__value__")
    if kind is None or value is None:
        return pairs

    try:
        if kind == "complex":
            return complex(*value)
        if kind == "ndarray" and isinstance(value, str):
            return plain_values(load_npy(_inflated(base64.b64decode(value))))
    except (InputError, LimitError):
        raise
    except (TypeError, ValueError, OverflowError, zlib.error):
        raise InputError(None, f"An encoded {kind} is damaged. Export the file again.") from None
    return value


def _inflated(data: bytes) -> bytes:
    decompressor = zlib.decompressobj()
    content = io.BytesIO()
    while chunk := decompressor.decompress(data, 2**20):
        content.write(chunk)
        check_unpacked_size(content.tell())
        data = decompressor.unconsumed_tail
    if not decompressor.eof:
        raise zlib.error
    return content.getvalue()
