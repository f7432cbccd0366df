"""The state that the built-in sampler draws from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace._strings import tally
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator

_MAX_STRINGS = 2**18
_MAX_TERMS = 2**22


class Distribution(NamedTuple):
    """Sorted distinct strings, and their probabilities."""

    strings: np.ndarray
    probabilities: np.ndarray


def first_order_state(operator: DeterminantOperator, pairs: Eigenpairs) -> Distribution:
    """Return the distribution of a ground state ψ with its first-order correction.

    An outside string x has the Epstein–Nesbet amplitude c / (E − H_xx), with c = <x|H|ψ>. Its
    weight here is c² / ((E − H_xx)² + c²), which is the square of that when c is small, and is
    at most 1 when the denominator vanishes. The heaviest 2¹⁸ strings are kept.
    """
    vector = pairs.vectors[0]
    outside, couplings = operator.couplings(pairs.strings, vector, _MAX_TERMS, 0, 1)
    gaps = operator.diagonal(outside) - (pairs.energies[0] - operator.constant)

    strings = np.concatenate([pairs.strings, outside])
    weights = np.concatenate([vector**2, (couplings / np.hypot(gaps, couplings)) ** 2])

    kept = np.flatnonzero(weights > 0)
    if len(kept) > _MAX_STRINGS:
        kept = np.argpartition(-weights, _MAX_STRINGS)[:_MAX_STRINGS]

    strings, weights = tally(strings[kept], weights[kept])
    return Distribution(strings, weights / weights.sum())
