"""Integrals as a Pauli sum, by the Jordan–Wigner map.

Spins are interleaved: qubit 2p is orbital p with spin up, qubit 2p + 1 the same orbital with spin
down. A bit of 1 is an occupied spin orbital.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.hamiltonians._integrals import Integrals, pair_matrix
from qiskit_fsqd.hamiltonians._pauli_sums import Term, check_pauli_sum_size, pauli_sum

_ROUNDOFF = 1e-13  # Relative to the largest integral, so that the unit of energy does not matter.


def jordan_wigner(integrals: Integrals) -> SparsePauliOp:
    """Return the Pauli sum of some integrals, with O(n⁴) terms, or refuse it if it is too large.

    With E_pq = Σ_σ a†_pσ a_qσ, H = constant + Σ k_pq E_pq + ½ Σ (pq|rs) E_pq E_rs, where
    k_pq = h_pq − ½ Σ_r (pr|rq). Each pair p ≥ q has a hopping S = E_pq + E_qp (or E_pp) and a
    current J = i(E_pq − E_qp), of four Pauli terms each. The part of (pq|rs) that is even in
    r ↔ s couples hoppings, and the odd part, which real orbitals lack, couples currents. If the
    integrals depend on the spin, each pair has such operators for each spin, of two terms each.
    """
    num_orbitals = integrals.num_orbitals
    num_qubits = 2 * num_orbitals
    spins = range(2 if integrals.is_spin_dependent else 1)
    width = 4 // len(spins)

    couplings = [_couplings(integrals, (0, 1, 2, 3))]
    if not integrals.is_eightfold:
        direct = couplings[0]
        swapped = _couplings(integrals, (0, 1, 3, 2))
        couplings = [(swapped + direct) / 2, (swapped - direct) / 2]

    cutoff = _ROUNDOFF * max(np.abs(matrix).max() for matrix in [integrals.one_body, *couplings])
    kept = [np.tril(np.abs(matrix) > cutoff) for matrix in couplings]
    # A quarter of the products of two pairs' terms coincide with those of other pairs.
    num_terms = 3 * width**2 // 4 * int(np.count_nonzero(kept))
    check_pauli_sum_size("The molecule's Pauli sum", num_qubits, num_terms)

    linear = np.stack([_linear_part(integrals, spin) for spin in spins], axis=1).ravel()
    operators = [_hoppings(num_orbitals)]
    if len(couplings) > 1:
        operators.append(_currents(num_orbitals))

    parts = [pauli_sum([Term("", (), integrals.constant)], num_qubits)]
    parts.append(SparsePauliOp(operators[0].paulis, operators[0].coeffs * linear.repeat(width)))
    for operator, matrix, mask in zip(operators, couplings, kept, strict=True):
        parts.extend(_products(operator, matrix, mask, width))

    # Each product stands for half an anticommutator, which is its Hermitian part.
    total = SparsePauliOp.sum(parts)
    total.coeffs = total.coeffs.real
    total = total.simplify(atol=cutoff / 16, rtol=0)
    check_limit("max_terms", len(total), "The molecule's Pauli sum")
    return total


def hopping_terms(low: int, high: int, amplitude: float) -> list[Term]:
    """Return the four terms of amplitude × Σ_σ (a†_low a_high + h.c.)."""
    return _string_terms(low, high, {"XX": amplitude / 2, "YY": amplitude / 2})


def _linear_part(integrals: Integrals, spin: int) -> np.ndarray:
    """Return one spin's k_pq, for the pairs p ≥ q."""
    size, two_body = integrals.num_orbitals, integrals.block(spin, spin)
    linear = integrals.one_body_by_spin[spin] - 0.5 * sum(two_body[:, r, r, :] for r in range(size))
    return linear[np.tril_indices(size)]


def _couplings(integrals: Integrals, axes: tuple[int, ...]) -> np.ndarray:
    """Return the transposed (pq|rs) over pairs k, or if they depend on the spin σ, over 2k + σ."""
    if not integrals.is_spin_dependent:
        return pair_matrix(integrals.two_body.transpose(axes))

    blocks = [pair_matrix(integrals.block(*spins).transpose(axes)) for spins in np.ndindex(2, 2)]
    pairs = len(blocks[0])
    return np.reshape(blocks, (2, 2, pairs, pairs)).transpose(2, 0, 3, 1).reshape(2 * pairs, -1)


def _string_terms(low: int, high: int, ends: dict[str, float]) -> list[Term]:
    """Return, for each spin, strings of Z between two orbitals that have the given end letters."""
    string = "Z" * (2 * (high - low) - 1)
    return [
        Term(letters[0] + string + letters[1], range(2 * low + spin, 2 * high + spin + 1), value)
        for spin in (0, 1)
        for letters, value in ends.items()
    ]


def _hoppings(num_orbitals: int) -> SparsePauliOp:
    """Return a list of terms in which rows 4k to 4k + 3 are the hopping of pair k."""
    terms: list[Term] = []
    for high in range(num_orbitals):
        for low in range(high):
            terms += hopping_terms(low, high, 1.0)
        for qubit in (2 * high, 2 * high + 1):
            terms += [Term("", (), 0.5), Term("Z", (qubit,), -0.5)]
    return pauli_sum(terms, 2 * num_orbitals)


def _currents(num_orbitals: int) -> SparsePauliOp:
    """Return a list of terms in which rows 4k to 4k + 3 are the current of pair k."""
    terms: list[Term] = []
    for high in range(num_orbitals):
        for low in range(high):
            terms += _string_terms(low, high, {"XY": 0.5, "YX": -0.5})
        terms += [Term("", (), 1.0)] * 4  # These only fill the rows: p = q couples to nothing.
    return pauli_sum(terms, 2 * num_orbitals)


def _products(
    operators: SparsePauliOp, couplings: np.ndarray, kept: np.ndarray, width: int
) -> Iterator[SparsePauliOp]:
    """Yield ½ Σ couplings[k, l] O_k O_l, from the kept lower triangle. An O has ``width`` terms."""
    first, second = np.nonzero(kept)
    if len(first) == 0:
        return
    weights = couplings[first, second] * np.where(first == second, 0.5, 1.0)

    for left_offset, right_offset in np.ndindex(width, width):
        left = width * first + left_offset
        right = width * second + right_offset
        paulis = operators.paulis[left].dot(operators.paulis[right])
        yield SparsePauliOp(paulis, weights * operators.coeffs[left] * operators.coeffs[right])
