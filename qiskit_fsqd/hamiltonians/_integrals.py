"""One- and two-electron integrals, and the checks on those that a user gives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qiskit_fsqd._support.checks import real_number, warn
from qiskit_fsqd._support.limits import check_limit

ROUNDING = 1e-6
"""How far equal integrals may differ unremarked, relative to the largest of their kind."""
MAX_ROUNDING = 1e-4
"""How far they may differ with a warning, as they do in a nearly linearly dependent basis."""
_EXACT = 1e-12
_MAX_MAGNITUDE = 1e140
"""Beyond this and its inverse, sums of squared energies leave the range of a float."""

SPIN_BLOCKS = ((0, 0), (0, 1), (1, 1))
"""The spins of the two electrons in each block of spin-dependent integrals."""

_SWAP_PAIRS = (2, 3, 0, 1)  # (pq|rs) = (rs|pq)
_CONJUGATE = (1, 0, 3, 2)  # (pq|rs) = (qp|sr)
_SWAP_SECOND = (0, 1, 3, 2)  # (pq|rs) = (pq|sr), for real orbitals only

_BLOCK_NAMES = ("up-up", "up-down", "down-down")


class _Notation(NamedTuple):
    name: str
    to_chemists: tuple[int, int, int, int]


_PHYSICISTS = _Notation("physicists' notation <pq|rs>", (0, 2, 1, 3))
_OPENFERMION = _Notation("OpenFermion's order (ps|qr)", (0, 3, 1, 2))


@dataclass(frozen=True, eq=False)
class Integrals:
    """H = constant + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ over n orbitals.

    Spin-dependent integrals have a further first axis, as PySCF's ``direct_uhf`` takes them. The
    constructor checks nothing. Pass what a user gives through :func:`as_integrals`.
    """

    one_body: np.ndarray
    """The real symmetric matrix h, of shape (n, n), or (2, n, n) for spin up and spin down."""
    two_body: np.ndarray
    """The real (pq|rs) = (rs|pq) = (qp|sr) in chemists' order, of shape (n, n, n, n).

    Beside two matrices h it may be (3, n, n, n, n): the blocks (↑↑|↑↑), (↑↑|↓↓) and (↓↓|↓↓), of
    which the second lacks the first symmetry.
    """
    constant: float = 0.0
    """The nuclear repulsion plus the energy of any frozen core."""

    @property
    def num_orbitals(self) -> int:
        """The number n of spatial orbitals."""
        return self.one_body.shape[-1]

    @property
    def is_spin_dependent(self) -> bool:
        """Whether each spin has integrals of its own."""
        return self.one_body.ndim == 3

    @property
    def shares_orbitals(self) -> bool:
        """Whether one two-body array says that orbital p is the same for both spins."""
        return self.two_body.ndim == 4

    @property
    def one_body_by_spin(self) -> np.ndarray:
        """A (2, n, n) view of h for spin up and for spin down."""
        return np.broadcast_to(self.one_body, (2, *self.one_body.shape[-2:]))

    @property
    def blocks(self) -> np.ndarray:
        """A view of the one or three two-body arrays, along a first axis."""
        return self.two_body[None] if self.shares_orbitals else self.two_body

    def block(self, first: int, second: int) -> np.ndarray:
        """Return a view of (pq|rs) for the spin of p and q, and that of r and s. Up is 0."""
        if self.shares_orbitals:
            return self.two_body
        block = self.two_body[first + second]
        return block.transpose(_SWAP_PAIRS) if first > second else block

    @cached_property
    def is_eightfold(self) -> bool:
        """Whether (pq|rs) = (pq|sr) too, as for real orbitals but not for plane waves."""
        return all(_has_symmetry(block, _SWAP_SECOND, _EXACT) for block in self.blocks)

    def rotated(self, orbitals: np.ndarray) -> Integrals:
        """Return the integrals over the m orbitals that are the columns of a real (n, m) matrix C.

        These are CᵀhC and Σ C_ap C_bq C_cr C_ds (ab|cd), in four matrix products of O(n⁵). A
        (2, n, m) array holds a matrix for each spin.
        """
        one_body = orbitals.swapaxes(-1, -2) @ self.one_body @ orbitals
        if self.shares_orbitals and orbitals.ndim == 2:
            return Integrals(one_body, _rotated(self.two_body, orbitals, orbitals), self.constant)

        each = np.broadcast_to(orbitals, (2, *orbitals.shape[-2:]))
        two_body = np.empty((3, *orbitals.shape[-1:] * 4))
        for out, (first, second) in zip(two_body, SPIN_BLOCKS, strict=True):
            out[...] = _rotated(self.block(first, second), each[first], each[second])
        return Integrals(one_body, two_body, self.constant)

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
    constant = checked_constant(constant)
    one_body = checked_one_body(one_body)
    check_orbitals("The molecule", len(one_body))

    two_body = unpacked(two_body, len(one_body))
    return Integrals(one_body, symmetrized(two_body, largest(two_body), strict=strict), constant)


def symmetrized(
    two_body: np.ndarray, scale: float, *, strict: bool = False, same_spin: bool = True
) -> np.ndarray:
    """Return a copy of (pq|rs) that has its symmetries exactly, if it nearly has them.

    Args:
        two_body: The (n, n, n, n) integrals.
        scale: The largest integral, which rounding is compared with.
        strict: As for :func:`as_integrals`.
        same_spin: False for the block (↑↑|↓↓), whose two pairs cannot be swapped.
    """
    symmetries = (_SWAP_PAIRS, _CONJUGATE) if same_spin else (_CONJUGATE,)
    gap = max(max(_gaps(two_body, axes)) for axes in symmetries)
    if gap > MAX_ROUNDING * scale:
        raise ValueError(
            "two_body is not Hermitian, or not in chemists' notation: it lacks the symmetry "
            f"(pq|rs) = {'(rs|pq) = ' * same_spin}(qp|sr). Give every element, not only the "
            "distinct ones."
        )
    warn_of_rounding(gap, scale)

    if _has_symmetry(two_body, _SWAP_SECOND):
        matrix = pair_matrix(two_body)
        return from_pair_matrix(_mirrored(matrix) if same_spin else matrix, len(two_body))

    check_notation(two_body, strict=strict)
    for axes in symmetries:
        two_body = np.ascontiguousarray(two_body + two_body.transpose(axes))
        two_body /= 2
    return two_body


def check_orbitals(what: str, num_orbitals: int, num_blocks: int = 1) -> None:
    """Refuse orbitals whose qubits, or whose integrals and a working copy, are past the limits."""
    check_limit("max_qubits", 2 * num_orbitals, what)
    needed = 2 * 8 * num_blocks * num_orbitals**4
    check_limit("max_memory", needed, what, "Choose a smaller active space")


def check_magnitude(integrals: Integrals) -> None:
    """Refuse integrals so large or so small that their squares cannot be computed."""
    size = max(largest(integrals.one_body), largest(integrals.two_body))
    if size and not 1 / _MAX_MAGNITUDE <= size <= _MAX_MAGNITUDE:
        raise ValueError(
            f"The largest integral is {size:.3g}, and squares of such energies do not fit in a "
            "float. Give the integrals in a unit in which they are nearer to 1."
        )


def unsupported(what: str, remedy: str) -> ValueError:
    """Return the refusal of something that is not built for spin-dependent integrals."""
    return ValueError(f"{what} is not supported for spin-dependent integrals. {remedy}.")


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


def checked_constant(value: float) -> float:
    """Return a user's constant, which may be an array of one number."""
    is_array = isinstance(value, np.ndarray) and value.size == 1
    return real_number("constant", np.ravel(value)[0].item() if is_array else value)


