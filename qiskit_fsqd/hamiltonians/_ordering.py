"""Orders of qubits along a chain that keep interactions short."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_MAX_SPECTRAL_QUBITS = 1000


def shortest_order(supports: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the qubit at each site of a chain on which the interactions are short.

    The given order competes with the reverse Cuthill–McKee order and Fiedler's spectral order on
    Σ weight × length², and wins ties. The spectral order costs O(n³) for n qubits, so it is left
    out past 1000 of them.

    Args:
        supports: Boolean, (interactions, qubits): the qubits each interaction touches.
        weights: The strength of each interaction.
    """
    num_qubits = supports.shape[1]
    given = np.arange(num_qubits)

    coupled = supports.sum(axis=1) > 1
    incidence = sparse.csr_array(supports[coupled].astype(float))
    weights = weights[coupled]
    if not coupled.any() or _lengths(incidence, given).max() == 1:
        return given

    graph = sparse.csr_array(incidence.T @ (incidence * weights[:, None]))
    banded = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    candidates = [given, banded.astype(np.intp)]
    if num_qubits <= _MAX_SPECTRAL_QUBITS:
        laplacian = csgraph.laplacian(graph.toarray() / weights.max())
        fiedler_vector = np.linalg.eigh(laplacian).eigenvectors[:, 1]
        candidates.append(np.argsort(fiedler_vector.round(10), kind="stable"))

    return min(candidates, key=lambda order: weights @ _lengths(incidence, order) ** 2)


def _lengths(incidence: sparse.csr_array, order: np.ndarray) -> np.ndarray:
    """Return the distance between the first and the last site of each interaction."""
    sites = np.argsort(order)[incidence.indices]
    starts = incidence.indptr[:-1]
    return np.maximum.reduceat(sites, starts) - np.minimum.reduceat(sites, starts)
