"""How the energy of a state changes when its orbitals turn and its amplitudes stay."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace.operators.determinants import density_matrices


class Derivatives(NamedTuple):
    """Derivatives by each angle K_ap = −K_pa of the rotation exp(K), for a < p in row order."""

    gradient: np.ndarray
    curvature: np.ndarray
    """The diagonal of the Hessian."""


def orbital_derivatives(integrals: Integrals, pairs: Eigenpairs) -> Derivatives:
    """Return the derivatives of the lowest state's energy, in O(n⁵) after its density matrices.

    With density matrices D and Γ, the generalized Fock matrix is
    F_ap = Σ h_aq D_pq + Σ (aq|rs) Γ_pqrs, and the gradient is 2 (F_ap − F_pa). With
    Y_apbq = h_ab D_pq + Σ [(ab|rs) Γ_pqrs + (ar|bs) Γ_prqs + (ar|sb) Γ_prsq], the curvature is
    2 (Y_apap + Y_papa − 2 Y_appa − F_aa − F_pp). See Helgaker, Jørgensen and Olsen, *Molecular
    Electronic-Structure Theory*, section 10.8; here only four-fold symmetry is assumed.
    """
    size = integrals.num_orbitals
    densities = density_matrices(pairs.strings, pairs.vectors[0], size)
    h, g = integrals.one_body, integrals.two_body
    one, two = densities.one_body.sum(axis=0), densities.two_body
    assert two is not None

    fock = h @ one + g.reshape(size, -1) @ two.reshape(size, -1).T

    direct = np.outer(np.diag(h), np.diag(one))
    for slices in ("aars->ars", "aras->ars", "arsa->ars"):
        left, right = (np.einsum(slices, part).reshape(size, -1) for part in (g, two))
        direct += left @ right.T

    crossed = h * one
    for contraction in ("aprs,pars->ap", "arps,pras->ap", "arsp,prsa->ap"):
        crossed += np.einsum(contraction, g, two)

    half = direct - crossed - np.diag(fock)
    upper = np.triu_indices(size, 1)
    return Derivatives(2 * (fock - fock.T)[upper], 2 * (half + half.T)[upper])


def rotation(angles: np.ndarray, size: int) -> np.ndarray:
    """Return the Cayley transform of the antisymmetric K, which is exp(K) to second order."""
    half = np.zeros((size, size))
    half[np.triu_indices(size, 1)] = angles / 2
    half -= half.T
    return np.linalg.solve(np.eye(size) - half, np.eye(size) + half)
