"""The one place where a file's bytes become text, and text becomes numbered lines."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from qiskit_fsqd._support.limits import LimitError, check_limit
from qiskit_fsqd._support.summary import CONTROL_CHARACTERS, printable

FilePath = str | os.PathLike[str]

_MEMORY_PER_BYTE = 30
"""Parsed lines take far more room than their bytes."""
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    b"\xfd7zXZ\x00": lzma.LZMAFile,
    b"BZh9": bz2.BZ2File,
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"\x89HDF", b"QISKIT")
# Unicode normalization would do part of this, but it also turns 10² into 102.
_PLAIN = {
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212"), "-"),
    **dict.fromkeys(map(ord, "\f\v\xa0\u2002\u2003\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\x1a\u200b\u200e\u200f\u2060\ufeff"), ""),
    **dict.fromkeys(map(ord, "\r\x85\u2028"), "\n"),
}
_PASTED = re.compile(r"\x1b\[[\d;]*+m|^```\w*+ *+$", re.MULTILINE)  # Terminal colours, code fences
_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_COMMENT = re.compile(r"""^[\s"']*+[%!].*|(?:^[\s"']*+)?(?:#|//).*|\s!.*""")
_CELL_ERROR = re.compile(r"""(?:^|[,;\t"])(#(?:NAME\?|VALUE!|REF!|NUM!|DIV/0!|N/A))""")


class Line(NamedTuple):
    """Text from a file, and the line that it stands on."""

    number: int
    text: str


class InputError(ValueError):
    """A fault in a file's content. :func:`reading` adds the name of the file."""

    def __init__(self, line: int | None, message: str) -> None:
        super().__init__(message)
        self.line = line


@contextmanager
def reading(path: FilePath) -> Iterator[bytes]:
    """Yield a file's bytes, decompressed, and name the file in any error about them."""
    file = Path(path).expanduser()
    try:
        check_limit("max_memory", _MEMORY_PER_BYTE * file.stat().st_size, "Reading the file")
        yield _decompressed(file.read_bytes())
    except InputError as error:
        where = f"{file}, line {error.line}" if error.line else file
        cause = None if CONTROL_CHARACTERS.search(str(error.__cause__)) else error.__cause__
        raise ValueError(printable(f"{where}: {error}")) from cause
    except LimitError as error:
        raise LimitError(f"{file}: {error}") from None


def read_within_limit(stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    """Return all of a stream whose size is not known, or refuse it once it is too large."""
    content = bytearray()
    while chunk := stream.read(2**20):
        content += chunk
        check_unpacked_size(len(content))
    return bytes(content)


def check_unpacked_size(num_bytes: int) -> None:
    """Refuse compressed content that has grown too large to parse."""
    check_limit("max_memory", _MEMORY_PER_BYTE * num_bytes, "Unpacking the file")


def decode(data: bytes) -> str:
    """Return text with plain newlines, spaces and minus signs, and no control characters."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Data are ASCII, so a wrong code page can garble only comments and titles.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")

    if data.startswith(_BINARY) or any(chr(code) in text for code in range(9)):
        raise InputError(
            None, "This is not a text file. Unpack it, or export it as CSV, JSON or plain text."
        )

    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").translate(_PLAIN)
    if "\x1b" in text or "```" in text:
        text = _PASTED.sub("", text)
    return CONTROL_CHARACTERS.sub("\ufffd", text)  # Some parsers print what they cannot read.


def content_lines(text: str, first_line: int = 1) -> Iterator[Line]:
    """Yield the numbered lines, less comments, blank lines and empty spreadsheet rows."""
    for number, line in enumerate(text.translate(_QUOTES).split("\n"), start=first_line):
        if error := _CELL_ERROR.search(line):
            raise InputError(
                number, f"A spreadsheet replaced a value with {error[1]}. Restore the value."
            )
        content = _COMMENT.sub("", line, count=1)
        if content.strip(" \t,;|\"'"):
            yield Line(number, content.strip(" "))


def cite(value: object) -> str:
    """Quote a value for an error message, shortened if it is long."""
    text = str(value).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _decompressed(data: bytes) -> bytes:
    for magic, open_stream in _DECOMPRESSORS.items():
        if not data.startswith(magic):
            continue
        try:
            with open_stream(io.BytesIO(data)) as stream:
                return read_within_limit(stream)
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise InputError(None, f"Cannot unpack the file ({error}). Copy it again.") from None
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if data.count(0) <= len(data) / 4:
        return "utf-8"
    return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
