"""Assembling a Pauli sum within the limits, and checking a user's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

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


def as_pauli_sum(operator: object, *, name: str = "The Hamiltonian") -> SparsePauliOp:
    """Return ``operator`` as a ``SparsePauliOp`` of distinct terms with finite coefficients."""
    if isinstance(operator, SparseObservable):
        operator = _without_projectors(operator, name)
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
        raise ValueError(f"{name} has a NaN or infinite coefficient on {describe(term)}.")

    # Qiskit's default tolerance is absolute, and would erase an operator of scale 1e-9.
    return SparsePauliOp(operator.paulis, coefficients).simplify(atol=0, rtol=0)


def as_hermitian(operator: object) -> SparsePauliOp:
    """Return a Hamiltonian as a ``SparsePauliOp`` of distinct terms with real coefficients."""
    terms = as_pauli_sum(operator)
    worst = int(np.argmax(np.abs(terms.coeffs.imag)))
    if abs(terms.coeffs[worst].imag) > 1e-10 * np.abs(terms.coeffs).max():
        raise ValueError(
            f"The Hamiltonian is not Hermitian: {describe(terms.paulis[worst])} has the "
            f"coefficient {terms.coeffs[worst]:.6g}. If you meant its Hermitian part, pass "
            "(H + H.adjoint()) / 2."
        )
    return SparsePauliOp(terms.paulis, terms.coeffs.real).simplify(atol=0, rtol=0)


def _without_projectors(observable: SparseObservable, name: str) -> SparsePauliOp:
    """Expand the projectors of an observable, each of which doubles its term's Pauli strings."""
    check_limit("max_qubits", observable.num_qubits, name)

    is_projector = np.asarray(observable.bit_terms) > 3
    projectors_before = np.append(0, np.cumsum(is_projector))
    boundaries = np.asarray(observable.boundaries, dtype=np.intp)
    projectors_per_term = np.diff(projectors_before[boundaries])
    check_limit("max_terms", np.exp2(np.minimum(projectors_per_term, 60)).sum(), name)
    return SparsePauliOp.from_sparse_observable(observable)


def describe(term: Pauli) -> str:
    """Return a Pauli string as a message names it."""
    letters = term.to_label()[::-1]
    factors = [f"{letter}{qubit}" for qubit, letter in enumerate(letters) if letter != "I"]
    return " ".join(factors) or "the identity"
