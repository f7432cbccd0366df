"""JSON, and Python's printed dicts and lists, parsed as data only."""

from __future__ import annotations

import json
import re
from typing import Any

from qiskit_fsqd.hamiltonians._readers._table import Names, role_of
from qiskit_fsqd.hamiltonians._readers._text import InputError

_COMMENT = r"(?:#|//)[^\n]*+|/\*.*?\*/"
_START = re.compile(rf"""(?>\s|{_COMMENT})*+(?:\{{|\[(?>\s|{_COMMENT})*+[\[{{("'])""", re.DOTALL)
_TOKEN = re.compile(
    rf"""(?P<string>"(?:[^"\\\n]|\\.)*")|['‘“](?P<quoted>[^'"’”\n]*)['’”]"""
    rf"|(?P<complex>\([-+.\de]+j\)|(?<![\w.])-?[.\d][-+.\de]*j)"
    rf"|(?P<blank>{_COMMENT}|,(?=(?>\s|{_COMMENT})*+[\]}})]))|[()]",
    re.DOTALL,
)


class Pairs(list[tuple[str, Any]]):
    """The members of a JSON object, in order and with repeated keys kept."""

    def __repr__(self) -> str:
        return repr(dict(self))


class Document:
    """Parsed JSON. Objects are :class:`Pairs`; numbers are Python's."""

    def __init__(self, text: str) -> None:
        self._text = _TOKEN.sub(_strict, text)
        self._position, self._line = 0, 1
        decoder = json.JSONDecoder(object_pairs_hook=Pairs)
        values, end = [], 0
        start = re.compile(r"\S")
        try:
            while match := start.search(self._text, end):
                value, end = decoder.raw_decode(self._text, match.start())
                values.append(value)
        except json.JSONDecodeError as error:
            raise InputError(
                error.lineno, f"Invalid JSON ({error.msg}). Correct it, or export the file again."
            ) from None
        except (RecursionError, ValueError):
            raise InputError(None, "The JSON is too deep or has a huge number. Fix it.") from None
        self.root: Any = values[0] if len(values) == 1 else values  # JSON Lines make a list.

    def line_of(self, string: Any) -> int:
        """Return the line of the next occurrence of a string, or else the line last found."""
        found = self._text.find(f'"{string}"', self._position) if isinstance(string, str) else -1
        if found >= 0:
            self._line += self._text.count("\n", self._position, found)
            self._position = found + 1
        return self._line

    def fields(self, pairs: Pairs, names: Names) -> dict[str, Any]:
        """Return the members of an object that have a role, by role."""
        found: dict[str, Any] = {}
        for key, value in pairs:
            if role := role_of(key, names):
                if role in found:
                    raise InputError(
                        self.line_of(key), f"{key!r} repeats another field. Keep only one of them."
                    )
                found[role] = value
        return found


def is_json(text: str) -> bool:
    """Tell JSON from lines of text, which may also start with a bracket."""
    return _START.match(text) is not None


def is_array(value: Any) -> bool:
    """Tell a JSON array from an object."""
    return isinstance(value, list) and not isinstance(value, Pairs)


def _strict(match: re.Match[str]) -> str:
    """Rewrite one token as standard JSON, on the same lines."""
    if match.lastgroup in ("quoted", "complex"):
        return f'"{match[match.lastgroup]}"'
    if match.lastgroup == "blank":
        return "\n" * match[0].count("\n")
    return {"(": "[", ")": "]"}.get(match[0], match[0])
