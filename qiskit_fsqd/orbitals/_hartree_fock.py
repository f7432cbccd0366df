"""Restricted Hartree–Fock orbitals from the integrals alone.

The energy is minimized directly. The usual self-consistent iteration oscillates or breaks down on
lattice models with no gap, and PySCF's assumes eight-fold symmetry.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.linalg
import scipy.optimize

from qiskit_fsqd.hamiltonians._fock import fock_matrices
from qiskit_fsqd.hamiltonians._integrals import Integrals

_KICK = 0.05
"""The size of a fixed turn that takes a start off a saddle point, in radians."""
_SAME_ENERGY = 1e-7
_MINIMIZER = {"maxiter": 300, "ftol": 1e-13, "gtol": 1e-7}


def mean_field_orbitals(integrals: Integrals, particles: tuple[int, int]) -> np.ndarray:
    """Return the orbitals as columns, the fullest first and then by their energy.

    The search starts from the given orbitals, and from those of the one-body part. The first is
    kept unless the second ends lower.
    """
    size = integrals.num_orbitals
    kick = _rotation(_KICK * np.random.default_rng(0).normal(size=(size, size)))
    starts = (np.eye(size), np.linalg.eigh(integrals.one_body).eigenvectors @ kick)

    given, other = (_minimized(integrals, particles, start) for start in starts)
    given_energy, other_energy = (_energy(integrals, particles, c)[0] for c in (given, other))
    orbitals = other if other_energy < given_energy - _SAME_ENERGY else given

    # Turning within the full, the half-full and the empty orbitals leaves the state as it is.
    fock = determinant_fock(integrals, particles, orbitals).mean(axis=0)
    blocks = [orbitals[:, low:high] for low, high in pairwise([0, *sorted(particles), size])]
    return np.hstack([c @ np.linalg.eigh(c.T @ fock @ c).eigenvectors for c in blocks])


def determinant_fock(
    integrals: Integrals, particles: tuple[int, int], orbitals: np.ndarray
) -> np.ndarray:
    """Return F^σ_pq = h_pq + Σ (pq|rs) (D↑ + D↓)_rs − Σ (pr|sq) D^σ_rs, of shape (2, n, n).

    Each spin fills the leading columns of ``orbitals``. The cost is O(n⁴).
    """
    filled = [orbitals[:, :count] for count in particles]
    return fock_matrices(integrals, np.array([columns @ columns.T for columns in filled]))


def _energy(
    integrals: Integrals, particles: tuple[int, int], orbitals: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return E = ½ Σ_σ tr D^σ (h + F^σ), and its derivative with respect to the orbitals."""
    energy = 0.0
    derivative = np.zeros_like(orbitals)
    for fock, count in zip(
        determinant_fock(integrals, particles, orbitals), particles, strict=True
    ):
        filled = orbitals[:, :count]
        energy += np.vdot(filled, (integrals.one_body + fock) @ filled) / 2
        derivative[:, :count] += 2 * fock @ filled
    return energy, derivative


def _minimized(integrals: Integrals, particles: tuple[int, int], start: np.ndarray) -> np.ndarray:
    def objective(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        angles = parameters.reshape(start.shape)
        energy, derivative = _energy(integrals, particles, start @ _rotation(angles))
        slope = scipy.linalg.expm_frechet(angles.T - angles, start.T @ derivative)[1]
        return energy, (slope - slope.T).ravel()

    found = scipy.optimize.minimize(
        objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=_MINIMIZER
    )
    return start @ _rotation(found.x.reshape(start.shape))


def _rotation(angles: np.ndarray) -> np.ndarray:
    return scipy.linalg.expm(angles - angles.T)
