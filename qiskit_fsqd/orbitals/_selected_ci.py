"""Small selected CIs of one molecule, in any orbitals."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.logs import logger
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers
from qiskit_fsqd.orbitals._determinant import lowest_determinant, with_particles
from qiskit_fsqd.orbitals._factors import Factors, leading_factors, rotated
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import heaviest
from qiskit_fsqd.subspace.growth._expansion import expand
from qiskit_fsqd.subspace.operators._fermionic import fermionic_operator
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator

SMALL_DIMENSION = 300
"""The strings among which orbitals are first compared. More rank them better, in more time."""
PRECURSOR_DIMENSION = 2000
"""More determinants give a lower precursor and a truer state to sample, in more time."""
STALLED = 0.02
"""Orbitals are final once a round gains this share of what more strings do. Less takes longer."""
TRIAL_TOLERANCE = 1e-5
"""The eigensolver's tolerance while orbitals are sought. Energies are good to about its square."""


class Trial(NamedTuple):
    """Orbitals, as columns in the given basis, and states among a few of their strings."""

    orbitals: np.ndarray
    pairs: Eigenpairs

    @property
    def energy(self) -> float:
        """The mean of the states' variational energies, so that the orbitals serve them all."""
        return float(self.pairs.energies.mean())

    def log(self, name: str) -> None:
        """Log the trial as the outcome of one start."""
        figures = len(self.pairs.strings), self.energy
        logger.info("Orbitals %s: dimension %d, energy %.12g", name, *figures)


@dataclass(frozen=True)
class System:
    """Integrals in the given orbitals, and the wanted states."""

    integrals: Integrals
    numbers: QuantumNumbers
    num_states: int = 1

    @property
    def particles(self) -> tuple[int, int]:
        """The numbers of electrons of a mean field, which has a total spin only at M = S."""
        return self.numbers.aligned_particles

    @property
    def num_orbitals(self) -> int:
        """The number n of spatial orbitals."""
        return self.integrals.num_orbitals

    @cached_property
    def factors(self) -> Factors:
        """The leading factors of the two-electron integrals."""
        return leading_factors(self.integrals)

    def at(self, particles: tuple[int, int]) -> System:
        """Return the same system at another M."""
        return replace(self, numbers=replace(self.numbers, particles=particles))

    def rotated(self, orbitals: np.ndarray) -> Integrals:
        """Return the integrals in these orbitals."""
        if np.array_equal(orbitals, np.eye(self.num_orbitals)):
            return self.integrals
        if self.integrals.is_spin_dependent:
            return self.integrals.rotated(orbitals)
        return rotated(self.integrals, self.factors, orbitals)

    def operator(self, orbitals: np.ndarray) -> DeterminantOperator:
        """Return the Hamiltonian in these orbitals."""
        return fermionic_operator(self.rotated(orbitals), self.numbers.rotated(orbitals))

    def irreps(self, orbitals: np.ndarray) -> np.ndarray:
        """Return the irrep of each of these orbitals, which is 0 for all if none is wanted."""
        irreps = self.numbers.rotated(orbitals).irreps
        return np.zeros(self.num_orbitals, int) if irreps is None else np.array(irreps.orbitals)

    def adapted(self, orbitals: np.ndarray) -> np.ndarray:
        """Return the nearest orbitals that each have one irrep, in about the same order.

        They diagonalize, within each irrep, an operator whose eigenvectors are the given ones. Its
        levels are uneven, so that those of different sets of equivalent orbitals do not meet.
        """
        if self.numbers.irreps is None:
            return orbitals
        if orbitals.ndim == 3:
            # Column p has one irrep for both spins, so spin down follows the order of spin up.
            up, down = map(self.adapted, orbitals)
            places, sources = (np.argsort(self.irreps(each), kind="stable") for each in (up, down))
            return np.array([up, down[:, sources[np.argsort(places)]]])

        labels = np.array(self.numbers.irreps.orbitals)
        ranking = (orbitals * np.sqrt(1 + np.arange(len(labels)))) @ orbitals.T
        levels, adapted = np.empty(len(labels)), np.zeros(orbitals.shape)
        for label in set(labels):
            block = np.ix_(labels == label, labels == label)
            levels[labels == label], adapted[block] = np.linalg.eigh(ranking[block])
        return adapted[:, np.argsort(levels, kind="stable")]

    def solver(self, operator: DeterminantOperator, tolerance: float = TRIAL_TOLERANCE) -> Solver:
        """Return the eigensolver for the wanted states."""
        return Solver(operator, self.num_states, tolerance=tolerance)

    def trial(
        self,
        orbitals: np.ndarray,
        dimension: int,
        known: Eigenpairs | None = None,
        *,
        explore: bool = False,
    ) -> Trial:
        """Return a selected CI in these orbitals, from the heaviest strings of ``known`` if any."""
        strings = None if known is None else heaviest(known.strings, known.weights, dimension)
        pairs = self.selected_ci(self.operator(orbitals), dimension, strings, explore=explore)
        return Trial(orbitals, pairs)

    def selected_ci(
        self,
        operator: DeterminantOperator,
        dimension: int,
        strings: np.ndarray | None = None,
        *,
        explore: bool = False,
        tolerance: float = TRIAL_TOLERANCE,
    ) -> Eigenpairs:
        """Return the wanted states among ``dimension`` well-chosen strings.

        Args:
            operator: The Hamiltonian in some orbitals.
            dimension: The most strings to keep.
            strings: At most as many to grow from, at any M. The default is a low determinant.
            explore: Whether to look for lower states of another symmetry or spin than the start's.
            tolerance: That of the eigensolver.
        """
        solver = self.solver(operator, tolerance)
        strings = lowest_determinant(operator) if strings is None else strings
        start = solver.solve(with_particles(strings, operator.numbers))
        dimension = max(dimension, self.num_states)
        return expand(
            solver,
            start,
            dimension,
            None,
            operator.admits,
            explore=explore,
            log_level=logging.DEBUG,
        )
