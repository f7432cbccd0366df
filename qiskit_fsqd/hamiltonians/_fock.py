"""The mean field of given densities."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import Integrals


def fock_matrices(integrals: Integrals, densities: np.ndarray) -> np.ndarray:
    """Return F_pq = h_pq + Σ (pq|rs) (D↑ + D↓)_rs − Σ (ps|rq) D_rs for (2, n, n) densities."""
    size = integrals.num_orbitals
    coulomb = integrals.two_body.reshape(size**2, -1) @ densities.sum(axis=0).ravel()
    exchange = densities.reshape(2, -1) @ integrals.two_body.reshape(size, -1, size)
    return integrals.one_body + coulomb.reshape(size, size) - exchange.transpose(1, 0, 2)
