"""Observables and states of a solution in the orbital frame."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, Statevector

from qiskit_fsqd._support.checks import check_num_qubits
from qiskit_fsqd._support.limits import check_limit, check_statevector, limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.frames._protocol import MolecularReadout, Variance
from qiskit_fsqd.frames.orbital._statevectors import qubit_vector, spin_ladder
from qiskit_fsqd.hamiltonians._ffsim import ffsim_integrals, is_of_ffsim
from qiskit_fsqd.hamiltonians._integrals import Integrals, unsupported
from qiskit_fsqd.hamiltonians._molecule import Molecule, is_pauli_sum_of, marked_integrals
from qiskit_fsqd.hamiltonians._pauli_sums import as_pauli_sum
from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers, most_paired
from qiskit_fsqd.observables._correlations import correlation_matrix, vector_values
from qiskit_fsqd.observables._entropy import vector_entropy
from qiskit_fsqd.orbitals._multistart import OrbitalStart
from qiskit_fsqd.subspace._matrix import LocalMatrix
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import Terms
from qiskit_fsqd.subspace.growth._convergence import (
    Estimate,
    Extrapolation,
    extrapolate_by_trimming,
)
from qiskit_fsqd.subspace.growth._correction import Perturbed
from qiskit_fsqd.subspace.growth._semistochastic import estimated_correction
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator
from qiskit_fsqd.subspace.operators.spin import ProjectedOperator
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors.mps._state import as_mps

if TYPE_CHECKING:
    from dask.distributed import Client

_TERMS_PER_PART = 2**23
"""Sets the size of the parts in which the variance is summed. Larger parts take more memory, and
smaller ones more passes over the subspace."""


@dataclass(frozen=True, eq=False)
class OrbitalReadout(MolecularReadout):
    """Rotates density matrices and states back to the given orbitals."""

    operator: DeterminantOperator
    rotation: np.ndarray | None
    pairs: Eigenpairs
    given: Integrals
    """The Hamiltonian in the given orbitals."""
    particles: tuple[int, int]
    """Those of the wanted states. With a total spin, the strings may be at another M."""
    orbital_starts: tuple[OrbitalStart, ...] = ()

    is_variational = True
    is_in_subspace = True

    @property
    def orbitals(self) -> np.ndarray:
        """The filter's orbitals as columns in the given basis, by spin if the integrals are."""
        orbitals = np.eye(self.num_orbitals) if self.rotation is None else self.rotation
        return np.broadcast_to(orbitals, self.operator.integrals.one_body.shape)

    @property
    def is_spin_dependent(self) -> bool:
        """Whether the integrals depend on the spin."""
        return self.operator.integrals.is_spin_dependent

    @property
    def num_orbitals(self) -> int:
        """The number of spatial orbitals."""
        return self.operator.num_qubits // 2

    @property
    def numbers(self) -> QuantumNumbers:
        """Those of the wanted states."""
        return replace(self.operator.numbers, particles=self.particles)

    def expectation_value(self, observable: object, level: int) -> float | complex:
        """Return the expectation value of a molecule's integrals, or of a blocked Pauli sum."""
        if is_of_ffsim(observable):
            definition = ffsim_integrals(observable, self.num_orbitals)
            observable = Molecule(definition=definition, particles=(0, 0))
        if not isinstance(observable, Molecule | SparsePauliOp | SparseObservable | Pauli):
            raise TypeError(
                "The observable of a molecule must be a Molecule, one of ffsim's operators, a "
                f"SparsePauliOp or a SparseObservable, got {type(observable).__name__}."
            )

        check_num_qubits(observable.num_qubits, self.operator.num_qubits, "The observable")
        if isinstance(observable, Molecule):
            if (integrals := observable.integrals) is None:
                raise ValueError("The observable has no integrals; use Molecule.from_integrals.")
            return self._value_of(integrals, level)

        terms = as_pauli_sum(observable, name="The observable")
        for integrals in (marked_integrals(observable), self.given):
            if integrals is not None and is_pauli_sum_of(terms, integrals):
                return self._value_of(integrals, level)

        _refuse_interleaved(terms)
        value = self.statevector(level).expectation_value(terms)
        return complex(value) if terms.coeffs.imag.any() else float(value.real)

    def correlations(self, paulis: str, level: int) -> np.ndarray:
        """Return <P_i Q_j> on the qubits in blocked order, through the state vector."""
        values = partial(vector_values, self.statevector(level))
        return correlation_matrix(values, self.operator.num_qubits, paulis)

    def entropy(self, qubits: list[int], level: int) -> float:
        """Return the entropy of some of those qubits, likewise."""
        return vector_entropy(self.statevector(level).data, qubits)

    def rdm(self, order: int, bra: int, ket: int) -> np.ndarray:
        """Return γ_pq = Σ <a†_q a_p>, or Γ_pqrs = Σ <a†_p a†_r a_s a_q>, summed over spins."""
        size = self.num_orbitals
        if order == 2 and self.is_spin_dependent:
            raise unsupported(
                "The two-body density matrix", "Pass a Molecule to expectation_value instead"
            )
        if not self.given.shares_orbitals:
            raise unsupported(
                "A density matrix summed over two sets of orbitals",
                "Use rdm(spin_resolved=True), and bring each spin's to a common basis",
            )

        check_limit("max_memory", 6 * 8 * size ** (2 * order), "The density matrix")
        left = self.pairs.vectors[bra]
        right = left if ket == bra else self.pairs.vectors[ket]
        matrices = self.operator.density_matrices(
            self.pairs.strings, left, right, two_body=order == 2
        )
        if matrices.two_body is None:
            return self._in_given_orbitals(matrices.one_body).sum(axis=0)

        tensor = matrices.two_body
        if self.rotation is not None:
            for _ in range(tensor.ndim):  # Each step turns the first axis and makes it the last.
                tensor = np.tensordot(tensor, self.rotation, (0, 1))
        return tensor

    def spin_densities(self, level: int) -> np.ndarray:
        """Return <a†_q a_p> at [spin, p, q]."""
        operator, state = self.operator, (self.pairs.strings, self.pairs.vectors[level])
        if isinstance(operator, ProjectedOperator):
            return self._in_given_orbitals(operator.spin_densities(*state, self.particles))
        return self._in_given_orbitals(operator.spin_densities(*state))

    def determinants(self, level: int) -> Terms:
        """Return an eigenstate at the wanted M, on plain determinants of the filter's orbitals."""
        size, own = self.num_orbitals, self.operator.particles
        if own != self.particles:
            count = math.prod(math.comb(size, each) for each in most_paired(own))
            check_limit("max_memory", 32.0 * size * count, "Turning a whole state to the wanted M")

        terms = self.operator.expanded(self.pairs.strings, self.pairs.vectors[level])
        for _ in range(abs(self.particles[0] - own[0])):
            terms = spin_ladder(terms, size, is_raising=self.particles[0] > own[0])
        return terms

    def spin_squares(self) -> tuple[float, ...]:
        """Return each state's <S²>, which no orbital rotation changes."""
        if self.is_spin_dependent:
            raise unsupported(
                "<S²>, which needs the overlap of the two spins' orbitals,",
                "Use the integrals of RHF or ROHF orbitals",
            )

        strings = self.pairs.strings
        return tuple(self.operator.spin_square(strings, vector) for vector in self.pairs.vectors)

    def mps(self, level: int) -> MPS:
        """Return an eigenstate in the given orbitals, through its state vector."""
        return as_mps(self.statevector(level))

    def statevector(self, level: int) -> Statevector:
        """Return an eigenstate in the given orbitals, in blocked order."""
        size = self.operator.num_qubits
        remedy = "Use rdm, or pass the observable as a Molecule"
        check_statevector(size, f"A state vector of {size} qubits", remedy)

        vector = qubit_vector(
            *self.determinants(level), self.rotation, self.num_orbitals, self.particles
        )
        return Statevector(vector)

    def correction(self, level: int, client: Client | None, max_error: float) -> Estimate:
        """Return the second-order correction to an energy."""
        state = Perturbed.of(self.operator, self.pairs, level)
        return estimated_correction(state, client, max_error)

    def extrapolation(self, level: int, correction: Estimate) -> Extrapolation:
        """Return an energy extrapolated against that correction."""

        def correct(pairs: Eigenpairs, level: int) -> Estimate:
            return replace(self, pairs=pairs).correction(level, None, math.inf)

        solver_for = partial(Solver, self.operator)
        return extrapolate_by_trimming(solver_for, self.pairs, level, correction, correct)

    def variance(self) -> Variance:
        """Return Σ |<x|H|v>|² over all determinants x outside the subspace.

        Nothing is left out, so the cost is the dimension times the number of double excitations.
        """
        strings, vector = self.pairs.strings, self.pairs.vectors[0]
        singles = sum(count * (self.num_orbitals - count) for count in self.operator.particles)
        terms = len(strings) * (singles**2 // 2 + singles)
        num_parts = limits.max_threads * max(1, math.ceil(terms / (2 * _TERMS_PER_PART)))

        def weight_of(part: int) -> float:
            _, amplitudes = self.operator.couplings(strings, vector, 2 * terms + 1, part, num_parts)
            bar.update()
            return float(amplitudes @ amplitudes)

        with progress_bar("Variance", "parts", num_parts) as bar:
            value = sum(thread_map(weight_of, range(num_parts)))
        return Variance(value, self.pairs.residual**2 + 1e-12 * value)

    def _in_given_orbitals(self, densities: np.ndarray) -> np.ndarray:
        return self.orbitals @ densities @ self.orbitals.swapaxes(-1, -2)

    def _value_of(self, observable: Integrals, level: int) -> float:
        """Return the expectation value of integrals over the given orbitals."""
        if observable.shares_orbitals and not self.is_spin_dependent:
            if observable.is_spin_dependent:
                one_body = np.vdot(observable.one_body, self.spin_densities(level))
            else:
                one_body = np.vdot(observable.one_body, self.rdm(1, level, level))
            two_body = np.vdot(observable.two_body, self.rdm(2, level, level)) / 2
            return float(observable.constant + one_body + two_body)

        if self.operator.numbers.total_spin is not None:
            raise ValueError("With total_spin, both spins must share an observable's two_body.")
        if not (self.given.shares_orbitals or observable.is_spin_dependent):
            raise ValueError(
                "Each spin has its own orbitals, so the observable needs integrals for each. Give "
                "its one_body as (up, down)."
            )

        # No density matrix resolves these spins, so the observable's own matrix is applied.
        rotated = observable if self.rotation is None else observable.rotated(self.rotation)
        strings, vectors = self.pairs.strings, self.pairs.vectors[[level]]
        path = DeterminantOperator(rotated, self.operator.particles).path(strings, 0.0)
        images = LocalMatrix(path, strings, 4 * vectors.nbytes).multiply(vectors)
        return float(observable.constant + np.vdot(vectors, images))


def _refuse_interleaved(terms: SparsePauliOp) -> None:
    """Refuse a Pauli sum that conserves each spin's parity only if the spins alternate."""
    flips = terms.paulis.x
    breaks_blocked = (flips[:, : terms.num_qubits // 2].sum(axis=1) % 2).any()
    breaks_interleaved = any((flips[:, spin::2].sum(axis=1) % 2).any() for spin in (0, 1))
    if breaks_blocked and not breaks_interleaved:
        raise ValueError(
            "The observable looks interleaved, but a molecule's states are in blocked order. Pass "
            "it as a Molecule, or use rdm. If it is blocked, leave out the terms that change the "
            "number of spin-up electrons, whose value is 0."
        )
