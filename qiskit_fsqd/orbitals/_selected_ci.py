"""Small selected CIs of one molecule, in any orbitals."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import cached_property
from math import comb, prod
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.logs import logger
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.orbitals._determinant import lowest_determinant
from qiskit_fsqd.orbitals._factors import Factors, leading_factors, rotated
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace.growth._expansion import expand
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator

TRIAL_TOLERANCE = 1e-5
"""The eigensolver's tolerance while orbitals are sought. Energies are good to about its square."""


class Trial(NamedTuple):
    """Orbitals, as columns in the given basis, and a state among a few of their determinants."""

    orbitals: np.ndarray
    pairs: Eigenpairs

    @property
    def energy(self) -> float:
        """The state's variational energy."""
        return float(self.pairs.energies[0])

    def log(self, name: str, seconds: float) -> None:
        """Log the trial as the outcome of one start."""
        figures = len(self.pairs.strings), self.energy, seconds
        logger.info("Orbitals %s: dimension %d, energy %.12g, %.2f s", name, *figures)


@dataclass(frozen=True)
class System:
    """Integrals in the given orbitals, and the numbers of electrons."""

    integrals: Integrals
    particles: tuple[int, int]

    @property
    def num_orbitals(self) -> int:
        """The number n of spatial orbitals."""
        return self.integrals.num_orbitals

    @property
    def num_determinants(self) -> int:
        """The dimension of the full space."""
        return prod(comb(self.num_orbitals, count) for count in self.particles)

    @cached_property
    def factors(self) -> Factors:
        """The leading factors of the two-electron integrals."""
        return leading_factors(self.integrals)

    def rotated(self, orbitals: np.ndarray) -> Integrals:
        """Return the integrals in these orbitals."""
        if np.array_equal(orbitals, np.eye(self.num_orbitals)):
            return self.integrals
        return rotated(self.integrals, self.factors, orbitals)

    def operator(self, orbitals: np.ndarray) -> DeterminantOperator:
        """Return the Hamiltonian in these orbitals."""
        return DeterminantOperator(self.rotated(orbitals), self.particles)


def selected_ci(
    operator: DeterminantOperator,
    dimension: int,
    strings: np.ndarray | None = None,
    *,
    explore: bool = False,
    tolerance: float = TRIAL_TOLERANCE,
) -> Eigenpairs:
    """Return the ground state among ``dimension`` well-chosen determinants.

    Args:
        operator: The Hamiltonian.
        dimension: The most determinants to keep.
        strings: At most as many sorted ones to grow from. The default is a low determinant.
        explore: Whether to look for a lower state of another symmetry or spin than the start's.
        tolerance: That of the eigensolver.
    """
    solver = Solver(operator, tolerance=tolerance)
    start = solver.solve(lowest_determinant(operator) if strings is None else strings)
    return expand(
        solver, start, dimension, None, _admit_all, explore=explore, log_level=logging.DEBUG
    )


def _admit_all(strings: np.ndarray) -> np.ndarray:
    return np.ones(len(strings), dtype=bool)
