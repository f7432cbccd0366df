"""Assembling a Pauli sum within the limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_fsqd._support.limits import check_limit


class Term(NamedTuple):
    """Pauli letters, the distinct qubits that they act on, and a coefficient."""

    letters: str
    qubits: Sequence[int]
    coefficient: complex


def check_pauli_sum_size(what: str, num_qubits: int, num_terms: int) -> None:
    """Refuse a Pauli sum that is too large, before it is allocated."""
    check_limit("max_qubits", num_qubits, what)
    check_limit("max_terms", num_terms, what)
    # Two boolean tables, Qiskit's working copies of them, and the Python objects of each term.
    check_limit("max_memory", num_terms * (6 * num_qubits + 200), what)


def pauli_sum(terms: Sequence[Term], num_qubits: int) -> SparsePauliOp:
    """Return the sum of the nonzero terms, without forming a full-width label for each."""
    kept = [term for term in terms if term.coefficient != 0] or [Term("", (), 0.0)]

    z = np.zeros((len(kept), num_qubits), dtype=bool)
    x = np.zeros_like(z)
    for row, term in enumerate(kept):
        codes = np.frombuffer(term.letters.encode(), dtype=np.uint8)
        columns = np.asarray(term.qubits, dtype=np.intp)
        z[row, columns] = (codes == ord("Z")) | (codes == ord("Y"))
        x[row, columns] = (codes == ord("X")) | (codes == ord("Y"))

    coefficients = np.array([term.coefficient for term in kept], dtype=complex)
    return SparsePauliOp(PauliList.from_symplectic(z, x), coefficients, copy=False)
