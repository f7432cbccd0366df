"""One sweep of quimb's two-site DMRG.

quimb's bookkeeping grows as the square of the length, and at 1000 sites it is most of the cost. A
long chain is therefore swept in segments, each with one extra site at either end that stands for
the rest of the chain.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from qiskit_fsqd.tensors._chain import Chain, Tensors
from qiskit_fsqd.tensors._mpo import extend_boundary
from qiskit_fsqd.tensors._quimb import arrays_of, quimb_tensor, to_quimb

CUTOFF = 1e-16
_SEGMENT = 100


def sweep(
    mpo: Tensors, mps: Tensors, max_bond: int, accuracy: float
) -> tuple[Tensors, float, float]:
    """Sweep once from left to right.

    Args:
        mpo: The Hamiltonian.
        mps: The state, centred on site 0.
        max_bond: The bond dimension to truncate to.
        accuracy: The relative tolerance of the local eigensolver.

    Returns:
        The state, centred on site 0 again; its energy; and the most that one truncation cost.
    """
    length = len(mps)
    mps = [tensor.astype(np.result_type(mpo[0], tensor)) for tensor in mps]
    edges = np.linspace(0, length - 1, 1 + -(-length // _SEGMENT)).astype(int).tolist()
    rights = {length - 1: np.ones((1, 1, 1))}
    for site in range(length - 1, edges[1], -1):
        tensor, operator = mps[site].T, mpo[site].transpose(3, 1, 2, 0)  # Mirrored.
        rights[site - 1] = extend_boundary(rights[site], tensor, operator, tensor)
        if site not in edges:
            del rights[site]

    left, loss = np.ones((1, 1, 1)), 0.0
    for first, last in pairwise(edges):
        operators, tensors = mpo[first : last + 1], mps[first : last + 1]
        if first > 0:
            operators.insert(0, left.transpose(0, 2, 1)[None])
            tensors.insert(0, np.eye(len(left), dtype=left.dtype)[None])
        if last < length - 1:
            operators.append(rights[last].transpose(1, 0, 2)[..., None])
            tensors.append(np.eye(len(rights[last]), dtype=left.dtype)[..., None])
        # quimb contracts the ket with the row index, so it is given the transpose.
        transposed = to_quimb([operator.swapaxes(1, 2) for operator in operators])
        solver = quimb_tensor().DMRG2(
            transposed, bond_dims=max_bond, cutoffs=CUTOFF, p0=to_quimb(tensors)
        )
        solver.opts.update(local_eig_ncv=8, local_eig_tol=accuracy)
        solver.solve(max_sweeps=1)
        costs = np.subtract(solver.total_energies[-1], solver.local_energies[-1])
        loss = max(loss, float(costs.real.max()))

        tensors = arrays_of(solver.state, qubits_only=False)
        if first > 0:
            tensors[:2] = [np.tensordot(tensors[0][0], tensors[1], 1)]
        if last < length - 1:
            tensors[-2:] = [np.tensordot(tensors[-2], tensors[-1][..., 0], 1)]
            for operator, tensor in zip(mpo[first:last], tensors, strict=False):
                left = extend_boundary(left, tensor, operator, tensor)
        mps[first : last + 1] = tensors
    state = Chain(mps, center=length - 1).move_center(0).normalize()
    return state.tensors, float(np.real(solver.energy)), loss
