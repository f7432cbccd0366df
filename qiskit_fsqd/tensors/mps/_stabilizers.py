"""Pauli strings acting on an MPS, and projections onto their eigenspaces."""

from __future__ import annotations

import numpy as np
from qiskit.quantum_info import Pauli, PauliList

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.tensors._chain import MPS, Chain, bond_dimension, direct_sum
from qiskit_fsqd.tensors._gates import X, Z
from qiskit_fsqd.tensors.mps._state import inner

_CUTOFF = 1e-22
"""The weight that a projection drops, so that rounding does not double the bonds."""
_CERTAIN = 1e-14
"""A string whose expectation value is this near to 1 or −1 has that eigenvalue."""


def transformed(mps: MPS, pauli: Pauli) -> MPS:
    """Return a signed Pauli string times a state, with the same centre."""
    tensors = list(mps)
    for site in np.flatnonzero(pauli.x):
        tensors[site] = X @ tensors[site]
    for site in np.flatnonzero(pauli.z):
        tensors[site] = Z @ tensors[site]

    quarter_turns = int(pauli.phase + np.count_nonzero(pauli.x & pauli.z))  # Y is −i ZX.
    tensors[0] = tensors[0] * (1, -1j, -1, 1j)[quarter_turns % 4]
    return MPS(tensors)


def expectation_values(mps: MPS, paulis: PauliList) -> np.ndarray:
    """Return <mps|P|mps> for each string P."""
    return np.array([inner(mps, transformed(mps, pauli)).real for pauli in paulis])


def stabilized(mps: MPS, paulis: PauliList, max_bond: int | None = None) -> tuple[MPS, float]:
    """Project a normalized state onto the eigenvalue +1 of some commuting strings.

    Each string may double the bonds that it spans. Truncating them makes the projection inexact.

    Returns:
        The normalized projection and its weight, or any state and 0 if nothing is left.
    """
    weight = 1.0
    last_sites = [np.flatnonzero(support)[-1] for support in paulis.x | paulis.z]
    for index in np.argsort(last_sites, kind="stable").tolist():
        image = transformed(mps, paulis[index])
        value = inner(mps, image).real
        if value < _CERTAIN - 1:
            return mps, 0.0
        if value > 1 - _CERTAIN:
            continue

        what, remedy = "Projecting onto the sector", "Fix fewer Pauli strings, or shorter ones"
        check_limit("max_bond", bond_dimension(mps), what, remedy)
        total = Chain(direct_sum(mps, image), cutoff=_CUTOFF, max_bond=max_bond).compress()
        weight *= total.norm() ** 2 / 4
        mps = total.normalize().mps()
    return mps, weight
