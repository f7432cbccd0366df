"""The determinants of a subspace's configurations that lie near each of its strings.

P commutes with H, so <x|P H P|y> = Σ_z <x|H|z> <z|P|y>, over the determinants z of y's
configuration within two excitations of x. For N open shells there are at most six such links if the
configurations differ by two electrons, O(N) if by one, and O(N²) if they are the same.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel, trailing_zeros
from qiskit_fsqd.subspace._strings import pack
from qiskit_fsqd.subspace.operators.determinants._bits import ONE
from qiskit_fsqd.subspace.operators.determinants._connections import Pairs
from qiskit_fsqd.subspace.operators.determinants._index import (
    DOUBLE_UP,
    KIND_SHIFT,
    OPPOSITE_DOUBLE,
    ORBITAL_BITS,
    PAIR_BITS,
    SIGN_SHIFT,
    SINGLE_UP,
    SearchTree,
    find_near,
    search_tree,
)
from qiskit_fsqd.subspace.operators.spin._configurations import Configurations

_CHUNK = 2**15
"""Links at a time: few enough to stay in the cache, and enough to hide the cost of a call."""

_SOURCES, _HOLES = np.array([1, 3])  # Where p and q stand in a row of the workspace's targets.


class Links(NamedTuple):
    """Some rows' links into their own configuration, and then into each of the later ones."""

    pairs: Pairs
    """Its columns are configurations. Signs are those of orbital order."""
    determinants: np.ndarray
    """(links, words). The determinant z of each."""


class _Workspace(NamedTuple):
    """What is known of the current row and its configuration."""

    state: np.ndarray
    """The configuration that ``targets`` is for, and their number."""
    near: np.ndarray
    targets: np.ndarray
    """(configurations, 5). A near one, then the orbitals p ≤ r that have more electrons in the
    row's, and q ≤ s that have fewer. If only one electron has moved, r and s are −1."""
    flips: np.ndarray
    """(2n, words). The string of each site alone."""
    determinant: np.ndarray
    filled: np.ndarray
    """(2n,), by site."""
    below: np.ndarray
    """(2n,). The number of electrons on lower sites."""
    unpaired: np.ndarray
    """The sites of the lone electrons that a double excitation can move."""


class LinkIndex:
    """An index of configurations that lists the links of each row.

    Keys that differ in four bits are two moves apart, so the search tree of the determinants finds
    them, and passes over most runs of configurations without looking at their members.
    """

    def __init__(self, grouped: Configurations, moves: np.ndarray) -> None:
        """Index the configurations. ``moves`` is as for ``Connections``."""
        self.grouped = grouped
        self._is_mobile = (moves | moves.T).any(axis=0)
        self._mobile = np.bitwise_or.reduce(pack(np.repeat(self._is_mobile, 2)[None])[0])
        self._flips = pack(np.eye(2 * len(moves), dtype=np.uint8))
        self._tree = search_tree(grouped.keys)

        size, count = len(moves), len(grouped.keys)
        self.max_links = _CHUNK + 6 * count + (size + 2) * min(count, size**2) + size**2

    def links(self, start: int, stop: int) -> Iterator[Links]:
        """Yield the links of the rows in a range, in chunks that each overwrite the last."""
        count, words = self.grouped.keys.shape
        sites = 2 * len(self._is_mobile)
        pointers = np.zeros(stop - start + 1, dtype=np.int64)
        columns = np.empty(self.max_links, dtype=np.uint32)
        codes = np.empty(self.max_links, dtype=np.int64)
        determinants = np.empty((self.max_links, words), dtype=np.uint64)
        work = _Workspace(
            state=np.array([-1, 0]),
            near=np.empty(count, dtype=np.uint32),
            targets=np.empty((count, 5), dtype=np.int32),
            flips=self._flips,
            determinant=np.empty(words, dtype=np.uint64),
            filled=np.empty(sites, dtype=np.uint8),
            below=np.empty(sites, dtype=np.int64),
            unpaired=np.empty(sites, dtype=np.int64),
        )

        def chunk(rows: int) -> Links:
            return Links(
                Pairs(start, pointers[: rows + 1], pointers[1:], columns, codes), determinants
            )

        rows_and_keys = self.grouped.determinants, self.grouped.groups, self.grouped.keys
        while start < stop:
            out = chunk(stop - start)
            rows = _link(*rows_and_keys, self._tree, self._is_mobile, self._mobile, work, out)
            yield chunk(rows)
            start += rows


