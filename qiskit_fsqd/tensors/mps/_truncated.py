"""Gates on any two sites of an MPS, at a bounded bond dimension.

A gate is an MPO of bond at most 4 between its sites. The product is truncated through its reduced
density matrices, which is optimal at each bond and never factors the enlarged tensors. Bringing the
sites together by swaps would truncate twice as often, in orders that suit the state less.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.tensors._chain import Chain
from qiskit_fsqd.tensors._gates import Gate, halves
from qiskit_fsqd.tensors._linalg import eigenvectors, needed_rank


@single_blas_thread()
def apply_truncated(
    chain: Chain, gates: Sequence[Gate], on_gate: Callable[[], object] = lambda: None
) -> float:
    """Apply gates under the chain's cutoff and bond limit, and return the share of weight kept.

    The chain stays normalized. A gate costs O(bond³) for each bond that it spans.
    """
    kept = 1.0
    for gate in _in_layers([gate.ascending() for gate in gates]):
        if len(gate.sites) == 1:
            chain.apply([gate])
        else:
            _apply_pair(chain, gate)
            kept *= min(chain.norm() ** 2, 1.0)
            chain.normalize()
        on_gate()
    return kept


def _in_layers(gates: list[Gate]) -> list[Gate]:
    """Return the gates in layers that run from left to right, so that the centre moves little."""
    depths: dict[int, int] = {}
    keys = []
    for gate in gates:
        layer = max(depths.get(site, 0) for site in gate.sites)
        depths.update(dict.fromkeys(gate.sites, layer + 1))
        keys.append((layer, gate.sites[0]))
    return [gates[index] for index in sorted(range(len(gates)), key=keys.__getitem__)]


def _apply_pair(chain: Chain, gate: Gate) -> None:
    """Apply an ascending gate, and leave the centre on its last site."""
    first, last = gate.sites
    tensors = chain.move_center(min(max(chain.center, first), last)).tensors
    on_first, on_last = halves(gate.matrix)
    rank = len(on_first)

    # Each enlarged bond is (term of the gate, old bond). It gets the Gram matrix of its right side.
    end = (on_last[:, None] @ tensors[last]).reshape(rank * len(tensors[last]), -1)
    grams = [end @ end.conj().T]
    for tensor in tensors[last - 1 : first : -1]:
        grams.append(_gram_through(tensor, grams[-1], rank))

    joint = (on_first[:, None] @ tensors[first]).transpose(1, 2, 0, 3)
    for site in range(first, last):
        matrix = joint.reshape(2 * len(joint), -1)
        weights, vectors = eigenvectors(matrix @ grams.pop() @ matrix.conj().T)
        bond = min(needed_rank(weights.clip(0), chain.cutoff), chain.max_bond or len(weights))
        tensors[site] = vectors[:, :bond].reshape(-1, 2, bond)

        rest = vectors[:, :bond].conj().T @ matrix
        if site + 1 < last:
            following = tensors[site + 1]
            joint = rest.reshape(bond * rank, -1) @ following.reshape(len(following), -1)
            joint = joint.reshape(bond, rank, 2, -1).swapaxes(1, 2)

    tensors[last] = (rest @ end).reshape(bond, 2, -1)
    chain.center = last


def _gram_through(tensor: np.ndarray, gram: np.ndarray, rank: int) -> np.ndarray:
    """Move a Gram matrix, (rank · right, rank · right), to the left of a site between a gate's."""
    left, _, right = tensor.shape
    half = tensor.reshape(2 * left, right) @ gram.reshape(rank, right, rank * right)
    half = half.reshape(rank * left, 2, rank, right).swapaxes(1, 2).reshape(-1, 2 * right)
    return (half @ tensor.reshape(left, 2 * right).conj().T).reshape(rank * left, rank * left)
