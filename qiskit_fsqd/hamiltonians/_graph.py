"""The interaction graph of a Pauli sum, and orders along a chain that keep its edges short.

Two qubits are joined if a term acts on both.
"""

from __future__ import annotations

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse
from scipy.sparse import csgraph

_NEIGHBOURS = 6
"""How many of its strongest couplings make a qubit's neighbours. That keeps every bond of the usual
lattices, and gives a long-range model a distance too. More make far qubits near."""

_MAX_SPECTRAL_QUBITS = 1000


def supports_of(paulis: SparsePauliOp) -> sparse.csr_array:
    """Return (terms, qubits), with a one where a term acts."""
    return sparse.csr_array(paulis.paulis.x | paulis.paulis.z, dtype=float)


def coupling_strengths(paulis: SparsePauliOp) -> sparse.csr_array:
    """Return (qubits, qubits): the squared coefficients of the terms that act on both, summed.

    They are relative to the largest. A term on k qubits shares its own among k − 1 partners.
    """
    supports = supports_of(paulis)
    sizes = np.abs(paulis.coeffs)
    partners = np.maximum(np.diff(supports.indptr) - 1, 1)
    shares = (sizes / (sizes.max() or 1.0)) ** 2 / partners

    strengths = sparse.csr_array(supports.T @ (supports * shares[:, None]))
    strengths = sparse.csr_array(strengths - sparse.diags_array(strengths.diagonal()))
    strengths.eliminate_zeros()
    return strengths


def neighbour_graph(paulis: SparsePauliOp | None, num_qubits: int) -> sparse.csr_array:
    """Return the adjacency matrix on which distances are measured. An MPO's is its chain."""
    if paulis is None:
        edges = sparse.eye_array(num_qubits, k=1, dtype=bool, format="csr")
        return sparse.csr_array(edges + edges.T)

    strengths = coupling_strengths(paulis)
    for row in np.split(strengths.data, strengths.indptr[1:-1]):
        if len(row) > _NEIGHBOURS:
            row[row < (1 - 1e-9) * np.sort(row)[-_NEIGHBOURS]] = 0
    return sparse.csr_array(strengths + strengths.T > 0)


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
