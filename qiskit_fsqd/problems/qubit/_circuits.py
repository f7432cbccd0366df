"""From a state to the circuit that a sampler runs."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.transpiler import PassManager

from qiskit_fsqd.circuits._instructions import PREPARATION, MPSPreparation, holding
from qiskit_fsqd.circuits._program import measured_circuit, read_program
from qiskit_fsqd.circuits._simulation import MAX_BOND_KEY
from qiskit_fsqd.encoding._encode import gate_circuit
from qiskit_fsqd.filters._precursor import Choice
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.tensors._gates import Gate, fuse, in_sweeps
from qiskit_fsqd.transpiler._device import Compilation, compile_circuit, synthesized
from qiskit_fsqd.transpiler._insertion import InsertFilter
from qiskit_fsqd.transpiler._lattice import compile_on_lattice
from qiskit_fsqd.transpiler._lowering import (
    OVERLAP_KEY,
    BlockEncodedProjection,
    DirectProjection,
    SequentialProjection,
)
from qiskit_fsqd.transpiler._options import CircuitOptions


class SamplerCircuit(NamedTuple):
    """A circuit that is ready to run, and what making it cost in fidelity and in gates."""

    circuit: QuantumCircuit
    state_overlap: float | None = None
    projection_overlap: float | None = None
    compilation: Compilation | None = None


def sampler_circuit(
    state: QuantumCircuit | MPSPreparation,
    choice: Choice,
    options: CircuitOptions,
    max_bond: int,
    seed: int,
) -> SamplerCircuit:
    """Append the inverse filter, the projection and the measurements, and lower them as needed.

    On a lattice, the built-in sampler may truncate the circuit's state to ``max_bond``.
    """
    frame, layout, qubits = choice.frame, choice.inputs.layout, choice.inputs.device_qubits
    preparing = state if isinstance(state, QuantumCircuit) else holding(state)
    circuit = _with_filter(preparing, frame, options, seed)
    projection_overlap = circuit.metadata.pop(OVERLAP_KEY, None)
    if layout is not None or frame.conjugation.is_too_entangled:
        circuit.metadata[MAX_BOND_KEY] = max_bond

    device = options.device
    if not device.needs_gates:
        return SamplerCircuit(circuit, None, projection_overlap)

    state_overlap = None
    if isinstance(state, MPSPreparation) and PREPARATION in circuit.count_ops():
        state_overlap = state.encoding.overlap

    circuit = synthesized(circuit)
    if not device.is_compiled:
        return SamplerCircuit(_plain_gates(circuit), state_overlap, projection_overlap)

    if layout is not None and qubits is not None and circuit.num_qubits == len(qubits):
        compilation = compile_on_lattice(circuit, device.backend, qubits, set(layout.edges), seed)
        by_user_qubit = tuple(qubits[site] for site in np.argsort(frame.order))
        compilation = replace(compilation, layout=by_user_qubit)
    else:
        compilation = compile_circuit(
            circuit,
            device.backend,
            pass_manager=device.pass_manager,
            candidates=device.candidates,
            seed=seed,
        )
    return SamplerCircuit(compilation.isa_circuit, state_overlap, projection_overlap, compilation)


def _with_filter(
    state: QuantumCircuit, frame: QubitFrame, options: CircuitOptions, seed: int
) -> QuantumCircuit:
    """Return the abstract sampler, with its projection lowered as the strategy says."""
    size, strategy = frame.num_qubits, options.strategy
    circuit = state.copy("fsqd")
    circuit.add_register(ClassicalRegister(size, "meas"))
    circuit.measure(range(size), frame.order.tolist())
    if not frame.is_filtered:
        return circuit

    filter_ = gate_circuit(frame.conjugation.gates, size)
    passes = PassManager(InsertFilter(filter_, project=strategy != "filtered"))
    if strategy in ("direct", "sequential"):
        fitted = DirectProjection if strategy == "direct" else SequentialProjection
        passes.append(
            fitted(options.projection_ansatz, max_bond=options.projection_bond, seed=seed)
        )
    elif strategy == "block_encoded":
        passes.append(BlockEncodedProjection(options.amplification_rounds))
    return passes.run(circuit)


def _plain_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit as ``unitary`` gates, which every simulator takes as they are."""
    program = read_program(circuit, exact=False)
    gates = fuse([step for step in program.steps if isinstance(step, Gate)])
    if any(gate.sites[-1] - gate.sites[0] > 1 for gate in gates):
        # Aer's MPS method swaps distant qubits together and leaves them there, until the chain is
        # scrambled. These swaps are undone.
        gates = fuse(in_sweeps(gates))
    return measured_circuit(circuit, gates, program.measurements)
