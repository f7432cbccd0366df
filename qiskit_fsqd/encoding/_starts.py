"""Gates read off a state's two-site density matrices: starting points, and free columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from qiskit_fsqd.tensors._chain import MPS, Chain
from qiskit_fsqd.tensors._gates import Gate, in_sweeps, widen
from qiskit_fsqd.tensors._linalg import svd
from qiskit_fsqd.tensors.mps._state import heaviest_strings

_WORKING_BOND = 32
"""The bond dimension while gates are undone. More gives truer gates, at a cubic cost."""


def nearest_unitaries(matrices: np.ndarray) -> np.ndarray:
    """Return the polar factors of (count, 4, 4) matrices, exact to rounding."""
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def perturbed(gates: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """Rotate each gate a little at random, to leave a saddle point. SO(4) stays SO(4)."""
    noise = rng.normal(size=gates.shape)
    if np.iscomplexobj(gates):
        noise = noise + 1j * rng.normal(size=gates.shape)

    # The Cayley transform of an anti-Hermitian matrix is unitary.
    generator = size * (noise - noise.conj().swapaxes(1, 2)) / 2
    return gates @ np.linalg.solve(np.eye(4) - generator, np.eye(4) + generator)


def product_start(target: MPS, bonds: Sequence[int]) -> np.ndarray:
    """Return gates that prepare a likely string of ``target``, which is centred on site 0."""
    bits = heaviest_strings(target, 8).bits[0].copy()
    gates = np.tile(np.eye(4), (len(bonds), 1, 1))
    flip = np.array([[0.0, -1.0], [1.0, 0.0]])
    for index in reversed(range(len(bonds))):
        for site in (bonds[index], bonds[index] + 1):
            if bits[site]:
                gates[index] = widen(flip, site == bonds[index]) @ gates[index]
                bits[site] = 0
    return gates


def disentangling_start(target: MPS, bonds: Sequence[int]) -> np.ndarray:
    """Return one layer whose inverse rotates each pair's likeliest states to |00>, |01>, …."""
    chain = Chain(target, center=0, cutoff=1e-10, max_bond=_WORKING_BOND)
    gates = np.empty((len(bonds), 4, 4), dtype=target[0].dtype)
    for index in _backwards(bonds):
        bond = bonds[index]
        pair = chain.pair(bond)
        gates[index] = _natural_basis(pair)
        chain.set_pair(bond, gates[index].conj().T @ pair, rightward=True)
    return gates


def fix_free_columns(target: MPS, bonds: Sequence[int], gates: np.ndarray) -> np.ndarray:
    """Choose the columns that U|0> does not depend on, to make U†|target> sparse.

    A gate with an input still in |0> has such columns. They are rotated to diagonalize the local
    density matrix of the filtered state, the heaviest first.
    """
    first_gate: dict[int, int] = {}
    for index, bond in enumerate(bonds):
        first_gate.setdefault(bond, index)
        first_gate.setdefault(bond + 1, index)

    chain = Chain(target, center=0, cutoff=1e-15, max_bond=_WORKING_BOND)
    gates = gates.copy()
    order = _backwards(bonds)
    for index, following in zip(order, order[1:] + order[-1:], strict=True):
        bond = bonds[index]
        pair = chain.pair(bond)

        # The bits of a column's number that belong to qubits still in |0>.
        fresh = 2 * (first_gate[bond] == index) + (first_gate[bond + 1] == index)
        if free := [column for column in range(4) if column & fresh]:
            columns = gates[index][:, free]
            gates[index][:, free] = columns @ _natural_basis(columns.conj().T @ pair)
        chain.set_pair(bond, gates[index].conj().T @ pair, rightward=bonds[following] > bond)
    return gates


def _backwards(bonds: Sequence[int]) -> list[int]:
    """Return the number of each gate, in a cheap order for undoing them."""
    labelled = [Gate((bond, bond + 1), np.array(index)) for index, bond in enumerate(bonds)]
    return [int(gate.matrix) for gate in in_sweeps(labelled[::-1])]


def _natural_basis(pair: np.ndarray) -> np.ndarray:
    """Return the eigenvectors of the middle axis' density matrix, the heaviest first."""
    rows = pair.transpose(1, 0, 2).reshape(pair.shape[1], -1)
    basis, _, _ = svd(rows @ rows.conj().T)
    if np.isrealobj(basis) and scipy.linalg.det(basis) < 0:
        basis[:, -1] *= -1
    return basis