@kernel(allocates=False)
def _link(
    determinants: np.ndarray,
    groups: np.ndarray,
    keys: np.ndarray,
    tree: SearchTree,
    is_mobile: np.ndarray,
    mobile: np.uint64,
    work: _Workspace,
    out: Links,
) -> int:
    """Fill ``out`` with whole rows until it holds a chunk, and return the number of rows."""
    pointers, used = out.pairs.pointers, np.uint64(0)
    for offset in range(len(pointers) - 1):
        row = out.pairs.start + offset
        group = groups[row]
        if work.state[0] != group:
            work.state[0] = group
            work.state[1] = _find_targets(keys, tree, mobile, group, work.near, work.targets)
        num_unpaired = _read_row(determinants[row], is_mobile, work)

        for one in range(num_unpaired):
            for other in range(one):
                k, m = work.unpaired[one], work.unpaired[other]
                if (k ^ m) & 1:
                    used = _add_double(work, group, k, m ^ 1, m, k ^ 1, used, out)

        for entry in range(work.state[1]):
            target = np.int64(work.targets[entry, 0])
            p, r = 2 * work.targets[entry, 1], 2 * work.targets[entry, 2]
            q, s = 2 * work.targets[entry, 3], 2 * work.targets[entry, 4]
            if r >= 0:
                used = _add_two_moves(work, target, p, q, r, s, used, out)
                continue

            for spin in range(2):
                used = _add_single(work, target, p + spin, q + spin, used, out)
            for one in range(num_unpaired):  # The electron goes by way of k, whose spin turns.
                k = work.unpaired[one]
                source, hole = p + (~k & 1), q + (k & 1)
                if (
                    (work.filled[source] > work.filled[hole])
                    & (k >> 1 != p >> 1)
                    & (k >> 1 != q >> 1)
                ):
                    used = _add_double(work, target, source, k ^ 1, k, hole, used, out)

        pointers[offset + 1] = used
        if used >= _CHUNK:
            return offset + 1
    return len(pointers) - 1


@kernel(inline=True)
def _find_targets(
    keys: np.ndarray,
    tree: SearchTree,
    mobile: np.uint64,
    group: int,
    near: np.ndarray,
    targets: np.ndarray,
) -> int:
    """List the later configurations within two moves of one, and return their number."""
    count = 0
    num_near = find_near(tree.folds, tree.bounds, group, group + 1, len(keys), mobile, near)
    for entry in range(num_near):
        target = near[entry]
        targets[count, 0] = target
        moved = _list_orbitals(keys[group], keys[target], targets[count], _SOURCES)
        _list_orbitals(keys[target], keys[group], targets[count], _HOLES)
        count += moved <= 2
    return count


@kernel(inline=True)
def _list_orbitals(more: np.ndarray, fewer: np.ndarray, out: np.ndarray, column: int) -> int:
    """Count the electrons that one key has beyond another, and write their orbitals if two."""
    count = 0
    out[column + 1] = -1
    for word in range(len(more)):
        bits = more[word] & ~fewer[word]
        while bits:
            out[column + (count > 0)] = 32 * word + (63 - trailing_zeros(bits)) // 2
            bits &= bits - ONE
            count += 1
    return count


@kernel(inline=True)
def _read_row(determinant: np.ndarray, is_mobile: np.ndarray, work: _Workspace) -> int:
    """Fill the workspace's tables by site, and return the number of ``unpaired`` ones."""
    for word in range(len(work.determinant)):
        work.determinant[word] = determinant[word]

    electrons, num_unpaired = np.int64(0), 0
    for orbital in range(len(is_mobile)):
        bits = determinant[orbital >> 5] >> np.uint64(62 - 2 * (orbital & 31))
        up, down = np.int64(bits >> ONE & ONE), np.int64(bits & ONE)
        work.filled[2 * orbital], work.below[2 * orbital] = up, electrons
        work.filled[2 * orbital + 1], work.below[2 * orbital + 1] = down, electrons + up
        work.unpaired[num_unpaired] = 2 * orbital + down
        electrons += up + down
        num_unpaired += (up ^ down) & is_mobile[orbital]
    return num_unpaired


