"""The outcome of a diagonalization."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.quantum_info import Statevector

from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd._support.summary import Summary
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.hamiltonians._validation import as_pauli_sum
from qiskit_fsqd.subspace._operator import FilteredHamiltonian, check_size
from qiskit_fsqd.subspace._residual import is_tabulable, window_variance
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace._states import (
    default_cutoff,
    energy_variance,
    original_state,
    sector_state,
    subspace_expectation,
)
from qiskit_fsqd.subspace._strings import labels, permute
from qiskit_fsqd.tensors._chain import Tensors, bond_dimension
from qiskit_fsqd.tensors._hamiltonian import reordered_paulis
from qiskit_fsqd.tensors._mpo import DENSE_QUBITS, matrix_element, pauli_mpo
from qiskit_fsqd.tensors._mps import as_mps, permuted, to_vector
from qiskit_fsqd.tensors._quimb import to_quimb


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summary):
    """The lowest eigenstates in a subspace, as returned by :func:`diagonalize`.

    Strings and amplitudes are in the filtered frame. States and observables are in the original
    frame: the filter has been applied.
    """

    _operator: FilteredHamiltonian
    _pairs: Eigenpairs
    _order: np.ndarray  # The user's qubit at each site.
    _sector: Occupations | None = None
    _states: dict[int, tuple[Tensors, float]] = field(default_factory=dict, init=False)

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return self._operator.num_qubits

    @property
    def energy(self) -> float:
        """The lowest energy in the subspace."""
        return float(self._pairs.energies[0])

    @property
    def energies(self) -> tuple[float, ...]:
        """The ``num_states`` lowest energies, each an upper bound on the exact one of its rank."""
        return tuple(self._pairs.energies.tolist())

    @property
    def variational(self) -> bool:
        """Whether the energies are upper bounds, as they are unless the operator was truncated."""
        return self._operator.truncation_error == 0

    @property
    def subspace_dimension(self) -> int:
        """The number of strings."""
        return len(self._pairs.strings)

    @cached_property
    def bitstrings(self) -> tuple[str, ...]:
        """The strings, heaviest in the ground state first. Qubit 0 is the rightmost character."""
        strings = permute(self._pairs.strings[self._ranking], np.argsort(self._order))
        return labels(strings, self.num_qubits)

    @property
    def amplitudes(self) -> np.ndarray:
        """The ground state's amplitude on each of :attr:`bitstrings`."""
        return self._pairs.vectors[0, self._ranking]

    @property
    def eigenvectors(self) -> np.ndarray:
        """A column of amplitudes for each of :attr:`energies`."""
        return self._pairs.vectors[:, self._ranking].T

    @property
    def residual(self) -> float:
        """The eigensolver's largest ‖Hv − Ev‖, within the subspace."""
        return self._pairs.residual

    @property
    def converged(self) -> bool:
        """Whether the eigensolver reached its tolerance."""
        return self._pairs.converged

    @property
    def drop_error(self) -> float:
        """A bound on the effect of the matrix elements left out. The energies include it."""
        return self._pairs.drop_error

    @property
    def variance(self) -> float:
        """The ground state's <H²> − <H>² in the whole space, computed on first use."""
        return self._variance[0]

    @property
    def variance_error(self) -> float:
        """A bound on the error of :attr:`variance`, from truncation and rounding."""
        return self._variance[1]

    def expectation_value(self, observable: Any, level: int = 0) -> float | complex:
        """Return the expectation value of an observable, which is real if that is Hermitian.

        Args:
            observable: A ``SparsePauliOp`` or ``SparseObservable``, in the original frame.
            level: Which of the eigenstates, counted from 0.
        """
        terms = as_pauli_sum(observable, name="The observable")
        check_size(terms.num_qubits, self.num_qubits, "The observable")
        terms, value = reordered_paulis(terms, self._order), None
        vector = self._pairs.vectors[self._checked(level)]
        if not self._is_projected:
            value = subspace_expectation(terms, self._operator, self._pairs.strings, vector)
        if value is None:
            state = self._state(level)[0]
            value = matrix_element(state, pauli_mpo(terms), state)
        return complex(value) if terms.coeffs.imag.any() else float(value.real)

    def to_mps(self, level: int = 0) -> Any:
        """Return an eigenstate, counted from 0, as a quimb MPS; site i is qubit i."""
        return to_quimb(permuted(self._state(level)[0], self._order))

    def to_statevector(self, level: int = 0) -> Statevector:
        """Return an eigenstate, counted from 0, as a ``Statevector``."""
        vector = to_vector(self._state(level)[0]).reshape((2,) * self.num_qubits)
        return Statevector(vector.T.transpose(np.argsort(self._order)).T.ravel())

    @cached_property
    def _ranking(self) -> np.ndarray:
        return np.argsort(-np.abs(self._pairs.vectors[0]), kind="stable")

    @property
    def _is_projected(self) -> bool:
        return self._sector is not None and bool(self._operator._gates)

    def _checked(self, level: int) -> int:
        if whole_number("level", level, minimum=0) >= len(self.energies):
            raise ValueError(
                f"Level {level} was not computed. Solve with num_states={level + 1} or more."
            )
        return int(level)

    def _state(self, level: int) -> tuple[Tensors, float]:
        if (level := self._checked(level)) not in self._states:
            self._states[level] = self._built_state(level, default_cutoff(self.num_qubits))
        return self._states[level]

    def _built_state(self, level: int, cutoff: float) -> tuple[Tensors, float]:
        strings, vector = self._pairs.strings, self._pairs.vectors[level]
        if self._sector is not None and self._is_projected:
            return as_mps(sector_state(self._operator, strings, vector, self._sector)), 0.0
        chain, error = original_state(self._operator, strings, vector, cutoff)
        distance = error + abs(1 - chain.norm())
        return chain.normalize().tensors, distance

    @cached_property
    def _variance(self) -> tuple[float, float]:
        operator, pairs = self._operator, self._pairs
        if (
            self.num_qubits > DENSE_QUBITS
            and not self._is_projected
            and is_tabulable(operator, len(pairs.strings))
        ):
            rounding = 1e-15 * operator._hamiltonian.norm_bound**2
            return window_variance(operator, pairs.strings, pairs.vectors[0]), rounding
        state, distance = self._state(0)
        variance, error = energy_variance(operator._hamiltonian, state, distance)
        if error > 1e-3 * variance and distance > 1e-9 and bond_dimension(state) <= 200:
            cutoff = default_cutoff(self.num_qubits) * max(5e-4 * variance / error, 1e-3) ** 2
            return energy_variance(operator._hamiltonian, *self._built_state(0, cutoff))
        return variance, error

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        kind = "variational" if self.variational else "not variational: the operator is truncated"
        rows = [("Energy", f"{self.energy:.12g}  ({kind})")]
        if len(self.energies) > 1:
            listed = ", ".join(f"{e:.10g}" for e in self.energies[1:])
            rows.append(("Excited energies", f"{listed}  (loose unless the strings cover them)"))
        rows.append(("Subspace dimension", f"{self.subspace_dimension:,}"))
        if "_variance" in vars(self):
            rows.append(("Variance", f"{self.variance:.6g} ± {self.variance_error:.1g}"))
        note = "" if self.converged else "  (not converged)"
        rows.append(("Eigensolver residual", f"{self.residual:.1e}{note}"))
        return f"Diagonalization on {self.num_qubits} qubits", rows
