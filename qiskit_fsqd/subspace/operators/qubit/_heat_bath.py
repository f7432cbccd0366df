"""The largest terms H_zx v_x of a product with a qubit operator, without visiting the others.

This is heat-bath selection (Holmes, Tubman and Umrigar, J. Chem. Theory Comput. 12, 3674, 2016)
with the roles turned: strings are listed by amplitude, and each flip walks the list only while its
terms pass a cut. Strings fall into buckets by a hash that is linear in their bits, so a flip sends
a whole bucket into one other, and each part of the result walks lists of its own.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._hash_table import label_strings
from qiskit_fsqd.subspace._strings import Terms, mixed

_LEVELS_PER_OCTAVE = 4
"""The steps of a cut in a factor of two. More meet a budget more closely."""
_ROUNDING = 1e-14
_TERMS_PER_STRING = 100
"""Terms of H|v> summed for each candidate wanted. More rank them better, but take longer."""
_MIN_TERMS = 2**17
"""A smaller budget would save little, and one this small is not shared among threads."""

Parts = Callable[[int], list[Terms]]
"""Returns one part of the larger terms of H|v>. No two parts share a string."""


class Image(ABC):
    """Where an operator sends one vector. It must not keep that vector alive."""

    count: float
    """About the budget that leaves no term out."""

    @abstractmethod
    def largest(self, budget: float, num_parts: int) -> Parts:
        """Return the terms that a budget allows."""

    @abstractmethod
    def heaviest(self, count: int) -> Terms:
        """Return some ``count`` or more heavy strings outside the vector's, with their weights."""


class ListedImage(Image):
    """An image whose off-diagonal terms H_zx v_x are listed one by one."""

    def __init__(self, strings: np.ndarray, vector: np.ndarray) -> None:
        self._ranking = np.argsort(-np.abs(vector), kind="stable")
        self._strings = strings[self._ranking]
        self._vector = vector[self._ranking]
        self._sizes = np.abs(self._vector)

    def heaviest(self, count: int) -> Terms:
        affordable = limits.max_memory / (64 + 40 * self._strings.shape[1])
        budget = min(max(_TERMS_PER_STRING * count, _MIN_TERMS), affordable)
        num_parts = limits.max_threads if budget > _MIN_TERMS else 1
        parts = self.largest(budget, num_parts)

        found = thread_map(lambda k: summed_outside(parts(k), self._strings), range(num_parts))
        outside = Terms(*map(np.concatenate, zip(*found, strict=True)))
        return Terms(outside.strings, np.abs(outside.values) ** 2)


class Chosen(NamedTuple):
    """Terms, by index."""

    rows: np.ndarray
    """The strings that they start from."""
    entries: np.ndarray
    """Their places in the flattened (contexts, flips) table."""


class Sources:
    """The strings of a vector by context, then by bucket, then by falling amplitude.

    Args:
        strings: (strings, words), by falling amplitude.
        sizes: The magnitudes of their amplitudes.
        contexts: A label from 0 up for each. Strings with one label share their matrix elements.
        num_parts: Into how many parts the terms fall.
    """

    def __init__(
        self, strings: np.ndarray, sizes: np.ndarray, contexts: np.ndarray, num_parts: int
    ) -> None:
        is_even = num_parts.bit_count() == 1
        self._bits = num_parts.bit_length() + (-1 if is_even else 1)
        self._num_parts = num_parts
        self._sizes = sizes

        keys = (contexts.astype(np.int64) << self._bits) + buckets_of(strings, self._bits)
        counts = np.bincount(keys, minlength=(int(contexts.max()) + 1) << self._bits)
        self._order = np.argsort(keys, kind="stable").astype(np.int32)
        self._starts = np.append(0, np.cumsum(counts))

    def passing(
        self, elements: np.ndarray, flips: np.ndarray, cut: float, part: int, first: int = 0
    ) -> Chosen:
        """Return one part's terms that are larger than ``cut``. Costs O(elements + terms).

        Args:
            elements: (contexts, flips), the magnitudes of the elements or bounds on them.
            flips: (flips, words), the bits that each column flips.
            cut: The size that a term must pass.
            part: Which part.
            first: The context of the first row of ``elements``.
        """
        arguments = (
            elements,
            buckets_of(flips, self._bits),
            np.arange(part, 1 << self._bits, self._num_parts),
            self._starts[first << self._bits :],
            1 << self._bits,
            self._order,
            self._sizes,
            cut,
        )
        count = _list_passing(*arguments, np.empty((2, 0), dtype=np.int64))
        found = np.empty((2, count), dtype=np.int64)
        _list_passing(*arguments, found)
        return Chosen(*found)


