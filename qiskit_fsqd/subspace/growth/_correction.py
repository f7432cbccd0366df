"""The second-order correction to a subspace's ground energy, for any operator.

Outside strings fall into parts by a hash, so each part is summed on its own, in bounded memory.
See Sharma, Holmes, Jeanmairet, Alavi and Umrigar, J. Chem. Theory Comput. 13, 1595 (2017).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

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


class PartialSum(NamedTuple):
    """What some outside strings add to the correction."""

    energy: float
    largest_amplitude: float
    """The largest first-order amplitude, which is infinite if a string lies below the energy."""


class _Task(NamedTuple):
    """All that a part needs. The energy leaves out the operator's constant."""

    operator: Operator
    strings: np.ndarray
    vector: np.ndarray
    energy: float
    budget: int
    num_parts: int


def second_order_correction(
    operator: Operator, pairs: Eigenpairs, client: Client | None = None, *, level: int = 0
) -> float:
    """Return the Epstein-Nesbet correction Σ |<x|H|v>|² / (E − H_xx) over outside strings x.

    The corrected energy is not variational. The amplitudes come from the largest terms H_xy v_y:
    400 for each string of the subspace, and at least a million. The cost is linear in those.

    Args:
        operator: The operator that was diagonalized.
        pairs: Its eigenpairs.
        client: A Dask client whose workers take the parts, instead of this process's threads.
        level: Which of the pairs to correct.
    """
    strings = pairs.strings
    budget = term_budget(pairs)
    slots = limits.max_threads if client is None else count_slots(client)
    task = _Task(
        operator=operator,
        strings=strings,
        vector=pairs.vectors[level].copy(),
        energy=float(pairs.energies[level]) - operator.constant,
        budget=budget,
        num_parts=_num_parts(budget, strings.shape[1], slots),
    )

    with progress_bar("Second-order correction", "parts", task.num_parts) as bar:

        def counted(part: int) -> PartialSum:
            total = _part_sum(task, part)
            bar.update()
            return total

        if client is None:
            sums = thread_map(counted, range(task.num_parts))
        else:
            sums = cluster_map(client, _part_sum, task, range(task.num_parts), bar)

    return checked_total(sums)


def term_budget(pairs: Eigenpairs) -> int:
    """Return how many terms H_xy v_y the correction takes."""
    return max(_TERMS_PER_STRING * len(pairs.strings), _MIN_TERMS)


def partial_sum(
    operator: Operator, strings: np.ndarray, couplings: np.ndarray, energy: float
) -> PartialSum:
    """Return −Σ |c|² / (H_xx − E) over some strings x, with couplings c = <x|H|v>.

    A denominator smaller than its coupling counts as that large, so that the sum stays finite. The
    energy leaves out the operator's constant.
    """
    sizes = np.abs(couplings)
    coupled = np.flatnonzero(sizes > _NEGLIGIBLE * operator.scale)
    if not len(coupled):
        return PartialSum(0.0, 0.0)

    sizes = sizes[coupled]
    gaps = operator.diagonal(strings.take(coupled, axis=0)) - energy
    is_small = np.abs(gaps) <= sizes
    amplitudes = np.divide(sizes, gaps, out=np.ones(len(sizes)), where=~is_small)

    largest = math.inf if (gaps < 0).any() else float(amplitudes.max())
    return PartialSum(-float(amplitudes @ sizes), largest)


def checked_total(sums: Sequence[PartialSum]) -> float:
    """Add the parts up, and warn if perturbation theory does not hold for some string."""
    largest = max(part.largest_amplitude for part in sums)
    if largest > _LARGEST_AMPLITUDE:
        cause = f"would have a first-order amplitude of {largest:.2g}"
        if largest >= 1:
            cause = "lies about as low as the subspace's energy, or lower"
        warn(
            "The second-order correction is unreliable, because of a small denominator: a string "
            f"outside the subspace {cause}. Take such strings in with expand=True, more shots or "
            "a larger max_dimension."
        )
    return math.fsum(part.energy for part in sums)


def _num_parts(budget: int, words: int, slots: int) -> int:
    """Return a number of parts that keeps all slots busy, within the memory limit."""
    affordable = limits.max_memory / (limits.max_threads * _BYTES_PER_WORD * (words + 1))
    return slots * math.ceil(budget / (slots * min(affordable, _MAX_PART_TERMS)))


def _part_sum(task: _Task, part: int) -> PartialSum:
    operator = task.operator
    outside, couplings = operator.couplings(
        task.strings, task.vector, task.budget, part, task.num_parts
    )
    return partial_sum(operator, outside, couplings, task.energy)
