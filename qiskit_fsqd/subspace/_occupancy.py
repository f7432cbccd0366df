"""Self-consistent configuration recovery from the occupancies of the sites.

This is the method of Robledo-Moreno et al., Sci. Adv. 11, eadu9991 (2025). It only repairs shots:
the operator is never asked which strings it couples to.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import find, heaviest, pack, tally, union, unpack

_MAX_ROUNDS = 8
_CHUNK_BITS = 2**20


def recover_by_occupancy(
    solver: Solver,
    raw: Eigenpairs,
    samples: Samples,
    max_dimension: int,
    sector: Occupations,
    required: np.ndarray | None,
) -> Eigenpairs:
    """Repair the shots outside ``sector``, solve, and repeat with the new occupancies."""
    best = raw
    with progress_bar("Recovering", "rounds") as bar:
        for index in range(_MAX_ROUNDS):
            occupancies = best.weights @ unpack(best.strings, len(sector.groups))
            occupancies /= len(best.energies)
            strings, counts = tally(
                _repaired(samples.strings, occupancies, sector, index), samples.counts
            )
            is_new = find(strings, best.strings) < 0
            if not is_new.any():
                break

            fresh = heaviest(strings[is_new], counts[is_new], max_dimension, is_filtered=False)
            grown = solver.solve(union(best.strings, fresh), best)
            if len(grown.strings) > max_dimension:
                kept = heaviest(grown.strings, grown.weights, max_dimension, required)
                grown = solver.solve(kept, grown)
            if grown.energies[: len(best.energies)].sum() > best.energies.sum():
                break
            best = grown
            bar.update()
    return best


def _repaired(
    strings: np.ndarray, occupancies: np.ndarray, sector: Occupations, seed: int
) -> np.ndarray:
    step = max(1, _CHUNK_BITS // len(occupancies))

    def repair(start: int) -> np.ndarray:
        rng = np.random.default_rng([seed, start])
        bits = unpack(strings[start : start + step], len(occupancies))
        for group, count in enumerate(sector.counts):
            sites = np.flatnonzero(sector.groups == group)
            own = bits[:, sites]
            excess = own.sum(axis=1, dtype=int)[:, None] - count
            times = rng.exponential(size=own.shape) / (np.abs(own - occupancies[sites]) + 0.01)
            times[own != (excess > 0)] = np.inf
            bits[:, sites] ^= times.argsort(axis=1).argsort(axis=1) < np.abs(excess)
        return pack(bits)

    return np.concatenate([strings[:0], *thread_map(repair, range(0, len(strings), step))])
