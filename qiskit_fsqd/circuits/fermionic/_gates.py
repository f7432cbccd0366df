"""The three gates of ffsim that every other one is made of, and flattening a circuit to them.

They are a Slater determinant, an orbital rotation and a diagonal Coulomb evolution. Kept whole,
they can be merged, and ffsim simulates them fastest. Importing ffsim takes seconds, so only
functions do.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import BoxOp, CircuitInstruction, Gate, Instruction, QuantumCircuit

SLATER = "slater_jw"
ROTATION = "orb_rot_jw"
COULOMB = "diag_coulomb_jw"

IDLE = frozenset({"barrier", "delay", "id", "global_phase"})
"""Instructions that change no probability."""
DIAGONAL = frozenset(
    {"p", "rz", "z", "s", "sdg", "t", "tdg", "cp", "cz", "cs", "csdg", "crz", "rzz", "ccz"}
    | {"mcphase", "ucrz", "diagonal"}
)
"""Gates that only add phases."""

_FFSIM_RUNS = DIAGONAL | {SLATER, ROTATION, COULOMB, "measure"}
_FFSIM_RUNS_WITHIN_A_SPIN = frozenset({"xx_plus_yy", "swap", "iswap", "permutation"})


class Start(NamedTuple):
    """A circuit split into the determinant that it starts from and what follows."""

    occupied: list[int]
    """The qubits that the opening X gates set, or the determinant's before its rotation."""
    rest: list[CircuitInstruction]
    """The other instructions, less those that change no probability."""


def qubit_indices(circuit: QuantumCircuit, instruction: CircuitInstruction) -> list[int]:
    """Return the positions in ``circuit`` of the qubits that ``instruction`` acts on."""
    return [circuit.find_bit(qubit).index for qubit in instruction.qubits]


def flattened(circuit: QuantumCircuit) -> QuantumCircuit:
    """Open ffsim's composite gates, and any subcircuits, down to the three gates and Qiskit's own.

    One of the three stays whole only if it is exact and covers all qubits in order, and a
    determinant only if it comes first.
    """
    result = circuit.copy_empty_like()
    is_first = True
    for instruction in _opened(circuit, result, circuit.qubits, circuit.clbits):
        if instruction.name == SLATER and not is_first:
            body = instruction.operation.definition
            pieces = list(_opened(body, result, instruction.qubits, []))
        else:
            pieces = [instruction]

        for piece in pieces:
            result.append(piece, copy=False)
        is_first &= instruction.name in IDLE or instruction.name == "reset"
    return result


def _opened(
    block: QuantumCircuit, result: QuantumCircuit, qubits: Sequence, clbits: Sequence
) -> Iterator[CircuitInstruction]:
    """Yield the flat instructions of ``block`` on the given bits, adding phases to ``result``."""
    outer = dict(zip((*block.qubits, *block.clbits), (*qubits, *clbits), strict=True))
    for inner in block.data:
        instruction = inner.replace(
            qubits=[outer[qubit] for qubit in inner.qubits],
            clbits=[outer[clbit] for clbit in inner.clbits],
        )
        body = _body(instruction, result)
        if body is None:
            yield instruction
        else:
            result.global_phase += body.global_phase
            yield from _opened(body, result, instruction.qubits, instruction.clbits)


def _body(instruction: CircuitInstruction, circuit: QuantumCircuit) -> QuantumCircuit | None:
    """Return what to put in the place of ``instruction``, or ``None`` to keep it."""
    if instruction.is_standard_gate():
        return None

    operation = instruction.operation
    if isinstance(operation, BoxOp):
        return operation.body
    if type(operation) in (Gate, Instruction):
        return operation.definition
    if not instruction.name.endswith("_jw"):
        return None

    is_whole = (
        instruction.name in (SLATER, ROTATION, COULOMB)
        and list(instruction.qubits) == list(circuit.qubits)
        and getattr(operation, "max_givens", None) is None
        and getattr(operation, "max_layers", None) is None
    )
    return None if is_whole else operation.definition


