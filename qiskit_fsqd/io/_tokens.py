"""The tokenizer. A format gives it a pattern with one named group for each kind of token."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qiskit_fsqd.io._text import Line


class Token(NamedTuple):
    """What a named group matched, and the line on which that begins."""

    kind: str
    text: str
    line: int


def tokenize(pattern: re.Pattern[str], text: str, line: int = 1) -> Iterator[Token]:
    """Yield the tokens of a text that begins on ``line``. What no named group takes is skipped."""
    position = 0
    for match in pattern.finditer(text):
        if kind := match.lastgroup:
            line += text.count("\n", position, match.start())
            position = match.start()
            yield Token(kind, match[kind], line)


class TokenStream:
    """The tokens of some lines, for recursive descent. After the last, all are of kind "end"."""

    def __init__(self, pattern: re.Pattern[str], lines: Sequence[Line]) -> None:
        self._tokens = (token for row in lines for token in tokenize(pattern, row.text, row.number))
        last = lines[-1] if lines else Line(1, "")
        self._end = Token("end", "", last.number + last.text.rstrip().count("\n"))
        self.previous = self._end
        self.current = next(self._tokens, self._end)

    @property
    def continues_line(self) -> bool:
        """Whether the current token is on the line of the previous one."""
        return self.current.line == self.previous.line

    def advance(self) -> Token:
        """Return the current token, and go on to the next."""
        self.previous, self.current = self.current, next(self._tokens, self._end)
        return self.previous

    def accept(self, *marks: str) -> bool:
        """Go on if the current token is one of ``marks``, and say whether it was."""
        found = self.current.text in marks
        if found:
            self.advance()
        return found
