"""One window's product with a vector, from the groups of strings that agree outside it.

That takes four or eight bytes for each string in a group, where entries take twelve for each pair.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel


class Groups(NamedTuple):
    """A window's off-diagonal part, as a ``Piece`` of the matrix."""

    members: np.ndarray
    """Group by group: a string's row, above its label, above a bit that marks a group's last."""
    label_bits: int
    table: np.ndarray
    """The elements between the labels' patterns."""

    @classmethod
    def of(cls, labels: np.ndarray, following: np.ndarray, table: np.ndarray) -> Groups:
        """List the strings that are linked to another, given each one's label and link."""
        label_bits = (len(table) - 1).bit_length()
        is_listed = np.zeros(len(labels), dtype=bool)
        members = np.empty(len(labels), dtype=np.int64)
        count = _list_members(labels, following, label_bits, is_listed, members)

        is_narrow = len(labels) << (label_bits + 1) <= 2**32
        return cls(members[:count].astype(np.uint32 if is_narrow else np.int64), label_bits, table)

    @property
    def nbytes(self) -> int:
        return self.members.nbytes + self.table.nbytes

    def accumulate(self, pairs: np.ndarray) -> None:
        labels = np.empty(len(self.table), dtype=np.uint64)
        scratch = np.empty((2, len(self.table)), dtype=pairs.dtype)
        _accumulate(self.members, self.label_bits, self.table, pairs, labels, scratch)


@kernel(allocates=False)
def _list_members(
    labels: np.ndarray,
    following: np.ndarray,
    label_bits: int,
    is_listed: np.ndarray,
    members: np.ndarray,
) -> int:
    count = 0
    for first in range(len(labels)):
        if following[first] < 0 or is_listed[first]:
            continue
        row = first
        while row >= 0:
            is_listed[row] = True
            members[count] = (row << label_bits | labels[row]) << 1 | (following[row] < 0)
            count += 1
            row = following[row]
    return count


@kernel(allocates=False)
def _accumulate(
    members: np.ndarray,
    label_bits: int,
    table: np.ndarray,
    pairs: np.ndarray,
    labels: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Pair each member with the earlier ones of its group. Costs O(members + pairs)."""
    one, shift = np.uint64(1), np.uint64(label_bits + 1)
    mask = np.uint64((1 << label_bits) - 1)
    size = np.uint64(0)
    for index in range(len(members)):
        member = np.uint64(members[index])
        label = member >> one & mask
        own = pairs[member >> shift, 0]

        total = 0 * own
        for earlier in range(size):
            element = table[label, labels[earlier]]
            total += element * scratch[0, earlier]
            scratch[1, earlier] += element.conjugate() * own
        labels[size], scratch[0, size], scratch[1, size] = label, own, total
        size += one

        if member & one:
            first = np.uint64(index) + one - size
            for place in range(size):
                pairs[np.uint64(members[first + place]) >> shift, 1] += scratch[1, place]
            size = np.uint64(0)
