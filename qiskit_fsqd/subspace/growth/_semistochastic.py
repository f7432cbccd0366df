"""The whole second-order correction, without bias and with an error bar.

The largest terms are summed for all outside strings. What the others add is summed for a random few
of many parts of those strings, and scaled up. A part holds every term of its strings, so nothing
need be linear in the terms. Compare the batches of Li, Otten, Holmes, Sharma and Umrigar,
J. Chem. Phys. 149, 214110 (2018).
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qiskit_fsqd.subspace._strings import Terms
from qiskit_fsqd.subspace.growth._convergence import Estimate
from qiskit_fsqd.subspace.growth._correction import PartialSum, Perturbed, map_parts, sum_of_parts

if TYPE_CHECKING:
    from dask.distributed import Client

_COMPLETE_BUDGETS = 3
"""Up to this many budgets of terms, all are summed. Sampling costs about as much as that."""
_MIN_SAMPLES = 8
"""The fewest parts or draws. More steady the error bar, and each has a cost of its own: a pass over
the subspace for a part, and for a draw the precision that one larger draw would have."""
_SAMPLED_SHARE = 1 / 3
"""The terms in the sampled parts, as a share of the budget. The error falls as its root. This
about doubles the time of the budget alone, on N₂, [2Fe-2S] and an Ising chain."""
_MAX_PARTS = 2048
"""Unless memory needs more. The tables of n orbitals take 20 n² bytes for each part."""
_DRAW_SHARE = 0.25
"""The size of each draw, as a share of the single one that the budget pays for."""
_REFINEMENT = (2, 16)
"""The range of a further attempt's effort over the last's. Less needs more, and more overshoots."""

Draw = Callable[[int, int], Terms]
"""From a count and a seed to outside strings, with couplings weighted to stand for all of them."""


def estimated_correction(
    state: Perturbed,
    client: Client | None = None,
    max_error: float = math.inf,
    seed: int | None = None,
    *,
    effort: float = 1.0,
) -> Estimate:
    """Return the correction of a state whose operator lists its terms, exactly if that is cheap.

    Args:
        state: The state.
        client: A Dask client whose workers take the parts, instead of this process's threads.
        max_error: More terms are summed and sampled until the standard error is at most this.
        seed: Chooses the parts. By default the subspace does, so that a solution has one answer.
        effort: Scales the number of terms of the first attempt.
    """
    rng = _generator(state, seed)
    num_terms = state.operator.count_terms(state.strings, state.vector)

    def attempt(effort: float) -> tuple[Estimate, list[PartialSum]]:
        budget = effort * state.budget
        if num_terms <= _COMPLETE_BUDGETS * budget:
            sums = sum_of_parts(state, math.inf, num_terms, client)
            return Estimate(math.fsum(part.energy for part in sums), 0.0), sums

        largest = sum_of_parts(state, budget, budget, client)
        num_parts, count = _sample_size(num_terms, budget, state.max_part_terms)
        chosen = rng.choice(num_parts, count, replace=False).tolist()
        sampled = map_parts(_whole_and_cut, (state, budget, num_parts), chosen, client)

        rest = _mean([num_parts * (whole.energy - cut.energy) for whole, cut in sampled])
        value = math.fsum(part.energy for part in largest) + rest.value
        error = rest.error * math.sqrt(1 - count / num_parts)
        return Estimate(value, error), largest + [whole for whole, _ in sampled]

    return _refined(state, attempt, max_error, effort)


def drawn_correction(
    state: Perturbed,
    draw: Draw,
    count: int,
    client: Client | None = None,
    max_error: float = math.inf,
    seed: int | None = None,
) -> Estimate:
    """Return the correction as the mean of independent draws, which together cost twice ``count``.

    The other arguments are those of :func:`estimated_correction`.
    """
    rng = _generator(state, seed)

    def attempt(effort: float) -> tuple[Estimate, list[PartialSum]]:
        seeds = rng.integers(2**32, size=_MIN_SAMPLES).tolist()
        task = state, draw, round(effort * _DRAW_SHARE * count)
        sums = map_parts(_drawn_sum, task, seeds, client)
        return _mean([each.energy for each in sums]), sums

    return _refined(state, attempt, max_error)


def _refined(
    state: Perturbed,
    attempt: Callable[[float], tuple[Estimate, list[PartialSum]]],
    error: float,
    effort: float = 1.0,
) -> Estimate:
    """Raise the effort until the ``error`` is reached. That falls about as its inverse."""
    estimate, sums = attempt(effort)
    while estimate.error > error:
        effort *= float(np.clip(estimate.error / error, *_REFINEMENT))
        estimate, sums = attempt(effort)

    state.warn_if_unreliable(sums)
    return estimate


def _generator(state: Perturbed, seed: int | None) -> np.random.Generator:
    seed = zlib.crc32(state.strings.tobytes()) if seed is None else seed
    return np.random.default_rng([seed, state.level])


def _sample_size(num_terms: float, budget: float, max_part_terms: float) -> tuple[int, int]:
    """Return the number of parts and how many to sample. A power of two splits qubits evenly."""
    share = _SAMPLED_SHARE * budget / num_terms
    wanted = round(math.log2(min(_MIN_SAMPLES / share, _MAX_PARTS)))
    num_parts = 2 ** max(wanted, math.ceil(math.log2(num_terms / max_part_terms)))
    return num_parts, max(_MIN_SAMPLES, round(share * num_parts))


def _mean(samples: Sequence[float]) -> Estimate:
    """Return the mean, with the standard deviation of Student's distribution for it."""
    count, shifted = len(samples), np.subtract(samples, samples[0])
    error = math.sqrt(shifted.var(ddof=1) / count * (count - 1) / (count - 3))
    return Estimate(samples[0] + float(shifted.mean()), error)


def _whole_and_cut(task: tuple[Perturbed, float, int], part: int) -> tuple[PartialSum, PartialSum]:
    state, budget, num_parts = task
    return state.part_sum(math.inf, part, num_parts), state.part_sum(budget, part, num_parts)


def _drawn_sum(task: tuple[Perturbed, Draw, int], seed: int) -> PartialSum:
    state, draw, count = task
    return state.sum_over(*draw(count, seed))
