"""Numbers as programs, spreadsheets and people write them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from qiskit_fsqd.io._text import InputError, cite

DECIMAL = r"(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++)?"
"""An unsigned number as Python prints it, for formats in which a comma is a separator."""

_GROUPED = r"[1-9]\d{0,2}(?:(?:,\d{3}){1,9}\.|(?:[. ]\d{3}){1,9},)\d++"
_UNSIGNED = rf"(?:{_GROUPED}|\d++,\d++|\d++(?:\.\d*+)?|\.\d++)(?:[eEdD][+-]?\d++)?"
REAL = rf"[+-]?{_UNSIGNED}"
_BOTH = rf"{REAL} *+[+-] *+{_UNSIGNED}(?-i:[ijJ])"
_IMAGINARY = rf"{REAL}(?-i:[ij])"
COMPLEX = rf"(?:\( *+(?:{_BOTH}|{_IMAGINARY}) *+\)|{_BOTH}|{_IMAGINARY}|{REAL})"

_REAL = re.compile(REAL)
_COMPLEX = re.compile(COMPLEX)
_TWO_PARTS = re.compile(rf"(?P<real>{REAL})(?P<imag>[+-]{_UNSIGNED}).")


def parse_real(line: int | None, text: str) -> float:
    """Parse a finite number that may have a decimal comma or a Fortran exponent."""
    if not _REAL.fullmatch(text):
        raise InputError(line, f"{cite(text)} is not a number. Write it like -0.5 or 1.2e-3.")

    grouping = "," if text.rfind(",") < text.rfind(".") else "."
    plain = text.replace(grouping, "").replace(" ", "").replace(",", ".")
    value = float(plain.lower().replace("d", "e"))
    if not math.isfinite(value):
        raise InputError(line, f"{cite(text)} is too large. Rescale the values.")
    return value


def parse_complex(line: int | None, text: str) -> complex:
    """Parse a number such as ``0.5``, ``2j`` or ``(0.5-1e-3j)``."""
    if not _COMPLEX.fullmatch(text):
        raise InputError(line, f"{cite(text)} is not a number. Write it like -0.5 or (1+2j).")

    text = text.strip("()").replace(" ", "")
    if text[-1] not in "ijJ":
        return parse_real(line, text)
    if parts := _TWO_PARTS.fullmatch(text):
        return complex(parse_real(line, parts["real"]), parse_real(line, parts["imag"]))
    return complex(0, parse_real(line, text[:-1]))


def parse_whole(line: int | None, text: str, what: str) -> int:
    """Parse a whole number that is not negative, such as ``1200``, ``1 200`` or ``1.2e3``."""
    if text.isdecimal() and len(text) <= 18:
        return int(text)
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
        raise InputError(
            line, f"The {what} {cite(text)} is ambiguous. Write it with no thousands separator."
        )
    if re.fullmatch(r"[1-9]\d{0,2}([ '_.,])\d{3}(?:\1\d{3}){0,4}", text):
        return int(re.sub(r"\D", "", text))

    value = parse_real(line, text) if _REAL.fullmatch(text) else -1.0
    if value < 0 or not value.is_integer():
        raise InputError(
            line, f"The {what} must be a whole number of at least 0, but is {cite(text)}."
        )
    if value >= 1e18:
        raise InputError(line, f"The {what} {cite(text)} is too large. Correct it.")
    return int(value)


def check_decimal_marks(
    numbers: Iterable[tuple[int | None, str]], *, comma_is_decimal: bool
) -> None:
    """Refuse a number such as 1,234 unless the rest of the file shows what its mark means.

    Args:
        numbers: The line and the text of each number.
        comma_is_decimal: Whether something else, such as semicolons between cells, shows that.
    """
    doubtful: dict[str, tuple[int | None, str]] = {}
    decimal_marks = {","} if comma_is_decimal else set()
    for line, text in numbers:
        if match := re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", text):
            doubtful.setdefault(match[1], (line, text))
        else:
            decimal_marks.update(re.findall(r"[.,]", text)[-1:])

    # A point marks decimals unless only commas are seen to, and a comma only then.
    unclear_mark = "." if decimal_marks == {","} else ","
    if unclear_mark in doubtful:
        line, text = doubtful[unclear_mark]
        raise InputError(
            line,
            f"{cite(text)} is ambiguous: {unclear_mark!r} may mark decimals or thousands. Use "
            "decimal points throughout, and no thousands separators.",
        )
