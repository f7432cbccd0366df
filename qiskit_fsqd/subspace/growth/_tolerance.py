"""A tolerance on the second-order correction, as a stopping test of growth."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from qiskit_fsqd._support.checks import held_warnings
from qiskit_fsqd._support.logs import logger
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace.growth._convergence import Estimate
from qiskit_fsqd.subspace.growth._correction import Perturbed, sum_of_parts
from qiskit_fsqd.subspace.growth._selection import Admits
from qiskit_fsqd.subspace.growth._semistochastic import estimated_correction

AIM = 0.9
"""The share of the tolerance that the last round aims at. Nearer to 1, it misses more often."""
_EFFORT = 0.25
"""That of an estimate on the way, beside a reported correction's. Less forecasts worse."""


@dataclass(frozen=True, eq=False)
class Tolerance:
    """What lets growth go on beyond ``max_dimension``, which is then the least that it reaches."""

    value: float
    """The largest correction that any state may have."""
    ceiling: int
    """The most strings."""
    corrections: dict[Eigenpairs, list[Estimate]] = field(default_factory=dict)
    """Those of pairs that met it beyond doubt, so that they need not be computed again."""


@dataclass
class Forecast:
    """The dimension at which one growth will meet a tolerance, by a power law."""

    tolerance: Tolerance
    solver: Solver
    admits: Admits
    least_dimension: int
    _last: tuple[int, float] | None = None

    def dimension(self, pairs: Eigenpairs) -> int:
        """Return the strings that are needed, which are those of ``pairs`` if they suffice."""
        size = len(pairs.strings)
        if size < 0.9 * self.least_dimension:  # Dependent strings leave a round a little short.
            return self.least_dimension

        correction = self._largest_correction(pairs)
        logger.info("Selected CI: dimension %d, correction %.3g", size, correction)
        if correction <= self.tolerance.value:
            return size

        # The correction falls about as the inverse of the dimension, until two points say better.
        exponent = 1.0
        if self._last is not None and size > 1.5 * self._last[0]:
            fall = math.log(self._last[1] / correction)
            exponent = max(fall / math.log(size / self._last[0]), 0.2)
        self._last = size, correction

        doublings = math.log2(correction / (AIM * self.tolerance.value)) / exponent
        return math.ceil(size * 2 ** min(doublings, 64))

    def _largest_correction(self, pairs: Eigenpairs) -> float:
        operator, tolerance = self.solver.operator, self.tolerance.value
        levels = range(len(pairs.energies))
        states = [Perturbed.of(operator, pairs, k)._replace(admits=self.admits) for k in levels]
        if math.isinf(operator.count_terms(pairs.strings, pairs.vectors[0])):
            return max(abs(self._drawn(state)) for state in states)

        with held_warnings() as doubts:
            estimates = [self._estimate(state) for state in states]
        largest = max(abs(estimate.value) for estimate in estimates)
        if largest <= tolerance and not doubts:
            self.tolerance.corrections[pairs] = estimates
        return largest

    def _estimate(self, state: Perturbed) -> Estimate:
        """Return a cheap estimate, or the usual one if that leaves the test undecided."""
        cheap = estimated_correction(state, self.solver.client, effort=_EFFORT)
        is_decided = abs(abs(cheap.value) - self.tolerance.value) >= 2 * cheap.error
        return cheap if is_decided else estimated_correction(state, self.solver.client)

    def _drawn(self, state: Perturbed) -> float:
        """Return the sum over one draw of the terms, which has no error bar."""
        budget = _EFFORT * state.budget
        return sum(part.energy for part in sum_of_parts(state, budget, budget, self.solver.client))
