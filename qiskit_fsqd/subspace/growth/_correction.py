"""The second-order correction to a subspace's energies, for any operator.

Outside strings fall into parts by a hash, so each part is summed on its own, in bounded memory.
See Sharma, Holmes, Jeanmairet, Alavi and Umrigar, J. Chem. Theory Comput. 13, 1595 (2017).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._cluster import cluster_map, count_slots
from qiskit_fsqd.subspace._protocol import Operator

if TYPE_CHECKING:
    from dask.distributed import Client

    from qiskit_fsqd.subspace._solver import Eigenpairs

_TERMS_PER_STRING = 400
_MIN_TERMS = 2**20
_MAX_PART_TERMS = 2**24
_BYTES_PER_WORD = 48  # For each word of a term's string, and for its amplitude.
_LARGEST_AMPLITUDE = 0.3
_NEGLIGIBLE = 1e-9


_Common = TypeVar("_Common")
_Output = TypeVar("_Output")


class PartialSum(NamedTuple):
    """What some outside strings add to the correction."""

    energy: float
    largest_amplitude: float
    """The largest first-order amplitude."""
    has_lower_string: bool
    """Whether one of them lies below the state."""


class Perturbed(NamedTuple):
    """One eigenstate in a subspace. Its energy leaves out the operator's constant."""

    operator: Operator
    strings: np.ndarray
    vector: np.ndarray
    energy: float
    level: int
    admits: Callable[[np.ndarray], np.ndarray] | None = None
    """Says which outside strings count, if inexact couplings may lead out of a sector."""

    @classmethod
    def of(cls, operator: Operator, pairs: Eigenpairs, level: int) -> Perturbed:
        """Return one of some eigenpairs."""
        energy = float(pairs.energies[level]) - operator.constant
        return cls(operator, pairs.strings, pairs.vectors[level].copy(), energy, level)

    @property
    def budget(self) -> int:
        """How many of the largest terms H_xy v_y are all summed."""
        return max(_TERMS_PER_STRING * len(self.strings), _MIN_TERMS)

    @property
    def max_part_terms(self) -> float:
        """How many terms a part may have, within the memory limit."""
        per_term = _BYTES_PER_WORD * (self.strings.shape[1] + 1)
        return min(limits.max_memory / (limits.max_threads * per_term), _MAX_PART_TERMS)

    def part_sum(self, budget: float, part: int, num_parts: int) -> PartialSum:
        """Return what one part of the outside strings adds, under a budget for all parts."""
        outside = self.operator.couplings(self.strings, self.vector, budget, part, num_parts)
        return self.sum_over(*outside)

    def sum_over(self, strings: np.ndarray, couplings: np.ndarray) -> PartialSum:
        """Return −Σ |c|² / (H_xx − E) over some strings x, with couplings c = <x|H|v>.

        A denominator smaller than its coupling counts as that large, so that the sum stays finite.
        It keeps its sign for an excited state, which a string below it pushes up.
        """
        sizes = np.abs(couplings)
        coupled = np.flatnonzero(sizes > _NEGLIGIBLE * self.operator.scale)
        if self.admits is not None:
            coupled = coupled[self.admits(strings.take(coupled, axis=0))]
        if not len(coupled):
            return PartialSum(0.0, 0.0, False)

        sizes = sizes[coupled]
        gaps = self.operator.diagonal(strings.take(coupled, axis=0)) - self.energy
        is_lower = gaps < 0
        bounds = np.where(is_lower & (self.level > 0), -1.0, 1.0)
        amplitudes = np.divide(sizes, gaps, out=bounds, where=np.abs(gaps) > sizes)

        largest = float(np.abs(amplitudes).max())
        return PartialSum(-float(amplitudes @ sizes), largest, bool(is_lower.any()))

    def warn_if_unreliable(self, sums: Sequence[PartialSum]) -> None:
        """Warn if perturbation theory does not hold for some string, or a state may be missing."""
        largest = max(part.largest_amplitude for part in sums)
        has_lower = any(part.has_lower_string for part in sums)
        remedy = "Take such strings in with expand=True, more shots or a larger max_dimension."

        if largest > _LARGEST_AMPLITUDE or (has_lower and not self.level):
            cause = f"would have a first-order amplitude of {largest:.2g}"
            if largest >= 1 or largest <= _LARGEST_AMPLITUDE:
                cause = "lies about as low as the state's energy, or lower"
            warn(
                f"The second-order correction{f' of level {self.level}' * (self.level > 0)} is "
                "unreliable, because of a small denominator: a string outside the subspace "
                f"{cause}. {remedy}"
            )
        elif has_lower:
            warn(
                f"A string outside the subspace lies below level {self.level}. It mixes little "
                f"with that state, whose correction holds, but a lower one may be missing. {remedy}"
            )


def sum_of_parts(
    state: Perturbed, budget: float, num_terms: float, client: Client | None
) -> list[PartialSum]:
    """Sum every part, of as many as keep all threads busy and fit ``num_terms`` in memory."""
    slots = limits.max_threads if client is None else count_slots(client)
    num_parts = slots * max(1, math.ceil(num_terms / (slots * state.max_part_terms)))
    return map_parts(_part_sum, (state, budget, num_parts), range(num_parts), client)


def map_parts(
    function: Callable[[_Common, int], _Output],
    common: _Common,
    parts: Sequence[int],
    client: Client | None,
) -> list[_Output]:
    """Return ``function(common, part)`` for each part, from a cluster or from threads."""
    with progress_bar("Second-order correction", "parts", len(parts)) as bar:
        if client is not None:
            return cluster_map(client, function, common, parts, bar)

        def counted(part: int) -> _Output:
            output = function(common, part)
            bar.update()
            return output

        return thread_map(counted, parts)


def _part_sum(task: tuple[Perturbed, float, int], part: int) -> PartialSum:
    state, budget, num_parts = task
    return state.part_sum(budget, part, num_parts)