def checked_one_body(values: ArrayLike) -> np.ndarray:
    """Return an exactly symmetric copy of a user's (n, n) matrix h."""
    one_body = real_array("one_body", values)
    if one_body.ndim == 3 and len(one_body) == 2:
        raise _spin_error("one_body", one_body.shape)
    if one_body.ndim != 2 or one_body.shape[0] != one_body.shape[1] or one_body.size == 0:
        raise ValueError(
            f"one_body must be a square matrix over spatial orbitals, got shape {one_body.shape}."
        )
    if not _has_symmetry(one_body, (1, 0)):
        raise ValueError("one_body is not Hermitian: it must be a symmetric matrix.")
    return _mirrored(one_body)


def layouts(n: int) -> list[tuple[int, ...]]:
    """Return PySCF's shapes of (pq|rs) over n orbitals: in full, by pairs, and as a triangle."""
    pairs = n * (n + 1) // 2
    full = [(n, n, n, n), (n * n, n * n), (n**4,)]
    return [*full, (pairs, pairs), (pairs**2,), (pairs * (pairs + 1) // 2,)]


def unpacked(values: ArrayLike, n: int) -> np.ndarray:
    """Return a user's (pq|rs), in any of the :func:`layouts`, in the shape (n, n, n, n)."""
    two_body, shapes = real_array("two_body", values), layouts(n)
    *full_shapes, square, flat_square, triangle = shapes

    if two_body.shape in full_shapes:
        return two_body.reshape(n, n, n, n)
    if two_body.shape in (square, flat_square):
        return from_pair_matrix(two_body.reshape(square), n)
    if two_body.shape == triangle:
        return from_pair_matrix(two_body[pair_index(square[0])], n)

    is_stack = two_body.shape[1:] in shapes and len(two_body) in (2, 3, 4)
    if is_stack or two_body.shape == (2 * n,) * 4:
        raise _spin_error("two_body", two_body.shape)
    raise ValueError(
        f"two_body has shape {two_body.shape}, but {n} orbitals need {(n,) * 4}, or packed, "
        f"{square} or {triangle}."
    )


def _rotated(two_body: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return (pq|rs) with p and q in the ``first`` orbitals, and r and s in the ``second``."""
    # Each product transforms the first index and leaves it last, so nothing is copied.
    for orbitals in (first, first, second, second):
        two_body = two_body.reshape(len(orbitals), -1).T @ orbitals
    return two_body.reshape(first.shape[1:] * 4)


def _spin_error(name: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"{name} has shape {shape}, like spin-dependent (unrestricted) integrals. Only "
        "Molecule.from_integrals takes those, as (up, down) and (up-up, up-down, down-down) over "
        "spatial orbitals. Otherwise give one set, such as that of RHF or ROHF."
    )


def real_array(name: str, values: ArrayLike) -> np.ndarray:
    """Return a user's finite real numbers as an array."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different shapes. Give one array.") from None
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be an array of numbers, got dtype {array.dtype}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    if array.dtype.kind == "c" and largest(array.imag) > 1e-10 * largest(array.real):
        raise ValueError(
            f"{name} must be real: a Molecule holds no complex integrals. molecular_hamiltonian, "
            "or read_hamiltonian for a file, gives their Pauli sum. Solve that with "
            "sector=Sector(particles=...)."
        )
    return np.asarray(array.real, dtype=float)


def _mirrored(matrix: np.ndarray) -> np.ndarray:
    """Return the symmetric matrix that has the lower triangle of ``matrix``."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix, matrix.T)


def largest(array: np.ndarray) -> float:
    """Return the largest magnitude in an array, without a copy of it."""
    return float(max(array.max(initial=0), -array.min(initial=0)))


def _has_symmetry(array: np.ndarray, axes: tuple[int, ...], tolerance: float = ROUNDING) -> bool:
    bound = tolerance * largest(array)
    return all(gap <= bound for gap in _gaps(array, axes))


def _gaps(array: np.ndarray, axes: tuple[int, ...]) -> Iterator[float]:
    """Yield how far an array is from its transpose, a slab at a time to spare memory."""
    for slab, image in zip(array, array.transpose(axes), strict=True):
        yield largest(slab - image)


def _obeys_schwarz(two_body: np.ndarray) -> bool:
    """Test |(pq|rs)|² ≤ |(pq|qp)(rs|sr)|, which holds for any interaction of one sign."""
    norms = np.sqrt(np.abs(np.einsum("pqqp->pq", two_body)))
    slack = ROUNDING * largest(two_body)
    return all(
        (np.abs(slab) <= np.multiply.outer(row, norms) + slack).all()
        for slab, row in zip(two_body, norms, strict=True)
    )


def as_spin_integrals(one_body: Any, two_body: Any, constant: float = 0.0) -> Integrals:
    """Do as :func:`as_integrals`, but also for two one-body arrays or three two-body ones."""
    is_pair = _length(one_body) == 2 and len(_shape(one_body[0])) == 2
    matrices = [checked_one_body(matrix) for matrix in (one_body if is_pair else [one_body])]
    size = len(matrices[0])
    if len(matrices[-1]) != size:
        raise ValueError(
            f"one_body has {size} orbitals of spin up and {len(matrices[1])} of spin down. Give "
            "equally many."
        )

    if _length(two_body) == 3 and _shape(two_body[0]) in layouts(size):
        two_body = _checked_blocks(two_body, size)
    elif is_pair:
        two_body = as_integrals(matrices[0], two_body).two_body
    else:
        return as_integrals(one_body, two_body, constant)
    return Integrals(np.array([matrices[0], matrices[-1]]), two_body, checked_constant(constant))


def _checked_blocks(given: Sequence[Any], size: int) -> np.ndarray:
    """Return the three blocks as one array. Each may be packed in a way of its own."""
    check_orbitals("The molecule", size, num_blocks=3)
    blocks = np.empty((3, size, size, size, size))
    for block, values in zip(blocks, given, strict=True):
        block[...] = unpacked(values, size)

    scale = largest(blocks)
    for block, name in zip(blocks, _BLOCK_NAMES, strict=True):
        try:
            block[...] = symmetrized(block, scale, same_spin=name != "up-down")
        except ValueError as error:
            raise ValueError(
                f"{error} This is the {name} block, since the order is {', '.join(_BLOCK_NAMES)}."
            ) from None
    return blocks


def _length(values: object) -> int:
    is_array = isinstance(values, np.ndarray) and values.ndim > 0
    return len(values) if is_array or isinstance(values, Sequence) else 0  # type: ignore[arg-type]


def _shape(values: Any) -> tuple[int, ...]:
    """Return the shape of an array, which is empty if its rows differ."""
    try:
        return np.shape(values)
    except ValueError:
        return ()
