"""The determinants of a subspace's configurations that lie near each of its strings.

P commutes with H, so <x|P H P|y> = Σ_z <x|H|z> <z|P|y>, over the determinants z of y's
configuration within two excitations of x. For N open shells there are at most six such links if the
configurations differ by two electrons, O(N) if by one, and O(N²) if they are the same.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._strings import pack
from qiskit_fsqd.subspace.operators.determinants._bits import ONE, trailing_zeros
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
            filled=np.empty(sites, dtype=np.uint8),
            below=np.empty(sites, dtype=np.int64),
            unpaired=np.empty(sites, dtype=np.int64),
        )

        def chunk(rows: int) -> Links:
            return Links(
                Pairs(start, pointers[: rows + 1], pointers[1:], columns, codes), determinants
            )

        while start < stop:
            out = chunk(stop - start)
            rows = _link(self.grouped, self._tree, self._is_mobile, self._mobile, work, out)
            yield chunk(rows)
            start += rows


@kernel(allocates=False)
def _link(
    grouped: Configurations,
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
        group = grouped.groups[row]
        if work.state[0] != group:
            _find_targets(grouped.keys, tree, mobile, group, work)
        num_unpaired = _read_row(grouped.determinants, row, is_mobile, work)

        first = used
        for one in range(num_unpaired):
            for other in range(one):
                k, m = work.unpaired[one], work.unpaired[other]
                if (k ^ m) & 1:
                    used = _add_double(work, group, k, m ^ 1, m, k ^ 1, used, out)

        for entry in range(work.state[1]):
            target = work.targets[entry, 0]
            p, r = 2 * work.targets[entry, 1], 2 * work.targets[entry, 2]
            q, s = 2 * work.targets[entry, 3], 2 * work.targets[entry, 4]
            if r >= 0:
                used = _add_two_moves(work, target, p, q, r, s, used, out)
                continue

            for spin in range(2):
                used = _add_single(work, target, p + spin, q + spin, used, out)
            for one in range(num_unpaired):  # The electron goes by way of k, whose spin turns.
                k = work.unpaired[one]
                used = _add_double(work, target, p + (~k & 1), k ^ 1, k, q + (k & 1), used, out)

        for word in range(grouped.determinants.shape[1]):
            for link in range(first, used):
                out.determinants[link, word] ^= grouped.determinants[row, word]
        pointers[offset + 1] = used
        if used >= _CHUNK:
            return offset + 1
    return len(pointers) - 1


@kernel(inline=True)
def _find_targets(
    keys: np.ndarray, tree: SearchTree, mobile: np.uint64, group: int, work: _Workspace
) -> None:
    """List the later configurations within two moves of one."""
    count = 0
    for entry in range(
        find_near(tree.folds, tree.bounds, group, group + 1, len(keys), mobile, work.near)
    ):
        target = work.near[entry]
        work.targets[count, 0] = target
        moved = _list_orbitals(keys, group, target, work.targets, count, 1)
        _list_orbitals(keys, target, group, work.targets, count, 3)
        count += moved <= 2
    work.state[0], work.state[1] = group, count


@kernel(inline=True)
def _list_orbitals(
    keys: np.ndarray, more: int, fewer: int, out: np.ndarray, row: int, column: int
) -> int:
    """Count the electrons that one key has beyond another, and write their orbitals if two."""
    count = 0
    out[row, column + 1] = -1
    for word in range(keys.shape[1]):
        bits = keys[more, word] & ~keys[fewer, word]
        while bits:
            out[row, column + min(count, 1)] = 32 * word + (63 - trailing_zeros(bits)) // 2
            bits &= bits - ONE
            count += 1
    return count


@kernel(inline=True)
def _read_row(determinants: np.ndarray, row: int, is_mobile: np.ndarray, work: _Workspace) -> int:
    """Fill the workspace's tables by site, and return the number of ``unpaired`` ones."""
    electrons, num_unpaired = np.int64(0), 0
    for orbital in range(len(is_mobile)):
        bits = determinants[row, orbital >> 5] >> np.uint64(62 - 2 * (orbital & 31))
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
    """Append the distinct ways for electrons to leave two orbitals for two others, by up sites."""
    for way in range(6):
        first, second = np.int64(way == 1), np.int64(way > 0)  # Both up, both down, or one each.
        turns_sources, turns_targets = way >= 4, way == 3 or way == 5
        if (turns_sources and p == r) or (turns_targets and q == s):
            continue
        one, other = (r, p) if turns_sources else (p, r)
        here, there = (s, q) if turns_targets else (q, s)
        used = _add_double(
            work, target, one + first, here + first, other + second, there + second, used, out
        )
    return used


@kernel(inline=True)
def _add_single(
    work: _Workspace, target: int, p: int, q: int, used: np.uint64, out: Links
) -> np.uint64:
    """Append the determinant that a†_p a_q takes to the row's, by sites, if there is one."""
    if not work.filled[p] or work.filled[q]:
        return used
    swaps = work.below[p] + work.below[q] + (p < q)
    code = p >> 1 | q >> 1 << ORBITAL_BITS | (swaps & 1) << SIGN_SHIFT
    return _append(target, code | SINGLE_UP + (p & 1) << KIND_SHIFT, p, q, q, q, used, out)


@kernel(inline=True)
def _add_double(
    work: _Workspace, target: int, p: int, q: int, r: int, s: int, used: np.uint64, out: Links
) -> np.uint64:
    """Append the determinant that a†_p a†_r a_s a_q takes to the row's, by sites, if any."""
    is_open = work.filled[np.uint64(p)] & work.filled[np.uint64(r)] & (p != r) & (q != s)
    if not is_open & ~(work.filled[np.uint64(q)] | work.filled[np.uint64(s)]):
        return used

    swaps = work.below[np.uint64(p)] + work.below[np.uint64(r)] + (p < r)
    swaps += work.below[np.uint64(s)] + (p < s) + (r < s)
    swaps += work.below[np.uint64(q)] + (p < q) + (r < q) + (s < q)
    kind = OPPOSITE_DOUBLE if (p ^ r) & 1 else DOUBLE_UP + (p & 1)
    code = p >> 1 | q >> 1 << ORBITAL_BITS | (r >> 1 | s >> 1 << ORBITAL_BITS) << PAIR_BITS
    return _append(
        target, code | (swaps & 1) << SIGN_SHIFT | kind << KIND_SHIFT, p, q, r, s, used, out
    )


@kernel(inline=True)
def _append(
    target: int, code: int, p: int, q: int, r: int, s: int, used: np.uint64, out: Links
) -> np.uint64:
    """Append a link, with the string that flips four sites in place of its determinant."""
    out.pairs.columns[used], out.pairs.codes[used] = target, code
    word = 0
    while word < out.determinants.shape[1]:
        flips = np.uint64(0)
        for site in (p, q, r, s):
            flips ^= np.uint64(site >> 6 == word) << np.uint64(63 - (site & 63))
        out.determinants[used, word] = flips
        word += 1
    return used + ONE
