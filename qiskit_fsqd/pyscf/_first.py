"""The first solution of an active space, which is the only one that takes shots."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.frames.orbital._frame import OrbitalFrame
from qiskit_fsqd.frames.orbital._statevectors import strings_at
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._molecule import Molecule
from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import union
from qiskit_fsqd.workflow._result import FSQDResult
from qiskit_fsqd.workflow._routine import FilteredSQD
from qiskit_fsqd.workflow.storage._archive import load

_ALIKE = 0.02
"""How far, relatively, the invariants of a checkpoint's integrals may lie from the present ones.
More lets a script resume from later orbitals, and takes another geometry's file for its own."""
_GUESS_STRINGS = 1000
"""How many determinants of a dense guess are kept. Growth finds the others again."""


def sampled_solution(
    routine: FilteredSQD,
    molecule: Molecule,
    shots: int,
    state: Callable[[Molecule], object] | None,
    checkpoint: Path | None,
) -> FSQDResult:
    """Run the routine on the molecule, or on a checkpoint's own version of it.

    A script that runs again gets orbitals with other signs and rounding, whose integrals the
    checkpoint would refuse. So the result may be in the orbitals of the earlier run.
    """
    if checkpoint is not None and checkpoint.exists():
        molecule = _stored_molecule(checkpoint, molecule) or molecule
    circuits = None if state is None else state(molecule)
    return routine.run(molecule, shots, circuits, checkpoint=checkpoint)


def guessed_solution(given: OrbitalFrame, vector: np.ndarray) -> Solution | None:
    """Return the lowest state among a dense vector's heaviest determinants, if any is valid."""
    sizes = np.abs(vector.ravel())
    heavy = np.argsort(-sizes, kind="stable")[: min(_GUESS_STRINGS, np.count_nonzero(sizes))]
    strings = union(strings_at(heavy, given.integrals.num_orbitals, given.particles))
    strings = strings[given.is_valid(strings)]
    return Solution(given, Solver(given.operator).solve(strings)) if len(strings) else None


def is_same_problem(one: QuantumNumbers, other: QuantumNumbers) -> bool:
    """Say whether two sets of quantum numbers agree, but for the order of the orbitals."""

    def key(numbers: QuantumNumbers) -> tuple[object, ...]:
        irreps = numbers.irreps and (sorted(numbers.irreps.orbitals), numbers.irreps.state)
        return numbers.num_orbitals, numbers.particles, numbers.total_spin, irreps

    return key(one) == key(other)


def _stored_molecule(checkpoint: Path, molecule: Molecule) -> Molecule | None:
    frame = load(checkpoint).as_experiment().preparation.frame
    if not isinstance(frame, OrbitalFrame) or molecule.integrals is None:
        return None
    if not is_same_problem(frame.numbers, molecule.quantum_numbers):
        return None

    stored, present = _invariants(frame.integrals), _invariants(molecule.integrals)
    if np.linalg.norm(stored - present) > _ALIKE * np.linalg.norm(present):
        return None

    irreps = frame.numbers.irreps
    return Molecule(
        definition=frame.integrals,
        particles=frame.particles,
        total_spin=frame.numbers.total_spin,
        orbital_irreps=irreps and irreps.orbitals,
        irrep=irreps and irreps.state,
    )


def _invariants(integrals: Integrals) -> np.ndarray:
    """Return numbers that no rotation of the orbitals changes."""
    return np.append(np.linalg.eigvalsh(integrals.one_body), np.linalg.norm(integrals.two_body))
