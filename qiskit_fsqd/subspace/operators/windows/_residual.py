"""Where a finite-range operator sends a sparse vector: its exact variance and strongest couplings.

As an MPS, such a vector needs a bond dimension in the hundreds. The windows' tables avoid it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._strings import distinct, pack
from qiskit_fsqd.subspace.operators._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.windows._cones import Window, window_table
from qiskit_fsqd.subspace.operators.windows._pairs import link
from qiskit_fsqd.subspace.operators.windows._path import relabel

_MAX_WIDTH = 12
_MAX_WINDOWS = 1500
_OCTAVES = 48


class _Rows(NamedTuple):
    """A window's matrix, in the rows of the patterns that the strings have."""

    sites: np.ndarray
    patterns: np.ndarray
    labels: np.ndarray  # Each string's row.
    table: np.ndarray  # (patterns, 2^width)


def is_tabulable(conjugation: Conjugation, dimension: int) -> bool:
    """Say whether the operator has windows that are narrow and few enough for this module."""
    windows = conjugation.windows
    if not windows or len(windows) > _MAX_WINDOWS:
        return False
    sizes = [2 ** len(window.sites) for window in windows]
    needed = sum(16 * size * min(size, dimension) + 4 * dimension for size in sizes)
    return max(sizes) <= 2**_MAX_WIDTH and needed <= limits.max_memory


def _tabulate(conjugation: Conjugation, strings: np.ndarray) -> list[_Rows]:
    dtype = conjugation.window_dtype

    def rows(window: Window) -> _Rows:
        width = len(window.sites)
        patterns, labels = relabel(link(strings, len(strings), window.sites)[0], width)
        table = window_table(window, patterns, np.arange(2**width), dtype)
        return _Rows(window.sites, patterns, labels, table)

    return thread_map(rows, conjugation.windows or ())


def window_variance(conjugation: Conjugation, strings: np.ndarray, vector: np.ndarray) -> float:
    """Return the energy variance as the sum of the covariances of all pairs of windows.

    Two windows together couple only strings that agree outside both. The cost is
    O(windows² · strings), and nothing is truncated.
    """
    windows = _tabulate(conjugation, strings)
    vector = vector.astype(windows[0].table.dtype)

    def correlation(first: _Rows, second: _Rows) -> float:
        one, other = first.sites.tolist(), second.sites.tolist()
        shared = [site for site in one if site in other]
        own = [[site for site in sites if site not in shared] for sites in (one, other)]
        tables = []
        for rows, sites, private in zip((first, second), (one, other), own, strict=True):
            table = rows.table
            if shared:  # The last axis is bit 0 of a pattern.
                axes = [len(sites) - sites.index(site) for site in (*shared, *private)[::-1]]
                table = table.reshape(-1, *[2] * len(sites)).transpose(0, *axes)
            tables.append(np.ascontiguousarray(table).reshape(len(table), -1, 2 ** len(shared)))
        patterns, following, _ = link(strings, len(strings), np.array(own[0] + own[1] + shared))
        return _pair_sum(*tables, first.labels, second.labels, patterns, following, vector)

    def centre(rows: _Rows) -> None:
        identity = np.zeros_like(rows.table)
        identity[np.arange(len(identity)), rows.patterns] = 1
        rows.table[:] -= correlation(rows, rows._replace(table=identity)) * identity

    def covariances(index: int) -> float:
        own, *later = (correlation(windows[index], rows) for rows in windows[index:])
        bar.update(1 + len(later))
        return own + 2 * sum(later)

    with progress_bar("Variance", "pairs", len(windows) * (len(windows) + 1) // 2) as bar:
        thread_map(centre, windows)
        return max(0.0, sum(thread_map(covariances, range(len(windows)))))


@kernel
def _pair_sum(
    first: np.ndarray,
    second: np.ndarray,
    first_labels: np.ndarray,
    second_labels: np.ndarray,
    patterns: np.ndarray,
    following: np.ndarray,
    vector: np.ndarray,
) -> float:
    """Return Re <v|h₁ h₂|v> for tables (rows, private bits, shared bits).

    A pattern holds the first window's private bits, then the second's. Costs O(pairs · 2^shared).
    """
    size, mask, total = first.shape[1], second.shape[1] - 1, 0.0
    for x in range(len(vector)):
        y = x
        while y >= 0:
            for turn in range(1 if x == y else 2):
                bra, ket = (y, x) if turn else (x, y)
                left = first[first_labels[bra], patterns[ket] & (size - 1)]
                right = second[second_labels[ket], patterns[bra] // size & mask]
                element = 0 * vector[0]
                for k in range(len(left)):
                    element += left[k] * right[k].conjugate()
                total += (vector[bra].conjugate() * element * vector[ket]).real
            y = following[y]
    return total


def window_couplings(
    conjugation: Conjugation, strings: np.ndarray, vector: np.ndarray, budget: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return strings z and |<z|H|v>|², from at most ``budget`` of the largest H_zx v_x."""
    windows = _tabulate(conjugation, strings)
    largest = max(np.abs(rows.table).max() for rows in windows) or 1.0

    def octaves(values: np.ndarray) -> np.ndarray:
        return (-np.log2(np.abs(values) + 2.0 ** (1 - _OCTAVES))).clip(0).astype(np.int8)

    def histogram(rows: np.ndarray, depths: np.ndarray, count: int) -> np.ndarray:
        bins = np.bincount((rows * _OCTAVES + depths).ravel(), minlength=count * _OCTAVES)
        return bins.reshape(count, _OCTAVES).astype(float)

    # Sizes are binned by octave, so one histogram gives the cut that meets the budget.
    own, tables = octaves(vector), thread_map(lambda rows: octaves(rows.table / largest), windows)
    joint = np.zeros((_OCTAVES, _OCTAVES))
    for rows, table in zip(windows, tables, strict=True):
        by_row = histogram(np.arange(len(table))[:, None], table, len(table))
        joint += histogram(rows.labels, own, len(table)).T @ by_row
    depths = np.add.outer(np.arange(_OCTAVES), np.arange(_OCTAVES))
    totals = np.bincount(depths.ravel(), joint.ravel()).cumsum()
    cut = int(np.clip(np.searchsorted(totals, budget), 1, _OCTAVES - 8))

    def terms(index: int) -> tuple[np.ndarray, np.ndarray]:
        rows, table = windows[index], tables[index]
        heavy = np.flatnonzero(own + table.min(axis=1)[rows.labels] < cut)
        which, patterns = np.nonzero(table[rows.labels[heavy]] < cut - own[heavy, None])
        sources = heavy[which]
        labels = rows.labels[sources]
        bits = np.zeros((table.shape[1], conjugation.num_qubits), dtype=np.uint8)
        bits[:, rows.sites] = np.arange(len(bits))[:, None] >> np.arange(len(rows.sites)) & 1
        reached = strings[sources] ^ pack(bits)[patterns ^ rows.patterns[labels]]
        return reached, rows.table[labels, patterns].conj() * vector[sources]

    reached, values = map(np.concatenate, zip(*thread_map(terms, range(len(windows))), strict=True))
    reached, places = distinct(reached)
    real, imaginary = (np.bincount(places, v, len(reached)) for v in (values.real, values.imag))
    return reached, real**2 + imaginary**2
