"""States whose every bond index has a definite number of ones on its left.

Such a state lies in its sector exactly, however it is truncated (Schollwöck, Ann. Phys. 326, 96,
section 2). The numbers of ones in a sector's groups are the digits of one integer, the charge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors._linalg import eigenvectors, needed_rank, row_weights
from qiskit_fsqd.tensors.mps._state import mirrored


class ChargedState(NamedTuple):
    """An MPS with the charges of its bonds, which are ``None`` if no sector is imposed."""

    tensors: MPS
    charges: list[np.ndarray] | None = None
    """The charge of each index of the bond left of site i; the last entry is the sector's."""
    steps: np.ndarray | None = None
    """(sites, 2): what each bit at each site adds to the charge."""

    def mirrored(self) -> ChargedState:
        """Return the state with its sites in reverse order."""
        tensors = mirrored(self.tensors)
        if self.charges is None or self.steps is None:
            return ChargedState(tensors)
        total = self.charges[-1]
        return ChargedState(tensors, [total - own for own in self.charges[::-1]], self.steps[::-1])

    def row_charges(self, site: int) -> np.ndarray | None:
        """Return the charge after ``site``, for each (index on its left, bit)."""
        if self.charges is None or self.steps is None:
            return None
        return (self.charges[site][:, None] + self.steps[site]).ravel()

    def allowed_in_pair(self, site: int) -> np.ndarray | None:
        """Say which (left index, bit) of ``site`` fit which (right index, bit) of the next."""
        if self.charges is None or self.steps is None:
            return None
        rows = self.charges[site][:, None] + self.steps[site]
        columns = self.charges[site + 2][:, None] - self.steps[site + 1]
        return rows.reshape(-1, 1) == columns.ravel()


class ChargeRule:
    """The charges of a sector, and which of them can still end in it."""

    def __init__(self, sector: Occupations) -> None:
        self._sector = sector
        self._base = len(sector.groups) + 1
        self._digits = self._base ** np.arange(len(sector.counts))
        self.steps = np.outer(self._digits[sector.groups], [0, 1])
        self.total = int(self._digits @ sector.counts)

        members = sector.groups[:, None] == np.arange(len(sector.counts))
        self._remaining = members.sum(axis=0) - members.cumsum(axis=0)

    def is_feasible(self, site: int, charges: np.ndarray) -> np.ndarray:
        """Say which charges after ``site`` the sites on its right can complete."""
        missing = self._sector.counts - charges[:, None] // self._digits % self._base
        return ((missing >= 0) & (missing <= self._remaining[site])).all(axis=1)


def heaviest_basis(
    density: np.ndarray, charges: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Diagonalize a density matrix within each charge of its rows.

    Returns:
        The eigenvectors as columns, the heaviest first, and their charges.
    """
    if charges is None:
        return eigenvectors(density)[1], None

    order = np.argsort(charges, kind="stable")
    charges = charges[order]
    density = density[order][:, order]
    weights = density.diagonal().real.copy()
    vectors = np.eye(len(density), dtype=density.dtype)

    edges = [0, *(np.flatnonzero(np.diff(charges)) + 1).tolist(), len(charges)]
    for block in map(slice, edges, edges[1:]):
        if block.stop - block.start > 1:
            weights[block], vectors[block, block] = eigenvectors(density[block, block])

    ranked = np.argsort(-weights, kind="stable")
    return vectors[np.argsort(order)][:, ranked], charges[ranked]


def into_sector(mps: MPS, sector: Occupations, max_bond: int) -> ChargedState | None:
    """Return roughly the part of a state that lies in ``sector``, or ``None`` if none is found.

    The state is centred on its last site, and the result is normalized and centred on site 0. It
    is truncated on the way, before the rest of the chain is known, so it serves only as a start.
    """
    rule = ChargeRule(Occupations(sector.groups[::-1], sector.counts))
    tensors = MPS([])
    bond_charges = [np.zeros(1, dtype=int)]
    carried = np.ones((1, 1))
    for site, tensor in enumerate(mirrored(mps)):
        rows = (bond_charges[-1][:, None] + rule.steps[site]).ravel()
        matrix = (carried @ tensor.reshape(len(tensor), -1)).reshape(len(rows), -1)
        matrix[~rule.is_feasible(site, rows)] = 0
        size = np.linalg.norm(matrix)
        if size < 1e-100:
            return None

        matrix /= size
        basis, charges = heaviest_basis(matrix @ matrix.conj().T, rows)
        assert charges is not None
        rest = basis.conj().T @ matrix
        rank = min(max_bond, needed_rank(row_weights(rest), 1e-14))
        tensors.append(basis[:, :rank].reshape(-1, 2, rank))
        bond_charges.append(charges[:rank])
        carried = rest[:rank]
    return ChargedState(tensors, bond_charges, rule.steps).mirrored()
