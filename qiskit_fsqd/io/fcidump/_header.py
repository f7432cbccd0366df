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
_BARE_ISYM = re.compile(r"ISYM *+= *+\d")
_MOLCAS_ORBSYM = re.compile(r"ORBSYM=(?:\s[1-8],)++")

SPINORS = "If NORB counts spinors, give spinors=True (on the command line: --spinors)."
SPIN_ORBITALS = (
    "With UHF=.TRUE., NORB counts spin orbitals, of which the odd ones have spin up. For blocks "
    "over spatial orbitals, as Molpro writes them, set IUHF=1 instead."
)


class Namelist(NamedTuple):
    """What the header of an FCIDUMP file says."""

    norb: int
    """The number of orbitals that the file counts."""
    electrons: int
    ms2: float | None
    unrestricted: Literal["IUHF", "UHF"] | None
    """The flag of spin-dependent integrals: Molpro's blocks, or Psi4's spin orbitals."""
    is_relativistic: bool
    """BAGEL's and NECI's TREL."""
    is_general: bool
    """block2's IGENERAL: no entry stands for another."""
    has_momenta: bool
    """Whether it labels the orbitals by L_z or momentum."""
    is_pyscfdump: bool
    """Whether it is that of HANDE's PySCFDump, which writes a second file."""
    orbsym: tuple[int, ...]
    """The orbitals' labels as they are written, or nothing if they cannot be read."""
    isym: int | None
    """The label of the state, or ``None`` if it cannot be read."""
    has_bare_isym: bool
    """Whether ISYM has a line to itself and no comma, as OpenMolcas and a few others write it."""
    is_molcas: bool
    """Whether ORBSYM is also padded as OpenMolcas pads it."""
    first_line: int
    last_line: int

    @property
    def num_orbitals(self) -> int:
        """The number of spatial orbitals, or of spinors."""
        return self.norb // 2 if self.unrestricted == "UHF" else self.norb

    def particles(self) -> tuple[int, int]:
        """Return the spin-up and spin-down electrons, if the spatial orbitals can hold them."""
        spin = self.ms2 or 0
        up, down = (self.electrons + spin) / 2, (self.electrons - spin) / 2
        if up % 1 or min(up, down) < 0 or max(up, down) > self.num_orbitals:
            raise InputError(
                self.first_line,
                f"NELEC={self.electrons} and MS2={spin:g} are impossible with NORB={self.norb}. "
                "MS2 must be the number of spin-up electrons less the number of spin-down "
                f"electrons. {SPIN_ORBITALS if self.unrestricted == 'UHF' else SPINORS}",
            )
        return int(up), int(down)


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

    for name in ("NORB", "NELEC"):
        if name not in settings:
            raise InputError(line, f"The header lacks {name}. Add it.")

    norb = parse_whole(line, settings["NORB"][0], "NORB")
    unrestricted = next((flag for flag in _SPIN_FLAGS if _is_set(line, settings, flag)), None)
    if not norb:
        raise InputError(line, "NORB=0 is impossible. Give the number of orbitals.")
    if unrestricted == "UHF" and norb % 2:
        raise InputError(line, f"NORB={norb} is odd. {SPIN_ORBITALS}")

    rows = [content.text.upper().strip("\t\"' ;") for content in lines]
    has_bare_isym = any(map(_BARE_ISYM.fullmatch, rows))
    ends_as_pyscfdump = list(settings)[-3:] == ["NPROP", "PROPBITLEN", "ISYM"]
    return Namelist(
        norb=norb,
        electrons=parse_whole(line, settings["NELEC"][0], "NELEC"),
        ms2=parse_real(line, settings["MS2"][0]) if "MS2" in settings else None,
        unrestricted=unrestricted,
        is_relativistic=_is_set(line, settings, "TREL"),
        is_general=_is_set(line, settings, "IGENERAL"),
        has_momenta=_has_momenta(settings),
        is_pyscfdump=ends_as_pyscfdump and settings["PROPBITLEN"] == ["8"],
        orbsym=_whole_numbers(settings.get("ORBSYM", []), norb),
        isym=next(iter(_whole_numbers(settings.get("ISYM", ["1"])[:1], 1)), None),
        has_bare_isym=has_bare_isym,
        is_molcas=has_bare_isym and any(map(_MOLCAS_ORBSYM.fullmatch, rows)),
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


def _has_momenta(settings: dict[str, list[str]]) -> bool:
    """Read NECI's and HANDE's SYMLZ (L_z) and NPROP (k-point grid), and block2's KSYM."""
    # Fortran writes a run of equal values as count*value.
    labels = [
        value.split("*")[-1] for name in ("SYMLZ", "KSYM") for value in settings.get(name, [])
    ]
    grid = [value.split("*")[-1] for value in settings.get("NPROP", [])]
    is_labelled = any(re.fullmatch(r"[+-]?[1-9]\d*", value) for value in labels)
    return is_labelled or any(re.fullmatch(r"[3-9]|[1-9]\d+", value) for value in grid)
