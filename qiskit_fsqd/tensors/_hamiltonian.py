"""A validated Hamiltonian, in whichever forms it can be had."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.hamiltonians._validation import as_hermitian
from qiskit_fsqd.tensors._chain import Tensors, bond_dimension, direct_sum
from qiskit_fsqd.tensors._mpo import (
    OperatorChain,
    difference_norm,
    matrix_element,
    pauli_mpo,
    product,
    shifted,
)
from qiskit_fsqd.tensors._quimb import arrays_of, is_quimb


class Hamiltonian:
    """A constant plus a traceless Hermitian part, given as Pauli terms or as an MPO.

    The constant is kept apart so that it cannot swamp any tolerance.
    """

    def __init__(self, traceless: SparsePauliOp | Tensors, constant: float = 0.0) -> None:
        self.constant = constant
        self.paulis = traceless if isinstance(traceless, SparsePauliOp) else None
        if isinstance(traceless, SparsePauliOp):
            self.num_qubits: int = traceless.num_qubits
        else:
            self.num_qubits, self.mpo = len(traceless), traceless

    @cached_property
    def mpo(self) -> Tensors:
        """The traceless part as an MPO centred on site 0."""
        return pauli_mpo(self.paulis)

    @cached_property
    def scale(self) -> float:
        """The energy of one qubit's interactions, roughly, to which tolerances refer."""
        if self.paulis is None:
            spread = OperatorChain(self.mpo).norm()
        else:
            spread = float(np.linalg.norm(self.paulis.coeffs))
        return spread / self.num_qubits**0.5 or 1.0

    @cached_property
    def norm_bound(self) -> float:
        """An upper bound on the spectral norm of the traceless part."""
        if self.paulis is not None:
            return float(np.abs(self.paulis.coeffs).sum())
        # The triangle inequality, over the traceless operators that start at each site.
        chain, total = OperatorChain(self.mpo).move_center(0).mpo(), 0.0
        norms = [np.ones(1)]
        for tensor in chain[::-1]:
            norms.append(np.linalg.norm(tensor, 2, axis=(1, 2)) @ norms[-1])
        idle = np.ones(1)
        for tensor, rest in zip(chain, norms[-2::-1], strict=True):
            starting = np.tensordot(idle, tensor, 1)
            idle = np.trace(starting) / 2
            starting = starting - np.eye(2)[:, :, None] * idle
            total += float(np.linalg.norm(starting, 2, axis=(0, 1)) @ rest)
        return total

    def energy(self, mps: Tensors) -> float:
        """Return the energy of a normalized state."""
        return matrix_element(mps, self.mpo, mps).real + self.constant

    def reordered(self, order: np.ndarray) -> Hamiltonian:
        """Return the Hamiltonian with qubit ``order[i]`` at site i."""
        if np.array_equal(order, np.arange(self.num_qubits)):
            return self
        return Hamiltonian(reordered_paulis(self.paulis, order), self.constant)

    def check_conserves(self, sector: Occupations) -> None:
        """Refuse a sector whose quantum numbers this Hamiltonian does not conserve."""
        for excess in sector.excesses():
            counter = pauli_mpo(excess)
            commutator = difference_norm(product(self.mpo, counter), product(counter, self.mpo))
            if commutator > 1e-8 * self.scale * self.num_qubits:
                raise ValueError(
                    "The Hamiltonian does not conserve the sector's particle numbers or "
                    "magnetization, so the sector has no energy of its own. Drop the sector or, "
                    "for fermions, check which qubits are spin up (Sector's up_qubits)."
                )

    def penalized(self, sector: Occupations, weights: Sequence[float]) -> Hamiltonian:
        """Return H + Σ λ (N − N₀)² + μ (N − N₀), which equals H inside the sector.

        ``weights`` is empty for no penalty, or λ and then a μ for each group of the sector.
        """
        if not weights:
            return self
        excesses = zip(sector.excesses(), weights[1:], strict=True)
        penalty = as_hamiltonian(
            SparsePauliOp.sum([weights[0] * e @ e + mu * e for e, mu in excesses])
        )
        constant = self.constant + penalty.constant
        if self.paulis is not None:
            return Hamiltonian(as_hermitian(self.paulis + penalty.paulis), constant)
        total = OperatorChain(direct_sum(self.mpo, penalty.mpo)).compress()
        return Hamiltonian(total.mpo(), constant)


def reordered_paulis(terms: SparsePauliOp, order: np.ndarray) -> SparsePauliOp:
    """Return ``terms`` with qubit ``order[i]`` at site i."""
    paulis = PauliList.from_symplectic(terms.paulis.z[:, order], terms.paulis.x[:, order])
    return SparsePauliOp(paulis, terms.coeffs)


def as_hamiltonian(operator: Any) -> Hamiltonian:
    """Validate a ``SparsePauliOp``, a ``SparseObservable`` or a quimb MPO."""
    if isinstance(operator, Hamiltonian):
        return operator
    if is_quimb(operator, "MatrixProductOperator"):
        return _from_mpo(arrays_of(operator))
    terms = as_hermitian(operator)
    acting = (terms.paulis.x | terms.paulis.z).any(axis=1)
    traceless = terms[acting] if acting.any() else terms * 0
    return Hamiltonian(traceless, float(terms.coeffs[~acting].real.sum()))


def _from_mpo(mpo: Tensors) -> Hamiltonian:
    check_limit("max_qubits", len(mpo), "The Hamiltonian")
    check_limit("max_bond", bond_dimension(mpo), "The Hamiltonian")
    if not all(np.isfinite(tensor).all() for tensor in mpo):
        raise ValueError("The Hamiltonian's MPO holds NaN or infinite entries.")
    is_complex = any(np.imag(tensor).any() for tensor in mpo)
    mpo = [t.astype(complex) if is_complex else t.real.astype(float) for t in mpo]
    adjoint = [tensor.conj().swapaxes(1, 2) for tensor in mpo]
    if difference_norm(mpo, adjoint) > 1e-10 * OperatorChain(mpo).norm():
        raise ValueError("The Hamiltonian's MPO is not Hermitian. Pass its Hermitian part.")
    trace = np.ones(1)
    for tensor in mpo:
        trace = trace @ np.trace(tensor, axis1=1, axis2=2) / 2
    constant = float(trace.item().real)
    return Hamiltonian(shifted(mpo, -constant), constant)
