"""From written Pauli terms to an operator."""

from __future__ import annotations

import re
from collections import defaultdict

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd.hamiltonians._readers._json import is_json
from qiskit_fsqd.hamiltonians._readers._numbers import (
    check_decimal_marks,
    parse_complex,
    parse_real,
)
from qiskit_fsqd.hamiltonians._readers._pauli_json import json_entries
from qiskit_fsqd.hamiltonians._readers._pauli_text import FACTOR, SPARSE, Entry, text_entries
from qiskit_fsqd.hamiltonians._readers._text import InputError, content_lines, show
from qiskit_fsqd.hamiltonians._terms import check_pauli_sum_size, pauli_sum


def parse_pauli_sum(text: str, num_qubits: int | None) -> SparsePauliOp:
    """Return the Pauli sum in a text, CSV or JSON file, with repeated terms added up."""
    if is_json(text):
        entries, stated = json_entries(text)
        if stated and num_qubits and stated != num_qubits:
            raise InputError(None, f"It states {stated} qubits, but num_qubits is {num_qubits}.")
        num_qubits = num_qubits or stated
    else:
        entries = list(text_entries(text))
    if not entries:
        raise InputError(None, "Found no Pauli terms. Write one a line, such as '0.5 X0 Z3'.")
    if any("," in entry.real + entry.imag for entry in entries):
        check_decimal_marks(
            ((entry.line, number) for entry in entries for number in (entry.real, entry.imag)),
            comma_is_decimal=any(";" in line for _, line in content_lines(text)),
        )

    width, source = num_qubits, "num_qubits is"
    highest, highest_line = -1, 0
    sums: dict[tuple[str, tuple[int, ...]], complex] = defaultdict(complex)
    for entry in entries:
        factors, dense = _factors(entry)
        if dense and width is None:
            width, source = len(factors), f"the label on line {entry.line} has"
        if dense and len(factors) != width:
            raise InputError(
                entry.line,
                f"The label {show(entry.label)} has {len(factors)} qubits, but {source} {width}. "
                "Give every qubit a letter, or number the letters as in 'X0 Z3'.",
            )
        if max(factors, default=-1) > highest:
            highest, highest_line = max(factors), entry.line
        qubits = tuple(sorted(qubit for qubit, letter in factors.items() if letter != "I"))
        value = parse_complex(entry.line, entry.real) + 1j * parse_real(entry.line, entry.imag)
        sums["".join(factors[qubit] for qubit in qubits), qubits] += entry.sign * value
    if width is not None and highest >= width:
        raise InputError(
            highest_line, f"There is no qubit {highest}: {source} {width}. Count qubits from 0."
        )
    width = width or max(highest + 1, 1)
    check_pauli_sum_size("The Hamiltonian", width, len(sums))
    return pauli_sum([(*key, value) for key, value in sums.items()], width)


def _factors(entry: Entry) -> tuple[dict[int, str], bool]:
    """Return the letter on each qubit, and whether the label fixes the number of qubits."""
    label = entry.label.upper().strip(" []")
    if entry.qubits is not None and re.fullmatch("[IXYZ]*", label):
        indices = re.findall(r"[^\s,;()\[\]]+", entry.qubits)
        if label == "I" and not indices:
            return {}, False
        if len(indices) != len(label) or not all(re.fullmatch(r"\d{1,9}", i) for i in indices):
            raise InputError(
                entry.line,
                f"The qubits {show(entry.qubits)} do not fit the label {show(label)}. Give one "
                "index, counted from 0, for each letter.",
            )
        pairs = list(zip(map(int, indices), label, strict=True))
    elif not entry.label.strip():
        raise InputError(entry.line, "The label is missing. For a constant term, write I.")
    elif label in ("", "I"):
        return {}, False
    elif re.fullmatch("[IXYZ]+", label):
        return dict(enumerate(reversed(label))), True
    elif re.fullmatch(SPARSE, label):
        pairs = [(int(bare or inner), letter) for letter, bare, inner in re.findall(FACTOR, label)]
    else:
        raise InputError(
            entry.line, f"{show(entry.label)} is not a Pauli label. Write it like 'XIZ' or 'X0 Z3'."
        )
    if len(dict(pairs)) < len(pairs):
        raise InputError(
            entry.line, f"{show(entry.label)} acts twice on one qubit. Multiply those factors out."
        )
    return dict(pairs), False
