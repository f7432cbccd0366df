"""Recognizing states whose shots would all be the same."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd.circuits._program import State, read_program
from qiskit_fsqd.tensors._gates import Gate, fuse, inverse
from qiskit_fsqd.tensors.mps._state import heaviest_strings

NOTHING_LEFT = 1e-12
"""A weight outside one string that no feasible number of shots would reveal."""


def certain_outcome(state: State, filter_gates: tuple[Gate, ...]) -> np.ndarray | None:
    """Return the bits that measuring U†|state> always gives, if that is plain to see.

    A circuit is not simulated: it is followed only while its gates keep a basis state one. So
    ``None`` does not prove that the outcome is uncertain.
    """
    if not isinstance(state, QuantumCircuit):
        if filter_gates:
            return None
        bits, weights, _ = heaviest_strings(state, 1)
        return bits[0] if 1 - weights[0] <= NOTHING_LEFT else None

    program = read_program(state, exact=True)
    gates = [step for step in program.steps if isinstance(step, Gate)]
    if program.preparations or len(gates) < len(program.steps):
        return None

    bits = np.zeros(state.num_qubits, dtype=np.uint8)
    if filter_gates and _are_same(fuse(gates), fuse(filter_gates)):
        return bits
    return _followed(bits, fuse([*gates, *inverse(filter_gates)]))


def _are_same(gates: list[Gate], others: list[Gate]) -> bool:
    """Say whether two lists hold the same gates in the same order, up to their phases."""
    if [gate.sites for gate in gates] != [other.sites for other in others]:
        return False
    return all(
        1 - abs(np.vdot(gate.matrix, other.matrix)) / len(gate.matrix) <= NOTHING_LEFT
        for gate, other in zip(gates, others, strict=True)
    )


def _followed(bits: np.ndarray, gates: list[Gate]) -> np.ndarray | None:
    """Take a basis state through gates, or return ``None`` at the first superposition."""
    for gate in gates:
        sites, shape = list(gate.sites), (2,) * len(gate.sites)
        weights = np.abs(gate.matrix[:, np.ravel_multi_index(tuple(bits[sites]), shape)]) ** 2
        if 1 - weights.max() > NOTHING_LEFT:
            return None
        bits[sites] = np.unravel_index(weights.argmax(), shape)
    return bits
