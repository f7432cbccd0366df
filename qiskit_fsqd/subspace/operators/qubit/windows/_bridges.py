"""Terms that join two distant places, as products of operators on two light cones.

One table on both cones would cost 2^width for each pattern. With U†PQU = (U†PU)(U†QU), an element
is instead a short dot product over the sites that the cones share.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace.operators.qubit.windows._cones import (
    MAX_WINDOW,
    WIDEST_END,
    WIDEST_TABLE,
    WIDEST_WHOLE,
    Window,
    window_on,
    window_table,
    windows_of,
)
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors._light_cones import LightCones

_MAX_SPLIT_TERMS = 20_000
"""Terms are split one at a time in Python, so with more it is not tried."""

_Factor = tuple[tuple[int, bool, bool], ...]
"""Some sites, each with its X and Z bit."""


class End(NamedTuple):
    """Operators on one of a bridge's two cones."""

    sites: list[int]
    tables: list[np.ndarray]
    """Matrices (2^width, 2^width), in which site ``sites[k]`` is bit k."""


class Bridge(NamedTuple):
    """Σ coefficients[j, k] · first.tables[j] · second.tables[k]."""

    first: End
    second: End
    coefficients: np.ndarray

    @property
    def sites(self) -> np.ndarray:
        """The sites of the first cone alone, of both, and of the second alone."""
        return np.array([site for part in self._parts() for site in part])

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return tables L and R such that <x|bridge|y> = L[x₁ₛ, y₁] · R[x₂, yₛ₂].

        The indices are patterns on the first cone alone (1), the shared sites (s) and the second
        cone alone (2). The last axis runs over the first end's operators and the shared patterns.
        """
        own, shared, other = self._parts()
        left = _arranged(self.first.sites, self.first.tables, own + shared)
        left = left.reshape(len(left), -1, 1 << len(shared), 1 << len(own)).transpose(1, 3, 0, 2)

        mixed = np.tensordot(self.coefficients, self.second.tables, 1)
        right = _arranged(self.second.sites, mixed, shared + other)
        right = right.reshape(len(right), 1 << len(other), 1 << len(shared), -1)
        right = right.transpose(1, 3, 0, 2)

        dtype = np.result_type(left, right)
        left, right = (np.ascontiguousarray(table, dtype) for table in (left, right))
        return left.reshape(*left.shape[:2], -1), right.reshape(*right.shape[:2], -1)

    def _parts(self) -> tuple[list[int], list[int], list[int]]:
        first, second = set(self.first.sites), set(self.second.sites)
        return sorted(first - second), sorted(first & second), sorted(second - first)


class Bridged(NamedTuple):
    """An operator as narrow windows and bridges."""

    windows: list[Window]
    bridges: list[Bridge]


def bridged(paulis: SparsePauliOp, gates: Sequence[Gate], dtype: np.dtype) -> Bridged | None:
    """Split each wide term in two, or return ``None`` if one cannot be, or there are too many."""
    if len(paulis) > _MAX_SPLIT_TERMS:
        return None
    cones = LightCones(paulis.num_qubits, gates)
    x, z = paulis.paulis.x, paulis.paulis.z

    whole = []
    groups: dict[tuple[int, int], list[tuple[_Factor, _Factor, complex]]] = {}
    for term, coefficient in enumerate(paulis.coeffs):
        support = np.flatnonzero(x[term] | z[term]).tolist()
        width = cones.cone(support).bit_count()
        cut = cut_of(cones, support) if width > WIDEST_WHOLE else None
        if cut is None and width > WIDEST_TABLE:
            return None
        if cut is None:
            whole.append(term)
            continue

        letters = tuple((site, bool(x[term, site]), bool(z[term, site])) for site in support)
        first, second = letters[:cut], letters[cut:]
        # Y is i times a real matrix, so a real term with a Y at each end needs no complex table.
        coefficient *= 1j ** (_count_y(first) % 2 + _count_y(second) % 2)
        key = cones.cone(support[:cut]), cones.cone(support[cut:])
        groups.setdefault(key, []).append((first, second, coefficient))

    if not groups:
        return None
    factors = sorted({end for group in groups.values() for term in group for end in term[:2]})
    if len(factors) * 4**WIDEST_END * dtype.itemsize > limits.max_memory / 8:
        return None
    ends = dict(zip(factors, thread_map(lambda f: _end(cones, f, dtype), factors), strict=True))

    windows = windows_of(paulis[whole], gates) if whole else []
    return Bridged(windows or [], [_bridge(group, ends, dtype) for group in groups.values()])


def is_affordable(cones: LightCones, support: list[int]) -> bool:
    """Say whether a term has a narrow cone, or a wider one that can be split in two."""
    width = cones.cone(support).bit_count()
    return width <= WIDEST_TABLE or (width <= MAX_WINDOW and cut_of(cones, support) is not None)


def cut_of(cones: LightCones, support: list[int]) -> int | None:
    """Return where to cut a term's sites so that both cones are narrow, if they can be."""
    for cut in range(1, len(support)):
        if cones.cone(support[:cut]).bit_count() > WIDEST_END:
            break
        if cones.cone(support[cut:]).bit_count() <= WIDEST_END:
            return cut
    return None


