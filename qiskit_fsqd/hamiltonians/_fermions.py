"""Fermionic models, as Pauli sums and as molecules."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.checks import one_of, real_number, whole_number
from qiskit_fsqd.hamiltonians._integrals import (
    MAX_ROUNDING,
    Integrals,
    as_integrals,
    check_orbitals,
    largest,
    warn_of_rounding,
)
from qiskit_fsqd.hamiltonians._jordan_wigner import hopping_terms, jordan_wigner
from qiskit_fsqd.hamiltonians._lattice import Bond, Lattice, sites_and_bonds
from qiskit_fsqd.hamiltonians._molecule import Molecule, marked, marked_pauli_sum
from qiskit_fsqd.hamiltonians._pauli_sums import Term, check_pauli_sum_size, pauli_sum


def hubbard_model(
    lattice: Lattice, *, t: float = 1.0, u: float = 4.0, mu: float = 0.0, periodic: bool = False
) -> SparsePauliOp:
    """Return the Hubbard model H = −t Σ (c†c + h.c.) + u Σ n↑n↓ − mu Σ (n↑ + n↓).

    Args:
        lattice: A chain, grid or graph, as for :func:`ising_model`. Edge weights scale ``t``.
        t: The hopping amplitude.
        u: The on-site repulsion.
        mu: The chemical potential.
        periodic: Whether to close a chain into a ring, or a grid into a torus.

    Returns:
        A Pauli sum in which qubit 2i is site i with spin up, and qubit 2i + 1 is site i with spin
        down. :func:`hubbard_molecule` gives the same model as integrals.

    Raises:
        ValueError: If the lattice is empty or past the limits, or a parameter is not finite.
    """
    t = real_number("t", t)
    u = real_number("u", u)
    mu = real_number("mu", mu)

    sites, bonds = sites_and_bonds(lattice, periodic)
    check_pauli_sum_size("The model", 2 * sites, 4 * len(bonds) + 3 * sites + 1)

    terms = [Term("", (), sites * (u / 4 - mu))]
    terms += [Term("Z", (qubit,), mu / 2 - u / 4) for qubit in range(2 * sites)]
    terms += [Term("ZZ", (2 * site, 2 * site + 1), u / 4) for site in range(sites)]
    for bond in bonds:
        terms += hopping_terms(bond.low, bond.high, -t * bond.weight)
    return marked(pauli_sum(terms, 2 * sites), partial(_hubbard_integrals, sites, bonds, t, u, mu))


def hubbard_molecule(
    lattice: Lattice,
    *,
    t: float = 1.0,
    u: float = 4.0,
    mu: float = 0.0,
    periodic: bool = False,
    particles: tuple[int, int] | None = None,
) -> Molecule:
    """Return the model of :func:`hubbard_model` as integrals, with orbital i on site i.

    Args:
        lattice: A chain, grid or graph, as for :func:`ising_model`. Edge weights scale ``t``.
        t: The hopping amplitude.
        u: The on-site repulsion.
        mu: The chemical potential.
        periodic: Whether to close a chain into a ring, or a grid into a torus.
        particles: The numbers of spin-up and spin-down electrons. The default is half filling.

    Returns:
        A molecule, which orbital filters apply to.

    Raises:
        ValueError: If the lattice is empty or past the limits, or the electrons do not fit.

    Example:
        >>> from qiskit_fsqd.hamiltonians import hubbard_molecule
        >>> hubbard_molecule((2, 3), u=8.0, particles=(3, 2))
        Molecule(num_orbitals=6, particles=(3, 2), constant=0.0)
    """
    t = real_number("t", t)
    u = real_number("u", u)
    mu = real_number("mu", mu)

    sites, bonds = sites_and_bonds(lattice, periodic)
    return _molecule(_hubbard_integrals(sites, bonds, t, u, mu), particles)


def _hubbard_integrals(sites: int, bonds: list[Bond], t: float, u: float, mu: float) -> Integrals:
    check_orbitals("The model", sites)
    one_body = np.zeros((sites, sites))
    for bond in bonds:
        one_body[bond.low, bond.high] -= t * bond.weight
    return _with_repulsion(one_body + one_body.T - mu * np.eye(sites), np.full(sites, u))


def anderson_impurity(
    num_orbitals: int,
    *,
    u: float = 10.0,
    onsite: float | None = None,
    t: float = 1.0,
    hybridization: float = 1.0,
    basis: Literal["star", "site"] = "star",
    particles: tuple[int, int] | None = None,
) -> Molecule:
    """Return the single-impurity Anderson model: an impurity d at the end of a chain of bath sites.

    H = u n_d↑ n_d↓ + onsite n_d − hybridization Σ (d†c₁ + h.c.) − t Σ (c†ᵢcᵢ₊₁ + h.c.)

    Args:
        num_orbitals: The number of orbitals, with the impurity, which is orbital 0.
        u: The repulsion on the impurity.
        onsite: The energy of the impurity. The default, −u/2, has particle–hole symmetry.
        t: The hopping amplitude in the bath.
        hybridization: The hopping amplitude between the impurity and the first bath site.
        basis: ``"star"`` for the bath's own levels, by rising energy; ``"site"`` for the chain.
        particles: The numbers of spin-up and spin-down electrons. The default is half filling.

    Returns:
        A molecule, whose spectrum is the same in either basis.

    Raises:
        ValueError: If there is no bath, the model is past the limits, or the electrons do not fit.

    Example:
        >>> from qiskit_fsqd.hamiltonians import anderson_impurity
        >>> anderson_impurity(8)
        Molecule(num_orbitals=8, particles=(4, 4), constant=0.0)
    """
    num_orbitals = whole_number("num_orbitals", num_orbitals, minimum=2)
    u = real_number("u", u)
    t = real_number("t", t)
    onsite = -u / 2 if onsite is None else real_number("onsite", onsite)
    hybridization = real_number("hybridization", hybridization)
    one_of("basis", basis, ("star", "site"))
    check_orbitals("The model", num_orbitals)

    one_body = np.zeros((num_orbitals, num_orbitals))
    if basis == "site":
        bath = np.arange(1, num_orbitals - 1)
        one_body[bath, bath + 1] = -t
        one_body[0, 1] = -hybridization
    else:
        # The levels of an open chain are standing waves, sin(k × site), of energy −2t cos k.
        momenta = np.pi * np.arange(1, num_orbitals) / num_orbitals
        one_body[1:, 1:] = np.diag(-2 * abs(t) * np.cos(momenta))
        one_body[0, 1:] = -hybridization * np.sqrt(2 / num_orbitals) * np.sin(momenta)
    one_body += np.triu(one_body, 1).T
    one_body[0, 0] = onsite

    repulsions = np.zeros(num_orbitals)
    repulsions[0] = u
    return _molecule(_with_repulsion(one_body, repulsions), particles)


def molecular_hamiltonian(
    one_body: ArrayLike, two_body: ArrayLike, *, constant: float = 0.0, spinors: bool = False
) -> SparsePauliOp:
    """Return H = constant + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ.

    Args:
        one_body: The Hermitian matrix h over n orthonormal orbitals.
        two_body: The integrals (pq|rs) in chemists' notation, as for
            :meth:`Molecule.from_integrals`. Complex ones are given in full, and have the symmetry
            (pq|rs) = (rs|pq) = (qp|sr)*.
        constant: The nuclear repulsion plus the energy of any frozen core.
        spinors: Whether the orbitals are spinors or spin orbitals, which hold one electron each.
            There is then no sum over spins, and orbital p is on qubit p.

    Returns:
        The Jordan–Wigner Pauli sum. For spatial orbitals, qubit 2p is orbital p with spin up, and
        qubit 2p + 1 is orbital p with spin down. Solve it in the :class:`Sector` of its electrons.

    Raises:
        ValueError: If the integrals are not finite, or of the wrong shape or symmetry, or if the
            sum is past the limits.
    """
    one_body, imaginary_one_body = _real_and_imaginary(one_body)
    two_body, imaginary_two_body = _real_and_imaginary(two_body)
    if isinstance(constant, complex):
        constant = np.real_if_close(constant).item()
    integrals = as_integrals(one_body, two_body, constant, strict=True)

    if imaginary_one_body is not None:
        matrix = _hermitian("one_body", integrals.one_body, imaginary_one_body)
        integrals = replace(integrals, one_body=matrix)
    if imaginary_two_body is not None:
        tensor = _hermitian("two_body", integrals.two_body, imaginary_two_body)
        integrals = replace(integrals, two_body=tensor)
    if spinors or imaginary_one_body is not None or imaginary_two_body is not None:
        return jordan_wigner(integrals, spinors=bool(spinors))
    return marked_pauli_sum(integrals)


def _real_and_imaginary(values: ArrayLike) -> tuple[ArrayLike, np.ndarray | None]:
    """Split complex values. All others, even bad ones, are left whole for the checks."""
    with suppress(ValueError):
        array = np.asarray(values)
        is_complex = array.dtype.kind == "c" and np.isfinite(array).all()
        if is_complex and largest(array.imag) > 1e-10 * largest(array.real):
            return array.real, array.imag
    return values, None


def _hermitian(name: str, real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Join the checked real part of h or (pq|rs) to an imaginary part of the right symmetry."""
    if imaginary.size != real.size:
        raise ValueError(f"A complex {name} cannot be packed. Give the shape {real.shape}.")

    given = imaginary.reshape(real.shape)
    if given.ndim == 2:
        exact, rule = (given - given.T) / 2, "h_pq = h_qp*."
    else:
        paired = (given + given.transpose(2, 3, 0, 1)) / 2
        exact = (paired - paired.transpose(1, 0, 3, 2)) / 2
        rule = "(pq|rs) = (rs|pq) = (qp|sr)*. For <pq|rs>, pass two_body.transpose(0, 2, 1, 3)."

    gap, scale = 2 * largest(given - exact), max(largest(real), largest(given))
    if gap > MAX_ROUNDING * scale:
        raise ValueError(f"{name} is not Hermitian: it lacks the symmetry {rule}")
    warn_of_rounding(gap, scale)
    return real + 1j * exact


def _with_repulsion(one_body: np.ndarray, repulsions: np.ndarray) -> Integrals:
    """Return the integrals whose only interaction is a repulsion within each orbital."""
    two_body = np.zeros((len(one_body),) * 4)
    np.fill_diagonal(two_body, repulsions)
    return Integrals(one_body, two_body)


def _molecule(integrals: Integrals, particles: tuple[int, int] | None) -> Molecule:
    """Return a model with its electrons, which by default fill half of it."""
    size = integrals.num_orbitals
    half = (size + 1) // 2, size // 2
    return Molecule(definition=integrals, particles=half if particles is None else particles)
