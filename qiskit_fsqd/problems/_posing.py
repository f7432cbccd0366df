"""The one place that knows every kind of problem."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.filters._choice import FilterPlan
from qiskit_fsqd.filters._inputs import read_inputs
from qiskit_fsqd.filters._options import DefaultFilter, FilterOptions
from qiskit_fsqd.frames._kinds import molecule_of_ffsim
from qiskit_fsqd.frames._protocol import Frame
from qiskit_fsqd.frames.orbital._frame import OrbitalFrame
from qiskit_fsqd.hamiltonians._ffsim import is_of_ffsim
from qiskit_fsqd.hamiltonians._molecule import Molecule
from qiskit_fsqd.hamiltonians._quantum_numbers import spins_in_words
from qiskit_fsqd.hamiltonians._sector import Sector, can_be_repaired
from qiskit_fsqd.orbitals._filter import Orbitals
from qiskit_fsqd.problems._protocol import Preparation, Problem
from qiskit_fsqd.problems.orbital._problem import OrbitalProblem
from qiskit_fsqd.problems.qubit._fingerprint import recognized_on_qubits
from qiskit_fsqd.problems.qubit._problem import QubitProblem
from qiskit_fsqd.transpiler._options import CircuitOptions

_ORBITAL_CHOICES = {
    Orbitals("optimized"): "Orbitals('optimized'), because it keeps the particle numbers and "
    "already tries the given, natural and localized orbitals",
    Orbitals("natural"): "Orbitals('natural'), because the integrals depend on the spin",
}


def pose_problem(
    hamiltonian: object,
    state: object,
    sector: Sector | None,
    filtering: FilterOptions,
    circuits: CircuitOptions,
) -> Problem:
    """Choose the frame for a user's inputs, and check them."""
    filter_ = filtering.filter
    if is_of_ffsim(hamiltonian):
        hamiltonian = molecule_of_ffsim(hamiltonian, sector)
    if type(hamiltonian).__module__.startswith("pyscf."):
        raise TypeError(
            f"Got PySCF's {type(hamiltonian).__name__}. Pass Molecule.from_pyscf(...) of it, or "
            "set a CAS object's fcisolver to qiskit_fsqd.pyscf.FSQDSolver."
        )

    if isinstance(hamiltonian, Molecule):
        _check_sector(sector, hamiltonian)
        is_auto = filtering.is_auto
        wanted = default_orbitals(hamiltonian) if is_auto or filtering.is_default else filter_

        if hamiltonian.integrals is not None and isinstance(wanted, Orbitals | None):
            given = OrbitalFrame(
                integrals=hamiltonian.integrals, numbers=hamiltonian.quantum_numbers
            )
            problem = OrbitalProblem.posed(given, wanted, state, filtering, circuits)
            choice = _ORBITAL_CHOICES[default_orbitals(hamiltonian)] if is_auto else None
            return replace(problem, filter_choice=choice)

        sector = Sector(particles=hamiltonian.particles)
        hamiltonian = pauli_sum_of(hamiltonian)

    if isinstance(filter_, Orbitals):
        raise ValueError(
            "An Orbitals filter needs a Molecule with integrals, from read_fcidump or "
            "Molecule.from_integrals. For a Pauli sum, use a filter such as BrickWall(2)."
        )
    if filtering.search.recover and filter_ is None and not can_be_repaired(sector):
        raise ValueError(
            "recover=True needs a filter or a sector, to tell noise from signal. With no filter, "
            "the sector must be one of particles or magnetization alone."
        )
    inputs = read_inputs(hamiltonian, state, sector, reorder=filtering.reorder)
    return QubitProblem(FilterPlan.of(inputs, filtering, circuits))


def recognized(
    problem: Problem, stored: Preparation, fingerprint: str, seed: int | None, version: int
) -> Preparation | None:
    """Return a file's preparation as the problem's, if it is that under another fingerprint.

    ``fingerprint`` and the format's ``version`` are the file's. A molecule has only ever had one.
    """
    if not isinstance(problem, QubitProblem):
        return None
    return recognized_on_qubits(problem.plan, stored, fingerprint, seed, version)


def usual_spin_order(hamiltonian: object, frame: Frame) -> str | None:
    """Return the spin order of shots taken elsewhere, if the user names none."""
    is_molecular = isinstance(hamiltonian, Molecule) and frame.visible_sector is not None
    return "blocked" if is_molecular else None


def default_orbitals(molecule: Molecule) -> Orbitals:
    """Return a molecule's default filter. Orbitals are optimized only if the spins share them."""
    integrals = molecule.integrals
    return Orbitals("natural" if integrals and integrals.is_spin_dependent else "optimized")


def pauli_sum_of(molecule: Molecule) -> SparsePauliOp:
    """Return a molecule's Pauli sum for the qubit frame, which knows no spin or irrep."""
    numbers = molecule.quantum_numbers
    if numbers.label:
        raise ValueError(
            f"States of {numbers.label} cannot be found under a filter circuit, or on a Pauli sum. "
            "Use an Orbitals filter or filter=None, with blocked spins, or leave total_spin and "
            "irrep at None (irrep='any' ignores an FCIDUMP's ISYM). "
            f"{spins_in_words(molecule.num_orbitals, molecule.particles)}"
        )
    return molecule.hamiltonian


@contextmanager
def naming_remedies(hamiltonian: object, filtering: FilterOptions) -> Iterator[None]:
    """Point to the orbital frame when a molecule is too large for the qubit frame."""
    try:
        yield
    except LimitError as error:
        is_circuit = not isinstance(filtering.filter, Orbitals | DefaultFilter | str | None)
        if not is_circuit or not isinstance(hamiltonian, Molecule) or hamiltonian.integrals is None:
            raise
        default = default_orbitals(hamiltonian)
        raise LimitError(
            "This molecule is too large for a filter circuit. Leave the filter at its default, "
            f"{default!r} (on the command line: --filter {default.method}). {error}"
        ) from None


def _check_sector(sector: Sector | None, molecule: Molecule) -> None:
    if getattr(sector, "paulis", None):
        raise ValueError(
            "A Molecule takes no Pauli strings in its sector. Give it an irrep or a total_spin, or "
            "pass its Pauli sum, molecule.hamiltonian, in its place."
        )
    if sector is not None and getattr(sector, "particles", None) != tuple(molecule.particles):
        raise ValueError(
            f"A Molecule brings its own sector, particles={molecule.particles}, so leave out "
            "sector. For other numbers, use dataclasses.replace(molecule, particles=(up, down))."
        )
