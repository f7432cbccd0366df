"""Which states of some electrons are wanted: their numbers, total spin and irrep."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb, prod

import numpy as np

from qiskit_fsqd._support.checks import real_number, whole_number
from qiskit_fsqd.hamiltonians._irreps import Irreps

_LISTED = 8
"""How many possible spins an error names one by one."""


@dataclass(frozen=True)
class QuantumNumbers:
    """The electrons in some orbitals, and the symmetry of their state. ``None`` allows any."""

    num_orbitals: int
    particles: tuple[int, int]
    total_spin: float | None = None
    irreps: Irreps | None = None

    @cached_property
    def dimension(self) -> int:
        """The number of states. A spin S has those at M = S that M = S + 1 does not have."""
        up, down = self.aligned_particles
        if self.total_spin is None or up == self.num_orbitals or not down:
            return self._count_determinants((up, down))
        return self._count_determinants((up, down)) - self._count_determinants((up + 1, down - 1))

    @property
    def aligned_particles(self) -> tuple[int, int]:
        """The particle numbers at M = S, where no state has a lower spin than the wanted one."""
        if self.total_spin is None:
            return self.particles
        up = round(sum(self.particles) / 2 + self.total_spin)
        return up, sum(self.particles) - up

    @property
    def label(self) -> str:
        """The symmetry in words, which are empty if any will do."""
        spin = [] if self.total_spin is None else [f"total spin {self.total_spin:g}"]
        irrep = [] if self.irreps is None else [f"irrep {self.irreps.state}"]
        return " and ".join(spin + irrep)

    def rotated(self, orbitals: np.ndarray) -> QuantumNumbers:
        """Return the same, with the irreps of the columns of an (n, n) matrix."""
        return self if self.irreps is None else replace(self, irreps=self.irreps.rotated(orbitals))

    def _count_determinants(self, particles: tuple[int, int]) -> int:
        if self.irreps is not None:
            return self.irreps.count_determinants(particles)
        return prod(comb(self.num_orbitals, count) for count in particles)


def possible_spins(num_orbitals: int, particles: tuple[int, int]) -> list[float]:
    """Return the spins S from |M| up to that of the most open shells."""
    up, down = particles
    most_open = min(up + down, 2 * num_orbitals - up - down)
    return [twice / 2 for twice in range(abs(up - down), most_open + 1, 2)]


def checked_particles(particles: tuple[int, int], num_orbitals: int) -> tuple[int, int]:
    """Return the numbers of spin-up and spin-down electrons, if they fit the orbitals."""
    is_array = isinstance(particles, np.ndarray) and particles.ndim == 1
    if not (is_array or isinstance(particles, Sequence)) or len(particles) != 2:
        raise ValueError(
            f"particles must be the pair (spin up, spin down), such as (5, 5), got {particles!r}."
        )

    up, down = (whole_number("particles", count, minimum=0) for count in particles)
    if max(up, down) > num_orbitals:
        raise ValueError(
            f"particles={(up, down)} is impossible: {num_orbitals} orbitals hold at most "
            f"{num_orbitals} electrons of each spin."
        )
    return up, down


def real_spin(spin: float) -> float:
    """Return a user's ``total_spin`` as a finite ``float``."""
    try:
        return real_number("total_spin", spin) + 0.0
    except OverflowError:
        raise ValueError("total_spin is far too large. It is S: 0, 0.5, 1 and so on.") from None


def checked_spin(spin: float, num_orbitals: int, particles: tuple[int, int]) -> float:
    """Return a user's ``total_spin`` if the electrons can have it."""
    spin = real_spin(spin)
    spins = possible_spins(num_orbitals, particles)
    if spin in spins:
        return spin

    remedy = "It is S, not 2S or the multiplicity."
    if spin < spins[0]:
        cause = f"it is below |M| = {spins[0]:g}"
        if spin in possible_spins(num_orbitals, paired := most_paired(particles)):
            remedy = (
                f"Change the electrons to {paired}: give those as particles, or as nelecas of "
                f"PySCF's CASCI, or run the mean field with spin={paired[0] - paired[1]}."
            )
    elif spin > spins[-1]:
        cause = f"{num_orbitals} orbitals leave at most {2 * spins[-1]:g} electrons unpaired"
    else:
        kind = "half-integer" if sum(particles) % 2 else "whole"
        cause = f"{sum(particles)} electrons have a {kind} spin"
    raise ValueError(
        f"total_spin={spin:g} is impossible with particles={particles}: {cause}. {remedy} "
        f"{spins_in_words(num_orbitals, particles)}"
    )


def most_paired(particles: tuple[int, int]) -> tuple[int, int]:
    """Return the same number of electrons at the lowest M that is not negative."""
    down = sum(particles) // 2
    return sum(particles) - down, down


def spins_in_words(num_orbitals: int, particles: tuple[int, int]) -> str:
    """Return a sentence that lists the possible spins."""
    names = [f"{spin:g}" for spin in possible_spins(num_orbitals, particles)]
    if len(names) > _LISTED:
        names[_LISTED - 2 : -1] = ["…"]
    return f"The possible spins are {', '.join(names)}."
