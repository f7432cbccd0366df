"""How close a sampler comes to the ideal one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.checks import Seed, integer_seed, whole_number
from qiskit_fsqd.circuits._instructions import MPSPreparation
from qiskit_fsqd.encoding._ansatz import Ansatz, as_ansatz
from qiskit_fsqd.encoding._encode import Encoding
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._strings import find
from qiskit_fsqd.subspace.growth._convergence import Estimate
from qiskit_fsqd.tensors._chain import MPS, Chain, direct_sum
from qiskit_fsqd.tensors.mpo._operator import scaled
from qiskit_fsqd.tensors.mps._state import StateLike, as_mps, inner
from qiskit_fsqd.transpiler._insertion import InsertFilter
from qiskit_fsqd.transpiler._lowering import filtered_states, fit_projection


class ErrorBudget(NamedTuple):
    """Trace distances in the sequential sampler. The first three together bound the fourth."""

    truncation: float
    """Between the state and its truncation."""
    encoding: float
    """Between the fitted unitary's output and its target, both from the truncated state."""
    projection: float
    """Between the projected states with and without truncation."""
    total: float
    """Between the sampler's output and the ideal projected state."""
    fit: Encoding
    """The fitted unitary, with its history."""


def recovered_fraction(target: object, runs: Sequence[object], num_qubits: int) -> Estimate:
    """Find the share θ of the target's distinct strings that a run saw, Eq. (65) of the paper.

    Args:
        target: The strings of the ideal sampler, in any form that ``diagonalize`` takes.
        runs: The strings of each run, in the same forms.
        num_qubits: The width of the strings.

    Returns:
        The mean over the runs and their standard deviation, which is NaN for a single run.

    Raises:
        ValueError: If there is no run, or a string has another width.

    Example:
        >>> recovered_fraction(["00", "11"], [["00", "01"], ["11", "00"]], num_qubits=2)
        0.75 ± 0.35
    """
    if not isinstance(runs, list | tuple) or not runs:
        raise ValueError("runs must be a list with the bitstrings of at least one run.")
    wanted, _ = count_strings(target, num_qubits)

    shares = []
    for run in runs:
        seen, _ = count_strings(run, num_qubits)
        shares.append(np.mean(find(wanted, seen) >= 0))

    deviation = float(np.std(shares, ddof=1)) if len(shares) > 1 else math.nan
    return Estimate(float(np.mean(shares)), deviation)


def trace_distance(first: StateLike, second: StateLike) -> float:
    """Find the trace distance ``√(1 − |<a|b>|²)`` of two pure states, Eq. (C5) of the paper.

    It is computed as the norm of the part of one state that is orthogonal to the other, so that
    nothing cancels when they are close. The cost is qubits × bond³.

    Args:
        first: A quimb MPS or a state vector.
        second: Another.

    Returns:
        The distance, from 0 to 1.

    Raises:
        ValueError: If a state is not valid, or their sizes differ.

    Example:
        >>> round(trace_distance(np.array([1, 0]), np.array([0.8, 0.6])), 6)
        0.6
    """
    one = as_mps(first)
    other = as_mps(second)
    if len(one) != len(other):
        raise ValueError(f"The states have {len(one)} and {len(other)} qubits; they must match.")

    overlap = inner(one, other)
    if not overlap.imag:
        overlap = overlap.real  # Real states stay real.

    orthogonal = direct_sum(other, scaled(one, -overlap))
    return min(1.0, Chain(orthogonal).norm())


def sequential_error_budget(
    state: StateLike,
    filter: QuantumCircuit,
    ansatz: Ansatz,
    *,
    max_bond: int = 6,
    seed: Seed = None,
) -> ErrorBudget:
    """Fit the sequential sampler's unitary, and split its error as in Eq. (C7) of the paper.

    Args:
        state: The state to be sampled, as a quimb MPS or a state vector.
        filter: The filter circuit.
        ansatz: The gates of the unitary that stands in for the projection.
        max_bond: The bond dimension of the state from which that unitary is fitted.
        seed: Seeds the fit.

    Returns:
        The three terms of the bound, the error itself and the fit.

    Raises:
        TypeError: If ``ansatz`` is not an ansatz.
        ValueError: If the state is not valid, or the filter is not a unitary of its size.
    """
    ansatz = as_ansatz("ansatz", ansatz)
    preparation = MPSPreparation(state)
    circuit = QuantumCircuit(preparation.num_qubits)
    circuit.append(preparation, circuit.qubits)
    circuit = InsertFilter(filter, project=False)(circuit)

    ideal = filtered_states(circuit, None)
    rough = filtered_states(circuit, whole_number("max_bond", max_bond))
    fit = fit_projection(rough.projected, rough.filtered, ansatz, integer_seed(seed))

    def output(source: MPS) -> MPS:
        return Chain(source, center=0, cutoff=1e-14).apply(fit.gates).mps()

    return ErrorBudget(
        truncation=trace_distance(ideal.filtered, rough.filtered),
        encoding=trace_distance(output(rough.filtered), rough.projected),
        projection=trace_distance(ideal.projected, rough.projected),
        total=trace_distance(output(ideal.filtered), ideal.projected),
        fit=fit,
    )
