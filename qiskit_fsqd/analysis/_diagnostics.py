"""How close a sampler comes to the ideal one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.checks import Seed, integer_seed, whole_number
from qiskit_fsqd.circuits._instructions import MPSPreparation
from qiskit_fsqd.encoding._ansatz import Ansatz, as_ansatz
from qiskit_fsqd.encoding._encode import Encoding
from qiskit_fsqd.subspace._convergence import Estimate
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._strings import find
from qiskit_fsqd.tensors._chain import Chain, Tensors, direct_sum
from qiskit_fsqd.tensors._mpo import scaled
from qiskit_fsqd.tensors._mps import as_mps, inner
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


def recovered_fraction(target: Any, runs: Sequence[Any], num_qubits: int) -> Estimate:
    """Return the share of the target's distinct strings that a run found: mean and deviation.

    Args:
        target: The strings of the ideal sampler, in any form that ``diagonalize`` takes.
        runs: The strings of each run. The deviation of a single run is NaN.
        num_qubits: The width of the strings.
    """
    if not isinstance(runs, list | tuple) or not runs:
        raise ValueError("runs must be a list with the bitstrings of at least one run.")
    wanted = count_strings(target, num_qubits)[0]
    shares = [np.mean(find(wanted, count_strings(run, num_qubits)[0]) >= 0) for run in runs]
    deviation = float(np.std(shares, ddof=1)) if len(shares) > 1 else math.nan
    return Estimate(float(np.mean(shares)), deviation)


def trace_distance(first: Any, second: Any) -> float:
    """Return the trace distance of two pure states, each a quimb MPS or a state vector."""
    one, other = as_mps(first), as_mps(second)
    if len(one) != len(other):
        raise ValueError(f"The states have {len(one)} and {len(other)} qubits; they must match.")
    # The norm of the part of one that is orthogonal to the other. 1 − overlap² would cancel.
    return min(1.0, Chain(direct_sum(other, scaled(one, -_real_if_so(inner(one, other))))).norm())


def sequential_error_budget(
    state: Any, filter: QuantumCircuit, ansatz: Ansatz, *, max_bond: int = 6, seed: Seed = None
) -> ErrorBudget:
    """Fit the sequential sampler's unitary, and split its error into three terms.

    Args:
        state: The state to be sampled, as a quimb MPS or a state vector.
        filter: The filter circuit.
        ansatz: The gates of the unitary that stands in for the projection.
        max_bond: The bond dimension of the state from which that unitary is fitted.
        seed: Seeds the fit.
    """
    preparation = MPSPreparation(state)
    circuit = QuantumCircuit(preparation.num_qubits)
    circuit.append(preparation, circuit.qubits)
    circuit = InsertFilter(filter, project=False)(circuit)
    ideal, ideal_projected = filtered_states(circuit, None)
    rough, rough_projected = filtered_states(circuit, whole_number("max_bond", max_bond))
    fit = fit_projection(rough_projected, rough, as_ansatz("ansatz", ansatz), integer_seed(seed))

    def output(source: Tensors) -> Tensors:
        return Chain(source, center=0, cutoff=1e-14).apply(fit.gates).tensors

    return ErrorBudget(
        trace_distance(ideal, rough),
        trace_distance(output(rough), rough_projected),
        trace_distance(ideal_projected, rough_projected),
        trace_distance(output(ideal), ideal_projected),
        fit,
    )


def _real_if_so(value: complex) -> complex:
    return value if value.imag else value.real
