"""Sectors: particle numbers, magnetization, and the eigenvalues of Pauli strings."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp

from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd.hamiltonians._symmetries import Stabilizers, anticommuting


class Occupations(NamedTuple):
    """A sector on given qubits: the qubits labelled ``g`` in ``groups`` hold ``counts[g]`` ones."""

    groups: np.ndarray
    counts: tuple[int, ...]
    """Empty if only Pauli strings are fixed."""
    stabilizers: Stabilizers | None = None

    @property
    def dimension(self) -> int:
        """The number of strings with a part in the sector, or a bound if it is of both kinds."""
        num_seen = len(self.stabilizers.diagonal) if self.stabilizers else 0
        by_paulis: int = 2 ** (len(self.groups) - num_seen)
        if not self.counts:
            return by_paulis
        sizes = np.bincount(self.groups, minlength=len(self.counts)).tolist()
        return min(by_paulis, math.prod(map(math.comb, sizes, self.counts)))

    @property
    def num_unseen(self) -> int:
        """The number of independent Pauli strings whose eigenvalue no bitstring shows."""
        return len(self.stabilizers) - len(self.stabilizers.diagonal) if self.stabilizers else 0

    @property
    def num_states(self) -> int:
        """The number of states in the sector, or a bound likewise."""
        return self.dimension if self.counts else self.dimension >> self.num_unseen

    @property
    def numbers(self) -> Occupations | None:
        """The sector of the particle numbers alone, if any are fixed."""
        return Occupations(self.groups, self.counts) if self.counts else None

    def moved(self, sources: np.ndarray) -> Occupations:
        """Return the sector with qubit ``sources[i]`` at site i."""
        stabilizers = self.stabilizers and self.stabilizers.moved(sources)
        return Occupations(self.groups[sources], self.counts, stabilizers)

    def parities(self) -> PauliList:
        """Return the product of Z over each group, signed so that it is +1 in the sector."""
        members = self.groups == np.arange(len(self.counts))[:, None]
        phases = 2 * (np.array(self.counts, dtype=int) % 2)
        parities = PauliList.from_symplectic(members, np.zeros_like(members), phases)
        return parities[np.flatnonzero(members.any(axis=1))]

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
        """Say which rows of ``bits``, of shape (strings, qubits), have a part in the sector."""
        matches = [
            bits[:, self.groups == group].sum(axis=1) == count
            for group, count in enumerate(self.counts)
        ]
        if self.stabilizers is not None:
            matches.append(self.stabilizers.contains(bits))
        return np.logical_and.reduce(matches)


@dataclass(frozen=True, kw_only=True)
class Sector:
    """A symmetry sector to search. Give ``particles`` or ``magnetization``, ``paulis``, or both.

    Raises:
        ValueError: If nothing is given, a number is not whole, or two strings do not commute.

    Example:
        >>> from qiskit_fsqd import Sector
        >>> Sector(particles=(3, 2))
        Sector(particles=(3, 2))
        >>> Sector(paulis={"XXXX": -1})
        Sector(paulis={'XXXX': -1})
    """

    particles: int | tuple[int, int] | None = None
    """The number of ones, or the pair (spin up, spin down)."""
    magnetization: int | None = None
    """The eigenvalue of ΣZ, which is twice the total S_z."""
    up_qubits: Sequence[int] | None = None
    """The spin-up qubits of a pair. The default is the even ones, as in this package's models."""
    paulis: Mapping[str, int] | None = field(default=None, hash=False)
    """The eigenvalue, 1 or −1, of Pauli strings that commute with H. Qubit 0 is on the right."""

    def __post_init__(self) -> None:
        if self.paulis is not None:
            object.__setattr__(self, "paulis", _checked_paulis(self.paulis) or None)

        num_numbers = (self.particles is not None) + (self.magnetization is not None)
        if num_numbers == 2 or not (num_numbers or self.paulis):
            raise ValueError(
                "Give a Sector exactly one of particles and magnetization, or some paulis, or both."
            )

        if self.magnetization is not None:
            magnetization = whole_number("magnetization", self.magnetization, minimum=-(2**31))
            object.__setattr__(self, "magnetization", magnetization)
        elif self.particles is not None:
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
    elif sector.magnetization is not None:
        ones, odd = divmod(num_qubits - sector.magnetization, 2)
        counts = (-1 if odd else ones,)
    else:
        counts = ()

    if any(not 0 <= count <= np.sum(groups == group) for group, count in enumerate(counts)):
        raise ValueError(
            f"{sector} holds no state of {num_qubits} qubits. Particles must fit their qubits, "
            f"and ΣZ runs from {-num_qubits} to {num_qubits} in steps of 2."
        )
    numbers = Occupations(groups, counts)
    return _with_stabilizers(numbers, sector) if sector.paulis else numbers


