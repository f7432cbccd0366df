"""From a set of strings to eigenpairs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import limits
from qiskit_fsqd.subspace._cluster import ClusterMatrix
from qiskit_fsqd.subspace._eigensolver import Matrix, basis_size, lowest_eigenpairs
from qiskit_fsqd.subspace._matrix import LocalMatrix
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._strings import find

_EXACT_DIMENSION = 2000
_ROUNDING = 1e-15


class Eigenpairs(NamedTuple):
    """The lowest eigenpairs among sorted strings."""

    strings: np.ndarray
    energies: np.ndarray
    vectors: np.ndarray  # (states, strings)
    residual: float
    converged: bool
    drop_error: float

    @property
    def weights(self) -> np.ndarray:
        """How much each string matters to any of the states."""
        return (np.abs(self.vectors) ** 2).sum(axis=0)


@dataclass(frozen=True)
class Solver:
    """An operator and the settings for diagonalizing it. See :func:`diagonalize`."""

    operator: Operator
    num_states: int = 1
    client: Any = None
    tolerance: float = 1e-9
    max_iterations: int = 2000
    drop_tolerance: float = 1e-9

    def solve(self, strings: np.ndarray, warm: Eigenpairs | None = None) -> Eigenpairs:
        """Diagonalize among sorted distinct strings, starting from ``warm`` where they overlap."""
        operator = self.operator
        num_states = min(self.num_states, len(strings))
        drop = self.drop_tolerance if len(strings) > _EXACT_DIMENSION else 0.0
        path = operator.path(strings, max(drop, _ROUNDING) * operator.scale)
        matrix: Matrix
        if self.client is None:
            vectors = 2 * basis_size(num_states) + (8 + limits.max_threads) * num_states
            matrix = LocalMatrix(path, strings, vectors * len(strings) * path.dtype.itemsize)
        else:
            matrix = ClusterMatrix(path, strings, self.client)
        guess = None
        if warm is not None:
            rows = find(strings, warm.strings)
            guess = np.where(rows >= 0, warm.vectors[:num_states, rows], 0)
        tolerance = self.tolerance * operator.scale * operator.num_qubits**0.5
        values, rows, residual = lowest_eigenpairs(
            matrix, num_states, operator.scale, tolerance, self.max_iterations, guess
        )
        if residual > tolerance:
            warn(
                f"The eigensolver stopped at a residual of {residual:.2g}, above its tolerance of "
                f"{tolerance:.2g}. The energy is an upper bound still; raise max_iterations."
            )
        largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], axis=1)
        rows = rows * (np.abs(largest) / largest)
        # Elements of at most δ change <v|H|v> by at most δ (Σ|v|)². Adding that keeps the bound.
        margins = np.zeros(num_states)
        if matrix.dropped > _ROUNDING * operator.scale:
            margins = matrix.dropped * np.cumsum(np.abs(rows).sum(axis=1) ** 2)
        energies = values + margins + operator.constant
        return Eigenpairs(
            strings, energies, rows, residual, bool(residual <= tolerance), float(margins[-1])
        )
