"""The subspace dimension and the shots that a target error takes.

The bounds are on E − <ψ|H|ψ> for the sampled state ψ, in terms of the weight that the subspace may
leave out: (error / (2√2 ‖H‖))², or (error / (2 ‖H‖))² if H and ψ are real.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import real_number
from qiskit_fsqd.analysis._sparsity import Sparsity
from qiskit_fsqd.tensors._dmrg import search
from qiskit_fsqd.tensors._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors._mpo import scaled, to_matrix

_DENSE_QUBITS = 9


class Resources(NamedTuple):
    """A subspace dimension and a number of shots."""

    dimension: int
    """The number of strings."""
    shots: int
    """The number of shots."""


def spectral_norm(hamiltonian: Any, *, max_bond: int = 32) -> float:
    """Return the largest absolute eigenvalue of H, which no filter changes.

    Above nine qubits it comes from DMRG on H and −H, and so errs slightly low.
    """
    operator = as_hamiltonian(hamiltonian)
    if operator.num_qubits <= _DENSE_QUBITS:
        return float(np.abs(np.linalg.eigvalsh(to_matrix(operator.mpo)) + operator.constant).max())
    negated = Hamiltonian(scaled(operator.mpo, -1), -operator.constant)
    return max(abs(search(side, None, max_bond, 0).energy) for side in (operator, negated))


def sufficient_resources(
    distribution: Sparsity,
    error: float,
    norm: float,
    *,
    failure_probability: float = 0.05,
    real: bool = False,
) -> Resources:
    """Return a dimension and shots that guarantee an energy error (the paper's Theorem 1).

    The guarantee is pessimistic: real errors are commonly a hundred times smaller. From counts it
    is only an estimate.

    Args:
        distribution: That of the sampled state.
        error: The target error of the total energy.
        norm: The :func:`spectral_norm` of H.
        failure_probability: The chance that the shots miss one of the strings.
        real: Use the tighter bound for a real H and a real state.
    """
    dimension = max(1, math.ceil(distribution.dimension(_tail(error, norm, real))))
    return _resources(dimension, distribution.beta(dimension), failure_probability)


def minimum_resources(
    distribution: Sparsity,
    error: float,
    norm: float,
    *,
    failure_probability: float = 0.05,
    real: bool = False,
) -> Resources:
    """Return the Gini coefficient's lower bounds on :func:`sufficient_resources` (Corollary 1.1).

    They guarantee no accuracy, and hold only for small errors. The arguments are the same.
    """
    tail = _tail(error, norm, real)
    dimension = distribution.effective_dimension_range[0] * (1 - tail)
    if tail >= distribution._missing and distribution.dimension(tail) < dimension * (1 - 1e-9):
        raise ValueError(
            "The Gini bounds do not hold for an error this large. Use sufficient_resources."
        )
    dimension = max(dimension, 1.0)
    return _resources(dimension, 1 / dimension, failure_probability)


def exponential_decay_resources(
    rate: float, error: float, norm: float, *, failure_probability: float = 0.05, real: bool = False
) -> Resources:
    """Return :func:`sufficient_resources` in closed form, for weights ∝ exp(−rate · rank)."""
    tail, rate = _tail(error, norm, real), _positive("rate", rate)
    return _resources(-math.log(tail) / rate, rate * tail, failure_probability)


def power_law_resources(
    rate: float,
    exponent: float,
    error: float,
    norm: float,
    *,
    failure_probability: float = 0.05,
    real: bool = False,
) -> Resources:
    """Return the sufficient resources in closed form, for weights ∝ (rank + 1/rate)^−exponent."""
    tail, rate = _tail(error, norm, real), _positive("rate", rate)
    excess = _positive("exponent − 1", real_number("exponent", exponent) - 1)
    lightest = excess * rate * tail ** (exponent / excess)
    if lightest < 1e-300:
        raise ValueError("The weights decay too slowly: that takes more than 1e300 shots.")
    return _resources((tail ** (-1 / excess) - 1) / rate, lightest, failure_probability)


def _positive(name: str, value: float) -> float:
    if real_number(name, value) <= 0:
        raise ValueError(f"{name} must be above zero, got {value!r}.")
    return float(value)


def _tail(error: float, norm: float, real: bool) -> float:
    ratio = _positive("error", error) / _positive("norm", norm)
    return min(1.0, ratio**2 / (4 if real else 8))


def _resources(dimension: float, lightest: float, failure_probability: float) -> Resources:
    """Return the shots that see each of ``dimension`` strings no lighter than ``lightest``."""
    chance = real_number("failure_probability", failure_probability, high=1)
    dimension = max(dimension, 1)
    shots = math.log(dimension / _positive("failure_probability", chance)) / lightest
    return Resources(math.ceil(dimension), max(1, math.ceil(shots)))
