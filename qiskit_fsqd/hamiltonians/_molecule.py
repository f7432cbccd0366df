"""An electronic-structure problem: integrals and numbers of electrons."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd.hamiltonians._ffsim import ffsim_integrals
from qiskit_fsqd.hamiltonians._integrals import (
    Integrals,
    as_spin_integrals,
    check_magnitude,
    unsupported,
)
from qiskit_fsqd.hamiltonians._interfaces import pyscf_arguments
from qiskit_fsqd.hamiltonians._irreps import NUM_IRREPS, Irreps, checked_irrep, checked_labels
from qiskit_fsqd.hamiltonians._jordan_wigner import jordan_wigner
from qiskit_fsqd.hamiltonians._quantum_numbers import (
    QuantumNumbers,
    checked_particles,
    checked_spin,
)

_MARK = "_fsqd_integrals"


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Molecule:
    """Electrons in orbitals: a molecule's active space, an impurity model or a lattice model.

    Make one with :meth:`from_integrals` or :func:`read_fcidump`. The constructor takes a Pauli sum
    instead; such a molecule has no integrals, and is solved as a problem on qubits.
    ``dataclasses.replace(molecule, particles=(3, 2))`` changes the electrons and keeps the rest,
    and so for the spin and the irrep.

    Args:
        hamiltonian: A Pauli sum in the qubit order of :func:`molecular_hamiltonian`.
        particles: The numbers of spin-up and spin-down electrons.
        total_spin: See :meth:`from_integrals`. Like the next two, it needs integrals.
        orbital_irreps: See :meth:`from_integrals`.
        irrep: See :meth:`from_integrals`.
    """

    definition: SparsePauliOp | Integrals
    """What the Hamiltonian was given as.

    :meta private:
    """
    particles: tuple[int, int]
    """The numbers of spin-up and spin-down electrons."""
    total_spin: float | None
    """The total spin S of the wanted states, or ``None`` for any."""
    orbital_irreps: tuple[int, ...] | None
    """The irrep of each orbital, or ``None`` if they are not known."""
    irrep: int | None
    """The irrep of the wanted states, or ``None`` for any."""

    __match_args__ = ("hamiltonian", "particles")

    def __init__(
        self,
        hamiltonian: SparsePauliOp | None = None,
        particles: tuple[int, int] | None = None,
        *,
        total_spin: float | None = None,
        orbital_irreps: Sequence[int] | None = None,
        irrep: int | None = None,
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
            check_magnitude(definition)
            particles = checked_particles(particles, definition.num_orbitals)
            if total_spin is not None and definition.is_spin_dependent:
                raise unsupported(
                    "total_spin", "Leave it at None, or use the integrals of RHF or ROHF orbitals"
                )
            if total_spin is not None:
                total_spin = checked_spin(total_spin, definition.num_orbitals, particles)
            if orbital_irreps is not None:
                orbital_irreps = checked_labels(orbital_irreps, definition)
            if irrep is not None:
                irrep = checked_irrep("irrep", irrep)
        elif total_spin is None and irrep is None:
            orbital_irreps = None
        else:
            raise ValueError(
                "total_spin and irrep need integrals, which a Pauli sum does not give. Make the "
                "Molecule with Molecule.from_integrals or read_fcidump."
            )

        object.__setattr__(self, "definition", definition)
        object.__setattr__(self, "particles", particles)
        object.__setattr__(self, "total_spin", total_spin)
        object.__setattr__(self, "orbital_irreps", orbital_irreps)
        object.__setattr__(self, "irrep", irrep)
        if irrep is not None:
            self._check_irrep()

    @classmethod
    def from_integrals(
        cls,
        one_body: ArrayLike | Sequence[ArrayLike],
        two_body: ArrayLike | Sequence[ArrayLike],
        particles: tuple[int, int],
        constant: float = 0.0,
        *,
        total_spin: float | None = None,
        orbital_irreps: Sequence[int] | None = None,
        irrep: int | None = None,
    ) -> Molecule:
        """Make the molecule H = constant + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ.

        Args:
            one_body: The real symmetric matrix h over n orthonormal spatial orbitals, or one for
                each spin: (up, down).
            two_body: The real integrals (pq|rs) in chemists' notation, of shape ``(n, n, n, n)``
                or packed as PySCF does. In full, they need only the four-fold symmetry
                (pq|rs) = (rs|pq) = (qp|sr) of plane waves. If each spin has its own orbitals, give
                (up-up, up-down, down-down), as for PySCF's ``direct_uhf``.
            particles: The numbers of spin-up and spin-down electrons.
            constant: The nuclear repulsion plus the energy of any frozen core.
            total_spin: The spin S of the wanted states: 0, 0.5, 1 and so on, and at least ``|M|``.
                The default is the lowest states of any spin. Spin-dependent integrals take none.
            orbital_irreps: The irrep of each orbital in D2h or a subgroup. Irreps are numbered from
                0, so that a product is an exclusive or, as PySCF's are.
            irrep: The irrep of the wanted states. The default is the lowest states of any.

        Returns:
            A molecule that holds its own copy of the integrals.

        Raises:
            ValueError: If the integrals are complex, not finite, not Hermitian, of the wrong shape
                or past the memory limit, if the electrons do not fit, if they have no state of
                that spin and irrep, or if the integrals contradict the irreps.

        Example:
            >>> import numpy as np
            >>> from qiskit_fsqd.hamiltonians import Molecule
            >>> two_body = np.zeros((2, 2, 2, 2))
            >>> two_body[0, 0, 0, 0] = two_body[1, 1, 1, 1] = 4.0
            >>> Molecule.from_integrals([[0, -1], [-1, 0]], two_body, particles=(1, 1))
            Molecule(num_orbitals=2, particles=(1, 1), constant=0.0)
        """
        return cls(
            definition=as_spin_integrals(one_body, two_body, constant),
            particles=particles,
            total_spin=total_spin,
            orbital_irreps=orbital_irreps,
            irrep=irrep,
        )

    @classmethod
    def from_pyscf(
        cls, source: object, *, total_spin: float | None = None, irrep: str | int | None = None
    ) -> Molecule:
        """Make the molecule of a PySCF calculation, in its present orbitals.

        Args:
            source: A CASCI or CASSCF object for its active space, or a mean field that has been
                run for all its orbitals. The settings of its ``fcisolver`` are not read.
            total_spin: See :meth:`from_integrals`.
            irrep: PySCF's name or number for the irrep of the wanted states, such as ``"B1"``.
                An atom or a linear molecule keeps only the symmetry of D2h or C2v.

        Raises:
            TypeError: If ``source`` is neither of these.
            ValueError: If it has no orbitals yet, or no state of that spin and irrep.
        """
        return cls.from_integrals(**pyscf_arguments(source, irrep), total_spin=total_spin)

    @classmethod
    def from_ffsim(
        cls, hamiltonian: object, particles: tuple[int, int], *, total_spin: float | None = None
    ) -> Molecule:
        """Make the molecule of one of ffsim's Hamiltonians.

        Args:
            hamiltonian: A ``MolecularHamiltonian``, ``DoubleFactorizedHamiltonian``,
                ``DiagonalCoulombHamiltonian`` or ``FermionOperator``. It must be real, conserve
                each spin's electrons, and have no terms of more than two bodies.
            particles: The numbers of spin-up and spin-down electrons, ffsim's ``nelec``.
            total_spin: See :meth:`from_integrals`.
        """
        integrals = ffsim_integrals(hamiltonian)
        return cls(definition=integrals, particles=particles, total_spin=total_spin)

    @cached_property
    def hamiltonian(self) -> SparsePauliOp:
        """The Pauli sum with its constant, in the qubit order of :func:`molecular_hamiltonian`.

        It has O(n⁴) terms, so it is built on first use, and refused if it is past the limits.
        """
        if isinstance(self.definition, Integrals):
            return marked_pauli_sum(self.definition)
        return self.definition

    @property
    def integrals(self) -> Integrals | None:
        """The integrals, or ``None`` for a molecule made from a Pauli sum.

        :meta private:
        """
        return self.definition if isinstance(self.definition, Integrals) else None

    @cached_property
    def quantum_numbers(self) -> QuantumNumbers:
        """Which states are wanted. The orbitals' irreps count only if one is.

        :meta private:
        """
        irreps = None
        if self.irrep is not None and self.orbital_irreps is not None:
            irreps = Irreps(self.orbital_irreps, self.irrep)
        return QuantumNumbers(self.num_orbitals, self.particles, self.total_spin, irreps)

    @property
    def one_body(self) -> np.ndarray:
        """The matrix h, read-only, of shape ``(n, n)``, or ``(2, n, n)`` if it depends on spin."""
        return _read_only(self._required_integrals().one_body)

    @property
    def two_body(self) -> np.ndarray:
        """The integrals (pq|rs), read-only, of shape ``(n, n, n, n)`` or ``(3, n, n, n, n)``."""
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

    def _check_irrep(self) -> None:
        numbers = self.quantum_numbers
        if numbers.irreps is None:
            raise ValueError(
                "irrep needs the irreps of the orbitals. Give orbital_irreps, or read an FCIDUMP "
                "file whose ORBSYM fits its integrals."
            )
        if not numbers.dimension:
            labels = numbers.irreps.orbitals
            each = (replace(numbers, irreps=Irreps(labels, irrep)) for irrep in range(NUM_IRREPS))
            possible = ", ".join(str(irrep) for irrep, other in enumerate(each) if other.dimension)
            raise ValueError(
                f"With particles={self.particles}, no state has {numbers.label}. The possible "
                f"irreps are {possible}, counted from 0. irrep='any' ignores an FCIDUMP's ISYM."
            )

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
        if self.quantum_numbers != other.quantum_numbers:
            return False
        if self.integrals is not None and other.integrals is not None:
            return self.integrals == other.integrals
        return self.num_qubits == other.num_qubits and self.hamiltonian == other.hamiltonian

    def __repr__(self) -> str:
        if self.integrals is None:
            return f"Molecule(hamiltonian={self.definition!r}, particles={self.particles!r})"
        spin = "" if self.total_spin is None else f", total_spin={self.total_spin:g}"
        irrep = "" if self.irrep is None else f", irrep={self.irrep}"
        kind = ", spin-dependent" if self.integrals.is_spin_dependent else ""
        return (
            f"Molecule(num_orbitals={self.num_orbitals}, particles={self.particles}, "
            f"constant={self.constant}{spin}{irrep}{kind})"
        )


def marked_pauli_sum(integrals: Integrals) -> SparsePauliOp:
    """Return the interleaved Pauli sum of some integrals, which remembers them."""
    return marked(jordan_wigner(integrals), integrals)


def marked(terms: SparsePauliOp, integrals: Integrals | Callable[[], Integrals]) -> SparsePauliOp:
    """Make an interleaved Pauli sum remember its integrals, or a way to make them when needed."""
    vars(terms)[_MARK] = integrals
    return terms


def marked_integrals(operator: object) -> Integrals | None:
    """Return the integrals that a Pauli sum was made from. It may have been changed since."""
    mark = getattr(operator, _MARK, None)
    return mark() if callable(mark) else mark


def is_pauli_sum_of(terms: SparsePauliOp, integrals: Integrals) -> bool:
    """Say whether distinct terms are the interleaved Pauli sum of some integrals."""
    bound = 1e-12 * np.abs(terms.coeffs).max()
    if np.count_nonzero(np.abs(integrals.two_body) > 1e3 * bound) > 48 * len(terms):
        return False  # There are too few terms, which spares building the sum.

    difference = (terms - jordan_wigner(integrals)).simplify(atol=0, rtol=0)
    return bool(np.abs(difference.coeffs).max() <= bound)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
