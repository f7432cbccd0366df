"""A form of the integrals that does not depend on the orbitals and units they were given in."""

from __future__ import annotations

from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.orbitals._selected_ci import System, Trial

_GRID = 2.0**-24
"""Integrals are rounded to this share of their size. A finer grid less often hides their noise."""
_SYMMETRIC = 1e-5
"""A relative gap or coupling below this is zero by symmetry. More overlooks real ones, and less
lets the noise of the integrals choose."""
_ASCENTS = 4
"""The pairs of starts for a most localized orbital. More find the highest maximum more surely."""


class StandardForm(NamedTuple):
    """A system with H′ = (H − ``offset``) / ``unit``, in the orbitals ``basis``."""

    system: System
    basis: np.ndarray
    unit: float
    offset: float

    def restored(self, trial: Trial) -> Trial:
        """Return a trial of this system in the given basis and units."""
        energies = self.unit * trial.pairs.energies + self.offset
        return Trial(self.basis @ trial.orbitals, replace(trial.pairs, energies=energies))


def standard_form(given: System) -> StandardForm:
    """Return one system for all orbitals, units and chemical potentials that it may be given in.

    A search among strings amplifies even rounding errors, so the integrals are rounded to a grid.
    Those of a lattice model are not, since they would lose their few exact factors.
    """
    size = given.num_orbitals
    basis = standard_orbitals(given.integrals, given.irreps(np.eye(size)))
    turned = given.integrals.rotated(basis)

    level = np.trace(turned.one_body) / size
    one_body, two_body = turned.one_body - level * np.eye(size), turned.two_body
    unit = float(np.linalg.norm(one_body) / size**0.5 + np.linalg.norm(two_body) / size) or 1.0
    for table in one_body, two_body:
        table /= unit
        if not given.factors.is_exact:
            table[...] = _GRID * np.rint(table / _GRID) + 0.0  # The sum turns −0 into 0.

    system = System(Integrals(one_body, two_body), given.numbers.rotated(basis), given.num_states)
    return StandardForm(system, basis, unit, turned.constant + level * sum(given.particles))


def standard_orbitals(integrals: Integrals, irreps: np.ndarray) -> np.ndarray:
    """Return the eigenvectors of the one-body part, with signs and degenerate ones fixed.

    Two-electron integrals with the orbitals fixed so far point to one more orbital in each level.
    Where they all vanish, a symmetry is left, and a most localized orbital breaks it. So the
    result is unique up to the symmetries of the Hamiltonian, unless the lowest levels look more
    symmetric than the whole, as in some rings. Each orbital keeps one of ``irreps``.
    """
    size, rng = integrals.num_orbitals, np.random.default_rng(0)
    levels = _levels(integrals.one_body, irreps)
    fixed = [np.empty((size, 0)) for _ in levels]
    scale = np.linalg.norm(integrals.two_body) / size or 1.0

    while waiting := [level for level in levels if level.size]:
        known = np.hstack(fixed)
        first, second, third = rng.uniform(0.5, 1, (3, known.shape[1])) @ known.T
        probe = integrals.two_body @ first @ second @ third / scale
        if max(np.linalg.norm(probe @ level) for level in waiting) <= _SYMMETRIC:
            probe = _most_localized(integrals, np.hstack(waiting[:2]), first)

        for index, level in enumerate(levels):
            if np.linalg.norm(direction := probe @ level) > _SYMMETRIC:
                turned = level @ np.linalg.qr(direction[:, None], mode="complete").Q
                turned *= np.sign(probe @ turned[:, 0])
                fixed[index] = np.hstack([fixed[index], turned[:, :1]])
                levels[index] = turned[:, 1:]
    return np.hstack(fixed)


def _levels(one_body: np.ndarray, irreps: np.ndarray) -> list[np.ndarray]:
    """Return orthonormal columns for each eigenvalue and irrep, from the lowest up."""
    values, vectors = np.empty(len(irreps)), np.zeros(one_body.shape)
    for irrep in set(irreps):
        block = np.ix_(irreps == irrep, irreps == irrep)
        values[irreps == irrep], vectors[block] = np.linalg.eigh(one_body[block])

    ordered = np.sort(values)
    edges = ordered[1:][np.diff(ordered) > _SYMMETRIC * np.ptp(values)]
    keys = np.searchsorted(edges, values, side="right") * (irreps.max() + 1) + irreps
    return [vectors[:, keys == key] for key in np.unique(keys)]


def _most_localized(integrals: Integrals, span: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the unit vector x in ``span`` that maximizes |(yy|yy)| for y = x + ``other``."""
    table = integrals.rotated(np.column_stack([other, span])).two_body
    table = table / (np.abs(table).max() or 1.0)

    def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
        length = np.linalg.norm(vector)
        unit = vector / length
        full = np.append(1.0, unit)
        image = table @ full @ full @ full
        value, slope = image @ full, 4 * image[1:]
        return -abs(value), -np.sign(value) * (slope - (slope @ unit) * unit) / length

    starts = np.random.default_rng(0).normal(size=(_ASCENTS, span.shape[1]))
    found = (minimize(objective, start, jac=True, tol=1e-9) for start in [*starts, *-starts])
    best = min(found, key=attrgetter("fun")).x
    return span @ best / np.linalg.norm(best)
