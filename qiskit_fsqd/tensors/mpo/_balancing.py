"""MPO arithmetic that keeps terms of small Frobenius weight and large effect.

On n qubits the projector onto one state has a root mean square eigenvalue of 2^(−n/2), yet it
moves an energy by 1. Such a term is faint: the canonical form, which is orthonormal in that norm,
drops it or magnifies rounding by 2^(n/2) along with it.

Here no MPO is made canonical. Each index of a bond, a channel, stands for an operator on the sites
to its right, and is scaled to bring the spectral norm of that operator near 1. Rounding in a tensor
is then rounding in an energy, and only dependencies within one or two tensors are removed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.tensors._chain import MPO, Chain, check_pair
from qiskit_fsqd.tensors._gates import Gate, conjugating, in_sweeps
from qiskit_fsqd.tensors._linalg import split

_DEPENDENT = 1e-14
"""A channel whose independent part is smaller is rounding. More would drop real terms."""
_BEAM = 16
"""Prefixes kept in the search for a large element. More tighten the bound, and take longer."""
_LOOSE = 1e4
"""How far a bound may exceed the norm before balancing loses more digits than it saves."""


@single_blas_thread()
def balanced(mpo: MPO) -> tuple[MPO, float]:
    """Scale each channel by a power of two, which is exact, to a spectral norm of at most 1.

    A norm is bounded by the lesser of the triangle inequality, which is tight for local terms, and
    the Frobenius norm, which is tight for projectors. The cost is O(sites · D³).

    Returns:
        The same operator, with its size in the first tensor; and a bound on its spectral norm.
    """
    tensors = []
    factors = bounds = np.ones(1)
    frobenius = _FrobeniusNorms()
    for site in reversed(range(len(mpo))):
        tensor = mpo[site] * factors
        sizes = _power_of_two(np.abs(tensor).max(axis=(1, 2, 3)))
        unit = _divided(tensor, sizes)

        frobenius.extend(unit)
        bounds = np.minimum(_spectral_norms(unit) @ bounds, frobenius.norms())
        if site == 0:
            break

        growth = _power_of_two(bounds)
        frobenius.divide(growth)
        bounds = _divided(bounds, growth)
        factors = sizes * growth
        tensors.append(_divided(unit, growth))
    return MPO([tensor, *tensors[::-1]]), float(sizes[0] * bounds[0])


def can_balance(mpo: MPO) -> bool:
    """Say whether the bounds of :func:`balanced` are near the norms.

    Where a gauge mixes all channels they are exponentially loose. But such channels are alike in
    size already, and are better left as they are.
    """
    tensors, bound = balanced(mpo)
    spread = Chain(tensor.reshape(len(tensor), 4, -1) / 2**0.5 for tensor in mpo).norm()
    return bound <= _LOOSE * max(spread * len(mpo) ** 0.5, largest_element(tensors))


def well_scaled(mpo: MPO) -> MPO:
    """Return the operator balanced if it can be, and otherwise as it is."""
    return balanced(mpo)[0] if can_balance(mpo) else mpo


class _FrobeniusNorms:
    """The Gram matrix of a bond's channels, as cosines and log₂ of norms, which cannot overflow."""

    def __init__(self) -> None:
        self._cosines = np.ones((1, 1))
        self._logs = np.zeros(1)

    def extend(self, tensor: np.ndarray) -> None:
        """Move to the bond on the left of ``tensor``."""
        rows = tensor.reshape(len(tensor), 4, -1)
        logs = np.where(rows.any(axis=1), self._logs, -1e6)
        shifts = logs.max(axis=1)
        rows = rows * np.exp2(logs - shifts[:, None])[:, None]

        flat = rows.reshape(len(rows), -1)
        gram = (rows @ self._cosines).reshape(flat.shape) @ flat.conj().T
        rounding = 1e-15 * np.linalg.norm(flat, axis=1) ** 2 + 1e-300
        norms = np.sqrt(np.abs(gram.diagonal()) + rounding)
        self._cosines = gram / norms / norms[:, None]
        self._logs = shifts + np.log2(norms)

    def divide(self, factors: np.ndarray) -> None:
        """Divide each channel by its factor."""
        self._logs = self._logs - np.log2(np.where(factors > 0, factors, 1))

    def norms(self) -> np.ndarray:
        """Return the norms, or a large number for those that are larger."""
        return np.exp2(np.minimum(self._logs, 500))


