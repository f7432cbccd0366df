"""One- and two-electron integrals, and the checks on those that a user gives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qiskit_fsqd._support.checks import real_number, warn
from qiskit_fsqd._support.limits import check_limit

ROUNDING = 1e-6
"""How far equal integrals may differ unremarked, relative to the largest of their kind."""
MAX_ROUNDING = 1e-4
"""How far they may differ with a warning, as they do in a nearly linearly dependent basis."""
_EXACT = 1e-12

_SWAP_PAIRS = (2, 3, 0, 1)  # (pq|rs) = (rs|pq)
_CONJUGATE = (1, 0, 3, 2)  # (pq|rs) = (qp|sr)
_SWAP_SECOND = (0, 1, 3, 2)  # (pq|rs) = (pq|sr), for real orbitals only


class _Notation(NamedTuple):
    name: str
    to_chemists: tuple[int, int, int, int]


_PHYSICISTS = _Notation("physicists' notation <pq|rs>", (0, 2, 1, 3))
_OPENFERMION = _Notation("OpenFermion's order (ps|qr)", (0, 3, 1, 2))


@dataclass(frozen=True, eq=False)
class Integrals:
    """H = constant + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ over n orbitals.

    The constructor checks nothing. Pass what a user gives through :func:`as_integrals`.
    """

    one_body: np.ndarray
    """The real symmetric matrix h, of shape (n, n)."""
    two_body: np.ndarray
    """The real (pq|rs) = (rs|pq) = (qp|sr) in chemists' order, of shape (n, n, n, n)."""
    constant: float = 0.0
    """The nuclear repulsion plus the energy of any frozen core."""

    @property
    def num_orbitals(self) -> int:
        """The number n of spatial orbitals."""
        return len(self.one_body)

    @cached_property
    def is_eightfold(self) -> bool:
        """Whether (pq|rs) = (pq|sr) too, as for real orbitals but not for plane waves."""
        return _has_symmetry(self.two_body, _SWAP_SECOND, _EXACT)

    def rotated(self, orbitals: np.ndarray) -> Integrals:
        """Return the integrals over the m orbitals that are the columns of a real (n, m) matrix C.

        These are CᵀhC and Σ C_ap C_bq C_cr C_ds (ab|cd), in four matrix products of O(n⁵).
        """
        old, new = orbitals.shape
        two_body = self.two_body

        # Each product transforms the first index and leaves it last, so nothing is copied.
        for _ in range(4):
            two_body = two_body.reshape(old, -1).T @ orbitals

        one_body = orbitals.T @ self.one_body @ orbitals
        return Integrals(one_body, two_body.reshape((new,) * 4), self.constant)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Integrals):
            return NotImplemented
        return (
            self.constant == other.constant
            and np.array_equal(self.one_body, other.one_body)
            and np.array_equal(self.two_body, other.two_body)
        )


def as_integrals(
    one_body: ArrayLike, two_body: ArrayLike, constant: float = 0.0, *, strict: bool = False
) -> Integrals:
    """Return a checked, exactly symmetric copy of a user's integrals.

    Args:
        one_body: The symmetric matrix h over n spatial orbitals.
        two_body: (pq|rs) with four-fold or eight-fold symmetry, in full or packed as by PySCF.
        constant: The energy to add.
        strict: Whether to refuse, instead of warning about, a model whose notation is in doubt.

    Raises:
        TypeError: If an argument does not hold numbers.
        ValueError: If the integrals are complex, spin-dependent, not finite, not Hermitian, of the
            wrong shape, in another notation, or too large for the memory limit.
    """
    constant = real_number("constant", _scalar(constant))
    one_body = _checked_one_body(one_body)
    num_orbitals = len(one_body)
    check_orbitals("The molecule", num_orbitals)

    two_body = _unpacked(_real_array("two_body", two_body), num_orbitals)
    scale = _largest(two_body)
    gap = max(max(_gaps(two_body, axes)) for axes in (_SWAP_PAIRS, _CONJUGATE))
    if gap > MAX_ROUNDING * scale:
        raise ValueError(
            "two_body is not Hermitian, or not in chemists' notation: it lacks the symmetry "
            "(pq|rs) = (rs|pq) = (qp|sr). Give every element, not only the distinct ones."
        )
    warn_of_rounding(gap, scale)

    if _has_symmetry(two_body, _SWAP_SECOND):
        two_body = from_pair_matrix(_mirrored(pair_matrix(two_body)), num_orbitals)
    else:
        check_notation(two_body, strict=strict)
        two_body = two_body + two_body.transpose(_SWAP_PAIRS)
        two_body = np.ascontiguousarray(two_body + two_body.transpose(_CONJUGATE))
        two_body /= 4
    return Integrals(one_body, two_body, constant)


def check_orbitals(what: str, num_orbitals: int) -> None:
    """Refuse orbitals whose qubits, or whose integrals and a working copy, are past the limits."""
    check_limit("max_qubits", 2 * num_orbitals, what)
    check_limit("max_memory", 2 * 8 * num_orbitals**4, what, "Choose a smaller active space")


def warn_of_rounding(gap: float, scale: float) -> None:
    """Warn if integrals that should be equal differ by more than is usual for their size."""
    if gap > ROUNDING * scale:
        warn(
            f"Integrals that should be equal differ by up to {gap:.1e}, and energies may be off by "
            "as much. Remove linear dependence from the basis, or write more digits."
        )


