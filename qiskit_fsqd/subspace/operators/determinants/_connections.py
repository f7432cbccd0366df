"""The pairs of determinants that differ by one or two electrons.

Determinants that share the string of one spin are searched within their group. The others differ
by one electron of each spin, and are found by joining the links of the two spins, as in Li,
Otten, Holmes, Sharma and Umrigar, J. Chem. Phys. 149, 214110 (2018). For D determinants whose
strings have L links each, that costs O(D·L) besides the pairs themselves.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import comb
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._strings import pack, section
from qiskit_fsqd.subspace.operators.determinants._bits import RUN, copy_run
from qiskit_fsqd.subspace.operators.determinants._index import (
    KIND_SHIFT,
    NO_EXCITATION,
    PAIR_BITS,
    SIGN_SHIFT,
    SINGLE_DOWN,
    SINGLE_UP,
    Links,
    SearchTree,
    SpinIndex,
    excitation,
    find_near,
    search_tree,
    short_excitation,
    single_links,
    spin_index,
)

_CHUNK = 2**16  # Pairs at a time, which stay in the cache.
_PARALLEL_ROWS = 2**18


class Pairs(NamedTuple):
    """Some rows' partners of higher index in CSR form, with the excitation to each row."""

    start: int
    pointers: np.ndarray
    middles: np.ndarray
    """From where on each row has only double excitations of opposite spins."""
    columns: np.ndarray
    codes: np.ndarray


class _Buckets(NamedTuple):
    """The determinants one spin-up electron away from a group, sorted by spin-down string."""

    state: np.ndarray
    """The group that they were filled for, and the number of buckets in use."""
    filled: np.ndarray
    """The spin-down strings whose buckets are in use."""
    spans: np.ndarray
    """(spin-down strings, 2). Each bucket's start and length."""
    columns: np.ndarray
    codes: np.ndarray


class Connections:
    """An index of sorted distinct determinants that lists the pairs a Hamiltonian can couple."""

    def __init__(self, strings: np.ndarray, moves: np.ndarray) -> None:
        """Index ``strings``.

        Args:
            strings: (determinants, words).
            moves: (orbitals, orbitals). Whether an electron's move to p from q can be part of a
                double excitation. Pairs that need another move may be left out.
        """
        num_orbitals = len(moves)
        halves = [section(strings, spin * num_orbitals, num_orbitals) for spin in range(2)]

        def index(spin: int) -> tuple[SpinIndex, Links]:
            own = spin_index(halves[spin], num_orbitals)
            other_is_empty = not halves[1 - spin][0].any()
            return own, single_links(own, moves & (not other_is_empty), upward=spin == 0)

        apply = thread_map if len(strings) > _PARALLEL_ROWS else map
        (up, up_links), (down, down_links) = apply(index, range(2))
        self.spins = up, down
        self._links = up_links, down_links
        self._mobile = np.bitwise_or.reduce(pack((moves | moves.T).any(axis=0)[None])[0])
        self._trees = search_tree(halves[1]), search_tree(halves[0].take(down.members, axis=0))

        # Bounds on the partners of one row, on a chunk, and on what is linked to one group.
        electrons = up.occupied.shape[1], down.occupied.shape[1]
        singles = [count * (num_orbitals - count) for count in electrons]
        same_spin = sum(comb(count, 2) * comb(num_orbitals - count, 2) for count in electrons)
        self.max_partners = min(len(strings), same_spin + (singles[0] + 1) * (singles[1] + 1))
        self.max_pairs = _CHUNK + self.max_partners
        self._max_linked = int(np.sort(np.diff(up.starts))[::-1][: singles[0]].sum())

    def pairs(self, start: int, stop: int) -> Iterator[Pairs]:
        """Yield the pairs of the rows in a range, in chunks that each overwrite the last."""
        pointers = np.zeros(stop - start + 1, dtype=np.int64)
        middles = np.empty(stop - start, dtype=np.int64)
        columns = np.empty(self.max_pairs + RUN, dtype=np.uint32)
        codes = np.empty(len(columns), dtype=np.int64)
        up, down = self.spins
        near = np.empty(max(len(up.strings), len(down.strings)), dtype=np.uint32)
        buckets = _Buckets(
            state=np.array([-1, 0]),
            filled=np.empty(len(down.strings) + 1, dtype=np.uint32),
            spans=np.zeros((len(down.strings), 2), dtype=np.uint32),
            columns=np.empty(self._max_linked + RUN, dtype=np.uint32),
            codes=np.empty(self._max_linked + RUN, dtype=np.int64),
        )

        while start < stop:
            out = Pairs(start, pointers[: stop - start + 1], middles, columns, codes)
            rows = _connect(up, down, *self._trees, *self._links, self._mobile, near, buckets, out)
            yield Pairs(start, pointers[: rows + 1], middles, columns, codes)
            start += rows

    def weighted(
        self, start: int, stop: int, ket: np.ndarray
    ) -> Iterator[tuple[Pairs, np.ndarray]]:
        """Yield the same chunks, each with the amplitudes of its columns."""
        return ((pairs, ket) for pairs in self.pairs(start, stop))


