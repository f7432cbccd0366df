"""The Pauli strings that commute with a Hamiltonian, by linear algebra over GF(2).

A string is a row of X and Z bits, and a product of strings the sum of their rows.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp

FEW_SYMMETRIES = 2
"""The sectors of so many symmetries are all tried. Most spin models have no more."""


@dataclass(frozen=True, eq=False)
class Stabilizers:
    """Independent commuting strings, each with the sign that makes its eigenvalue +1."""

    paulis: PauliList

    def __len__(self) -> int:
        return len(self.paulis)

    @classmethod
    def generating(cls, paulis: PauliList) -> Stabilizers | None:
        """Drop the strings that earlier ones fix. Return ``None`` if they contradict each other."""
        relations = _relations(_rows(paulis))
        if any(_product(paulis, members).phase for members in relations):
            return None
        return cls(paulis.delete([members[-1] for members in relations]))

    @cached_property
    def diagonal(self) -> list[Pauli]:
        """Generators of the products that hold no X or Y, and so are seen in a bitstring."""
        return [_product(self.paulis, members) for members in _relations(self.paulis.x)]

    def contains(self, bits: np.ndarray) -> np.ndarray:
        """Say which rows of ``bits``, of shape (strings, qubits), have a part in the eigenspace."""
        is_inside = np.ones(len(bits), dtype=bool)
        for pauli in self.diagonal:
            is_inside &= bits[:, pauli.z].sum(axis=1) % 2 == pauli.phase // 2
        return is_inside

    def moved(self, sources: np.ndarray) -> Stabilizers:
        """Return the strings with qubit ``sources[i]`` at site i."""
        z, x = self.paulis.z[:, sources], self.paulis.x[:, sources]
        return Stabilizers(PauliList.from_symplectic(z, x, self.paulis.phase))

    def violations(self) -> SparsePauliOp:
        """Return the operator that counts the strings whose eigenvalue is −1."""
        identity = SparsePauliOp("I" * self.paulis.num_qubits)
        return (len(self) * identity - SparsePauliOp(self.paulis)) / 2


class Symmetries(NamedTuple):
    """Generators of all the strings that commute with some terms."""

    central: PauliList
    """Those that commute with all the others too. Their eigenvalues set the spectrum."""
    logical: PauliList
    """Further ones that commute with each other. Each doubles every level."""
    flips: PauliList
    """For each of ``logical``, the symmetry that reverses its eigenvalue alone."""


def count_symmetries(terms: PauliList) -> int:
    """Return the number of independent strings that commute with every term."""
    return len(_commutant(terms))


def find_symmetries(terms: SparsePauliOp, fixed: PauliList) -> Symmetries:
    """Return the symmetries of some terms within the eigenspace of the ``fixed`` ones.

    The central generators are short, and independent of ``fixed``. Terms that are symmetries
    themselves come first, from the strongest down, with the sign that lowers the energy.
    """
    rows = _commutant(terms.paulis + fixed)
    central, logical, flips = _paired(rows)

    num_clashes = anticommuting(terms.paulis, _paulis(_span_of(terms.paulis))).sum(axis=1)
    ranked = np.argsort(-np.abs(terms.coeffs), kind="stable")
    ranked = ranked[num_clashes[ranked] == 0]
    z, x, is_positive = (
        terms.paulis.z[ranked],
        terms.paulis.x[ranked],
        terms.coeffs[ranked].real > 0,
    )
    candidates = PauliList.from_symplectic(z, x, 2 * is_positive) + _paulis(_shortened(central))

    kept = _independent(_rows(fixed + candidates))[len(fixed) :] - len(fixed)
    return Symmetries(candidates[kept], _paulis(logical), _paulis(flips))


def anticommuting(first: PauliList, second: PauliList) -> np.ndarray:
    """Say at [i, j] whether ``first[i]`` anticommutes with ``second[j]``."""
    rows = _rows(first)
    return np.reshape([_clashing(rows, row) for row in _rows(second)], (-1, len(rows))).T.astype(
        bool
    )


def no_paulis(num_qubits: int) -> PauliList:
    """Return an empty list of strings."""
    return _paulis(np.zeros((0, 2 * num_qubits), dtype=bool))


def _rows(paulis: PauliList) -> np.ndarray:
    """Return the bits (strings, 2 · qubits), with each qubit's Z bit before its X bit."""
    return np.stack([paulis.z, paulis.x], axis=2).reshape(len(paulis), 2 * paulis.num_qubits)


