"""Hamiltonians on graphs."""

import numpy as np
import rustworkx as rx
from qiskit.quantum_info import SparsePauliOp

THETA = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 6), (6, 7), (7, 3)]
"""Two loops that share a path."""


def grid_edges(rows, columns):
    return list(rx.generators.grid_graph(rows, columns).edge_list())


def random_model(edges, seed, size=None, strength=0.3, is_real=False):
    """Fields in all directions and weaker bonds, with shuffled labels. No symmetry is left."""
    rng = np.random.default_rng(seed)
    size = size or int(np.max(edges)) + 1
    labels = rng.permutation(size)
    bonds = ("XX", "YY", "ZZ", "XZ") if is_real else ("XY", "YZ", "ZZ", "XX")

    terms = [("", [], 0.7)]
    terms += [(pauli, labels[list(e)], strength * rng.normal()) for e in edges for pauli in bonds]
    terms += [(p, [q], 1 + rng.random()) for q in range(size) for p in ("XZ" if is_real else "XYZ")]
    return SparsePauliOp.from_sparse_list(terms, size)


def interaction_edges(hamiltonian):
    return {frozenset(sites) for _, sites, _ in hamiltonian.to_sparse_list() if len(sites) == 2}


def gate_edges(circuit):
    pairs = [item.qubits for item in circuit.data if len(item.qubits) == 2]
    return [frozenset(circuit.find_bit(qubit).index for qubit in pair) for pair in pairs]


def shuffled(hamiltonian, seed):
    labels = np.random.default_rng(seed).permutation(hamiltonian.num_qubits)
    return hamiltonian.apply_layout(labels.tolist())
