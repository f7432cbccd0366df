"""Irreps of D2h and its subgroups, numbered from 0 so that a product is an exclusive or."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd.hamiltonians._integrals import ROUNDING, Integrals, largest

NUM_IRREPS = 8


class Irreps(NamedTuple):
    """The irrep of each orbital, and that of the wanted states."""

    orbitals: tuple[int, ...]
    state: int

    def rotated(self, orbitals: np.ndarray) -> Irreps:
        """Return the labels of the columns of an (n, n) matrix, or of one for each spin.

        Raises:
            ValueError: If a column mixes irreps, or has another for each spin.
        """
        if orbitals.ndim == 3:
            up, down = map(self.rotated, orbitals)
            if up != down:
                raise ValueError(
                    "The orbitals of the two spins have their irreps in different orders. Reorder "
                    "the columns of one matrix, or leave irrep at None."
                )
            return up

        shares = (np.array(self.orbitals) == np.arange(NUM_IRREPS)[:, None]) @ orbitals**2
        labels = shares.argmax(axis=0)
        shares[labels, np.arange(len(labels))] = 0
        if shares.max() > ROUNDING**2:
            raise ValueError(
                f"Column {shares.max(axis=0).argmax()} of the orbital matrix mixes orbitals of "
                "different irreps. Give orbitals that keep the symmetry, or leave irrep at None."
            )
        return Irreps(tuple(labels.tolist()), self.state)

    def count_determinants(self, particles: tuple[int, int]) -> int:
        """Return how many determinants have the wanted irrep."""
        counts = np.zeros((max(particles) + 1, NUM_IRREPS), dtype=object)  # By electrons and irrep.
        counts[0, 0] = 1
        irreps = np.arange(NUM_IRREPS)
        for label in self.orbitals:
            counts[1:] = counts[1:] + counts[:-1, irreps ^ label]
        return int(counts[particles[0]] @ counts[particles[1], irreps ^ self.state])


def checked_irrep(name: str, irrep: int) -> int:
    """Return a user's number of an irrep."""
    if isinstance(irrep, str):
        raise TypeError(
            f"{name} must be a number from 0 to 7, got {irrep!r}. Only Molecule.from_pyscf takes "
            "names, since it knows the group."
        )
    if whole_number(name, irrep, minimum=0) >= NUM_IRREPS:
        raise ValueError(
            f"{name} must be from 0 to 7, got {irrep}. Subtract 1 from Molpro's numbers, and take "
            "the last digit of PySCF's for a linear molecule."
        )
    return int(irrep)


def checked_labels(labels: Sequence[int], integrals: Integrals) -> tuple[int, ...]:
    """Return a user's ``orbital_irreps`` if the integrals have that symmetry."""
    if np.shape(labels) != (integrals.num_orbitals,):
        raise ValueError(
            f"orbital_irreps needs one number for each of the {integrals.num_orbitals} orbitals, "
            f"got {labels!r}."
        )

    checked = tuple(checked_irrep("Each of orbital_irreps", label) for label in labels)
    if (integral := forbidden_integral(checked, integrals)) is not None:
        raise ValueError(
            f"The integrals contradict orbital_irreps: {integral}, which those irreps forbid. "
            "Number the irreps from 0, so that a product is an exclusive or, and use "
            "symmetry-adapted orbitals."
        )
    return checked


def forbidden_integral(labels: Sequence[int], integrals: Integrals, first: int = 0) -> str | None:
    """Describe an integral that the labels forbid, if any. Orbitals are counted from ``first``."""
    if len(set(labels)) == 1:
        return None

    products = np.bitwise_xor.outer(labels, labels)
    one_body = integrals.one_body_by_spin
    bound = ROUNDING * max(largest(one_body), largest(integrals.two_body))

    forbidden = np.abs(one_body) * (products != 0)
    if forbidden.max() > bound:
        spin, p, q = np.unravel_index(forbidden.argmax(), forbidden.shape)
        return f"h({p + first},{q + first}) is {one_body[spin, p, q]:.3g}"

    for p, slab in chain.from_iterable(map(enumerate, integrals.blocks)):
        forbidden = np.abs(slab) * (products[p][:, None, None] != products)
        if forbidden.max() > bound:
            q, r, s = np.unravel_index(forbidden.argmax(), forbidden.shape)
            return f"({p + first},{q + first}|{r + first},{s + first}) is {slab[q, r, s]:.3g}"
    return None
