"""Repairing determinants that have the right particle numbers, but another irrep."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.hamiltonians._irreps import Irreps
from qiskit_fsqd.subspace._strings import pack, unpack
from qiskit_fsqd.subspace.operators.determinants._operator import irreps_of

_MAX_MOVES = 3
"""One move nearly always does. D2h has three generators, which is the most that can be needed."""
_CHUNK_BITS = 2**20
"""Bits that are repaired at once, which bounds the memory. Results depend on it."""


def moved_into_irrep(
    strings: np.ndarray, odds: np.ndarray, irreps: Irreps, seed: int
) -> np.ndarray:
    """Move an electron of each string of another irrep, so that it has the wanted one.

    A move to site p from site q has a chance in proportion to ``odds[p] / odds[q]``. A string that
    no single move mends makes any other first. A few may stay wrong.
    """
    strings, rng = strings.copy(), np.random.default_rng(seed)
    step = max(1, _CHUNK_BITS // len(odds))
    for _ in range(_MAX_MOVES):
        needed = irreps_of(strings, irreps.orbitals) ^ irreps.state
        wrong = np.flatnonzero(needed)
        for start in range(0, len(wrong), step):
            rows = wrong[start : start + step]
            bits = unpack(strings[rows], len(odds))
            strings[rows] ^= pack(_moves(bits, needed[rows], np.log(odds), irreps.orbitals, rng))
    return strings


def _moves(
    bits: np.ndarray,
    needed: np.ndarray,
    log_odds: np.ndarray,
    labels: tuple[int, ...],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the (strings, sites) flips of one move each, which changes the irrep by ``needed``."""
    # Sites of one spin and irrep are of one kind. Gumbel noise makes a maximum a weighted draw.
    kinds, members = np.unique(np.append(labels, np.add(labels, 8)), return_inverse=True)
    scores = rng.gumbel(size=bits.shape) + np.where(bits, -log_odds, log_odds)

    best = np.empty((2, len(bits), len(kinds)))
    sites = np.empty(best.shape, dtype=np.intp)
    for kind in range(len(kinds)):
        own = np.flatnonzero(members == kind)
        for bit in range(2):
            held = np.where(bits[:, own] == bit, scores[:, own], -np.inf)
            best[bit, :, kind], sites[bit, :, kind] = held.max(axis=1), own[held.argmax(axis=1)]

    changes = np.bitwise_xor.outer(kinds, kinds)
    moves = np.where((changes > 0) & (changes < 8), best[1, :, :, None] + best[0, :, None], -np.inf)
    mending = np.where(changes == needed[:, None, None], moves, -np.inf)
    can_mend = np.isfinite(mending).any(axis=(1, 2), keepdims=True)
    moves = np.where(can_mend, mending, moves).reshape(len(bits), -1)

    rows = np.flatnonzero(np.isfinite(moves.max(axis=1)))
    sources, targets = np.divmod(moves.argmax(axis=1)[rows], len(kinds))
    flips = np.zeros_like(bits)
    flips[rows, sites[1, rows, sources]] = flips[rows, sites[0, rows, targets]] = 1
    return flips
