"""Nested data, whether it was saved as JSON, printed by Python or saved by NumPy.

``ast.literal_eval`` will not do for Python's: it takes neither calls such as ``np.str_('ZZ')`` nor
``<...>``, and it drops repeated keys.
"""

from __future__ import annotations

import base64
import io
import json
import re
import zlib
from typing import Any, TypeGuard

from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.io._arrays import is_npy, is_npz, load_npy, load_npz, plain_values
from qiskit_fsqd.io._numbers import DECIMAL
from qiskit_fsqd.io._table import Names, role_of
from qiskit_fsqd.io._text import InputError, Line, check_unpacked_size, cite, decode
from qiskit_fsqd.io._tokens import Token, TokenStream

_COMMENT = r"(?:#|//)[^\n]*+|/\*(?s:.*?)\*/"
_TOKEN = re.compile(
    rf"\s++|{_COMMENT}"
    r"""|b?(?P<string>"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'|[‘“][^'"‘’“”\n]*+[’”])"""
    r"|(?P<word><[^<>\n]*+>|\d{4}-\d\d-\d\dT[-+:.\d]++|0[xXbB]\w++|0\d++(?!\.))"
    rf"|(?P<complex>(?:[+-]?{DECIMAL} *+[+-] *+|[+-]?){DECIMAL}j)"
    rf"|(?P<number>[+-]?(?:{DECIMAL}|(?i:nan|inf(?:inity)?)\b))"
    r"|(?P<call>[^\W\d][\w.]*+\()"
    r"|(?P<name>[^\W\d][\w.]*+)"
    r"|(?P<mark>\.\.\.|/\*|.)"
)
_CONSTANTS = {"true": True, "false": False, "none": None, "null": None}
_WRAPPER = re.compile(r"(?:np|numpy)\..*|array|tensor|Counter|Counts|(?i:\w*dict)|Pauli(?:List)?")

_BLANK = rf"(?>\s|{_COMMENT})*+"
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


class Members(list[tuple[Any, Any]]):
    """The members of a JSON object or a dict, in order and with repeated keys kept."""

    def get(self, name: str) -> Any:
        """Return the first member of a name, or ``None``."""
        return next((value for key, value in self if isinstance(key, str) and key == name), None)

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{key!r}: {value!r}" for key, value in self) + "}"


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
            values = _parse_literals(text)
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


def _parse_literals(text: str) -> list[Any]:
    """Return the values, one after another, in Python's printed data or in JSON with comments.

    Tuples become lists. A wrapper such as ``np.int64(5)`` or ``Counter({...})`` becomes its
    content. Any other call becomes the pairs of its arguments: the unnamed ones are ``data`` and
    ``coeffs``, and ``__type__`` is its name.
    """
    parser = _Parser(_TOKEN, [Line(1, text)])
    values = []
    while parser.current.kind != "end":
        values.append(parser.value())
    return values


class _Parser(TokenStream):
    def value(self) -> Any:
        token = self.advance()
        match token.kind, token.text:
            case "string", text:
                return text[1:-1]
            case "number", text:
                return int(text) if text.lstrip("+-").isdigit() else float(text)
            case "complex", text:
                return complex(text.replace(" ", ""))
            case "word" | "name", text:
                return _CONSTANTS.get(text.lower(), text)
            case "call", text:
                return self._call(text[:-1])
            case "mark", "{":
                return _runtime_object(self._dict())
            case "mark", "[":
                return self._list("]")
            case "mark", "(":
                return self._tuple()
        raise self._unexpected(token)

    def _dict(self) -> Members:
        members = Members()
        while not self.accept("}"):
            key = self.value()
            if not self.accept(":"):
                raise self._unexpected(self.current)
            members.append((key, self.value()))
            self._separator("}")
        return members

    def _list(self, closing: str) -> list[Any]:
        items = []
        while not self.accept(closing):
            is_tuple = self.current.text == "("
            items.append(self.value())
            if not (is_tuple and self.current.text == "("):  # NumPy prints records with no comma.
                self._separator(closing)
        return items

    def _tuple(self) -> Any:
        if self.accept(")"):
            return []
        first = self.value()
        if self.accept(")"):
            return first
        self._separator(")")
        return [first, *self._list(")")]

    def _call(self, name: str) -> Any:
        arguments, keywords = [], []
        while not self.accept(")"):
            value = self.value()
            if self.accept("="):
                keywords.append((value, self.value()))
            else:
                arguments.append(value)
            self._separator(")")

        if _WRAPPER.fullmatch(name) and len(arguments) == 1 + (name == "defaultdict"):
            return arguments[-1]
        unnamed = zip(("data", "coeffs"), arguments, strict=False)
        return Members([("__type__", name), *unnamed, *keywords])

    def _separator(self, closing: str) -> None:
        if not self.accept(",") and self.current.text != closing:
            raise self._unexpected(self.current)

    def _unexpected(self, token: Token) -> InputError:
        if token.text == "...":
            return InputError(
                token.line,
                "Printing replaced some values with '...'. Write all of them, as "
                "print(operator.to_list()) does.",
            )
        cause = "it ends too soon" if token.kind == "end" else f"unexpected {cite(token.text)}"
        return InputError(
            token.line,
            f"Invalid JSON or Python data ({cause}). Correct it, or export the file again.",
        )
