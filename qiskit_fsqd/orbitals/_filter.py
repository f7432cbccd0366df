"""The filter of a molecule: a rotation of its orbitals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qiskit_fsqd._support.checks import one_of, real_number

_ROUNDING = 1e-6
"""How far from unitary a matrix may be. One that was printed with seven decimals passes."""
_EXACT = 1e-13
"""A matrix this near to unitary is kept bit for bit, so a second correction changes nothing."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Orbitals:
    """A filter that rotates the orbitals of a molecule, so that fewer determinants matter.

    Args:
        method: ``"optimized"`` minimizes the energy of a small selected CI over the orbitals, from
            several starts. ``"natural"`` diagonalizes that CI's one-body density matrix, which is
            quicker. A real unitary (n, n) matrix gives the orbitals as its columns, in the basis
            of the molecule's integrals. If those depend on the spin, each spin has natural orbitals
            of its own, or a matrix of a (2, n, n) array, and ``"optimized"`` is refused.
        effort: Scales the work that ``"optimized"`` spends, on more starts and longer descents.
            The time grows about in proportion.

    Raises:
        TypeError: If ``method`` is neither a name nor an array of numbers.
        ValueError: If the name is unknown, or the matrix is not square, finite, real and unitary.
            Also if ``effort`` is not positive, or is set for another method.

    Example:
        >>> Orbitals()
        Orbitals('optimized')
        >>> Orbitals([[0.6, -0.8], [0.8, 0.6]]).method
        'matrix'
    """

    method: str
    """``"optimized"``, ``"natural"``, or ``"matrix"`` if the orbitals were given."""
    matrix: np.ndarray | None
    """A read-only copy of the orbitals that were given, or ``None``."""
    effort: float
    """The work of the search for optimized orbitals, relative to the default."""

    def __init__(self, method: str | ArrayLike = "optimized", *, effort: float = 1.0) -> None:
        if isinstance(method, str):
            name, matrix = one_of("Orbitals' method", method, ("optimized", "natural")), None
        else:
            name, matrix = "matrix", _checked_matrix(method)

        if (effort := real_number("effort", effort)) <= 0:
            raise ValueError(f"effort must be above 0, got {effort!r}.")
        if effort != 1 and name != "optimized":
            raise ValueError("Only Orbitals('optimized') searches, and takes effort. Leave it out.")

        object.__setattr__(self, "effort", effort)
        object.__setattr__(self, "method", name)
        object.__setattr__(self, "matrix", matrix)

    def __repr__(self) -> str:
        if self.effort != 1:
            return f"Orbitals({self.method!r}, effort={self.effort:g})"
        if self.matrix is None:
            return f"Orbitals({self.method!r})"
        return f"Orbitals(<{'×'.join(map(str, self.matrix.shape))} matrix>)"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Orbitals) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[str, float, bytes | None]:
        matrix = None if self.matrix is None else (self.matrix + 0.0).tobytes()
        return self.method, self.effort, matrix


def _checked_matrix(given: ArrayLike) -> np.ndarray:
    """Return a read-only copy of a real unitary matrix, rid of the rounding of a printed one."""
    try:
        matrix = np.asarray(given)
    except ValueError:
        raise ValueError("The orbital matrix must be square, but its rows differ.") from None
    if matrix.dtype.kind not in "iufc":
        raise TypeError(
            "Orbitals takes 'optimized', 'natural' or a unitary matrix of numbers, got "
            f"{type(given).__name__}. For the given orbitals, pass filter=None."
        )
    if matrix.ndim == 3 and len(matrix) == 2:
        matrix = np.array([_checked_matrix(each) for each in matrix])
        matrix.flags.writeable = False
        return matrix
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(
            f"The orbital matrix must be square, got shape {matrix.shape}. Give one column for "
            "each orbital."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("The orbital matrix must be finite, but holds NaN or infinity.")

    gap = np.abs(matrix.conj().T.astype(complex) @ matrix - np.eye(len(matrix))).max()
    if not gap <= _ROUNDING:
        raise ValueError(
            f"The orbital matrix is not unitary: C†C differs from the identity by {gap:.2g}. Give "
            "orthonormal columns in the basis of the molecule's integrals, not of atomic orbitals."
        )
    if np.abs(matrix.imag).max() > 1e-10:
        raise ValueError("Complex orbitals are not supported. Give a real unitary matrix.")

    matrix = np.array(matrix.real, dtype=float, order="C")
    if gap > _EXACT:
        # Energies are upper bounds only in exactly orthonormal orbitals. These are the nearest.
        left, _, right = np.linalg.svd(matrix)
        matrix = left @ right
    matrix.flags.writeable = False
    return matrix
