"""Operators on qubits: a module for each family of formats, chosen here by a file's content."""

from __future__ import annotations

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd.io._document import Document
from qiskit_fsqd.io._text import InputError
from qiskit_fsqd.io.operators import _expression, _ladder, _lines, _records


def parse_operator(content: Document | str, num_qubits: int | None) -> SparsePauliOp:
    """Return the operator in some nested data or text, with repeated terms added up."""
    if isinstance(content, Document):
        if _ladder.is_ladder_document(content):
            return _ladder.parse_ladder_document(content, num_qubits)
        return _records.parse_pauli_records(content, num_qubits)

    if _expression.is_sparse_observable(content):
        return _expression.parse_sparse_observable(content, num_qubits)
    if _ladder.is_ladder_text(content):
        return _ladder.parse_ladder_text(content, num_qubits)

    # Lines come first: in a table, "Z(0) -0.5" is a label and its coefficient, not a difference.
    try:
        return _lines.parse_pauli_lines(content, num_qubits)
    except InputError:
        if not _expression.is_expression(content):
            raise
    return _expression.parse_expression(content, num_qubits)
