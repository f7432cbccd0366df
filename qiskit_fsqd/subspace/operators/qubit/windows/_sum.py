"""U†HU as a sum of local terms, on any graph."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace.operators.qubit.windows._bridges import Bridged, bridged
from qiskit_fsqd.subspace.operators.qubit.windows._cones import (
    WIDEST_TABLE,
    WIDEST_WHOLE,
    Window,
    window_table,
)
from qiskit_fsqd.subspace.operators.qubit.windows._expansion import Expansion, pauli_expansion
from qiskit_fsqd.subspace.operators.qubit.windows._pairs import link
from qiskit_fsqd.subspace.operators.qubit.windows._path import relabel
from qiskit_fsqd.subspace.operators.qubit.windows._rows import Rows, summed_covariances
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors.mpo._paulis import xz_coefficients

_MAX_WINDOWS = 1500
"""More windows are not tabulated, since the exact variance visits pairs of them."""


@dataclass(frozen=True, eq=False)
class LocalSum:
    """A Pauli sum under a circuit, as one window for each of its terms' widest light cones."""

    paulis: SparsePauliOp
    gates: tuple[Gate, ...]
    windows: list[Window]

    @cached_property
    def dtype(self) -> np.dtype:
        """The type of the matrix elements."""
        gate_types = {gate.matrix.dtype for gate in self.gates}
        return np.result_type(xz_coefficients(self.paulis), *gate_types)

    @cached_property
    def widest(self) -> int:
        """The most sites of a window."""
        return max(len(window.sites) for window in self.windows)

    @cached_property
    def split(self) -> Bridged:
        """The same sum with its wide windows split into bridges, if all of those can be."""
        is_wide = self.widest > WIDEST_WHOLE
        found = bridged(self.paulis, self.gates, self.dtype) if is_wide else None
        return found or Bridged(self.windows, [])

    @cached_property
    def expansion(self) -> Expansion:
        """The largest Pauli terms of the windows."""
        return pauli_expansion(self.windows, self.paulis.num_qubits)

    def is_tabulable(self, dimension: int) -> bool:
        """Say whether the windows are narrow and few enough for :meth:`tabulate`."""
        if len(self.windows) > _MAX_WINDOWS or self.widest > WIDEST_TABLE:
            return False
        sizes = [2 ** len(window.sites) for window in self.windows]
        needed = sum(16 * size * min(size, dimension) + 4 * dimension for size in sizes)
        return needed <= limits.max_memory

    def tabulate(self, strings: np.ndarray) -> list[Rows]:
        """Return the rows of each window for some sorted strings."""

        def rows(window: Window) -> Rows:
            width = len(window.sites)
            patterns, labels = relabel(link(strings, len(strings), window.sites).patterns, width)
            table = window_table(window, patterns, np.arange(2**width), self.dtype)
            return Rows(window.sites, patterns, labels, table)

        return thread_map(rows, self.windows)

    def variance(self, strings: np.ndarray, vector: np.ndarray) -> float:
        """Return the exact energy variance of a normalized vector, from the tables."""
        return summed_covariances(self.tabulate(strings), strings, vector)
