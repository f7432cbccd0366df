"""Matrix elements between determinants, by the Slater–Condon rules.

With H = Σ h_pq a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q, and up to the excitation's sign:

- q → p gives h_pq + Σ_k (pq|kk) − Σ'_k (pk|kq), over all electrons and those of the same spin.
- q → p and s → r give (pq|rs), less (ps|rq) if the spins are the same.

Spin-dependent integrals are those of the electrons' spins.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel, trailing_zeros
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.subspace._blocks import Block, BlockTooLargeError, Path
from qiskit_fsqd.subspace._strings import unpack
from qiskit_fsqd.subspace.operators.determinants._bits import ONE, float_bits, with_sign
from qiskit_fsqd.subspace.operators.determinants._connections import Connections, Pairs
from qiskit_fsqd.subspace.operators.determinants._index import (
    DOUBLE_DOWN,
    DOUBLE_UP,
    KIND_SHIFT,
    OPPOSITE_DOUBLE,
    SIGN_SHIFT,
    SINGLE_UP,
    orbitals_of,
)

_MAGNITUDE = 2**63 - 1


class Elements(NamedTuple):
    """The integrals, laid out for the kernels."""

    one_body: np.ndarray
    """(2, n, n). h for each spin."""
    blocks: np.ndarray
    """(1 or 3, n, n, n, n). The first is (pq|rs) within spin up, and the last within spin down."""
    two_body: np.ndarray
    """(n, n, n, n). (pq|rs) for opposite spins, with spin down first, as an excitation has it."""
    fields: np.ndarray
    """(2, n, n, 2n). What an electron on each site adds to h_pq for each spin."""
    moves: np.ndarray
    """(n, n). Whether a move to p from q is part of any double excitation that has an element."""

    @classmethod
    def from_integrals(cls, integrals: Integrals) -> Elements:
        """Lay out the integrals, copying no two-body array but that of two sets of orbitals."""
        size = integrals.num_orbitals
        fields = np.empty((2, size, size, 2, size))
        for spin, other in np.ndindex(2, 2):
            block = integrals.block(spin, other)
            fields[spin, :, :, other] = np.einsum("pqkk->pqk", block)
            if spin == other:
                fields[spin, :, :, other] -= np.einsum("pkkq->pqk", block)

        is_move = ~np.eye(size, dtype=bool)
        in_doubles = np.zeros((size, size), dtype=bool)
        for spins in [(0, 0)] if integrals.shares_orbitals else np.ndindex(2, 2):
            in_doubles |= ((integrals.block(*spins) != 0) & is_move).any(axis=(2, 3))

        return cls(
            one_body=_read_only(integrals.one_body_by_spin),
            blocks=_read_only(integrals.blocks),
            two_body=_read_only(integrals.block(1, 0)),
            moves=in_doubles & is_move,
            fields=fields.reshape(2, size, size, 2 * size),
        )

    def diagonal(self, strings: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each string, in O(d²) each if it is d sites from ``reference``.

        Args:
            strings: (strings, words).
            reference: (1, words). Any string.
        """
        interactions = np.einsum("appk->apk", self.fields).reshape(self.fields.shape[3], -1)
        levels = np.einsum("app->ap", self.one_body).ravel()
        occupations = unpack(reference, len(levels))[0]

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


