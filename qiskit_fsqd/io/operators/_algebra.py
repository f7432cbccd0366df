"""Multiplying out products of Pauli matrices, projectors and ladder operators."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.hamiltonians._pauli_sums import check_pauli_sum_size
from qiskit_fsqd.io._text import InputError
from qiskit_fsqd.io.operators._entries import NO_TERMS, OVERFLOW

Polynomial = Mapping[tuple[int, int], complex]
"""Σ c XˣZᶻ, as the coefficient c for each pair of bit masks (x, z). Y is iXZ."""

_ONE, _X, _Z, _XZ = (0, 0), (1, 0), (0, 1), (1, 1)
PAULIS: dict[str, Polynomial] = {"I": {_ONE: 1}, "X": {_X: 1}, "Y": {_XZ: 1j}, "Z": {_Z: 1}}
PROJECTORS: dict[str, Polynomial] = {
    "0": {_ONE: 0.5, _Z: 0.5},
    "1": {_ONE: 0.5, _Z: -0.5},
    "+": {_ONE: 0.5, _X: 0.5},
    "-": {_ONE: 0.5, _X: -0.5},
    "r": {_ONE: 0.5, _XZ: 0.5j},
    "l": {_ONE: 0.5, _XZ: -0.5j},
}
LADDERS: dict[str, Polynomial] = {"+": {_X: 0.5, _XZ: 0.5}, "-": {_X: 0.5, _XZ: -0.5}}
"""|1⟩⟨0| and |0⟩⟨1|."""


class Register:
    """The qubits that a file acts on: a given number, or else as many as it names."""

    def __init__(self, num_qubits: int | None) -> None:
        self._given = num_qubits
        self._named = 1

    def place(
        self, line: int | None, operator: Polynomial, qubit: int, *, parity: bool = False
    ) -> Polynomial:
        """Put an operator on a qubit; with ``parity``, after a Z on each lower one."""
        if self._given is not None and qubit >= self._given:
            raise InputError(
                line, f"There is no qubit {qubit}: there are {self._given}. Count qubits from 0."
            )
        if qubit >= self._named:
            check_limit("max_qubits", qubit + 1, "The Hamiltonian")
            self._named = qubit + 1

        string = (1 << qubit) - 1 if parity else 0
        return {(x << qubit, z << qubit | string): value for (x, z), value in operator.items()}

    def pauli_sum(self, polynomial: Polynomial) -> SparsePauliOp:
        """Return a polynomial in the placed operators as a Pauli sum."""
        if not polynomial:
            raise InputError(None, NO_TERMS)
        num_qubits = self._given or self._named
        terms = {masks: value for masks, value in polynomial.items() if value} or {_ONE: 0}
        check_pauli_sum_size("The Hamiltonian", num_qubits, len(terms))

        coefficients = np.array(list(terms.values()), dtype=complex)
        if not np.isfinite(coefficients).all():
            raise InputError(None, OVERFLOW)

        x = _bit_table([x for x, _ in terms], num_qubits)
        z = _bit_table([z for _, z in terms], num_qubits)
        coefficients *= np.array([1, -1j, -1, 1j])[(x & z).sum(axis=1) % 4]  # XZ = −iY
        return SparsePauliOp(PauliList.from_symplectic(z, x), coefficients, copy=False)


def scalar(value: complex) -> Polynomial:
    """Return a multiple of the identity."""
    return {_ONE: value}


def multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    """Return a product, at a cost of one step for each pair of terms."""
    check_limit("max_terms", len(left) * len(right), "A product in the file")
    product: dict[tuple[int, int], complex] = defaultdict(complex)
    for (left_x, left_z), left_value in left.items():
        for (right_x, right_z), right_value in right.items():
            sign = -1 if (left_z & right_x).bit_count() % 2 else 1
            product[left_x ^ right_x, left_z ^ right_z] += sign * left_value * right_value
    return product


def add(polynomials: Iterable[Polynomial]) -> Polynomial:
    """Return a sum, rounded once, so that what cancels leaves no residue."""
    parts = defaultdict(list)
    for polynomial in polynomials:
        for masks, value in polynomial.items():
            parts[masks].append(value)
        # As many again may cancel, as those with an odd number of Y do in a real operator.
        check_limit("max_terms", len(parts) / 2, "The Hamiltonian")

    try:
        return {
            masks: complex(math.fsum(v.real for v in values), math.fsum(v.imag for v in values))
            for masks, values in parts.items()
        }
    except (OverflowError, ValueError):
        raise InputError(None, OVERFLOW) from None


def _bit_table(masks: list[int], width: int) -> np.ndarray:
    num_bytes = (width + 7) // 8
    data = b"".join(mask.to_bytes(num_bytes, "little") for mask in masks)
    rows = np.frombuffer(data, np.uint8).reshape(-1, num_bytes)
    return np.unpackbits(rows, axis=1, count=width, bitorder="little").view(bool)
