"""Orders of qubits along a chain that keep interactions short."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_MAX_SPECTRAL_QUBITS = 1000


def shortest_order(supports: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the qubit at each site of a chain on which the interactions are short.

    The given order competes with the reverse Cuthill–McKee and the spectral order on the weighted
    sum of squared lengths, and wins ties.

    Args:
        supports: Boolean, (interactions, qubits): the qubits each interaction touches.
        weights: The strength of each interaction.
    """
    num_qubits = supports.shape[1]
    coupled = supports.sum(axis=1) > 1
    incidence = sparse.csr_array(supports[coupled].astype(float))
    weights = weights[coupled]
    candidates = [np.arange(num_qubits)]

    def lengths(order: np.ndarray) -> np.ndarray:
        sites, starts = np.argsort(order)[incidence.indices], incidence.indptr[:-1]
        return np.maximum.reduceat(sites, starts) - np.minimum.reduceat(sites, starts)

    if not coupled.any() or lengths(candidates[0]).max() == 1:
        return candidates[0]
    graph = sparse.csr_array(incidence.T @ (incidence * weights[:, None]))
    candidates.append(csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.intp))
    if num_qubits <= _MAX_SPECTRAL_QUBITS:
        fiedler = np.linalg.eigh(csgraph.laplacian(graph.toarray() / weights.max()))[1][:, 1]
        candidates.append(np.argsort(fiedler.round(10), kind="stable"))
    return min(candidates, key=lambda order: weights @ lengths(order) ** 2)