class DeterminantPath(Path):
    """The rows of the matrix among one set of determinants."""

    max_rows = 4096

    def __init__(
        self, elements: Elements, strings: np.ndarray, diagonal: np.ndarray, threshold: float
    ) -> None:
        bits = int(np.float64(threshold).view(np.int64))
        self._elements, self._diagonal, self._threshold = elements, diagonal, bits
        self._connections = Connections(strings, elements.moves)

    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        connections = self._connections
        pointers = np.zeros(stop - start + 1, dtype=np.int64)

        # Pages that stay unwritten cost nothing, while joining chunks would write each entry twice.
        room = min(allowance + connections.max_pairs, (stop - start) * connections.max_partners)
        columns = np.empty(room, dtype=np.uint32)
        values = np.empty(room)

        dropped = 0
        for pairs in connections.pairs(start, stop):
            own = strings[pairs.start : pairs.start + len(pairs.pointers) - 1]
            occupations = unpack(own, self._elements.fields.shape[3]).astype(float)
            ends = pointers[pairs.start - start :][: len(pairs.pointers)]
            used = ends[0]

            evaluate(self._elements, occupations, pairs, values[used:])
            largest = _compress(pairs, self._threshold, columns[used:], values[used:], ends)
            dropped = max(dropped, largest)
            if ends[-1] > allowance:
                raise BlockTooLargeError

        # No view of these is left. NumPy's own check of that fails under a debugger.
        columns.resize(pointers[-1], refcheck=False)
        values.resize(pointers[-1], refcheck=False)
        return Block(
            start=start,
            diagonal=self._diagonal[start:stop],
            pointers=pointers,
            columns=columns,
            values=values,
            dropped=_from_bits(dropped),
        )


def _from_bits(bits: int) -> float:
    return float(np.int64(bits).view(float))


def _read_only(array: np.ndarray) -> np.ndarray:
    """Return a view of the one type that the kernels are compiled for."""
    view = np.ascontiguousarray(array, dtype=float).view()
    view.flags.writeable = False
    return view


@kernel(allocates=False)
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


@kernel(allocates=False)
def evaluate(elements: Elements, occupations: np.ndarray, pairs: Pairs, out: np.ndarray) -> None:
    """Write each pair's element, without its sign. ``occupations`` is (rows, sites)."""
    blocks, last = elements.blocks, len(elements.blocks) - 1
    for row in range(len(occupations)):
        middle = np.uint64(pairs.middles[row])
        for entry in range(np.uint64(pairs.pointers[row]), middle):
            kind = pairs.codes[entry] >> KIND_SHIFT
            p, q, r, s = orbitals_of(pairs.codes[entry])
            if kind == OPPOSITE_DOUBLE:
                out[entry] = elements.two_body[p, q, r, s]
                continue
            if kind <= DOUBLE_DOWN:
                block = np.uint64((kind - DOUBLE_UP) * last)
                out[entry] = blocks[block, p, q, r, s] - blocks[block, p, s, r, q]
                continue

            spin = np.uint64(kind - SINGLE_UP)
            value = elements.one_body[spin, p, q]
            for site in range(occupations.shape[1]):
                value += elements.fields[spin, p, q, site] * occupations[row, site]
            out[entry] = value

        for entry in range(middle, np.uint64(pairs.pointers[row + 1])):
            out[entry] = elements.two_body[orbitals_of(pairs.codes[entry])]


@kernel(allocates=False)
def _compress(
    pairs: Pairs, threshold: int, columns: np.ndarray, elements: np.ndarray, ends: np.ndarray
) -> int:
    """Sign the elements, move those above ``threshold`` to the front, and write their columns.

    The rows' new ends are counted from ``ends[0]``. Magnitudes are compared by their bits, which
    are ordered as they are and need no branch.

    Returns:
        The bits of the largest magnitude left out.
    """
    used, dropped = np.uint64(0), 0
    for row in range(len(pairs.pointers) - 1):
        for entry in range(np.uint64(pairs.pointers[row]), np.uint64(pairs.pointers[row + 1])):
            element = elements[entry]
            magnitude = float_bits(element) & _MAGNITUDE
            columns[used] = pairs.columns[entry]
            elements[used] = with_sign(element, pairs.codes[entry] >> SIGN_SHIFT)
            used += np.uint64(magnitude > threshold)
            dropped = max(dropped, magnitude * (magnitude <= threshold))
        ends[row + 1] = ends[0] + np.int64(used)
    return dropped
