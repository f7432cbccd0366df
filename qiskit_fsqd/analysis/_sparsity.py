"""How concentrated a distribution over bitstrings is."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray

from qiskit_fsqd._support.checks import check_num_qubits, real_number, whole_number
from qiskit_fsqd._support.summary import Summary
from qiskit_fsqd.circuits._program import check_circuit, unitary_gates
from qiskit_fsqd.subspace._convergence import Estimate, polynomial_fit
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.tensors._chain import Chain
from qiskit_fsqd.tensors._gates import inverse
from qiskit_fsqd.tensors._mps import as_mps, heaviest_strings, to_vector

_DENSE_QUBITS = 24


@dataclass(frozen=True, eq=False, repr=False)
class Sparsity(Summary):
    """The sorted weights of a distribution, or the heaviest of them.

    Build one with :meth:`from_state`, :meth:`from_probabilities` or :meth:`from_counts`. With N
    strings in all, the Lorenz curve L(x) is the weight of the lightest x·N.
    """

    num_qubits: int
    """The number of qubits."""
    is_exact: bool
    """Whether every weight is known. If not, only ranges and bounds are given."""
    _weights: np.ndarray
    _missing: float = 0.0
    _ceiling: float = 0.0  # No missing string is heavier.
    _is_sampled: bool = False

    @classmethod
    def from_state(
        cls, state: Any, *, filter: QuantumCircuit | None = None, max_strings: int = 2**15
    ) -> Sparsity:
        """Return the distribution of a state, which is whole up to 24 qubits.

        Args:
            state: A quimb MPS, a ``Statevector`` or an array of amplitudes.
            filter: A circuit U, to describe the state after U† instead.
            max_strings: How many of the heaviest strings to search for in a larger state.
        """
        mps = as_mps(state)
        if filter is not None:
            check_num_qubits(check_circuit(filter, "The filter").num_qubits, len(mps), "The filter")
            undone = inverse(unitary_gates(filter, "The filter"))
            mps = Chain(mps, center=0, cutoff=1e-22).apply(undone).move_center(0).tensors
        if len(mps) <= _DENSE_QUBITS:
            return cls.from_probabilities(np.abs(to_vector(mps)) ** 2)
        _, weights, ceiling = heaviest_strings(mps, whole_number("max_strings", max_strings))
        if ceiling < 1e-30:  # Only rounding noise was left out.
            return cls(len(mps), True, weights)
        return cls(len(mps), False, weights, max(1 - weights.sum(), 1e-15), ceiling)

    @classmethod
    def from_probabilities(cls, probabilities: ArrayLike) -> Sparsity:
        """Return the distribution with these 2ⁿ probabilities, which must sum to 1."""
        weights = np.asarray(probabilities)
        if weights.ndim != 1 or len(weights) < 2 or len(weights) & (len(weights) - 1):
            raise ValueError(f"Give one probability for each of 2ⁿ strings, got {weights.shape}.")
        if np.iscomplexobj(weights) or not (weights >= 0).all() or abs(weights.sum() - 1) > 1e-6:
            raise ValueError(
                "Probabilities must be real, not negative, and sum to 1. For amplitudes, use "
                "Sparsity.from_state."
            )
        ranked = np.sort(weights[weights > 0])[::-1] / weights.sum()
        return cls(len(weights).bit_length() - 1, True, ranked)

    @classmethod
    def from_counts(
        cls, counts: Mapping[Any, int] | BitArray, num_qubits: int | None = None
    ) -> Sparsity:
        """Return the distribution that shots suggest, which is never exact.

        The weight of the unseen strings is Good and Turing's estimate: the share of the shots
        whose string came up once.

        Args:
            counts: A counts dict or a ``BitArray``.
            num_qubits: The width of the strings, if the keys do not show it.
        """
        if num_qubits is None and isinstance(counts, BitArray):
            num_qubits = counts.num_bits
        elif num_qubits is None:
            key = next(iter(counts), "0")
            if not isinstance(key, str) or key.lower().startswith(("0x", "0b")):
                raise ValueError("These keys do not show their width; give num_qubits.")
            num_qubits = len("".join(key.split()))
        seen = np.sort(count_strings(counts, whole_number("num_qubits", num_qubits))[1])[::-1]
        if (seen != np.round(seen)).any():
            raise ValueError("Counts must be whole numbers. See Sparsity.from_probabilities.")
        missing = max(np.sum(seen == 1), 1) / (seen.sum() + 1) if len(seen) < 2**num_qubits else 0
        weights = seen / seen.sum() * (1 - missing)
        return cls(num_qubits, False, weights, float(missing), 1 / seen.sum(), True)

    @property
    def weights(self) -> np.ndarray:
        """The known weights that are not zero, heaviest first."""
        return self._weights.copy()

    @property
    def covered_weight(self) -> float:
        """The sum of :attr:`weights`."""
        return 1 - self._missing

    @property
    def effective_dimension(self) -> float:
        """(1 − G)·2ⁿ, summed as 2 Σ p_r (r − ½) so that nothing cancels. It needs every weight."""
        if not self.is_exact:
            raise ValueError(
                f"The known strings cover a weight of {self.covered_weight:.6g} and give no exact "
                "Gini coefficient. Use effective_dimension_range."
            )
        return self.effective_dimension_range[0]

    @property
    def effective_dimension_range(self) -> tuple[float, float]:
        """(1 − G)·2ⁿ with the missing weight packed as tightly, and spread as widely, as it can be.

        From a state these are bounds. From counts they are estimates.
        """
        known = float(self._weights @ (2 * np.arange(len(self._weights)) + 1))
        if not self._missing:
            return known, known
        lighter = self._weights < self._ceiling
        places = self._missing / self._ceiling
        packed = self._missing * (2 * np.sum(~lighter) + places)
        packed += 2 * places * self._weights[lighter].sum()
        return known + float(packed), known + self._missing * (len(self._weights) + self._size)

    @property
    def gini(self) -> float:
        """The Gini coefficient G. On many qubits it rounds to 1; use the effective dimension."""
        return 1 - self.effective_dimension / self._size

    def alpha(self, count: int) -> float:
        """Return α_L, the weight of the ``count`` heaviest strings, or of those that are known."""
        return float(self._weights[: whole_number("count", count)].sum())

    def beta(self, count: int) -> float:
        """Return β_L, the weight of the string of rank ``count``, or 0 if it is not known."""
        rank = whole_number("count", count)
        return float(self._weights[rank - 1]) if rank <= len(self._weights) else 0.0

    def dimension(self, tail: float) -> float:
        """Return (1 − L⁻¹(tail))·2ⁿ: how many heavy strings leave out only the weight ``tail``."""
        if real_number("tail", tail, low=0, high=1) < self._missing:
            raise ValueError(
                f"The known strings leave out a weight of {self._missing:.2g}, more than the "
                f"{tail:.2g} asked for. Allow a larger error, or give more "
                f"{'shots' if self._is_sampled else 'max_strings'}."
            )
        return float(np.interp(tail, self._tails[::-1], np.arange(len(self._tails))[::-1]))

    def lorenz(self, x: ArrayLike) -> Any:
        """Return L(x), which is NaN where it depends on unknown weights."""
        beyond = 0.0 if self.is_exact else math.nan
        return np.interp(self._ranks(x), np.arange(len(self._tails)), self._tails, right=beyond)

    def inverse_lorenz(self, y: ArrayLike) -> Any:
        """Return L⁻¹(y). On many qubits it rounds to 1; use :meth:`dimension`."""
        return 1 - np.vectorize(self.dimension, [float])(np.asarray(y, dtype=float)) / self._size

    def lorenz_slope(self, x: ArrayLike) -> Any:
        """Return L′(x): N times the weight of the string just above x."""
        weights = np.append(self._weights, 0.0 if self.is_exact else math.nan)
        places = np.clip(np.ceil(self._ranks(x)) - 1, 0, len(weights) - 1).astype(int)
        return self._size * weights[places]

    @property
    def _size(self) -> float:
        return 2.0**self.num_qubits if self.num_qubits < 1024 else math.inf

    @cached_property
    def _tails(self) -> np.ndarray:
        """The weight outside the heaviest 0, 1, 2, … strings, summed from the light end."""
        return np.append(self._missing, self._weights[::-1]).cumsum()[::-1]

    def _ranks(self, x: ArrayLike) -> np.ndarray:
        shares = np.asarray(x, dtype=float)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ValueError("x is a share of the strings and must lie between 0 and 1.")
        return (1 - shares) * self._size

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        low, high = self.effective_dimension_range
        kind = "estimated from shots" if self._is_sampled else "bounds"
        spread = f"{low:.6g}" if self.is_exact else f"{low:.4g} to {high:.4g}  ({kind})"
        return f"Sparsity on {self.num_qubits} qubits", [
            ("(1 − G)·2ⁿ", spread),
            ("Heaviest weight", f"{self._weights[0]:.6g}"),
            ("Weight covered", f"{self.covered_weight:.10g} by {len(self._weights):,} strings"),
        ]


def fit_sparsity_scaling(distributions: Sequence[Sparsity]) -> tuple[Estimate, Estimate]:
    """Return g and c in log₂[(1 − G)·2ⁿ] = g·n + c, from exact distributions of several sizes."""
    sizes = np.array([distribution.num_qubits for distribution in distributions], dtype=float)
    if len(set(sizes)) < 2:
        raise ValueError("The fit needs distributions of at least two sizes.")
    logarithms = np.log2([distribution.effective_dimension for distribution in distributions])
    offset, exponent = polynomial_fit(sizes, logarithms, 1)
    return exponent, offset
