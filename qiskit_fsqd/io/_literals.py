"""Python's printed lists, dicts and objects, and JSON with comments, parsed as data.

``ast.literal_eval`` will not do: it takes neither calls such as ``np.str_('ZZ')`` nor ``<...>``,
and it drops repeated keys.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from qiskit_fsqd.io._text import InputError, cite

COMMENT = r"(?:#|//)[^\n]*+|/\*(?s:.*?)(?:\*/|\Z)"
_UNSIGNED = r"(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_TOKEN = re.compile(
    rf"(?P<blank>\s++|{COMMENT})"
    r"""|b?(?P<string>"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'|[‘“][^'"‘’“”\n]*+[’”])"""
    r"|(?P<word><[^<>\n]*+>|\d{4}-\d\d-\d\dT[-+:.\d]++|0[xXbB]\w++|0\d++(?!\.))"
    rf"|(?P<complex>(?:[+-]?{_UNSIGNED} *+[+-] *+|[+-]?){_UNSIGNED}j)"
    rf"|(?P<number>[+-]?(?:{_UNSIGNED}|(?i:nan|inf(?:inity)?)\b))"
    r"|(?P<call>[^\W\d][\w.]*+\()"
    r"|(?P<name>[^\W\d][\w.]*+)"
    r"|(?P<mark>\.\.\.|.)"
)
_CONSTANTS = {"true": True, "false": False, "none": None, "null": None}
_WRAPPER = re.compile(r"(?:np|numpy)\..*|array|tensor|Counter|Counts|(?i:\w*dict)|Pauli(?:List)?")


class Members(list[tuple[Any, Any]]):
    """The members of a JSON object or a dict, in order and with repeated keys kept."""

    def get(self, name: str) -> Any:
        """Return the first member of a name, or ``None``."""
        return next((value for key, value in self if isinstance(key, str) and key == name), None)

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{key!r}: {value!r}" for key, value in self) + "}"


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse_literals(text: str, dict_hook: Callable[[Members], Any]) -> list[Any]:
    """Return the values in a text, one after another.

    Tuples become lists, and dicts what ``dict_hook`` makes of their members. A wrapper such
    as ``np.int64(5)`` or ``Counter({...})`` becomes its content. Any other call becomes the pairs
    of its arguments: the unnamed ones are ``data`` and ``coeffs``, and ``__type__`` is its name.
    """
    parser = _Parser(text, dict_hook)
    values = []
    while parser.token.kind != "end":
        values.append(parser.value())
    return values


class _Parser:
    def __init__(self, text: str, dict_hook: Callable[[Members], Any]) -> None:
        self._text = text
        self._dict_hook = dict_hook
        self._matches = _TOKEN.finditer(text)
        self.token = self._read()

    def value(self) -> Any:
        token = self._advance()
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
                return self._dict_hook(self._dict())
            case "mark", "[":
                return self._list("]")
            case "mark", "(":
                return self._tuple()
        raise self._unexpected(token)

    def _dict(self) -> Members:
        members = Members()
        while not self._accept("}"):
            key = self.value()
            if not self._accept(":"):
                raise self._unexpected(self.token)
            members.append((key, self.value()))
            self._separator("}")
        return members

    def _list(self, closing: str) -> list[Any]:
        items = []
        while not self._accept(closing):
            is_tuple = self.token.text == "("
            items.append(self.value())
            if not (is_tuple and self.token.text == "("):  # NumPy prints no comma between records.
                self._separator(closing)
        return items

    def _tuple(self) -> Any:
        if self._accept(")"):
            return []
        first = self.value()
        if self._accept(")"):
            return first
        self._separator(")")
        return [first, *self._list(")")]

    def _call(self, name: str) -> Any:
        arguments, keywords = [], []
        while not self._accept(")"):
            value = self.value()
            if self._accept("="):
                keywords.append((value, self.value()))
            else:
                arguments.append(value)
            self._separator(")")

        if _WRAPPER.fullmatch(name) and len(arguments) == 1 + (name == "defaultdict"):
            return arguments[-1]
        unnamed = zip(("data", "coeffs"), arguments, strict=False)
        return Members([("__type__", name), *unnamed, *keywords])

    def _separator(self, closing: str) -> None:
        if not self._accept(",") and self.token.text != closing:
            raise self._unexpected(self.token)

    def _accept(self, mark: str) -> bool:
        found = self.token.text == mark
        if found:
            self._advance()
        return found

    def _advance(self) -> _Token:
        token, self.token = self.token, self._read()
        return token

    def _read(self) -> _Token:
        for match in self._matches:
            kind = str(match.lastgroup)
            if kind != "blank":
                return _Token(kind, match[kind], match.start())
            if match[0].startswith("/*") and not match[0].endswith("*/"):
                return _Token("mark", "/*", match.start())
        return _Token("end", "", len(self._text.rstrip()))

    def _unexpected(self, token: _Token) -> InputError:
        line = self._text.count("\n", 0, token.position) + 1
        if token.text == "...":
            return InputError(
                line,
                "Printing replaced some values with '...'. Write all of them, as "
                "print(operator.to_list()) does.",
            )
        cause = "it ends too soon" if token.kind == "end" else f"unexpected {cite(token.text)}"
        return InputError(
            line, f"Invalid JSON or Python data ({cause}). Correct it, or export the file again."
        )
