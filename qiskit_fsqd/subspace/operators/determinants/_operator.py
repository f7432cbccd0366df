"""The operator that the search sees."""

from __future__ import annotations

import threading
from itertools import combinations
from math import cbrt, ceil, comb, prod

import numpy as np

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._irreps import Irreps
from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers
from qiskit_fsqd.subspace._blocks import Path
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._strings import Terms, count_within, distinct, pack, union, unpack
from qiskit_fsqd.subspace.operators.determinants._density import DensityMatrices, density_matrices
from qiskit_fsqd.subspace.operators.determinants._elements import DeterminantPath, Elements
from qiskit_fsqd.subspace.operators.determinants._heat_bath import HeatBath
from qiskit_fsqd.subspace.operators.determinants._spin import spin_square

_ROUNDING = 1e-13
_TERMS_PER_STRING = 24
"""Terms of H|v> summed for each string held or wanted. More rank better, but take longer."""
_PARALLEL_TERMS = 2**17
"""Fewer terms would not repay waking the threads."""
_BYTES_PER_WORD = 16  # For each word of a term's string, and for its amplitude.
_MAX_BYTES = 2**29  # For each thread.
_LOWEST_DOUBLES = 256
_MAX_REDUNDANCY = 32
"""How many determinants may be listed for each state, to find a basis of the whole space. A spin
far above |M| takes more, and growth then fills its space sooner."""


