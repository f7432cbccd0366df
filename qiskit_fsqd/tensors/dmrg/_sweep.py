"""Sweeps of two-site DMRG (White, Phys. Rev. Lett. 69, 2863; Schollwöck, Ann. Phys. 326, 96).

Only the sweep from left to right is written out. After each, the whole chain is mirrored.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.tensors._chain import MPO, MPS
from qiskit_fsqd.tensors._linalg import needed_rank, row_weights
from qiskit_fsqd.tensors.dmrg._local import LocalProblem
from qiskit_fsqd.tensors.mps._charges import ChargedState, ChargeRule, heaviest_basis
from qiskit_fsqd.tensors.mps._state import mirrored

_CUTOFF = 1e-15
"""The weight that a split may discard below the largest bond: accuracy against bond size."""
_MAX_PRODUCTS = 24
"""For one pair of sites. More solve it better, but the next sweep changes it anyway."""
_DENSE_DIMENSION = 48
"""Up to here a pair is diagonalized whole, which sees every symmetry but is cubic."""


class SweepSettings(NamedTuple):
    """How to make one sweep. Energies are in the units of the MPO."""

    max_bond: int
    tolerance: float
    """The residual to which each pair of sites is solved."""
    noise: float = 0.0
    """The weight of the perturbation that widens each basis."""
    probe: np.random.Generator | None = None
    """If given, each pair is also solved from a random start, which no symmetry can hold."""


class Sweeper:
    """A state, and the boundaries of its energy on both sides of its centre.

    Args:
        mpo: The Hamiltonian, on two sites or more.
        start: A state centred on site 0.
        avoided: States u, each of which adds |u><u| to the Hamiltonian.
        is_mirrored: Whether all are given with their sites in reverse order.

    Attributes:
        energy: The energy after the last sweep.
        loss: The most energy that one truncation cost in the last sweep.
    """

    def __init__(
        self,
        mpo: MPO,
        start: ChargedState,
        avoided: Sequence[MPS] = (),
        *,
        is_mirrored: bool = False,
    ) -> None:
        chains = mpo, start.tensors, *avoided
        dtype = np.result_type(*{tensor.dtype for chain in chains for tensor in chain})
        self._overlaps = [_Overlap(other, start.tensors) for other in avoided]
        self._operators = [_as_matrix(tensor, dtype) for tensor in mpo]
        self._mirrored_operators = [_as_matrix(tensor, dtype) for tensor in mirrored_mpo(mpo)]
        self._state = start._replace(
            tensors=MPS([tensor.astype(dtype) for tensor in start.tensors])
        )
        self._is_mirrored = is_mirrored
        self.energy = np.inf
        self.loss = 0.0

        # Entry i belongs to the bond left of site i, and covers the side away from the centre.
        self._boundaries = [np.ones((1, 1, 1), dtype=dtype)]
        for operator, tensor in zip(self._mirrored_operators, start.tensors[::-1], strict=True):
            block = _enlarged(self._boundaries[-1], operator)
            self._boundaries.append(_projected(block, tensor.T.reshape(-1, len(tensor))))
        self._boundaries.reverse()
        self._boundaries[0] = self._boundaries[-1]

    @property
    def tensors(self) -> MPS:
        """The normalized state, centred on one of its ends."""
        return (self._state.mirrored() if self._is_mirrored else self._state).tensors

    def sweep(self, settings: SweepSettings) -> None:
        """Optimize each pair of sites in turn, at a cost of O(sites · (bond³ · D + bond² · D²))."""
        self.loss = 0.0
        for site in range(len(self._operators) - 1):
            self._optimize_pair(site, settings)

        self._state = self._state.mirrored()
        self._boundaries.reverse()
        for overlap in self._overlaps:
            overlap.mirror()
        self._operators, self._mirrored_operators = self._mirrored_operators, self._operators
        self._is_mirrored = not self._is_mirrored

    def _optimize_pair(self, site: int, settings: SweepSettings) -> None:
        """Solve for the sites ``site`` and the next, and move the centre to the second.

        Their state is a matrix with the rows (left bond, bit) and the columns (right bond, bit).
        """
        state = self._state
        first, second = state.tensors[site : site + 2]
        pair = first.reshape(-1, len(second)) @ second.swapaxes(1, 2).reshape(len(second), -1)

        left = _enlarged(self._boundaries[site], self._operators[site])
        right = _enlarged(self._boundaries[site + 2], self._mirrored_operators[-site - 2])
        avoided = [overlap.in_pair(site) for overlap in self._overlaps]
        problem = LocalProblem(left, right, state.allowed_in_pair(site), avoided)
        energy, pair = _solved(problem, pair, settings)

        density = pair @ pair.conj().T
        if settings.noise:
            density += settings.noise * _perturbation(left, pair)
        basis, charges = heaviest_basis(density, state.row_charges(site))
        rest = basis.conj().T @ pair
        weights = row_weights(rest)

        rank = min(settings.max_bond, len(weights))
        if not settings.noise:
            rank = min(rank, needed_rank(weights, _CUTOFF))
        basis = basis[:, :rank]
        rest = rest[:rank] / np.sqrt(weights[:rank].sum())

        self.energy = energy
        if weights[rank:].sum() > 10 * _CUTOFF:
            self.energy = problem.energy(basis @ rest)
            self.loss = max(self.loss, self.energy - energy)

        state.tensors[site] = basis.reshape(len(first), 2, rank)
        state.tensors[site + 1] = rest.reshape(rank, -1, 2).swapaxes(1, 2)
        if state.charges is not None and charges is not None:
            state.charges[site + 1] = charges[:rank]
        self._boundaries[site + 1] = _projected(left, basis)
        for overlap in self._overlaps:
            overlap.advance(site, basis)


class _Overlap:
    """Another state in the bases of the swept one, which is centred on site 0 at first."""

    def __init__(self, other: MPS, own: MPS) -> None:
        self._other = other

        # Entry i is (own bond, other bond) left of site i, for the side away from the centre.
        self._boundaries = [np.ones((1, 1))] * (len(own) + 1)
        for site in reversed(range(1, len(own))):
            basis = own[site].T.reshape(-1, len(own[site]))
            self._boundaries[site] = basis.conj().T @ self._columns(site)

    def in_pair(self, site: int) -> np.ndarray:
        return self._rows(site) @ self._columns(site + 1).T

    def advance(self, site: int, basis: np.ndarray) -> None:
        self._boundaries[site + 1] = basis.conj().T @ self._rows(site)

    def mirror(self) -> None:
        self._other = mirrored(self._other)
        self._boundaries.reverse()

    def _rows(self, site: int) -> np.ndarray:
        tensor = self._other[site]
        return np.tensordot(self._boundaries[site], tensor, 1).reshape(-1, tensor.shape[2])

    def _columns(self, site: int) -> np.ndarray:
        tensor = self._other[site]
        return np.tensordot(self._boundaries[site + 1], tensor.T, 1).reshape(-1, len(tensor))


def whole_problem(mpo: MPO, sector: Occupations | None) -> LocalProblem:
    """Return all of a short chain as one local problem, at a cost of O(2^sites · D²).

    Site 0 is the most significant bit of the rows, and the last site that of the columns.
    """
    half = len(mpo) // 2
    blocks = []
    for tensors in (mpo[:half], mirrored_mpo(MPO(mpo[half:]))):
        block = np.ones((1, 1, 1), dtype=mpo[0].dtype)
        for tensor in tensors:
            block = _enlarged(block, _as_matrix(tensor, block.dtype))
        blocks.append(block)

    left, right = blocks
    if sector is None:
        return LocalProblem(left, right)

    rule = ChargeRule(sector)
    rows = functools.reduce(np.add.outer, rule.steps[:half])
    columns = functools.reduce(np.add.outer, rule.steps[half:][::-1])
    return LocalProblem(left, right, rows.reshape(-1, 1) + columns.ravel() == rule.total)


def mirrored_mpo(mpo: MPO) -> MPO:
    """Return the operator with its sites in reverse order."""
    return MPO([tensor.transpose(3, 1, 2, 0) for tensor in reversed(mpo)])


def _solved(
    problem: LocalProblem, pair: np.ndarray, settings: SweepSettings
) -> tuple[float, np.ndarray]:
    """Return the energy and the state of the best pair to be found."""
    rival_energy, rival = np.inf, pair
    if problem.dimension <= _DENSE_DIMENSION:
        rival_energy, rival = problem.solve_densely()
        if abs(np.vdot(rival, pair)) > 0.999:
            return rival_energy, rival
    elif settings.probe is not None:
        start = problem.random_state(settings.probe)
        rival_energy, rival = problem.improve(start, settings.tolerance, 2 * _MAX_PRODUCTS)

    # A tie stays with the state at hand, since mixing in another could entangle it for nothing.
    energy, pair = problem.improve(pair, settings.tolerance, _MAX_PRODUCTS)
    if rival_energy < energy - 1e-14 * abs(energy):
        return rival_energy, rival
    return energy, pair


def _perturbation(block: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """Return the density matrix of what each channel of H makes of the state, of trace about 1.

    This is White's correction (Phys. Rev. B 72, 180403). Every channel counts alike, so that weak
    couplings beside strong ones widen the basis too.
    """
    rows, channels, _ = block.shape
    images = (block.reshape(-1, rows) @ pair).reshape(rows, channels, -1)
    weights = np.einsum("iwj,iwj->w", images, images.conj()).real
    images *= (channels * (weights + 1e-24 * weights.max()) + 1e-300)[:, None] ** -0.5
    images = images.reshape(rows, -1)
    return images @ images.conj().T


def _as_matrix(operator: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return an MPO tensor with the axes (row and right bond, left bond, column)."""
    moved = operator.transpose(1, 3, 0, 2).reshape(-1, len(operator), 2)
    return np.ascontiguousarray(moved, dtype=dtype)


def _enlarged(boundary: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """Add a site to a boundary (bond, D, bond), for a block (2 · bond, next D, 2 · bond)."""
    bond = len(boundary)
    block = np.empty((bond, len(operator), bond, 2), dtype=boundary.dtype)
    for bit in range(2):
        block[..., bit] = np.ascontiguousarray(operator[..., bit]) @ boundary
    return block.reshape(2 * bond, -1, 2 * bond)


def _projected(block: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return a block (rows, D, rows) in the orthonormal columns of ``basis``."""
    rows, rank = basis.shape
    half = block.reshape(-1, rows) @ basis
    return (basis.conj().T @ half.reshape(rows, -1)).reshape(rank, -1, rank)
