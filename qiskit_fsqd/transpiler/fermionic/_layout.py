"""Choosing the qubits of a device for a circuit whose gates lie along the two spins."""

from __future__ import annotations

from collections import Counter

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_fsqd.circuits.fermionic._gates import qubit_indices
from qiskit_fsqd.circuits.fermionic._ladder import coupler_graph, longest_ladder
from qiskit_fsqd.transpiler._calibration import healthy_couplers, qubit_errors


def ladder_layout(circuit: QuantumCircuit, target: Target) -> list[int] | None:
    """Return the physical qubits on which a decomposed circuit most likely runs without error.

    Returns ``None`` if the circuit is no ladder, or the device has no room for one.
    """
    num_orbitals = circuit.num_qubits // 2
    bonds = Counter(
        tuple(sorted(qubit_indices(circuit, instruction)))
        for instruction in circuit.data
        if len(instruction.qubits) == 2 and instruction.name != "barrier"
    )
    rungs = sorted((low, high - num_orbitals) for low, high in bonds if low < num_orbitals <= high)
    if target.build_coupling_map() is None or len(rungs) > num_orbitals:
        return None

    errors = healthy_couplers(target)
    errors = {pair[::-1]: error for pair, error in errors.items()} | errors
    device = coupler_graph(target.num_qubits, errors)
    ladder = longest_ladder(device, num_orbitals, rungs or [(0, 0)])

    readout = qubit_errors(target)
    uses = 2 * np.array(list(bonds.values()))

    def log_failure(layout: list[int]) -> float:
        gates = [errors.get((layout[low], layout[high]), 0.0) for low, high in bonds]
        return -np.log1p(-readout[layout]).sum() - uses @ np.log1p(-np.array(gates))

    layouts = [placement[: circuit.num_qubits] for placement in ladder.placements]
    return min(layouts, key=log_failure, default=None)
