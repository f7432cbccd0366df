"""The leading factors of the two-electron integrals, and what they make cheap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import Integrals

_SPARE_FACTORS = 8
"""The range finder's oversampling. If this many more factors all vanish, none has been missed."""
_NEGLIGIBLE = 1e-13
"""A factor of at most this share of the largest is rounding error."""


class Factors(NamedTuple):
    """(pq|rs) ≈ Σ_k weights[k] matrices[k, p, q] matrices[k, r, s]."""

    weights: np.ndarray
    matrices: np.ndarray
    is_exact: bool
    """Whether nothing is left out, as for a Hubbard or impurity model."""


def leading_factors(integrals: Integrals) -> Factors:
    """Return about the 2n largest eigenpairs of the matrix (pq|rs), in O(n⁵).

    This is the randomized range finder of Halko, Martinsson and Tropp, SIAM Rev. 53, 217 (2011).
    """
    size = integrals.num_orbitals
    matrix = integrals.two_body.reshape(size**2, -1)
    count = min(2 * size + _SPARE_FACTORS, size**2)

    basis = np.random.default_rng(0).normal(size=(size**2, count))
    for _ in range(2):
        basis = np.linalg.qr(matrix @ basis).Q
    weights, mixing = np.linalg.eigh(basis.T @ matrix @ basis)

    kept = np.abs(weights) > _NEGLIGIBLE * np.abs(weights).max()
    matrices = (basis @ mixing[:, kept]).T.reshape(-1, size, size)
    return Factors(weights[kept], matrices, bool(kept.sum() <= count - _SPARE_FACTORS))


def rotated(integrals: Integrals, factors: Factors, orbitals: np.ndarray) -> Integrals:
    """Return the integrals in other orbitals, in O(n⁴) for each factor if those are exact."""
    if not factors.is_exact:
        return integrals.rotated(orbitals)

    rows = (orbitals.T @ factors.matrices @ orbitals).reshape(-1, orbitals.size)
    two_body = ((rows.T * factors.weights) @ rows).reshape(integrals.two_body.shape)
    return Integrals(orbitals.T @ integrals.one_body @ orbitals, two_body, integrals.constant)
