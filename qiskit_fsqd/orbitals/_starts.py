"""Orbitals and determinants to start from."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from qiskit_fsqd.hamiltonians._fock import fock_matrices
from qiskit_fsqd.orbitals._determinant import lowest_determinant
from qiskit_fsqd.orbitals._factors import localized
from qiskit_fsqd.orbitals._mean_field import mean_field
from qiskit_fsqd.orbitals._selected_ci import System, Trial
from qiskit_fsqd.subspace._strings import pack, unpack

_SAME_DENSITY = 0.01
_FRACTIONAL = 0.1


def nearest_determinant(trial: Trial, orbitals: np.ndarray) -> np.ndarray:
    """Return the (1, words) string of other orbitals that is most like a trial's heaviest.

    Growth from it stays with the trial's state, where the lowest string may belong to another.
    Orbitals are matched one to one, so open shells stay open.
    """
    size = len(orbitals)
    peak = trial.pairs.strings[[trial.pairs.weights.argmax()]]
    bits = unpack(peak, 2 * size).reshape(2, size)

    kinds = bits[0] + 2 * bits[1]
    shares = (orbitals.T @ trial.orbitals) ** 2 @ (kinds[:, None] == kinds)
    _, matches = linear_sum_assignment(shares, maximize=True)
    return pack(bits[:, matches].reshape(1, -1))


def canonical_orbitals(system: System) -> np.ndarray | None:
    """Return restricted Hartree–Fock orbitals, unless the given ones already span them."""
    given = _determinant_densities(system, np.eye(system.num_orbitals))
    densities = mean_field(system.integrals, system.particles, given, restricted=True)
    if np.abs(densities[0] - given.mean(axis=0)).max() < _SAME_DENSITY:
        return None
    return np.linalg.eigh(fock_matrices(system.integrals, densities)[0]).eigenvectors


def bond_orbitals(system: System, natural: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Localize the full, the half-filled and the empty natural orbitals, each among themselves.

    That gives bonds and their antibonds, which suit extended systems.
    """
    shells = np.split(natural, sorted(system.particles), axis=1)
    return np.hstack([localized(system.factors, shell, rng) for shell in shells])


def magnetic_orbitals(system: System, rng: np.random.Generator) -> np.ndarray | None:
    """Return localized orbitals for the spins that unrestricted Hartree–Fock unpairs, if any.

    Its natural orbitals of fractional occupation (Pulay and Hamilton, J. Chem. Phys. 88, 4926
    (1988)) are localized among themselves, as are the full and the empty ones. They suit stretched
    bonds, metal clusters and Mott insulators.
    """
    sites = localized(system.factors, np.eye(system.num_orbitals), rng)
    start = _determinant_densities(system, sites)
    densities = mean_field(system.integrals, system.particles, start, restricted=False)

    vacancies, natural = np.linalg.eigh(2 * np.eye(system.num_orbitals) - densities.sum(axis=0))
    first, last = np.searchsorted(vacancies, [_FRACTIONAL, 2 - _FRACTIONAL])
    if last - first <= abs(system.particles[0] - system.particles[1]):
        return None

    shells = np.split(natural, [first, last], axis=1)
    return np.hstack([localized(system.factors, shell, rng) for shell in shells])


def _determinant_densities(system: System, orbitals: np.ndarray) -> np.ndarray:
    """Return, in the given basis, the (2, n, n) densities of a low determinant of ``orbitals``."""
    string = lowest_determinant(system.operator(orbitals))
    occupations = unpack(string, 2 * system.num_orbitals).reshape(2, 1, -1)
    return (orbitals * occupations) @ orbitals.T
