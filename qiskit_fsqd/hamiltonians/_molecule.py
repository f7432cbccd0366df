"""An electronic-structure problem: integrals and numbers of electrons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd.hamiltonians._integrals import Integrals, as_integrals
from qiskit_fsqd.hamiltonians._jordan_wigner import jordan_wigner


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Molecule:
    """Electrons in orbitals: a molecule's active space, an impurity model or a lattice model.

    Make one with :meth:`from_integrals` or :func:`read_fcidump`. The constructor takes a Pauli sum
    instead; such a molecule has no integrals, and is solved as a problem on qubits.
    ``dataclasses.replace(molecule, particles=(3, 2))`` changes the electrons and keeps the rest.

    Args:
        hamiltonian: A Pauli sum in the qubit order of :func:`molecular_hamiltonian`.
        particles: The numbers of spin-up and spin-down electrons.
    """

    definition: SparsePauliOp | Integrals
    """What the Hamiltonian was given as.

    :meta private:
    """
    particles: tuple[int, int]
    """The numbers of spin-up and spin-down electrons."""

    __match_args__ = ("hamiltonian", "particles")

    def __init__(
        self,
        hamiltonian: SparsePauliOp | None = None,
        particles: tuple[int, int] | None = None,
        *,
        definition: SparsePauliOp | Integrals | None = None,
    ) -> None:
        # dataclasses.replace passes the old definition, beside any new Pauli sum.
        if hamiltonian is not None:
            definition = hamiltonian
        if definition is None or particles is None:
            raise TypeError(
                "Molecule needs a hamiltonian and particles. For integrals, call "
                "Molecule.from_integrals."
            )
        if isinstance(definition, np.ndarray):
            raise TypeError("Molecule takes a Pauli sum. For arrays, call Molecule.from_integrals.")
        if isinstance(definition, Integrals):
            particles = checked_particles(particles, definition.num_orbitals)

        object.__setattr__(self, "definition", definition)
        object.__setattr__(self, "particles", particles)

    @classmethod
    def from_integrals(
        cls,
        one_body: ArrayLike,
        two_body: ArrayLike,
        particles: tuple[int, int],
        constant: float = 0.0,
    ) -> Molecule:
        """Make the molecule H = constant + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ.

        Args:
            one_body: The real symmetric matrix h over n orthonormal spatial orbitals.
            two_body: The real integrals (pq|rs) in chemists' notation, of shape ``(n, n, n, n)``
                or packed as PySCF does. In full, they need only the four-fold symmetry
                (pq|rs) = (rs|pq) = (qp|sr) of plane waves.
            particles: The numbers of spin-up and spin-down electrons.
            constant: The nuclear repulsion plus the energy of any frozen core.

        Returns:
            A molecule that holds its own copy of the integrals.

        Raises:
            ValueError: If the integrals are complex, spin-dependent, not finite, not Hermitian, of
                the wrong shape or past the memory limit, or if the electrons do not fit.

        Example:
            >>> import numpy as np
            >>> from qiskit_fsqd.hamiltonians import Molecule
            >>> two_body = np.zeros((2, 2, 2, 2))
            >>> two_body[0, 0, 0, 0] = two_body[1, 1, 1, 1] = 4.0
            >>> Molecule.from_integrals([[0, -1], [-1, 0]], two_body, particles=(1, 1))
            Molecule(num_orbitals=2, particles=(1, 1), constant=0.0)
        """
        return cls(definition=as_integrals(one_body, two_body, constant), particles=particles)

    @cached_property
    def hamiltonian(self) -> SparsePauliOp:
        """The Pauli sum with its constant, in the qubit order of :func:`molecular_hamiltonian`.

        It has O(n⁴) terms, so it is built on first use, and refused if it is past the limits.
        """
        if isinstance(self.definition, Integrals):
            return jordan_wigner(self.definition)
        return self.definition

    @property
    def integrals(self) -> Integrals | None:
        """The integrals, or ``None`` for a molecule made from a Pauli sum.

        :meta private:
        """
        return self.definition if isinstance(self.definition, Integrals) else None

    @property
    def one_body(self) -> np.ndarray:
        """The matrix h, of shape ``(n, n)``. It is read-only."""
        return _read_only(self._required_integrals().one_body)

    @property
    def two_body(self) -> np.ndarray:
        """The integrals (pq|rs), of shape ``(n, n, n, n)``. They are read-only."""
        return _read_only(self._required_integrals().two_body)

    @property
    def constant(self) -> float:
        """The nuclear repulsion plus the energy of any frozen core."""
        return self._required_integrals().constant

    @property
    def num_qubits(self) -> int:
        """The number of spin orbitals, 2n."""
        if isinstance(self.definition, Integrals):
            return 2 * self.definition.num_orbitals
        return int(self.definition.num_qubits)

    @property
    def num_orbitals(self) -> int:
        """The number n of spatial orbitals."""
        return self.num_qubits // 2

    def _required_integrals(self) -> Integrals:
        if self.integrals is None:
            raise AttributeError(
                "This Molecule was made from a Pauli sum, and has no integrals. Make it with "
                "Molecule.from_integrals or read_fcidump."
            )
        return self.integrals

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Molecule):
            return NotImplemented
        if self.particles != other.particles:
            return False
        if self.integrals is not None and other.integrals is not None:
            return self.integrals == other.integrals
        return self.num_qubits == other.num_qubits and self.hamiltonian == other.hamiltonian

    def __repr__(self) -> str:
        if self.integrals is None:
            return f"Molecule(hamiltonian={self.definition!r}, particles={self.particles!r})"
        return (
            f"Molecule(num_orbitals={self.num_orbitals}, particles={self.particles}, "
            f"constant={self.constant})"
        )


def checked_particles(particles: tuple[int, int], num_orbitals: int) -> tuple[int, int]:
    """Return the numbers of spin-up and spin-down electrons, if they fit the orbitals."""
    is_array = isinstance(particles, np.ndarray) and particles.ndim == 1
    if not (is_array or isinstance(particles, Sequence)) or len(particles) != 2:
        raise ValueError(
            f"particles must be the pair (spin up, spin down), such as (5, 5), got {particles!r}."
        )

    up, down = (whole_number("particles", count, minimum=0) for count in particles)
    if max(up, down) > num_orbitals:
        raise ValueError(
            f"particles={(up, down)} is impossible: {num_orbitals} orbitals hold at most "
            f"{num_orbitals} electrons of each spin."
        )
    return up, down


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
