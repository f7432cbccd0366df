"""Selected CI in a frame: up to a dimension, or until the second-order correction is small."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from qiskit_fsqd._support.checks import held_warnings, warn
from qiskit_fsqd._support.logs import logger
from qiskit_fsqd.frames._protocol import Start
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.subspace._cluster import ClientHandle
from qiskit_fsqd.subspace._search import Samples, SearchOptions

_FIRST_DIMENSION = 2000
"""Where the correction is first computed. It takes a million terms at least, so a smaller subspace
would save little time."""
_FIRST_EXPONENT, _LEAST_EXPONENT = 1.0, 0.2
"""The correction is taken to fall as this power of the dimension, until two points give the power.
A higher one makes the first step shorter, and so more often not the last."""
_AIM = 0.8
"""The share of the tolerance that a step aims at. Nearer to 1, steps more often just miss, and
each miss costs another growth and correction at full size."""
_LEAST_STEP, _LONGEST_STEP = 1.5, 16
"""The factors by which a step enlarges the subspace. Longer steps compute fewer corrections, and
overshoot more where the power changes."""


class _Point(NamedTuple):
    dimension: int
    correction: float


def grown(start: Start, options: SearchOptions) -> Solution:
    """Return the lowest states that growth finds within ``options.max_dimension`` strings."""
    growth = replace(options, recover=False, expand=True, explored=start.explored)
    outcome = start.frame.solve(start.samples, growth)
    cluster = ClientHandle(options.client)
    return Solution(
        outcome.frame, outcome.found.pairs, cluster=cluster, grown_to=options.max_dimension
    )


def grown_to(tolerance: float, start: Start, options: SearchOptions) -> Solution:
    """Grow until no state's correction is above ``tolerance``, or warn that it cannot be done.

    A correction costs more than the growth before it, so each step leaps to the dimension at which
    a power law through the last two corrections meets the tolerance.
    """
    first = max(_FIRST_DIMENSION, len(start.samples.strings), options.num_states)
    dimension, before = min(first, options.max_dimension), None
    while True:
        with held_warnings() as doubts:
            solution = grown(start, replace(options, max_dimension=dimension))
            correction = _largest_correction(solution)
        point = _Point(solution.subspace_dimension, correction)
        logger.info("Selected CI: dimension %d, correction %.3g", *point)

        # States with subspaces of their own may still gain when the lowest one's is complete.
        is_complete = before is not None and point.dimension <= before.dimension
        is_exhausted = is_complete and before is not None and correction > _AIM * before.correction
        if correction <= tolerance or dimension == options.max_dimension or is_exhausted:
            break
        dimension = min(
            math.ceil(dimension * _step(before, point, tolerance)), options.max_dimension
        )
        pairs = solution.pairs
        start = Start(solution.frame, Samples(pairs.strings, pairs.weights), point.dimension)
        before = point

    for doubt in doubts:
        warn(doubt)
    if correction > tolerance:
        remedy = "Raise max_dimension or the tolerance."
        if dimension < options.max_dimension:
            remedy = "Growth finds no more strings, so raise the tolerance."
        warn(
            f"The second-order correction is {correction:.2g} among {point.dimension:,} strings, "
            f"above the tolerance of {tolerance:.2g}. {remedy}"
        )
    return solution


def _largest_correction(solution: Solution) -> float:
    pairs = zip(solution.corrected_energies, solution.energies, strict=True)
    return max(abs(new - old) for new, old in pairs)


def _step(before: _Point | None, last: _Point, tolerance: float) -> float:
    exponent = _FIRST_EXPONENT
    if before is not None and last.dimension > before.dimension:
        fall = math.log(before.correction / last.correction)
        exponent = max(fall / math.log(last.dimension / before.dimension), _LEAST_EXPONENT)

    needed = math.log(last.correction / (_AIM * tolerance)) / exponent
    return max(math.exp(min(needed, math.log(_LONGEST_STEP))), _LEAST_STEP)
