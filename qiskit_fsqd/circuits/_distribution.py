"""The abstract preparation of a state that is known only by its distribution."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.primitives import BitArray

LISTED = "listed_preparation"


def listed_circuit(strings: BitArray, probabilities: np.ndarray) -> QuantumCircuit:
    """Return a circuit that gives each of some strings with its probability.

    Only :class:`MPSSampler` runs it.
    """
    size = strings.num_bits
    circuit = QuantumCircuit(size, name="fsqd")
    circuit.append(Instruction(LISTED, size, 0, [strings.array, probabilities]), circuit.qubits)
    circuit.measure_all()
    return circuit


def is_listed(circuit: QuantumCircuit) -> bool:
    """Say whether a circuit came from :func:`listed_circuit`."""
    return bool(circuit.data) and circuit.data[0].name == LISTED
