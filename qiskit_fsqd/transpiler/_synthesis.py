"""The work of the synthesis plugins."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.circuits._instructions import (
    INVERSE_PREPARATION,
    MPSPreparation,
    fit_settings,
    tensors_of,
)
from qiskit_fsqd.encoding._encode import encode_mps


def synthesize_preparation(preparation: Instruction, options: dict[str, Any]) -> QuantumCircuit:
    """Return the gates for an ``MPSPreparation``, or for what QPY leaves of one."""
    if isinstance(preparation, MPSPreparation) and not options.keys() & {"ansatz", "seed"}:
        encoding = preparation.encoding
    else:
        ansatz, seed = fit_settings(preparation)
        ansatz = options.get("ansatz", ansatz)
        seed = options.get("seed", seed)
        encoding = encode_mps(tensors_of(preparation), ansatz, seed)

    if encoding.overlap < options.get("min_overlap", 0.9):
        warn(
            f"The circuit fitted to the state has an overlap of only {encoding.overlap:.3g} with "
            "it. Use an ansatz with more layers, or lower the synthesis option min_overlap."
        )

    circuit = encoding.circuit
    return circuit.inverse() if preparation.name == INVERSE_PREPARATION else circuit


def synthesize_state_preparation(
    preparation: Instruction, options: dict[str, Any]
) -> QuantumCircuit | None:
    """Return gates for a ``StatePreparation`` of a vector, with its global phase."""
    if len(preparation.params) != 2**preparation.num_qubits:
        return None

    vector = np.array(preparation.params, dtype=complex)
    circuit = synthesize_preparation(MPSPreparation(vector), options)
    circuit.global_phase = np.angle(np.vdot(Statevector(circuit).data, vector))
    return circuit
