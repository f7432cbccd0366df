"""FCIDUMP files.

PySCF's reader is not used: it takes neither ``D`` exponents nor comments, names no line in its
errors, and is not available on Windows.
"""

from __future__ import annotations

import math
import re

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.hamiltonians._integrals import check_orbitals
from qiskit_fsqd.hamiltonians._molecule import Molecule
from qiskit_fsqd.hamiltonians._readers._numbers import REAL, real, whole
from qiskit_fsqd.hamiltonians._readers._text import (
    FilePath,
    InputError,
    Line,
    content_lines,
    decode,
    reading,
    show,
)

_START = re.compile(r"""^[ \t"']*[&$] *FCI(?:DUMP)?\b""", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"""(?:[&$] *END|[/$&])[\s,;"']*$""", re.IGNORECASE)
_INTEGRAL = re.compile(rf"({REAL})([ ,;])(\d{{1,9}})\2(\d{{1,9}})\2(\d{{1,9}})\2(\d{{1,9}})")


def read_fcidump(path: FilePath) -> Molecule:
    """Read the integrals and the electron numbers of an FCIDUMP file with restricted orbitals.

    Args:
        path: The file.

    Raises:
        ValueError: If the file is malformed or holds unrestricted or complex integrals.
        OSError: If the file cannot be opened.
    """
    with reading(path) as data:
        return parse_fcidump(decode(data))


def is_fcidump(text: str) -> bool:
    """Tell whether a text has an FCIDUMP header."""
    return _START.search(text) is not None


def parse_fcidump(text: str) -> Molecule:
    """Return the molecule in the text of an FCIDUMP file."""
    lines = content_lines(text)
    start = next((i for i, (_, line) in enumerate(lines) if _START.match(line)), None)
    if start is None:
        raise InputError(None, "Found no FCIDUMP header. Start with '&FCI NORB=..., NELEC=...'.")
    end = next((i for i in range(start, len(lines)) if _END.search(lines[i][1])), None)
    if end is None:
        raise InputError(lines[start][0], "The header never ends. Close it with &END or /.")
    for number, line in lines[:start]:
        if _match_integral(line):
            raise InputError(number, "An integral comes before the header. Move it below &END.")
    n, particles = _header(lines[start : end + 1])
    check_orbitals("The molecule", n)

    integrals = _integrals(lines[end + 1 :], n)
    # Writers put the one-electron integrals and the core energy last.
    if not any(first and not second for first, second in integrals):
        raise InputError(
            lines[-1][0], "There are no one-electron integrals. If it is cut short, write it again."
        )
    if (0, 0) not in integrals:
        warn(
            "The FCIDUMP file has no core energy, so it may be cut short. If the core energy is "
            "zero, add the line '0.0 0 0 0 0'."
        )
    table = np.zeros((n * (n + 1) // 2 + 1,) * 2)
    for (first, second), (_, value) in integrals.items():
        table[first, second] = table[second, first] = value
    one_body = np.zeros((n, n))
    one_body[np.tril_indices(n)] = table[1:, 0]
    one_body += np.tril(one_body, -1).T
    return Molecule.from_integrals(one_body, table[1:, 1:], particles, table[0, 0])


def _header(lines: list[Line]) -> tuple[int, tuple[int, int]]:
    line, text = lines[0][0], " ".join(content for _, content in lines).upper()
    settings = dict(re.findall(r"(\w+)\s*=\s*([-+.\w]+)", text))
    for flag in ("UHF", "IUHF", "TREL"):
        if settings.get(flag, "0").lstrip(".")[:1] not in ("0", "F"):
            raise InputError(
                line,
                f"{flag} is set, but only real, restricted integrals are supported. Write the "
                "file from RHF or ROHF orbitals.",
            )
    for name in ("NORB", "NELEC"):
        if name not in settings:
            raise InputError(line, f"The header lacks {name}. Add it.")
    n, electrons = (whole(line, settings[name], name) for name in ("NORB", "NELEC"))
    spin = real(line, settings.get("MS2", "0"))
    up, down = (electrons + spin) / 2, (electrons - spin) / 2
    if n < 1 or up != int(up) or not (0 <= up <= n and 0 <= down <= n):
        raise InputError(
            line,
            f"NELEC={electrons} and MS2={spin:g} are impossible with NORB={n}. MS2 must be the "
            "number of spin-up electrons less the number of spin-down electrons.",
        )
    return n, (int(up), int(down))


def _match_integral(line: str) -> re.Match[str] | None:
    plain = " ".join(re.sub("[\"']", " ", line).split()).rstrip(" ,;")
    return _INTEGRAL.fullmatch(re.sub(r" ?([,;]) ?", r"\1", plain))


def _integrals(lines: list[Line], n: int) -> dict[tuple[int, int], tuple[int, float]]:
    """Return each line and value by two orbital pairs. Pairs count from 1, and 0 is no pair."""
    found: dict[tuple[int, int], tuple[int, float]] = {}
    for number, line in lines:
        match = _match_integral(line)
        if not match or match[2] == "," in match[1]:
            raise InputError(
                number,
                f"Cannot read {show(line)} as an integral. Give a real value and four orbital "
                "indices, separated by spaces.",
            )
        p, q, r, s = indices = [int(index) for index in match.groups()[2:]]
        if max(indices) > n:
            raise InputError(number, f"Orbital {max(indices)} is past NORB={n}. Correct one.")
        if p and not (q or r or s):
            continue  # An orbital energy, which is no part of the Hamiltonian.
        if 0 in indices and (r or s or bool(p) != bool(q)):
            raise InputError(number, f"The indices {p} {q} {r} {s} are invalid. Count from 1.")
        pairs = [max(a, b) * (max(a, b) - 1) // 2 + min(a, b) for a, b in ((p, q), (r, s))]
        value = real(number, match[1])
        earlier, other = found.setdefault((max(pairs), min(pairs)), (number, value))
        if not math.isclose(value, other, rel_tol=1e-7, abs_tol=1e-9):
            raise InputError(
                number,
                f"The value differs from that of the same integral on line {earlier}. Write the "
                "file from real, restricted orbitals, in chemists' notation.",
            )
    return found