def _power_of_two(values: np.ndarray) -> np.ndarray:
    """Return the least power of two that is no smaller than each value, and 0 for 0."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.sign(mantissas), exponents - (mantissas == 0.5))


def _divided(array: np.ndarray, divisors: np.ndarray) -> np.ndarray:
    """Divide along the first axis, except by zero."""
    return (array.T / np.where(divisors > 0, divisors, 1)).T


def _spectral_norms(tensor: np.ndarray) -> np.ndarray:
    """Return the norm of each 2×2 matrix of an MPO tensor, (left, right)."""
    top, bottom = (np.abs(tensor) ** 2).sum(axis=2).swapaxes(0, 1)
    cross = np.abs((tensor[:, 0] * tensor[:, 1].conj()).sum(axis=1))
    return np.sqrt((top + bottom) / 2 + np.hypot((top - bottom) / 2, cross))


@single_blas_thread()
def without_redundancy(mpo: MPO, *, balance: bool) -> MPO:
    """Return the operator with every channel removed that is a combination of the others.

    This is the delinearization of Hubig et al., Phys. Rev. B 95, 035129, by pivoted QR. The
    channels that stay are the same operators as before, so their norms stay known. Pass
    ``balance`` as :func:`can_balance` says.
    """
    for _ in range(2):
        tensors = balanced(mpo)[0] if balance else list(mpo)
        for site in range(len(tensors) - 1, 0, -1):
            kept, weights = _independent_rows(tensors[site].reshape(len(tensors[site]), -1))
            tensors[site] = tensors[site][kept]
            tensors[site - 1] = tensors[site - 1] @ weights
        mpo = MPO([tensor.transpose(3, 1, 2, 0) for tensor in reversed(tensors)])
    return balanced(mpo)[0] if balance else mpo


def _independent_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return indices and weights such that ``matrix = weights @ matrix[indices]``."""
    triangle, order = scipy.linalg.qr(matrix.T, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    rank = int(np.sum(pivots > _DEPENDENT * pivots[0]))
    weights = np.zeros((len(matrix), max(rank, 1)), dtype=matrix.dtype)
    if rank:
        solved = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
        weights[order] = np.where(np.abs(solved) > _DEPENDENT / 10, solved, 0).T
    return order[: max(rank, 1)], weights


@single_blas_thread()
def largest_element(mpo: MPO) -> float:
    """Return the size of a large matrix element, which bounds the spectral norm from below.

    It is a beam search over pairs of strings, guided by the norms of a balanced MPO's channels.
    """
    prefixes = np.ones((1, 1))
    for tensor in mpo:
        prefixes = (prefixes @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[3])
        ranked = np.argsort(-np.abs(prefixes).sum(axis=1), kind="stable")
        prefixes = prefixes[ranked[:_BEAM]]
    return float(np.abs(prefixes).max())


@single_blas_thread()
def conjugated_locally(mpo: MPO, gates: Sequence[Gate]) -> MPO:
    """Return G O G†, splitting each pair of sites on its own.

    The singular values stay behind as the gates sweep along. So a new channel is a combination of
    channels that this sweep has not yet touched, and their scales cannot drift along the chain.
    """
    minimal = without_redundancy(mpo, balance=can_balance(mpo))
    tensors = [tensor.reshape(len(tensor), 4, -1) for tensor in minimal]
    ordered = in_sweeps(gates)
    previous = -1
    for gate in ordered:
        site = gate.sites[0]
        if len(gate.sites) == 1:
            tensors[site] = conjugating(gate.matrix) @ tensors[site]
            continue

        first, second = tensors[site : site + 2]
        check_pair(first, second)
        pair = np.tensordot(first, second, 1).reshape(len(first), 16, -1)
        matrix = (conjugating(gate.matrix) @ pair).reshape(4 * len(first), -1)

        if site >= previous:
            isometry, rest, _ = split(matrix.T, _DEPENDENT**2)
            left, right = rest.T, isometry.T
        else:
            left, right, _ = split(matrix, _DEPENDENT**2)
        tensors[site] = left.reshape(len(first), 4, -1)
        tensors[site + 1] = right.reshape(len(right), 4, -1)
        previous = site

    dtype = np.result_type(*{tensor.dtype for tensor in tensors})
    return MPO([np.ascontiguousarray(t.reshape(len(t), 2, 2, -1), dtype=dtype) for t in tensors])
