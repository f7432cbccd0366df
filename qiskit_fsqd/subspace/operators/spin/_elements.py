"""Matrix elements and density matrices of projected determinants, from their links."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qiskit_fsqd._support.kernels import kernel, trailing_zeros
from qiskit_fsqd.subspace._blocks import Block, BlockTooLargeError, Path
from qiskit_fsqd.subspace._strings import section, unpack
from qiskit_fsqd.subspace.operators.determinants._bits import ONE, with_sign
from qiskit_fsqd.subspace.operators.determinants._connections import Pairs
from qiskit_fsqd.subspace.operators.determinants._elements import Elements, evaluate
from qiskit_fsqd.subspace.operators.determinants._index import SIGN_SHIFT, SpinIndex, spin_index
from qiskit_fsqd.subspace.operators.spin._configurations import (
    Configurations,
    configurations,
    swaps_between,
)
from qiskit_fsqd.subspace.operators.spin._links import LinkIndex, Links
from qiskit_fsqd.subspace.operators.spin._overlaps import SpinOverlaps


class ProjectedConnections:
    """The links among strings that all have the spin, in the order of their configurations."""

    def __init__(self, overlaps: SpinOverlaps, strings: np.ndarray, moves: np.ndarray) -> None:
        grouped = configurations(strings, overlaps.num_orbitals)
        self.table = overlaps.table
        self.index = LinkIndex(grouped, moves)
        self.factors = grouped.signs * self.table.norms[grouped.shells[grouped.groups]]
        """<z|x> is this times the table's overlap, for a determinant z in orbital order."""
        self._strings, self._num_orbitals = strings, overlaps.num_orbitals

    @cached_property
    def spins(self) -> tuple[SpinIndex, ...]:
        size = self._num_orbitals
        return tuple(spin_index(section(self._strings, start, size), size) for start in (0, size))

    def weighted(
        self, start: int, stop: int, ket: np.ndarray
    ) -> Iterator[tuple[Pairs, np.ndarray]]:
        """Yield some rows' links as pairs, each with a column of its own, and <z|ket> for those."""
        columns = np.arange(self.index.max_links, dtype=np.uint32)
        amplitudes = np.empty(self.index.max_links)
        for links in self.index.links(start, stop):
            _weigh(self.index.grouped, self.table.overlaps, self.factors, links, ket, amplitudes)
            yield links.pairs._replace(columns=columns), amplitudes


class ProjectedPath(Path):
    """The rows of the matrix among one set of projected determinants."""

    max_rows = 4096

    def __init__(
        self,
        elements: Elements,
        connections: ProjectedConnections,
        energies: np.ndarray,
        threshold: float,
    ) -> None:
        """``energies`` are those of the determinants themselves, before their projection."""
        self._elements, self._connections = elements, connections
        self._energies, self._threshold = energies, threshold

    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        connections, index = self._connections, self._connections.index
        room = min(allowance, (stop - start) * len(strings)) + len(strings)
        block = Block(
            start=start,
            diagonal=np.empty(stop - start),
            pointers=np.zeros(stop - start + 1, dtype=np.int64),
            columns=np.empty(room, dtype=np.uint32),
            values=np.empty(room),
        )

        dropped, values = 0.0, np.empty(index.max_links)
        projector = index.grouped, connections.table.overlaps, connections.factors
        for links in index.links(start, stop):
            own = strings[links.pairs.start :][: len(links.pairs.pointers) - 1]
            occupations = unpack(own, self._elements.fields.shape[3]).astype(float)
            evaluate(self._elements, occupations, links.pairs, values)

            largest = _project(*projector, self._energies, links, values, self._threshold, block)
            if largest < 0:
                raise BlockTooLargeError
            dropped = max(dropped, largest)

        # No view of these is left. NumPy's own check of that fails under a debugger.
        block.columns.resize(block.pointers[-1], refcheck=False)
        block.values.resize(block.pointers[-1], refcheck=False)
        return block._replace(dropped=dropped)


