"""Matrix product operators: adding, conjugating and applying them.

An MPO is either canonical, centred on site 0, or else is taken to hold faint terms (see
``_balancing``). Sums and conjugates keep to the kind they are given. D is the operator's bond
dimension, and "bond" the state's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.tensors._chain import MPO, MPS, Chain, Network, bond_dimension, direct_sum
from qiskit_fsqd.tensors._gates import Gate, conjugating
from qiskit_fsqd.tensors._linalg import ROUNDING, split
from qiskit_fsqd.tensors.mpo._balancing import conjugated_locally, well_scaled

DENSE_QUBITS = 16
"""Up to this size a whole vector is so short that no state needs truncating."""


class OperatorChain(Chain):
    """An MPO as a chain whose norm is the root mean square of the eigenvalues.

    :meth:`apply` takes O to G O G† for each gate G. Faint terms do not survive in it.
    """

    def __init__(self, mpo: MPO, *, cutoff: float = ROUNDING, max_bond: int | None = None) -> None:
        merged = (tensor.reshape(len(tensor), 4, -1) / math.sqrt(2) for tensor in mpo)
        super().__init__(merged, cutoff=cutoff, max_bond=max_bond)

    def mpo(self) -> MPO:
        """Return the MPO, with all tensors of one type."""
        dtype = np.result_type(*{tensor.dtype for tensor in self.tensors})
        split_up = (tensor.reshape(len(tensor), 2, 2, -1) * math.sqrt(2) for tensor in self.tensors)
        return MPO([np.ascontiguousarray(tensor, dtype=dtype) for tensor in split_up])

    def _acting(self, matrix: np.ndarray) -> np.ndarray:
        return conjugating(matrix)


@single_blas_thread()
def is_canonical(mpo: MPO) -> bool:
    """Say whether the channels right of every bond are orthonormal in the root mean square."""
    for tensor in reversed(mpo[1:]):
        rows = tensor.reshape(len(tensor), -1)
        if np.abs(rows @ rows.conj().T / 2 - np.eye(len(rows))).max() > 1e-10:
            return False
    return True


def conjugated(mpo: MPO, gates: Sequence[Gate], max_bond: int | None) -> tuple[MPO, float]:
    """Return G O G†, and a bound on the root mean square of its truncation error.

    Either way, the channels right of each bond have norms near 1, and the size of the operator is
    at the start of the chain. The cost is O(gates · D³).
    """
    if is_canonical(mpo):
        chain = OperatorChain(mpo, max_bond=max_bond).apply(gates).compress()
        return chain.mpo(), chain.error

    exact = conjugated_locally(mpo, gates) if gates else well_scaled(mpo)
    size = OperatorChain(mpo).norm()
    if not math.isclose(OperatorChain(exact).norm(), size, rel_tol=1e-9):
        warn(
            "The MPO's bonds are too badly scaled to filter it exactly, so terms of tiny Frobenius "
            "weight, such as projectors on many qubits, may be lost. Pass it uncompressed."
        )
        return conjugated(OperatorChain(mpo).compress().mpo(), gates, max_bond)
    if max_bond is None or bond_dimension(exact) <= max_bond:
        return exact, 0.0

    # What this loses of a faint term is not small, whatever its weight.
    chain = OperatorChain(exact, max_bond=max_bond).compress()
    return chain.mpo(), max(chain.error, size)


def scaled(tensors: Network, factor: complex) -> Network:
    """Return an MPS or MPO times a number."""
    return cast(Network, [tensors[0] * factor, *tensors[1:]])


def added(first: MPO, second: MPO) -> MPO:
    """Return the sum of two MPOs, compressed if both are canonical."""
    total = direct_sum(first, second)
    if is_canonical(first) and is_canonical(second):
        return OperatorChain(total).compress().mpo()
    return total


def shifted(mpo: MPO, constant: float) -> MPO:
    """Return the MPO plus a multiple of the identity."""
    return added(mpo, scaled(identity_mpo(len(mpo)), constant))


def identity_mpo(length: int) -> MPO:
    """Return the identity on ``length`` qubits."""
    return MPO([np.eye(2).reshape(1, 2, 2, 1)] * length)


def mpo_product(first: MPO, second: MPO) -> MPO:
    """Return the product of two MPOs. Bond dimensions multiply."""
    return MPO(
        [
            np.einsum("labr,mbcs->lmacrs", one, other).reshape(len(one) * len(other), 2, 2, -1)
            for one, other in zip(first, second, strict=True)
        ]
    )


def extend_boundary(
    boundary: np.ndarray, bra: np.ndarray, operator: np.ndarray, ket: np.ndarray
) -> np.ndarray:
    """Take the (bra bond, operator bond, ket bond) boundary of <bra|O|ket> over one site."""
    half = _absorb(boundary, operator, ket)
    closed = bra.reshape(len(half), -1).conj().T @ half.reshape(len(half), -1)
    return closed.reshape(-1, *half.shape[1:])


def _absorb(carried: np.ndarray, operator: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """Take (k, operator bond, state bond) over one site, to (k · 2, operator bond, state bond)."""
    count, left, bond = carried.shape
    right = operator.shape[3]
    needed = 3 * 16 * count * 2 * max(left, right) * tensor.shape[2]
    check_limit("max_memory", needed, "Contracting the operator with the state")

    half = carried.reshape(-1, bond) @ tensor.reshape(bond, -1)
    matrix = operator.transpose(1, 3, 0, 2).reshape(-1, 2 * left)
    return (matrix @ half.reshape(count, 2 * left, -1)).reshape(2 * count, right, -1)


@single_blas_thread()
def matrix_element(bra: MPS, mpo: MPO, ket: MPS) -> complex:
    """Return <bra|O|ket>, at a cost of O(sites · (bond³ · D + bond² · D²))."""
    boundary = np.ones((1, 1, 1))
    for above, operator, below in zip(bra, mpo, ket, strict=True):
        boundary = extend_boundary(boundary, above, operator, below)
    return complex(boundary.item())


@single_blas_thread()
def applied(mpo: MPO, mps: MPS, cutoff: float, max_bond: int | None = None) -> MPS:
    """Return O|mps>, centred on the last site. The state must be centred on site 0.

    This is the zip-up of Stoudenmire and White, New J. Phys. 12, 055026. Truncation happens on the
    way, so its error is small but not bounded. The cost is O(sites · bond³ · D).
    """
    tensors = []
    carried = np.ones((1, 1, 1))
    for operator, tensor in zip(mpo, mps, strict=True):
        half = _absorb(carried, operator, tensor)
        isometry, rest, _ = split(half.reshape(len(half), -1), cutoff, max_bond)
        tensors.append(isometry.reshape(len(carried), 2, -1))
        carried = rest.reshape(-1, *half.shape[1:])
    return MPS([*tensors[:-1], tensors[-1] * carried.item()])


def applied_to_vector(mpo: MPO, vector: np.ndarray) -> np.ndarray:
    """Return O|vector>, at a cost of O(sites · 2ⁿ · D²)."""
    qubits = (2,) * len(mpo)
    vector = vector.reshape(qubits).T.reshape(1, 1, -1)  # Sites done, operator bond, sites to do.
    for operator in mpo:
        matrix = operator.transpose(1, 3, 0, 2).reshape(-1, 2 * len(operator))
        vector = matrix @ vector.reshape(len(vector), matrix.shape[1], -1)
        vector = vector.reshape(2 * len(vector), operator.shape[3], -1)
    return vector.reshape(qubits).T.ravel()


def to_matrix(mpo: MPO) -> np.ndarray:
    """Return the dense matrix of an MPO, in Qiskit's order."""
    check_limit("max_memory", 64 * 4.0 ** min(len(mpo), 200), f"A matrix on {len(mpo)} qubits")

    # Both have the axes (rows, columns, bond). They grow from the two ends, to keep them small.
    low = high = np.ones((1, 1, 1))
    half = len(mpo) // 2
    for tensor in mpo[:half]:
        low = np.einsum("xyl,labr->axbyr", low, tensor, optimize=True)
        low = low.reshape(2 * low.shape[1], 2 * low.shape[1], -1)
    for tensor in reversed(mpo[half:]):
        high = np.einsum("xyr,labr->xaybl", high, tensor, optimize=True)
        high = high.reshape(2 * len(high), 2 * len(high), -1)
    return np.tensordot(high, low, (2, 2)).swapaxes(1, 2).reshape(2 ** len(mpo), -1)


@single_blas_thread()
def squared_norm(mpo: MPO, mps: MPS) -> float:
    """Return ‖O|mps>‖², at a cost of O(sites · (bond³ · D² + bond² · D³))."""
    gram = np.ones((1, 1))
    for operator, tensor in zip(mpo, mps, strict=True):
        bonds = len(operator), len(tensor)
        half = _absorb(gram.reshape(-1, *bonds), operator, tensor).reshape(*bonds, 2, -1)

        # The bra's side: first over the operator's bond and the bit, then the state's.
        matrix = operator.conj().transpose(3, 2, 0, 1).reshape(-1, 2 * len(operator))
        half = matrix @ half.swapaxes(1, 2).reshape(2 * len(operator), -1)
        bra = tensor.conj().transpose(2, 1, 0).reshape(tensor.shape[2], -1)
        gram = bra @ half.reshape(operator.shape[3], bra.shape[1], -1)
        gram = gram.reshape(-1, gram.shape[2])
    return float(gram.item().real)
