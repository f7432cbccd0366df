"""The leading factors of the two-electron integrals, and what they make cheap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import Integrals

_SPARE_FACTORS = 8
_NEGLIGIBLE = 1e-13
_MAX_ITERATIONS = 200
_SETTLED = 1e-4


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

        left, _, right = np.linalg.svd(gradient + _NEGLIGIBLE * mixing)
        before, mixing = mixing, left @ right
        if np.abs(mixing - before).max() < _SETTLED:
            break
    return orbitals @ mixing
