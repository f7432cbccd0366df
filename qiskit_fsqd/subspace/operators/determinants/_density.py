"""Reduced density matrices of a vector among determinants."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import single_blas_thread, thread_map
from qiskit_fsqd.subspace._strings import unpack
from qiskit_fsqd.subspace.operators.determinants._connections import Connections, Pairs
from qiskit_fsqd.subspace.operators.determinants._index import (
    KIND_SHIFT,
    OPPOSITE_DOUBLE,
    SIGN_SHIFT,
    SINGLE_UP,
    SpinIndex,
    orbitals_of,
)

_PARALLEL_ROWS = 4096
_BATCH_ROWS = 2**15


class DensityMatrices(NamedTuple):
    """Reduced density matrices, in PySCF's conventions."""

    one_body: np.ndarray
    """(2, n, n). <a†_q a_p> at [spin, p, q]."""
    two_body: np.ndarray | None
    """(n, n, n, n). <a†_p a†_r a_s a_q> at [p, q, r, s], summed over spins."""


class Excitations(Protocol):
    """The excitations among some strings, each listed in one direction."""

    @property
    def spins(self) -> tuple[SpinIndex, ...]:
        """The rows' strings of spin up and of spin down."""

    def weighted(
        self, start: int, stop: int, ket: np.ndarray
    ) -> Iterator[tuple[Pairs, np.ndarray]]:
        """Yield those of some rows in chunks, each with the amplitudes of its columns."""


def density_matrices(
    strings: np.ndarray,
    vector: np.ndarray,
    num_orbitals: int,
    two_body: bool = True,
    *,
    ket: np.ndarray | None = None,
) -> DensityMatrices:
    """Return the density matrices of a vector, at about the cost of building the matrix.

    Args:
        strings: (determinants, words), sorted and distinct.
        vector: (determinants,), real. It is not normalized here.
        num_orbitals: The number of spatial orbitals.
        two_body: Whether to compute the two-body matrix too.
        ket: For the transition matrices <vector|…|ket>, the second vector.

    Raises:
        ValueError: A vector is complex, or has not one amplitude for each string.
    """
    bra = _checked(vector, len(strings))
    ket = bra if ket is None else _checked(ket, len(strings))
    connections = Connections(strings, np.full((num_orbitals, num_orbitals), bool(two_body)))
    together = joint_occupations(strings, bra * ket, num_orbitals)
    return summed_densities(connections, together, bra, ket, two_body)


@single_blas_thread()
def summed_densities(
    excitations: Excitations, together: np.ndarray, bra: np.ndarray, ket: np.ndarray, two_body: bool
) -> DensityMatrices:
    """Add what the excitations give to the diagonal part, the :func:`joint_occupations`."""
    size = together.shape[1]

    # Each pair is listed once, so its mirror image is the adjoint with the vectors exchanged.
    one, two = _upper_part(excitations, bra, ket, size, two_body)
    mirror_one, mirror_two = (
        (one, two) if ket is bra else _upper_part(excitations, ket, bra, size, two_body)
    )
    one = one.transpose(0, 2, 1) + mirror_one

    np.einsum("app->ap", one)[...] += np.einsum("apap->ap", together)
    if not two_body:
        return DensityMatrices(one, None)

    total = np.zeros(two.shape)
    _add_images(two, mirror_two, total)
    np.einsum("pprr->pr", total)[...] += together.sum(axis=(0, 2))
    np.einsum("prrp->pr", total)[...] -= np.einsum("apar->pr", together)
    return DensityMatrices(one, total)


def _checked(vector: np.ndarray, size: int) -> np.ndarray:
    if np.shape(vector) != (size,) or np.imag(vector).any():
        raise ValueError(f"Density matrices need a real vector of {size} amplitudes.")
    return np.array(np.real(vector), dtype=float)


@single_blas_thread()
def joint_occupations(strings: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Return Σ_x weights[x] n_ap(x) n_br(x) at [a, p, b, r], for spins a and b."""
    together = np.zeros((2 * size, 2 * size))
    for start in range(0, len(strings), _BATCH_ROWS):
        batch = slice(start, start + _BATCH_ROWS)
        occupations = unpack(strings[batch], 2 * size).astype(float)
        together += (occupations.T * weights[batch]) @ occupations
    return together.reshape(2, size, 2, size)


def _upper_part(
    excitations: Excitations, bra: np.ndarray, ket: np.ndarray, size: int, two_body: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the derivatives of Σ_{x<y} bra[x] H_xy ket[y] by h_pq of each spin, and by (pq|rs)."""
    # The shares do not depend on the number of threads, so neither does the rounding.
    shares = 1 if len(bra) < _PARALLEL_ROWS else 2
    step = max(_PARALLEL_ROWS // 8, len(bra) // 32) if shares > 1 else len(bra)
    occupied = tuple(spin.occupied for spin in excitations.spins)
    groups = tuple(spin.groups for spin in excitations.spins)

    def accumulate(share: int) -> tuple[np.ndarray, np.ndarray]:
        one, two = np.zeros((2, size, size)), np.zeros((size * two_body,) * 4)
        for start in range(share * step, len(bra), shares * step):
            for pairs, amplitudes in excitations.weighted(start, min(len(bra), start + step), ket):
                _accumulate(occupied, groups, pairs, bra, amplitudes, one, two)
        return one, two

    (one, two), *others = thread_map(accumulate, range(shares))
    for other_one, other_two in others:
        one += other_one
        two += other_two
    return one, two


@kernel(allocates=False)
def _add_images(upper: np.ndarray, mirror: np.ndarray, total: np.ndarray) -> None:
    """Add ``upper`` and the adjoint of ``mirror``, with their electrons in both orders.

    Few determinants leave most entries zero, so this is far faster than transposing.
    """
    size = len(total)
    for p in range(size):
        for q in range(size):
            for r in range(size):
                for s in range(size):
                    if upper[p, q, r, s] != 0 or mirror[p, q, r, s] != 0:
                        total[p, q, r, s] += upper[p, q, r, s]
                        total[r, s, p, q] += upper[p, q, r, s]
                        total[q, p, s, r] += mirror[p, q, r, s]
                        total[s, r, q, p] += mirror[p, q, r, s]


@kernel(allocates=False)
def _accumulate(
    occupied: tuple[np.ndarray, ...],
    groups: tuple[np.ndarray, ...],
    pairs: Pairs,
    bra: np.ndarray,
    ket: np.ndarray,
    one: np.ndarray,
    two: np.ndarray,
) -> None:
    """Add each pair's weight to the integrals of its Slater–Condon rule. ``two`` may be empty."""
    for offset in range(len(pairs.pointers) - 1):
        row = pairs.start + offset
        for entry in range(pairs.pointers[offset], pairs.pointers[offset + 1]):
            code = pairs.codes[entry]
            kind = code >> KIND_SHIFT
            p, q, r, s = orbitals_of(code)
            weight = bra[row] * ket[pairs.columns[entry]] * (1 - 2 * (code >> SIGN_SHIFT & 1))

            if kind >= SINGLE_UP:
                one[kind - SINGLE_UP, p, q] += weight
            if not len(two):
                continue

            if kind == OPPOSITE_DOUBLE:
                two[p, q, r, s] += weight
            elif kind < SINGLE_UP:
                two[p, q, r, s] += weight
                two[p, s, r, q] -= weight
            else:
                for spin in range(2):
                    orbitals = occupied[spin][groups[spin][row]]
                    for electron in range(len(orbitals)):
                        k = orbitals[electron]
                        two[p, q, k, k] += weight
                        if spin == kind - SINGLE_UP:
                            two[p, k, k, q] -= weight
