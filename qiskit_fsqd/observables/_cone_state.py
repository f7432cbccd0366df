"""Pauli strings in a filtered sparse state, through the light cones of their sites.

A string is a product of factors on a few sites each, and U†PU is the product of theirs. A factor is
tabulated on its cone, so no tensor spans the lattice and the order of the sites does not matter.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy import sparse

from qiskit_fsqd._support.limits import LimitError, check_limit, check_statevector, limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.subspace._strings import distinct, pack, unpack
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit.windows._cones import MAX_WINDOW, WIDEST_END
from qiskit_fsqd.subspace.operators.qubit.windows._pairs import link
from qiskit_fsqd.subspace.operators.qubit.windows._rows import (
    Rows,
    correlation,
    split_table,
)
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors._light_cones import LightCones, set_bits
from qiskit_fsqd.tensors.mpo._hamiltonian import as_hamiltonian
from qiskit_fsqd.tensors.vectors._circuit import VectorCircuit

Letters: TypeAlias = tuple[tuple[int, str], ...]
"""A Pauli string: some sites, each with its X, Y or Z."""

MAX_WORK = 6e10
"""Multiplications for one number, which take about a minute. More would look like a hang."""
_GATHERING = 15
"""How many of those it costs to fetch one entry of a table by NumPy's indexing."""
_CHUNK = 2**22
"""Entries that are fetched at once."""
_MAX_CONES = 10
"""The most overlapping cones that are split in two. Each further one doubles the ways to try."""


class Bipartition(NamedTuple):
    """A sparse vector as a matrix, whose rows are the patterns that occur on some sites."""

    matrix: sparse.csr_array
    examples: np.ndarray
    """For each row, the index of a string with that pattern."""