@kernel(allocates=False)
def _connect(
    up: SpinIndex,
    down: SpinIndex,
    up_tree: SearchTree,
    down_tree: SearchTree,
    up_links: Links,
    down_links: Links,
    mobile: np.uint64,
    near: np.ndarray,
    buckets: _Buckets,
    out: Pairs,
) -> int:
    """Fill ``out`` with whole rows until it holds a chunk, and return the number of rows."""
    used = np.uint64(0)
    for offset in range(len(out.pointers) - 1):
        row = out.start + offset

        for spin in range(2):
            shared, moved, tree = (down, up, down_tree) if spin == 0 else (up, down, up_tree)
            place = np.int64(shared.places[row])
            stop = shared.starts[shared.groups[row] + 1]
            own = moved.groups[row]
            count = find_near(tree.folds, tree.bounds, place, place + 1, stop, mobile, near)
            shift = spin * (SINGLE_DOWN - SINGLE_UP) << KIND_SHIFT
            used = _add_same_spin(
                shared.members, moved, tree.folds, own, shift, near, np.uint64(count), used, out
            )

        out.middles[offset] = used
        if buckets.state[0] != up.groups[row]:
            buckets.state[0] = up.groups[row]
            _fill_buckets(up.starts, down.groups, up_links, buckets)

        first = down_links.starts[down.groups[row]]
        last = down_links.starts[down.groups[row] + 1] if buckets.state[1] else first
        for link in range(first, last):
            target = down_links.targets[np.uint64(link)]
            code = down_links.codes[np.uint64(link)]
            slot = np.uint64(buckets.spans[target, 0])
            end = used + buckets.spans[target, 1]

            # Copying past the end spares most buckets, which are short, a mispredicted branch.
            while True:
                copy_run(buckets.columns, slot, out.columns, used, 0)
                copy_run(buckets.codes, slot, out.codes, used, code)
                used += np.uint64(RUN)
                slot += np.uint64(RUN)
                if used >= end:
                    break
            used = end

        out.pointers[offset + 1] = used
        if used >= _CHUNK:
            return offset + 1
    return len(out.pointers) - 1


@kernel(inline=True)
def _add_same_spin(
    members: np.ndarray,
    moved: SpinIndex,
    folds: np.ndarray,
    own: np.uint32,
    shift: int,
    near: np.ndarray,
    count: np.uint64,
    used: np.uint64,
    out: Pairs,
) -> np.uint64:
    """Append the first ``count`` of the ``near`` members. ``shift`` gives a code its spin."""
    if moved.strings.shape[1] == 1:  # The folds are then the whole strings.
        string, parities = moved.strings[own, 0], moved.parities[own, 0]
        for entry in range(count):
            place = near[entry]
            code = short_excitation(string, parities, folds[place >> 6, place & 63])
            out.columns[used + entry] = members[place]
            out.codes[used + entry] = code + shift
        return used + count

    for entry in range(count):
        column = members[near[entry]]
        code = excitation(moved.strings, moved.parities, own, moved.groups[column])
        out.columns[used] = column
        out.codes[used] = code + shift
        used += np.uint64(code != NO_EXCITATION)
    return used


@kernel(inline=True)
def _fill_buckets(
    up_starts: np.ndarray, down_groups: np.ndarray, links: Links, buckets: _Buckets
) -> None:
    """Sort the members of the groups linked to the buckets' own, in time linear in their number."""
    spans, filled = buckets.spans, buckets.filled
    for place in range(buckets.state[1]):
        spans[filled[place], 0] = 0
        spans[filled[place], 1] = 0

    first, last = links.starts[buckets.state[0]], links.starts[buckets.state[0] + 1]
    count = np.uint64(0)
    for link in range(first, last):
        target = links.targets[link]
        for column in range(np.uint64(up_starts[target]), np.uint64(up_starts[target + 1])):
            bucket = down_groups[column]
            filled[count] = bucket
            count += np.uint64(spans[bucket, 1] == 0)
            spans[bucket, 1] += 1
    buckets.state[1] = count

    # Each bucket is filled from its end.
    total = 0
    for place in range(count):
        total += spans[filled[place], 1]
        spans[filled[place], 0] = total

    for link in range(first, last):
        target = links.targets[link]
        sign = links.codes[link] & 1 << SIGN_SHIFT
        code = (links.codes[link] ^ sign) << PAIR_BITS | sign
        for column in range(np.uint64(up_starts[target]), np.uint64(up_starts[target + 1])):
            bucket = down_groups[column]
            spans[bucket, 0] -= 1
            buckets.columns[spans[bucket, 0]] = column
            buckets.codes[spans[bucket, 0]] = code
