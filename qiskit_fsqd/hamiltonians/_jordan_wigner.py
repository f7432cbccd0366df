"""Integrals as a Pauli sum, by the Jordan–Wigner map.

Spins are interleaved: qubit 2p is orbital p with spin up, qubit 2p + 1 the same orbital with spin
down. Spinor p is on qubit p. A bit of 1 is an occupied spin orbital.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.hamiltonians._integrals import Integrals, pair_matrix
from qiskit_fsqd.hamiltonians._pauli_sums import Term, check_pauli_sum_size, pauli_sum

_ROUNDOFF = 1e-13  # Relative to the largest integral, so that the unit of energy does not matter.


def jordan_wigner(integrals: Integrals, *, spinors: bool = False) -> SparsePauliOp:
    """Return the Pauli sum of some integrals, with O(n⁴) terms, or refuse it if it is too large.

    With E_pq = Σ_σ a†_pσ a_qσ, H = constant + Σ k_pq E_pq + ½ Σ (pq|rs) E_pq E_rs, where
    k_pq = h_pq − ½ Σ_r (pr|rq). Each pair p ≥ q has a hopping S = E_pq + E_qp (or E_pp) and a
    current J = i(E_pq − E_qp), of four Pauli terms each. The part of (pq|rs) that is even in
    r ↔ s couples hoppings, and the odd part, which real orbitals lack, couples currents. An
    imaginary part couples the one to the other. If the integrals depend on the spin, each pair has
    such operators for each spin, of two terms each. Over ``spinors`` there is no sum over σ.
    """
    num_orbitals, num_spins = integrals.num_orbitals, 1 if spinors else 2
    num_qubits = num_spins * num_orbitals
    spins = range(2 if integrals.is_spin_dependent else 1)
    width = 2 * num_spins // len(spins)

    couplings = _operator_couplings(integrals)
    scale = max(np.abs(matrix).max() for matrix in [integrals.one_body, *couplings.values()])
    cutoff = _ROUNDOFF * scale
    weights = {kinds: _weights(matrix, kinds, cutoff) for kinds, matrix in couplings.items()}
    # A quarter of the products of two pairs' terms coincide with those of other pairs.
    num_terms = 3 * width**2 // 4 * int(sum(map(np.count_nonzero, weights.values())))
    check_pauli_sum_size("The molecule's Pauli sum", num_qubits, num_terms)

    linear = np.stack([_linear_part(integrals, spin) for spin in spins], axis=1).ravel()
    operators = {"S": _hoppings(num_orbitals, num_spins)}
    if len(couplings) > 1 or linear.imag.any():
        operators["J"] = _currents(num_orbitals, num_spins)

    parts = [pauli_sum([Term("", (), integrals.constant)], num_qubits)]
    parts.append(_scaled(operators["S"], linear.real.repeat(width)))
    if linear.imag.any():
        parts.append(_scaled(operators["J"], linear.imag.repeat(width)))
    for kinds, matrix in weights.items():
        parts.extend(_products(operators[kinds[0]], operators[kinds[1]], matrix, width))

    # Each product stands for half an anticommutator, which is its Hermitian part.
    total = SparsePauliOp.sum(parts)
    total.coeffs = total.coeffs.real
    total = total.simplify(atol=cutoff / 16, rtol=0)
    check_limit("max_terms", len(total), "The molecule's Pauli sum")
    return total


def hopping_terms(low: int, high: int, amplitude: float, num_spins: int = 2) -> list[Term]:
    """Return the two terms for each spin of amplitude × Σ_σ (a†_low a_high + h.c.)."""
    return _string_terms(low, high, {"XX": amplitude / 2, "YY": amplitude / 2}, num_spins)


def _linear_part(integrals: Integrals, spin: int) -> np.ndarray:
    """Return one spin's k_pq, for the pairs p ≥ q."""
    size, two_body = integrals.num_orbitals, integrals.block(spin, spin)
    linear = integrals.one_body_by_spin[spin] - 0.5 * sum(two_body[:, r, r, :] for r in range(size))
    return linear[np.tril_indices(size)]


