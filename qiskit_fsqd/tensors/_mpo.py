"""Matrix product operators: building, conjugating and applying them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.tensors._chain import Chain, Tensors, direct_sum
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors._linalg import ROUNDING, split
from qiskit_fsqd.tensors._mps import from_vector, to_vector
from qiskit_fsqd.tensors._sparse import sparse_chain

DENSE_QUBITS = 16
"""Up to this size an MPO acts on the dense vector, which is smaller than the product of bonds."""

# I, X, Z and XZ = −iY, indexed by x + 2z. All are real, so a real operator gets real tensors.
_BASIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1], [1, 0]]], float)


def xz_coefficients(paulis: SparsePauliOp) -> np.ndarray:
    """Return the coefficients of the terms written as X^x Z^z. They are real for a real matrix."""
    num_y = (paulis.paulis.x & paulis.paulis.z).sum(axis=1)
    values = paulis.coeffs * np.array([1, 1j, -1, -1j])[num_y % 4]
    return values if values.imag.any() else values.real.copy()


def pauli_mpo(paulis: SparsePauliOp) -> Tensors:
    """Return a sum of distinct Pauli terms as an MPO with the smallest possible bonds."""
    symbols = paulis.paulis.x.astype(np.uint8) + 2 * paulis.paulis.z.astype(np.uint8)
    tensors, _ = sparse_chain(symbols, xz_coefficients(paulis), 4, ROUNDING)
    tensors = Chain(tensors, center=len(tensors) - 1).compress().tensors
    return [np.einsum("lpr,pab->labr", tensor, _BASIS) for tensor in tensors]


class OperatorChain(Chain):
    """An MPO as a chain whose norm is the root mean square of the eigenvalues.

    :meth:`apply` takes O to G O G† for each gate G.
    """

    def __init__(self, mpo: Tensors, *, max_bond: int | None = None) -> None:
        merged = (tensor.reshape(len(tensor), 4, -1) / math.sqrt(2) for tensor in mpo)
        super().__init__(merged, max_bond=max_bond)

    def mpo(self) -> Tensors:
        """Return the MPO, with all tensors of one type."""
        dtype = np.result_type(*{tensor.dtype for tensor in self.tensors})
        return [
            np.ascontiguousarray(tensor.reshape(len(tensor), 2, 2, -1) * math.sqrt(2), dtype=dtype)
            for tensor in self.tensors
        ]

    def _acting(self, matrix: np.ndarray) -> np.ndarray:
        if len(matrix) == 2:
            return np.kron(matrix, matrix.conj())
        gate = matrix.reshape(2, 2, 2, 2)
        return np.einsum("abcd,efgh->aebfcgdh", gate, gate.conj()).reshape(16, 16)


def conjugated(mpo: Tensors, gates: Sequence[Gate], max_bond: int | None) -> tuple[Tensors, float]:
    """Return G O G†, centred on site 0, and a bound on the root mean square truncation error."""
    chain = OperatorChain(mpo, max_bond=max_bond).apply(gates).compress()
    return chain.mpo(), chain.error


def scaled(tensors: Tensors, factor: complex) -> Tensors:
    """Return an MPS or MPO times a number."""
    return [tensors[0] * factor, *tensors[1:]]


def shifted(mpo: Tensors, constant: float) -> Tensors:
    """Return the MPO plus a multiple of the identity."""
    identity = [np.eye(2).reshape(1, 2, 2, 1)] * len(mpo)
    return OperatorChain(direct_sum(mpo, scaled(identity, constant))).compress().mpo()


def product(first: Tensors, second: Tensors) -> Tensors:
    """Return the product of two MPOs. Bond dimensions multiply."""
    return [
        np.einsum("labr,mbcs->lmacrs", a, b).reshape(len(a) * len(b), 2, 2, -1)
        for a, b in zip(first, second, strict=True)
    ]


def difference_norm(first: Tensors, second: Tensors) -> float:
    """Return the root mean square singular value of the difference of two MPOs."""
    return OperatorChain(direct_sum(first, scaled(second, -1))).norm()


def _absorb(carried: np.ndarray, operator: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """Take (k, operator bond, state bond) over one site, to (k · 2, operator bond, state bond)."""
    count, left, bond = carried.shape
    needed = 3 * 16 * count * 2 * max(left, operator.shape[3]) * tensor.shape[2]
    check_limit("max_memory", needed, "Contracting the operator with the state")
    half = (carried.reshape(-1, bond) @ tensor.reshape(bond, -1)).reshape(count, 2 * left, -1)
    matrix = operator.transpose(1, 3, 0, 2).reshape(-1, 2 * left)
    return (matrix @ half).reshape(2 * count, operator.shape[3], -1)


def extend_boundary(
    boundary: np.ndarray, bra: np.ndarray, operator: np.ndarray, ket: np.ndarray
) -> np.ndarray:
    """Take the (bra bond, operator bond, ket bond) boundary of <bra|O|ket> over one site."""
    half = _absorb(boundary, operator, ket)
    return np.tensordot(bra.reshape(len(half), -1).conj(), half, (0, 0))


@single_blas_thread()
def matrix_element(bra: Tensors, mpo: Tensors, ket: Tensors) -> complex:
    """Return <bra|O|ket>, at a cost of O(sites · (bond³ · D + bond² · D²))."""
    boundary = np.ones((1, 1, 1))
    for above, operator, below in zip(bra, mpo, ket, strict=True):
        boundary = extend_boundary(boundary, above, operator, below)
    return complex(boundary.item())


@single_blas_thread()
def applied(mpo: Tensors, mps: Tensors, cutoff: float, max_bond: int | None = None) -> Tensors:
    """Return O|mps>, centred on the last site. Both must be centred on site 0.

    Truncation happens on the way, so its error is small but not bounded.
    """
    if len(mps) <= DENSE_QUBITS:
        vector = to_vector(mps).reshape((2,) * len(mps)).T.reshape(1, 1, -1)
        for operator in mpo:
            matrix = operator.transpose(1, 3, 0, 2).reshape(-1, 2 * len(operator))
            vector = matrix @ vector.reshape(len(vector), matrix.shape[1], -1)
            vector = vector.reshape(2 * len(vector), operator.shape[3], -1)
        return from_vector(vector.reshape((2,) * len(mps)).T.ravel())
    carried, tensors = np.ones((1, 1, 1)), []
    for operator, tensor in zip(mpo, mps, strict=True):
        half = _absorb(carried, operator, tensor)
        isometry, rest, _ = split(half.reshape(len(half), -1), cutoff, max_bond)
        tensors.append(isometry.reshape(len(carried), 2, -1))
        carried = rest.reshape(-1, *half.shape[1:])
    return [*tensors[:-1], tensors[-1] * carried.item()]


def to_matrix(mpo: Tensors) -> np.ndarray:
    """Return the dense matrix of an MPO, in Qiskit's order."""
    check_limit("max_memory", 64 * 4.0 ** min(len(mpo), 200), f"A matrix on {len(mpo)} qubits")

    half = len(mpo) // 2
    low, high = np.ones((2, 1, 1, 1))  # Rows, columns, bond. From both ends, to keep them small.
    for tensor in mpo[:half]:
        low = np.einsum("xyl,labr->axbyr", low, tensor, optimize=True)
        low = low.reshape(2 * low.shape[1], 2 * low.shape[1], -1)
    for tensor in reversed(mpo[half:]):
        high = np.einsum("xyr,labr->xaybl", high, tensor, optimize=True)
        high = high.reshape(2 * len(high), 2 * len(high), -1)
    return np.tensordot(high, low, (2, 2)).swapaxes(1, 2).reshape(2 ** len(mpo), -1)


@single_blas_thread()
def squared_norm(mpo: Tensors, mps: Tensors) -> float:
    """Return ‖O|mps>‖², at a cost of O(sites · (bond³ · D² + bond² · D³))."""
    if len(mps) <= DENSE_QUBITS:
        return float(np.linalg.norm(applied(mpo, mps, ROUNDING)[-1]) ** 2)
    gram = np.ones((1, 1))
    for operator, tensor in zip(mpo, mps, strict=True):
        bonds = len(operator), len(tensor)
        half = _absorb(gram.reshape(-1, *bonds), operator, tensor).reshape(*bonds, 2, -1)
        # The bra's side: first over the operator's bond and the bit, then the state's.
        matrix = operator.conj().transpose(3, 2, 0, 1).reshape(-1, 2 * bonds[0])
        half = matrix @ half.swapaxes(1, 2).reshape(2 * bonds[0], -1)
        bra = tensor.conj().transpose(2, 1, 0).reshape(tensor.shape[2], -1)
        gram = bra @ half.reshape(operator.shape[3], bra.shape[1], -1)
        gram = gram.reshape(-1, gram.shape[2])
    return float(gram.item().real)
