"""How the energy of a state changes when its orbitals turn and its amplitudes stay.

The variables are the angles K_ap = −K_pa of the rotation exp(K), for a < p in row order. See
Helgaker, Jørgensen and Olsen, *Molecular Electronic-Structure Theory*, section 10.8. Unlike there,
the integrals need only four-fold symmetry.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace.operators.determinants import density_matrices


class Derivatives:
    """The derivatives of the lowest state's energy, from its density matrices D and Γ.

    Both need the generalized Fock matrix F_ap = Σ h_aq D_pq + Σ (aq|rs) Γ_pqrs, which costs O(n⁵).
    """

    def __init__(self, integrals: Integrals, pairs: Eigenpairs) -> None:
        size = integrals.num_orbitals
        densities = density_matrices(pairs.strings, pairs.vectors[0], size)
        assert densities.two_body is not None

        self._integrals = integrals
        self._one, self._two = densities.one_body.sum(axis=0), densities.two_body
        self._upper = np.triu_indices(size, 1)

        self._fock = integrals.two_body.reshape(size, -1) @ self._two.reshape(size, -1).T
        self._fock += integrals.one_body @ self._one

    def gradient(self) -> np.ndarray:
        """Return 2 (F_ap − F_pa)."""
        return 2 * (self._fock - self._fock.T)[self._upper]

    def curvature(self) -> np.ndarray:
        """Return the Hessian's diagonal, 2 (Y_apap + Y_papa − 2 Y_appa − F_aa − F_pp), in O(n⁴).

        Here Y_apbq = h_ab D_pq + Σ [(ab|rs) Γ_pqrs + (ar|bs) Γ_prqs + (ar|sb) Γ_prsq].
        """
        one_body, two_body = self._integrals.one_body, self._integrals.two_body

        direct = np.outer(np.diag(one_body), np.diag(self._one))
        for diagonal in ("aars->ars", "aras->ars", "arsa->ars"):
            left, right = np.einsum(diagonal, two_body), np.einsum(diagonal, self._two)
            direct += np.tensordot(left, right, axes=([1, 2], [1, 2]))

        crossed = one_body * self._one
        for contraction in ("aprs,pars->ap", "arps,pras->ap", "arsp,prsa->ap"):
            crossed += np.einsum(contraction, two_body, self._two)

        half = direct - crossed - np.diag(self._fock)
        return 2 * (half + half.T)[self._upper]


def rotation(angles: np.ndarray, size: int) -> np.ndarray:
    """Return the Cayley transform of K, which is orthogonal and is exp(K) to second order."""
    half = np.zeros((size, size))
    half[np.triu_indices(size, 1)] = angles / 2
    half -= half.T
    return np.linalg.solve(np.eye(size) - half, np.eye(size) + half)
