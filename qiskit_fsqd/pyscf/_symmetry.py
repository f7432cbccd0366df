"""PySCF's ways of asking for a spin, an irrep or an angular momentum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyscf import fci, symm

from qiskit_fsqd._support.checks import real_number, warn
from qiskit_fsqd.frames.orbital._statevectors import strings_at
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._interfaces import LINEAR_GROUPS, abelian_irreps, irrep_number
from qiskit_fsqd.hamiltonians._irreps import forbidden_integral
from qiskit_fsqd.pyscf._callers import calling_cas
from qiskit_fsqd.pyscf._state import State
from qiskit_fsqd.subspace.operators.determinants._operator import irreps_of

_ROUNDING = 1e-4
"""Integrals that break a symmetry by less, in hartree, are the noise of a grid or of a fit."""
_DENSE_GUESS = 10**6
"""Up to so many determinants, a state that has no irrep of its own is made dense to find one."""
_BROKEN = 0.2
"""How much a turn about the axis may change the integrals, relative to the largest. The CASSCF of a
Π state lets the two orbitals of a pair differ, which changes them by up to 0.08."""
_MIXED = 0.5
"""How far <Lz²> may lie from the wanted value without a warning. The next is 4 or more away."""


def spin_of(square: float | None, particles: tuple[int, int], total_spin: float | None) -> float:
    """Return the spin that ``fix_spin_(ss=square)`` asks for, beside the solver's own."""
    if square is None:
        return abs(particles[0] - particles[1]) / 2 if total_spin is None else total_spin

    spin = round(math.sqrt(1 + 4 * real_number("ss", square, low=0, high=1e9)) - 1) / 2
    if abs(spin * (spin + 1) - square) > 1e-6:
        raise ValueError(f"fix_spin_ takes ss = S(S + 1), such as 0, 0.75 or 2, got {square}.")
    if total_spin not in (None, spin):
        raise ValueError(
            f"fix_spin_(ss={square:g}) asks for spin {spin:g}, but the solver has "
            f"total_spin={total_spin:g}. Give only one of them."
        )
    return spin


def point_group(mol: Any) -> str | None:
    """Return the name of the running calculation's group, or else of the solver's molecule's."""
    return getattr(getattr(calling_cas(), "mol", mol), "groupname", None)


def is_linear(group: str | None, orbsym: Any) -> bool:
    """Say whether the irreps tell angular momenta about an axis apart."""
    if group is None:
        return hasattr(orbsym, "degen_mapping") or max(orbsym) >= 10
    return group in LINEAR_GROUPS


def wanted_irrep(wfnsym: str | int, group: str | None) -> int:
    """Return PySCF's number for ``wfnsym``, a name of which depends on the point group."""
    if not isinstance(wfnsym, str):
        return wfnsym
    if group is None:
        raise ValueError(
            f"wfnsym={wfnsym!r} needs the point group. Set the solver's mol, or give a number."
        )
    return irrep_number(group, wfnsym)


def guessed_irrep(
    guess: Any,
    orbsym: tuple[int, ...],
    particles: tuple[int, int],
    is_linear: bool,
    turn: np.ndarray | None = None,
) -> int:
    """Return PySCF's number for the irrep of a guess, or else of the first orbitals filled.

    Args:
        guess: A state, a dense vector or ``None``.
        orbsym: PySCF's numbers for the orbitals' irreps.
        particles: The numbers of electrons.
        is_linear: Whether the number includes the angular momentum.
        turn: The orbitals' :func:`axial_turn`, without which a dense vector's is left out.
    """
    size, labels = len(orbsym), abelian_irreps(orbsym)
    square = 0.0
    if isinstance(guess, State) and (irreps := guess.frame.numbers.irreps) is not None:
        irrep = irreps.state
        # The guess is in orbitals of its own, whose order and signs may be others.
        own = axial_turn(guess.frame.integrals, irreps.orbitals, orbsym) if is_linear else None
        if own is not None:
            square = _square_momentum(own, *guess.density_matrices)
    elif guess is not None and (not isinstance(guess, State) or guess.size <= _DENSE_GUESS):
        vector = np.ravel(guess) / np.linalg.norm(guess)
        heaviest = strings_at(np.abs(vector).argmax(keepdims=True), size, particles)
        irrep = int(irreps_of(heaviest, labels)[0])
        if turn is not None:
            square = _square_momentum(turn, *fci.direct_spin1.make_rdm12(vector, size, particles))
    else:
        lone = slice(min(particles), max(particles))
        irrep = int(np.bitwise_xor.reduce([0, *labels[lone]]))
        if is_linear:
            square = sum(_momenta(orbsym[lone])) ** 2

    return _nearest_irrep(irrep, square) if is_linear else irrep


def present_irreps() -> tuple[int, ...] | None:
    """Return PySCF's numbers for the running calculation's active orbitals, if it has any."""
    cas = calling_cas()
    orbsym = None if cas is None else getattr(cas.mo_coeff, "orbsym", None)
    return None if orbsym is None else tuple(orbsym[cas.ncore : cas.ncore + cas.ncas])


def fitting_irreps(
    candidates: list[tuple[int, ...] | None], integrals: Integrals
) -> tuple[int, ...]:
    """Return the first of some lists of the orbitals' irreps that the integrals allow."""
    for orbsym in candidates:
        if orbsym is not None and len(orbsym) == integrals.num_orbitals:
            labels = abelian_irreps(orbsym)
            if not forbidden_integral(labels, symmetrized(integrals, labels)):
                return orbsym
    raise ValueError(
        "The solver's orbsym does not fit the active orbitals. Set it to None, so that PySCF "
        "labels them again."
    )


