"""How concentrated a distribution over bitstrings is: Section III of the paper."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.checks import real_number, whole_number
from qiskit_fsqd._support.summary import Summary
from qiskit_fsqd.analysis._weights import (
    Counts,
    RankedWeights,
    weights_of_counts,
    weights_of_probabilities,
    weights_of_state,
)
from qiskit_fsqd.subspace.growth._convergence import Estimate, polynomial_fit
from qiskit_fsqd.tensors.mps._state import StateLike


@dataclass(frozen=True, eq=False, repr=False)
class Sparsity(Summary):
    """The sorted weights of a distribution, or the heaviest of them.

    Build one with :meth:`from_state`, :meth:`from_probabilities` or :meth:`from_counts`. With
    N = 2ⁿ strings in all, the Lorenz curve L(x) is the weight of the lightest x·N.

    Example:
        >>> distribution = Sparsity.from_probabilities([0.5, 0.25, 0.25, 0])
        >>> distribution.effective_dimension, distribution.gini
        (2.5, 0.375)
        >>> distribution.dimension(tail=0.25)
        2.0
    """

    ranked: RankedWeights
    """:meta private:"""

    @classmethod
    def from_state(
        cls, state: StateLike, *, filter: QuantumCircuit | None = None, max_strings: int = 2**15
    ) -> Sparsity:
        """Find the distribution of a state.

        Args:
            state: A quimb MPS, a ``Statevector`` or an array of amplitudes.
            filter: A circuit U, to describe the state after U† instead.
            max_strings: How many of the heaviest strings to search for above 24 qubits, at a cost
                of qubits × ``max_strings`` × bond².

        Returns:
            The whole distribution up to 24 qubits, and its heaviest part beyond.

        Raises:
            ValueError: If the state is not valid, or the filter is not a unitary of its size.
        """
        return cls(weights_of_state(state, filter, max_strings))

    @classmethod
    def from_probabilities(cls, probabilities: ArrayLike) -> Sparsity:
        """Sort a whole distribution.

        Args:
            probabilities: One for each of the 2ⁿ strings.

        Returns:
            The exact distribution.

        Raises:
            ValueError: If they are not 2ⁿ numbers, none negative, that sum to 1.
        """
        return cls(weights_of_probabilities(probabilities))

    @classmethod
    def from_counts(cls, counts: Counts, num_qubits: int | None = None) -> Sparsity:
        """Estimate a distribution from shots.

        The weight of the unseen strings is Good and Turing's estimate: the share of the shots
        whose string came up once.

        Args:
            counts: A counts dict or a ``BitArray``.
            num_qubits: The width of the strings, if the keys do not show it.

        Returns:
            The distribution, which is never exact.

        Raises:
            ValueError: If the width is unknown or wrong, or a count is not a whole number.
        """
        return cls(weights_of_counts(counts, num_qubits))

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return self.ranked.num_qubits

    @property
    def is_exact(self) -> bool:
        """Whether every weight is known. If not, only ranges and bounds are given."""
        return not (self.ranked.missing or self.ranked.is_sampled)

    @property
    def weights(self) -> np.ndarray:
        """The known weights that are not zero, heaviest first."""
        return self.ranked.known.copy()

    @property
    def covered_weight(self) -> float:
        """The sum of :attr:`weights`."""
        return 1 - self.ranked.missing

    @property
    def effective_dimension(self) -> float:
        """(1 − G)·2ⁿ, summed over ranks r as 2 Σ p_r (r − ½) so that nothing cancels.

        Raises:
            ValueError: If not every weight is known.
        """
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
        known, missing = self.ranked.known, self.ranked.missing
        from_known = float(known @ (2 * np.arange(len(known)) + 1))
        if not missing:
            return from_known, from_known

        # Packed, the missing strings all weigh the ceiling and push the lighter known ones back.
        is_lighter = known < self.ranked.ceiling
        places = missing / self.ranked.ceiling
        packed = missing * (2 * np.sum(~is_lighter) + places)
        packed += 2 * places * known[is_lighter].sum()

        spread = missing * (len(known) + self.ranked.num_strings)
        return from_known + float(packed), from_known + spread

    @property
    def gini(self) -> float:
        """The Gini coefficient G, Eq. (17) of the paper.

        On many qubits it rounds to 1; use :attr:`effective_dimension`.

        Raises:
            ValueError: If not every weight is known.
        """
        return 1 - self.effective_dimension / self.ranked.num_strings

    def alpha(self, count: int) -> float:
        """Give α_L, Eq. (19) of the paper.

        Args:
            count: The number of strings, L.

        Returns:
            The weight of the L heaviest strings, or of those that are known.
        """
        return float(self.ranked.known[: whole_number("count", count)].sum())

    def beta(self, count: int) -> float:
        """Give β_L, Eq. (20) of the paper.

        Args:
            count: The rank L, which is 1 for the heaviest string.

        Returns:
            The weight of the string of that rank, or 0 if it is not known.
        """
        rank = whole_number("count", count)
        known = self.ranked.known
        return float(known[rank - 1]) if rank <= len(known) else 0.0

    def dimension(self, tail: float) -> float:
        """Give (1 − L⁻¹(tail))·2ⁿ, Eq. (24) of the paper.

        Args:
            tail: The weight that may be left out, from 0 to 1.

        Returns:
            How many of the heaviest strings hold the rest, interpolated between whole numbers.

        Raises:
            ValueError: If the known strings leave out more than ``tail``.
        """
        if real_number("tail", tail, low=0, high=1) < self.ranked.missing:
            remedy = "shots" if self.ranked.is_sampled else "max_strings"
            raise ValueError(
                f"The known strings leave out a weight of {self.ranked.missing:.2g}, more than the "
                f"{tail:.2g} asked for. Allow a larger error, or give more {remedy}."
            )

        counts = np.arange(len(self._tails))
        return float(np.interp(tail, self._tails[::-1], counts[::-1]))

    def lorenz(self, x: ArrayLike) -> np.ndarray:
        """Evaluate the Lorenz curve, Eq. (15) of the paper.

        Args:
            x: Shares of the strings, lightest first.

        Returns:
            L(x), in the shape of ``x``. It is NaN where it depends on unknown weights.

        Raises:
            ValueError: If a share lies outside 0 to 1.
        """
        counts = np.arange(len(self._tails))
        return np.interp(self._ranks(x), counts, self._tails, right=self._beyond_known)

    def inverse_lorenz(self, y: ArrayLike) -> np.ndarray:
        """Invert the Lorenz curve. On many qubits that rounds to 1; use :meth:`dimension`.

        Args:
            y: Shares of the weight.

        Returns:
            L⁻¹(y), in the shape of ``y``.

        Raises:
            ValueError: If a share lies outside 0 to 1, or below the weight that is not known.
        """
        dimensions = np.vectorize(self.dimension, [float])(np.asarray(y, dtype=float))
        return 1 - dimensions / self.ranked.num_strings

    def lorenz_slope(self, x: ArrayLike) -> np.ndarray:
        """Evaluate the slope of the Lorenz curve, Eq. (16) of the paper.

        Args:
            x: Shares of the strings, lightest first.

        Returns:
            L′(x), which is N times the weight of the string just above x, in the shape of ``x``.

        Raises:
            ValueError: If a share lies outside 0 to 1.
        """
        weights = np.append(self.ranked.known, self._beyond_known)
        places = np.clip(np.ceil(self._ranks(x)) - 1, 0, len(weights) - 1)
        return self.ranked.num_strings * weights[places.astype(int)]

    @property
    def _beyond_known(self) -> float:
        return 0.0 if self.is_exact else math.nan

    @cached_property
    def _tails(self) -> np.ndarray:
        """The weight outside the heaviest 0, 1, 2, … strings, summed from the light end."""
        lightest_first = np.append(self.ranked.missing, self.ranked.known[::-1])
        return lightest_first.cumsum()[::-1]

    def _ranks(self, x: ArrayLike) -> np.ndarray:
        shares = np.asarray(x, dtype=float)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ValueError("x is a share of the strings and must lie between 0 and 1.")
        return (1 - shares) * self.ranked.num_strings

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        low, high = self.effective_dimension_range
        kind = "estimated from shots" if self.ranked.is_sampled else "bounds"
        spread = f"{low:.6g}" if self.is_exact else f"{low:.4g} to {high:.4g}  ({kind})"

        known = self.ranked.known
        return f"Sparsity on {self.num_qubits} qubits", [
            ("(1 − G)·2ⁿ", spread),
            ("Heaviest weight", f"{known[0]:.6g}"),
            ("Weight covered", f"{self.covered_weight:.10g} by {len(known):,} strings"),
        ]


def fit_sparsity_scaling(distributions: Sequence[Sparsity]) -> tuple[Estimate, Estimate]:
    """Fit log₂[(1 − G)·2ⁿ] = g·n + c by least squares, Eq. (57) of the paper.

    Args:
        distributions: Exact distributions of at least two sizes.

    Returns:
        The exponent g and the offset c. Their errors are NaN if there are only two points.

    Raises:
        ValueError: If a distribution is not exact, or all have one size.

    Example:
        >>> uniform = [Sparsity.from_probabilities([1 / size] * size) for size in (2, 4, 8)]
        >>> exponent, offset = fit_sparsity_scaling(uniform)
        >>> round(exponent.value, 6)
        1.0
    """
    sizes = np.array([distribution.num_qubits for distribution in distributions], dtype=float)
    if len(set(sizes)) < 2:
        raise ValueError("The fit needs distributions of at least two sizes.")

    logarithms = np.log2([distribution.effective_dimension for distribution in distributions])
    offset, exponent = polynomial_fit(sizes, logarithms, 1)
    return exponent, offset
