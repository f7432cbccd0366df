"""From a sum of Pauli terms to an MPO, and its size beforehand."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.limits import check_limit, limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.tensors._chain import MPO, Chain, direct_sum
from qiskit_fsqd.tensors._gates import XZ_BASIS
from qiskit_fsqd.tensors._linalg import ROUNDING
from qiskit_fsqd.tensors._sparse import sparse_chain

_FEW_TERMS = 128
"""With at most this many terms across every bond, building is cheaper than estimating."""
_SHORT_CHAIN = 16
"""Up to this length, the fourfold bond between compressions is not held against the limit."""
_SWAMPED = 1e-10
"""Terms this far below the largest are compressed apart, which keeps them but adds bonds."""
_SKETCH_ENTRIES = 4
"""Nonzeros in a row of a random projection. More keep the rank more surely, but fill it."""


def xz_coefficients(paulis: SparsePauliOp) -> np.ndarray:
    """Return the coefficients of the terms written as X^x Z^z. They are real for a real matrix."""
    num_y = (paulis.paulis.x & paulis.paulis.z).sum(axis=1)
    values = paulis.coeffs * np.array([1, 1j, -1, -1j])[num_y % 4]
    return values if values.imag.any() else values.real.copy()


def pauli_mpo(paulis: SparsePauliOp) -> MPO:
    """Return a sum of distinct Pauli terms as an MPO with the smallest possible bonds.

    It is centred on site 0, unless the terms differ so much in size that the small ones need
    channels of their own. The cost is O(sites · D² · terms across a bond).

    Raises:
        LimitError: The MPO is too large to build.
    """
    symbols = _symbols(paulis)
    values = xz_coefficients(paulis)
    _check_buildable(symbols, values)

    with progress_bar("Building the MPO", "steps"):
        swamped = _swamped(np.abs(values))
        mpo = _compressed_sum(symbols[~swamped], values[~swamped])
        if swamped.any():
            mpo = direct_sum(mpo, _compressed_sum(symbols[swamped], values[swamped]))
    return mpo


def estimated_bonds(paulis: SparsePauliOp) -> np.ndarray | None:
    """Return roughly the bond left of each site, or ``None`` if the MPO is as quick to build."""
    return _estimated_bonds(_symbols(paulis), xz_coefficients(paulis))


def building_bond(bonds: np.ndarray) -> int:
    """Return the bond dimension that counts against the limit while such an MPO is built."""
    # Each site first multiplies the bond by four. Only a short chain has few such large steps.
    return int(bonds.max()) * (4 if len(bonds) > _SHORT_CHAIN else 1)


def _symbols(paulis: SparsePauliOp) -> np.ndarray:
    return paulis.paulis.x.astype(np.uint8) + 2 * paulis.paulis.z.astype(np.uint8)


def _compressed_sum(symbols: np.ndarray, values: np.ndarray) -> MPO:
    tensors, _ = sparse_chain(symbols, values, 4, ROUNDING)
    chain = Chain(tensors, center=len(tensors) - 1).compress()
    basis = XZ_BASIS.reshape(4, 4).T
    return MPO([(basis @ tensor).reshape(len(tensor), 2, 2, -1) for tensor in chain.tensors])


def _swamped(sizes: np.ndarray) -> np.ndarray:
    """Say which terms a compression together with the largest would lose.

    A few small terms among many large ones are no more than those ones' rounding, and stay.
    """
    small = sizes < _SWAMPED * sizes.max()
    resolved = small & (sizes > 1e-15 * sizes.max())
    return small if 8 * resolved.sum() >= len(sizes) else np.zeros_like(small)


def _check_buildable(symbols: np.ndarray, values: np.ndarray) -> None:
    bonds = _estimated_bonds(symbols, values)
    if bonds is None:
        return

    check_limit(
        "max_bond",
        building_bond(bonds),
        f"Building the MPO of these {len(values):,} Pauli terms",
        "Pass a molecule as a Molecule, which needs no MPO; give a state of your own with "
        "filter=None, which needs no DMRG; use fewer or shorter terms",
    )


def _estimated_bonds(symbols: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """Cap the number of terms across each bond at the rank of the bond that most terms cross."""
    length = symbols.shape[1]
    acting = (symbols != 0)[symbols.any(axis=1)]
    first = np.argmax(acting, axis=1)
    last = length - 1 - np.argmax(acting[:, ::-1], axis=1)
    entering = np.bincount(first + 1, minlength=length + 1)
    leaving = np.bincount(last + 1, minlength=length + 1)
    crossing = np.cumsum(entering - leaving)[:length]

    to_end = np.minimum(np.arange(length), length - np.arange(length))
    bounds = np.minimum(crossing + 2, 4 ** to_end.clip(0, 20))
    if bounds.max() <= _FEW_TERMS:
        return None

    # Among bonds that are crossed about as often, the most central has the highest rank.
    busiest = int(np.argmax(np.where(bounds >= 0.9 * bounds.max(), to_end, -1)))
    rows = _labels(symbols[:, :busiest])
    columns = _labels(symbols[:, busiest:])
    return np.minimum(bounds, _sketched_rank(scipy.sparse.csr_array((values, (rows, columns)))))


def _labels(symbols: np.ndarray) -> np.ndarray:
    """Number the distinct rows."""
    rows = np.ascontiguousarray(symbols).view(f"V{symbols.shape[1]}").ravel()
    return np.unique(rows, return_inverse=True)[1]


def _sketched_rank(matrix: scipy.sparse.csr_array) -> int:
    """Return the rank of a sparse matrix, or a lower bound that is past the limit on bonds.

    Random sparse projections of both sides keep the rank while it is well below their size.
    """
    rng = np.random.default_rng(0)
    size = 2 * _FEW_TERMS
    while True:
        left, right = (_sketch(count, size, rng) for count in matrix.shape)
        values = np.linalg.svd((left.T @ matrix @ right).toarray(), compute_uv=False)
        rank = int(np.sum(values > 1e-12 * values[0]))
        if rank < 0.8 * size or rank > limits.max_bond / 4:
            return rank
        size *= 2


def _sketch(count: int, size: int, rng: np.random.Generator) -> scipy.sparse.csr_array:
    rows = np.repeat(np.arange(count), _SKETCH_ENTRIES)
    columns = rng.integers(size, size=len(rows))
    return scipy.sparse.csr_array((rng.normal(size=len(rows)), (rows, columns)), (count, size))