def _operator_couplings(integrals: Integrals) -> dict[str, np.ndarray]:
    """Return the real matrices over pairs that couple S to S, J to J and J to S, if any do."""
    direct = _couplings(integrals, (0, 1, 2, 3))
    is_complex = np.iscomplexobj(direct)
    if not is_complex and integrals.is_eightfold:
        return {"SS": direct}

    swapped = _couplings(integrals, (0, 1, 3, 2))
    even, odd = (swapped + direct) / 2, (swapped - direct) / 2
    return {"SS": even.real, "JJ": odd.real} | ({"JS": even.imag} if is_complex else {})


def _weights(couplings: np.ndarray, kinds: str, cutoff: float) -> np.ndarray:
    """Return the weights in ½ Σ couplings[k, l] O_k O_l, with each product in one order only."""
    weights = np.where(np.abs(couplings) > cutoff, couplings, 0.0)
    if kinds[0] == kinds[1]:
        weights = np.tril(weights)
        weights[np.diag_indices_from(weights)] /= 2
    return weights


def _couplings(integrals: Integrals, axes: tuple[int, ...]) -> np.ndarray:
    """Return the transposed (pq|rs) over pairs k, or if they depend on the spin σ, over 2k + σ."""
    if not integrals.is_spin_dependent:
        return pair_matrix(integrals.two_body.transpose(axes))

    blocks = [pair_matrix(integrals.block(*spins).transpose(axes)) for spins in np.ndindex(2, 2)]
    pairs = len(blocks[0])
    return np.reshape(blocks, (2, 2, pairs, pairs)).transpose(2, 0, 3, 1).reshape(2 * pairs, -1)


def _string_terms(low: int, high: int, ends: dict[str, float], num_spins: int) -> list[Term]:
    """Return, for each spin, strings of Z between two orbitals that have the given end letters."""
    first, last = num_spins * low, num_spins * high
    string = "Z" * (last - first - 1)
    return [
        Term(letters[0] + string + letters[1], range(first + spin, last + spin + 1), value)
        for spin in range(num_spins)
        for letters, value in ends.items()
    ]


def _hoppings(num_orbitals: int, num_spins: int) -> SparsePauliOp:
    """Return a list of terms that has the hopping of each pair in turn, two rows for each spin."""
    terms: list[Term] = []
    for high in range(num_orbitals):
        for low in range(high):
            terms += hopping_terms(low, high, 1.0, num_spins)
        for qubit in range(num_spins * high, num_spins * (high + 1)):
            terms += [Term("", (), 0.5), Term("Z", (qubit,), -0.5)]
    return pauli_sum(terms, num_spins * num_orbitals)


def _currents(num_orbitals: int, num_spins: int) -> SparsePauliOp:
    """Return a list of terms that has the current of each pair in turn, two rows for each spin."""
    terms: list[Term] = []
    for high in range(num_orbitals):
        for low in range(high):
            terms += _string_terms(low, high, {"XY": 0.5, "YX": -0.5}, num_spins)
        terms += [Term("", (), 1.0), Term("", (), -1.0)] * num_spins  # For p = q it vanishes.
    return pauli_sum(terms, num_spins * num_orbitals)


def _scaled(terms: SparsePauliOp, factors: np.ndarray) -> SparsePauliOp:
    return SparsePauliOp(terms.paulis, terms.coeffs * factors)


def _products(
    lefts: SparsePauliOp, rights: SparsePauliOp, weights: np.ndarray, width: int
) -> Iterator[SparsePauliOp]:
    """Yield Σ weights[k, l] L_k R_l in parts. Each operator has ``width`` terms."""
    first, second = np.nonzero(weights)
    if len(first) == 0:
        return
    factors = weights[first, second]

    for left_offset, right_offset in np.ndindex(width, width):
        left = width * first + left_offset
        right = width * second + right_offset
        paulis = lefts.paulis[left].dot(rights.paulis[right])
        yield SparsePauliOp(paulis, factors * lefts.coeffs[left] * rights.coeffs[right])
