"""A low single determinant, by local search over occupations."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers, most_paired
from qiskit_fsqd.subspace._strings import find, pack, union, unpack
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator
from qiskit_fsqd.subspace.operators.determinants._operator import irreps_of

_TIE = 1e-6
"""The weight of free hopping: above the rounding of energies, and below their differences."""


def lowest_determinant(operator: DeterminantOperator) -> np.ndarray:
    """Return a low (1, words) string that has a component of the operator's spin and irrep."""
    numbers = operator.numbers
    for particles in spin_fillings(numbers):
        bits = _lowest_filling(operator, particles).reshape(2, -1)
        if np.count_nonzero(bits[0] != bits[1]) >= 2 * (numbers.total_spin or 0):
            break

    string = with_particles(pack(bits.reshape(1, -1)), numbers)
    return string if operator.admits(string)[0] else _nearest_admitted(operator, string)


def with_particles(strings: np.ndarray, numbers: QuantumNumbers) -> np.ndarray:
    """Return, sorted, strings of one M with their first lone spins turned to reach the wanted M.

    A negative M gets the mirror images of the strings at −M, which have the same energies.
    """
    bits = unpack(strings, 2 * numbers.num_orbitals).reshape(len(strings), 2, -1)
    up, down = np.count_nonzero(bits[0], axis=1).tolist()
    if (up, down) == numbers.particles:
        return strings

    bits = bits[:, ::-1] if up < down else bits
    excess = max(up, down) - max(numbers.particles)
    is_lone = bits[:, 0] > bits[:, 1] if excess > 0 else bits[:, 0] < bits[:, 1]
    bits = bits ^ (is_lone & (is_lone.cumsum(axis=1) <= abs(excess)))[:, None]
    bits = bits[:, ::-1] if numbers.particles[0] < numbers.particles[1] else bits
    return union(pack(bits.reshape(len(strings), -1)))


def spin_fillings(numbers: QuantumNumbers) -> list[tuple[int, int]]:
    """Return the particle numbers at which the wanted states may take the fewest strings.

    With a total spin S, those are the lowest M and then M = S. At M = S a magnet's determinant must
    break Hund's rule on some atom, and would sooner pair that atom's electrons.
    """
    if numbers.total_spin is None:
        return [numbers.particles]
    return list(dict.fromkeys([most_paired(numbers.particles), numbers.aligned_particles]))


def _nearest_admitted(operator: DeterminantOperator, string: np.ndarray) -> np.ndarray:
    """Return the lowest admitted string of the first round of excitations that has any.

    Each round goes on from the lowest strings that were not yet tried, of every irrep.
    """
    assert operator.numbers.irreps is not None
    seen, waiting = string[:0], string
    while not (is_admitted := operator.admits(waiting)).any():
        waiting = waiting[np.argsort(operator.diagonal(waiting), kind="stable")]
        _, firsts = np.unique(
            irreps_of(waiting, operator.numbers.irreps.orbitals), return_index=True
        )
        seen = union(seen, waiting[firsts])

        waiting = union(waiting, *(operator.excitations(waiting[[first]]) for first in firsts))
        waiting = waiting[find(waiting, seen) < 0]

    admitted = waiting[is_admitted]
    return admitted[[operator.diagonal(admitted).argmin()]]


def _lowest_filling(operator: DeterminantOperator, particles: tuple[int, int]) -> np.ndarray:
    """Return 2n occupations that no move of one electron, or of a pair, makes lower.

    A determinant's energy is ε·x + ½ xᵀWx in its 2n occupations x, where W holds the Coulomb and
    exchange integrals. The search descends from the first orbitals and from a greedy filling, at
    O(n²) a move. Of equally low determinants, as in a Hubbard model, it prefers the one in which
    the electrons are most free to hop.
    """
    integrals = operator.integrals
    size = integrals.num_orbitals
    one_body = integrals.one_body_by_spin
    blocking = _TIE * one_body**2 / operator.scale * ~np.eye(size, dtype=bool)
    levels = (np.einsum("app->ap", one_body) - blocking.sum(axis=2) / 2).ravel()

    def between(spin: int, other: int) -> np.ndarray:
        block = integrals.block(spin, other)
        coulomb = np.einsum("ppqq->pq", block)
        return coulomb - np.einsum("pqqp->pq", block) + blocking[spin] if spin == other else coulomb

    repulsion = np.block([[between(spin, other) for other in (0, 1)] for spin in (0, 1)])

    first = np.concatenate([np.arange(size) < count for count in particles])
    starts = first, _greedy_filling(levels, repulsion, particles)
    floor = 1e-12 * operator.scale
    found = [_descend(start, levels, repulsion, floor) for start in starts]

    ordered, greedy = (levels @ bits + bits @ repulsion @ bits / 2 for bits in found)
    return found[int(greedy < ordered - floor)]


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
    coulomb, parallel = blocks[0, :, 1], np.einsum("apaq->apq", blocks)
    crossing = np.add.outer(np.diag(coulomb), np.diag(coulomb)) - (coulomb + coulomb.T)

    while True:
        # costs[spin, p, q] is the change of energy when an electron moves from p to q.
        fields = (levels + repulsion @ bits.ravel()).reshape(2, size)
        costs = fields[:, None, :] - fields[:, :, None] - parallel
        up, down = np.where(bits[:, :, None] > bits[:, None, :], costs, np.inf)

        moves = np.array([up, down, up + down + crossing, up + down.T - crossing])
        kind, source, target = np.unravel_index(moves.argmin(), moves.shape)
        if not moves[kind, source, target] < -floor:
            return bits.ravel()

        moved = slice(kind, kind + 1) if kind < 2 else slice(None)
        bits[moved, [source, target]] ^= True
