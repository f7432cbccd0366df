"""Self-consistent configuration recovery from the occupancies of the sites.

This is the method of Robledo-Moreno et al., Sci. Adv. 11, eadu9991 (2025). It only repairs shots:
the operator is never asked which strings it couples to.
"""

from __future__ import annotations

import time

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.hamiltonians._irreps import Irreps
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import find, heaviest, pack, tally, union, unpack
from qiskit_fsqd.subspace.growth._rounds import Rounds
from qiskit_fsqd.subspace.growth._selection import Admits
from qiskit_fsqd.subspace.recovery._irreps import moved_into_irrep

_MAX_ROUNDS = 10
"""Each round costs a diagonalization, and gains less as the occupancies settle."""
_STALLED = 0.01
"""The rounds end once two of them add only this share to the gain so far."""
_MAX_COPIES = 16
"""The most repairs of one string in a round. More find more strings, and take longer."""
_LEAST_OCCUPANCY = 1e-3
"""Keeps every flip possible. More finds what the state lacks, but wastes more shots."""
_CHUNK_BITS = 2**20
"""Bits that a thread repairs at once. Each chunk has its own seed, so results depend on it."""


def recover_by_occupancy(
    solver: Solver,
    raw: Eigenpairs,
    samples: Samples,
    max_dimension: int,
    sector: Occupations,
    required: np.ndarray | None,
    irreps: Irreps | None = None,
    admits: Admits | None = None,
) -> Eigenpairs:
    """Repair the shots outside ``sector``, solve, and repeat with the solution's occupancies.

    Each round repairs the shots afresh. If more strings come of it than fit, those enter that are
    most frequent and most likely under the occupancies, and the subspace is then trimmed by
    amplitude. The rounds end when they gain little, after ten at most.

    Args:
        solver: The operator, and how many states to find.
        raw: The solution among the valid shots. The result is never above it.
        samples: All shots, valid or not.
        max_dimension: The most strings to keep.
        sector: The number of ones that each group of sites must hold.
        required: Strings that are never trimmed.
        irreps: The irrep to bring the strings into, if any.
        admits: Says which repaired strings may enter, if not all do.
    """
    rounds = Rounds(solver, max_dimension, required, "Recovering")
    shots = _spread(samples)
    best, tried, energies = raw, raw.strings, [float(raw.energies.sum())]

    with progress_bar("Recovering", "rounds") as bar:
        for index in range(_MAX_ROUNDS):
            began = time.perf_counter()
            odds = _odds(best, len(sector.groups))
            strings = repaired(shots.strings, odds, sector, index)
            if irreps is not None:
                strings = moved_into_irrep(strings, odds, irreps, index)

            strings, counts = tally(strings, shots.counts)
            is_new = find(strings, tried) < 0
            if admits is not None:
                is_new &= admits(strings)
            if not is_new.any():
                break

            scores = np.log(counts[is_new]) + _sums(strings[is_new], np.log(odds))
            chosen = heaviest(strings[is_new], scores, max_dimension, is_filtered=False)
            tried = union(tried, chosen)
            best = rounds.finish(best, solver.solve(union(best.strings, chosen), best, rough=True))

            rounds.log(best, began)
            bar.update()
            energies.append(float(best.energies.sum()))
            if _has_stalled(energies):
                break
    return best


def repaired(strings: np.ndarray, odds: np.ndarray, sector: Occupations, seed: int) -> np.ndarray:
    """Bring each string into ``sector`` by the fewest flips, at O(sites) a flip.

    A group with too few ones gains site i with a chance in proportion to ``odds[i]``, which is
    n / (1 − n) for an occupancy n. One with too many loses it in proportion to the inverse.
    """
    chances = np.array([odds, 1 / odds])
    groups = [np.flatnonzero(sector.groups == group) for group in range(len(sector.counts))]
    step = max(1, _CHUNK_BITS // len(odds))

    def repair(start: int) -> np.ndarray:
        rng = np.random.default_rng([seed, start])
        bits = unpack(strings[start : start + step], len(odds))
        for sites, count in zip(groups, sector.counts, strict=True):
            excesses = bits[:, sites].sum(axis=1, dtype=np.int64) - count
            _flip(bits, sites, excesses, chances, rng.random(np.abs(excesses).sum()))
        return pack(bits)

    return np.concatenate([strings[:0], *thread_map(repair, range(0, len(strings), step))])


def _spread(samples: Samples) -> Samples:
    """Repeat the frequent strings, so that their shots can be repaired in different ways."""
    copies = np.minimum(np.ceil(samples.counts), _MAX_COPIES).astype(np.intp)
    rows = np.repeat(np.arange(len(copies)), copies)
    return Samples(samples.strings[rows], samples.counts[rows] / copies[rows])


def _odds(pairs: Eigenpairs, num_sites: int) -> np.ndarray:
    """Return each site's odds of holding a one, on average over the states. None is certain."""
    bits = unpack(pairs.strings, num_sites)
    occupancies = np.einsum("x,xi->i", pairs.weights / pairs.weights.sum(), bits)
    return (occupancies + _LEAST_OCCUPANCY) / (1 - occupancies + _LEAST_OCCUPANCY)


def _sums(strings: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each string, the sum of ``values`` over its ones."""
    return np.einsum("xi,i->x", unpack(strings, len(values)), values)


def _has_stalled(energies: list[float]) -> bool:
    """Say whether the last two rounds gained little beside all after the first."""
    if len(energies) < 4:
        return False
    return 0 <= energies[-3] - energies[-1] <= _STALLED * (energies[1] - energies[-1])


@kernel
def _flip(
    bits: np.ndarray,
    sites: np.ndarray,
    excesses: np.ndarray,
    chances: np.ndarray,
    uniforms: np.ndarray,
) -> None:
    """Remove each row's excess of ones among ``sites``, using one of ``uniforms`` for each flip.

    ``chances[bit, site]`` is the weight of flipping a site that holds ``bit``.
    """
    used = 0
    for row in range(len(bits)):
        wrong = int(excesses[row] > 0)
        for _ in range(abs(excesses[row])):
            total = 0.0
            for site in sites:
                total += chances[wrong, site] * (bits[row, site] == wrong)

            remaining, chosen = uniforms[used] * total, 0
            for site in sites:
                is_open = bits[row, site] == wrong
                chosen = site if is_open & (remaining >= 0) else chosen
                remaining -= chances[wrong, site] * is_open
            bits[row, chosen] = 1 - wrong
            used += 1
