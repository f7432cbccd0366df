"""Particle-number and magnetization sectors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.checks import whole_number


class Occupations(NamedTuple):
    """A sector on given qubits: the qubits labelled ``g`` in ``groups`` hold ``counts[g]`` ones."""

    groups: np.ndarray
    counts: tuple[int, ...]

    @property
    def dimension(self) -> int:
        """The number of strings in the sector."""
        sizes = np.bincount(self.groups, minlength=len(self.counts)).tolist()
        return math.prod(map(math.comb, sizes, self.counts))

    def excesses(self) -> list[SparsePauliOp]:
        """Return, for each group, the operator that counts its ones minus the wanted number."""
        operators = []
        for group, count in enumerate(self.counts):
            qubits = np.flatnonzero(self.groups == group)
            terms = [("Z", [qubit], -0.5) for qubit in qubits]
            terms.append(("", [], len(qubits) / 2 - count))
            operators.append(SparsePauliOp.from_sparse_list(terms, len(self.groups)))
        return operators

    def contains(self, bits: np.ndarray) -> np.ndarray:
        """Say which rows of ``bits``, of shape (strings, qubits), lie in the sector."""
        matches = [
            bits[:, self.groups == group].sum(axis=1) == count
            for group, count in enumerate(self.counts)
        ]
        return np.logical_and.reduce(matches)


@dataclass(frozen=True, kw_only=True)
class Sector:
    """A symmetry sector to search. Give either ``particles`` or ``magnetization``.

    Raises:
        ValueError: If both or neither are given, or a number is not whole.

    Example:
        >>> from qiskit_fsqd import Sector
        >>> Sector(particles=(3, 2))
        Sector(particles=(3, 2))
    """

    particles: int | tuple[int, int] | None = None
    """The number of ones, or the pair (spin up, spin down)."""
    magnetization: int | None = None
    """The eigenvalue of ΣZ, which is twice the total S_z."""
    up_qubits: Sequence[int] | None = None
    """The spin-up qubits of a pair. The default is the even ones, as in this package's models."""

    def __post_init__(self) -> None:
        if (self.particles is None) == (self.magnetization is None):
            raise ValueError("Give a Sector exactly one of particles and magnetization.")

        if self.magnetization is not None:
            magnetization = whole_number("magnetization", self.magnetization, minimum=-(2**31))
            object.__setattr__(self, "magnetization", magnetization)
        else:
            object.__setattr__(self, "particles", _number_or_pair(self.particles))

        if self.up_qubits is not None:
            if not isinstance(self.particles, tuple):
                raise ValueError("up_qubits needs particles=(up, down).")
            qubits = tuple(whole_number("up_qubits", qubit, minimum=0) for qubit in self.up_qubits)
            object.__setattr__(self, "up_qubits", qubits)

    def __repr__(self) -> str:
        given = (f"{key}={value}" for key, value in vars(self).items() if value is not None)
        return f"Sector({', '.join(given)})"


def occupations(sector: Sector, num_qubits: int) -> Occupations:
    """Lay ``sector`` on ``num_qubits`` qubits, or refuse it if it holds no state."""
    if not isinstance(sector, Sector):
        raise TypeError(f"sector must be a Sector, such as Sector(particles=4), got {sector!r}.")

    groups = np.zeros(num_qubits, dtype=np.intp)
    counts: tuple[int, ...]
    if isinstance(sector.particles, tuple):
        up = list(range(0, num_qubits, 2) if sector.up_qubits is None else sector.up_qubits)
        if max(up, default=0) >= num_qubits:
            raise ValueError(f"up_qubits names qubit {max(up)}, but there are {num_qubits}.")
        groups += 1
        groups[up] = 0
        counts = sector.particles
    elif sector.particles is not None:
        counts = (sector.particles,)
    else:
        ones, odd = divmod(num_qubits - (sector.magnetization or 0), 2)
        counts = (-1 if odd else ones,)

    if any(not 0 <= count <= np.sum(groups == group) for group, count in enumerate(counts)):
        raise ValueError(
            f"{sector} holds no state of {num_qubits} qubits. Particles must fit their qubits, "
            f"and ΣZ runs from {-num_qubits} to {num_qubits} in steps of 2."
        )
    return Occupations(groups, counts)


def _number_or_pair(particles: object) -> int | tuple[int, ...]:
    if not isinstance(particles, Sequence | np.ndarray):
        return whole_number("particles", particles, minimum=0)

    pair = tuple(whole_number("particles", count, minimum=0) for count in particles)
    if len(pair) != 2:
        raise ValueError(f"particles must be a number or an (up, down) pair, got {pair}.")
    return pair
