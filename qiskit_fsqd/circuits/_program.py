"""Reading a Qiskit circuit into plain steps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit import transpile
from qiskit.circuit import (
    BoxOp,
    CircuitInstruction,
    ControlFlowOp,
    ControlledGate,
    Operation,
    QuantumCircuit,
)
from qiskit.circuit.library import Initialize, StatePreparation
from qiskit.transpiler import TranspilerError

from qiskit_fsqd.circuits._instructions import PREPARATION, PROJECTION, tensors_of
from qiskit_fsqd.encoding._encode import gate_circuit
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors._gates import Gate, fuse
from qiskit_fsqd.tensors.mps._state import as_mps

_PROJECTORS = np.diag([1.0, 0.0]), np.diag([0.0, 1.0])
State: TypeAlias = QuantumCircuit | MPS


class Product(NamedTuple):
    """The operator 1 + ⊗ ``factors``: a zero projection, or a gate with many controls."""

    sites: tuple[int, ...]
    factors: list[np.ndarray]

    @property
    def is_zero_projection(self) -> bool:
        """Whether this removes the component in which all of its qubits are 0."""
        pairs = zip(self.factors, _zero_projection_factors(len(self.sites)), strict=True)
        return all(np.array_equal(found, expected) for found, expected in pairs)


class InitialState(NamedTuple):
    """A state on qubits that nothing has touched before."""

    qubits: tuple[int, ...]
    state: MPS


@dataclass
class Program:
    """A circuit as states to start from, steps on its qubits, and final measurements."""

    preparations: list[InitialState] = field(default_factory=list)
    steps: list[Gate | Product] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    """The name of each step's instruction."""
    measurements: dict[int, int] = field(default_factory=dict)
    """The qubit that each classical bit reads."""


def check_circuit(circuit: object, name: str) -> QuantumCircuit:
    """Return ``circuit`` if it is a circuit with no unbound parameters."""
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"{name} must be a QuantumCircuit, got {type(circuit).__name__}.")
    if circuit.num_parameters:
        unbound = ", ".join(parameter.name for parameter in list(circuit.parameters)[:5])
        raise ValueError(f"{name} has unbound parameters ({unbound}); call assign_parameters.")
    return circuit


def read_program(circuit: QuantumCircuit, *, exact: bool, name: str = "The circuit") -> Program:
    """Flatten ``circuit``.

    Args:
        circuit: A circuit with no control flow, whose measurements come last.
        exact: Keep preparations, projections and multi-controlled gates whole. Otherwise every
            step is a gate on one or two qubits.
        name: What to call the circuit in an error.

    Raises:
        ValueError: The circuit has unbound parameters, control flow, a measurement or reset in its
            middle, or an instruction with no definition.
    """
    program = Program()
    used: set[int] = set()
    measured: set[int] = set()

    def read(block: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[int]) -> None:
        for instruction, sites, bits in _located(block, qubits, clbits):
            kind = instruction.name
            fresh = used.isdisjoint(sites)
            if kind in ("barrier", "delay") or not sites or (kind == "reset" and fresh):
                continue

            if kind == "measure":
                program.measurements[bits[0]] = sites[0]
                measured.add(sites[0])
                continue
            if kind == "reset" or not measured.isdisjoint(sites):
                raise ValueError(
                    f"{name} resets or reuses a qubit in mid-circuit (at '{kind}' on qubits "
                    f"{list(sites)}). Only measurements at the end are supported."
                )

            if exact and fresh and (state := _prepared_state(instruction)) is not None:
                program.preparations.append(InitialState(sites, state))
            elif (step := _step(instruction, sites, exact, name)) is not None:
                program.steps.append(step)
                program.names.append(kind)
            else:
                read(_body(instruction.operation, name), sites, bits)
            used.update(sites)

    read(check_circuit(circuit, name), range(circuit.num_qubits), range(circuit.num_clbits))
    return program


def unitary_gates(circuit: QuantumCircuit, name: str) -> list[Gate]:
    """Return ``circuit``, less its final measurements, as fused gates on one or two qubits."""
    steps = read_program(circuit, exact=False, name=name).steps
    return fuse([step for step in steps if isinstance(step, Gate)])


def measured_circuit(
    like: QuantumCircuit, gates: Sequence[Gate], measurements: dict[int, int]
) -> QuantumCircuit:
    """Return some gates and final measurements, with the registers and metadata of ``like``."""
    circuit = QuantumCircuit(*like.qregs, *like.cregs, name=like.name, metadata=like.metadata)
    circuit.compose(gate_circuit(gates, like.num_qubits), inplace=True, copy=False)
    circuit.measure(list(measurements.values()), list(measurements))
    return circuit


def _located(
    block: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[int]
) -> Iterator[tuple[CircuitInstruction, tuple[int, ...], list[int]]]:
    index = dict(zip((*block.qubits, *block.clbits), (*qubits, *clbits), strict=True))
    for instruction in block.data:
        sites = tuple(index[qubit] for qubit in instruction.qubits)
        yield instruction, sites, [index[clbit] for clbit in instruction.clbits]


def _prepared_state(instruction: CircuitInstruction) -> MPS | None:
    if instruction.name == PREPARATION:
        return tensors_of(instruction.operation)
    if instruction.name in ("initialize", "state_preparation"):
        operation = instruction.operation
        is_vector = len(operation.params) == 2**operation.num_qubits
        if isinstance(operation, Initialize | StatePreparation) and is_vector:
            return as_mps(np.array(operation.params, dtype=complex))
    return None


def _step(
    instruction: CircuitInstruction, sites: tuple[int, ...], exact: bool, name: str
) -> Gate | Product | None:
    """Return the instruction as one step, or ``None`` if it must be broken up."""
    if instruction.name == PROJECTION:
        if not exact:
            raise ValueError(
                f"{name} holds a ZeroProjection, which is not a gate. Lower it with "
                "DirectProjection, SequentialProjection or BlockEncodedProjection."
            )
        return Product(sites, _zero_projection_factors(len(sites)))

    # An evolution stands for its product formula, as on a device, however few its qubits.
    is_small = len(sites) <= 2 and instruction.name != "PauliEvolution"
    if is_small and (matrix := instruction.matrix) is not None:
        if not np.isfinite(matrix).all():
            raise ValueError(f"{name} has a NaN or infinite parameter in '{instruction.name}'.")
        return Gate(sites[::-1], matrix)

    gate = instruction.operation
    if (
        exact
        and isinstance(gate, ControlledGate)
        and gate.base_gate.name in ("x", "z", "p")
        and gate.num_ctrl_qubits == len(sites) - 1
    ):
        controls = [_PROJECTORS[gate.ctrl_state >> k & 1] for k in range(len(sites) - 1)]
        return Product(sites, [*controls, gate.base_gate.to_matrix() - np.eye(2)])
    return None


def _zero_projection_factors(count: int) -> list[np.ndarray]:
    return [-_PROJECTORS[0]] + [_PROJECTORS[0]] * (count - 1)


def _body(operation: Operation, name: str) -> QuantumCircuit:
    if isinstance(operation, BoxOp):
        return operation.body
    if isinstance(operation, ControlFlowOp):
        raise ValueError(f"{name} has control flow ('{operation.name}'), which is not supported.")
    if (definition := getattr(operation, "definition", None)) is not None:
        return definition

    holder = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    holder.append(operation, holder.qubits, holder.clbits)
    try:
        return transpile(
            holder, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
        )
    except TranspilerError as error:
        raise ValueError(f"{name} holds '{operation.name}', which has no definition.") from error
