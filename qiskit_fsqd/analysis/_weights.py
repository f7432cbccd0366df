"""Sorted weights of strings, from a state, from probabilities or from shots."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray

from qiskit_fsqd._support.checks import check_num_qubits, whole_number
from qiskit_fsqd.circuits._program import check_circuit, unitary_gates
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.tensors._chain import MPS, Chain
from qiskit_fsqd.tensors._gates import inverse
from qiskit_fsqd.tensors.mps._state import StateLike, as_mps, heaviest_strings, to_vector

Counts: TypeAlias = Mapping[str, int] | Mapping[int, int] | BitArray

_DENSE_QUBITS = 24
"""Up to here every weight is listed. Each further qubit would double the memory."""
_ROUNDING_WEIGHT = 1e-30
"""If no string left out is heavier than this, none counts as missing."""


@dataclass(frozen=True, eq=False)
class RankedWeights:
    """What is known of a distribution over 2ⁿ strings."""

    num_qubits: int
    known: np.ndarray
    """The known weights that are not zero, heaviest first."""
    missing: float = 0.0
    """The weight of all the other strings together."""
    ceiling: float = 0.0
    """No missing string is heavier."""
    is_sampled: bool = False
    """Whether all of these are estimates from shots."""

    @property
    def num_strings(self) -> float:
        """N = 2ⁿ, which is infinite beyond the range of a float."""
        return 2.0**self.num_qubits if self.num_qubits < 1024 else math.inf


def weights_of_state(
    state: StateLike, filter: QuantumCircuit | None, max_strings: int
) -> RankedWeights:
    """Return |<x|U†|ψ>|² for every x up to 24 qubits, and for the heaviest x beyond."""
    mps = as_mps(state)
    if filter is not None:
        mps = _filtered(mps, filter)
    if len(mps) <= _DENSE_QUBITS:
        return weights_of_probabilities(np.abs(to_vector(mps)) ** 2)

    _, known, ceiling = heaviest_strings(mps, whole_number("max_strings", max_strings))
    if ceiling < _ROUNDING_WEIGHT:
        return RankedWeights(len(mps), known)
    return RankedWeights(len(mps), known, missing=max(1 - known.sum(), 1e-15), ceiling=ceiling)


def weights_of_probabilities(probabilities: ArrayLike) -> RankedWeights:
    """Check and sort 2ⁿ probabilities."""
    weights = np.asarray(probabilities)
    if weights.ndim != 1 or len(weights) < 2 or len(weights).bit_count() != 1:
        raise ValueError(f"Give one probability for each of 2ⁿ strings, got {weights.shape}.")
    if np.iscomplexobj(weights) or not (weights >= 0).all() or abs(weights.sum() - 1) > 1e-6:
        raise ValueError(
            "Probabilities must be real, not negative, and sum to 1. For amplitudes, use "
            "Sparsity.from_state."
        )

    ranked = np.sort(weights[weights > 0])[::-1]
    return RankedWeights(len(weights).bit_length() - 1, ranked / weights.sum())


def weights_of_counts(counts: Counts, num_qubits: int | None) -> RankedWeights:
    """Return the frequencies, scaled down by Good and Turing's estimate of the unseen weight."""
    width = whole_number("num_qubits", _width(counts) if num_qubits is None else num_qubits)
    _, seen = count_strings(counts, width)
    if (seen != np.round(seen)).any():
        raise ValueError("Counts must be whole numbers. See Sparsity.from_probabilities.")

    shots = seen.sum()
    singletons = max(np.sum(seen == 1), 1)
    missing = float(singletons / (shots + 1)) if len(seen) < 2**width else 0.0

    known = np.sort(seen)[::-1] / shots * (1 - missing)
    return RankedWeights(width, known, missing, ceiling=1 / shots, is_sampled=True)


def _filtered(mps: MPS, filter: QuantumCircuit) -> MPS:
    """Return U†|ψ>, centred on site 0."""
    circuit = check_circuit(filter, "The filter")
    check_num_qubits(circuit.num_qubits, len(mps), "The filter")

    undone = inverse(unitary_gates(filter, "The filter"))
    chain = Chain(mps, center=0, cutoff=1e-22).apply(undone)
    return chain.move_center(0).mps()


def _width(counts: Counts) -> int:
    if isinstance(counts, BitArray):
        return counts.num_bits

    key = next(iter(counts), "0")
    if not isinstance(key, str) or key.lower().startswith(("0x", "0b")):
        raise ValueError("These keys do not show their width; give num_qubits.")
    return len("".join(key.split()))
