"""The matrix among fixed determinants, as a linear function of the integrals.

While orbitals turn, the same determinants are solved again and again. Listing once which integrals
enter which element spares each step a new operator and dense density matrices, both O(n⁴).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.subspace._strings import unpack

_BATCH_ROWS = 128
"""Rows that are compared with all later ones at once. More take fewer calls and more memory."""
_SYMMETRIES = ((0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0))


class Densities(NamedTuple):
    """Spin-summed density matrices D and Γ, with E = Σ h_pq D_pq + ½ Σ (pq|rs) Γ_pqrs."""

    one_body: np.ndarray
    indices: np.ndarray
    """(4, entries). The places pqrs of Γ's entries. Those at the same place add up."""
    values: np.ndarray


class _Terms(NamedTuple):
    """Each term adds ``signs`` times an integral to the element of one of the ``pairs``."""

    pairs: np.ndarray
    places: np.ndarray
    """Flat indices into (pq|rs), and from n⁴ on into h."""
    signs: np.ndarray


@dataclass
class SparseMatrix:
    """A real symmetric matrix, for the eigensolver."""

    diagonal: np.ndarray
    upper: sparse.csr_array
    lower: sparse.csc_array
    dtype: np.dtype = np.dtype(float)  # noqa: RUF009  (immutable)
    dropped: float = 0.0

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        """Return the product with each row of ``vectors``."""
        return (self.upper @ vectors.T + self.lower @ vectors.T).T + self.diagonal * vectors


class SlaterCondon:
    """The Slater–Condon rules among a few thousand determinants. Finding the pairs costs O(D²)."""

    def __init__(self, strings: np.ndarray, size: int) -> None:
        self._bits = unpack(strings, 2 * size).astype(float)
        self._rows, self._columns = _coupled_pairs(strings)
        self._pointers = np.searchsorted(self._rows, np.arange(len(strings) + 1))

        terms = _terms(strings, self._rows, self._columns, size)
        places, slots = _compacted(terms.places, size**4 + size**2)
        shape = (len(self._rows), len(places))
        self._terms = sparse.coo_array((terms.signs, (terms.pairs, slots)), shape=shape)
        self._two_places = places[places < size**4]
        self._one_places = places[places >= size**4] - size**4

        p, q = np.indices((size, size)).reshape(2, -1)
        off_diagonal = np.unravel_index(self._two_places, (size,) * 4)
        indices = np.hstack([off_diagonal, [p, p, q, q], [p, q, q, p]])
        self._indices = np.hstack([indices[list(axes)] for axes in _SYMMETRIES])

    def matrix(self, integrals: Integrals) -> SparseMatrix:
        """Return the Hamiltonian among the determinants, without its constant."""
        one_body, two_body = integrals.one_body, integrals.two_body
        used = np.append(two_body.take(self._two_places), one_body.take(self._one_places))
        values = np.atleast_1d(self._terms @ used)
        shape = (len(self._bits),) * 2
        upper = sparse.csr_array((values, self._columns, self._pointers), shape=shape)

        coulomb = np.einsum("ppqq->pq", two_body)
        parallel = coulomb - np.einsum("pqqp->pq", two_body)
        fields = self._bits @ np.block([[parallel, coulomb], [coulomb, parallel]])
        diagonal = np.einsum("xi,xi->x", self._bits, np.tile(np.diag(one_body), 2) + fields / 2)
        return SparseMatrix(diagonal, upper, upper.T)

    def densities(self, vector: np.ndarray) -> Densities:
        """Return a vector's density matrices, which are its energy's derivatives by integrals."""
        size = self._bits.shape[1] // 2
        products = 2 * vector[self._rows] * vector[self._columns]
        two, one = np.split(np.atleast_1d(self._terms.T @ products), [len(self._two_places)])

        together = ((self._bits.T * vector**2) @ self._bits).reshape(2, size, 2, size)
        coulomb = together.sum(axis=(0, 2))
        exchange = np.einsum("apaq->pq", together)
        two = np.concatenate([two, coulomb.ravel() / 2, -exchange.ravel() / 2])

        hops = np.bincount(self._one_places, one, size**2).reshape(size, size)
        one_body = (hops + hops.T) / 2 + np.diag(np.diag(exchange))
        return Densities(one_body, self._indices, np.tile(two / 2, len(_SYMMETRIES)))


def _coupled_pairs(strings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the higher columns that differ by at most two electrons, in row order."""
    rows, columns = [], []
    for start in range(0, len(strings), _BATCH_ROWS):
        distances = sum(
            np.bitwise_count(word[:_BATCH_ROWS, None] ^ word).astype(np.uint16)
            for word in strings[start:].T
        )
        row, column = np.nonzero(np.triu(distances <= 4, 1))
        rows.append(start + row)
        columns.append(start + column)
    return np.concatenate(rows), np.concatenate(columns)


def _terms(strings: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int) -> _Terms:
    """List the integrals in each <row|H|column>.

    Up to its sign, q → p gives h_pq + Σ (pq|kk) − Σ' (pk|kq) over the other electrons and those of
    the same spin. With s → r besides it gives (pq|rs), less (ps|rq) if the spins are the same.
    """
    bits = unpack(strings, 2 * size)
    parities = np.bitwise_xor.accumulate(bits, axis=1) ^ bits  # Of the electrons before a site.
    gained, lost = strings[rows] & ~strings[columns], strings[columns] & ~strings[rows]
    moved = np.bitwise_count(gained).sum(axis=1)

    def sites(words: np.ndarray, count: int) -> np.ndarray:
        return np.flatnonzero(unpack(words, 2 * size).view(bool)).reshape(-1, count).T % (2 * size)

    def signs(pairs: np.ndarray, crossings: np.ndarray, *ends: np.ndarray) -> np.ndarray:
        passed = sum(parities[columns[pairs], end] for end in ends)
        return 1.0 - 2.0 * ((passed + crossings) % 2)

    def place(*ends: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(ends, (size,) * len(ends), mode="wrap")

    pairs = np.flatnonzero(moved == 2)
    (p, r), (q, s) = sites(gained[pairs], 2), sites(lost[pairs], 2)
    sign = signs(pairs, (q > p) ^ (q < r) ^ (s < p) ^ (s < r), p, q, r, s)
    same = (p < size) == (r < size)
    found = [
        _Terms(pairs, place(p, q, r, s), sign),
        _Terms(pairs[same], place(p, s, r, q)[same], -sign[same]),
    ]

    pairs = np.flatnonzero(moved == 1)
    (p,), (q,) = sites(gained[pairs], 1), sites(lost[pairs], 1)
    sign = signs(pairs, q < p, p, q)
    single, k = np.nonzero(bits[rows[pairs]] & bits[columns[pairs]])
    found.append(_Terms(pairs, size**4 + place(p, q), sign))

    pairs, p, q, sign = pairs[single], p[single], q[single], sign[single]
    same = (p < size) == (k < size)
    found.append(_Terms(pairs, place(p, q, k, k), sign))
    found.append(_Terms(pairs[same], place(p, k, k, q)[same], -sign[same]))
    return _Terms(*map(np.concatenate, zip(*found, strict=True)))


def _compacted(places: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """Do as ``np.unique`` with ``return_inverse``, but without sorting."""
    is_used = np.zeros(limit, dtype=bool)
    is_used[places] = True
    used = np.flatnonzero(is_used)

    slots = np.empty(limit, dtype=np.int32)
    slots[used] = np.arange(len(used))
    return used, slots[places]
