"""Numbers as programs, spreadsheets and people write them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from qiskit_fsqd.hamiltonians._readers._text import InputError, Line, show

_GROUPED = r"[1-9]\d{0,2}(?:(?:,\d{3})+\.|(?:[. ]\d{3})+,)\d+"
_UNSIGNED = rf"(?:{_GROUPED}|\d+,\d+|\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
REAL = rf"[+-]?{_UNSIGNED}"
_BOTH = rf"{REAL} *[+-] *{_UNSIGNED}(?-i:[ijJ])"
_IMAGINARY = rf"{REAL}(?-i:[ij])"
COMPLEX = rf"(?:\( *(?:{_BOTH}|{_IMAGINARY}) *\)|{_BOTH}|{_IMAGINARY}|{REAL})"


def parse_real(line: int, text: str) -> float:
    """Parse a finite number that may have a decimal comma or a Fortran exponent."""
    if not re.fullmatch(REAL, text):
        raise InputError(line, f"{show(text)} is not a number. Write it like -0.5 or 1.2e-3.")
    grouping = "," if text.rfind(",") < text.rfind(".") else "."
    plain = text.replace(grouping, "").replace(" ", "").replace(",", ".")
    value = float(plain.lower().replace("d", "e"))
    if not math.isfinite(value):
        raise InputError(line, f"{show(text)} is too large. Rescale the values.")
    return value


def parse_complex(line: int, text: str) -> complex:
    """Parse a number such as ``0.5``, ``2j`` or ``(0.5-1e-3j)``."""
    if not re.fullmatch(COMPLEX, text):
        raise InputError(line, f"{show(text)} is not a number. Write it like -0.5 or (1+2j).")
    text = text.strip("()").replace(" ", "")
    if text[-1] not in "ijJ":
        return parse_real(line, text)
    if parts := re.fullmatch(rf"({REAL})([+-]{_UNSIGNED}).", text):
        return complex(parse_real(line, parts[1]), parse_real(line, parts[2]))
    return complex(0, parse_real(line, text[:-1]))


def check_decimal_marks(numbers: Iterable[Line], *, comma_is_decimal: bool) -> None:
    """Refuse a number such as 1,234 unless the rest of the file shows what its mark means."""
    doubtful: dict[str, Line] = {}
    decimal = {","} if comma_is_decimal else set()
    for line, text in numbers:
        if match := re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", text):
            doubtful.setdefault(match[1], (line, text))
        else:
            decimal.update(re.findall(r"[.,]", text)[-1:])
    for mark, (line, text) in doubtful.items():
        if (decimal != {","}) if mark == "," else ("," in decimal and "." not in decimal):
            raise InputError(
                line,
                f"{show(text)} is ambiguous: {mark!r} may mark decimals or thousands. Use decimal "
                "points throughout, and no thousands separators.",
            )


def parse_whole(line: int, text: str, what: str) -> int:
    """Parse a whole number that is not negative, such as ``1200``, ``1 200`` or ``1.2e3``."""
    if re.fullmatch(r"\d{1,18}", text):
        return int(text)
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
        raise InputError(
            line, f"The {what} {show(text)} is ambiguous. Write it with no thousands separator."
        )
    if re.fullmatch(r"[1-9]\d{0,2}([ '_.,])\d{3}(?:\1\d{3}){0,4}", text):
        return int(re.sub(r"\D", "", text))
    value = parse_real(line, text) if re.fullmatch(REAL, text) else -1
    if value < 0 or value != int(value):
        raise InputError(
            line, f"The {what} must be a whole number of at least 0, but is {show(text)}."
        )
    return int(value)
