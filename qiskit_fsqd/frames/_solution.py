"""The outcome of a diagonalization."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from qiskit.quantum_info import Statevector

from qiskit_fsqd._support.checks import real_number, warn, whole_number
from qiskit_fsqd._support.summary import Summary
from qiskit_fsqd.frames._extensive import Extensive, Supply, extensive_energy
from qiskit_fsqd.frames._protocol import Frame, MolecularReadout, Readout, Variance
from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers
from qiskit_fsqd.orbitals._multistart import OrbitalStart
from qiskit_fsqd.subspace._cluster import ClientHandle
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import labels, permute
from qiskit_fsqd.subspace.growth._convergence import Estimate, Extrapolation
from qiskit_fsqd.tensors._quimb import to_quimb

if TYPE_CHECKING:
    from qiskit_fsqd.tensors._quimb import MatrixProductState

OWN = "result"
"""The name of a solution's own size-consistent energy, beside those of controls."""

_STORED_ENERGY = 1e-6
"""How far a stored vector's energy may lie from the stored one, in units of the operator's scale.
Less would take the elements that a matrix leaves out for damage."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summary):
    """The lowest eigenstates in a subspace, as returned by :func:`diagonalize`.

    Strings and amplitudes are in the filter's frame. States and observables are in the original
    basis: the filter has been applied. On qubits, states that lie far apart are combined from
    several subspaces. The strings are then the lowest state's, and hold only a part of each state.

    For a molecule with a ``total_spin``, a string x stands for P|x> / ‖P|x>‖, its normalized
    projection onto that spin. The strings are linearly independent but not orthogonal, so the
    squares of their amplitudes are no probabilities, and do not add up to 1. They may be at
    another M than the molecule's, but density matrices and state vectors are at its own.
    """

    frame: Frame
    """:meta private:"""
    pairs: Eigenpairs
    """:meta private:"""
    cluster: ClientHandle = field(default_factory=ClientHandle, kw_only=True)
    """:meta private:"""
    grown_to: int | None = field(default=None, kw_only=True)
    """The ``max_dimension`` of a selected CI.

    :meta private:
    """
    dressed: dict[str, Extensive] = field(default_factory=dict, init=False)
    """The size-consistent energies computed so far: its own, and any controls', by name.

    :meta private:
    """
    corrections: dict[int, Estimate] = field(default_factory=dict, init=False)
    """Those computed so far, by level.

    :meta private:
    """

    _is_stored = False

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return self.frame.num_qubits

    @property
    def energy(self) -> float:
        """The lowest energy in the subspace."""
        return float(self.pairs.energies[0])

    @property
    def energies(self) -> tuple[float, ...]:
        """The ``num_states`` lowest energies, each an upper bound on the exact one of its rank."""
        return tuple(self.pairs.energies.tolist())

    @property
    def variational(self) -> bool:
        """Whether the energies are upper bounds, as they are unless the operator was truncated."""
        return self._readout.is_variational

    @property
    def subspace_dimension(self) -> int:
        """The number of strings."""
        return len(self.pairs.strings)

    @cached_property
    def bitstrings(self) -> tuple[str, ...]:
        """The strings, heaviest in the ground state first. Qubit 0 is the rightmost character."""
        strings = permute(self.pairs.strings[self._ranking], np.argsort(self.frame.order))
        return labels(strings, self.num_qubits)

    @property
    def amplitudes(self) -> np.ndarray:
        """The ground state's amplitude on each of :attr:`bitstrings`."""
        return self.pairs.vectors[0, self._ranking]

    @property
    def eigenvectors(self) -> np.ndarray:
        """A column of amplitudes for each of :attr:`energies`."""
        return self.pairs.vectors[:, self._ranking].T

    @property
    def residual(self) -> float:
        """The eigensolver's largest ‖Hv − Ev‖, within the subspace."""
        return self.pairs.residual

    @property
    def converged(self) -> bool:
        """Whether the eigensolver reached its tolerance, within the subspace.

        It does not promise that the subspace is large enough, nor that no state is missing.
        """
        return self.pairs.converged

    @property
    def drop_error(self) -> float:
        """A bound on the effect of the matrix elements left out. The energies include it."""
        return self.pairs.drop_error

    @property
    def variance(self) -> float:
        """The ground state's <H²> − <H>² in the whole space, computed on first use."""
        return self._variance.value

    @property
    def variance_error(self) -> float:
        """A bound on the error of :attr:`variance`, or its standard error if it was sampled."""
        return self._variance.error

    @property
    def corrected_energy(self) -> float:
        """The ground energy with its second-order correction. It is **not variational**.

        The Epstein–Nesbet sum ``Σ |<x|H|ψ>|² / (E − Hₓₓ)``, over strings x outside the subspace, is
        computed on first use. If it has too many terms, the small ones are sampled, without bias.
        """
        return self.energy + self._correction(0).value

    @property
    def corrected_energies(self) -> tuple[float, ...]:
        """Each of :attr:`energies` with its own correction. They need not be in rising order."""
        return tuple(energy + self._correction(k).value for k, energy in enumerate(self.energies))

    @property
    def correction_errors(self) -> tuple[float, ...]:
        """The standard error from sampling in each of :attr:`corrected_energies`, or 0 if none.

        It does not say how far second order is from the exact energy. :meth:`extrapolate` does.
        """
        return tuple(self._correction(level).error for level in range(len(self.energies)))

    @property
    def extensive_energy(self) -> float:
        """A ground energy whose error per site does not grow with size. It is **not variational**.

        The matrix is dressed for the products of distant excitations that no subspace can hold,
        on first use. The strings are the shots' connected clusters, or with growth those that
        gain most; a molecule keeps its own. The connected strings still missing are added to second
        order, except after :func:`diagonalize`, whose strings are dressed as they were given. It
        warns if the method breaks down.

        For an excited state, solve in its :class:`Sector` or irrep. Strings with a ``total_spin``
        are a ``ValueError``.
        """
        return self._extensive().energy

    @property
    def extensive_error(self) -> float:
        """An indication of the error of :attr:`extensive_energy`, and no bound.

        It is the size of the second-order term, plus the change when the strings are halved.
        """
        return self._extensive().error

    @property
    def orbitals(self) -> np.ndarray | None:
        """For a molecule, the filter's orbitals as columns in the given basis, or ``None``.

        Spin-dependent integrals have a matrix for each spin, in an array of shape (2, n, n).
        """
        return None if self._molecular is None else self._molecular.orbitals.copy()

    @property
    def orbital_starts(self) -> tuple[OrbitalStart, ...]:
        """What each start of the search for optimized orbitals reached, the winner first.

        Each has its ``kind``, the ``rounds`` of its descent, and its last ``dimension`` and
        ``energy``. There are none if no search was made.
        """
        return () if self._molecular is None else self._molecular.orbital_starts

    @property
    def spin_square(self) -> float | None:
        """For a molecule, the ground state's <S²>, unless its integrals depend on the spin.

        For those it is a ``ValueError``, and for a problem on qubits ``None``.
        """
        return None if self.spin_squares is None else self.spin_squares[0]

    @property
    def spin_squares(self) -> tuple[float, ...] | None:
        """For a molecule, each state's <S²>. Otherwise ``None``."""
        self._check_vectors()
        return self._spin_squares

    @property
    def has_spin_squares(self) -> bool:
        """Whether <S²> is known.

        :meta private:
        """
        return self._molecular is not None and not self._molecular.is_spin_dependent

    @property
    def quantum_numbers(self) -> QuantumNumbers | None:
        """Those that were asked of a molecule.

        :meta private:
        """
        return None if self._molecular is None else self._molecular.numbers

    def as_stored(self) -> Self:
        """Mark the vectors as a file's, to be checked against the energies when first used.

        :meta private:
        """
        vars(self)["_is_stored"] = True
        return self

    def corrected(self, max_error: float) -> Self:
        """Return a copy whose :attr:`correction_errors` are all at most ``max_error``.

        The cost grows about as the inverse of the error, up to that of the complete sum.

        Args:
            max_error: The standard error to reach, in the units of the energy.

        Returns:
            The same solution, with every state's correction computed.

        Raises:
            ValueError: If ``max_error`` is not positive.
        """
        if (max_error := real_number("max_error", max_error)) <= 0:
            raise ValueError(f"max_error must be positive, got {max_error!r}.")

        self._check_vectors()
        copy = replace(self)
        copy.dressed.update(self.dressed)
        for level in range(len(self.energies)):
            known = self.corrections.get(level)
            if known is None or known.error > max_error:
                known = self._readout.correction(level, self.cluster.get(), max_error)
            copy.corrections[level] = known
        return copy

    def extrapolate(self, level: int = 0) -> Extrapolation:
        """Extrapolate an energy to a vanishing correction, as selected CI does.

        The points are this subspace and smaller ones made of its heaviest strings.

        Args:
            level: Which of the eigenstates, counted from 0.

        Returns:
            The energy with an error bar. It is **not variational**.

        Raises:
            ValueError: If the subspace is too small to give enough points, or the level was not
                computed.
        """
        level = self._checked(level)
        return self._readout.extrapolation(level, self._correction(level))

    def rdm(self, order: int = 1, level: int = 0, *, spin_resolved: bool = False) -> np.ndarray:
        """Return a molecule's reduced density matrix, in the given orbitals.

        As in PySCF, the energy is constant + Σ h_pq γ_pq + ½ Σ (pq|rs) Γ_pqrs.

        Args:
            order: 1 for γ_pq = Σ <a†_q a_p>, or 2 for Γ_pqrs = Σ <a†_p a†_r a_s a_q>.
            level: Which of the eigenstates, counted from 0.
            spin_resolved: Whether to return γ of spin up and of spin down, as PySCF's
                ``make_rdm1s``, instead of the sum over spins.

        Returns:
            An array of shape (n, n) or (n, n, n, n), or (2, n, n) if the spins are resolved.

        Raises:
            ValueError: If the problem is not in the orbital frame, or ``order`` is not 1 or 2.
                Spin-dependent integrals have no order 2, and no sum over two sets of orbitals.
        """
        if whole_number("order", order) > 2:
            raise ValueError(f"order must be 1 or 2, got {order}.")
        level = self._checked(level)
        if not spin_resolved:
            return self._densities.rdm(int(order), level, level)

        if order == 2:
            raise ValueError("Only the one-body density matrix is resolved by spin. Use order=1.")
        return self._densities.spin_densities(level)

    def transition_rdm(self, bra: int, ket: int) -> np.ndarray:
        """Return γ_pq = Σ <bra|a†_q a_p|ket>, summed over spins, as PySCF's ``trans_rdm1``.

        It is in the given orbitals. Its overall sign is arbitrary, as those of the states are.

        Args:
            bra: The level of one eigenstate, counted from 0.
            ket: That of the other.

        Returns:
            An array of shape (n, n).

        Raises:
            ValueError: If the problem is not in the orbital frame, or a level was not computed.
        """
        return self._densities.rdm(1, self._checked(bra), self._checked(ket))

    @overload
    def expectation_value(  # type: ignore[overload-overlap]
        self, observable: list[Any] | tuple[object, ...], level: int = 0
    ) -> np.ndarray: ...

    @overload
    def expectation_value(self, observable: object, level: int = 0) -> float | complex: ...

    def expectation_value(self, observable: object, level: int = 0) -> float | complex | np.ndarray:
        """Return the expectation value of an observable, which is real if that is Hermitian.

        Args:
            observable: A ``SparsePauliOp``, a ``SparseObservable`` or a quimb MPO, in the original
                frame. For a molecule: a ``Molecule`` whose integrals are the observable, or, if a
                state vector fits in memory, a Pauli sum in blocked order. A molecule's
                ``hamiltonian`` is recognized, and stands for that molecule. Or a list of these.
            level: Which of the eigenstates, counted from 0.

        Returns:
            The expectation value, or for a list an array of them.

        Raises:
            ValueError: If the observable has another size or seems to have another spin order, or
                if the level was not computed.
            LimitError: If, on a large graph, the light cone of a term is too wide.
        """
        level = self._checked(level)
        if isinstance(observable, list | tuple):
            return np.array([self._readout.expectation_value(each, level) for each in observable])
        return self._readout.expectation_value(observable, level)

    def correlations(self, paulis: str, level: int = 0) -> np.ndarray:
        """Return <P_i Q_j> for all qubits i and j. The product of the means is not subtracted.

        Args:
            paulis: The letters P and Q, such as ``"ZZ"`` or ``"XY"``. With ``"ZI"``, each column
                holds the means <Z_i>. A molecule's qubits are in blocked order.
            level: Which of the eigenstates, counted from 0.

        Returns:
            An array of shape (n, n). For two different letters of X, Y and Z it is complex, since
            its diagonal is then imaginary: X_i Y_i = i Z_i. All its other entries are real.

        Raises:
            ValueError: If these are not two Pauli letters, or the level was not computed.
            LimitError: If a molecule's state vector does not fit in memory.
        """
        if not isinstance(paulis, str) or len(paulis) != 2 or not set(paulis) <= set("IXYZ"):
            raise ValueError(
                f"paulis must be two of the letters I, X, Y and Z, such as 'ZZ', got {paulis!r}. "
                "For longer strings, use expectation_value."
            )
        return self._readout.correlations(paulis, self._checked(level))

    def entropy(self, qubits: Iterable[int], level: int = 0) -> float:
        """Return the von Neumann entropy of some qubits, in bits.

        Args:
            qubits: Any distinct qubits, in any order. A molecule's are in blocked order.
            level: Which of the eigenstates, counted from 0.

        Returns:
            −Tr ρ log₂ ρ for their density matrix ρ.

        Raises:
            TypeError: If ``qubits`` is not a collection of whole numbers.
            ValueError: If a qubit is repeated or out of range, or the level was not computed.
            LimitError: If the exact value would take too long, as for half of a large lattice, or
                a molecule's state vector does not fit in memory.
        """
        if not isinstance(qubits, Iterable):
            raise TypeError(f"qubits must be a list such as [0] or range(6), got {qubits!r}.")
        chosen = [whole_number("A qubit", qubit, minimum=0) for qubit in qubits]
        if len(set(chosen)) < len(chosen) or max(chosen, default=0) >= self.num_qubits:
            raise ValueError(f"qubits must be distinct and below {self.num_qubits}, got {chosen}.")

        level = self._checked(level)
        return self._readout.entropy(chosen, level) if 0 < len(chosen) < self.num_qubits else 0.0

    def to_mps(self, level: int = 0) -> MatrixProductState:
        """Return an eigenstate of the original Hamiltonian as a quimb MPS; site i is qubit i.

        Args:
            level: Which state, counted from 0.

        Raises:
            ValueError: If that level was not computed.
        """
        return to_quimb(self._readout.mps(self._checked(level)))

    def to_statevector(self, level: int = 0) -> Statevector:
        """Return an eigenstate of the original Hamiltonian as a ``Statevector``.

        Args:
            level: Which state, counted from 0.

        Raises:
            ValueError: If that level was not computed.
            LimitError: If the vector does not fit in memory.
        """
        return self._readout.statevector(self._checked(level))

    @cached_property
    def _ranking(self) -> np.ndarray:
        self._check_vectors()
        return np.argsort(-np.abs(self.pairs.vectors[0]), kind="stable")

    @cached_property
    def _readout(self) -> Readout:
        return self.frame.readout(self.pairs)

    @property
    def _molecular(self) -> MolecularReadout | None:
        return self._readout if isinstance(self._readout, MolecularReadout) else None

    @property
    def _densities(self) -> MolecularReadout:
        if self._molecular is None:
            raise ValueError(
                "Density matrices need a Molecule with integrals, under an Orbitals filter or "
                "none. On qubits, use expectation_value, or to_mps for an element between two "
                "states."
            )
        return self._molecular

    @cached_property
    def _variance(self) -> Variance:
        self._check_vectors()
        return self._readout.variance()

    @cached_property
    def _spin_squares(self) -> tuple[float, ...] | None:
        return None if self._molecular is None else self._molecular.spin_squares()

    def _check_vectors(self) -> None:
        """Refuse a file's vectors if they do not give its energies. That takes one matrix."""
        frame, pairs = self.frame, self.pairs
        if not self._is_stored or not self._readout.is_in_subspace:
            return

        operator, basis = frame.operator, frame.overlaps.basis(pairs.strings)
        matrix = Solver(operator).matrices(basis, len(pairs.energies)).exact
        vectors = pairs.coordinates(basis)
        vectors = np.ascontiguousarray(vectors, np.result_type(vectors, matrix.dtype))
        energies = np.vecdot(vectors, matrix.multiply(vectors)).real
        energies += operator.constant * np.vecdot(vectors, vectors).real

        allowed = _STORED_ENERGY * operator.scale * self.num_qubits + 2 * pairs.drop_error
        if not np.allclose(energies, pairs.energies, rtol=1e-12, atol=allowed):
            raise ValueError(
                f"The file of this result is damaged: its vectors have the energies {energies}, "
                f"not the stored {pairs.energies}. FilteredSQD.process solves again from its shots."
            )
        vars(self)["_is_stored"] = False

    def _extensive(self) -> Extensive:
        if OWN not in self.dressed:
            self._check_vectors()
            self.dressed.update(self._dress())
            if flaw := self.dressed[OWN].flaw:
                warn(
                    f"The size-consistent energy is unreliable: {flaw}. Use a filter that is "
                    "nearer the ground state and conserves any sector, such as EdgeLayers(), or "
                    "rely on energy and corrected_energy."
                )
        return self.dressed[OWN]

    def _dress(self) -> dict[str, Extensive]:
        supply = None if self.grown_to is None else Supply(self.grown_to, grows=True)
        return {OWN: extensive_energy(self.frame, self.pairs, supply)}

    def _correction(self, level: int) -> Estimate:
        if level not in self.corrections:
            self._check_vectors()
            self.corrections[level] = self._readout.correction(level, self.cluster.get(), math.inf)
        return self.corrections[level]

    def _checked(self, level: int) -> int:
        if whole_number("level", level, minimum=0) >= len(self.energies):
            raise ValueError(
                f"Level {level} was not computed. Solve with num_states={level + 1} or more."
            )
        self._check_vectors()
        return int(level)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        kind = "variational" if self.variational else "not variational: the operator is truncated"
        rows = [("Energy", f"{self.energy:.12g}  ({kind})")]
        is_single = len(self.energies) == 1
        if is_single and self.corrections:
            rows.append(("Corrected energy", f"{self._corrected_text(0)}  (not variational)"))
        if OWN in self.dressed:
            rows.append(("Extensive energy", extensive_text(self.dressed[OWN])))
        if (numbers := self.quantum_numbers) is not None and numbers.label:
            rows.append(("Symmetry", numbers.label))
        if self.orbital_starts:
            kind, count = self.orbital_starts[0].kind, len(self.orbital_starts)
            rows.append(("Orbital search", f"best of {count} starts, from the {kind} orbitals"))
        if is_single and self.has_spin_squares and self._spin_squares is not None:
            rows.append(("<S²>", _spin_text(self._spin_squares[0])))
        rows.append(("Subspace dimension", f"{self.subspace_dimension:,}"))
        if "_variance" in vars(self):
            rows.append(("Variance", f"{self.variance:.6g} ± {self.variance_error:.1g}"))
        note = "" if self.converged else "  (not converged)"
        rows.append(("Eigensolver residual", f"{self.residual:.1e}{note}"))
        return f"Diagonalization on {self.num_qubits} qubits", rows

    def _table(self) -> dict[str, list[str]]:
        if len(self.energies) == 1:
            return {}

        levels = range(len(self.energies))
        columns = {
            "Level": [str(level) for level in levels],
            "Energy": [f"{energy:.12g}" for energy in self.energies],
            "Gap": [f"{energy - self.energy:.6g}" for energy in self.energies],
        }
        if self.corrections:
            columns["Corrected (not variational)"] = [self._corrected_text(k) for k in levels]
        if len(self.corrections) == len(levels):
            corrected = self.corrected_energies
            columns["Corrected gap"] = [f"{energy - corrected[0]:.6g}" for energy in corrected]
        if self.has_spin_squares and self._spin_squares is not None:
            columns["<S²>"] = [_spin_text(square) for square in self._spin_squares]
        return columns

    def _corrected_text(self, level: int) -> str:
        if (known := self.corrections.get(level)) is None:
            return ""
        error = f" ± {known.error:.1e}" if known.error else ""
        return f"{self.energies[level] + known.value:.12g}{error}"


def extensive_text(found: Extensive) -> str:
    """Return a size-consistent energy as a summary shows it."""
    doubt = "; unreliable" if found.flaw else ""
    return f"{found.energy:.12g} ± {found.error:.1e}  (not variational{doubt})"


def _spin_text(square: float) -> str:
    return f"{round(square, 6) + 0.0:.6f}"
