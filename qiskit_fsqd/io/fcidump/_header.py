"""The namelist at the top of an FCIDUMP file."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

from qiskit_fsqd.io._numbers import parse_real, parse_whole
from qiskit_fsqd.io._text import InputError, Line, cite, content_lines
from qiskit_fsqd.io.fcidump._entries import match_entry

_START = re.compile(r"""^[ \t"']*+[&$] *+FCI(?:DUMP)?\b""", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"""(?:[&$] *+END|[/$&])[\s,;"']*+$""", re.IGNORECASE)
_NAME = re.compile(r"\b([A-Z]\w*+)(?:\(1(?::\d*+)?\))?\s*+=")
_VALUE = re.compile(r"[-+.\w*]+")
_RUN = re.compile(r"(?:(\d{1,4})\*)?\+?(\d{1,9})(?:\.0*)?")
_FLAG = re.compile(r"(?P<off>\.?F.*|0+)|\.?T.*|\d+")
_SPIN_FLAGS: tuple[Literal["IUHF", "UHF"], ...] = ("IUHF", "UHF")

SPIN_ORBITALS = (
    "With UHF=.TRUE., NORB counts spin orbitals, of which the odd ones have spin up. For blocks "
    "over spatial orbitals, as Molpro writes them, set IUHF=1 instead."
)


class Namelist(NamedTuple):
    """What the header of an FCIDUMP file says."""

    num_orbitals: int
    """The number of spatial orbitals."""
    particles: tuple[int, int]
    unrestricted: Literal["IUHF", "UHF"] | None
    """The flag of spin-dependent integrals: Molpro's blocks, or Psi4's spin orbitals."""
    complex_orbitals: bool
    """Whether it labels the orbitals by L_z or momentum, or says that they have no symmetry."""
    orbsym: tuple[int, ...]
    """The orbitals' labels as they are written, or nothing if they cannot be read."""
    isym: int | None
    """The label of the state, or ``None`` if it cannot be read."""
    first_line: int
    last_line: int

    @property
    def norb(self) -> int:
        """The number of orbitals that the file counts."""
        return self.num_orbitals * (2 if self.unrestricted == "UHF" else 1)


def is_fcidump(text: str) -> bool:
    """Tell whether a text has an FCIDUMP header."""
    return _START.search(text) is not None


def parse_namelist(text: str) -> Namelist:
    """Return the header in the text of an FCIDUMP file."""
    lines = _namelist_lines(text)
    line = lines[0].number

    pieces = _NAME.split(" ".join(content.text for content in lines).upper())
    settings = {
        name: values
        for name, piece in zip(pieces[1::2], pieces[2::2], strict=True)
        if (values := _VALUE.findall(piece))
    }

    if _is_set(line, settings, "TREL"):
        raise InputError(
            line,
            "TREL is set, but relativistic integrals are not supported. Write the file from RHF, "
            "ROHF or UHF orbitals.",
        )
    for name in ("NORB", "NELEC"):
        if name not in settings:
            raise InputError(line, f"The header lacks {name}. Add it.")

    norb = num_orbitals = parse_whole(line, settings["NORB"][0], "NORB")
    unrestricted = next((flag for flag in _SPIN_FLAGS if _is_set(line, settings, flag)), None)
    counted = ""
    if unrestricted == "UHF":
        num_orbitals, counted = norb // 2, f" {SPIN_ORBITALS}"
        if norb % 2:
            raise InputError(line, f"NORB={norb} is odd.{counted}")

    electrons = parse_whole(line, settings["NELEC"][0], "NELEC")
    spin = parse_real(line, settings.get("MS2", ["0"])[0])
    up = (electrons + spin) / 2
    down = (electrons - spin) / 2
    if num_orbitals < 1 or up % 1 or min(up, down) < 0 or max(up, down) > num_orbitals:
        raise InputError(
            line,
            f"NELEC={electrons} and MS2={spin:g} are impossible with NORB={norb}. MS2 must be the "
            f"number of spin-up electrons less the number of spin-down electrons.{counted}",
        )

    return Namelist(
        num_orbitals=num_orbitals,
        particles=(int(up), int(down)),
        unrestricted=unrestricted,
        complex_orbitals=_has_complex_orbitals(line, settings),
        orbsym=_whole_numbers(settings.get("ORBSYM", []), norb),
        isym=next(iter(_whole_numbers(settings.get("ISYM", ["1"])[:1], 1)), None),
        first_line=line,
        last_line=lines[-1].number,
    )


def _whole_numbers(values: list[str], most: int) -> tuple[int, ...]:
    """Return a list in which Fortran may write count*value, or nothing if it is no such list.

    Past the ``most`` numbers there may be only the zeros that fill an array of fixed size.
    """
    numbers: list[int] = []
    for value in values:
        if not (match := _RUN.fullmatch(value)):
            return ()
        count, number, room = int(match[1] or 1), int(match[2]), most - len(numbers)
        if number and count > room:
            return ()
        numbers += [number] * min(count, room)
    return tuple(numbers)


def _namelist_lines(text: str) -> list[Line]:
    if not is_fcidump(text):
        raise InputError(None, "Found no FCIDUMP header. Start with '&FCI NORB=..., NELEC=...'.")

    lines: list[Line] = []
    for line in content_lines(text):
        if lines or _START.match(line.text):
            lines.append(line)
            if _END.search(line.text):
                return lines
        elif match_entry(line.text):
            raise InputError(line.number, "An integral comes before the header. Move it below.")

    start = lines[0].number if lines else None
    raise InputError(start, "The header never ends. Close it with &END or /.")


def _is_set(line: int, settings: dict[str, list[str]], flag: str) -> bool:
    value = settings.get(flag, ["0"])[0]
    if not (match := _FLAG.fullmatch(value)):
        raise InputError(line, f"Cannot read {flag}={cite(value)}. Write .TRUE., .FALSE., 1 or 0.")
    return match["off"] is None


def _has_complex_orbitals(line: int, settings: dict[str, list[str]]) -> bool:
    """Read NECI's and HANDE's SYMLZ (L_z) and NPROP (k-point grid), and block2's IGENERAL."""
    # Fortran writes a run of equal values as count*value.
    angular_momenta = [value.split("*")[-1] for value in settings.get("SYMLZ", [])]
    grid = [value.split("*")[-1] for value in settings.get("NPROP", [])]
    return (
        any(re.fullmatch(r"[+-]?[1-9]\d*", value) for value in angular_momenta)
        or any(re.fullmatch(r"[3-9]|[1-9]\d+", value) for value in grid)
        or _is_set(line, settings, "IGENERAL")
    )
