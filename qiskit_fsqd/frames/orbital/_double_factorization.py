"""Integrals in the form that ffsim's Trotter gates take."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import Integrals

if TYPE_CHECKING:
    from ffsim import DoubleFactorizedHamiltonian

_NEGLIGIBLE = 1e-4
"""The share of the largest two-body term below which a term is left out of the evolution. More
gives shorter circuits and a less faithful evolution. The energy uses all terms either way."""


def factorized(integrals: Integrals) -> DoubleFactorizedHamiltonian:
    """Return H as a one-body term and a sum of rotated density–density terms, less its constant.

    This is the double factorization of Motta et al., npj Quantum Inf. 7, 83. It costs O(n⁶).
    ffsim's own routine would not take integrals with only four-fold symmetry, and would split the
    interaction of a Hubbard model, which is one term here, into one for each site.
    """
    from ffsim import DoubleFactorizedHamiltonian

    size, two_body = integrals.num_orbitals, integrals.two_body
    coulomb = np.einsum("ppqq->pq", two_body)
    if np.count_nonzero(coulomb) == np.count_nonzero(two_body):
        matrices, rotations = coulomb[None].copy(), np.eye(size)[None]
    else:
        matrices, rotations = _squares(two_body)

    one_body = integrals.one_body - np.einsum("prrq->pq", two_body) / 2
    # In terms of Z the two-body terms hold no mean field, so the product formula errs less.
    return DoubleFactorizedHamiltonian(one_body, matrices, rotations).to_z_representation()


def energy_scale(hamiltonian: DoubleFactorizedHamiltonian) -> float:
    """Return the larger of the one-body levels' spread and half the strongest repulsion.

    The spread is a median, so that a few core levels do not set it.
    """
    levels = np.linalg.eigvalsh(hamiltonian.one_body_tensor)
    spread = 2 * np.median(np.abs(levels - np.median(levels)))
    repulsion = np.abs(hamiltonian.diag_coulomb_mats).max() / 2
    return float(max(spread, repulsion) or np.ptp(levels) or 1.0)


def _squares(two_body: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write (pq|rs) as Σ w L_pq L_rs with Hermitian L, and diagonalize each L.

    Returns:
        The Coulomb matrices and the rotations, each (terms, n, n), with the largest term last.
    """
    size = len(two_body)
    swapped = two_body.swapaxes(2, 3)

    # The part that is odd in r and s has antisymmetric factors A, and A A = −(iA)(iA).
    weights, factors = [], []
    for sign, phase in ((1, 1), (-1, 1j)):
        part = (two_body + sign * swapped).reshape(size**2, size**2) / 2
        if part.any():
            values, vectors = np.linalg.eigh(part)
            weights += list(sign * values)
            factors += list(phase * vectors.T.reshape(-1, size, size))

    sizes = np.abs(weights)
    kept = [term for term in np.argsort(sizes) if sizes[term] > _NEGLIGIBLE * sizes.max()]
    levels, rotations = np.linalg.eigh(np.array([factors[term] for term in kept]))
    return np.einsum("t,tp,tq->tpq", np.array(weights)[kept], levels, levels), rotations
