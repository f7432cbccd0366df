"""The terms that move one electron of each spin: Σ V_pq,rs E↑_pq E↓_rs, with E_pq = a†_p a_q.

This is the gather, multiply and scatter scheme of Olsen et al., J. Chem. Phys. 89, 2185 (1988).
For each pair pq, the rows of C that E↑_pq reaches are gathered side by side, so that each
spin-down link is one vector operation across them. The cost is (spin-up links) × (spin-down
links), less the integrals that vanish by symmetry.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.addon._links import Excitations

_WIDTH = 64
"""Rows gathered at a time, so that they stay in the cache."""


class Table(NamedTuple):
    """One-electron links in groups: those of group g are ``starts[g]:starts[g + 1]``."""

    starts: np.ndarray
    targets: np.ndarray
    sources: np.ndarray
    signs: np.ndarray
    pairs: np.ndarray
    """The index into V of each link's two orbitals."""


def by_pair(links: Excitations, pair_of: np.ndarray, rows: slice) -> Table:
    """Group the links into the strings ``rows`` by their entry in the (n, n) ``pair_of``."""
    pairs = pair_of[links.created[0], links.removed[0]]
    kept = np.flatnonzero((rows.start <= links.targets) & (links.targets < rows.stop))
    return _table(links, pairs, kept, pairs[kept], pair_of.max() + 1)


def by_target(links: Excitations, pair_of: np.ndarray, num_strings: int) -> Table:
    """Group all links by the string that they lead to."""
    pairs = pair_of[links.created[0], links.removed[0]]
    return _table(links, pairs, np.arange(len(pairs)), links.targets, num_strings)


def _table(
    links: Excitations, pairs: np.ndarray, kept: np.ndarray, groups: np.ndarray, num_groups: int
) -> Table:
    order = np.lexsort((links.sources[kept], groups))
    starts = np.searchsorted(groups[order], np.arange(num_groups + 1))
    kept = kept[order]
    return Table(starts, links.targets[kept], links.sources[kept], links.signs[kept], pairs[kept])


@kernel
def add_mixed_product(
    couplings: np.ndarray, up: Table, down: Table, amplitudes: np.ndarray, product: np.ndarray
) -> None:
    """Add the mixed terms times ``amplitudes`` to the rows of ``product`` that ``up`` leads to.

    ``couplings`` is V, of shape (pairs, pairs). ``up`` is grouped by pair and ``down`` by target.
    ``amplitudes`` and ``product`` are (spin-up strings, spin-down strings).
    """
    num_columns = amplitudes.shape[1]
    gathered = np.zeros((num_columns, _WIDTH + 8))
    total = np.zeros((num_columns, _WIDTH + 8))
    starts = np.zeros(num_columns + 1, np.int64)
    sources = np.zeros(len(down.sources) + 1, np.uint64)
    values = np.zeros(len(down.sources) + 1)

    for pair in range(len(couplings)):
        if up.starts[pair] == up.starts[pair + 1]:
            continue

        # The spin-down operator Σ_rs V_pq,rs E↓_rs, as a sparse matrix with no zeros.
        used = 0
        for column in range(num_columns):
            for link in range(down.starts[column], down.starts[column + 1]):
                sources[used] = down.sources[link]
                values[used] = down.signs[link] * couplings[pair, down.pairs[link]]
                used += values[used] != 0
            starts[column + 1] = used
        if used == 0:
            continue

        for first in range(up.starts[pair], up.starts[pair + 1], _WIDTH):
            width = min(_WIDTH, up.starts[pair + 1] - first)
            padded = (width + 15) // 16 * 16  # Whole vector registers. The extra lanes are unused.
            for lane in range(width):
                row = amplitudes[up.sources[first + lane]]
                for column in range(num_columns):
                    gathered[column, lane] = row[column]

            total[:] = 0
            for column in range(num_columns):
                for entry in range(starts[column], starts[column + 1]):
                    value, source = values[entry], sources[entry]
                    for lane in range(padded):
                        total[column, lane] += value * gathered[source, lane]

            for lane in range(width):
                row, sign = product[up.targets[first + lane]], up.signs[first + lane]
                for column in range(num_columns):
                    row[column] += sign * total[column, lane]


@kernel
def add_mixed_density(up: Table, down: Table, amplitudes: np.ndarray, density: np.ndarray) -> None:
    """Add ⟨E↑_pq E↓_rs⟩ to ``density``, of shape (pairs, pairs), at the cost of one product."""
    num_columns = amplitudes.shape[1]
    bras = np.zeros((num_columns, _WIDTH + 8))
    kets = np.zeros((num_columns, _WIDTH + 8))

    for pair in range(len(density)):
        for first in range(up.starts[pair], up.starts[pair + 1], _WIDTH):
            width = min(_WIDTH, up.starts[pair + 1] - first)
            padded = (width + 15) // 16 * 16
            bras[:] = 0
            for lane in range(width):
                link = first + lane
                for column in range(num_columns):
                    bras[column, lane] = up.signs[link] * amplitudes[up.targets[link], column]
                    kets[column, lane] = amplitudes[up.sources[link], column]

            for link in range(len(down.signs)):
                bra, ket = down.targets[link], down.sources[link]
                overlap = 0.0
                for lane in range(padded):
                    overlap += bras[bra, lane] * kets[ket, lane]
                density[pair, down.pairs[link]] += down.signs[link] * overlap
