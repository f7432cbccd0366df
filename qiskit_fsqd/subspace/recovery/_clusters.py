"""Configuration recovery for filtered strings.

A filtered state is close to a dilute gas of local excitations, so a noisy shot holds useful
clusters of ones among stray ones. No particle number is assumed.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import find, heaviest, tally, unpack, zero_string
from qiskit_fsqd.subspace.growth._rounds import Rounds

_GAPS = (3, 1)
"""Strings are cut where more zeros than this separate two ones, once for each value."""

_CHUNK = 2**14
"""Strings unpacked at once. More take more memory, and fewer more calls."""


def clusters(
    strings: np.ndarray, counts: np.ndarray, num_sites: int, gap: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct clusters of ones in ``strings``, and how often each was seen."""
    found_pieces, found_counts = [], []
    for start in range(0, len(strings), _CHUNK):
        rows, sites = np.nonzero(unpack(strings[start : start + _CHUNK], num_sites))
        begins = (np.diff(rows, prepend=-1) > 0) | (np.diff(sites, prepend=0) > gap + 1)

        pieces = np.zeros((begins.sum(), strings.shape[1]), dtype=np.uint64)
        bits = np.uint64(1) << (63 - sites % 64).astype(np.uint64)
        np.bitwise_or.at(pieces, (np.cumsum(begins) - 1, sites // 64), bits)

        pieces, seen = tally(pieces, counts[start + rows[begins]])
        found_pieces.append(pieces)
        found_counts.append(seen)
    return tally(np.concatenate(found_pieces), np.concatenate(found_counts))


def recover_clusters(
    solver: Solver, raw: Eigenpairs, strings: np.ndarray, counts: np.ndarray, max_dimension: int
) -> Eigenpairs:
    """Add the sampled strings' clusters, then unions of heavy strings, to self-consistency."""
    num_sites = solver.operator.num_qubits
    zero = zero_string(num_sites)
    if not strings.any():
        return raw

    parts = zip(*(clusters(strings, counts, num_sites, gap) for gap in _GAPS), strict=True)
    untried = [heaviest(*tally(*map(np.concatenate, parts)), max_dimension)]

    def propose(current: Eigenpairs) -> np.ndarray:
        if untried and (find(pieces := untried.pop(), current.strings) < 0).any():
            return pieces
        return _heavy_unions(current, max(max_dimension // 2, 1))

    rounds = Rounds(solver, max_dimension, zero, "Recovering")
    return rounds.finish(raw, rounds.run(raw, propose))


def _heavy_unions(current: Eigenpairs, count: int) -> np.ndarray:
    """Return new unions of two disjoint strings, by the product of their weights."""
    ranked = np.argsort(-current.weights, kind="stable")
    ranked = ranked[current.strings[ranked].any(axis=1)]

    # The pair of ranks (i, j) has about i·j heavier pairs, so few need be looked at.
    partners = np.minimum(np.arange(len(ranked)), 16 * count // np.arange(1, len(ranked) + 1))
    first = ranked[np.repeat(np.arange(len(ranked)), partners)]
    second = ranked[np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)]

    one, other = current.strings[first], current.strings[second]
    usable = ~(one & other).any(axis=1) & (find(one | other, current.strings) < 0)
    weights = current.weights[first] * current.weights[second]
    return heaviest(*tally((one | other)[usable], weights[usable]), count)
