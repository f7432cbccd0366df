"""From a set of strings to eigenpairs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import limits
from qiskit_fsqd.subspace._blocks import Path
from qiskit_fsqd.subspace._eigensolver import Matrix, basis_size, lowest_eigenpairs
from qiskit_fsqd.subspace._matrix import LocalMatrix, OverBudgetError
from qiskit_fsqd.subspace._overlaps import ORTHONORMAL, Basis, Overlaps
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._sketch import sketched
from qiskit_fsqd.subspace.distributed._matrix import ClusterMatrix

if TYPE_CHECKING:
    from dask.distributed import Client

CLUSTER_DIMENSION = 20_000
"""While a subspace grows, its work goes to a cluster from this many strings on."""

_EXACT_DIMENSION = 2000
"""Up to here no element above rounding is left out, since that would save little."""
_ROUNDING = 1e-15
_REBUILT, _ROUGH_REBUILT = 0.1, 0.5
"""Up to this share of a matrix is rebuilt for every product, and beyond it a sketch takes the room.
That spares most products but rebuilds all for the others, so it gains less where those are few."""


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """The lowest eigenpairs among sorted strings."""

    strings: np.ndarray
    energies: np.ndarray
    vectors: np.ndarray  # (states, strings)
    residual: float
    converged: bool
    drop_error: float
    overlaps: Overlaps = ORTHONORMAL
    capacity: float = math.inf
    """About the most strings like these whose matrix could be stored."""

    @cached_property
    def weights(self) -> np.ndarray:
        """How much each string matters to any of the states."""
        return self.overlaps.weights(self.strings, self.vectors)

    def lowest(self, num_states: int) -> Eigenpairs:
        """Return the first ``num_states`` pairs."""
        return self if num_states >= len(self.energies) else self.levels(range(num_states))

    def levels(self, levels: Sequence[int]) -> Eigenpairs:
        """Return some of the pairs."""
        return replace(
            self, energies=self.energies[list(levels)], vectors=self.vectors[list(levels)]
        )

    def components(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|v> at [state, x], for any strings x."""
        return self.overlaps.components(self.strings, self.vectors, strings)

    def coordinates(self, basis: Basis) -> np.ndarray:
        """Return the states' components along the functions of another basis."""
        return basis.coordinates(self.components(basis.rows))

    def cut_to(self, strings: np.ndarray) -> Eigenpairs:
        """Return the nearest vectors in the span of other strings. The energies stay."""
        basis = self.overlaps.basis(strings)
        return replace(
            self, strings=basis.strings, vectors=basis.amplitudes(self.coordinates(basis))
        )


class Matrices(NamedTuple):
    """A matrix, a sketch of it if much of it does not fit, and :attr:`Eigenpairs.capacity`."""

    exact: Matrix
    sketch: Matrix | None = None
    capacity: float = math.inf


@dataclass(frozen=True)
class Solver:
    """An operator and the settings for diagonalizing it. See :func:`diagonalize`."""

    operator: Operator
    num_states: int = 1
    client: Client | None = None
    tolerance: float = 1e-9
    max_iterations: int = 2000
    drop_tolerance: float = 1e-9

    @property
    def bytes_per_string(self) -> int:
        """The least memory that a string and its entries in the vectors take in this process."""
        num_vectors = _num_vectors(self.num_states)
        if self.client is not None:
            num_vectors = 2 + 5 * self.num_states  # The diagonal, the guess and the start.
        return 8 * (num_vectors + 2 * math.ceil(self.operator.num_qubits / 64))

    def solve(
        self, strings: np.ndarray, warm: Eigenpairs | None = None, *, rough: bool = False
    ) -> Eigenpairs:
        """Diagonalize among sorted distinct strings, less any that the others span.

        Args:
            strings: (strings, words).
            warm: Pairs to start from, where their strings overlap.
            rough: Whether the pairs need only be good enough to choose strings by. Their energies
                are upper bounds still.
        """
        operator = self.operator
        basis = operator.overlaps.basis(strings)
        num_states = min(self.num_states, len(basis.strings))
        tolerance = self.tolerance * operator.scale * operator.num_qubits**0.5

        matrix, sketch, capacity = self.matrices(basis, num_states, rough)
        guess = None if warm is None else warm.lowest(num_states).coordinates(basis)
        values, coordinates, residual = lowest_eigenpairs(
            matrix,
            num_states,
            operator.scale,
            tolerance,
            self.max_iterations,
            guess,
            rough=rough,
            sketch=sketch,
        )
        if residual > tolerance and not rough:
            warn(
                f"The eigensolver stopped at a residual of {residual:.2g}, above its tolerance of "
                f"{tolerance:.2g}. The energy is an upper bound still; raise max_iterations."
            )

        vectors = basis.amplitudes(coordinates)
        largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)
        vectors = vectors * (np.abs(largest) / largest)

        # Elements of at most δ change <v|H|v> by at most δ (Σ|v|)². Adding that keeps the bound.
        margins = np.zeros(num_states)
        if matrix.dropped > _ROUNDING * operator.scale:
            margins = matrix.dropped * np.cumsum(np.abs(vectors).sum(axis=1) ** 2)

        return Eigenpairs(
            strings=basis.strings,
            energies=values + margins + operator.constant,
            vectors=vectors,
            residual=residual,
            converged=bool(residual <= tolerance),
            drop_error=float(margins[-1]),
            overlaps=operator.overlaps,
            capacity=capacity,
        )

    def matrices(self, basis: Basis, num_states: int = 1, rough: bool = False) -> Matrices:
        """Return the matrix among a basis."""
        operator, strings = self.operator, basis.rows
        if applied := operator.applied_among(strings):
            return Matrices(basis.orthonormal(applied))

        drop = self.drop_tolerance if len(strings) > _EXACT_DIMENSION else 0.0
        path = operator.path(strings, max(drop, _ROUNDING) * operator.scale)
        reserved = _num_vectors(num_states) * len(strings) * path.dtype.itemsize
        if self.client is None or (rough and len(strings) < CLUSTER_DIMENSION):
            matrix, sketch, capacity = _local_matrices(operator, path, strings, reserved, rough)
            capacity = capacity if self.client is None else math.inf
            return Matrices(
                basis.orthonormal(matrix), sketch and basis.orthonormal(sketch), capacity
            )

        return Matrices(ClusterMatrix(path, strings, reserved, self.client, basis.combinations))


def _local_matrices(
    operator: Operator, path: Path, strings: np.ndarray, reserved: float, rough: bool
) -> Matrices:
    with suppress(OverBudgetError):
        matrix = LocalMatrix(path, strings, reserved, _ROUGH_REBUILT if rough else _REBUILT)
        return Matrices(matrix, capacity=matrix.capacity)

    if with_sketch := sketched(operator, path, strings, reserved):
        return Matrices(*with_sketch, capacity=0)
    return Matrices(LocalMatrix(path, strings, reserved), capacity=0)


def _num_vectors(num_states: int) -> int:
    """Return how many vectors the eigensolver and the products hold at most."""
    return 2 * basis_size(num_states) + (8 + limits.max_threads) * num_states