def cut_for(elements: np.ndarray, num_rows: int, sizes: np.ndarray, budget: float) -> float:
    """Return the size that about ``budget`` terms pass, or that of rounding if there are fewer.

    Args:
        elements: The magnitudes of the elements in some typical rows.
        num_rows: The number of those rows.
        sizes: The magnitudes of the amplitudes.
        budget: The number of terms wanted.
    """
    if not elements.any() or not sizes.any():
        return 0.0
    largest = float(elements.max() * sizes.max())

    def histogram(numbers: np.ndarray) -> np.ndarray:
        ratios = numbers[numbers > _ROUNDING * numbers.max()] / numbers.max()
        return np.bincount((-_LEVELS_PER_OCTAVE * np.log2(ratios)).astype(np.intp))

    passing = np.convolve(histogram(elements), histogram(sizes)).cumsum() / num_rows
    if passing[-1] <= 1.5 * budget:
        return _ROUNDING * largest
    depth = (np.searchsorted(passing, budget) + 1.5) / _LEVELS_PER_OCTAVE
    return max(2.0**-depth, _ROUNDING) * largest


def summed_outside(pieces: list[Terms], inside: np.ndarray) -> Terms:
    """Sum terms by string, and return the sums outside a set of strings. Empties ``pieces``."""
    strings = np.concatenate([inside, *(piece.strings for piece in pieces)])
    values = np.concatenate([np.zeros(len(inside)), *(piece.values for piece in pieces)])
    pieces.clear()

    labels, firsts = label_strings(strings)
    sums = np.bincount(labels, values.real)
    if np.iscomplexobj(values):
        sums = sums + 1j * np.bincount(labels, values.imag)

    floor = _ROUNDING * np.abs(values).max()
    kept = np.flatnonzero((firsts >= len(inside)) & (np.abs(sums) > floor))
    return Terms(strings.take(firsts[kept], axis=0), sums[kept])


def buckets_of(strings: np.ndarray, bits: int) -> np.ndarray:
    """Return a hash of some bits, each the parity of a fixed random half of the sites."""
    words = strings.shape[1]
    masks = mixed(np.arange(bits * words, dtype=np.uint64)).reshape(bits, words)
    buckets = np.zeros(len(strings), dtype=np.int64)
    for mask in masks:
        folded = np.zeros(len(strings), dtype=np.uint64)
        for word in range(words):
            folded ^= strings[:, word] & mask[word]
        buckets = 2 * buckets + (np.bitwise_count(folded) & 1)
    return buckets


@kernel(allocates=False)
def _list_passing(
    elements: np.ndarray,
    flip_buckets: np.ndarray,
    targets: np.ndarray,
    starts: np.ndarray,
    num_buckets: int,
    order: np.ndarray,
    sizes: np.ndarray,
    cut: float,
    found: np.ndarray,
) -> int:
    """Count the terms that land in the target buckets, and list them if ``found`` has room."""
    count = 0
    for context in range(elements.shape[0]):
        for flip in range(elements.shape[1]):
            for target in targets:
                group = context * num_buckets + (target ^ flip_buckets[flip])
                for place in range(starts[group], starts[group + 1]):
                    if elements[context, flip] * sizes[order[place]] <= cut:
                        break
                    if count < found.shape[1]:
                        found[0, count] = order[place]
                        found[1, count] = context * elements.shape[1] + flip
                    count += 1
    return count
