"""Hartree–Fock orbitals, which serve only as starts."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.hamiltonians._fock import fock_matrices
from qiskit_fsqd.hamiltonians._integrals import Integrals

_MAX_ITERATIONS = 40
_STALLED = 1e-6


def mean_field(
    integrals: Integrals, particles: tuple[int, int], densities: np.ndarray, *, restricted: bool
) -> np.ndarray:
    """Return nearly self-consistent (2, n, n) density matrices, starting from ``densities``.

    This is the optimal damping algorithm of Cancès and Le Bris, Int. J. Quantum Chem. 79, 82
    (2000), whose energy never rises. An iteration costs O(n⁴). If ``restricted``, both spins have
    the mean of the two densities.
    """
    filled = np.arange(integrals.num_orbitals) < np.array(particles)[:, None]
    occupations = np.tile(filled.mean(axis=0), (2, 1)) if restricted else filled
    if restricted:
        densities = np.tile(densities.mean(axis=0), (2, 1, 1))

    focks = fock_matrices(integrals, densities)
    for _ in range(_MAX_ITERATIONS):
        levels, orbitals = np.linalg.eigh(focks)
        step = (orbitals * occupations[:, None]) @ orbitals.transpose(0, 2, 1) - densities
        slope = np.vdot(focks, step)
        if slope >= -_STALLED * np.ptp(levels):
            break

        # The energy is quadratic along the step.
        change = fock_matrices(integrals, densities + step) - focks
        share = -slope / max(np.vdot(change, step), -slope)
        densities = densities + share * step
        focks = focks + share * change
    return densities
