"""Recognizing the orbital rotation that ends a circuit, whole or already decomposed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.circuit import Bit, CircuitInstruction, QuantumCircuit

from qiskit_fsqd.circuits.fermionic._gates import ROTATION, qubit_indices

_NEGLIGIBLE = 1e-12
"""How far a gate may be from an orbital rotation and still be merged: rounding only."""


class Ending(NamedTuple):
    """A circuit cut into three parts, in the order in which they run."""

    body: list[CircuitInstruction]
    rotation: np.ndarray
    """The final rotation of the spin orbitals, block-diagonal and of shape (2n, 2n)."""
    phase: float
    """The global phase of the gates that the rotation replaces."""
    measurements: list[CircuitInstruction]
    """The final measurements and barriers."""


class _Piece(NamedTuple):
    matrix: np.ndarray
    """How a gate moves one electron among its qubits."""
    phase: float


def split_ending(flat: QuantumCircuit) -> Ending:
    """Collect every gate at the end of a flattened circuit that only rotates orbitals."""
    body, measurements = [], []
    rotation = np.eye(flat.num_qubits, dtype=complex)
    phase = 0.0
    used: set[Bit] = set()
    blocked: set[Bit] = set()

    for instruction in reversed(flat.data):
        bits = {*instruction.qubits, *instruction.clbits}
        if instruction.name in ("measure", "barrier") and used.isdisjoint(bits):
            measurements.append(instruction)
            continue

        used |= bits
        qubits = qubit_indices(flat, instruction)
        piece = _as_rotation(instruction, qubits, flat.num_qubits // 2)
        if piece is not None and blocked.isdisjoint(bits):
            rotation[:, qubits] = rotation[:, qubits] @ piece.matrix
            phase += piece.phase
        else:
            blocked |= bits
            body.append(instruction)
    return Ending(body[::-1], rotation, phase, measurements[::-1])


def _as_rotation(
    instruction: CircuitInstruction, qubits: list[int], num_orbitals: int
) -> _Piece | None:
    """Return the orbital rotation that a gate is under the Jordan–Wigner mapping, if it is one."""
    if instruction.name == ROTATION:
        gate = instruction.operation
        zero = np.zeros((num_orbitals, num_orbitals))
        matrix = np.block([[gate.orbital_rotation_a, zero], [zero, gate.orbital_rotation_b]])
        return _Piece(matrix, 0.0)

    # Between neighbours of one spin there is no Jordan–Wigner string.
    is_local = len(qubits) == 1 or (
        len(qubits) == 2 and abs(qubits[0] - qubits[1]) == 1 and max(qubits) != num_orbitals
    )
    if not is_local or not instruction.is_standard_gate() or instruction.is_parameterized():
        return None

    unitary = instruction.matrix
    single = slice(1, len(qubits) + 1)
    if abs(abs(unitary[0, 0]) - 1) > _NEGLIGIBLE:
        return None

    matrix = unitary[single, single] / unitary[0, 0]
    expected = np.eye(len(unitary), dtype=complex)
    expected[single, single] = matrix
    expected[-1, -1] = np.linalg.det(matrix)
    if np.abs(unitary - unitary[0, 0] * expected).max() > _NEGLIGIBLE:
        return None
    return _Piece(matrix, float(np.angle(unitary[0, 0])))
