"""The energy <0|U†HU|0> of a shallow circuit, and its gradient, through light cones.

A term PQ is cut in two where it can be. Its energy is the inner product of U†P†U|0> and U†QU|0>,
which lie on two cones of half the width, and which the other terms at those sites share. So the
energy is a sparse quadratic form in all such vectors, and its cost is linear in the lattice's size.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.hamiltonians._graph import supports_of
from qiskit_fsqd.subspace.operators.qubit.windows._bridges import cut_of
from qiskit_fsqd.subspace.operators.qubit.windows._cones import WIDEST_END
from qiskit_fsqd.tensors._gates import Gate, widen
from qiskit_fsqd.tensors._light_cones import LightCones, set_bits
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mpo._paulis import xz_coefficients
from qiskit_fsqd.tensors.vectors._circuit import apply_pair

_Letters = tuple[tuple[int, bool, bool], ...]
"""A product of X^x Z^z: some sites, each with its x and z."""


class _Factors(NamedTuple):
    """Operators P, each with the gates V in its past. Pointers say where their rows start."""

    offsets: np.ndarray
    """Where each V†PV|0> starts among all the vectors."""
    gate_pointers: np.ndarray
    gates: np.ndarray
    """(steps, 3): the number of a gate, and the two bits that it acts on."""
    term_pointers: np.ndarray
    masks: np.ndarray
    """(terms, 2): the bits with an X, and those with a Z."""
    coefficients: np.ndarray


class _Cone(NamedTuple):
    """Where a factor's vector starts, and its sites. Site ``sites[k]`` is bit k."""

    offset: int
    sites: list[int]

    def places(self, sites: list[int]) -> np.ndarray:
        """Return the places of the patterns that are zero outside some of the sites."""
        places = np.array([self.offset])
        for site in sites:
            places = np.concatenate([places, places + (1 << self.sites.index(site))])
        return places


