"""Product formulas for a Pauli sum.

The terms are sorted into layers within which all commute, so that each layer's evolution is exact
and the formula errs only between layers. Terms that flip the same qubits stay together, so that a
conserved number of ones is conserved by every layer too.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter

from qiskit_fsqd.circuits._program import unitary_gates
from qiskit_fsqd.hamiltonians._graph import supports_of
from qiskit_fsqd.tensors._gates import Gate, fuse


class _Factor(NamedTuple):
    """The evolution under one layer."""

    layer: int
    time: float


@dataclass
class _Group:
    """Commuting terms, and the qubits on which any of them has an X part or a Z part, as bits."""

    terms: list[int] = field(default_factory=list)
    x: int = 0
    z: int = 0

    @property
    def support(self) -> int:
        return self.x | self.z

    def absorb(self, other: _Group) -> None:
        self.terms += other.terms
        self.x |= other.x
        self.z |= other.z


class ProductFormula:
    """An approximation to exp(-iH dt), as ``repeats`` Trotter–Suzuki steps of some order."""

    def __init__(self, terms: SparsePauliOp, dt: float, order: int, repeats: int) -> None:
        self._num_qubits = terms.num_qubits
        self._layers = commuting_layers(terms)
        self._step = _suzuki(len(self._layers), order, dt / repeats)
        self._repeats = repeats if len(self._layers) > 1 else 1
        if len(self._layers) == 1:
            self._step = [_Factor(0, dt)]
        self._circuits: dict[_Factor, QuantumCircuit] = {}

    @property
    def num_gates(self) -> int:
        """Roughly the number of gates in one ``dt``."""
        weights = [int((layer.paulis.x | layer.paulis.z).sum()) for layer in self._layers]
        return self._repeats * sum(weights[factor.layer] for factor in self._step)

    def circuit(self, steps: int) -> QuantumCircuit:
        """Return the gates for the time ``steps`` · dt."""
        circuit = QuantumCircuit(self._num_qubits)
        for factor in _merged(self._step * self._repeats * steps):
            if factor not in self._circuits:
                gate = PauliEvolutionGate(self._layers[factor.layer], factor.time)
                self._circuits[factor] = gate.definition
            circuit.compose(self._circuits[factor], inplace=True, copy=False)
        return circuit


def commuting_layers(terms: SparsePauliOp) -> list[SparsePauliOp]:
    """Split a sum into few sums of commuting terms, by greedy colouring.

    The layers come from the cheapest to the costliest, which a second-order formula applies only
    once. Within a layer the terms are ordered for a low depth. Costs O(terms · layers).
    """
    layers: list[_Group] = []
    members: list[list[_Group]] = []
    for group in _groups(terms):
        fits = (not (group.x & layer.z or group.z & layer.x) for layer in layers)
        place = next((index for index, fit in enumerate(fits) if fit), len(layers))
        if place == len(layers):
            layers.append(_Group())
            members.append([])
        layers[place].absorb(group)
        members[place].append(group)

    members.sort(key=lambda groups: sum(group.support.bit_count() - 1 for group in groups))
    return [terms[_in_parallel(groups)] for groups in members]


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


def _groups(terms: SparsePauliOp) -> list[_Group]:
    """Gather the terms that should act as one gate, in the order of their qubits.

    Terms commute if they flip the same qubits and their numbers of Y have the same parity. A
    product of Z on an even number of qubits commutes with those that flip just these qubits.
    """
    groups: dict[tuple[int, int], _Group] = {}
    masks = zip(_masks(terms.paulis.x), _masks(terms.paulis.z), strict=True)
    for index, (x, z) in enumerate(masks):
        parity = (x & z).bit_count() % 2 if x else 2 * (z.bit_count() % 2)
        key = x or z, parity
        groups.setdefault(key, _Group()).absorb(_Group([index], x, z))

    # Sorted, so that the order in which the user listed the terms does not matter.
    labels = terms.paulis
    for group in groups.values():
        group.terms.sort(key=lambda term: (labels.x[term].tobytes(), labels.z[term].tobytes()))
    ranked = sorted(groups, key=lambda key: (key[0].bit_count() == 1, key))
    return [groups[key] for key in ranked]


def _masks(bits: np.ndarray) -> list[int]:
    packed = np.packbits(bits, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def _in_parallel(groups: list[_Group]) -> list[int]:
    """Return the groups' terms in rounds, within which no two groups share a qubit."""
    rounds: list[_Group] = []
    for group in groups:
        free = next((taken for taken in rounds if not taken.support & group.support), None)
        if free is None:
            rounds.append(free := _Group())
        free.absorb(group)
    return [term for taken in rounds for term in taken.terms]


def _suzuki(num_layers: int, order: int, time: float) -> list[_Factor]:
    """Return one step of Qiskit's formula, read off a sum in which qubit k stands for layer k.

    Qiskit would not join successive evolutions under one layer, and so would make more gates.
    """
    marks = [
        SparseObservable.from_sparse_list([("Z", [k], 1)], num_layers) for k in range(num_layers)
    ]
    rotations = SuzukiTrotter(order).expand(PauliEvolutionGate(marks, time))
    return _merged([_Factor(layer, angle / 2) for _, (layer,), angle in rotations])


def _merged(factors: list[_Factor]) -> list[_Factor]:
    """Join successive evolutions under one layer."""
    runs = groupby(factors, key=lambda factor: factor.layer)
    return [_Factor(layer, sum(factor.time for factor in run)) for layer, run in runs]


def _exponential(terms: SparsePauliOp, sites: tuple[int, ...], time: float) -> list[Gate]:
    """Return exp(−i · terms · time), exactly on one or two sites and term by term on more."""
    if len(sites) > 2:
        gates = unitary_gates(PauliEvolutionGate(terms, time).definition, "The time evolution")
        return [Gate(tuple(sites[-1 - k] for k in gate.sites), gate.matrix) for gate in gates]

    values, vectors = np.linalg.eigh(terms.to_matrix(force_serial=True))
    return [Gate(sites, (vectors * np.exp(-1j * time * values)) @ vectors.conj().T)]
