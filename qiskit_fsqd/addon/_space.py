"""A product space, the operators on it, and the density matrices of its states.

A product space is every pairing of some spin-up and some spin-down strings, as in the SQD addon. A
state is a matrix C with a row for each spin-up string and a column for each spin-down string, and
the Hamiltonian factorizes, so it is never stored.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.addon._links import SpinStrings
from qiskit_fsqd.addon._mixed import (
    add_mixed_density,
    add_mixed_product,
    by_pair,
    by_target,
)
from qiskit_fsqd.hamiltonians._integrals import Integrals, pair_index, pair_matrix

_ROUNDOFF = 1e-14
"""Integrals this far below the largest are zeros of a symmetry."""
_DENSE_FILLING = 0.06
"""The share of nonzero elements from which BLAS multiplies faster than a sparse product."""
_MIN_THREAD_ROWS = 128
"""The spin-up strings that repay a thread of their own, with its own tables."""


class ProductDensities(NamedTuple):
    """Reduced density matrices in PySCF's conventions."""

    up: np.ndarray
    down: np.ndarray
    two_body: np.ndarray
    """Summed over spins."""


class ProductSpace:
    """Every pairing of the given strings, which are distinct and in increasing order."""

    def __init__(self, up: np.ndarray, down: np.ndarray, num_orbitals: int) -> None:
        self.up = SpinStrings(up, num_orbitals)
        self.down = self.up if np.array_equal(up, down) else SpinStrings(down, num_orbitals)
        self.num_orbitals = num_orbitals
        self.shape = (len(up), len(down))

    def row_blocks(self) -> list[slice]:
        """Share the spin-up strings among the threads."""
        count = int(np.clip(len(self.up) // _MIN_THREAD_ROWS, 1, limits.max_threads))
        bounds = np.linspace(0, len(self.up), count + 1).astype(int)
        return [slice(bounds[block], bounds[block + 1]) for block in range(count)]

    def densities(self, amplitudes: np.ndarray) -> ProductDensities:
        """Return the density matrices of a normalized state, at the cost of about two products."""
        size = self.num_orbitals
        pair_of = np.arange(size**2).reshape(size, size)
        down_table = by_target(self.down.singles, pair_of, len(self.down))

        def mixed_part(rows: slice) -> np.ndarray:
            density = np.zeros((size**2, size**2))
            up_table = by_pair(self.up.singles, pair_of, rows)
            add_mixed_density(up_table, down_table, amplitudes, density)
            return density

        mixed = np.sum(thread_map(mixed_part, self.row_blocks()), axis=0)
        up_overlaps = amplitudes @ amplitudes.T
        down_overlaps = amplitudes.T @ amplitudes

        two_body = (mixed + mixed.T).reshape((size,) * 4)
        two_body += self.up.two_body_density(up_overlaps)
        two_body += self.down.two_body_density(down_overlaps)
        return ProductDensities(
            up=self.up.one_body_density(up_overlaps),
            down=self.down.one_body_density(down_overlaps),
            two_body=two_body,
        )


class ProductOperator:
    """A + B + Σ V_pq,rs E↑_pq E↓_rs, where A acts on spin up alone and B on spin down.

    Args:
        space: The product space.
        up: The symmetric matrix A among the spin-up strings.
        down: The symmetric matrix B among the spin-down strings.
        couplings: V, of shape (pairs, pairs).
        pair_of: The index into V of each two orbitals, of shape (n, n).
    """

    def __init__(
        self,
        space: ProductSpace,
        up: sparse.csr_array,
        down: sparse.csr_array,
        couplings: np.ndarray,
        pair_of: np.ndarray,
    ) -> None:
        self._couplings = np.ascontiguousarray(couplings)
        self._rows = space.row_blocks()
        self._up = [_fastest_form(up[rows]) for rows in self._rows]
        self._down = _fastest_form(down)
        self._up_tables = [by_pair(space.up.singles, pair_of, rows) for rows in self._rows]
        self._down_table = by_target(space.down.singles, pair_of, len(space.down))

        densities = pair_of.diagonal()
        coulomb = couplings[np.ix_(densities, densities)]
        self.diagonal = space.up.occupations @ coulomb @ space.down.occupations.T
        self.diagonal += up.diagonal()[:, None] + down.diagonal()

    def multiply(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the operator times a C-contiguous state of the space's shape."""
        product = np.empty_like(amplitudes)

        def fill(block: int) -> None:
            rows = self._rows[block]
            product[rows] = self._up[block] @ amplitudes
            product[rows] += amplitudes[rows] @ self._down
            add_mixed_product(
                self._couplings, self._up_tables[block], self._down_table, amplitudes, product
            )

        thread_map(fill, range(len(self._rows)))
        return product


def hamiltonian_operator(space: ProductSpace, integrals: Integrals) -> ProductOperator:
    """Return the Hamiltonian, less its constant."""
    size = space.num_orbitals
    cutoff = _ROUNDOFF * np.abs(integrals.two_body).max()
    two_body = np.where(np.abs(integrals.two_body) > cutoff, integrals.two_body, 0.0)
    screened = Integrals(integrals.one_body, two_body)

    up = space.up.hamiltonian(screened)
    down = up if space.down is space.up else space.down.hamiltonian(screened)
    if integrals.is_eightfold:
        return ProductOperator(space, up, down, pair_matrix(two_body), pair_index(size))

    pair_of = np.arange(size**2).reshape(size, size)
    return ProductOperator(space, up, down, two_body.reshape(size**2, size**2), pair_of)


def spin_operator(space: ProductSpace, particles: tuple[int, int], shift: float) -> ProductOperator:
    """Return S² − shift, from S² = S_z² + (N↑ + N↓) / 2 − Σ_pq E↑_pq E↓_qp."""
    size = space.num_orbitals
    constant = (particles[0] - particles[1]) ** 2 / 4 + sum(particles) / 2 - shift
    up = constant * sparse.eye_array(len(space.up), format="csr")
    down = sparse.csr_array((len(space.down),) * 2)

    pair_of = np.arange(size**2).reshape(size, size)
    exchange = -np.eye(size**2)[pair_of.T.ravel()]
    return ProductOperator(space, up, down, exchange, pair_of)


def _fastest_form(matrix: sparse.csr_array) -> sparse.csr_array | np.ndarray:
    matrix.eliminate_zeros()
    is_dense = matrix.nnz > _DENSE_FILLING * matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if is_dense else matrix