def can_be_repaired(sector: Sector | None) -> bool:
    """Say whether recovery can bring plain strings into a sector: it mends particle numbers."""
    return sector is not None and not getattr(sector, "paulis", None)


def plain_values(sector: Sector) -> dict[str, object]:
    """Return a sector's arguments for JSON. ``paulis`` is among them only if it was given."""
    return {key: value for key, value in vars(sector).items() if key != "paulis" or value}


def _signed_paulis(eigenvalues: Mapping[str, int]) -> PauliList:
    """Return some strings with the signs that make their eigenvalues +1."""
    return PauliList(["-" * (value < 0) + label for label, value in eigenvalues.items()])


def _with_stabilizers(numbers: Occupations, sector: Sector) -> Occupations:
    """Add a sector's Pauli strings to its particle numbers, which they must keep."""
    assert sector.paulis
    paulis = _signed_paulis(sector.paulis)
    if paulis.num_qubits != len(numbers.groups):
        raise ValueError(
            f"The sector's string {next(iter(sector.paulis))} has {paulis.num_qubits} qubits, but "
            f"the Hamiltonian has {len(numbers.groups)}. Write an I for each other qubit."
        )

    for group, count in enumerate(numbers.counts):
        for label, flips in zip(sector.paulis, paulis.x[:, numbers.groups == group], strict=True):
            if flips.any() and not (flips.all() and 2 * count == len(flips)):
                raise ValueError(
                    f"The sector's string {label} changes its particle numbers or magnetization, "
                    "so no state has both. Drop one of the two."
                )

    stabilizers = Stabilizers.generating(paulis)
    if stabilizers is None or Stabilizers.generating(paulis + numbers.parities()) is None:
        raise ValueError(f"{sector} holds no state: its eigenvalues contradict each other.")
    return numbers._replace(stabilizers=stabilizers)


def _checked_paulis(eigenvalues: object) -> dict[str, int]:
    """Return the eigenvalue of each label, or refuse by name what cannot have one."""
    if not isinstance(eigenvalues, Mapping):
        raise TypeError(
            "paulis must map strings to eigenvalues, such as {'XXXX': -1}, got "
            f"{type(eigenvalues).__name__}."
        )

    checked = {}
    for key, value in eigenvalues.items():
        label = key.to_label() if isinstance(key, Pauli) else key
        if not isinstance(label, str) or set(label) - set("IXYZ") or not label.strip("I"):
            raise ValueError(
                f"The sector's string {key!r} must be made of I, X, Y and Z, and not of I alone."
            )
        if np.ndim(value) or value not in (1, -1):
            raise ValueError(f"The eigenvalue of {label} must be 1 or -1, got {value!r}.")
        checked[label] = 1 if value == 1 else -1

    labels = list(checked)
    for label in labels:
        if len(label) != len(labels[0]):
            raise ValueError(f"The sector's strings {labels[0]} and {label} differ in length.")
    if (
        labels
        and (clashes := np.argwhere(anticommuting(PauliList(labels), PauliList(labels)))).size
    ):
        first, second = (labels[index] for index in clashes[0])
        raise ValueError(
            f"The sector's strings {first} and {second} do not commute, so no state has an "
            "eigenvalue of both. Drop one of the two."
        )
    return checked


def _number_or_pair(particles: object) -> int | tuple[int, ...]:
    if not isinstance(particles, Sequence | np.ndarray):
        return whole_number("particles", particles, minimum=0)

    pair = tuple(whole_number("particles", count, minimum=0) for count in particles)
    if len(pair) != 2:
        raise ValueError(f"particles must be a number or an (up, down) pair, got {pair}.")
    return pair
