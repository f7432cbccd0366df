"""A validated Hamiltonian, in whichever forms it can be had."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.hamiltonians._pauli_sums import as_hermitian, describe
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.hamiltonians._symmetries import anticommuting
from qiskit_fsqd.tensors._chain import MPO, MPS, bond_dimension, direct_sum
from qiskit_fsqd.tensors._quimb import arrays_of, is_quimb
from qiskit_fsqd.tensors.mpo._balancing import (
    balanced,
    can_balance,
    largest_element,
    well_scaled,
    without_redundancy,
)
from qiskit_fsqd.tensors.mpo._operator import (
    DENSE_QUBITS,
    OperatorChain,
    added,
    applied_to_vector,
    identity_mpo,
    is_canonical,
    matrix_element,
    mpo_product,
    scaled,
)
from qiskit_fsqd.tensors.mpo._paulis import estimated_bonds, pauli_mpo
from qiskit_fsqd.tensors.mps._state import to_vector
from qiskit_fsqd.tensors.vectors._circuit import MAX_VECTOR_QUBITS
from qiskit_fsqd.tensors.vectors._paulis import PauliPasses

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductOperator

OperatorLike: TypeAlias = "SparsePauliOp | SparseObservable | Pauli | MatrixProductOperator"
"""The forms in which a user may give an operator on qubits."""

_VISIBLE_WEIGHT = 1e-9
"""A channel with less of the squared Frobenius norm than this may hold a faint term."""
_SAME_OPERATOR = 1e-9
"""The relative distance within which two MPOs are one. Less would trip on rounding."""
_SAME_FAINT_TERMS = 1e-3
"""The same when faint terms count, whose distance is known far less precisely."""
_MPO_VECTOR_ENTRIES = 2**24
"""Amplitudes times bond dimension up to which a given MPO acts on whole vectors. With more, that
would be exact for longer chains, at a cost that grows as the bond's square."""


