"""One short Trotter step on a lattice's own edges, whose shots propose strings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_fsqd.circuits._program import unitary_gates
from qiskit_fsqd.hamiltonians._graph import supports_of
from qiskit_fsqd.tensors._gates import Gate, fuse


def trotter_step(paulis: SparsePauliOp, edges: Sequence[tuple[int, ...]], dt: float) -> list[Gate]:
    """Return gates for about exp(−iH dt): each edge's terms once, between two halves of the fields.

    That is of second order if the edges commute, as in the Ising model. Otherwise a symmetric
    formula would double the gates, and only move the strings' weights a little. The terms act in
    the order of ``edges``, and any others after those.
    """
    supports = supports_of(paulis)
    terms: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for term, sites in enumerate(np.split(supports.indices, supports.indptr[1:-1])):
        terms[tuple(sites.tolist())].append(term)

    def evolution(sites: tuple[int, ...], time: float) -> list[Gate]:
        places = np.ix_(terms[sites], sites[::-1])  # A gate's first site is its highest bit.
        own = PauliList.from_symplectic(paulis.paulis.z[places], paulis.paulis.x[places])
        return _exponential(SparsePauliOp(own, paulis.coeffs[terms[sites]]), sites, time)

    rank = {edge: index for index, edge in enumerate(edges)}
    joint = sorted((s for s in terms if len(s) > 1), key=lambda s: (rank.get(s, len(rank)), s))
    fields = [gate for sites in terms if len(sites) == 1 for gate in evolution(sites, dt / 2)]
    return fuse([*fields, *(gate for sites in joint for gate in evolution(sites, dt)), *fields])


def _exponential(terms: SparsePauliOp, sites: tuple[int, ...], time: float) -> list[Gate]:
    """Return exp(−i · terms · time), exactly on one or two sites and term by term on more."""
    if len(sites) > 2:
        gates = unitary_gates(PauliEvolutionGate(terms, time).definition, "The time evolution")
        return [Gate(tuple(sites[-1 - k] for k in gate.sites), gate.matrix) for gate in gates]

    values, vectors = np.linalg.eigh(terms.to_matrix(force_serial=True))
    return [Gate(sites, (vectors * np.exp(-1j * time * values)) @ vectors.conj().T)]
