"""The Hamiltonian between two blocks of a chain, and its lowest eigenvector."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qiskit_fsqd.tensors._davidson import SearchSpace, norm
from qiskit_fsqd.tensors._linalg import lowest_eigenpair, qr

_BASIS_SIZE = 16
"""Vectors kept before a restart. More save products, and cost more to orthogonalize."""


class LocalProblem:
    """H = Σ_w left[:, w, :] ⊗ right[:, w, :], which acts on matrices (rows, columns).

    Args:
        left: (rows, operator bond, rows), the bra first.
        right: (columns, operator bond, columns), the bra first.
        allowed: (rows, columns), the entries that may be nonzero. The default is all.
        avoided: Matrices u, each of which adds |u><u| to H.
    """

    def __init__(
        self,
        left: np.ndarray,
        right: np.ndarray,
        allowed: np.ndarray | None = None,
        avoided: Sequence[np.ndarray] = (),
    ) -> None:
        self._avoided = avoided
        self._left = left
        self._right = right
        self._shape = (len(left), len(right))
        self._entries = None if allowed is None else np.flatnonzero(allowed)
        self._left_matrix = left.reshape(-1, len(left))
        self._right_matrix = right.reshape(len(right), -1).T

    @property
    def dimension(self) -> int:
        """The number of entries that may be nonzero."""
        return math.prod(self._shape) if self._entries is None else len(self._entries)

    def random_state(self, rng: np.random.Generator) -> np.ndarray:
        """Return a state of norm about 1 that overlaps every eigenvector."""
        vector = rng.normal(size=self.dimension) / math.sqrt(self.dimension)
        return self._unpacked(vector.astype(self._left.dtype))

    def energy(self, state: np.ndarray) -> float:
        """Return the energy of a state of any norm."""
        return float((np.vdot(state, self._applied(state)) / np.vdot(state, state)).real)

    def solve_densely(self) -> tuple[float, np.ndarray]:
        """Return the lowest eigenvalue and its state, whatever symmetries there are.

        The cost is O(dimension³).
        """
        if self._entries is None:
            matrix = np.tensordot(self._left, self._right, (1, 1)).swapaxes(1, 2)
        else:
            rows, columns = np.divmod(self._entries, len(self._right))
            matrix = np.zeros((len(rows), len(rows)), dtype=self._left.dtype)
            for channel in range(self._left.shape[1]):
                left = self._left[rows, channel][:, rows]
                matrix += left * self._right[columns, channel][:, columns]

        matrix = matrix.reshape(self.dimension, -1)
        for other in map(self._packed, self._avoided):
            matrix += np.outer(other, other.conj())
        energy, vector = lowest_eigenpair(matrix)
        return energy, self._unpacked(vector)

    def improve(
        self, state: np.ndarray, tolerance: float, max_products: int
    ) -> tuple[float, np.ndarray]:
        """Lower the energy of ``state`` by Davidson's method.

        It cannot fail: wherever it stops, it returns a normalized state that is no higher than the
        given one, and its energy. A product costs O(D · rows · columns · (rows + columns)).

        Args:
            state: The start, which must not be zero.
            tolerance: The norm of the residual to stop at.
            max_products: The most products with H.
        """
        vector = self._packed(state)
        vector = vector / norm(vector)
        image = self._packed(self._applied(self._unpacked(vector)))
        energy = float(np.vdot(vector, image).real)

        space = _SingleSpace(vector, image, energy)
        diagonal = None
        for _ in range(max_products - 1):
            residual = image - energy * vector
            size = norm(residual)
            if size <= tolerance:
                break

            if diagonal is None:
                diagonal = self._diagonal()
            if space.is_full:
                space.restart()

            # Positive denominators make this a direction of descent even where H is diagonal.
            direction = space.orthonormalized(residual / (np.abs(diagonal - energy) + size))
            if direction is None:
                break
            space.add(direction, self._packed(self._applied(self._unpacked(direction))))
            energy, vector, image = space.lowest()
        return energy, self._unpacked(vector)

    def _applied(self, state: np.ndarray) -> np.ndarray:
        image = (self._left_matrix @ state).reshape(len(state), -1) @ self._right_matrix
        for other in self._avoided:
            image += np.vdot(other, state) * other
        return image

    def _diagonal(self) -> np.ndarray:
        return self._packed((self._left.diagonal(0, 0, 2).T @ self._right.diagonal(0, 0, 2)).real)

    def _packed(self, state: np.ndarray) -> np.ndarray:
        return state.ravel() if self._entries is None else state.take(self._entries)

    def _unpacked(self, vector: np.ndarray) -> np.ndarray:
        if self._entries is None:
            return vector.reshape(self._shape)
        state = np.zeros(math.prod(self._shape), dtype=vector.dtype)
        state[self._entries] = vector
        return state.reshape(self._shape)


class _SingleSpace(SearchSpace):
    """A search space for the lowest state alone."""

    def __init__(self, vector: np.ndarray, image: np.ndarray, energy: float) -> None:
        super().__init__(_BASIS_SIZE, len(image), image.dtype)
        self._basis[0], self._products[0], self._projected[0, 0] = vector, image, energy
        self._used = 1
        self._latest = [np.ones(1)]  # The coefficients of the last two lowest vectors.

    @property
    def is_full(self) -> bool:
        return self._used == _BASIS_SIZE

    def orthonormalized(self, direction: np.ndarray) -> np.ndarray | None:
        """Use up ``direction``, and return its part outside the space unless that is rounding."""
        after = norm(direction)
        for _ in range(2):
            before, after = after, self._orthogonalize(direction)
            if after > 0.1 * before:
                return direction / after
        return None

    def add(self, vector: np.ndarray, image: np.ndarray) -> None:
        last = self._used
        self._used += 1
        self._basis[last], self._products[last] = vector, image
        self._project(last)

    def lowest(self) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the lowest energy in the space, its vector and that one's image."""
        used = self._used
        energy, mixing = lowest_eigenpair(self._projected[:used, :used])
        self._latest = [mixing, self._latest[0]]
        return energy, mixing @ self._basis[:used], mixing @ self._products[:used]

    def restart(self) -> None:
        """Keep the last two lowest vectors, which is nearly as good as keeping all."""
        newest, previous = self._latest
        kept, _ = qr(np.column_stack([newest, np.append(previous, 0)]))
        self._shrink(kept)
        self._projected[:2, :2] = self._basis[:2].conj() @ self._products[:2].T