def split_start(flat: QuantumCircuit) -> Start:
    """Find the determinant that a flattened circuit starts from."""
    occupied: set[int] = set()
    touched: set[int] = set()
    rest = []
    for instruction in flat.data:
        qubits = qubit_indices(flat, instruction)
        is_fresh = touched.isdisjoint(qubits)
        if instruction.name in IDLE:
            continue
        if is_fresh and instruction.name == "x":
            occupied ^= set(qubits)
            continue
        if is_fresh and instruction.name == "reset":
            occupied -= set(qubits)
            continue

        if instruction.name == SLATER:
            up, down = instruction.operation.occupied_orbitals
            occupied = {*up, *(flat.num_qubits // 2 + orbital for orbital in down)}
        touched.update(qubits)
        rest.append(instruction)
    return Start(sorted(map(int, occupied)), rest)


def with_merged_rotations(flat: QuantumCircuit) -> QuantumCircuit:
    """Merge the neighbouring orbital rotations of a flattened circuit, and its determinant."""
    from ffsim.qiskit import MergeOrbitalRotations

    return MergeOrbitalRotations()(flat)


def for_ffsim(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``circuit`` as a determinant followed by gates that ffsim simulates.

    Given X gates instead of a determinant, ffsim would take the qubits for spinless orbitals,
    whose state is many times larger.

    Raises:
        ValueError: If a gate is not one that ffsim simulates.
    """
    from ffsim.qiskit import PrepareSlaterDeterminantJW

    flat = flattened(circuit)
    start = split_start(flat)
    num_orbitals = flat.num_qubits // 2
    result = flat.copy_empty_like()

    if not start.rest or start.rest[0].name != SLATER:
        up = [qubit for qubit in start.occupied if qubit < num_orbitals]
        down = [qubit - num_orbitals for qubit in start.occupied if qubit >= num_orbitals]
        result.append(PrepareSlaterDeterminantJW(num_orbitals, (up, down)), result.qubits)

    for instruction in start.rest:
        qubits = qubit_indices(flat, instruction)
        has_one_spin = len({qubit < num_orbitals for qubit in qubits}) == 1
        runs_here = has_one_spin and instruction.name in _FFSIM_RUNS_WITHIN_A_SPIN
        if not (runs_here or instruction.name in _FFSIM_RUNS):
            raise ValueError(
                f"ffsim cannot simulate '{instruction.name}' on qubits {qubits}: it runs its own "
                "gates, phases, and XXPlusYY or swap gates within one spin. Give the circuit "
                "before it is transpiled, or use another sampler, such as Aer's."
            )
        result.append(instruction, copy=False)
    return with_merged_rotations(result)


def gate_arrays(gate: Gate) -> list[np.ndarray]:
    """Return the numbers that define one of the three gates, which keep no ``params``."""
    if gate.name == COULOMB:
        is_shared = isinstance(gate.mat, np.ndarray) and gate.mat.ndim == 2
        matrices = [gate.mat] * 3 if is_shared else gate.mat
        zero = np.zeros((gate.norb, gate.norb))
        stacked = np.array([zero if matrix is None else matrix for matrix in matrices])
        return [stacked, np.array([gate.time, gate.z_representation], dtype=float)]

    arrays = [np.array([gate.orbital_rotation_a, gate.orbital_rotation_b]), np.array([gate.tol])]
    if gate.name == SLATER:
        arrays += [np.array(orbitals, dtype=np.int64) for orbitals in gate.occupied_orbitals]
    return arrays


def gate_from_arrays(name: str, arrays: Sequence[np.ndarray]) -> Gate:
    """Undo :func:`gate_arrays`."""
    from ffsim.qiskit import DiagCoulombEvolutionJW, OrbitalRotationJW, PrepareSlaterDeterminantJW

    stacked, options, *occupied = arrays
    matrices = tuple(stacked)
    num_orbitals = stacked.shape[-1]

    if name == COULOMB:
        time, uses_z = options
        return DiagCoulombEvolutionJW(num_orbitals, matrices, time, z_representation=bool(uses_z))
    if name == ROTATION:
        return OrbitalRotationJW(num_orbitals, matrices, tol=options.item())

    up, down = (orbitals.tolist() for orbitals in occupied)
    return PrepareSlaterDeterminantJW(num_orbitals, (up, down), matrices, tol=options.item())
