"""A qubit Hamiltonian under a filter circuit, and the forms that U†HU can take."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.subspace._strings import unpack
from qiskit_fsqd.subspace.operators.qubit._vectors import VectorForm
from qiskit_fsqd.subspace.operators.qubit.windows._cones import windows_of
from qiskit_fsqd.subspace.operators.qubit.windows._sum import LocalSum
from qiskit_fsqd.tensors._chain import MPO, Chain
from qiskit_fsqd.tensors._gates import Gate, inverse
from qiskit_fsqd.tensors._linalg import ROUNDING
from qiskit_fsqd.tensors._sparse import sparse_chain
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mpo._operator import DENSE_QUBITS, conjugated
from qiskit_fsqd.tensors.vectors._circuit import MAX_VECTOR_QUBITS

_FEW_CROSSINGS = 4
"""Gates across one bond that an exact MPS can afford. Each may quadruple its dimension."""


class FilteredMPO(NamedTuple):
    """U†HU less its constant, and a bound on the root mean square error of any truncation."""

    tensors: MPO
    error: float


@dataclass(frozen=True, eq=False)
class Conjugation:
    """U†HU. Each of its forms is built on first use."""

    hamiltonian: Hamiltonian
    gates: tuple[Gate, ...] = ()
    max_bond: int | None = None
    """A bond dimension to truncate the MPO to."""

    @property
    def num_qubits(self) -> int:
        return self.hamiltonian.num_qubits

    @cached_property
    def mpo(self) -> FilteredMPO:
        """The operator as an MPO, which a local H under a shallow filter never needs."""
        with progress_bar("Filtering the Hamiltonian", "steps"):
            tensors, error = conjugated(self.hamiltonian.mpo, inverse(self.gates), self.max_bond)
        return FilteredMPO(tensors, error)

    @cached_property
    def local(self) -> LocalSum | None:
        """The operator as a sum over light cones, or ``None`` if it has no narrow ones."""
        paulis = self.hamiltonian.paulis
        if paulis is None or self.max_bond is not None or self.num_qubits == 1:
            return None
        windows = windows_of(paulis, self.gates)
        return LocalSum(paulis, self.gates, windows) if windows else None

    def tabulable(self, dimension: int) -> LocalSum | None:
        """Return that sum, if its windows can be tabulated for so many strings."""
        return self.local if self.local and self.local.is_tabulable(dimension) else None

    @cached_property
    def is_on_graph(self) -> bool:
        """Whether the gates leave the chain and the light cones are narrow: no MPO then serves."""
        is_on_chain = all(abs(gate.sites[0] - gate.sites[-1]) <= 1 for gate in self.gates)
        return not is_on_chain and self.local is not None

    @property
    def is_too_entangled(self) -> bool:
        """Whether U|0> may be too large to hold exactly, although its light cones are narrow."""
        is_small = self.num_qubits <= MAX_VECTOR_QUBITS or self.crossings.max() <= _FEW_CROSSINGS
        return not is_small and self.is_on_graph

    @cached_property
    def vectors(self) -> VectorForm | None:
        """The untruncated operator on whole state vectors, if those are affordable."""
        if self.num_qubits == 1 or not self.hamiltonian.acts_on_vectors:
            return None
        return VectorForm(self.hamiltonian, self.gates)

    @property
    def truncation_error(self) -> float:
        """A bound on the root mean square eigenvalue of the error that ``max_bond`` caused."""
        if self.max_bond is None:
            return 0.0
        rounding = 1e-10 * self.hamiltonian.scale * self.num_qubits**0.5
        return self.mpo.error if self.mpo.error > rounding else 0.0

    @cached_property
    def crossings(self) -> np.ndarray:
        """The number of gates across the bond left of each site."""
        crossings = np.zeros(self.num_qubits)
        for gate in self.gates:
            crossings[min(gate.sites) + 1 : max(gate.sites) + 1] += 1
        return crossings

    def expected_bond(self) -> float:
        """Return roughly the MPO's bond dimension for generic gates, without building it."""
        bonds = self.hamiltonian.expected_bonds
        sites = np.arange(self.num_qubits)
        from_end = np.minimum(sites, self.num_qubits - sites)
        by_gates = bonds * 4 ** self.crossings.clip(0, 20)
        by_size = 4.0 ** from_end.clip(0, 20)
        return float(np.minimum(by_gates, by_size).max())

    def original_state(
        self,
        strings: np.ndarray,
        amplitudes: np.ndarray,
        cutoff: float,
        max_bond: int | None = None,
    ) -> tuple[Chain, float]:
        """Return U Σ amplitude |string>, and a bound on the norm of its truncation error."""
        with progress_bar("Building the state", "steps"):
            bits = unpack(strings, self.num_qubits)
            tensors, error = sparse_chain(bits, amplitudes, 2, cutoff, max_bond)

            chain = Chain(tensors, center=len(tensors) - 1, cutoff=cutoff, max_bond=max_bond)
            chain.compress().apply(self.gates).move_center(0)
            return chain, error + chain.error


def default_cutoff(num_qubits: int) -> float:
    """Return the weight that a split may discard: none to speak of, on a few qubits."""
    return ROUNDING if num_qubits <= DENSE_QUBITS else 1e-15