class ConeState:
    """U Σ amplitude |string>, for sorted strings and the gates of U."""

    def __init__(
        self, num_qubits: int, gates: Sequence[Gate], strings: np.ndarray, vector: np.ndarray
    ) -> None:
        self.num_qubits = num_qubits
        self.gates = tuple(gates)
        self.strings = strings
        self.vector = vector
        self._tables: dict[Letters, Rows] = {}

    @cached_property
    def bits(self) -> np.ndarray:
        """(strings, sites)."""
        return unpack(self.strings, self.num_qubits)

    @cached_property
    def widest_cone(self) -> int:
        """The most sites that an operator on one site spreads to."""
        return max(self._width([site]) for site in range(self.num_qubits))

    @cached_property
    def whole(self) -> Statevector:
        """The state as a dense vector, on two sites or more."""
        size = self.num_qubits
        check_statevector(size, f"A state vector of {size} qubits", "")
        dtype = np.result_type(self.vector, *{gate.matrix.dtype for gate in self.gates})
        vector = np.zeros(2**size, dtype)
        vector[self.bits @ (1 << np.arange(size))] = self.vector
        VectorCircuit(self.gates, dtype).apply(vector)
        return Statevector(vector)

    def values(self, paulis: Iterable[Letters], max_work: float = MAX_WORK) -> np.ndarray:
        """Return the expectation values, or refuse at once if a string's cones are too wide."""
        plans = [[self._factors(part) for part in self._parts(letters)] for letters in paulis]
        found = np.empty(len(plans))
        with progress_bar("Observables", "strings", len(plans)) as bar:
            for index, plan in enumerate(plans):
                found[index] = self._value(plan, max_work)
                bar.update()
        return found

    def bipartition(self, sites: Sequence[int]) -> Bipartition:
        """Return the vector before the filter, with ``sites`` in the rows."""
        mask = pack(np.isin(np.arange(self.num_qubits), sites)[None])
        patterns, rows = distinct(self.strings & mask)
        _, columns = distinct(self.strings & ~mask)

        examples = np.empty(len(patterns), dtype=np.intp)
        examples[rows] = np.arange(len(rows))
        return Bipartition(sparse.csr_array((self.vector, (rows, columns))), examples)

    def patterns(self, examples: np.ndarray, sites: Sequence[int]) -> np.ndarray:
        """Return the bits of some strings as numbers, in which ``sites[k]`` is bit k."""
        return self.bits[examples][:, list(sites)] @ (1 << np.arange(len(sites)))

    @cached_property
    def _light_cones(self) -> LightCones:
        return LightCones(self.num_qubits, self.gates)

    def _width(self, sites: Iterable[int]) -> int:
        return self._light_cones.cone(sites).bit_count()

    def _parts(self, letters: Letters) -> list[Letters]:
        """Split a string into as many parts as have no site of their windows in common."""
        parts: dict[int, Letters] = {}
        for site, letter in letters:
            cone, part = self._light_cones.cone([site]), [(site, letter)]
            if cone.bit_count() == 1:  # A window takes a neighbour too.
                cone |= 1 << abs(site - 1)
            for other in [other for other in parts if other & cone]:
                cone |= other
                part += parts.pop(other)
            parts[cone] = tuple(sorted(part))
        return list(parts.values())

    def _factors(self, part: Letters) -> list[Letters]:
        """Return a part whole, or as the two factors whose wider cone is narrowest."""
        cones = {site: self._light_cones.cone([site]) for site, _ in part}
        first, *others = sorted(set(cones.values()))
        choices = [[part]]
        if self._width(cones) > WIDEST_END and len(others) < _MAX_CONES:
            for flags in product((False, True), repeat=len(others)):
                joins = dict(zip([first, *others], [True, *flags], strict=True))
                one = tuple(item for item in part if joins[cones[item[0]]])
                choices.append([one, tuple(item for item in part if item not in one)])

        def widest(factors: list[Letters]) -> int:
            return max(self._width(dict(factor)) for factor in factors)

        if widest(best := min(choices, key=widest)) > MAX_WINDOW:
            raise LimitError(
                f"Under the filter, {len(part)} sites of a Pauli string spread over one light cone "
                f"of {self._width(cones)} qubits, and at most two halves of {MAX_WINDOW} fit."
            )
        return best

    def _rows(self, factor: Letters) -> Rows:
        """Return a factor's table. It is kept for further strings, while there is room."""
        if (rows := self._tables.get(factor)) is not None:
            return rows

        cone = self._light_cones.cone(dict(factor))
        patterns = link(self.strings, 0, np.array(list(set_bits(cone)))).patterns
        needed = 3 * 16 * len(np.unique(patterns)) << cone.bit_count()
        check_limit("max_memory", needed, f"A light cone of {cone.bit_count()} qubits")
        if sum(rows.table.nbytes for rows in self._tables.values()) > limits.max_memory / 2:
            self._tables.clear()

        sites, letters = zip(*factor, strict=True)
        term = SparsePauliOp.from_sparse_list([("".join(letters), sites, 1)], self.num_qubits)
        local = Conjugation(as_hamiltonian(term), self.gates).local
        assert local is not None
        (rows,) = local.tabulate(self.strings)
        self._tables[factor] = rows
        return rows

    def _value(self, plan: list[list[Letters]], max_work: float) -> float:
        if not plan:
            return 1.0
        factors = [factor for part in plan for factor in part]
        cones = [[self._light_cones.cone(dict(factor)) for factor in part] for part in plan]
        sites = list(set_bits(self._light_cones.cone(site for each in factors for site, _ in each)))
        length = sum(2 ** (part[0] & part[1]).bit_count() if part[1:] else 1 for part in cones)

        # Two strings couple only if they agree outside all the cones.
        if len(factors) == 2:
            if len(self.strings) ** 2 * length > max_work:
                links = link(self.strings, len(self.strings), np.array(sites))
                _check_pairs(links.num_pairs, max_work / length)
            first, second = map(self._rows, factors)
            return correlation(first, second, self.strings, self.vector)

        matrix, examples = self.bipartition(sites)
        pairs = min(np.square(np.bincount(matrix.indices), dtype=float).sum(), len(examples) ** 2)
        _check_pairs(pairs / 2, max_work / length / _GATHERING)
        return self._product_value(plan, matrix, examples, length)

    def _product_value(
        self, plan: list[list[Letters]], matrix: sparse.csr_array, examples: np.ndarray, length: int
    ) -> float:
        """Return Σ ρ[y, x] <x|U†PU|y> over the patterns, where each part gives one factor."""
        parts = [self._halves([self._rows(factor) for factor in part], examples) for part in plan]
        transposed = sparse.csr_array(matrix.T)
        step = max(1, _CHUNK // (len(examples) * length))

        total = 0.0
        for start in range(0, len(examples), step):
            density = (matrix[start : start + step].conj() @ transposed).tocoo()
            bras, kets, terms = density.row + start, density.col, density.data
            for first, second in parts:
                rows = first.at(bras, kets)
                terms = terms * np.vecdot(second.at(kets, bras), rows)
            total += terms.sum().real
        return float(total)

    def _halves(self, factors: list[Rows], examples: np.ndarray) -> tuple[_Half, _Half]:
        """Arrange one or two tables so that an element of their product is a dot product."""
        sites = [rows.sites.tolist() for rows in factors]
        shared = [site for site in sites[0] if site in sites[1]] if sites[1:] else []

        nowhere = np.zeros(len(examples), dtype=np.intp)
        halves = [_Half(np.ones((1, 1, 1)), nowhere, nowhere)] * 2
        for index, rows in enumerate(factors):
            private = [site for site in sites[index] if site not in shared]
            table = split_table(rows, private, shared)
            halves[index] = _Half(table, rows.labels[examples], self.patterns(examples, private))
        return halves[0], halves[1]


class _Half(NamedTuple):
    """A table (rows, private bits, shared bits), with each pattern's row and private bits."""

    table: np.ndarray
    labels: np.ndarray
    bits: np.ndarray

    def at(self, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
        """Return (pairs, shared bits)."""
        return self.table[self.labels[bras], self.bits[kets]]


def _check_pairs(count: float, max_elements: float) -> None:
    if 2 * count > max_elements:
        raise LimitError(
            f"The light cones of a Pauli string join {count:.2g} pairs of the subspace's strings, "
            "which would take too long."
        )
