"""To and from quimb, which is imported only when one of its objects is needed."""

from __future__ import annotations

import os
import sys
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from qiskit_fsqd._support.kernels import can_cache

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductOperator, MatrixProductState

QuimbMPS: TypeAlias = "MatrixProductState"
"""The type of a state that is handed to a user, for folders that may not import quimb."""


def is_quimb(value: object, kind: str) -> bool:
    """Say whether ``value`` is an instance of the class ``quimb.tensor.<kind>``."""
    module = sys.modules.get("quimb.tensor")
    return module is not None and isinstance(value, getattr(module, kind))


def arrays_of(network: MatrixProductState | MatrixProductOperator) -> list[np.ndarray]:
    """Return the arrays of a quimb MPS or MPO. The bond that closes a ring is carried along.

    Raises:
        ValueError: The network does not have one tensor for each site, or a site is no qubit.
    """
    length = network.L
    if network.num_tensors != length:
        raise ValueError("The quimb network must hold one tensor for each site; contract it first.")

    tensors = [network[network.site_tag(site)] for site in range(length)]
    closing = list(tensors[0].bonds(tensors[-1])) if length > 2 else []
    factor = 10.0 ** (network.exponent / length)

    arrays = []
    for site, tensor in enumerate(tensors):
        if is_quimb(network, "MatrixProductState"):
            physical = [network.site_ind(site)]
        else:
            physical = [network.upper_ind(site), network.lower_ind(site)]
        if any(tensor.ind_size(index) != 2 for index in physical):
            raise ValueError(f"Site {site} of the quimb network is not a qubit.")

        left = sorted(tensor.bonds(tensors[site - 1])) if site else closing
        right = sorted(tensor.bonds(tensors[site + 1])) if site < length - 1 else closing
        array = tensor.to_dense(left, *([index] for index in physical), right)
        arrays.append(np.asarray(array) * factor)
    return _opened(arrays) if len(arrays[0]) > 1 else arrays


def to_quimb(tensors: list[np.ndarray]) -> MatrixProductState | MatrixProductOperator:
    """Return copies of our tensors as a quimb MPS or MPO."""
    arrays = [np.array(tensor) for tensor in tensors]
    arrays[0] = arrays[0][0]
    arrays[-1] = arrays[-1][..., 0]
    if tensors[0].ndim == 3:
        return _quimb_tensor().MatrixProductState(arrays, shape="lpr")
    return _quimb_tensor().MatrixProductOperator(arrays, shape="ludr")


def _opened(ring: list[np.ndarray]) -> list[np.ndarray]:
    """Return a ring as an open chain, whose every bond carries the closing one too."""
    identity = np.eye(len(ring[0]))
    chain = []
    for array in ring:
        widened = np.einsum("xy,l...r->xl...yr", identity, array)
        chain.append(widened.reshape(len(identity) * len(array), *array.shape[1:-1], -1))

    trace = identity.reshape(1, -1)
    chain[0] = np.tensordot(trace, chain[0], 1)
    chain[-1] = np.tensordot(chain[-1], trace.T, 1)
    return chain


def _quimb_tensor() -> ModuleType:
    if not can_cache():  # quimb would fail to import.
        os.environ.setdefault("QUIMB_NUMBA_CACHE", "False")
    import quimb.tensor

    return quimb.tensor
