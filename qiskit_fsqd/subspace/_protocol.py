"""All that the search asks of an operator."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from qiskit_fsqd.subspace._blocks import Path
from qiskit_fsqd.subspace._eigensolver import Matrix
from qiskit_fsqd.subspace._overlaps import ORTHONORMAL, Overlaps
from qiskit_fsqd.subspace._strings import pack

_TERMS_PER_STRING = 100
"""Terms of H|v> summed for each string held or wanted. More rank better, but take longer."""


class Operator(ABC):
    """A Hermitian operator on bitstrings.

    A subclass sets :attr:`num_qubits` and gives :meth:`diagonal`, :meth:`path` and
    :meth:`couplings`. The other members have defaults that suit any operator on qubits.

    Strings are packed, sorted and distinct. No matrix element or energy includes :attr:`constant`,
    which is kept apart so that it cannot swamp a tolerance.
    """

    num_qubits: int
    """The length of a string."""
    constant: float = 0.0
    """The multiple of the identity that is left out everywhere else."""
    scale: float = 1.0
    """The energy of one qubit's interactions, roughly, to which tolerances refer."""
    overlaps: Overlaps = ORTHONORMAL
    """The inner product of the functions that the strings stand for."""
    has_hidden_symmetries: bool = False
    """Whether the strings fall into sets that do not couple, so that growth must try several."""
    selects_in_parts: bool = True
    """Whether a cluster may share :meth:`part_candidates` out, in place of :meth:`candidates`."""
    cost_remedies: tuple[str, ...] = ()
    """What a user can do if the matrix takes too long, besides lowering the dimension."""

    @abstractmethod
    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each of some strings, which may come in any order."""

    @abstractmethod
    def path(self, strings: np.ndarray, threshold: float) -> Path:
        """Return the way to build the matrix among ``strings``, the ``rows`` of a basis.

        It may leave out elements up to ``threshold``, and then reports the largest of them.
        """

    @abstractmethod
    def couplings(
        self, strings: np.ndarray, vector: np.ndarray, budget: float, part: int, num_parts: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one of ``num_parts`` disjoint parts of the outside strings x, and their <x|H|v>.

        All parts together cost about as much as ``budget`` terms H_xy v_y, and may leave out the
        smallest if there are more. Which those are does not depend on the number of parts. Threads
        may ask for parts at the same time. Strings that overlap are first made orthogonal to the
        subspace and to each other.
        """

    def count_terms(self, strings: np.ndarray, vector: np.ndarray) -> float:
        """Return about the budget that leaves no term out.

        It is 0 if :meth:`couplings` ignores its budget, and infinite if the terms are drawn.
        """
        return 0.0

    def candidates(
        self, strings: np.ndarray, vector: np.ndarray, energy: float, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return some ``count`` or more strings that would improve an eigenvector, with weights."""
        return self.part_candidates(strings, vector, energy, count, 0, 1)

    def part_candidates(
        self,
        strings: np.ndarray,
        vector: np.ndarray,
        energy: float,
        count: int,
        part: int,
        num_parts: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one of ``num_parts`` disjoint shares of the :meth:`candidates`."""
        budget = _TERMS_PER_STRING * (count + len(strings))
        outside, couplings = self.couplings(strings, vector, budget, part, num_parts)
        coupled = np.flatnonzero(couplings)
        outside = outside[coupled]
        return outside, self.first_order_weights(outside, couplings[coupled], energy)

    def first_order_weights(
        self, outside: np.ndarray, couplings: np.ndarray, energy: float
    ) -> np.ndarray:
        """Return c² / ((H_xx − E)² + c²) for each x with c = |<x|H|v>| > 0.

        That is its squared first-order amplitude, kept finite for a string as low as E.
        """
        squares = np.abs(couplings) ** 2
        return squares / ((self.diagonal(outside) - energy) ** 2 + squares)

    def neighbours(self, string: np.ndarray) -> np.ndarray:
        """Return strings near one string, of any symmetry, from which excited states can grow.

        Here they differ in one bit, or in all. The last leads to the partner of an ordered state.
        """
        size = self.num_qubits
        return string ^ pack(np.vstack([np.eye(size, dtype=bool), np.ones(size, dtype=bool)]))

    def all_strings(self, limit: int) -> np.ndarray | None:
        """Return strings that span all that the operator acts on, or ``None`` if it takes more.

        They need not be sorted. Here they are in the order of a state vector.
        """
        size = self.num_qubits
        if 2**size > limit:
            return None
        return pack(np.arange(2**size)[:, None] >> np.arange(size) & 1)

    def applied_among(self, strings: np.ndarray) -> Matrix | None:
        """Return an action among ``strings`` that needs no elements, if that is quicker."""
        return None

    def build_seconds(self, dimension: int) -> float:
        """Return roughly one core's time for a matrix, by which a hopeless search is refused.

        Raises:
            LimitError: If the operator itself does not fit.
        """
        return 0.0
