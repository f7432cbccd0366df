"""The classical precursor of a molecule: orbitals, and a small selected CI in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.frames.orbital._derivatives import orbital_derivatives, rotation
from qiskit_fsqd.frames.orbital._determinant import lowest_determinant
from qiskit_fsqd.frames.orbital._orbitals import Orbitals
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.subspace._growth import expand
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import heaviest
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator, density_matrices

__all__ = ["OrbitalPrecursor", "find_orbitals", "improve_orbitals", "lowest_determinant"]

_DIMENSION = 2000


class OrbitalPrecursor(NamedTuple):
    """Orbitals, the Hamiltonian in them, and a solution among a few determinants."""

    orbitals: np.ndarray
    operator: DeterminantOperator
    pairs: Eigenpairs


def find_orbitals(
    integrals: Integrals, particles: tuple[int, int], wanted: Orbitals | None, seed: int
) -> OrbitalPrecursor:
    """Return the wanted orbitals, or the given ones for ``None``, and a selected CI in them."""
    return improve_orbitals(integrals, particles, None, wanted, seed)


@single_blas_thread()
def improve_orbitals(
    integrals: Integrals,
    particles: tuple[int, int],
    pairs: Eigenpairs | None,
    wanted: Orbitals | None,
    seed: int,
) -> OrbitalPrecursor:
    """Do as :func:`find_orbitals`, starting from a solution in the given orbitals."""
    size = integrals.num_orbitals

    def selected(orbitals, strings=None, dimension=_DIMENSION):
        operator = DeterminantOperator(integrals.rotated(orbitals), particles)
        solver = Solver(operator)
        start = solver.solve(lowest_determinant(operator) if strings is None else strings)
        found = expand(solver, start, dimension, None, lambda s: np.ones(len(s), bool))
        return OrbitalPrecursor(orbitals, operator, found)

    if wanted is not None and wanted.matrix is not None:
        if len(wanted.matrix) != size:
            raise ValueError(
                f"The orbital matrix has shape {wanted.matrix.shape}, but the molecule has {size} "
                "orbitals. They must match."
            )
        return selected(np.array(wanted.matrix))

    strings = None if pairs is None else heaviest(pairs.strings, pairs.weights, _DIMENSION)
    best = selected(np.eye(size), strings)
    if wanted is None:
        return best

    with progress_bar("Finding orbitals", "rounds") as bar:
        for _ in range(3):
            one = density_matrices(best.pairs.strings, best.pairs.vectors[0], size, False).one_body
            best = selected(best.orbitals @ np.linalg.eigh(-one.sum(axis=0))[1])
            bar.update()
        if wanted.method == "natural" or size == 1:
            return best

        angles = 0.02 * np.random.default_rng(seed).normal(size=size * (size - 1) // 2)
        current = selected(best.orbitals @ rotation(angles, size), None, 1000)
        for _ in range(20):
            slope = orbital_derivatives(current.operator.integrals, current.pairs)
            angles = -slope.gradient / (np.abs(slope.curvature) + 1e-3 * best.operator.scale)
            turned = current.orbitals @ rotation(np.clip(angles, -0.2, 0.2), size)
            current = selected(turned, current.pairs.strings, 1000)
            bar.update()
        current = selected(current.orbitals, current.pairs.strings)
    return min(best, current, key=lambda found: found.pairs.energies[0])
