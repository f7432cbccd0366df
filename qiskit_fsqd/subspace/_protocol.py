"""What the search needs of an operator."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np

from qiskit_fsqd.subspace._blocks import Path
from qiskit_fsqd.subspace._eigensolver import Matrix
from qiskit_fsqd.subspace._overlaps import Overlaps


class Operator(Protocol):
    """A Hermitian operator on bitstrings.

    Strings are packed, sorted and distinct. No matrix element or energy includes :attr:`constant`,
    which is kept apart so that it cannot swamp a tolerance.
    """

    @property
    def num_qubits(self) -> int:
        """The length of a string."""

    @property
    def constant(self) -> float:
        """The multiple of the identity that is left out everywhere else."""

    @property
    def scale(self) -> float:
        """The energy of one qubit's interactions, roughly, to which tolerances refer."""

    @property
    def overlaps(self) -> Overlaps:
        """The inner product of the functions that the strings stand for."""

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        """Return the way to build the matrix among ``strings``, the ``rows`` of a basis.

        It may leave out elements up to ``threshold``, and then reports the largest of them.
        """

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each of some strings, which may come in any order."""

    def couplings(
        self, strings: np.ndarray, vector: np.ndarray, budget: float, part: int, num_parts: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one of ``num_parts`` disjoint parts of the outside strings x, and their <x|H|v>.

        All parts together cost about as much as ``budget`` terms H_xy v_y, and leave out the
        smallest if there are more. Which those are does not depend on the number of parts. Threads
        may ask for parts at the same time. Strings that overlap are first made orthogonal to the
        subspace and to each other.
        """

    def count_terms(self, strings: np.ndarray, vector: np.ndarray) -> float:
        """Return about the budget that leaves no term out, which is infinite if they are drawn."""

    def candidates(
        self, strings: np.ndarray, vector: np.ndarray, energy: float, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return some ``count`` or more strings that would improve an eigenvector, with weights."""

    def neighbours(self, string: np.ndarray) -> np.ndarray:
        """Return strings near one string, of any symmetry, from which excited states can grow."""

    def all_strings(self, limit: int) -> np.ndarray | None:
        """Return strings that span all that the operator acts on, or ``None`` if it takes more."""


@runtime_checkable
class Applicable(Protocol):
    """An operator that can act on a vector without any matrix elements."""

    def applied_among(self, strings: np.ndarray) -> Matrix | None:
        """Return that action among ``strings``, or ``None`` if their elements would be quicker."""