def check_notation(two_body: np.ndarray, *, strict: bool = False) -> None:
    """Refuse four-fold integrals that are eight-fold ones with their indices in another order.

    Two kinds of true four-fold integrals look like that too. A contact interaction, such as
    Hubbard's in plane waves, is told apart because it is semidefinite. Pure pair hopping or pure
    exchange cannot be told from a misread density interaction, and gets a warning.
    """
    for notation in (_PHYSICISTS, _OPENFERMION):
        if not _has_symmetry(two_body.transpose(notation.to_chemists), _SWAP_SECOND):
            continue
        if notation is _PHYSICISTS and _obeys_schwarz(two_body):
            continue

        message = (
            f"two_body seems to be in {notation.name}, not in chemists' notation (pq|rs). "
            f"If so, pass two_body.transpose{notation.to_chemists}."
        )
        if strict or np.triu(np.einsum("ppqq->pq", two_body), 1).any():
            raise ValueError(message)
        warn(message)


def pair_index(size: int) -> np.ndarray:
    """Return the symmetric (size, size) table of positions in a packed lower triangle."""
    indices = np.arange(size)
    high = np.maximum.outer(indices, indices)
    low = np.minimum.outer(indices, indices)
    return high * (high + 1) // 2 + low


def pair_matrix(two_body: np.ndarray) -> np.ndarray:
    """Return (pq|rs) as a matrix over the pairs p ≥ q and r ≥ s."""
    high, low = np.tril_indices(len(two_body))
    return two_body[high[:, None], low[:, None], high, low]


def from_pair_matrix(matrix: np.ndarray, num_orbitals: int) -> np.ndarray:
    """Undo :func:`pair_matrix`, for real orbitals."""
    pairs = pair_index(num_orbitals).ravel()
    return matrix[np.ix_(pairs, pairs)].reshape((num_orbitals,) * 4)


def _scalar(value: float) -> float:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _checked_one_body(values: ArrayLike) -> np.ndarray:
    one_body = _real_array("one_body", values)
    if one_body.ndim == 3 and len(one_body) == 2:
        raise _spin_error("one_body", one_body.shape)
    if one_body.ndim != 2 or one_body.shape[0] != one_body.shape[1] or one_body.size == 0:
        raise ValueError(
            f"one_body must be a square matrix over spatial orbitals, got shape {one_body.shape}."
        )
    if not _has_symmetry(one_body, (1, 0)):
        raise ValueError("one_body is not Hermitian: it must be a symmetric matrix.")
    return _mirrored(one_body)


def _unpacked(two_body: np.ndarray, n: int) -> np.ndarray:
    """Return any of PySCF's layouts of (pq|rs) over n orbitals in the shape (n, n, n, n)."""
    pairs = n * (n + 1) // 2
    full_shapes = [(n, n, n, n), (n * n, n * n), (n**4,)]
    pair_shapes = [(pairs, pairs), (pairs**2,)]
    triangle_shape = (pairs * (pairs + 1) // 2,)

    if two_body.shape in full_shapes:
        return two_body.reshape(n, n, n, n)
    if two_body.shape in pair_shapes:
        return from_pair_matrix(two_body.reshape(pairs, pairs), n)
    if two_body.shape == triangle_shape:
        return from_pair_matrix(two_body[pair_index(pairs)], n)

    is_stack = two_body.shape[1:] in [*full_shapes, *pair_shapes, triangle_shape]
    if (is_stack and len(two_body) in (2, 3, 4)) or two_body.shape == (2 * n,) * 4:
        raise _spin_error("two_body", two_body.shape)
    raise ValueError(
        f"two_body has shape {two_body.shape}, but {n} orbitals need {(n,) * 4}, or packed, "
        f"{(pairs, pairs)} or {triangle_shape}."
    )


def _spin_error(name: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"{name} has shape {shape}, like spin-dependent (unrestricted) integrals, which are not "
        "supported. Give one set over spatial orbitals, such as those of RHF or ROHF."
    )


def _real_array(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different shapes. Give one array.") from None
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be an array of numbers, got dtype {array.dtype}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    if array.dtype.kind == "c" and _largest(array.imag) > 1e-10 * _largest(array.real):
        raise ValueError(f"{name} must be real: complex integrals are not supported.")
    return np.asarray(array.real, dtype=float)


def _mirrored(matrix: np.ndarray) -> np.ndarray:
    """Return the symmetric matrix that has the lower triangle of ``matrix``."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix, matrix.T)


def _largest(array: np.ndarray) -> float:
    return float(max(array.max(initial=0), -array.min(initial=0)))


def _has_symmetry(array: np.ndarray, axes: tuple[int, ...], tolerance: float = ROUNDING) -> bool:
    bound = tolerance * _largest(array)
    return all(gap <= bound for gap in _gaps(array, axes))


def _gaps(array: np.ndarray, axes: tuple[int, ...]) -> Iterator[float]:
    """Yield how far an array is from its transpose, a slab at a time to spare memory."""
    for slab, image in zip(array, array.transpose(axes), strict=True):
        yield _largest(slab - image)


def _obeys_schwarz(two_body: np.ndarray) -> bool:
    """Test |(pq|rs)|² ≤ |(pq|qp)(rs|sr)|, which holds for any interaction of one sign."""
    norms = np.sqrt(np.abs(np.einsum("pqqp->pq", two_body)))
    slack = ROUNDING * _largest(two_body)
    return all(
        (np.abs(slab) <= np.multiply.outer(row, norms) + slack).all()
        for slab, row in zip(two_body, norms, strict=True)
    )
