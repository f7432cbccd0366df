"""The interaction graph of a Pauli sum: two qubits are joined if a term acts on both."""

from __future__ import annotations

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

_NEIGHBOURS = 6
"""How many of its strongest couplings make a qubit's neighbours. That keeps every bond of the usual
lattices, and gives a long-range model a distance too. More make far qubits near."""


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