class DeterminantOperator(Operator):
    """A Hamiltonian given by integrals, among the determinants with given particle numbers.

    No method includes :attr:`constant`. Construction reads the integrals once, and the tables for
    selection are built on first use.

    Args:
        integrals: Real integrals with at least four-fold symmetry. They may depend on the spin.
        particles: The numbers of electrons of spin up and of spin down.
        irreps: The irrep that the determinants must have, if any.
    """

    has_hidden_symmetries = True
    """Spin and spatial symmetry split the determinants into sets that do not couple."""

    _row_seconds = 4e-6
    """One core's time for a row of a molecule's matrix, among 10⁵ selected strings."""

    def __init__(
        self, integrals: Integrals, particles: tuple[int, int], irreps: Irreps | None = None
    ) -> None:
        size = integrals.num_orbitals
        self.integrals = integrals
        self.particles = (int(particles[0]), int(particles[1]))
        self.numbers = QuantumNumbers(size, self.particles, irreps=irreps)
        self.num_qubits = 2 * size
        self.constant = float(integrals.constant)

        self._elements = Elements.from_integrals(integrals)
        self._aufbau = pack(np.concatenate([np.arange(size) < count for count in particles])[None])
        self._heat_bath: HeatBath | None = None
        self._lock = threading.Lock()
        self.scale = _energy_scale(self._elements)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.integrals, self.particles, self.numbers.irreps)

    def admits(self, strings: np.ndarray) -> np.ndarray:
        """Say which strings of the right particle numbers have a part of the wanted symmetry."""
        if (irreps := self.numbers.irreps) is None:
            return np.ones(len(strings), dtype=bool)
        return irreps_of(strings, irreps.orbitals) == irreps.state

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        """Index sorted strings, for rows that leave out only rounding errors up to ``threshold``.

        Leaving out more would save no time, and would cost a margin on the energy.
        """
        return self._path(strings, min(threshold, _ROUNDING * self.scale))

    def build_seconds(self, dimension: int) -> float:
        """Return roughly one core's time for a matrix. Its rows lengthen as the cube root."""
        dimension = min(dimension, self.numbers.dimension)
        return self._row_seconds * dimension * cbrt(dimension / 1e5)

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        return self._elements.diagonal(strings, self._aufbau)

    def part_candidates(
        self,
        strings: np.ndarray,
        vector: np.ndarray,
        energy: float,
        count: int,
        part: int,
        num_parts: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return, sorted, one share of about ``count`` of the best outside strings."""
        strings, vector = self._sources(strings, vector)
        budget = _TERMS_PER_STRING * (count + len(strings))

        # Parts are uneven, so each may offer twice its share.
        share = count if num_parts == 1 else min(count, 2 * count // num_parts + 64)

        def best_of(piece: int) -> Terms:
            expected = budget // (4 * heat_bath.num_parts) if cut else len(strings)
            found = self._beyond(strings, heat_bath.outside(strings, vector, cut, piece, expected))
            weights = self.first_order_weights(found.strings, found.values, energy)
            return _largest(Terms(found.strings, weights), share)

        while True:
            # A part is cut further, to fit in memory and, unless on a cluster, to fill the threads.
            threads = limits.max_threads if num_parts == 1 else 1
            needed = budget / num_parts * _BYTES_PER_WORD * (strings.shape[1] + 1)
            pieces = threads * ceil(needed / min(limits.max_memory / 2, _MAX_BYTES * threads))
            heat_bath = self._tables(num_parts * pieces)
            cut = heat_bath.cut_for(strings, vector, budget)

            apply = thread_map if threads > 1 and budget > _PARALLEL_TERMS else map
            shares = apply(best_of, range(part, heat_bath.num_parts, num_parts))
            found = Terms(*map(np.concatenate, zip(*shares, strict=True)))
            if cut == 0 or len(found.values) >= count // num_parts:
                return _in_order(_largest(found, share))
            budget *= 4

    def couplings(
        self, strings: np.ndarray, vector: np.ndarray, budget: float, part: int, num_parts: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return, sorted, one part of the outside strings x, and their amplitudes <x|H|v>.

        The amplitudes of all parts together come from about the ``budget`` largest terms.
        """
        strings, vector = self._sources(strings, vector)
        heat_bath = self._tables(num_parts)
        cut = heat_bath.cut_for(strings, vector, budget)
        expected = int(budget / (4 * num_parts)) if cut else len(strings)
        found = heat_bath.outside(strings, vector, cut, part, expected)
        return _in_order(self._beyond(strings, found))

    def count_terms(self, strings: np.ndarray, vector: np.ndarray) -> float:
        heat_bath = self._heat_bath or self._tables(limits.max_threads)
        return heat_bath.count_terms(*self._sources(strings, vector))

    def neighbours(self, string: np.ndarray) -> np.ndarray:
        """Return, sorted, those of a string's low :meth:`excitations` that are admitted."""
        near = self.excitations(string)
        return near[self.admits(near)]

    def excitations(self, string: np.ndarray) -> np.ndarray:
        """Return, sorted, a (1, words) string's single excitations and its lowest double ones."""
        size = self.num_qubits // 2
        bits = unpack(string, self.num_qubits)[0]
        sites = pack(np.eye(self.num_qubits, dtype=np.uint8))
        is_down = np.arange(self.num_qubits) >= size
        sources, targets = np.nonzero((bits[:, None] > bits) & (is_down[:, None] == is_down))
        moves = sites[sources] ^ sites[targets]

        # Pairs of the cheapest moves, and the spin exchanges, which are cheap only together.
        cheapest = moves[np.argsort(self.diagonal(string ^ moves), kind="stable")[:64]]
        opened = np.flatnonzero(bits[:size] != bits[size:])
        turns = sites[opened] ^ sites[opened + size]
        pairs = [(kind[:, None] ^ kind).reshape(-1, string.shape[1]) for kind in (cheapest, turns)]
        doubles = union(string ^ np.concatenate(pairs))

        electrons = unpack(doubles, self.num_qubits).reshape(-1, 2, size).sum(axis=2)
        is_double = np.bitwise_count(doubles ^ string).sum(axis=1) == 4
        doubles = doubles[is_double & (electrons == self.particles).all(axis=1)]
        lowest = np.argsort(self.diagonal(doubles), kind="stable")[:_LOWEST_DOUBLES]
        return union(string ^ moves, doubles[lowest])

    def all_strings(self, limit: int) -> np.ndarray | None:
        """Return sorted strings that span all wanted states, unless those are over ``limit``."""
        listed = prod(comb(self.num_qubits // 2, count) for count in self.particles)
        if self.numbers.dimension > limit or listed > _MAX_REDUNDANCY * limit:
            return None

        determinants = self.all_determinants()
        return self.overlaps.basis(determinants[self.admits(determinants)]).strings

    def all_determinants(self) -> np.ndarray:
        """Return, sorted, all strings with the right particle numbers."""
        size = self.num_qubits // 2
        sites = pack(np.eye(self.num_qubits, dtype=np.uint8)).reshape(2, size, -1)
        up, down = (
            np.bitwise_xor.reduce(own[np.array(list(combinations(range(size), count)), int)], 1)
            for own, count in zip(sites, self.particles, strict=True)
        )
        # Combinations come in falling order of their strings.
        return (up[::-1, None] | down[::-1]).reshape(-1, sites.shape[2])

    def density_matrices(
        self, strings: np.ndarray, bra: np.ndarray, ket: np.ndarray, *, two_body: bool
    ) -> DensityMatrices:
        """Return the density matrices between two vectors, which are quicker if those are one."""
        size = self.num_qubits // 2
        return density_matrices(strings, bra, size, two_body, ket=None if ket is bra else ket)

    def spin_densities(self, strings: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Return a vector's (2, n, n) one-body density matrices, of spin up and of spin down."""
        return self.density_matrices(strings, vector, vector, two_body=False).one_body

    def spin_square(self, strings: np.ndarray, vector: np.ndarray) -> float:
        """Return a vector's <S²>, if both spins have the same orbitals."""
        return spin_square(strings, vector, self.num_qubits // 2)

    def expanded(self, strings: np.ndarray, vector: np.ndarray) -> Terms:
        """Return a vector as amplitudes of plain determinants."""
        return Terms(strings, vector)

    def _path(self, strings: np.ndarray, threshold: float) -> Path:
        return DeterminantPath(self._elements, strings, self.diagonal(strings), threshold)

    def _sources(self, strings: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the determinants and amplitudes to apply H to, as the kernels take them."""
        return np.require(strings, None, ("C", "W")), np.require(vector, float, ("C", "W"))

    def _beyond(self, strings: np.ndarray, terms: Terms) -> Terms:
        """Return the couplings that a sum of other determinants has to strings outside."""
        if self.numbers.irreps is None:
            return terms
        is_admitted = self.admits(terms.strings)  # The others are the integrals' rounding errors.
        return Terms(terms.strings[is_admitted], terms.values[is_admitted])

    def _tables(self, num_parts: int) -> HeatBath:
        with self._lock:
            if self._heat_bath is None or self._heat_bath.num_parts != num_parts:
                histograms = self._heat_bath.histograms if self._heat_bath else {}
                self._heat_bath = HeatBath(self._elements, _ROUNDING * self.scale, num_parts)
                self._heat_bath.histograms = histograms
            return self._heat_bath


def irreps_of(strings: np.ndarray, labels: tuple[int, ...]) -> np.ndarray:
    """Return the irrep of each determinant, from those of the orbitals."""
    irreps = np.zeros(len(strings), dtype=np.int32)
    for bit in range(3):
        (mask,) = pack(np.tile(labels, 2)[None] >> bit & 1)
        irreps |= (count_within(strings, mask) & 1) << bit
    return irreps


def _energy_scale(elements: Elements) -> float:
    """Return the typical size of one orbital's hopping and repulsion."""
    hopping = elements.one_body * ~np.eye(len(elements.two_body), dtype=bool)
    repulsion = np.einsum("pppp->p", elements.two_body)
    typical = np.mean(np.linalg.norm(hopping, axis=2).mean(axis=0) + np.abs(repulsion) / 4)

    # In the eigenbasis of a weakly interacting model, only the levels and their rounding are left.
    least = max(np.abs(elements.one_body).max(), np.abs(elements.fields).max()) / 100
    return float(max(typical, least) or np.abs(elements.blocks).max() or 1.0)


def _largest(terms: Terms, count: int) -> Terms:
    """Return the ``count`` terms of largest value, and any that tie with the last."""
    if len(terms.values) <= count:
        return terms
    kept = np.flatnonzero(terms.values >= np.partition(terms.values, -count)[-count])
    return Terms(terms.strings[kept], terms.values[kept])


def _in_order(terms: Terms) -> Terms:
    strings, places = distinct(terms.strings)
    values = np.empty(len(strings))
    values[places] = terms.values
    return Terms(strings, values)
