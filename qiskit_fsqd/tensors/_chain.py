"""A chain of tensors in canonical form that gates can act on."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from typing import NewType, Self, TypeVar, cast

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.tensors._gates import Gate, in_sweeps
from qiskit_fsqd.tensors._linalg import ROUNDING, qr, split

MPS = NewType("MPS", list[np.ndarray])
"""A matrix product state: one array of shape (left, 2, right) for each qubit."""

MPO = NewType("MPO", list[np.ndarray])
"""A matrix product operator: one array of shape (left, row, column, right) for each qubit."""

Network = TypeVar("Network", MPS, MPO)
"""Either of the two, but the same throughout a signature."""


class Chain:
    """Tensors with axes (left, site, right), isometric on both sides of a moving centre.

    It holds an MPS, or an MPO whose row and column axes are merged. The given arrays are never
    written to.

    Args:
        tensors: The tensors.
        center: Their centre, if they are canonical already.
        cutoff: The share of the squared norm that each split may discard.
        max_bond: A bond dimension to truncate to, whatever that discards.
    """

    def __init__(
        self,
        tensors: Iterable[np.ndarray],
        *,
        center: int | None = None,
        cutoff: float = ROUNDING,
        max_bond: int | None = None,
    ) -> None:
        self.tensors = list(tensors)
        self.cutoff = cutoff
        self.max_bond = max_bond
        self.center = center or 0
        self._error = _TruncationError()
        if center is None:
            self.move_center(len(self.tensors) - 1)

    @property
    def error(self) -> float:
        """An upper bound on the norm of everything that truncation has changed."""
        return self._error.bound

    def mps(self) -> MPS:
        return MPS(self.tensors)

    def norm(self) -> float:
        return float(np.linalg.norm(self.tensors[self.center]))

    def normalize(self) -> Self:
        """Scale to norm 1, and the error bound with it."""
        norm = self.norm()
        self.tensors[self.center] = self.tensors[self.center] / norm
        self._error.settle(self.error / norm)
        return self

    def move_center(self, site: int) -> Self:
        """Move the centre to ``site`` by QR steps, each at a cost of O(bond³)."""
        with single_blas_thread() if abs(site - self.center) > 1 else nullcontext():
            while self.center != site:
                rightward = self.center < site
                isometry, rest = qr(self._center_matrix(rightward))
                self._step(isometry, rest, rightward=rightward)
        return self

    @single_blas_thread()
    def compress(self) -> Self:
        """Truncate every bond, leaving the centre at site 0."""
        self.move_center(len(self.tensors) - 1)
        while self.center > 0:
            isometry, rest = self._split(self._center_matrix(False), self.center - 1)
            self._step(isometry, rest, rightward=False)
        return self

    @single_blas_thread()
    def apply(self, gates: Iterable[Gate]) -> Self:
        """Apply unitary gates, on any sites, at a cost of O(bond³) for each bond they span."""
        ordered = in_sweeps(gates)
        for gate, following in zip(ordered, ordered[1:] + ordered[-1:], strict=True):
            site = gate.sites[0]
            if len(gate.sites) == 1:
                self.tensors[site] = self._acting(gate.matrix) @ self.tensors[site]
            else:
                pair = self._acting(gate.matrix) @ self.pair(site)
                self.set_pair(site, pair, rightward=following.sites[0] > site)
        return self

    def pair(self, site: int) -> np.ndarray:
        """Centre the chain on ``site`` and the next, and return their joint tensor."""
        if not site <= self.center <= site + 1:
            self.move_center(min(max(self.center, site), site + 1))
        first, second = self.tensors[site : site + 2]
        left, size, middle = first.shape
        check_pair(first, second)

        joint = first.reshape(-1, middle) @ second.reshape(middle, -1)
        return joint.reshape(left, size**2, -1)

    def set_pair(self, site: int, pair: np.ndarray, *, rightward: bool) -> None:
        """Split a tensor from :meth:`pair` back into its two sites."""
        left, size = self.tensors[site].shape[:2]
        matrix = pair.reshape(left * size, -1)
        if rightward:
            first, second = self._split(matrix, site)
        else:
            second, first = (factor.T for factor in self._split(matrix.T, site))

        self.tensors[site] = first.reshape(left, size, -1)
        self.tensors[site + 1] = second.reshape(-1, size, pair.shape[2])
        self.center = site + rightward

    def add_product(self, factors: dict[int, np.ndarray]) -> Self:
        """Apply 1 + ⊗ ``factors``, a matrix for each of some sites. This need not be unitary."""
        changed = MPS(list(self.tensors))
        for site, factor in factors.items():
            changed[site] = factor @ changed[site]

        self.tensors = direct_sum(self.mps(), changed)
        self.center = 0
        self._error.settle(self.error)
        return self.compress()

    def _acting(self, matrix: np.ndarray) -> np.ndarray:
        return matrix

    def _center_matrix(self, rightward: bool) -> np.ndarray:
        tensor = self.tensors[self.center]
        if rightward:
            return tensor.reshape(-1, tensor.shape[2])
        return tensor.reshape(len(tensor), -1).T

    def _step(self, isometry: np.ndarray, rest: np.ndarray, *, rightward: bool) -> None:
        """Leave ``isometry`` at the centre, and pass ``rest`` on to its neighbour."""
        left, size, right = self.tensors[self.center].shape
        site = self.center + (1 if rightward else -1)
        old = self.tensors[site]
        if rightward:
            self.tensors[self.center] = isometry.reshape(left, size, -1)
            self.tensors[site] = (rest @ old.reshape(right, -1)).reshape(-1, *old.shape[1:])
        else:
            self.tensors[self.center] = isometry.T.reshape(-1, size, right)
            self.tensors[site] = (old.reshape(-1, left) @ rest.T).reshape(*old.shape[:2], -1)
        self.center = site

    def _split(self, matrix: np.ndarray, bond: int) -> tuple[np.ndarray, np.ndarray]:
        isometry, rest, discarded = split(matrix, self.cutoff, self.max_bond)
        self._error.add(bond, discarded)
        return isometry, rest


class _TruncationError:
    """Truncations along one pass are orthogonal, so they add in quadrature. Passes add linearly."""

    def __init__(self) -> None:
        self._settled = 0.0
        self._pass_weight = 0.0
        self._last_bond = -1
        self._heading = 0

    @property
    def bound(self) -> float:
        return self._settled + math.sqrt(self._pass_weight)

    def settle(self, bound: float) -> None:
        """End the pass, with this bound on all errors so far."""
        self._settled = bound
        self._pass_weight = 0.0

    def add(self, bond: int, weight: float) -> None:
        """Count a squared norm that was discarded at ``bond``."""
        heading = (bond > self._last_bond) - (bond < self._last_bond)
        if heading == 0 or heading == -self._heading:
            self.settle(self.bound)
            heading = 0

        self._last_bond = bond
        self._heading = heading
        self._pass_weight += weight


def check_pair(first: np.ndarray, second: np.ndarray) -> None:
    """Refuse a gate on two neighbouring tensors, (left, site, right), that are too large."""
    left, size, _ = first.shape
    right = second.shape[2]
    what = "Applying this circuit"
    remedy = "Use fewer layers or a shallower circuit"
    check_limit("max_memory", 6 * 16 * left * size**2 * right, what, remedy)
    # Splitting a much larger pair would take minutes, only to be refused.
    check_limit("max_bond", min(left, right) * size / 2, what, remedy)


def direct_sum(first: Network, second: Network) -> Network:
    """Return the sum of two MPS or of two MPOs. Bond dimensions add."""
    total = [_block_diagonal(*pair) for pair in zip(first, second, strict=True)]
    total[0] = total[0].sum(axis=0, keepdims=True)
    total[-1] = total[-1].sum(axis=-1, keepdims=True)
    return cast(Network, total)


def _block_diagonal(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    shape = (len(one) + len(other), *one.shape[1:-1], one.shape[-1] + other.shape[-1])
    block = np.zeros(shape, dtype=np.result_type(one, other))
    block[: len(one), ..., : one.shape[-1]] = one
    block[len(one) :, ..., one.shape[-1] :] = other
    return block


def bond_dimension(tensors: Sequence[np.ndarray]) -> int:
    """Return the largest bond dimension."""
    return max(len(tensor) for tensor in tensors)
