"""The one place where a file's bytes become text, and text becomes numbered lines."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qiskit_fsqd._support.limits import LimitError, check_limit

FilePath = str | os.PathLike[str]
Line = tuple[int, str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"\x89HDF", b"QISKIT")
# Unicode normalization would do part of this, but it also turns 10² into 102.
_PLAIN = {
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212"), "-"),
    **dict.fromkeys(map(ord, "\f\v\xa0\u2002\u2003\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\x1a\u200b\u200e\u200f\u2060\ufeff"), ""),
}
_PASTED = re.compile(r"\x1b\[[\d;]*m|^```\w* *$", re.MULTILINE)  # Terminal colours, code fences
_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_COMMENT = re.compile(r"""^[\s"']*[%!].*|(?:^[\s"']*)?(?:#|//|\s!).*""")
_CELL_ERROR = re.compile(r"""(?:^|[,;\t"])(#(?:NAME\?|VALUE!|REF!|NUM!|DIV/0!|N/A))""")


class InputError(ValueError):
    """A fault in a file's content. :func:`reading` adds the name of the file."""

    def __init__(self, line: int | None, message: str) -> None:
        super().__init__(message)
        self.line = line


@contextmanager
def reading(path: FilePath) -> Iterator[bytes]:
    """Yield a file's bytes, and name the file in any error about them."""
    file = Path(path).expanduser()
    # Parsed lines take far more room than their bytes.
    check_limit("max_memory", 30 * file.stat().st_size, f"Reading {file}")
    try:
        yield file.read_bytes()
    except InputError as error:
        where = f"{file}, line {error.line}" if error.line else file
        raise ValueError(f"{where}: {error}") from error.__cause__
    except LimitError as error:
        raise LimitError(f"{file}: {error}") from None


def decode(data: bytes) -> str:
    """Return text with plain newlines, spaces and minus signs, whatever its encoding."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Data are ASCII, so a wrong code page can garble only comments and titles.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if data.startswith(_BINARY) or re.search(r"[\x00-\x08]", text):
        raise InputError(
            None, "This is not a text file. Unpack it, or export it as CSV, JSON or plain text."
        )
    text = re.sub(r"\r*\n|[\r\x85\u2028]", "\n", text).translate(_PLAIN)
    return _PASTED.sub("", text)


def content_lines(text: str) -> list[Line]:
    """Return the numbered lines, less comments, blank lines and empty spreadsheet rows."""
    lines = []
    for number, line in enumerate(text.translate(_QUOTES).split("\n"), start=1):
        if error := _CELL_ERROR.search(line):
            raise InputError(
                number, f"A spreadsheet replaced a value with {error[1]}. Restore the value."
            )
        line = _COMMENT.sub("", line, count=1)
        if line.strip(" \t,;|\"'"):
            lines.append((number, line.strip(" ")))
    return lines


def show(value: object) -> str:
    """Quote a value for an error message, shortened if it is long."""
    text = str(value).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
