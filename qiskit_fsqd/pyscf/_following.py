"""Following a solution while PySCF changes the integrals, with no more shots.

CASSCF and geometry optimizers need an energy that is a smooth function of the integrals. So the
strings are chosen anew only after a large change, and only if that lowers the energy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.frames.orbital._classical import carried_frame, carried_orbitals
from qiskit_fsqd.frames.orbital._frame import OrbitalFrame
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._molecule import Molecule
from qiskit_fsqd.orbitals._descent import turned
from qiskit_fsqd.orbitals._filter import Orbitals
from qiskit_fsqd.orbitals._selected_ci import System, Trial
from qiskit_fsqd.pyscf._state import orbital_frame
from qiskit_fsqd.subspace._cluster import ClientHandle
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.workflow._selected_ci import selected_ci

_OUTDATED = 0.03
"""The change of any integral, in hartree, after which the strings are chosen anew. Less follows the
best strings more closely, at the price of more selections, each a small step in the energy."""
_SETTLING_STEPS = 10
"""The most steps of the orbitals in one call. Each costs a matrix and a density matrix."""
_SETTLED = 1e-6
"""The orbitals stay once a step promises less than this, in hartree. Less makes gradients more
exact, and CASSCF waits longer for the energy to stop creeping."""
_SELECTION = ("filter", "max_dimension", "seed", "client", "callback", "progress")


class Followed(NamedTuple):
    """A solution, and the integrals in its own orbitals when its strings were chosen."""

    solution: Solution
    chosen_for: Integrals | None


@dataclass(frozen=True, kw_only=True)
class Follower:
    """The options of a routine, as far as they apply after its shots."""

    arguments: dict[str, Any]
    """Those of the routine that are not at their defaults."""
    grows: bool
    """Whether strings may be added classically."""
    residual: float
    """The eigensolver's tolerance, in hartree."""
    max_iterations: int

    def selected(self, molecule: Molecule, num_states: int, start: Solution | None) -> Solution:
        """Return a selected CI with the routine's filter and size."""
        options = {name: self.arguments[name] for name in _SELECTION if name in self.arguments}
        return selected_ci(molecule, num_states=num_states, start=start, **options)

    def begun(self, solution: Solution) -> Followed:
        """Settle the orbitals of a solution whose strings have just been chosen."""
        solution = self._settled(solution)
        return Followed(solution, orbital_frame(solution).operator.integrals)

    def followed(self, last: Followed, molecule: Molecule, num_states: int) -> Followed:
        """Return the lowest states of a molecule that is similar to the last."""
        given, old = given_frame(molecule), orbital_frame(last.solution)
        rotation = old.rotation
        if not is_complete(last.solution) or given.numbers != old.numbers:
            rotation = carried_orbitals(given, old, last.solution.pairs)
        if old.rotation is None and rotation is not None and _is_identity(rotation):
            rotation = None
        kept = self.solved(carried_frame(given, old, rotation), last.solution.pairs, num_states)

        has_new_states = num_states != len(last.solution.energies)
        is_outdated = has_new_states or _change(last.chosen_for, kept) > _OUTDATED
        if not self.grows or not is_outdated or is_complete(kept):
            return Followed(self._settled(kept), last.chosen_for)

        chosen = self.selected(molecule, num_states, kept)
        is_short = len(kept.energies) < num_states
        return self.begun(chosen if is_short or sum(chosen.energies) < sum(kept.energies) else kept)

    def solved(self, frame: OrbitalFrame, pairs: Eigenpairs, num_states: int) -> Solution:
        """Diagonalize among the strings of ``pairs``, starting from their vectors."""
        operator, client = frame.operator, self.arguments.get("client")
        tolerance = self.residual / (operator.scale * operator.num_qubits**0.5)
        solver = Solver(operator, num_states, client, tolerance, self.max_iterations)
        return Solution(frame, solver.solve(pairs.strings, pairs), cluster=ClientHandle(client))

    def _settled(self, solution: Solution) -> Solution:
        """Make the energy stationary under rotations of optimized orbitals, as PySCF assumes."""
        filter_ = self.arguments.get("filter", "optimized")
        method = filter_.method if isinstance(filter_, Orbitals) else filter_
        is_optimized = isinstance(method, str) and method in ("optimized", "auto")
        frame, num_states = orbital_frame(solution), len(solution.energies)
        if not is_optimized or is_complete(solution):
            return solution

        orbitals = np.eye(frame.num_qubits // 2) if frame.rotation is None else frame.rotation
        system = System(frame.integrals, frame.numbers, num_states).at(frame.particles)
        start = Trial(orbitals, solution.pairs)
        trial = turned(system, start, frame.operator, _SETTLING_STEPS, _SETTLED)
        if trial is start:
            return solution
        return self.solved(replace(frame, rotation=trial.orbitals), trial.pairs, num_states)


def given_frame(molecule: Molecule) -> OrbitalFrame:
    """Return a molecule's frame in its given orbitals."""
    assert molecule.integrals is not None
    return OrbitalFrame(integrals=molecule.integrals, numbers=molecule.quantum_numbers)


def is_complete(solution: Solution) -> bool:
    """Say whether a subspace holds all of the active space's states."""
    return solution.subspace_dimension >= orbital_frame(solution).numbers.dimension


def _is_identity(rotation: np.ndarray) -> bool:
    return np.allclose(rotation, np.eye(len(rotation)))


def _change(old: Integrals | None, solution: Solution) -> float:
    """Return the largest change of an integral. A shift of all levels changes no state."""
    if old is None:
        return np.inf
    new = orbital_frame(solution).operator.integrals
    one_body = new.one_body - old.one_body
    one_body -= np.diag(one_body).mean() * np.eye(len(one_body))
    return float(max(np.abs(one_body).max(), np.abs(new.two_body - old.two_body).max()))