class ConeEnergy:
    """The energy as a function of the matrices of gates on fixed, ascending sites."""

    def __init__(self, paulis: SparsePauliOp, gates: Sequence[Gate], dtype: np.dtype) -> None:
        self._light_cones = LightCones(paulis.num_qubits, gates)
        self._sites = [gate.sites for gate in gates]
        self._offsets, self._gate_pointers, self._term_pointers = [1], [0], [0]
        self._steps: list[tuple[int, int, int]] = []
        self._terms: list[tuple[int, int, complex]] = []
        self._ends: dict[_Letters, _Cone] = {(): _Cone(0, [])}  # Place 0 holds the number 1.

        self._form = self._quadratic_form(paulis)
        terms = np.array(self._terms, dtype=complex).reshape(-1, 3)
        self._factors = _Factors(
            offsets=np.array(self._offsets),
            gate_pointers=np.array(self._gate_pointers),
            gates=np.array(self._steps, dtype=np.int64).reshape(-1, 3),
            term_pointers=np.array(self._term_pointers),
            masks=terms[:, :2].real.astype(np.int64),
            coefficients=(terms[:, 2] if dtype.kind == "c" else terms[:, 2].real).astype(dtype),
        )
        self._work = np.empty((4, max(np.diff(self._offsets), default=1)), dtype=dtype)

    def __call__(self, matrices: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the energy, and environments W such that it changes by Re Σ W · d(matrices)."""
        forward = np.ascontiguousarray(matrices, dtype=self._work.dtype)
        backward = np.ascontiguousarray(forward.conj().swapaxes(1, 2))

        vectors = np.ones(self._offsets[-1], dtype=forward.dtype)
        _fill_vectors(self._factors, forward, backward, self._work, vectors)
        images = self._form @ vectors

        environments = np.zeros_like(forward)
        _add_environments(self._factors, forward, backward, self._work, images, environments)
        return float(np.vdot(vectors, images).real) / 2, environments

    def _quadratic_form(self, paulis: SparsePauliOp) -> sparse.csr_array:
        """Add the factors of all terms, and return twice the Hermitian form in their vectors."""
        supports, x, z = supports_of(paulis), paulis.paulis.x, paulis.paulis.z
        products: list[tuple[_Cone, _Cone, complex]] = []
        uncut: dict[int, list[tuple[_Letters, complex]]] = {}

        for term, value in enumerate(xz_coefficients(paulis)):
            support = supports.indices[supports.indptr[term] : supports.indptr[term + 1]].tolist()
            letters = tuple((site, bool(x[term, site]), bool(z[term, site])) for site in support)
            cone, cut = self._light_cones.cone(support), cut_of(self._light_cones, support)
            if cut is None and cone.bit_count() > WIDEST_END:
                uncut.setdefault(cone, []).append((letters, value))
                continue

            first, second = letters[: cut or 0], letters[cut or 0 :]
            adjoint_sign = (-1) ** sum(has_x and has_z for _, has_x, has_z in first)
            products.append((self._end(first), self._end(second), adjoint_sign * value))

        products += [(self._ends[()], self._added(terms), 1.0) for terms in uncut.values()]

        rows, columns, values = [], [], []
        for left, right, value in products:
            shared = [site for site in left.sites if site in right.sites]
            rows.append(left.places(shared))
            columns.append(right.places(shared))
            values.append(np.full(len(rows[-1]), value))

        size = self._offsets[-1]
        places = np.concatenate(rows), np.concatenate(columns)
        form = sparse.csr_array((np.concatenate(values), places), shape=(size, size))
        return sparse.csr_array(form + form.conj().T)

    def _end(self, letters: _Letters) -> _Cone:
        if letters not in self._ends:
            self._ends[letters] = self._added([(letters, 1.0)])
        return self._ends[letters]

    def _added(self, terms: list[tuple[_Letters, complex]]) -> _Cone:
        """Add a sum of terms as one factor. A one-qubit gate is paired with a spare highest bit."""
        support = sorted({site for letters, _ in terms for site, _, _ in letters})
        sites = list(set_bits(self._light_cones.cone(support)))
        bit_of = {site: bit for bit, site in enumerate(sites)}

        width = len(sites)
        for index in self._light_cones.gates_before(support):
            low, high, *_ = *(bit_of[site] for site in self._sites[index]), len(sites)
            self._steps.append((index, low, high))
            width = max(width, high + 1)

        for letters, value in terms:
            flips = sum(has_x << bit_of[site] for site, has_x, _ in letters)
            signs = sum(has_z << bit_of[site] for site, _, has_z in letters)
            self._terms.append((flips, signs, value))

        self._gate_pointers.append(len(self._steps))
        self._term_pointers.append(len(self._terms))
        self._offsets.append(self._offsets[-1] + (1 << width))
        return _Cone(self._offsets[-2], sites)


def stacked(gates: Sequence[Gate]) -> np.ndarray:
    """Return the matrices of ascending gates as (gates, 4, 4) for :class:`ConeEnergy`."""
    wide = [gate.matrix if len(gate.sites) == 2 else widen(gate.matrix, True) for gate in gates]
    return np.reshape(wide, (-1, 4, 4))


def reference_energy(hamiltonian: Hamiltonian, gates: Sequence[Gate]) -> float:
    """Return <0|U†HU|0>, for gates under which the terms have narrow light cones."""
    paulis = hamiltonian.paulis
    ascending = [gate.ascending() for gate in gates]
    matrices = stacked(ascending)
    dtype = np.result_type(matrices, xz_coefficients(paulis))
    return ConeEnergy(paulis, ascending, dtype)(matrices)[0] + hamiltonian.constant


@kernel(allocates=False)
def _fill_vectors(
    factors: _Factors, forward: np.ndarray, backward: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """Write each V†PV|0> to ``out``. Costs O(factors · gates · 2^width)."""
    for factor in range(len(factors.offsets) - 1):
        vector = out[factors.offsets[factor] : factors.offsets[factor + 1]]
        state = work[0, : len(vector)]
        for index in range(len(state)):
            state[index] = index == 0

        _run(factors, factor, forward, state)
        _apply_terms(factors, factor, state, vector, False)
        first, stop = factors.gate_pointers[factor], factors.gate_pointers[factor + 1]
        for step in range(stop - 1, first - 1, -1):
            gate, low, high = factors.gates[step, 0], factors.gates[step, 1], factors.gates[step, 2]
            apply_pair(vector, backward[gate], low, high)


@kernel(allocates=False)
def _add_environments(
    factors: _Factors,
    forward: np.ndarray,
    backward: np.ndarray,
    work: np.ndarray,
    images: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to out (gates, 4, 4) the derivatives of each Re <image|V†PV|0>, by V† and by V."""
    for factor in range(len(factors.offsets) - 1):
        offset = factors.offsets[factor]
        size = factors.offsets[factor + 1] - offset
        state, image = work[0, :size], work[1, :size]
        state_bra, image_bra = work[2, :size], work[3, :size]
        for index in range(size):
            state[index] = index == 0
            image[index] = images[offset + index]

        _run(factors, factor, forward, state)
        _run(factors, factor, forward, image)
        _apply_terms(factors, factor, state, image_bra, False)
        _apply_terms(factors, factor, image, state_bra, True)
        _run_back(factors, factor, backward, image_bra, image, out)
        _run_back(factors, factor, backward, state_bra, state, out)


@kernel(allocates=False)
def _run(factors: _Factors, factor: int, forward: np.ndarray, vector: np.ndarray) -> None:
    for step in range(factors.gate_pointers[factor], factors.gate_pointers[factor + 1]):
        gate, low, high = factors.gates[step, 0], factors.gates[step, 1], factors.gates[step, 2]
        apply_pair(vector, forward[gate], low, high)


@kernel(allocates=False)
def _run_back(
    factors: _Factors,
    factor: int,
    backward: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    out: np.ndarray,
) -> None:
    """Undo a factor's gates on both vectors, and add each gate's environment in <bra|ket>."""
    for step in range(factors.gate_pointers[factor + 1] - 1, factors.gate_pointers[factor] - 1, -1):
        gate, low, high = factors.gates[step, 0], factors.gates[step, 1], factors.gates[step, 2]
        apply_pair(ket, backward[gate], low, high)

        first, second = 1 << low, 1 << high
        for rest in range(len(ket) >> 2):
            base = rest + (rest & -first)
            base += base & -second
            for row in range(4):
                left = np.conj(bra[base + (row >> 1) * first + (row & 1) * second])
                for column in range(4):
                    right = ket[base + (column >> 1) * first + (column & 1) * second]
                    out[gate, row, column] += left * right
        apply_pair(bra, backward[gate], low, high)


@kernel(allocates=False)
def _apply_terms(
    factors: _Factors, factor: int, source: np.ndarray, out: np.ndarray, is_adjoint: bool
) -> None:
    """Set ``out`` to a factor's operator, or its adjoint, times ``source``."""
    for index in range(len(out)):
        out[index] = 0
    for term in range(factors.term_pointers[factor], factors.term_pointers[factor + 1]):
        flips, signs = factors.masks[term, 0], factors.masks[term, 1]
        for index in range(len(out)):
            odd = index & signs
            for shift in (16, 8, 4, 2, 1):
                odd ^= odd >> shift
            element = factors.coefficients[term] * (1 - 2 * (odd & 1))
            if is_adjoint:
                out[index] += np.conj(element) * source[index ^ flips]
            else:
                out[index ^ flips] += element * source[index]