def symmetrized(integrals: Integrals, labels: tuple[int, ...]) -> Integrals:
    """Return the integrals without the rounding errors that the orbitals' irreps forbid."""
    products = np.bitwise_xor.outer(labels, labels)

    def cleaned(values: np.ndarray, is_allowed: np.ndarray) -> np.ndarray:
        return np.where(is_allowed | (np.abs(values) > _ROUNDING), values, 0.0)

    one_body = cleaned(integrals.one_body, products == 0)
    two_body = cleaned(integrals.two_body, products[:, :, None, None] == products)
    return Integrals(one_body, two_body, integrals.constant)


class AngularMomentum(NamedTuple):
    """Tells apart those irreps of a linear molecule that are one in D2h, such as Σ⁺ and Δ."""

    turn: np.ndarray
    """The orbitals' :func:`axial_turn`."""
    irrep: int
    """PySCF's number for the wanted one."""

    def admits(self, state: State) -> bool:
        """Say whether <Lz²> is nearest to the wanted value."""
        square = _square_momentum(self.turn, *state.density_matrices)
        return _nearest_irrep(abelian_irreps([self.irrep])[0], square) == self.irrep

    def warn_if_mixed(self, state: State) -> None:
        """Warn of an admitted state that is far from an eigenstate of Lz²."""
        square = _square_momentum(self.turn, *state.density_matrices)
        if abs(square - (wanted := _momenta([self.irrep])[0] ** 2)) > _MIXED:
            warn(
                f"A state mixes angular momenta: <Lz²> is {square:.2f}, not {wanted}. Raise "
                "max_dimension, or check that the active orbitals are in whole pairs."
            )


def axial_turn(
    integrals: Integrals, labels: tuple[int, ...], orbsym: tuple[int, ...]
) -> np.ndarray | None:
    """Return ±i Lz over the orbitals, or ``None`` unless they are whole pairs about one axis.

    It is found as the rotation that leaves the integrals unchanged, so it needs no pairing and no
    convention of signs.

    Args:
        integrals: Those of the orbitals.
        labels: Their irreps in D2h or C2v, in which Lz has irrep 1.
        orbsym: PySCF's numbers for the same orbitals, in any order. They give the eigenvalues.
    """
    size, momenta = len(labels), np.sort(np.abs(_momenta(orbsym)))[::-1]
    rows, columns = np.nonzero(np.triu(np.bitwise_xor.outer(labels, labels) == 1))
    if not momenta.any():
        return np.zeros((size, size))
    if not len(rows):
        return None

    turns = np.zeros((len(rows), size, size))
    turns[range(len(rows)), rows, columns] = 1
    turns -= turns.swapaxes(1, 2)

    # The change of h, and of (aa|rs) for a few arbitrary orbitals a, which stand for all (pq|rs).
    changes = [turns @ integrals.one_body - integrals.one_body @ turns]
    for probe in np.random.default_rng(0).normal(size=(3, size)) / math.sqrt(size):
        partial = np.tensordot(probe, integrals.two_body, 1)
        field = np.tensordot(probe, partial, 1)
        changes.append(turns @ field - field @ turns - 2 * np.tensordot(turns @ probe, partial, 1))
    equations = np.concatenate(changes, axis=1).reshape(len(turns), -1)
    weights = np.linalg.eigh(equations @ equations.T).eigenvectors[:, 0]

    left, _, right = np.linalg.svd(np.tensordot(weights, turns, 1))
    turn = left * momenta @ right
    change = sum(
        np.moveaxis(np.tensordot(turn, integrals.two_body, (1, axis)), 0, axis) for axis in range(4)
    )
    is_conserved = np.abs(change).max() < _BROKEN * np.abs(integrals.two_body).max()
    return turn if is_conserved and np.allclose(turn, -turn.T, atol=1e-6) else None


def warn_of_lost_momentum(wfnsym: str | int, irrep: int) -> None:
    """Warn that only the part of ``wfnsym`` that D2h knows is kept."""
    warn(
        f"wfnsym={wfnsym} keeps only its irrep in D2h or C2v, {abelian_irreps([irrep])[0]}, so the "
        "angular momentum may be another. To keep that, the molecule must be linear, and its "
        "active orbitals whole pairs about the axis."
    )


def _momenta(numbers: Sequence[int]) -> list[int]:
    """Return the signed angular momenta that PySCF gives the irreps of a linear molecule."""
    return [int(symm.basis.linearmole_irrep2momentum(number)) for number in numbers]


def _nearest_irrep(abelian: int, square: float) -> int:
    """Return PySCF's number for an irrep of D2h with about this <Lz²>. A tie goes to the lower."""
    numbers = range(abelian, abelian + 10 * (math.isqrt(round(abs(square))) + 2), 10)
    gaps = np.abs(np.square(_momenta(numbers)) - square)
    return numbers[gaps.round(6).argmin()]


def _square_momentum(turn: np.ndarray, one_body: np.ndarray, two_body: np.ndarray) -> float:
    """Return <Lz²> from the density matrices."""
    return -float(np.vdot(turn @ turn, one_body) + np.vdot(np.tensordot(two_body, turn), turn))
