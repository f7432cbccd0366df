"""The operator that the search sees."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._irreps import Irreps
from qiskit_fsqd.subspace._blocks import Path
from qiskit_fsqd.subspace._strings import Terms
from qiskit_fsqd.subspace.operators.determinants._density import (
    DensityMatrices,
    joint_occupations,
    summed_densities,
)
from qiskit_fsqd.subspace.operators.determinants._operator import DeterminantOperator
from qiskit_fsqd.subspace.operators.spin._configurations import configurations
from qiskit_fsqd.subspace.operators.spin._elements import (
    ProjectedConnections,
    ProjectedPath,
    exchange_energies,
)
from qiskit_fsqd.subspace.operators.spin._overlaps import SpinOverlaps
from qiskit_fsqd.subspace.operators.spin._residual import projected_residual


class ProjectedOperator(DeterminantOperator):
    """A Hamiltonian given by integrals, among determinants projected onto a total spin.

    Args:
        integrals: Real integrals with at least four-fold symmetry.
        particles: The numbers of electrons of spin up and of spin down.
        total_spin: A spin S that those electrons can have.
        irreps: The irrep that the determinants must have, if any.
    """

    overlaps: SpinOverlaps

    _row_seconds = 2e-5

    def __init__(
        self,
        integrals: Integrals,
        particles: tuple[int, int],
        total_spin: float,
        irreps: Irreps | None = None,
    ) -> None:
        super().__init__(integrals, particles, irreps)
        self.numbers = replace(self.numbers, total_spin=total_spin)
        self.overlaps = SpinOverlaps(integrals.num_orbitals, self.particles, total_spin)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (
            self.integrals,
            self.particles,
            self.numbers.total_spin,
            self.numbers.irreps,
        )

    def admits(self, strings: np.ndarray) -> np.ndarray:
        """Say which strings of the right particle numbers have a part of the wanted symmetry."""
        return super().admits(strings) & (self.overlaps.norms(strings) > 0)

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        """Return the energy of each string's projection."""
        return super().diagonal(strings) + exchange_energies(self.overlaps, self._elements, strings)

    def density_matrices(
        self, strings: np.ndarray, bra: np.ndarray, ket: np.ndarray, *, two_body: bool
    ) -> DensityMatrices:
        """Return <bra|Γ P|ket>. Only sums over spins commute with P, so only they hold."""
        size = self.integrals.num_orbitals
        order = configurations(strings, size).order
        rows, vectors = strings[order], np.array([bra, ket], dtype=float).take(order, axis=1)
        connections = ProjectedConnections(self.overlaps, rows, np.full((size, size), two_body))

        weights = (vectors * self.overlaps.components(rows, vectors, rows)[::-1]).mean(axis=0)
        together = joint_occupations(rows, weights, size)
        left = vectors[0]
        right = left if ket is bra else vectors[1]
        return summed_densities(connections, together, left, right, two_body)

    def spin_densities(
        self, strings: np.ndarray, vector: np.ndarray, particles: tuple[int, int] | None = None
    ) -> np.ndarray:
        """Return a vector's (2, n, n) one-body density matrices, of spin up and of spin down.

        Their difference follows from the spin-free matrices, as M / S(S + 1) times
        (2 − N/2) γ_pq − Σ Γ_pkkq. See Gidofalvi and Shepard, Int. J. Quantum Chem. 109, 3552
        (2009). So they can be given at the M of any other ``particles``.
        """
        (up, down), spin = particles or self.particles, self.overlaps.total_spin
        one_body, two_body = self.density_matrices(strings, vector, vector, two_body=up != down)
        total = one_body.sum(axis=0)
        if two_body is None:
            return np.array([total, total]) / 2

        excess = (2 - (up + down) / 2) * total - np.einsum("pkkq->pq", two_body)
        excess *= (up - down) / (2 * spin * (spin + 1))
        return np.array([total + excess, total - excess]) / 2

    def spin_square(self, strings: np.ndarray, vector: np.ndarray) -> float:
        """Return a vector's <S²>."""
        return self.overlaps.spin_square(strings, vector)

    def expanded(self, strings: np.ndarray, vector: np.ndarray) -> Terms:
        """Return a vector's amplitudes on all determinants, which the caller has found room for."""
        determinants = self.all_determinants()
        components = self.overlaps.components(strings, vector[None], determinants)[0]
        return Terms(determinants, components * self.overlaps.norms(determinants))

    def _path(self, strings: np.ndarray, threshold: float) -> Path:
        connections = ProjectedConnections(self.overlaps, strings, self._elements.moves)
        return ProjectedPath(self._elements, connections, super().diagonal(strings), threshold)

    def _sources(self, strings: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return super()._sources(strings, vector / self.overlaps.norms(strings))

    def _beyond(self, strings: np.ndarray, terms: Terms) -> Terms:
        return projected_residual(self.overlaps, strings, super()._beyond(strings, terms))
