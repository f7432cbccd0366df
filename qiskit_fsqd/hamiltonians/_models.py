"""Spin models."""

from __future__ import annotations

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.checks import real_number, whole_number
from qiskit_fsqd.hamiltonians._lattice import Lattice, sites_and_bonds
from qiskit_fsqd.hamiltonians._pauli_sums import Term, check_pauli_sum_size, pauli_sum


def ising_chain(
    num_qubits: int, j: float = 1.0, hx: float = 1.0, hz: float = 0.05
) -> SparsePauliOp:
    """Return the open Ising chain H = −j Σ ZᵢZᵢ₊₁ − hx Σ Xᵢ − hz Σ Zᵢ.

    Args:
        num_qubits: The length of the chain. Site i is qubit i.
        j: The coupling; positive is ferromagnetic.
        hx: The transverse field.
        hz: The longitudinal field.

    Returns:
        The Pauli sum, without the terms that vanish.

    Raises:
        ValueError: If the chain is empty or past the limits, or a parameter is not finite.

    Example:
        >>> from qiskit_fsqd import ising_chain
        >>> ising_chain(2, hz=0).paulis.to_labels()
        ['ZZ', 'IX', 'XI']
    """
    return ising_model(whole_number("num_qubits", num_qubits), j=j, hx=hx, hz=hz)


def ising_model(
    lattice: Lattice, *, j: float = 1.0, hx: float = 1.0, hz: float = 0.0, periodic: bool = False
) -> SparsePauliOp:
    """Return the Ising model H = −j Σ ZₐZᵦ − hx Σ Xᵢ − hz Σ Zᵢ, with (a, b) over the bonds.

    Args:
        lattice: The length of a chain; the ``(rows, columns)`` of a grid numbered row by row; a
            backend, a ``Target``, a ``CouplingMap`` or a list of edges, with each coupler once; or
            a ``rustworkx.PyGraph`` whose numeric edge payloads scale ``j``. Site i is qubit i.
        j: The coupling; positive is ferromagnetic.
        hx: The transverse field.
        hz: The longitudinal field.
        periodic: Whether to close a chain into a ring, or a grid into a torus.

    Returns:
        The Pauli sum, without the terms that vanish.

    Raises:
        ValueError: If the lattice is empty or past the limits, or a parameter is not finite.
    """
    j = real_number("j", j)
    hx = real_number("hx", hx)
    hz = real_number("hz", hz)
    return _spin_model(lattice, periodic, {"ZZ": -j}, {"X": -hx, "Z": -hz})


def xxz_model(
    lattice: Lattice, *, j: float = 1.0, delta: float = 1.0, hz: float = 0.0, periodic: bool = False
) -> SparsePauliOp:
    """Return the XXZ model H = j Σ (XX + YY + delta ZZ) − hz Σ Zᵢ, in Pauli matrices.

    Args:
        lattice: A chain, grid or graph, as for :func:`ising_model`.
        j: The coupling; positive is antiferromagnetic.
        delta: The anisotropy; 1 gives the Heisenberg model.
        hz: The longitudinal field.
        periodic: Whether to close a chain into a ring, or a grid into a torus.

    Returns:
        The Pauli sum, without the terms that vanish.

    Raises:
        ValueError: If the lattice is empty or past the limits, or a parameter is not finite.
    """
    j = real_number("j", j)
    delta = real_number("delta", delta)
    hz = real_number("hz", hz)
    return _spin_model(lattice, periodic, {"XX": j, "YY": j, "ZZ": j * delta}, {"Z": -hz})


def _spin_model(
    lattice: Lattice, periodic: bool, couplings: dict[str, float], fields: dict[str, float]
) -> SparsePauliOp:
    """Return the sum of the given two-site terms on each bond, and one-site terms on each site."""
    sites, bonds = sites_and_bonds(lattice, periodic)
    couplings = {letters: value for letters, value in couplings.items() if value}
    fields = {letter: value for letter, value in fields.items() if value}
    check_pauli_sum_size("The model", sites, len(couplings) * len(bonds) + len(fields) * sites)

    bond_terms = [
        Term(letters, (bond.low, bond.high), bond.weight * value)
        for bond in bonds
        for letters, value in couplings.items()
    ]
    site_terms = [
        Term(letter, (site,), value) for letter, value in fields.items() for site in range(sites)
    ]
    return pauli_sum(bond_terms + site_terms, sites)
