"""Localized orbitals to start from."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.orbitals._determinant import lowest_determinant
from qiskit_fsqd.orbitals._factors import Factors
from qiskit_fsqd.orbitals._hartree_fock import determinant_densities, fock_matrices, hartree_fock
from qiskit_fsqd.orbitals._selected_ci import System
from qiskit_fsqd.subspace._strings import unpack
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator

_FRACTIONAL = 0.1
"""An orbital is magnetic if its occupation is this far from 0 and 2. Less takes in bonds too."""
_MAX_ITERATIONS, _SETTLED = 200, 1e-4
"""Where localization stops. It may be rough, since the orbitals are optimized afterwards."""
_TIE = 1e-13
"""Holds in place the orbitals that have no repulsion at all, such as those of a bath."""


def bond_orbitals(system: System, natural: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Localize the full, the half-filled and the empty natural orbitals, each among themselves.

    That gives bonds and their antibonds, which suit extended systems.
    """
    shells = np.split(natural, sorted(system.particles), axis=1)
    return _localized_shells(system, shells, rng)


def magnetic_orbitals(system: System, rng: np.random.Generator) -> np.ndarray | None:
    """Return localized orbitals for the spins that unrestricted Hartree–Fock unpairs, if any.

    Its natural orbitals of fractional occupation (Pulay and Hamilton, J. Chem. Phys. 88, 4926
    (1988)) are localized among themselves, as are the full and the empty ones. They suit stretched
    bonds, metal clusters and Mott insulators.
    """
    sites = localized(system.factors, np.eye(system.num_orbitals), rng)
    string = lowest_determinant(DeterminantOperator(system.rotated(sites), system.particles))
    occupations = unpack(string, 2 * system.num_orbitals).reshape(2, 1, -1)
    focks = fock_matrices(system.integrals, (sites * occupations) @ sites.T)

    start = np.linalg.eigh(focks).eigenvectors
    unrestricted = hartree_fock(system.integrals, system.particles, start)
    densities = determinant_densities(system.particles, unrestricted)

    vacancies, natural = np.linalg.eigh(2 * np.eye(system.num_orbitals) - densities.sum(axis=0))
    first, last = np.searchsorted(vacancies, [_FRACTIONAL, 2 - _FRACTIONAL])
    if last - first <= abs(system.particles[0] - system.particles[1]):
        return None

    shells = np.split(natural, [first, last], axis=1)
    return _localized_shells(system, shells, rng)


def _localized_shells(
    system: System, shells: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    return system.adapted(np.hstack([localized(system.factors, shell, rng) for shell in shells]))


def localized(factors: Factors, orbitals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mix the (n, m) ``orbitals`` to maximize their self-repulsion Σ_p (pp|pp).

    The criterion is that of Edmiston and Ruedenberg, Rev. Mod. Phys. 35, 457 (1963), with the
    factors' weights taken as positive. Each iteration moves to the orthogonal matrix nearest to
    the gradient, in O(m³) for each factor. A random start breaks the orbitals' symmetry.
    """
    count = orbitals.shape[1]
    if count < 2 or not len(factors.weights):
        return orbitals

    weights = np.abs(factors.weights) / np.abs(factors.weights).max()
    matrices = orbitals.T @ factors.matrices @ orbitals
    stacked = (matrices + matrices.transpose(0, 2, 1)).reshape(-1, count) / 2

    mixing = np.linalg.qr(rng.normal(size=(count, count))).Q
    for _ in range(_MAX_ITERATIONS):
        images = (stacked @ mixing).reshape(-1, count, count)
        diagonals = np.einsum("kap,ap->kp", images, mixing)
        gradient = np.einsum("kap,kp->ap", images, weights[:, None] * diagonals)

        left, _, right = np.linalg.svd(gradient + _TIE * mixing)
        before, mixing = mixing, left @ right
        if np.abs(mixing - before).max() < _SETTLED:
            break
    return orbitals @ mixing
