"""Which strings of one spin are joined by moving one or two electrons."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.hamiltonians._integrals import Integrals

_BYTES_PER_LINK = 120
"""The memory set aside for each excitation while a table is built."""


class Excitations(NamedTuple):
    """Every nonzero ⟨target| a†_p a_q |source⟩, or ⟨target| a†_p a†_r a_s a_q |source⟩.

    Diagonal elements are included. Two electrons are listed once, with p < r and q < s.
    """

    targets: np.ndarray
    sources: np.ndarray
    signs: np.ndarray
    created: np.ndarray
    """p, or p and r, of shape (electrons moved, links)."""
    removed: np.ndarray
    """q, or q and s, of the same shape."""


class SpinStrings:
    """The strings of one spin, with their links.

    Args:
        strings: Distinct integers whose bit p says whether orbital p is occupied. All have the same
            number of ones.
        num_orbitals: At most 63.
    """

    def __init__(self, strings: np.ndarray, num_orbitals: int) -> None:
        self.strings = strings
        self.num_orbitals = num_orbitals
        self.occupations = strings[:, None] >> np.arange(num_orbitals) & 1

        occupied = np.nonzero(self.occupations)[1].reshape(len(strings), -1)
        self.singles = _links(strings, occupied, 1)
        self.doubles = _links(strings, occupied, 2)

    def __len__(self) -> int:
        return len(self.strings)

    def hamiltonian(self, integrals: Integrals) -> sparse.csr_array:
        """Return the terms that act on this spin alone, as a matrix among its strings."""
        (p,), (q,) = self.singles.created, self.singles.removed
        one_body = self._matrix(self.singles, integrals.one_body[p, q])

        (p, r), (q, s) = self.doubles.created, self.doubles.removed
        antisymmetrized = integrals.two_body[p, q, r, s] - integrals.two_body[p, s, r, q]
        return one_body + self._matrix(self.doubles, antisymmetrized)

    def one_body_density(self, overlaps: np.ndarray) -> np.ndarray:
        """Return ⟨a†_p a_q⟩, given the reduced density matrix among the strings."""
        (p,), (q,) = self.singles.created, self.singles.removed
        return self._summed(self.singles, overlaps, (p, q))

    def two_body_density(self, overlaps: np.ndarray) -> np.ndarray:
        """Return ⟨a†_p a†_r a_s a_q⟩ at [p, q, r, s], given the same matrix."""
        (p, r), (q, s) = self.doubles.created, self.doubles.removed
        ordered = self._summed(self.doubles, overlaps, (p, q, r, s))
        ordered = ordered - ordered.transpose(0, 3, 2, 1)
        return ordered - ordered.transpose(2, 1, 0, 3)

    def _matrix(self, links: Excitations, values: np.ndarray) -> sparse.csr_array:
        entries = (links.signs * values, (links.targets, links.sources))
        return sparse.csr_array(entries, shape=(len(self), len(self)))

    def _summed(
        self, links: Excitations, overlaps: np.ndarray, orbitals: tuple[np.ndarray, ...]
    ) -> np.ndarray:
        total = np.zeros((self.num_orbitals,) * len(orbitals))
        values = links.signs * overlaps[links.targets, links.sources]
        np.add.at(total.ravel(), np.ravel_multi_index(orbitals, total.shape), values)
        return total


def _links(strings: np.ndarray, occupied: np.ndarray, moved: int) -> Excitations:
    """Remove ``moved`` electrons from each string in every way, and pair up equal remainders.

    ``occupied`` lists each string's orbitals, of shape (strings, electrons). The cost is that of
    sorting the remainders, plus the number of links.
    """
    choices = np.array(list(combinations(range(occupied.shape[1]), moved)), dtype=np.int64)
    choices = choices.reshape(-1, moved)
    orbitals = occupied[:, choices].reshape(-1, moved)
    parents = np.repeat(np.arange(len(strings)), len(choices))
    signs = np.tile(1.0 - 2 * (choices.sum(axis=1) % 2), len(strings))
    remainders = strings[parents] - (1 << orbitals).sum(axis=1)

    order = np.argsort(remainders, kind="stable")
    _, firsts, sizes = np.unique(remainders[order], return_index=True, return_counts=True)
    check_limit(
        "max_memory",
        _BYTES_PER_LINK * float(sizes @ sizes),
        f"Linking {len(strings):,} strings of one spin",
        "Lower max_dim or samples_per_batch",
    )

    # Each removal is repeated once for every member of its group, and meets them in turn.
    repeats = np.repeat(sizes, sizes)
    shifts = np.repeat(firsts, sizes) - (np.cumsum(repeats) - repeats)
    bra = np.repeat(order, repeats)
    ket = order[np.repeat(shifts, repeats) + np.arange(len(bra))]
    return Excitations(
        targets=parents[bra],
        sources=parents[ket],
        signs=signs[bra] * signs[ket],
        created=orbitals[bra].T,
        removed=orbitals[ket].T,
    )
