"""Configuration recovery for filtered strings.

A filtered state is close to a dilute gas of local excitations, so a noisy shot holds useful
clusters of ones among stray ones. Distance is that on the interaction graph.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._hash_table import label_strings
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import find, heaviest, pack, tally, union, zero_string
from qiskit_fsqd.subspace.growth._rounds import Rounds, Step
from qiskit_fsqd.subspace.growth._selection import Admits

_REACHES = (1, 2, 4)
"""Ones at most this far apart belong to one cluster, once for each value. The short ones cut stray
flips off, and the long ones keep excitations that have a gap."""

_CHUNK_WORDS = 2**22
"""Words of clusters held at once by a thread. More take more memory, and fewer more calls."""


def _within(graph: sparse.csr_array, reach: int) -> np.ndarray:
    """Return a string for each site, with ones on the sites at most ``reach`` edges away."""
    near = sparse.eye_array(graph.shape[0], dtype=bool, format="csr")
    for _ in range(reach):
        before, near = near.nnz, near + near @ graph
        if near.nnz == before:
            break
    return pack(near.toarray())


def clusters(
    samples: Samples, graph: sparse.csr_array, reaches: Sequence[int] = _REACHES
) -> Samples:
    """Return the distinct clusters of ones in some strings, and how often each was seen."""
    strings, counts = samples
    ones = np.bitwise_count(strings).sum(axis=1, dtype=np.int64)
    step = max(1, _CHUNK_WORDS // (strings.shape[1] * max(1, int(ones.max(initial=0)))))

    def cut(task: tuple[np.ndarray, int]) -> Samples:
        near, start = task
        rows = slice(start, start + step)
        pieces = np.zeros((ones[rows].sum(), strings.shape[1]), dtype=np.uint64)
        owners = np.empty(len(pieces), dtype=np.int64)
        count = _flood(strings[rows].copy(), near, np.zeros_like(near[0]), pieces, owners)

        labels, firsts = label_strings(pieces[:count])
        return Samples(pieces[firsts], np.bincount(labels, counts[rows][owners[:count]]))

    nears = [_within(graph, reach) for reach in reaches]
    found = thread_map(cut, [(near, k) for near in nears for k in range(0, len(strings), step)])
    return Samples(*tally(*map(np.concatenate, zip(*found, strict=True))))


def recover_clusters(
    solver: Solver,
    raw: Eigenpairs,
    samples: Samples,
    max_dimension: int,
    graph: sparse.csr_array,
    admits: Admits,
) -> Eigenpairs:
    """Add the sampled strings' clusters, then unions of heavy strings, to self-consistency.

    A cluster of the wrong symmetry gets no weight, although two of them may make a heavy string.
    So the unions of frequent clusters are tried too, in any room that the clusters leave.
    """
    if not samples.strings.any():
        return raw

    pieces, counts = clusters(samples, graph)
    is_valid = admits(pieces)
    first = heaviest(pieces[is_valid], counts[is_valid], max_dimension)
    untried = [union(first, _heavy_unions(pieces, counts, max_dimension - len(first), admits))]

    def propose(current: Eigenpairs) -> Step:
        if not untried or (find(added := untried.pop(), current.strings) >= 0).all():
            count = max(max_dimension // 2, 1)
            added = _heavy_unions(current.strings, current.weights, count, admits)
        return Step(union(current.strings, added), solver)

    rounds = Rounds(solver, max_dimension, zero_string(solver.operator.num_qubits), "Recovering")
    return rounds.finish(raw, rounds.run(raw, propose))


def _heavy_unions(
    strings: np.ndarray, weights: np.ndarray, count: int, admits: Admits
) -> np.ndarray:
    """Return new unions of two disjoint strings, by the product of their weights."""
    ranked = np.argsort(-weights, kind="stable")
    ranked = ranked[strings[ranked].any(axis=1)]

    # The pair of ranks (i, j) has about i·j heavier pairs, so few need be looked at.
    partners = np.minimum(np.arange(len(ranked)), 16 * count // np.arange(1, len(ranked) + 1))
    first = ranked[np.repeat(np.arange(len(ranked)), partners)]
    second = ranked[np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)]

    one, other = strings[first], strings[second]
    unions = one | other
    usable = ~(one & other).any(axis=1) & (find(unions, strings) < 0) & admits(unions)
    return heaviest(*tally(unions[usable], (weights[first] * weights[second])[usable]), count)


@kernel(allocates=False)
def _flood(
    strings: np.ndarray, near: np.ndarray, open_: np.ndarray, pieces: np.ndarray, owners: np.ndarray
) -> int:
    """Move the clusters of strings (count, words) to ``pieces``, and count them.

    Each has its string's row in ``owners``. Costs O(ones · words).
    """
    count = 0
    for row in range(len(strings)):
        while _take_cluster(strings, row, near, open_, pieces, count):
            owners[count] = row
            count += 1
    return count


@kernel(inline=True)
def _take_cluster(
    strings: np.ndarray, row: int, near: np.ndarray, open_: np.ndarray, pieces: np.ndarray, to: int
) -> bool:
    """Move one cluster of a row to a row of ``pieces``, or say that there is none.

    ``open_`` holds the ones whose surroundings are still to be searched. It starts and ends empty.
    """
    words, word = strings.shape[1], 0
    while word < words and not strings[row, word]:
        word += 1
    if word == words:
        return False
    open_[word] = strings[row, word] & ~(strings[row, word] - np.uint64(1))
    strings[row, word] ^= open_[word]

    while word < words:
        if not open_[word]:
            word += 1
            continue
        bit = open_[word] & ~(open_[word] - np.uint64(1))
        site = 64 * word + 63 - np.int64(np.log2(np.float64(bit)) + 0.5)
        open_[word] ^= bit
        pieces[to, word] |= bit
        for other in range(words):
            reached = strings[row, other] & near[site, other]
            strings[row, other] ^= reached
            open_[other] |= reached
            if reached and other < word:
                word = other
    return True