def _count_y(factor: _Factor) -> int:
    return sum(x and z for _, x, z in factor)


def _end(cones: LightCones, factor: _Factor, dtype: np.dtype) -> End:
    """Return U†PU on its cone, times −i if P has an odd number of Y."""
    support = [site for site, _, _ in factor]
    x, z = np.zeros((2, 1, cones.num_qubits), dtype=bool)
    for site, has_x, has_z in factor:
        x[0, site], z[0, site] = has_x, has_z

    is_odd = _count_y(factor) % 2
    term = SparsePauliOp(PauliList.from_symplectic(z, x), [(-1j) ** is_odd])
    window = window_on(cones, term, cones.cone(support))
    patterns = np.arange(1 << len(window.sites))

    # That table takes the operator to be Hermitian, so it is the adjoint's.
    table = window_table(window, patterns, patterns, dtype)
    return End(window.sites.tolist(), [-table if is_odd else table])


def _bridge(
    terms: list[tuple[_Factor, _Factor, complex]], ends: dict[_Factor, End], dtype: np.dtype
) -> Bridge:
    firsts = sorted({first for first, _, _ in terms})
    seconds = sorted({second for _, second, _ in terms})
    coefficients = np.zeros((len(firsts), len(seconds)), dtype=complex)
    for first, second, coefficient in terms:
        coefficients[firsts.index(first), seconds.index(second)] += coefficient

    def joined(factors: list[_Factor]) -> End:
        return End(ends[factors[0]].sites, [ends[factor].tables[0] for factor in factors])

    if dtype.kind != "c":
        coefficients = coefficients.real
    return Bridge(joined(firsts), joined(seconds), coefficients)


def _arranged(
    sites: list[int], tables: list[np.ndarray] | np.ndarray, order: list[int]
) -> np.ndarray:
    """Return matrices on ``sites`` with the site ``order[k]`` as bit k."""
    stacked = np.asarray(tables)
    if order == sites:
        return stacked
    bits = np.arange(1 << len(sites))[:, None] >> np.arange(len(sites)) & 1
    old = bits @ (1 << np.array([sites.index(site) for site in order]))
    return stacked[:, old[:, None], old]


@kernel(allocates=False)
def emit_bridge(
    left: np.ndarray,
    right: np.ndarray,
    patterns: np.ndarray,
    following: np.ndarray,
    places: np.ndarray,
    diagonal: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add to the diagonal and write one entry for each linked pair, from ``Bridge.factors``."""
    low = 0
    while 1 << low < left.shape[1]:
        low += 1

    count = 0
    for row in range(len(diagonal)):
        first = np.uint64(patterns[row] % left.shape[0])
        second = np.uint64(patterns[row] // left.shape[0])
        column = row
        while column >= 0:
            own = np.uint64(patterns[column] & (left.shape[1] - 1))
            other = np.uint64(patterns[column] >> low)
            element = 0 * left[0, 0, 0]
            for k in range(left.shape[2]):
                element += left[first, own, k] * right[second, other, k]

            if column == row:
                diagonal[row] += element.real
            else:
                rows[count], columns[count], values[count] = row, places[column], element
                count += 1
            column = following[column]
