"""How the energy of a state changes when its orbitals turn and its amplitudes stay.

The variables are the angles K_ap = −K_pa of the rotation exp(K), for a < p in row order. See
Helgaker, Jørgensen and Olsen, *Molecular Electronic-Structure Theory*, section 10.8. Unlike there,
the integrals need only four-fold symmetry.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator


class Derivatives:
    """The derivatives of some states' mean energy, from their mean density matrices D and Γ.

    Both need the generalized Fock matrix F_ap = Σ h_aq D_pq + Σ (aq|rs) Γ_pqrs, which costs O(n⁵).
    """

    def __init__(self, operator: DeterminantOperator, pairs: Eigenpairs) -> None:
        self._integrals = integrals = operator.integrals
        size, irreps = integrals.num_orbitals, operator.numbers.irreps
        self._upper = np.triu_indices(size, 1)
        self._labels = np.zeros(size) if irreps is None else np.array(irreps.orbitals)

        def densities(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            one, two = operator.density_matrices(pairs.strings, vector, vector, two_body=True)
            assert two is not None
            return one.sum(axis=0), two

        first, *others = pairs.vectors / len(pairs.vectors) ** 0.5
        self._one_body, self._two_body = densities(first)
        for one, two in map(densities, others):
            self._one_body += one
            self._two_body += two

        self._fock = integrals.two_body.reshape(size, -1) @ self._two_body.reshape(size, -1).T
        self._fock += integrals.one_body @ self._one_body

    def gradient(self) -> np.ndarray:
        """Return 2 (F_ap − F_pa), which is exactly 0 between orbitals of different irreps."""
        is_free = self._labels[:, None] == self._labels
        return 2 * ((self._fock - self._fock.T) * is_free)[self._upper]

    def curvature(self) -> np.ndarray:
        """Return the Hessian's diagonal, 2 (Y_apap + Y_papa − 2 Y_appa − F_aa − F_pp).

        Here Y_apbq = h_ab D_pq + Σ [(ab|rs) Γ_pqrs + (ar|bs) Γ_prqs + (ar|sb) Γ_prsq].
        """
        direct = np.outer(np.diag(self._integrals.one_body), np.diag(self._one_body))
        crossed = self._integrals.one_body * self._one_body
        for axis in (1, 2, 3):
            table = np.moveaxis(self._integrals.two_body, axis, 1)
            density = np.moveaxis(self._two_body, axis, 1)
            direct += np.tensordot(table.diagonal(), density.diagonal(), ((0, 1), (0, 1)))
            crossed += np.einsum("aprs,pars->ap", table, density)

        half = direct - crossed - np.diag(self._fock)
        return 2 * (half + half.T)[self._upper]


def rotation(angles: np.ndarray, size: int) -> np.ndarray:
    """Return the Cayley transform of K, which is orthogonal and is exp(K) to second order."""
    half = np.zeros((size, size))
    half[np.triu_indices(size, 1)] = angles / 2
    half -= half.T
    return np.linalg.solve(np.eye(size) - half, np.eye(size) + half)


def pulled_back(gradient: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Return the gradient in the angles of ``turn``, from that in a further small rotation."""
    upper = np.triu_indices(len(turn), 1)
    slope = np.zeros(turn.shape)
    slope[upper] = gradient
    mean = (np.eye(len(turn)) + turn) / 2  # That is (1 − K/2)⁻¹.
    return (mean @ (slope - slope.T) @ mean.T)[upper]


def angles_of(turn: np.ndarray) -> np.ndarray:
    """Return the angles whose :func:`rotation` is ``turn``."""
    identity = np.eye(len(turn))
    return 2 * np.linalg.solve(turn + identity, turn - identity)[np.triu_indices(len(turn), 1)]
