"""Restricted and unrestricted Hartree–Fock, from the integrals alone.

The energy is minimized directly. The usual self-consistent iteration oscillates or breaks down on
lattice models with no gap, and PySCF's assumes eight-fold symmetry.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.optimize

from qiskit_fsqd.hamiltonians._integrals import Integrals

_KICK = 0.05
"""The size of a fixed turn, in radians: enough to leave a saddle point, and not its valley."""
_SAME_ENERGY = 1e-7
"""The given orbitals, and so their symmetry, are given up only for a larger relative gain."""
_FLATTEST = 0.1
"""Added to each gap between levels, as a share of their mean, so that none scales too far."""
_MINIMIZER = {"maxiter": 300, "ftol": 1e-13, "gtol": 1e-7}
"""Each step builds a Fock matrix, in O(n⁴). A flat minimum is left at the limit of steps."""


def canonical_orbitals(integrals: Integrals, particles: tuple[int, int]) -> np.ndarray:
    """Return Hartree–Fock's orbitals as columns, the fullest first and then by their energy.

    They are restricted, (n, n), unless the integrals depend on the spin; then they are (2, n, n).
    The search starts from the given orbitals, and from those of the one-body part. The first is
    kept unless the second ends lower.
    """
    size, shape = integrals.num_orbitals, integrals.one_body.shape
    kick = _rotation(_KICK * np.random.default_rng(0).normal(size=shape))
    free = np.linalg.eigh(integrals.one_body).eigenvectors
    starts = np.broadcast_to(np.eye(size), shape), free @ kick
    orbitals, other = (hartree_fock(integrals, particles, start) for start in starts)

    energy, other_energy = (_energy(integrals, particles, c)[0] for c in (orbitals, other))
    if other_energy < energy - _SAME_ENERGY * _units(integrals, particles, other)[1]:
        orbitals = other

    focks = fock_matrices(integrals, determinant_densities(particles, orbitals))
    if orbitals.ndim == 2:
        return _by_energy(orbitals, focks.mean(axis=0), sorted(particles))
    return np.array([_by_energy(orbitals[spin], focks[spin], [particles[spin]]) for spin in (0, 1)])


def hartree_fock(integrals: Integrals, particles: tuple[int, int], start: np.ndarray) -> np.ndarray:
    """Return the orbitals of the local minimum below ``start``, in the same shape.

    Args:
        integrals: The Hamiltonian.
        particles: How many of the leading columns each spin fills.
        start: (n, n) orbitals that the spins share, which is restricted Hartree–Fock, or (2, n, n)
            for each spin its own, which is unrestricted.
    """
    units, scale = _units(integrals, particles, start)
    offset = _energy(integrals, particles, start)[0]

    def objective(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        angles = units * parameters.reshape(start.shape)
        energy, derivative = _energy(integrals, particles, start @ _rotation(angles))
        slope = _pulled_back(angles, start.swapaxes(-1, -2) @ derivative)
        return (energy - offset) / scale, (units * slope).ravel() / scale

    found = scipy.optimize.minimize(
        objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=_MINIMIZER
    )
    return start @ _rotation(units * found.x.reshape(start.shape))


def _units(
    integrals: Integrals, particles: tuple[int, int], orbitals: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return units in which all angles have about the same curvature, and a unit of energy.

    A curvature is about the gap between the two orbitals, which spans decades in a large basis.
    """
    focks = fock_matrices(integrals, determinant_densities(particles, orbitals))
    fock = focks.mean(axis=0) if orbitals.ndim == 2 else focks
    levels = np.einsum("...ap,...ap->...p", orbitals, fock @ orbitals)

    gaps = np.abs(levels[..., :, None] - levels[..., None, :])
    scale = float(gaps.mean() + np.linalg.norm(integrals.two_body) / levels.shape[-1] ** 2) or 1.0
    return (_FLATTEST + gaps / scale) ** -0.5, scale


def determinant_densities(particles: tuple[int, int], orbitals: np.ndarray) -> np.ndarray:
    """Return the (2, n, n) density matrices when each spin fills its leading ``orbitals``."""
    filled = _filled(particles, orbitals)
    return filled @ filled.swapaxes(1, 2)


def fock_matrices(integrals: Integrals, densities: np.ndarray) -> np.ndarray:
    """Return F_pq = h_pq + Σ (pq|rs) (D↑ + D↓)_rs − Σ (ps|rq) D_rs for (2, n, n) densities."""
    size, two_body = integrals.num_orbitals, integrals.two_body
    if integrals.shares_orbitals:
        coulomb = two_body.reshape(size**2, -1) @ densities.sum(axis=0).ravel()
        exchange = densities.reshape(2, -1) @ two_body.reshape(size, -1, size)
        return integrals.one_body + coulomb.reshape(size, size) - exchange.transpose(1, 0, 2)

    up, down = densities.reshape(2, -1)
    up_up, up_down, down_down = two_body.reshape(3, size**2, -1)
    coulomb = np.array([up_up @ up + up_down @ down, down_down @ down + up @ up_down])
    exchange = np.array(
        [up @ up_up.reshape(size, -1, size), down @ down_down.reshape(size, -1, size)]
    )
    return integrals.one_body + coulomb.reshape(2, size, size) - exchange


def _by_energy(orbitals: np.ndarray, fock: np.ndarray, counts: list[int]) -> np.ndarray:
    """Diagonalize ``fock`` within the shells that end at ``counts``, which keeps the state."""
    shells = np.split(orbitals, counts, axis=1)

    # Degenerate orbitals stay aligned with the given ones, and so keep the symmetry of those.
    fock = fock + np.diag(np.linspace(0, _SAME_ENERGY * np.ptp(np.diag(fock)), len(fock)))
    return np.hstack([c @ np.linalg.eigh(c.T @ fock @ c).eigenvectors for c in shells])


def _energy(
    integrals: Integrals, particles: tuple[int, int], orbitals: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return E = ½ Σ_σ tr D^σ (h + F^σ), and its derivative with respect to the orbitals."""
    densities = determinant_densities(particles, orbitals)
    focks = fock_matrices(integrals, densities)
    energy = float(np.vdot(densities, integrals.one_body + focks)) / 2

    derivative = 2 * focks @ _filled(particles, orbitals)
    return energy, derivative.sum(axis=0) if orbitals.ndim == 2 else derivative


def _filled(particles: tuple[int, int], orbitals: np.ndarray) -> np.ndarray:
    """Return each spin's orbitals, (2, n, n), with zeros for the empty ones."""
    return orbitals * (np.arange(orbitals.shape[-1]) < np.array(particles)[:, None, None])


def _rotation(angles: np.ndarray) -> np.ndarray:
    return scipy.linalg.expm(angles - angles.swapaxes(-1, -2))


def _pulled_back(angles: np.ndarray, derivative: np.ndarray) -> np.ndarray:
    """Turn a derivative with respect to the rotation into one with respect to its angles."""
    if angles.ndim == 3:
        return np.array([_pulled_back(*spin) for spin in zip(angles, derivative, strict=True)])
    slope = scipy.linalg.expm_frechet(angles.T - angles, derivative, compute_expm=False)
    return slope - slope.T
