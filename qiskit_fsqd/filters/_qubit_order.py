"""How well a Hamiltonian's terms lie along the chain."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.hamiltonians._graph import shortest_order
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian

MUCH_SHORTER = 0.75
"""A ratio of lengths below which the shorter order is taken to be better, untried."""

_SHORTER = 0.95
"""A ratio of lengths above which another order is not worth a second DMRG."""


class ShorterOrder(NamedTuple):
    """An order in which the terms are shorter."""

    order: np.ndarray
    ratio: float
    """The terms' weighted length in it, over that in the given order."""


def shorter_order(hamiltonian: Hamiltonian) -> ShorterOrder | None:
    """Return the order of ``reorder=True``, if it shortens the terms in sum.

    The sum of lengths is that of the couplings across all cuts, which set the entanglement. Folding
    a ring leaves it as it is, and makes every filter worse.
    """
    if (terms := hamiltonian.paulis) is None:
        return None

    supports, weights = terms.paulis.x | terms.paulis.z, np.abs(terms.coeffs)
    order = short_order(hamiltonian)
    given, short = (weights @ _lengths(placed) for placed in (supports, supports[:, order]))
    return ShorterOrder(order, short / given) if short < _SHORTER * given else None


def is_narrow(hamiltonian: Hamiltonian, width: int = 3) -> bool:
    """Say whether at most so many couplings cross any cut. A ring has 2, and a ladder 3."""
    if (terms := hamiltonian.paulis) is None:
        return False

    supports = terms.paulis.x | terms.paulis.z
    firsts = supports.argmax(axis=1)
    starts, lengths = np.unique([firsts, _lengths(supports)], axis=1)

    size = hamiltonian.num_qubits
    changes = np.bincount(starts, minlength=size) - np.bincount(starts + lengths, minlength=size)
    return bool(np.cumsum(changes).max() <= width)


def short_order(hamiltonian: Hamiltonian) -> np.ndarray:
    """Return the qubit at each site of a chain on which the terms are short."""
    if (terms := hamiltonian.paulis) is None:
        raise ValueError("reorder=True needs Pauli terms; an MPO's order is fixed.")
    return shortest_order(terms.paulis.x | terms.paulis.z, np.abs(terms.coeffs))


def _lengths(supports: np.ndarray) -> np.ndarray:
    """Return the distance between the first and the last qubit of each of (terms, qubits)."""
    lasts = supports.shape[1] - 1 - supports[:, ::-1].argmax(axis=1)
    return lasts - supports.argmax(axis=1)
