"""Checks on a Pauli sum before any work is spent on it."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from qiskit_fsqd._support.limits import check_limit


def as_pauli_sum(operator: Any, *, name: str = "The Hamiltonian") -> SparsePauliOp:
    """Return ``operator`` as a ``SparsePauliOp`` of distinct terms with finite coefficients."""
    if isinstance(operator, SparseObservable):
        check_limit("max_qubits", operator.num_qubits, name)
        # Each projector doubles the number of Pauli terms.
        projectors = np.append(0, np.cumsum(np.asarray(operator.bit_terms) > 3))
        per_term = np.diff(projectors[np.asarray(operator.boundaries, dtype=np.intp)])
        check_limit("max_terms", np.exp2(np.minimum(per_term, 60)).sum(), name)
        operator = SparsePauliOp.from_sparse_observable(operator)
    elif isinstance(operator, Pauli):
        operator = SparsePauliOp(operator)
    if not isinstance(operator, SparsePauliOp):
        raise TypeError(
            f"{name} must be a SparsePauliOp, a SparseObservable or a quimb "
            f"MatrixProductOperator, got {type(operator).__name__}."
        )
    if operator.num_qubits < 1:
        raise ValueError(f"{name} acts on no qubits; it needs at least one.")
    check_limit("max_qubits", operator.num_qubits, name)
    check_limit("max_terms", len(operator), name)
    if operator.parameters:
        unbound = ", ".join(sorted(parameter.name for parameter in operator.parameters))
        raise ValueError(f"{name} has unbound parameters ({unbound}); call assign_parameters.")
    coefficients = np.array(operator.coeffs, dtype=complex)
    if not np.isfinite(coefficients).all():
        term = operator.paulis[int(np.argmin(np.isfinite(coefficients)))]
        raise ValueError(f"{name} has a NaN or infinite coefficient on {_describe(term)}.")
    # Qiskit's default tolerance is absolute, and would erase an operator of scale 1e-9.
    return SparsePauliOp(operator.paulis, coefficients).simplify(atol=0, rtol=0)


def as_hermitian(operator: Any) -> SparsePauliOp:
    """Return a Hamiltonian as a ``SparsePauliOp`` of distinct terms with real coefficients."""
    terms = as_pauli_sum(operator)
    worst = int(np.argmax(np.abs(terms.coeffs.imag)))
    if abs(terms.coeffs[worst].imag) > 1e-10 * np.abs(terms.coeffs).max():
        raise ValueError(
            f"The Hamiltonian is not Hermitian: {_describe(terms.paulis[worst])} has the "
            f"coefficient {terms.coeffs[worst]:.6g}. If you meant its Hermitian part, pass "
            "(H + H.adjoint()) / 2."
        )
    return SparsePauliOp(terms.paulis, terms.coeffs.real).simplify(atol=0, rtol=0)


def _describe(term: Pauli) -> str:
    letters = term.to_label()[::-1]
    return " ".join(f"{p}{qubit}" for qubit, p in enumerate(letters) if p != "I") or "the identity"