def exchange_energies(
    overlaps: SpinOverlaps, elements: Elements, strings: np.ndarray
) -> np.ndarray:
    """Return what projection adds to <x|H|x>: a share of (pq|qp) for opposite lone spins."""
    size = overlaps.num_orbitals
    up, down = section(strings, 0, size), section(strings, size, size)
    exchange = np.einsum("pqqp->pq", elements.two_body).copy()
    shares = -overlaps.table.overlaps[:, 1]

    energies = np.empty(len(strings))
    _sum_exchange(
        up & ~down, down & ~up, exchange, shares, np.empty((2, size), np.uint32), energies
    )
    return energies


@kernel(allocates=False)
def _sum_exchange(
    up: np.ndarray,
    down: np.ndarray,
    exchange: np.ndarray,
    shares: np.ndarray,
    orbitals: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Write ``shares[N]`` times the sum of ``exchange`` between the set sites of two strings."""
    for row in range(len(up)):
        num_up = _list_sites(up[row], orbitals[0])
        num_down = _list_sites(down[row], orbitals[1])
        total = 0.0
        for one in range(num_up):
            for other in range(num_down):
                total += exchange[orbitals[0, one], orbitals[1, other]]
        energies[row] = shares[num_up + num_down] * total


@kernel(inline=True)
def _list_sites(string: np.ndarray, out: np.ndarray) -> int:
    count = 0
    for word in range(len(string)):
        bits = string[word]
        while bits:
            out[count] = 64 * word + 63 - trailing_zeros(bits)
            bits &= bits - ONE
            count += 1
    return count


@kernel(allocates=False)
def _project(
    grouped: Configurations,
    overlaps: np.ndarray,
    factors: np.ndarray,
    energies: np.ndarray,
    links: Links,
    values: np.ndarray,
    threshold: float,
    out: Block,
) -> float:
    """Sum the links' unsigned ``values`` into the rows of ``out``, at O(1) a link and member.

    Returns:
        The largest magnitude left out, or −1 if there was no room.
    """
    pairs, dropped = links.pairs, 0.0
    for offset in range(len(pairs.pointers) - 1):
        row = pairs.start + offset
        used = np.uint64(out.pointers[row - out.start])
        if used + np.uint64(len(factors)) > len(out.values):
            return -1.0

        first, end = np.uint64(pairs.pointers[offset]), np.uint64(pairs.pointers[offset + 1])
        for entry in range(first, end):
            values[entry] = with_sign(values[entry], pairs.codes[entry] >> SIGN_SHIFT)

        own = group = np.uint64(grouped.groups[row])
        scale = 1 / factors[row]
        while True:
            last = first
            while last < end and pairs.columns[last] == group:
                last += ONE

            shells = np.uint64(grouped.shells[group])
            for column in range(
                np.uint64(max(grouped.starts[group], row)), np.uint64(grouped.starts[group + ONE])
            ):
                total, link = 0.0, first
                if group == own:
                    swaps = swaps_between(grouped.determinants[row], grouped.determinants[column])
                    total = energies[row] * overlaps[shells, swaps]
                while link < last:
                    swaps = swaps_between(links.determinants[link], grouped.determinants[column])
                    total += values[link] * overlaps[shells, swaps]
                    link += ONE

                total *= scale * factors[column]
                if column == row:
                    out.diagonal[row - out.start] = total
                    continue
                out.columns[used], out.values[used] = column, total
                is_kept = abs(total) > threshold
                used += np.uint64(is_kept)
                dropped = max(dropped, abs(total) * (not is_kept))

            if last == end:
                break
            first, group = last, np.uint64(pairs.columns[last])
        out.pointers[row - out.start + 1] = used
    return dropped


@kernel(allocates=False)
def _weigh(
    grouped: Configurations,
    overlaps: np.ndarray,
    factors: np.ndarray,
    links: Links,
    ket: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write <z|ket> for each link, over its row's factor.

    Links within a configuration are listed in both directions, so they count half.
    """
    pairs = links.pairs
    for offset in range(len(pairs.pointers) - 1):
        row = pairs.start + offset
        for link in range(pairs.pointers[offset], pairs.pointers[offset + 1]):
            group, total = pairs.columns[link], 0.0
            shells = grouped.shells[group]
            for column in range(grouped.starts[group], grouped.starts[group + 1]):
                swaps = swaps_between(links.determinants[link], grouped.determinants[column])
                total += overlaps[shells, swaps] * factors[column] * ket[column]
            out[link] = total / factors[row] * (0.5 if group == grouped.groups[row] else 1.0)
