"""The operator that the search sees."""

from __future__ import annotations

import threading
from itertools import combinations
from math import ceil, comb, prod

import numpy as np

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.subspace._strings import distinct, pack, union, unpack
from qiskit_fsqd.subspace.operators.determinants._elements import DeterminantPath, Elements
from qiskit_fsqd.subspace.operators.determinants._heat_bath import HeatBath
from qiskit_fsqd.subspace.operators.qubit._heat_bath import Terms

_ROUNDING = 1e-13
_TERMS_PER_STRING = 24
_PARALLEL_TERMS = 2**17
_BYTES_PER_WORD = 16  # For each word of a term's string, and for its amplitude.
_MAX_BYTES = 2**29  # For each thread.
_SEED_DOUBLES = 256


class DeterminantOperator:
    """A Hamiltonian given by integrals, among the determinants with given particle numbers.

    No method includes :attr:`constant`. Construction reads the integrals once, and the tables for
    selection are built on first use.

    Args:
        integrals: Real integrals with at least four-fold symmetry.
        particles: The numbers of electrons of spin up and of spin down.
    """

    has_hidden_symmetries = True
    """Spin and spatial symmetry split the determinants into sets that do not couple."""

    def __init__(self, integrals: Integrals, particles: tuple[int, int]) -> None:
        size = integrals.num_orbitals
        self.integrals = integrals
        self.particles = (int(particles[0]), int(particles[1]))
        self.num_qubits = 2 * size
        self.constant = float(integrals.constant)

        self._elements = Elements.from_integrals(integrals)
        self._aufbau = pack(np.concatenate([np.arange(size) < count for count in particles])[None])
        self._heat_bath: HeatBath | None = None
        self._lock = threading.Lock()
        self.scale = _energy_scale(self._elements)

    def __reduce__(self) -> tuple[type, tuple[Integrals, tuple[int, int]]]:
        return type(self), (self.integrals, self.particles)

    def path(self, strings: np.ndarray, threshold: float) -> DeterminantPath:
        """Index sorted strings, for rows that leave out only rounding errors up to ``threshold``.

        Leaving out more would save no time, and would cost a margin on the energy.
        """
        threshold = min(threshold, _ROUNDING * self.scale)
        return DeterminantPath(self._elements, strings, self.diagonal(strings), threshold)

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each string."""
        return self._elements.diagonal(strings, self._aufbau)

    def candidates(
        self, strings: np.ndarray, vector: np.ndarray, energy: float, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return, sorted, about ``count`` of the best outside strings, and their weights.

        The weight of x is its squared first-order amplitude, c² / ((H_xx − E)² + c²) with
        c = <x|H|v>, which stays finite for a string as low as E.
        """
        return self.part_candidates(strings, vector, energy, count, 0, 1)

    def part_candidates(
        self,
        strings: np.ndarray,
        vector: np.ndarray,
        energy: float,
        count: int,
        part: int,
        num_parts: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one of ``num_parts`` disjoint shares of the :meth:`candidates`, and some more."""
        strings, vector = _as_arguments(strings, vector)
        budget = _TERMS_PER_STRING * (count + len(strings))

        # Parts are uneven, so each may offer twice its share.
        share = count if num_parts == 1 else min(count, 2 * count // num_parts + 64)

        def best_of(piece: int) -> Terms:
            expected = budget // (4 * heat_bath.num_parts) if cut else len(strings)
            found = heat_bath.outside(strings, vector, cut, piece, expected)
            gaps = self.diagonal(found.strings) - energy
            weights = found.values**2 / (gaps**2 + found.values**2)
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
        strings, vector = _as_arguments(strings, vector)
        heat_bath = self._tables(num_parts)
        cut = heat_bath.cut_for(strings, vector, budget)
        expected = int(budget / (4 * num_parts)) if cut else len(strings)
        return _in_order(heat_bath.outside(strings, vector, cut, part, expected))

    def neighbours(self, string: np.ndarray) -> np.ndarray:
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
        lowest = np.argsort(self.diagonal(doubles), kind="stable")[:_SEED_DOUBLES]
        return union(string ^ moves, doubles[lowest])

    def all_strings(self, limit: int) -> np.ndarray | None:
        """Return all strings with the right particle numbers, sorted, unless over ``limit``."""
        size = self.num_qubits // 2
        if prod(comb(size, count) for count in self.particles) > limit:
            return None

        sites = pack(np.eye(self.num_qubits, dtype=np.uint8)).reshape(2, size, -1)
        up, down = (
            np.bitwise_xor.reduce(own[np.array(list(combinations(range(size), count)), int)], 1)
            for own, count in zip(sites, self.particles, strict=True)
        )
        # Combinations come in falling order of their strings.
        return (up[::-1, None] | down[::-1]).reshape(-1, sites.shape[2])

    def _tables(self, num_parts: int) -> HeatBath:
        with self._lock:
            if self._heat_bath is None or self._heat_bath.num_parts != num_parts:
                self._heat_bath = HeatBath(self._elements, _ROUNDING * self.scale, num_parts)
            return self._heat_bath


def _energy_scale(elements: Elements) -> float:
    """Return the typical size of one orbital's hopping and repulsion."""
    hopping = elements.one_body - np.diag(np.diag(elements.one_body))
    repulsion = np.einsum("pppp->p", elements.two_body)
    typical = np.mean(np.linalg.norm(hopping, axis=1) + np.abs(repulsion) / 4)

    # In the eigenbasis of a weakly interacting model, only the levels and their rounding are left.
    least = max(np.abs(elements.one_body).max(), np.abs(elements.fields).max()) / 100
    return float(max(typical, least) or np.abs(elements.two_body).max() or 1.0)


def _as_arguments(strings: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the arrays with the one type that the kernels are compiled for."""
    return np.require(strings, None, ("C", "W")), np.require(vector, float, ("C", "W"))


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
