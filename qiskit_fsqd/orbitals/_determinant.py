"""A low single determinant, by local search over occupations."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.subspace._strings import pack
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator

_TIE = 1e-6
"""The weight of free hopping: above the rounding of energies, and below their differences."""


def lowest_determinant(operator: DeterminantOperator) -> np.ndarray:
    """Return a (1, words) string that no move of one electron, or of a pair, makes lower.

    A determinant's energy is ε·x + ½ xᵀWx in its 2n occupations x, where W holds the Coulomb and
    exchange integrals. The search descends from the first orbitals and from a greedy filling, at
    O(n²) a move. Of equally low determinants, as in a Hubbard model, it prefers the one in which
    the electrons are most free to hop.
    """
    integrals = operator.integrals
    size = integrals.num_orbitals
    coulomb = np.einsum("ppqq->pq", integrals.two_body)
    exchange = np.einsum("pqqp->pq", integrals.two_body)

    blocking = _TIE * integrals.one_body**2 / operator.scale
    np.fill_diagonal(blocking, 0)
    parallel = coulomb - exchange + blocking
    repulsion = np.block([[parallel, coulomb], [coulomb, parallel]])
    levels = np.tile(np.diag(integrals.one_body) - blocking.sum(axis=1) / 2, 2)

    first = np.concatenate([np.arange(size) < count for count in operator.particles])
    starts = first, _greedy_filling(levels, repulsion, operator.particles)
    floor = 1e-12 * operator.scale
    found = [_descend(start, levels, repulsion, floor) for start in starts]

    ordered, greedy = (levels @ bits + bits @ repulsion @ bits / 2 for bits in found)
    return pack(found[int(greedy < ordered - floor)][None])


def _greedy_filling(
    levels: np.ndarray, repulsion: np.ndarray, particles: tuple[int, int]
) -> np.ndarray:
    """Add one electron at a time, where it costs the least."""
    bits = np.zeros(len(levels), dtype=bool)
    spins = np.repeat([0, 1], len(levels) // 2)
    missing = np.array(particles)
    while missing.any():
        is_open = ~bits & (spins == missing.argmax())
        site = np.where(is_open, levels + repulsion @ bits, np.inf).argmin()
        bits[site] = True
        missing[spins[site]] -= 1
    return bits


def _descend(
    bits: np.ndarray, levels: np.ndarray, repulsion: np.ndarray, floor: float
) -> np.ndarray:
    """Make the best move until none gains more than ``floor``."""
    size = len(bits) // 2
    bits = bits.reshape(2, size).copy()
    blocks = repulsion.reshape(2, size, 2, size)
    coulomb = blocks[0, :, 1]
    crossing = np.add.outer(np.diag(coulomb), np.diag(coulomb)) - 2 * coulomb

    while True:
        # costs[spin, p, q] is the change of energy when an electron moves from p to q.
        fields = (levels + repulsion @ bits.ravel()).reshape(2, size)
        costs = fields[:, None, :] - fields[:, :, None] - blocks[0, :, 0]
        up, down = np.where(bits[:, :, None] > bits[:, None, :], costs, np.inf)

        moves = np.array([up, down, up + down + crossing, up + down.T - crossing])
        kind, source, target = np.unravel_index(moves.argmin(), moves.shape)
        if not moves[kind, source, target] < -floor:
            return bits.ravel()

        moved = slice(kind, kind + 1) if kind < 2 else slice(None)
        bits[moved, [source, target]] ^= True
