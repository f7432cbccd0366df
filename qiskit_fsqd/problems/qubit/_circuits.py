"""From a state to the circuit that a sampler runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.transpiler import PassManager

from qiskit_fsqd.circuits._instructions import PREPARATION, MPSPreparation, holding
from qiskit_fsqd.circuits._program import measured_circuit, read_program
from qiskit_fsqd.circuits._simulation import MAX_BOND_KEY
from qiskit_fsqd.encoding._encode import gate_circuit
from qiskit_fsqd.filters._methods import EdgeMethod
from qiskit_fsqd.filters._precursor import Choice
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.problems._protocol import SamplerCircuit
from qiskit_fsqd.tensors._gates import Gate, fuse, in_sweeps
from qiskit_fsqd.transpiler._device import compile_circuit, synthesized
from qiskit_fsqd.transpiler._insertion import InsertFilter
from qiskit_fsqd.transpiler._lattice import compile_on_lattice
from qiskit_fsqd.transpiler._lowering import (
    OVERLAP_KEY,
)
from qiskit_fsqd.transpiler._options import CircuitOptions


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
    frame, method = choice.frame, choice.inputs.filter
    preparing = state if isinstance(state, QuantumCircuit) else holding(state)
    circuit = _with_filter(preparing, frame, options, seed)
    built = SamplerCircuit(circuit, projection_overlap=circuit.metadata.pop(OVERLAP_KEY, None))
    if choice.inputs.layout is not None or frame.conjugation.is_too_entangled:
        circuit.metadata[MAX_BOND_KEY] = max_bond

    device = options.device
    if not device.needs_gates:
        return built
    if isinstance(state, MPSPreparation) and PREPARATION in circuit.count_ops():
        built = built._replace(state_overlap=state.encoding.overlap)

    circuit = synthesized(circuit)
    if not device.is_compiled:
        return built._replace(circuit=_plain_gates(circuit))

    has_ancillas = circuit.num_qubits > frame.num_qubits
    if isinstance(method, EdgeMethod) and method.device_qubits is not None and not has_ancillas:
        qubits, edges = method.device_qubits, set(method.layout.edges)
        compilation = compile_on_lattice(circuit, device.backend, qubits, edges, seed)
        by_user_qubit = tuple(qubits[site] for site in np.argsort(frame.order))
        compilation = replace(compilation, layout=by_user_qubit)
    else:
        compilation = device.compiled(circuit, compile_circuit, seed)
    return built._replace(circuit=compilation.isa_circuit, compilation=compilation)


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
    passes = PassManager(InsertFilter(filter_, project=strategy.projects))
    if strategy.lowering is not None:
        passes.append(strategy.lowering(options, seed))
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
