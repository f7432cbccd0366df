"""How the energy of a state changes when its orbitals turn and its amplitudes stay.

The variables are the angles K_ap = −K_pa of the rotation exp(K), for a < p in row order. See
Helgaker, Jørgensen and Olsen, *Molecular Electronic-Structure Theory*, section 10.8. Unlike there,
the integrals need only four-fold symmetry.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.orbitals._slater_condon import Densities


class Derivatives:
    """The derivatives of a state's energy, from its density matrices D and Γ.

    Both need the generalized Fock matrix F_ap = Σ h_aq D_pq + Σ (aq|rs) Γ_pqrs, which costs O(n)
    for each entry of Γ.
    """

    def __init__(self, integrals: Integrals, densities: Densities) -> None:
        size = integrals.num_orbitals
        self._integrals, self._densities = integrals, densities
        self._upper = np.triu_indices(size, 1)

        # Reading (aq|rs) as (sr|qa) takes whole rows of the array.
        p, q, r, s = densities.indices
        self._fock = _contracted(integrals.two_body, densities.values, p, (s, r, q))
        self._fock += integrals.one_body @ densities.one_body

    def gradient(self) -> np.ndarray:
        """Return 2 (F_ap − F_pa)."""
        return 2 * (self._fock - self._fock.T)[self._upper]

    def curvature(self) -> np.ndarray:
        """Return the Hessian's diagonal, 2 (Y_apap + Y_papa − 2 Y_appa − F_aa − F_pp).

        Here Y_apbq = h_ab D_pq + Σ [(ab|rs) Γ_pqrs + (ar|bs) Γ_prqs + (ar|sb) Γ_prsq].
        """
        one_body, two_body = self._integrals.one_body, self._integrals.two_body
        density, indices, values = self._densities
        size = len(one_body)

        direct = np.outer(np.diag(one_body), np.diag(density))
        crossed = one_body * density
        for axis in (1, 2, 3):
            p, q = indices[0], indices[axis]
            r, s = (indices[other] for other in (1, 2, 3) if other != axis)
            table = np.moveaxis(two_body, axis, 1)

            own = p == q
            direct += _contracted(table.diagonal(), values[own], p[own], (r[own], s[own]))
            swapped = np.bincount(q * size + p, values * table[q, p, r, s], size**2)
            crossed += swapped.reshape(size, size)

        half = direct - crossed - np.diag(self._fock)
        return 2 * (half + half.T)[self._upper]


def _contracted(
    table: np.ndarray, values: np.ndarray, columns: np.ndarray, places: tuple[np.ndarray, ...]
) -> np.ndarray:
    """Return the (n, n) matrix to whose column each entry adds its value times a table's row."""
    size = len(table)
    rows = np.ravel_multi_index(places, table.shape[:-1])
    entries = sparse.coo_array((values, (columns, rows)), shape=(size, table.size // size))
    return (entries @ table.reshape(-1, size)).T


def rotation(angles: np.ndarray, size: int) -> np.ndarray:
    """Return the Cayley transform of K, which is orthogonal and is exp(K) to second order."""
    half = np.zeros((size, size))
    half[np.triu_indices(size, 1)] = angles / 2
    half -= half.T
    return np.linalg.solve(np.eye(size) - half, np.eye(size) + half)
