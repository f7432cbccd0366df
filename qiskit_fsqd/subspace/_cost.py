"""Refusing a search that cannot finish, before any of it is done."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import HOPELESS_SECONDS, LimitError, check_limit, limits
from qiskit_fsqd.subspace._cluster import count_slots
from qiskit_fsqd.subspace._eigensolver import basis_size
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._search import SearchOptions
from qiskit_fsqd.subspace._solver import Solver

if TYPE_CHECKING:
    from dask.distributed import Client

_HOUR = 3600


def reachable_dimension(options: SearchOptions, num_strings: int, shots: int) -> int:
    """Return the most strings that a search can hold, of ``num_strings`` valid ones."""
    supply = num_strings if options.expand or options.recover else min(num_strings, shots + 1)
    return min(options.max_dimension, supply)


def check_least_memory(dimension: int, num_states: int) -> None:
    """Refuse a subspace whose vectors cannot fit under any operator, before one is built."""
    needed = 2 * 8 * basis_size(num_states) * float(min(dimension, 10**100))
    what = f"A subspace of {dimension:,} strings"
    check_limit("max_memory", needed, what, "Lower max_dimension or num_states")


def check_cost(
    operator: Operator, max_dimension: int, num_states: int = 1, client: Client | None = None
) -> None:
    """Refuse a subspace whose vectors or operator do not fit, or whose matrix would take weeks.

    A matrix that does not fit is no reason to refuse, since it can be rebuilt for every product.
    One that may take hours gets a warning.

    Args:
        operator: The operator. If it needs an MPO, that is built here and kept.
        max_dimension: The most strings that the search can reach: without growth, no more than
            there are shots.
        num_states: How many states are wanted.
        client: The Dask client that would build the matrix.

    Raises:
        LimitError: If the search is infeasible.
    """
    dimension = min(max_dimension, 2**operator.num_qubits)
    what = f"A subspace of {dimension:,} strings"
    needed = dimension * Solver(operator, num_states, client).bytes_per_string
    check_limit("max_memory", needed, what, "Lower max_dimension or num_states")

    seconds = operator.build_seconds(dimension)
    if seconds > _HOUR:
        seconds /= limits.max_threads if client is None else count_slots(client)

    remedies = ", ".join(["Lower max_dimension", *operator.cost_remedies, "or pass a Dask client"])
    message = (
        f"{what} would take roughly {seconds / _HOUR:,.0f} hours for each matrix under this "
        f"operator. {remedies}."
    )
    if seconds > HOPELESS_SECONDS:
        raise LimitError(message)
    if seconds > _HOUR:
        warn(message)