class Hamiltonian:
    """A constant plus a traceless Hermitian part, given as Pauli terms or as an MPO.

    The constant is kept apart so that it cannot swamp any tolerance.

    Args:
        traceless: Distinct Pauli terms, or an MPO, which is used as it is.
        constant: The multiple of the identity.
    """

    def __init__(self, traceless: SparsePauliOp | MPO, constant: float = 0.0) -> None:
        self.constant = constant
        self.paulis = traceless if isinstance(traceless, SparsePauliOp) else None
        if isinstance(traceless, SparsePauliOp):
            self.num_qubits: int = traceless.num_qubits
        else:
            self.num_qubits = len(traceless)
            self.mpo = traceless

    @cached_property
    def mpo(self) -> MPO:
        """The traceless part as an MPO: centred on site 0, unless it may hold faint terms."""
        return pauli_mpo(self.paulis)

    @cached_property
    def expected_bonds(self) -> np.ndarray:
        """About the bond of :attr:`mpo` left of each site, without building a large one."""
        estimate = None if self.paulis is None else estimated_bonds(self.paulis)
        return np.array([len(tensor) for tensor in self.mpo]) if estimate is None else estimate

    @cached_property
    def scale(self) -> float:
        """The energy of one qubit's interactions, roughly, to which tolerances refer."""
        if self.paulis is not None:
            return float(np.linalg.norm(self.paulis.coeffs)) / self.num_qubits**0.5 or 1.0
        if is_canonical(self.mpo):
            return _spread(self.mpo)
        spread = OperatorChain(self.mpo).norm() / self.num_qubits**0.5
        return max(spread, largest_element(self.mpo) / self.num_qubits) or 1.0

    @cached_property
    def norm_bound(self) -> float:
        """An upper bound on the spectral norm of the traceless part."""
        if self.paulis is not None:
            return float(np.abs(self.paulis.coeffs).sum())
        return _sum_of_local_norms(self.mpo) if is_canonical(self.mpo) else balanced(self.mpo)[1]

    def is_floor(self, energy: float) -> bool:
        """Say whether an energy has every term at its minimum, so that nothing lies lower."""
        return energy - self.constant <= -(1 - 1e-10) * self.norm_bound

    def energy(self, mps: MPS) -> float:
        """Return the energy of a normalized state."""
        return matrix_element(mps, self.mpo, mps).real + self.constant

    @property
    def acts_on_vectors(self) -> bool:
        """Whether whole state vectors are affordable, which no entanglement makes dearer."""
        size = self.num_qubits
        if size > MAX_VECTOR_QUBITS:
            return False
        if size <= DENSE_QUBITS or self.paulis is not None:
            return True
        return 2**size * bond_dimension(self.mpo) <= _MPO_VECTOR_ENTRIES

    @cached_property
    def passes(self) -> PauliPasses | None:
        """The Pauli terms, if there are any, sorted to act on whole vectors."""
        return None if self.paulis is None else PauliPasses.of(self.paulis)

    def applied(self, vector: np.ndarray) -> np.ndarray:
        """Return the traceless part times a whole vector."""
        if self.passes is None:
            return applied_to_vector(self.mpo, vector)
        return self.passes.applied(vector)

    def residual(self, vector: np.ndarray) -> np.ndarray:
        """Return (H − E)|vector>, for a normalized vector of energy E."""
        image = self.applied(vector)
        return image - np.vdot(vector, image).real * vector

    def elements(self, states: Sequence[MPS]) -> np.ndarray:
        """Return the matrix of the traceless part among states of large bond dimension."""
        if self.acts_on_vectors:
            vectors = np.array([to_vector(state) for state in states])
            return np.array([vectors.conj() @ self.applied(ket) for ket in vectors]).T
        return np.array([[matrix_element(bra, self.mpo, ket) for ket in states] for bra in states])

    def is_close(self, other: Hamiltonian, *, check_faint: bool) -> bool:
        """Say whether two MPOs are one operator, in any gauge, with or without faint terms."""
        tolerance = _SAME_OPERATOR * self.scale * self.num_qubits**0.5
        if other.num_qubits != self.num_qubits:
            return False
        if abs(other.constant - self.constant) > tolerance + _SAME_OPERATOR * abs(self.constant):
            return False
        if _distance(self.mpo, other.mpo, check_faint=False) > tolerance:
            return False

        if not check_faint or (is_canonical(self.mpo) and is_canonical(other.mpo)):
            return True
        return _distance(self.mpo, other.mpo, check_faint=True) < _SAME_FAINT_TERMS * self.scale

    def reordered(self, order: np.ndarray) -> Hamiltonian:
        """Return the Hamiltonian with qubit ``order[i]`` at site i."""
        if np.array_equal(order, np.arange(self.num_qubits)):
            return self
        return Hamiltonian(reordered_paulis(self.paulis, order), self.constant)

    def check_conserves(self, sector: Occupations) -> None:
        """Refuse a sector whose quantum numbers this Hamiltonian does not conserve."""
        if sector.stabilizers is not None:
            self._check_commutes(sector.stabilizers.paulis)
        for group in range(len(sector.counts)):
            if self._commutator_size(sector, group) > 1e-8 * self.scale * self.num_qubits:
                raise ValueError(
                    "The Hamiltonian does not conserve the sector's particle numbers or "
                    "magnetization, so the sector has no energy of its own. Drop the sector or, "
                    "for fermions, check which qubits are spin up (Sector's up_qubits)."
                )

    def penalized(self, sector: Occupations, weights: Sequence[float]) -> Hamiltonian:
        """Return H + Σ λ (N − N₀)² + μ (N − N₀), which equals H inside the sector.

        ``weights`` is empty for no penalty, or λ and then a μ for each group of the sector. Each
        of the sector's Pauli strings adds λ where it has the wrong eigenvalue.
        """
        if not weights:
            return self

        strength, *potentials = weights
        parts = [
            strength * excess @ excess + potential * excess
            for excess, potential in zip(sector.excesses(), potentials, strict=True)
        ]
        if sector.stabilizers is not None:
            parts.append(strength * sector.stabilizers.violations())
        penalty = as_hamiltonian(SparsePauliOp.sum(parts))
        constant = self.constant + penalty.constant
        if self.paulis is not None:
            return Hamiltonian(as_hermitian(self.paulis + penalty.paulis), constant)
        return Hamiltonian(added(self.mpo, penalty.mpo), constant)

    def _check_commutes(self, paulis: PauliList) -> None:
        if self.paulis is None:
            raise ValueError("A Sector's paulis need Pauli terms; an MPO has none.")

        for index, term in np.argwhere(anticommuting(paulis, self.paulis.paulis))[:1].tolist():
            raise ValueError(
                f"The sector's string {paulis[index].to_label().lstrip('-')} does not commute with "
                f"the Hamiltonian's term {describe(self.paulis.paulis[term])}, so it has no "
                "eigenvalue to fix. Drop it, or check that qubit 0 is its rightmost letter."
            )

    def _commutator_size(self, sector: Occupations, group: int) -> float:
        """Return the size of [H, N], for the number N of ones in a group of the sector."""
        if self.paulis is not None:
            return _pauli_commutator_norm(self.paulis, np.flatnonzero(sector.groups == group))
        counter = pauli_mpo(sector.excesses()[group])
        both_orders = mpo_product(self.mpo, counter), mpo_product(counter, self.mpo)
        return _distance(*both_orders, check_faint=not is_canonical(self.mpo))


def reordered_paulis(terms: SparsePauliOp, order: np.ndarray) -> SparsePauliOp:
    """Return ``terms`` with qubit ``order[i]`` at site i."""
    paulis = PauliList.from_symplectic(terms.paulis.z[:, order], terms.paulis.x[:, order])
    return SparsePauliOp(paulis, terms.coeffs)


def as_hamiltonian(operator: OperatorLike | Hamiltonian) -> Hamiltonian:
    """Validate a ``SparsePauliOp``, a ``SparseObservable`` or a quimb MPO.

    Raises:
        TypeError: It is none of these.
        ValueError: It is not Hermitian, not finite, or too large.
    """
    if isinstance(operator, Hamiltonian):
        return operator
    if is_quimb(operator, "MatrixProductOperator"):
        return _from_mpo(checked_mpo(operator, "The Hamiltonian"))

    terms = as_hermitian(operator)
    acting = (terms.paulis.x | terms.paulis.z).any(axis=1)
    traceless = terms[acting] if acting.any() else terms * 0
    return Hamiltonian(traceless, float(terms.coeffs[~acting].real.sum()))


