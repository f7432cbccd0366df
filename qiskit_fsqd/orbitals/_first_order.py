"""A selected CI's states with their first-order correction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace._strings import tally
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator

_SAMPLED_STRINGS = 2**18
"""More strings reach further into the tail that many shots sample, in more time and storage."""
_TERMS_PER_STRING = 16
"""More terms of Hψ give truer amplitudes to the light strings, in proportionally more time."""


class Wavefunction(NamedTuple):
    """Sorted distinct strings, and their normalized amplitudes."""

    strings: np.ndarray
    amplitudes: np.ndarray


class Distribution(NamedTuple):
    """Sorted distinct strings, and their probabilities."""

    strings: np.ndarray
    probabilities: np.ndarray


def corrected_states(
    operator: DeterminantOperator, pairs: Eigenpairs, count: int
) -> list[Wavefunction]:
    """Return the ``count`` heaviest strings of each state, corrected to first order."""
    levels = range(len(pairs.energies))
    return [_corrected_state(operator, pairs.levels([level]), count) for level in levels]


def _corrected_state(operator: DeterminantOperator, pairs: Eigenpairs, count: int) -> Wavefunction:
    """Return the ``count`` heaviest strings of one state ψ, corrected to first order.

    An outside string x has the Epstein–Nesbet amplitude −c / Δ, with c = <x|H|ψ> and
    Δ = H_xx − E. Here it is −c / √(Δ² + c²), which is the same when c is small, and is at most 1
    when Δ vanishes. The couplings come from the 16 ``count`` largest terms of Hψ.
    """
    vector = pairs.vectors[0]
    outside, couplings = operator.couplings(pairs.strings, vector, _TERMS_PER_STRING * count, 0, 1)
    gaps = operator.diagonal(outside) - (pairs.energies[0] - operator.constant)

    strings = np.concatenate([pairs.strings, outside])
    amplitudes = np.concatenate([vector, -couplings / np.hypot(gaps, couplings)])

    kept = np.flatnonzero(amplitudes**2)
    if len(kept) > count:
        kept = np.argpartition(-np.abs(amplitudes), count)[:count]

    strings, amplitudes = tally(strings[kept], amplitudes[kept])
    components = operator.overlaps.components(strings, amplitudes[None], strings)[0]
    return Wavefunction(strings, amplitudes / np.sqrt(amplitudes @ components))


def first_order_state(operator: DeterminantOperator, pairs: Eigenpairs) -> Distribution:
    """Return the distribution that the built-in sampler draws from, on at most 2¹⁸ strings.

    It is the even mixture of the states. A string that stands for its projection is drawn by what
    it adds to a state, which is as if a sum of plain determinants were measured and then projected.
    """
    states = corrected_states(operator, pairs, _SAMPLED_STRINGS // len(pairs.energies))
    weights = [
        operator.overlaps.weights(strings, amplitudes[None]) for strings, amplitudes in states
    ]
    strings, summed = tally(
        np.concatenate([state.strings for state in states]), np.concatenate(weights)
    )
    return Distribution(strings, summed / summed.sum())
