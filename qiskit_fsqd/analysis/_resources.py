"""The subspace dimension and the shots that a target error takes.

The bounds are on E − <ψ|H|ψ> for the sampled state ψ, in terms of the weight that the subspace may
leave out, the tail: (error / (2√2 ‖H‖))², or (error / (2 ‖H‖))² if H and ψ are real.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import real_number
from qiskit_fsqd.analysis._sparsity import Sparsity
from qiskit_fsqd.tensors.dmrg._ground_state import find_ground_state
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian, OperatorLike, as_hamiltonian
from qiskit_fsqd.tensors.mpo._operator import scaled, to_matrix

_DENSE_QUBITS = 9
"""Up to here the whole spectrum is found, which is exact and quicker than DMRG at both ends."""


class Resources(NamedTuple):
    """A subspace dimension and a number of shots."""

    dimension: int
    """The number of strings."""
    shots: int
    """The number of shots."""


def spectral_norm(hamiltonian: OperatorLike, *, max_bond: int = 32) -> float:
    """Find ‖H‖, the largest absolute eigenvalue of H, which no filter changes.

    Args:
        hamiltonian: A ``SparsePauliOp``, a ``SparseObservable`` or a quimb MPO.
        max_bond: The bond dimension of DMRG.

    Returns:
        The norm. Above nine qubits it comes from DMRG on H and on −H, and so errs slightly low.

    Raises:
        TypeError: If ``hamiltonian`` is none of these.
        ValueError: If it is not Hermitian.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> round(spectral_norm(SparsePauliOp(["XI", "ZZ"], [3, 4])), 6)
        5.0
    """
    operator = as_hamiltonian(hamiltonian)
    if operator.num_qubits <= _DENSE_QUBITS:
        spectrum = np.linalg.eigvalsh(to_matrix(operator.mpo)) + operator.constant
        return float(np.abs(spectrum).max())

    negated = Hamiltonian(scaled(operator.mpo, -1), -operator.constant)
    ends = [
        find_ground_state(side, sector=None, max_bond=max_bond, seed=0)
        for side in (operator, negated)
    ]
    return max(abs(end.energy) for end in ends)


def sufficient_resources(
    distribution: Sparsity,
    error: float,
    norm: float,
    *,
    failure_probability: float = 0.05,
    real: bool = False,
) -> Resources:
    """Find a dimension and shots that guarantee an energy error: the paper's Theorem 1.

    The dimension D is the fewest strings that leave out at most the weight (error / (2√2 ‖H‖))²,
    Eq. (24). The shots are log(D / η) / β_D, where β_D is the lightest of their weights, Eq. (25).

    The guarantee is pessimistic: real errors are commonly a hundred times smaller. From counts it
    is only an estimate.

    Args:
        distribution: That of the sampled state.
        error: The target error of the total energy, above the sampled state's own.
        norm: The :func:`spectral_norm` of H.
        failure_probability: The chance η that the shots miss one of the strings.
        real: Use the tighter bound for a real H and a real state, with 2 in place of 2√2.

    Returns:
        The dimension and the shots, both rounded up.

    Raises:
        ValueError: If a number is out of range, or too little of the distribution is known.

    Example:
        >>> distribution = Sparsity.from_probabilities([0.9, 0.09, 0.009, 0.001])
        >>> sufficient_resources(distribution, error=0.5, norm=1)
        Resources(dimension=2, shots=41)
    """
    tail = _tail(error, norm, real)
    dimension = max(1, math.ceil(distribution.dimension(tail)))
    return _resources(dimension, distribution.beta(dimension), failure_probability)


def minimum_resources(
    distribution: Sparsity,
    error: float,
    norm: float,
    *,
    failure_probability: float = 0.05,
    real: bool = False,
) -> Resources:
    """Bound :func:`sufficient_resources` from below by the Gini coefficient: Corollary 1.1.

    The dimension is D = (1 − G)·2ⁿ·(1 − tail) and the shots are D log(D / η), Eqs. (27) and (28),
    where the tail is the weight that may be left out.

    Args:
        distribution: That of the sampled state.
        error: The target error of the total energy.
        norm: The :func:`spectral_norm` of H.
        failure_probability: The chance η that the shots miss one of the strings.
        real: Use the tighter bound for a real H and a real state.

    Returns:
        The lower bounds, which guarantee no accuracy.

    Raises:
        ValueError: If a number is out of range, or the error is too large for the bounds to hold.
    """
    tail = _tail(error, norm, real)
    effective_dimension, _ = distribution.effective_dimension_range
    dimension = effective_dimension * (1 - tail)

    can_check = tail >= distribution.ranked.missing
    if can_check and distribution.dimension(tail) < dimension * (1 - 1e-9):
        raise ValueError(
            "The Gini bounds do not hold for an error this large. Use sufficient_resources."
        )

    dimension = max(dimension, 1.0)
    return _resources(dimension, 1 / dimension, failure_probability)


def exponential_decay_resources(
    rate: float, error: float, norm: float, *, failure_probability: float = 0.05, real: bool = False
) -> Resources:
    """Give :func:`sufficient_resources` in closed form, for weights ∝ exp(−λ · rank).

    The dimension is D = −log(tail) / λ and the shots are log(D / η) / (λ · tail), Eqs. (B22) and
    (B23) of the paper, where the tail is the weight that may be left out.

    Args:
        rate: The rate λ.
        error: The target error of the total energy.
        norm: The :func:`spectral_norm` of H.
        failure_probability: The chance η that the shots miss one of the strings.
        real: Use the tighter bound for a real H and a real state.

    Returns:
        The dimension and the shots, both rounded up.

    Raises:
        ValueError: If a number is out of range.
    """
    tail = _tail(error, norm, real)
    rate = _positive("rate", rate)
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
    """Give :func:`sufficient_resources` in closed form, for weights ∝ (rank + 1/λ)^−γ.

    The dimension is D = (tail^(−1/(γ − 1)) − 1) / λ and the shots are
    log(D / η) / ((γ − 1) λ tail^(γ/(γ − 1))), Eqs. (B32) and (B33) of the paper, where the tail is
    the weight that may be left out.

    Args:
        rate: The rate λ.
        exponent: The exponent γ, above 1.
        error: The target error of the total energy.
        norm: The :func:`spectral_norm` of H.
        failure_probability: The chance η that the shots miss one of the strings.
        real: Use the tighter bound for a real H and a real state.

    Returns:
        The dimension and the shots, both rounded up.

    Raises:
        ValueError: If a number is out of range, or more than 1e300 shots are needed.
    """
    tail = _tail(error, norm, real)
    rate = _positive("rate", rate)
    excess = _positive("exponent − 1", real_number("exponent", exponent) - 1)

    lightest = excess * rate * tail ** (exponent / excess)
    if lightest < 1e-300:
        raise ValueError("The weights decay too slowly: that takes more than 1e300 shots.")

    dimension = (tail ** (-1 / excess) - 1) / rate
    return _resources(dimension, lightest, failure_probability)


def _positive(name: str, value: float) -> float:
    if real_number(name, value) <= 0:
        raise ValueError(f"{name} must be above zero, got {value!r}.")
    return float(value)


def _tail(error: float, norm: float, real: bool) -> float:
    """Return the weight that may be left out: the paper's ε̃², or what Eq. (B17) allows."""
    ratio = _positive("error", error) / _positive("norm", norm)
    return min(1.0, ratio**2 / (4 if real else 8))


def _resources(dimension: float, lightest: float, failure_probability: float) -> Resources:
    """Return the shots that see each of ``dimension`` strings no lighter than ``lightest``."""
    chance = real_number("failure_probability", failure_probability, high=1)
    chance = _positive("failure_probability", chance)

    dimension = max(dimension, 1)
    shots = math.log(dimension / chance) / lightest
    return Resources(dimension=math.ceil(dimension), shots=max(1, math.ceil(shots)))
