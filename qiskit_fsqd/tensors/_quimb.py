"""To and from quimb, which is imported only when one of its objects is needed."""

from __future__ import annotations

import os
import sys
from typing import Any

import numpy as np

from qiskit_fsqd._support.kernels import can_cache
from qiskit_fsqd.tensors._chain import Tensors


def quimb_tensor() -> Any:
    """Return the module ``quimb.tensor``."""
    if not can_cache():  # quimb would fail to import.
        os.environ.setdefault("QUIMB_NUMBA_CACHE", "False")
    import quimb.tensor

    return quimb.tensor


def is_quimb(value: Any, kind: str) -> bool:
    """Say whether ``value`` is an instance of the class ``quimb.tensor.<kind>``."""
    module = sys.modules.get("quimb.tensor")
    return module is not None and isinstance(value, getattr(module, kind))


def arrays_of(network: Any, *, qubits_only: bool = True) -> Tensors:
    """Return the arrays of a quimb MPS or MPO. The bond that closes a ring is carried along."""
    length = network.L
    if network.num_tensors != length:
        raise ValueError("The quimb network must hold one tensor for each site; contract it first.")
    is_state = is_quimb(network, "MatrixProductState")
    sites = [network[network.site_tag(site)] for site in range(length)]
    arrays = []
    closing = list(sites[0].bonds(sites[-1])) if length > 2 else []
    for site, tensor in enumerate(sites):
        physical = (
            [network.site_ind(site)]
            if is_state
            else [network.upper_ind(site), network.lower_ind(site)]
        )
        if qubits_only and any(tensor.ind_size(index) != 2 for index in physical):
            raise ValueError(f"Site {site} of the quimb network is not a qubit.")
        left = sorted(tensor.bonds(sites[site - 1])) if site else closing
        right = sorted(tensor.bonds(sites[site + 1])) if site < length - 1 else closing
        array = np.asarray(tensor.to_dense(left, *([index] for index in physical), right))
        arrays.append(array * 10.0 ** (network.exponent / length))
    loop = len(arrays[0])
    if loop > 1:
        arrays = [
            np.einsum("xy,l...r->xl...yr", np.eye(loop), a).reshape(
                loop * len(a), *a.shape[1:-1], -1
            )
            for a in arrays
        ]
        trace = np.eye(loop).reshape(1, -1)
        arrays[0] = np.tensordot(trace, arrays[0], 1)
        arrays[-1] = np.tensordot(arrays[-1], trace.T, 1)
    return arrays


def to_quimb(tensors: Tensors) -> Any:
    """Return copies of our tensors as a quimb MPS or MPO."""
    arrays = [np.array(tensor) for tensor in tensors]
    arrays[0] = arrays[0][0]
    arrays[-1] = arrays[-1][..., 0]
    if tensors[0].ndim == 3:
        return quimb_tensor().MatrixProductState(arrays, shape="lpr")
    return quimb_tensor().MatrixProductOperator(arrays, shape="ludr")
