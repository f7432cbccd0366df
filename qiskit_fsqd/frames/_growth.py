"""Selected CI in a frame: up to a dimension, or until the second-order correction is small."""

from __future__ import annotations

import math
from dataclasses import replace

from qiskit_fsqd._support.checks import held_warnings, warn
from qiskit_fsqd._support.limits import limits
from qiskit_fsqd.frames._protocol import Start
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.subspace._cluster import ClientHandle
from qiskit_fsqd.subspace._search import Samples, SearchOptions
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace.growth._tolerance import AIM, Tolerance

_FIRST_DIMENSION = 2000
"""The strings for each state at which a tolerance is first tested. Fewer save little time."""


def grown(start: Start, options: SearchOptions) -> Solution:
    """Return the lowest states that growth finds within ``options.max_dimension`` strings."""
    growth = replace(options, recover=False, expand=True, explored=start.explored)
    outcome = start.frame.solve(start.samples, growth)
    pairs, cluster = outcome.found.pairs, ClientHandle(options.client)
    if options.tolerance is None:
        return Solution(outcome.frame, pairs, cluster=cluster, grown_to=options.max_dimension)

    solution = Solution(outcome.frame, pairs, cluster=cluster, grown_to=len(pairs.strings))
    solution.corrections.update(enumerate(options.tolerance.corrections.get(pairs, ())))
    return solution


def grown_to(tolerance: float, start: Start, options: SearchOptions) -> Solution:
    """Grow until no state's correction is above ``tolerance``, or warn that it cannot be done.

    Growth tests the states of its own subspace. One that is then projected onto a sector, or
    combined from several subspaces, may have a larger correction. Growth then goes on.
    """
    solver = Solver(start.frame.operator, options.num_states, options.client)
    affordable = int(limits.max_memory / (2 * solver.bytes_per_string))  # Vectors may be complex.
    ceiling = min(options.max_dimension, max(affordable, options.num_states))

    least = max(_FIRST_DIMENSION * options.num_states, len(start.samples.strings))
    earlier = math.inf
    while True:
        goal = Tolerance(tolerance, ceiling)
        with held_warnings() as doubts:
            solution = grown(
                start, replace(options, max_dimension=min(least, ceiling), tolerance=goal)
            )
            pairs = zip(solution.corrected_energies, solution.energies, strict=True)
            correction = max(abs(corrected - energy) for corrected, energy in pairs)

        reached = max(solution.subspace_dimension, least)
        if correction <= tolerance or reached >= ceiling or correction > AIM * earlier:
            break
        least, earlier = math.ceil(reached * min(max(correction / tolerance, 1.5), 4)), correction
        start = Start(solution.frame, Samples(solution.pairs.strings, solution.pairs.weights), True)

    for doubt in doubts:
        warn(doubt)
    if correction > tolerance:
        remedy = "Growth gains no more, so raise the tolerance."
        if reached >= ceiling:
            limit = "max_dimension" if ceiling == options.max_dimension else "limits.max_memory"
            remedy = f"Raise {limit} or the tolerance."
        warn(
            f"The second-order correction is {correction:.2g} among "
            f"{solution.subspace_dimension:,} strings, above the tolerance of {tolerance:.2g}. "
            f"{remedy}"
        )
    return solution
