"""Observables and states of a solution in the qubit frame."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_fsqd._support.checks import check_num_qubits
from qiskit_fsqd.frames._protocol import Variance
from qiskit_fsqd.hamiltonians._molecule import Molecule
from qiskit_fsqd.hamiltonians._pauli_sums import as_pauli_sum
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.levels._sector import SectorSolver, sector_state
from qiskit_fsqd.observables._cone_state import ConeState
from qiskit_fsqd.observables._correction import (
    qubit_correction,
    sector_correction,
    state_correction,
)
from qiskit_fsqd.observables._eigenstate import Eigenstate, energy_variance, sampled_variance
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace.growth._convergence import (
    Estimate,
    Extrapolation,
    extrapolate_by_trimming,
    unextrapolated,
)
from qiskit_fsqd.subspace.growth._correction import Perturbed
from qiskit_fsqd.subspace.growth._selection import Admits
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation, default_cutoff
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from qiskit_fsqd.tensors._chain import MPO, MPS, bond_dimension
from qiskit_fsqd.tensors._quimb import is_quimb
from qiskit_fsqd.tensors.mpo._hamiltonian import checked_mpo, is_hermitian, reordered_paulis
from qiskit_fsqd.tensors.mpo._operator import matrix_element
from qiskit_fsqd.tensors.mps._state import as_mps, permuted, to_vector

if TYPE_CHECKING:
    from dask.distributed import Client

_VARIANCE_PRECISION = 1e-3
"""The relative error above which a variance is computed again, from a finer state. Less would pay
for that second pass more often."""
_REFINABLE_BOND = 200
"""A state with a larger bond dimension keeps its looser error bar, since the cost of the second
pass grows as the bond's cube."""


