"""Matrix elements between determinants, by the Slater–Condon rules.

With H = Σ h_pq a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q, and up to the excitation's sign:

- q → p gives h_pq + Σ_k (pq|kk) − Σ'_k (pk|kq), over all electrons and those of the same spin.
- q → p and s → r give (pq|rs), less (ps|rq) if the spins are the same.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.subspace._blocks import Block, BlockTooLargeError
from qiskit_fsqd.subspace.operators.determinants._bits import (
    ONE,
    bare_kernel,
    float_bits,
    trailing_zeros,
)
from qiskit_fsqd.subspace.operators.determinants._connections import Connections, Pairs
from qiskit_fsqd.subspace.operators.determinants._index import (
    KIND_SHIFT,
    OPPOSITE_DOUBLE,
    ORBITAL_BITS,
    ORBITAL_MASK,
    SAME_DOUBLE,
    SIGN_SHIFT,
    SINGLE_UP,
    SpinIndex,
)


class Elements(NamedTuple):
    """The integrals, laid out for the kernels."""

    one_body: np.ndarray
    two_body: np.ndarray
    opposite_field: np.ndarray
    """(pq|kk) at [p, q, k]: what an electron of the other spin in k adds to h_pq."""
    same_field: np.ndarray
    """(pq|kk) − (pk|kq) at [p, q, k]."""
    moves: np.ndarray
    """(n, n). Whether a move to p from q is part of any double excitation that has an element."""

    @classmethod
    def from_integrals(cls, integrals: Integrals) -> Elements:
        """Lay out the integrals, sharing the two-body array."""
        two_body = _read_only(integrals.two_body)
        size = len(two_body)
        is_move = ~np.eye(size, dtype=bool)
        coulomb = np.einsum("pqkk->pqk", two_body)
        exchange = np.einsum("pkkq->pqk", two_body)
        in_doubles = ((two_body != 0) & is_move).reshape(size, size, -1).any(axis=2)
        return cls(
            one_body=_read_only(integrals.one_body),
            two_body=two_body,
            moves=in_doubles & is_move,
            opposite_field=coulomb.copy(),
            same_field=np.ascontiguousarray(coulomb - exchange),
        )

    def diagonal(self, strings: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each string, in O(d²) each if it is d sites from ``reference``.

        Args:
            strings: (strings, words).
            reference: (1, words). Any string.
        """
        opposite = np.einsum("ppk->pk", self.opposite_field)
        same = np.einsum("ppk->pk", self.same_field)
        interactions = np.block([[same, opposite], [opposite, same]])
        levels = np.tile(np.diag(self.one_body), 2)
        occupations = np.unpackbits(reference.astype(">u8").view(np.uint8), count=len(levels))

        field = interactions @ occupations
        signs = 1.0 - 2.0 * occupations
        energies = np.full(len(strings), (levels + field / 2) @ occupations)
        _add_changes(
            np.ascontiguousarray(strings ^ reference),
            signs * (levels + field),
            np.ascontiguousarray(np.outer(signs, signs) * interactions),
            np.empty(len(levels), dtype=np.uint32),
            energies,
        )
        return energies


class DeterminantPath:
    """The rows of the matrix among one set of determinants."""

    dtype = np.dtype(float)

    def __init__(
        self, elements: Elements, strings: np.ndarray, diagonal: np.ndarray, threshold: float
    ) -> None:
        self.max_rows = int(np.clip(len(strings) // 16, 512, 4096))
        self._elements, self._diagonal, self._threshold = elements, diagonal, threshold
        self._connections = Connections(strings, elements.moves)

    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        """Return rows ``start`` to ``stop``, unless they have more than ``allowance`` entries."""
        connections = self._connections
        room = min(allowance, (stop - start) * connections.max_partners)
        pointers = np.zeros(stop - start + 1, dtype=np.int64)
        columns = np.empty(room + 1, dtype=np.uint32)
        values = np.empty(room + 1)

        dropped = 0.0
        for pairs in connections.pairs(start, stop):
            largest = _evaluate(
                self._elements,
                connections.up,
                connections.down,
                pairs,
                self._threshold,
                pointers[pairs.start - start :],
                columns,
                values,
            )
            if largest < 0:
                raise BlockTooLargeError
            dropped = max(dropped, float(np.int64(largest).view(float)))

        # The unused room was never touched, and goes back without a copy.
        columns.resize(pointers[-1], refcheck=False)
        values.resize(pointers[-1], refcheck=False)
        return Block(start, self._diagonal[start:stop], pointers, columns, values, dropped)


def _read_only(array: np.ndarray) -> np.ndarray:
    """Return a view of the one type that the kernels are compiled for."""
    view = np.ascontiguousarray(array, dtype=float).view()
    view.flags.writeable = False
    return view


@bare_kernel
def _add_changes(
    flips: np.ndarray,
    levels: np.ndarray,
    interactions: np.ndarray,
    sites: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Add Σ_i levels[i] + Σ_{i<j} interactions[i, j] over the set sites of each of ``flips``."""
    for row in range(len(flips)):
        count, total = 0, 0.0
        for word in range(flips.shape[1]):
            bits = flips[row, word]
            while bits:
                site = np.uint32(64 * word + 63 - trailing_zeros(bits))
                bits &= bits - ONE
                total += levels[site]
                for earlier in range(count):
                    total += interactions[site, sites[earlier]]
                sites[count] = site
                count += 1
        energies[row] += total


@bare_kernel
def _evaluate(
    elements: Elements,
    up: SpinIndex,
    down: SpinIndex,
    pairs: Pairs,
    threshold: float,
    pointers: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> int:
    """Append the elements above ``threshold`` to a CSR matrix, from ``pointers[0]`` on.

    Returns:
        The bits of the largest magnitude left out, or −1 if there was no room.
    """
    used, dropped = np.uint64(pointers[0]), 0
    for offset in range(len(pairs.pointers) - 1):
        up_group, down_group = up.groups[pairs.start + offset], down.groups[pairs.start + offset]
        for entry in range(
            np.uint64(pairs.pointers[offset]), np.uint64(pairs.pointers[offset + 1])
        ):
            code = pairs.codes[entry]
            kind = code >> KIND_SHIFT
            p = code & ORBITAL_MASK
            q = code >> ORBITAL_BITS & ORBITAL_MASK
            r = code >> 2 * ORBITAL_BITS & ORBITAL_MASK
            s = code >> 3 * ORBITAL_BITS & ORBITAL_MASK

            if kind == OPPOSITE_DOUBLE:
                value = elements.two_body[p, q, r, s]
            elif kind == SAME_DOUBLE:
                value = elements.two_body[p, q, r, s] - elements.two_body[p, s, r, q]
            else:
                value = elements.one_body[p, q]
                field = elements.same_field if kind == SINGLE_UP else elements.opposite_field
                for electron in range(up.occupied.shape[1]):
                    value += field[p, q, up.occupied[up_group, electron]]
                field = elements.opposite_field if kind == SINGLE_UP else elements.same_field
                for electron in range(down.occupied.shape[1]):
                    value += field[p, q, down.occupied[down_group, electron]]

            is_kept = abs(value) > threshold
            columns[used] = pairs.columns[entry]
            values[used] = value * (1 - 2 * (code >> SIGN_SHIFT & 1))
            used += np.uint64(is_kept)
            # The bits of magnitudes are ordered as they are, and compare without a branch.
            dropped = max(dropped, float_bits(abs(value)) * (not is_kept))
            if used == len(values):
                return -1
        pointers[offset + 1] = used
    return dropped
