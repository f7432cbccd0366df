"""PySCF's ways of asking for a spin, an irrep or an angular momentum."""

from __future__ import annotations

import inspect
import math
from typing import Any

import numpy as np
from pyscf import fci, mcscf, symm

from qiskit_fsqd._support.checks import real_number, warn
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._interfaces import abelian_irreps, irrep_number
from qiskit_fsqd.hamiltonians._irreps import forbidden_integral
from qiskit_fsqd.pyscf._state import State

_ROUNDING = 1e-4
"""Integrals that break a symmetry by less, in hartree, are the noise of a grid or of a fit."""


def spin_of(square: float | None, particles: tuple[int, int], total_spin: float | None) -> float:
    """Return the spin that ``fix_spin_(ss=square)`` asks for, beside the solver's own."""
    if square is None:
        return abs(particles[0] - particles[1]) / 2 if total_spin is None else total_spin

    spin = round(math.sqrt(1 + 4 * real_number("ss", square, low=0)) - 1) / 2
    if abs(spin * (spin + 1) - square) > 1e-6:
        raise ValueError(f"fix_spin_ takes ss = S(S + 1), such as 0, 0.75 or 2, got {square}.")
    if total_spin not in (None, spin):
        raise ValueError(
            f"fix_spin_(ss={square:g}) asks for spin {spin:g}, but the solver has "
            f"total_spin={total_spin:g}. Give only one of them."
        )
    return spin


def wanted_irrep(wfnsym: str | int, mol: Any) -> int:
    """Return PySCF's number for ``wfnsym``, a name of which depends on the point group."""
    if not isinstance(wfnsym, str):
        return wfnsym
    if (mol := getattr(_calling_cas(), "mol", mol)) is None:
        raise ValueError(
            f"wfnsym={wfnsym!r} needs the point group. Set the solver's mol, or give a number."
        )
    return irrep_number(mol.groupname, wfnsym)


def guessed_irrep(guess: Any, labels: tuple[int, ...], particles: tuple[int, int]) -> int:
    """Return the irrep of a guess, or else of the first orbitals filled, as PySCF does."""
    if isinstance(guess, State) and guess.frame.numbers.irreps is not None:
        return guess.frame.numbers.irreps.state
    if isinstance(guess, np.ndarray):
        return int(fci.addons.guess_wfnsym(guess, len(labels), particles, np.array(labels)))
    return int(np.bitwise_xor.reduce([0, *labels[min(particles) : max(particles)]]))


def current_irreps(orbsym: Any, integrals: Integrals) -> tuple[int, ...]:
    """Return the irreps of the active orbitals.

    PySCF sets a solver's ``orbsym`` only once, so in a scan it is outdated after levels cross.
    """
    labels = abelian_irreps(orbsym)
    if len(labels) == integrals.num_orbitals and not forbidden_integral(
        labels, symmetrized(integrals, labels)
    ):
        return labels

    cas = _calling_cas()
    present = None if cas is None else getattr(cas.mo_coeff, "orbsym", None)
    if present is None:
        raise ValueError(
            f"The solver's orbsym, {list(labels)}, does not fit the active orbitals. Set it to "
            "None, so that PySCF labels them again."
        )
    return abelian_irreps(present[cas.ncore : cas.ncore + cas.ncas])


def symmetrized(integrals: Integrals, labels: tuple[int, ...]) -> Integrals:
    """Return the integrals without the rounding errors that the orbitals' irreps forbid."""
    products = np.bitwise_xor.outer(labels, labels)

    def cleaned(values: np.ndarray, is_allowed: np.ndarray) -> np.ndarray:
        return np.where(is_allowed | (np.abs(values) > _ROUNDING), values, 0.0)

    one_body = cleaned(integrals.one_body, products == 0)
    two_body = cleaned(integrals.two_body, products[:, :, None, None] == products)
    return Integrals(one_body, two_body, integrals.constant)


class AngularMomentum:
    """Tells apart those irreps of a linear molecule that are one in D2h, such as Σ⁺ and Δ."""

    def __init__(self, generator: np.ndarray, wanted: int) -> None:
        self._generator, self._wanted = generator, wanted

    @classmethod
    def of(cls, orbsym: Any, irrep: int, integrals: Integrals) -> AngularMomentum | None:
        """Return the test for ``irrep``, or ``None`` unless the orbitals are cylindrical."""
        generator = _generator(orbsym, integrals)
        if generator is not None:
            return cls(generator, abs(symm.basis.linearmole_irrep2momentum(irrep)))

        if (abelian := abelian_irreps([irrep])[0]) != irrep:
            warn(
                "The active orbitals are not in whole pairs about one axis, so wfnsym keeps only "
                f"its irrep in D2h or C2v, {abelian}. The angular momentum may be another."
            )
        return None

    def admits(self, state: State) -> bool:
        """Say whether <Lz²> is nearest to the wanted value. Those of one irrep are 4 apart."""
        (one_body, two_body), turn = state.density_matrices, self._generator
        square = -np.vdot(turn @ turn, one_body) - np.vdot(np.tensordot(two_body, turn), turn)
        return bool(abs(square - self._wanted**2) < 2)


def _generator(orbsym: Any, integrals: Integrals) -> np.ndarray | None:
    """Return i Lz over the orbitals, if PySCF has paired them and the integrals conserve it."""
    size, partners = integrals.num_orbitals, getattr(orbsym, "degen_mapping", None)
    if partners is None or sorted(partners) != list(range(size)):
        return None

    generator = np.zeros((size, size))
    generator[range(size), partners] = [symm.basis.linearmole_irrep2momentum(k) for k in orbsym]
    change = sum(
        np.moveaxis(np.tensordot(generator, integrals.two_body, (1, axis)), 0, axis)
        for axis in range(4)
    )
    is_conserved = np.abs(change).max() < 0.01 * np.abs(integrals.two_body).max()
    return generator if is_conserved and np.array_equal(generator, -generator.T) else None


def _calling_cas() -> Any:
    """Return the CASCI or CASSCF that is running, which tells no solver of its molecule."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("pyscf."):
            for value in frame.f_locals.values():
                if isinstance(value, mcscf.casci.CASBase):
                    return value
        frame = frame.f_back
    return None
