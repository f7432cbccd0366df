"""From Pauli labels and coefficients, as they were written, to an operator."""

from __future__ import annotations

import cmath
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd.hamiltonians._pauli_sums import Term, check_pauli_sum_size, pauli_sum
from qiskit_fsqd.io._numbers import (
    COMPLEX,
    check_decimal_marks,
    parse_complex,
    parse_real,
)
from qiskit_fsqd.io._text import InputError, cite

NAMES = {
    "label": r"(pauli)?(label|string|term|operator|op|word)s?|paulis?",
    "real": r"(coeff?(icient)?s?|weights?|values?)(re|real)?|(re|real)(part|coeff?(icient)?)?",
    "imag": r"(coeff?(icient)?s?|weights?|values?)?(im|imag|imaginary)(part|coeff?(icient)?)?",
    "qubits": r"qubits?|(qubit)?indices|sites?|wires",
}
CONSTANT = r"const|offset|shift|identity|nuc|core"

_FACTOR = r"[IXYZ](?:_?\d{1,9}+|\(\d{1,9}\))"
SPARSE = rf"{_FACTOR}(?:[ \t*@]*+{_FACTOR})*+"

NO_TERMS = "Found no Pauli terms. Write one a line, such as '0.5 X0 Z3'."
LOST_LABEL = "The last term has no label. Restore it, or write [] for a constant."
OVERFLOW = "The coefficients add up to more than a float can hold. Rescale them."


class Entry(NamedTuple):
    """One term as it was written."""

    line: int | None
    label: str
    real: str
    imag: str = "0"
    qubits: str | None = None
    sign: int = 1


class _Label(NamedTuple):
    letters: dict[int, str]
    """The letter on each qubit that the label names."""
    is_dense: bool = False
    """Whether it fixes the number of qubits."""


def sum_entries(
    entries: list[Entry], num_qubits: int | None, *, comma_is_decimal: bool = False
) -> SparsePauliOp:
    """Return the sum of some entries, with repeated terms added up."""
    if not entries:
        raise InputError(None, NO_TERMS)
    if any("," in entry.real + entry.imag for entry in entries):
        numbers = ((entry.line, text) for entry in entries for text in (entry.real, entry.imag))
        check_decimal_marks(numbers, comma_is_decimal=comma_is_decimal)

    width, source = num_qubits, "num_qubits is"
    highest, highest_line = -1, None
    sums: dict[tuple[str, tuple[int, ...]], complex] = defaultdict(complex)
    for entry in entries:
        letters, is_dense = _parse_label(entry)
        if is_dense and width is None:
            width = len(letters)
            source = f"the label on line {entry.line} has" if entry.line else "the first has"
        if is_dense and len(letters) != width:
            raise InputError(
                entry.line,
                f"The label {cite(entry.label)} has {len(letters)} qubits, but {source} {width}. "
                "Give every qubit a letter, or number the letters as in 'X0 Z3'.",
            )
        if max(letters, default=-1) > highest:
            highest, highest_line = max(letters), entry.line

        qubits = tuple(sorted(qubit for qubit, letter in letters.items() if letter != "I"))
        value = parse_complex(entry.line, entry.real) + 1j * parse_real(entry.line, entry.imag)
        sums["".join(letters[qubit] for qubit in qubits), qubits] += entry.sign * value

    if width is not None and highest >= width:
        raise InputError(
            highest_line, f"There is no qubit {highest}: {source} {width}. Count qubits from 0."
        )
    if not all(map(cmath.isfinite, sums.values())):
        raise InputError(None, OVERFLOW)

    width = width or max(highest + 1, 1)
    check_pauli_sum_size("The Hamiltonian", width, len(sums))
    return pauli_sum([Term(*key, value) for key, value in sums.items()], width)


def agreed_width(stated: int | None, num_qubits: int | None) -> int | None:
    """Return the number of qubits that the file or the caller gives, unless the two differ."""
    if stated and num_qubits and stated != num_qubits:
        raise InputError(None, f"It states {stated} qubits, but num_qubits is {num_qubits}.")
    return num_qubits or stated or None


def check_unused(line: int | None, fields: Iterable[tuple[object, object]]) -> None:
    """Refuse numbers under an unknown name: unlike a note, they may change what a term means."""
    for name, value in fields:
        is_numeric = re.fullmatch(rf"{COMPLEX}|[\[(]?\d[\d, ]*[\])]?", str(value))
        if is_numeric and not re.fullmatch(r"(?i)|id|index|row|unnamed: 0", str(name)):
            raise InputError(
                line,
                f"Cannot tell what {cite(value)} under {name!r} means. Remove that field, or name "
                "it 'coefficient', 'imag' or 'qubits'.",
            )


def _parse_label(entry: Entry) -> _Label:
    label = entry.label.upper().strip(" []")
    if entry.qubits is not None and re.fullmatch("[IXYZ]*", label):
        factors = _listed_factors(entry.line, label, entry.qubits)
    elif not entry.label.strip():
        raise InputError(entry.line, "The label is missing. For a constant term, write I.")
    elif label in ("", "I"):
        return _Label({})
    elif re.fullmatch("[IXYZ]+", label):
        return _Label(dict(enumerate(reversed(label))), is_dense=True)
    elif re.fullmatch(SPARSE, label):
        factors = [(int(qubit), letter) for letter, qubit in re.findall(r"(\w)[_(]?(\d+)", label)]
    else:
        raise InputError(
            entry.line,
            f"{cite(entry.label)} is not a Pauli label. Write it like 'XIZ' or 'X0 Z3'.",
        )

    if len(dict(factors)) < len(factors):
        raise InputError(
            entry.line,
            f"{cite(entry.label)} acts twice on one qubit. Multiply those factors out.",
        )
    return _Label(dict(factors))


def _listed_factors(line: int | None, letters: str, qubits: str) -> list[tuple[int, str]]:
    """Pair some letters with the qubits that another column lists."""
    indices = re.findall(r"[^\s,;()\[\]]+", qubits)
    if letters == "I" and not indices:
        return []
    if len(indices) != len(letters) or not all(re.fullmatch(r"\d{1,9}", i) for i in indices):
        raise InputError(
            line,
            f"The qubits {cite(qubits)} do not fit the label {cite(letters)}. Give one index, "
            "counted from 0, for each letter.",
        )
    return list(zip(map(int, indices), letters, strict=True))