def checked_mpo(operator: MatrixProductOperator, name: str) -> MPO:
    """Return the arrays of a user's MPO, unchanged but for a common type, or refuse it by name."""
    mpo = arrays_of(operator)
    check_limit("max_qubits", len(mpo), name)
    check_limit("max_bond", bond_dimension(mpo), name)
    if not all(np.isfinite(tensor).all() for tensor in mpo):
        raise ValueError(f"{name}'s MPO holds NaN or infinite entries.")

    if any(np.imag(tensor).any() for tensor in mpo):
        return MPO([tensor.astype(complex) for tensor in mpo])
    return MPO([tensor.real.astype(float) for tensor in mpo])


def is_hermitian(mpo: MPO) -> bool:
    """Say whether an MPO equals its adjoint, faint terms included."""
    adjoint = [tensor.conj().swapaxes(1, 2) for tensor in mpo]
    size = max(OperatorChain(mpo).norm(), largest_element(well_scaled(mpo)))
    return _distance(mpo, MPO(adjoint), check_faint=_may_be_faint(mpo)) <= 1e-10 * size


@single_blas_thread()
def _from_mpo(given: MPO) -> Hamiltonian:
    if not is_hermitian(given):
        raise ValueError("The Hamiltonian's MPO is not Hermitian. Pass its Hermitian part.")

    trace = np.ones(1)
    for tensor in given:
        trace = trace @ np.trace(tensor, axis1=1, axis2=2) / 2
    constant = float(trace.item().real)

    traceless = _less_constant(given, constant)
    if _may_be_faint(traceless):
        return Hamiltonian(well_scaled(traceless), constant)
    return Hamiltonian(OperatorChain(traceless).compress().mpo(), constant)


def _less_constant(mpo: MPO, constant: float) -> MPO:
    return direct_sum(mpo, scaled(identity_mpo(len(mpo)), -constant))


def _may_be_faint(mpo: MPO) -> bool:
    """Say whether some bond has a channel that is independent, yet has next to no weight."""
    minimal = without_redundancy(mpo, balance=can_balance(mpo))
    visible = OperatorChain(mpo, cutoff=_VISIBLE_WEIGHT).compress().tensors
    return any(len(seen) < len(needed) for seen, needed in zip(visible, minimal, strict=True))


def _distance(first: MPO, second: MPO, *, check_faint: bool) -> float:
    """Return a lower bound on the spectral norm of a difference: its root mean square, at least."""
    difference = direct_sum(first, scaled(second, -1))
    spread = OperatorChain(difference).norm()
    if not check_faint:
        return spread

    balance = can_balance(first) and can_balance(second)
    return max(spread, largest_element(without_redundancy(difference, balance=balance)))


def _spread(mpo: MPO) -> float:
    """Return the root mean square eigenvalue over the root of the length, or 1 for zero."""
    return OperatorChain(mpo).norm() / len(mpo) ** 0.5 or 1.0


def _sum_of_local_norms(mpo: MPO) -> float:
    """Bound a traceless MPO's norm by the sum over its operators that start at each site."""
    norms = [np.ones(1)]  # Of the channels, from the right.
    for tensor in reversed(mpo):
        norms.append(np.linalg.norm(tensor, 2, axis=(1, 2)) @ norms[-1])

    total = 0.0
    idle = np.ones(1)
    for tensor, rest in zip(mpo, norms[-2::-1], strict=True):
        entering = np.tensordot(idle, tensor, 1)
        idle = np.trace(entering) / 2
        starting = entering - np.eye(2)[:, :, None] * idle
        total += float(np.linalg.norm(starting, 2, axis=(0, 1)) @ rest)
    return total


def _pauli_commutator_norm(paulis: SparsePauliOp, qubits: np.ndarray) -> float:
    """Return the root mean square of [H, Σ Z / 2] over ``qubits``, with no MPO.

    Z turns each X or Y on its qubit into the other, with opposite signs for the two.
    """
    x, z = paulis.paulis.x, paulis.paulis.z
    terms, places = np.nonzero(x[:, qubits])
    if not len(terms):
        return 0.0
    flipped = qubits[places]
    values = paulis.coeffs.real[terms] * np.where(z[terms, flipped], -1, 1)

    # A string's key is the XOR of random words for its bits, so a flip changes it by one word.
    words = np.random.default_rng(0).integers(2**63, size=(2, paulis.num_qubits))
    keys = np.zeros(len(paulis), dtype=np.int64)
    for bits, own_words in zip((x, z), words, strict=True):
        rows, columns = np.nonzero(bits)
        np.bitwise_xor.at(keys, rows, own_words[columns])

    labels = np.unique(keys[terms] ^ words[1, flipped], return_inverse=True)[1]
    return math.sqrt(np.sum(np.bincount(labels, values) ** 2))