@dataclass(frozen=True, eq=False)
class QubitReadout:
    """A ``Readout`` that applies the filter to the eigenvectors, as an MPS."""

    conjugation: Conjugation
    pairs: Eigenpairs
    order: np.ndarray
    sector: Occupations | None
    """The sector onto which the states must still be projected, if any."""
    penalty: tuple[float, ...] = ()
    """The weights that keep a search in that sector."""
    combined: tuple[MPS, ...] = ()
    """The states themselves, if the eigenvectors hold only a part of them."""
    admits: Admits | None = field(default=None, kw_only=True)
    """Says which strings lie in a sector that needs no projection."""
    _states: dict[int, tuple[MPS, float]] = field(default_factory=dict, init=False)

    @property
    def is_variational(self) -> bool:
        """Whether the operator is whole."""
        return self.conjugation.truncation_error == 0

    @property
    def is_in_subspace(self) -> bool:
        """Whether the states are the filter times the eigenvectors, with nothing more."""
        return self.sector is None and not self.combined

    def expectation_value(self, observable: object, level: int) -> float | complex:
        """Return the expectation value of a Pauli sum or an MPO on the user's qubits."""
        if is_quimb(observable, "MatrixProductOperator"):
            return self._mpo_expectation(checked_mpo(observable, "The observable"), level)

        observable = observable.hamiltonian if isinstance(observable, Molecule) else observable
        terms = as_pauli_sum(observable, name="The observable")
        check_num_qubits(terms.num_qubits, self.conjugation.num_qubits, "The observable")
        if not self._is_hamiltonian(terms):
            terms = reordered_paulis(terms, self.order)

        value = self._eigenstate(level).expectation(terms)
        return complex(value) if terms.coeffs.imag.any() else float(value.real)

    def correlations(self, paulis: str, level: int) -> np.ndarray:
        """Return <P_i Q_j> on the user's qubits."""
        sites = np.argsort(self.order)
        return self._eigenstate(level).correlations(paulis)[np.ix_(sites, sites)]

    def entropy(self, qubits: list[int], level: int) -> float:
        """Return the entropy of some of the user's qubits."""
        return self._eigenstate(level).entropy(np.argsort(self.order)[qubits].tolist())

    def mps(self, level: int) -> MPS:
        """Return an eigenstate in the user's order."""
        state, _ = self._state(level)
        return permuted(state, self.order)

    def statevector(self, level: int) -> Statevector:
        """Return an eigenstate densely, in the user's order."""
        state, _ = self._state(level)
        by_site = to_vector(state).reshape((2,) * len(state)).T
        by_qubit = by_site.transpose(np.argsort(self.order))
        return Statevector(by_qubit.T.ravel())

    def variance(self) -> Variance:
        """Return the ground state's variance: from a whole vector, light cones or an MPS."""
        conjugation, hamiltonian = self.conjugation, self.conjugation.hamiltonian
        strings, size = self.pairs.strings, conjugation.num_qubits
        if self.is_in_subspace and conjugation.vectors is not None:
            value = conjugation.vectors.variance(strings, self.pairs.vectors[0])
            return Variance(value, 1e-15 * hamiltonian.norm_bound**2)
        if self.is_in_subspace and (local := conjugation.tabulable(len(strings))):
            value = local.variance(strings, self.pairs.vectors[0])
            return Variance(value, 1e-15 * hamiltonian.norm_bound**2)
        if self.is_in_subspace and conjugation.is_on_graph:
            return Variance(*sampled_variance(self._operator, self.pairs))

        state, distance = self._state(0)
        value, error = energy_variance(hamiltonian, state, distance)
        if (
            error > _VARIANCE_PRECISION * value
            and distance > 1e-9
            and bond_dimension(state) <= _REFINABLE_BOND
        ):
            finer = default_cutoff(size) * max(_VARIANCE_PRECISION / 2 * value / error, 1e-3) ** 2
            value, error = energy_variance(hamiltonian, *self._built_state(0, finer))
        return Variance(value, error)

    def correction(self, level: int, client: Client | None, max_error: float) -> Estimate:
        """Return the second-order correction to an energy."""
        if self.combined:
            return state_correction(self.conjugation.hamiltonian, self.combined[level])
        return self._correction(self.pairs, level, client, max_error)

    def extrapolation(self, level: int, correction: Estimate) -> Extrapolation:
        """Return an energy extrapolated against that correction."""
        if self.combined:
            cause = "the state is combined from several subspaces, so there is none to trim"
            return unextrapolated(float(self.pairs.energies[level]), correction, cause)
        return extrapolate_by_trimming(
            self._solver, self.pairs, level, correction, self._correction
        )

    def _built_state(self, level: int, cutoff: float) -> tuple[MPS, float]:
        """Return a normalized eigenstate on the sites, and a bound on its truncation error."""
        if self.combined:
            return self.combined[level], 0.0

        strings, vector = self.pairs.strings, self.pairs.vectors[level]
        if self.sector is not None:
            return as_mps(sector_state(self.conjugation, strings, vector, self.sector)), 0.0

        chain, error = self.conjugation.original_state(strings, vector, cutoff)
        distance = error + abs(1 - chain.norm())
        return chain.normalize().mps(), distance

    @cached_property
    def _operator(self) -> QubitOperator:
        return QubitOperator(self.conjugation)

    @cached_property
    def _cones(self) -> list[ConeState]:
        size, gates = self.conjugation.num_qubits, self.conjugation.gates
        return [ConeState(size, gates, self.pairs.strings, each) for each in self.pairs.vectors]

    def _eigenstate(self, level: int) -> Eigenstate:
        cones = self._cones[level] if self.is_in_subspace else None
        return Eigenstate(self.conjugation, cones, lambda: self._state(level)[0])

    def _is_hamiltonian(self, terms: SparsePauliOp) -> bool:
        """Say whether these are H on the sites, as a molecule's are if its strings are blocked."""
        own = self.conjugation.hamiltonian.paulis
        if own is None or len(terms) - len(own) not in (0, 1):
            return False
        rest = (terms - own).simplify(atol=0, rtol=0).paulis
        return not (rest.x.any() or rest.z.any())

    def _solver(self, num_states: int) -> Solver | SectorSolver:
        if self.sector is None:
            return Solver(self._operator, num_states)
        return SectorSolver(self.conjugation, self.sector, self.penalty, num_states)

    def _correction(
        self, pairs: Eigenpairs, level: int, client: Client | None = None, error: float = math.inf
    ) -> Estimate:
        if self.sector is None:
            state = Perturbed.of(self._operator, pairs, level)._replace(admits=self.admits)
            return qubit_correction(self._operator, state, client, error)
        problem = self.conjugation, self.sector, self.penalty
        return sector_correction(*problem, pairs, level, client, error)

    def _mpo_expectation(self, mpo: MPO, level: int) -> float | complex:
        check_num_qubits(len(mpo), self.conjugation.num_qubits, "The observable")
        state = self.mps(level)
        value = matrix_element(state, mpo, state)
        return value.real if is_hermitian(mpo) else value

    def _state(self, level: int) -> tuple[MPS, float]:
        if level not in self._states:
            cutoff = default_cutoff(self.conjugation.num_qubits)
            self._states[level] = self._built_state(level, cutoff)
        return self._states[level]