def _paulis(rows: np.ndarray) -> PauliList:
    return PauliList.from_symplectic(rows[:, ::2], rows[:, 1::2])


def _clashing(rows: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Say which of ``rows`` anticommute with one."""
    return np.logical_xor.reduce(rows[:, np.flatnonzero(row) ^ 1], axis=1)


def _product(paulis: PauliList, members: Iterable[int]) -> Pauli:
    product = Pauli("I" * paulis.num_qubits)
    for member in members:
        product = product.dot(paulis[member])
    return product


def _relations(rows: np.ndarray) -> list[list[int]]:
    """For each row that is a sum of earlier ones, return their indices and last its own."""
    pivots: dict[int, tuple[int, int]] = {}
    relations = []
    for index, packed in enumerate(np.packbits(rows, axis=1)):
        bits, members = int.from_bytes(packed.tobytes(), "big"), 1 << index
        while (pivot := pivots.get(bits.bit_length())) is not None:
            bits ^= pivot[0]
            members ^= pivot[1]

        if bits:
            pivots[bits.bit_length()] = bits, members
        else:
            relations.append([k for k, digit in enumerate(f"{members:b}"[::-1]) if digit == "1"])
    return relations


def _independent(rows: np.ndarray) -> np.ndarray:
    """Return the indices of the rows that are no sum of earlier ones."""
    return np.delete(np.arange(len(rows)), [members[-1] for members in _relations(rows)])


def _commutant(paulis: PauliList) -> np.ndarray:
    """Return a basis of the strings that commute with all of ``paulis``: a kernel over GF(2)."""
    relations = _relations(_rows(paulis).T[np.arange(2 * paulis.num_qubits) ^ 1])
    rows = np.zeros((len(relations), 2 * paulis.num_qubits), dtype=bool)
    for row, members in zip(rows, relations, strict=True):
        row[members] = True
    return rows


def _span_of(paulis: PauliList) -> np.ndarray:
    """Return a basis of the products of ``paulis``, which may be far more than the qubits."""
    return _commutant(_paulis(_commutant(paulis)))


def _paired(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split generators into central ones and anticommuting pairs, by symplectic Gram–Schmidt.

    The diagonal member of a pair comes first, since a bitstring is an eigenstate of it.
    """
    rows = rows[np.argsort(rows[:, 1::2].any(axis=1), kind="stable")]
    central, logical, flips = [], [], []
    for index in range(len(rows)):
        row, rest = rows[index], rows[index + 1 :]
        clashes = _clashing(rest, row)
        if clashes.any():
            partner = rest[clashes.argmax()].copy()
            rest[_clashing(rest, partner)] ^= row
            rest[clashes] ^= partner  # This clears the partner's own row.
            logical.append(row)
            flips.append(partner)
        elif row.any():
            central.append(row)

    def stacked(part: list[np.ndarray]) -> np.ndarray:
        return np.array(part, dtype=bool).reshape(len(part), rows.shape[1])

    return stacked(central), stacked(logical), stacked(flips)


def _shortened(rows: np.ndarray) -> np.ndarray:
    """Multiply generators by each other while that shortens them, and return the shortest first."""

    def weights(some: np.ndarray) -> np.ndarray:
        return (some[:, ::2] | some[:, 1::2]).sum(axis=1)

    is_changing = True
    while is_changing:
        is_changing = False
        for index in range(len(rows)):
            meeting = np.setdiff1d(np.flatnonzero(rows[:, rows[index]].any(axis=1)), index)
            others = rows[meeting]
            shorter = meeting[weights(others ^ rows[index]) < weights(others)]
            rows[shorter] ^= rows[index]
            is_changing |= len(shorter) > 0
    return rows[np.argsort(weights(rows), kind="stable")]
