"""What a backend's calibration says about its qubits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.transpiler import Target

from qiskit_fsqd._support.kernels import kernel

DEAD = 0.5
"""The error rate from which a gate or a readout counts as dead. Backends report 1 for most."""

_SEARCH_STEPS = 200_000_000


def target_of(backend: Any) -> Target:
    """Return the target of a backend."""
    target = backend if isinstance(backend, Target) else getattr(backend, "target", None)
    if not isinstance(target, Target):
        raise TypeError(
            f"backend must be a Qiskit backend, such as FakeKingston() or service.backend(name), "
            f"got {backend!r}."
        )
    return target


def error_rate(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """Return the calibrated error of an instruction, or 0 if there is none."""
    properties = target[name].get(qubits) if name in target else None
    return getattr(properties, "error", None) or 0.0


def _gate_errors(target: Target, size: int) -> dict[tuple[int, ...], list[float]]:
    errors: dict[tuple[int, ...], list[float]] = {}
    for name, locations in target.items():
        if isinstance(target.operation_from_name(name), Gate):
            for qubits in (q for q in locations if q is not None and len(q) == size):
                errors.setdefault(qubits, []).append(error_rate(target, name, qubits))
    return errors


def healthy_couplers(target: Target) -> dict[tuple[int, ...], float]:
    """Return the error of each working coupler between two working qubits."""
    single = _gate_errors(target, 1)

    def works(qubit: int) -> bool:
        return max([error_rate(target, "measure", (qubit,)), *single.get((qubit,), [])]) < DEAD

    couplers = {pair: min(errors) for pair, errors in _gate_errors(target, 2).items()}
    return {pair: e for pair, e in couplers.items() if e < DEAD and all(map(works, pair))}


def without_dead_couplers(target: Target) -> Target:
    """Return a copy of ``target`` that a router cannot send through a dead coupler."""
    healthy = healthy_couplers(target)
    timing = vars(target.timing_constraints())
    pruned = Target(
        None, target.num_qubits, target.dt, qubit_properties=target.qubit_properties, **timing
    )
    for name, locations in target.items():
        operation = target.operation_from_name(name)
        if isinstance(operation, type):
            pruned.add_instruction(operation, name=name)
        else:
            kept = {
                qubits: properties
                for qubits, properties in locations.items()
                if len(qubits or ()) != 2
                or (qubits in healthy and error_rate(target, name, qubits) < DEAD)
            }
            pruned.add_instruction(operation, kept, name=name)
    return pruned


def best_chain(target: Target, length: int, gates_per_bond: float) -> list[int]:
    """Return the path of working qubits on which a chain circuit most likely runs without error."""
    costs = np.full((target.num_qubits,) * 2, np.inf)
    for (one, other), error in healthy_couplers(target).items():
        cost = min(costs[one, other], -gates_per_bond * np.log1p(-error))
        costs[one, other] = costs[other, one] = cost
    readout = [error_rate(target, "measure", (qubit,)) for qubit in range(target.num_qubits)]
    entry = -np.log1p(-np.minimum(readout, DEAD))
    costs += entry
    neighbours = np.argsort(costs, axis=1, kind="stable")
    path, longest = _cheapest_path(costs, neighbours, entry, length, _SEARCH_STEPS // len(entry))
    if longest < length:
        raise ValueError(
            f"No healthy chain of {length} qubits was found on this backend: with its dead "
            f"couplers and qubits left out, the longest has {longest}. Use fewer qubits or another "
            "backend."
        )
    return path.tolist()


@kernel
def _cheapest_path(
    costs: np.ndarray, neighbours: np.ndarray, entry: np.ndarray, length: int, budget: int
) -> tuple[np.ndarray, int]:
    """Search depth first, with bounds, for at most ``budget`` steps from each qubit.

    ``costs`` and ``neighbours`` (cheapest first) are (qubits, qubits), and ``entry`` is the cost of
    starting at each. The budget covers a heavy-hexagon lattice of 156 qubits. Returns the best
    path and the greatest length reached.
    """
    size = len(entry)
    best, best_cost, longest, cheapest = np.zeros(length, np.int64), np.inf, 1, costs.min()
    path, tried, spent = np.zeros(length, np.int64), np.zeros(length, np.int64), np.zeros(length)
    for start in range(size):
        visited = np.zeros(size, np.bool_)
        depth, path[0], tried[0], spent[0], visited[start] = 0, start, 0, entry[start], True
        for _ in range(budget):
            here = path[depth]
            if depth == length - 1 and spent[depth] < best_cost:
                best, best_cost = path.copy(), spent[depth]
            there = neighbours[here, min(tried[depth], size - 1)]
            cost = spent[depth] + costs[here, there]
            if depth == length - 1 or not cost + cheapest * (length - depth - 2) < best_cost:
                visited[here] = False
                depth -= 1
                if depth < 0:
                    break
                continue
            tried[depth] += 1
            if not visited[there]:
                depth += 1
                path[depth], tried[depth], spent[depth], visited[there] = there, 0, cost, True
                longest = max(longest, depth + 1)
    return best, longest


def calibration_summary(
    target: Target, qubits: Sequence[int], gates: Iterable[tuple[str, tuple[int, ...]]]
) -> dict[str, dict[str, float]]:
    """Return the minimum, median, mean and maximum of each property of the parts in use."""
    properties = [target.qubit_properties[q] for q in qubits] if target.qubit_properties else []
    columns = {
        "t1": [p.t1 for p in properties if p and p.t1],
        "t2": [p.t2 for p in properties if p and p.t2],
        "readout_error": [error_rate(target, "measure", (qubit,)) for qubit in qubits],
        "two_qubit_error": list(
            {frozenset(q): error_rate(target, g, q) for g, q in gates}.values()
        ),
    }
    statistics: dict[str, Any] = {
        "min": np.min,
        "median": np.median,
        "mean": np.mean,
        "max": np.max,
    }
    return {
        name: {key: float(statistic(values)) for key, statistic in statistics.items()}
        for name, values in columns.items()
        if values
    }
