"""Matching the given orbitals of two similar molecules, from their integrals alone.

Two mean fields at nearby geometries give nearly the same orbitals, but with any signs, in another
order where levels cross, and mixed in any way where levels are degenerate.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment, minimize
from scipy.sparse.csgraph import connected_components

from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.orbitals._derivatives import pulled_back, rotation

_DEGENERATE = 1e-2
"""Orbitals whose :func:`_features` differ by less, relative to the largest repulsion, may mix. More
follows avoided crossings further, but joins orbitals that only happen to be alike."""
_UNCOUPLED = 1e-10
"""Squared integrals below this, relative to the same, are rounding errors and decide nothing."""
_MISMATCH = 0.1
"""The relative distance of the two-body integrals above which the orbitals are taken to have mixed,
and are fitted freely. Less spends that fit on steps that the orbital descent would mend alone."""
_FITTING_STEPS = 40
"""Limits that fit, each step of which transforms the integrals."""


def matchings(
    old: Integrals, new: Integrals, old_irreps: np.ndarray, new_irreps: np.ndarray
) -> list[np.ndarray]:
    """Return orthogonal matrices Q for which ``new.rotated(Q)`` may resemble ``old``.

    The first is the identity. The others keep the irreps, if both molecules have the same.
    """
    size = old.num_orbitals
    distances = np.linalg.norm(_features(old)[:, None] - _features(new), axis=2)
    unmoved = np.abs(np.subtract.outer(np.arange(size), np.arange(size))) ** 2.0
    is_forbidden = old_irreps[:, None] != new_irreps

    orders = {
        tuple(linear_sum_assignment(cost + is_forbidden * size * (1 + cost.max()))[1])
        for cost in (unmoved, distances**2 + 1e-9 * unmoved)
    }
    phased = [_phased(old, new, np.array(order), new_irreps) for order in sorted(orders)]
    bound = _MISMATCH * np.linalg.norm(old.two_body)
    if min(np.linalg.norm(new.rotated(each).two_body - old.two_body) for each in phased) > bound:
        phased += [_fitted(old, new, each, new_irreps) for each in phased]
    return [np.eye(size), *phased]


def _fitted(old: Integrals, new: Integrals, start: np.ndarray, irreps: np.ndarray) -> np.ndarray:
    """Turn ``start``, within each irrep, to a local maximum of the integrals' overlap."""
    size = len(start)
    upper, labels = np.triu_indices(size, 1), irreps @ start**2
    is_free = np.isclose(labels[:, None], labels)[upper]

    def misfit(angles: np.ndarray) -> tuple[float, np.ndarray]:
        turn = rotation(angles, size)
        turned = new.rotated(start @ turn)
        one_body = turned.one_body @ old.one_body
        two_body = turned.two_body.reshape(size, -1) @ old.two_body.reshape(size, -1).T
        fock = one_body + two_body
        gradient = pulled_back(2 * (fock - fock.T)[upper], turn) * is_free
        return -float(np.trace(one_body) + np.trace(two_body) / 2), -gradient

    options = {"maxfun": _FITTING_STEPS}
    found = minimize(misfit, np.zeros(len(is_free)), jac=True, method="L-BFGS-B", options=options)
    return start @ rotation(found.x, size)


def _features(integrals: Integrals) -> np.ndarray:
    """Return, for each orbital, energies that no sign changes and that follow a geometry slowly."""
    levels, two_body = np.diag(integrals.one_body), integrals.two_body
    exchange = np.einsum("pqqp->p", two_body)
    return np.column_stack([levels - levels.mean(), np.einsum("pppp->p", two_body), exchange])


def _phased(old: Integrals, new: Integrals, order: np.ndarray, irreps: np.ndarray) -> np.ndarray:
    """Return the new orbitals in ``order``, each degenerate set turned to resemble the old one.

    The integrals with one index in a set and the others in settled sets are linear in its turn,
    which is thus a Procrustes problem. The best coupled set is settled next. One that couples to
    none stays, which is exact where a symmetry relates all its turns, as for a sign or about the
    axis of a linear molecule. In a ring it is only a start. The cost is O(n⁵).
    """
    size, scale = len(order), np.abs(old.two_body).max() or 1.0
    orbitals = np.eye(size)[:, order]
    one_body, two_body = new.one_body[np.ix_(order, order)], new.two_body[np.ix_(*[order] * 4)]

    features = _features(new)[order]
    is_alike = np.abs(features[:, None, 0] - features[:, 0]) < _DEGENERATE * scale
    is_alike &= np.abs(features[:, None, 2] - features[:, 2]) < _DEGENERATE * scale
    count, labels = connected_components(is_alike & (irreps[order, None] == irreps[order]))
    waiting = [np.flatnonzero(labels == label) for label in range(count)]

    settled: list[int] = []
    while waiting:
        inner = np.ix_(range(size), settled, settled, settled)
        overlaps = two_body[inner].reshape(size, -1) @ old.two_body[inner].reshape(size, -1).T
        overlaps += one_body[:, settled] @ old.one_body[:, settled].T
        overlaps += _UNCOUPLED * scale**2 * np.eye(size)

        factors = [np.linalg.svd(overlaps[np.ix_(each, each)]) for each in waiting]
        strengths = [max(each.S[-1], 2 * _UNCOUPLED * scale**2) for each in factors]
        best = int(np.argmax(strengths))
        members, turn = waiting.pop(best), factors[best].U @ factors[best].Vh

        orbitals[:, members] = orbitals[:, members] @ turn
        for tensor in (one_body, two_body):
            for axis in range(tensor.ndim):
                view = np.moveaxis(tensor, axis, -1)
                view[..., members] = view[..., members] @ turn
        settled += members.tolist()
    return orbitals