@kernel(inline=True)
def _add_two_moves(
    work: _Workspace, target: int, p: int, q: int, r: int, s: int, used: np.uint64, out: Links
) -> np.uint64:
    """Append the distinct ways for electrons to leave two orbitals for two others, by up sites.

    Both are up, both are down, or one is each, in four ways. A mask of the possible ones spares a
    mispredicted branch for each.
    """
    p_up, p_down, r_up, r_down = _spins(work.filled, p) + _spins(work.filled, r)
    q_up, q_down, s_up, s_down = _spins(work.filled, q) + _spins(work.filled, s)
    two_sources, two_targets = np.int64(p != r), np.int64(q != s)

    sources = p_up & r_down, r_up & p_down & two_sources
    targets = ~(q_up | s_down), ~(s_up | q_down) & two_targets
    ways = p_up & r_up & ~(q_up | s_up) & two_sources & two_targets
    ways |= (p_down & r_down & ~(q_down | s_down) & two_sources & two_targets) << 1
    ways |= (sources[0] & targets[0]) << 2 | (sources[0] & targets[1]) << 3
    ways |= (sources[1] & targets[0]) << 4 | (sources[1] & targets[1]) << 5

    while ways:
        way = trailing_zeros(np.uint64(ways))
        ways &= ways - 1
        first, second = np.int64(way == 1), np.int64(way > 0)
        one = r if way >= 4 else p
        here = s if (way >= 2) & (way & 1 == 1) else q
        other, there = p + r - one, q + s - here
        used = _add_double(
            work, target, one + first, here + first, other + second, there + second, used, out
        )
    return used


@kernel(inline=True)
def _spins(filled: np.ndarray, site: int) -> tuple[np.int64, np.int64]:
    """Return whether an orbital, by its up site, holds an electron of spin up and of spin down."""
    return np.int64(filled[np.uint64(site)]), np.int64(filled[np.uint64(site + 1)])


@kernel(inline=True)
def _add_single(
    work: _Workspace, target: int, p: int, q: int, used: np.uint64, out: Links
) -> np.uint64:
    """Append the determinant that a†_p a_q takes to the row's, by sites, if there is one."""
    if not work.filled[p] or work.filled[q]:
        return used
    swaps = work.below[p] + work.below[q] + (p < q)
    code = p >> 1 | q >> 1 << ORBITAL_BITS | (swaps & 1) << SIGN_SHIFT
    return _append(work, target, code | SINGLE_UP + (p & 1) << KIND_SHIFT, p, q, q, q, used, out)


@kernel(inline=True)
def _add_double(
    work: _Workspace, target: int, p: int, q: int, r: int, s: int, used: np.uint64, out: Links
) -> np.uint64:
    """Append the determinant that a†_p a†_r a_s a_q takes to the row's, by sites."""
    swaps = work.below[np.uint64(p)] + work.below[np.uint64(r)] + (p < r)
    swaps += work.below[np.uint64(s)] + (p < s) + (r < s)
    swaps += work.below[np.uint64(q)] + (p < q) + (r < q) + (s < q)
    kind = OPPOSITE_DOUBLE if (p ^ r) & 1 else DOUBLE_UP + (p & 1)
    code = p >> 1 | q >> 1 << ORBITAL_BITS | (r >> 1 | s >> 1 << ORBITAL_BITS) << PAIR_BITS
    return _append(
        work, target, code | (swaps & 1) << SIGN_SHIFT | kind << KIND_SHIFT, p, q, r, s, used, out
    )


@kernel(inline=True)
def _append(
    work: _Workspace,
    target: int,
    code: int,
    p: int,
    q: int,
    r: int,
    s: int,
    used: np.uint64,
    out: Links,
) -> np.uint64:
    """Append the link to the row's determinant with four sites flipped."""
    out.pairs.columns[used], out.pairs.codes[used] = target, code
    word = np.uint64(0)
    while True:  # Unlike a range, this is not vectorized, which is slow for one word.
        flips = work.flips[np.uint64(p), word] ^ work.flips[np.uint64(q), word]
        flips ^= work.flips[np.uint64(r), word] ^ work.flips[np.uint64(s), word]
        out.determinants[used, word] = work.determinant[word] ^ flips
        word += ONE
        if word == len(work.determinant):
            return used + ONE
