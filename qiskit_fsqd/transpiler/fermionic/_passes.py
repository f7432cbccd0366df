"""The orbital filter as a pass, and getting a fermionic circuit to a sampler or into a file."""

from __future__ import annotations

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike
from qiskit import transpile
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target, TransformationPass, generate_preset_pass_manager
from qiskit.transpiler.basepasses import MetaPass

from qiskit_fsqd._support.checks import Seed, integer_seed, whole_number
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.circuits._program import check_circuit
from qiskit_fsqd.circuits.fermionic._gates import (
    COULOMB,
    ROTATION,
    SLATER,
    flattened,
    for_ffsim,
    gate_arrays,
    gate_from_arrays,
    qubit_indices,
    with_merged_rotations,
)
from qiskit_fsqd.circuits.fermionic._inspection import check_ffsim_memory
from qiskit_fsqd.circuits.fermionic._ladder import coupler_graph, longest_ladder
from qiskit_fsqd.transpiler._calibration import (
    healthy_couplers,
    qubit_errors,
    target_of,
    without_dead_couplers,
)
from qiskit_fsqd.transpiler._device import Compilation, compile_circuit
from qiskit_fsqd.transpiler.fermionic._merging import split_ending

_STORED_NAMES = {name: f"fsqd_{name}" for name in (SLATER, ROTATION, COULOMB)}


class _TakesOrbitals(MetaPass):
    """Check the matrix and hand it on as tuples: Qiskit cannot hash a pass made from an array."""

    def __call__(cls, orbitals: ArrayLike) -> TransformationPass:
        matrix = np.asarray(orbitals)
        square = matrix.shape[-1:] * 2
        is_square = matrix.ndim > 1 and matrix.shape in (square, (2, *square))
        if matrix.dtype.kind not in "iufc" or not is_square:
            raise ValueError(
                "orbitals must be a square matrix of numbers, with the filter's orbitals as its "
                f"columns, got {type(orbitals).__name__} of shape {matrix.shape}."
            )
        each = np.broadcast_to(matrix, (2, *square))
        if not np.allclose(each.conj().swapaxes(1, 2) @ each, np.eye(square[0]), rtol=0, atol=1e-8):
            raise ValueError(
                "orbitals must be unitary: its columns are orthonormal orbitals in the basis of "
                "the circuit's orbitals, not in that of atomic orbitals."
            )
        return super().__call__(tuple(tuple(map(tuple, rows)) for rows in each.tolist()))


class InsertOrbitalFilter(TransformationPass, metaclass=_TakesOrbitals):
    """Rotate a fermionic state into the filter's orbitals, before the final measurements.

    A measured string then says which of the filter's orbitals are occupied. If the circuit ends in
    an orbital rotation, the filter merges into it and the circuit is no deeper than one with any
    other dense rotation there. That rotation may be ffsim's gate, the last one inside a UCJ or
    Trotter gate, or ``XXPlusYYGate`` and phase gates. ffsim's composite gates come out opened,
    with their neighbouring rotations merged, as by ``ffsim.qiskit.PRE_INIT``.

    Run the pass before layout, on a circuit in blocked order.

    Args:
        orbitals: A unitary matrix whose columns are the filter's orbitals in the circuit's, such
            as ``result.orbitals``, or one such matrix for each spin.

    Raises:
        ValueError: If ``orbitals`` is not a unitary matrix.

    Example:
        >>> import ffsim
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(6)
        >>> _ = circuit.x([0, 3])
        >>> rotation = ffsim.qiskit.OrbitalRotationJW(3, ffsim.random.random_unitary(3, seed=1))
        >>> circuit.compose(rotation, inplace=True)
        >>> orbitals = ffsim.random.random_orthogonal(3, seed=2)
        >>> dict(InsertOrbitalFilter(orbitals)(circuit).count_ops())
        {'x': 2, 'orb_rot_jw': 1}
    """

    def __init__(self, orbitals: ArrayLike) -> None:
        super().__init__()
        self._inverse = np.array(orbitals, dtype=complex).conj().swapaxes(-1, -2)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with the filter inserted. It must have two qubits an orbital."""
        from ffsim.qiskit import OrbitalRotationJW

        size = self._inverse.shape[-1]
        if dag.num_qubits() != 2 * size:
            raise ValueError(
                f"The filter's {size} orbitals need {2 * size} qubits, but the circuit has "
                f"{dag.num_qubits()}. Insert the filter before layout, and match the sizes."
            )

        flat = flattened(dag_to_circuit(dag, copy_operations=False))
        ending = split_ending(flat)
        up = self._inverse[0] @ ending.rotation[:size, :size]
        down = self._inverse[1] @ ending.rotation[size:, size:]

        result = flat.copy_empty_like()
        result.global_phase += ending.phase
        for instruction in ending.body:
            result.append(instruction, copy=False)
        result.append(OrbitalRotationJW(size, (up, down), validate=False), result.qubits)
        for instruction in ending.measurements:
            result.append(instruction, copy=False)
        return circuit_to_dag(with_merged_rotations(result), copy_operations=False)


def lower_fermionic(circuit: QuantumCircuit, *, keep_ffsim_gates: bool) -> QuantumCircuit:
    """Return a circuit that a simulator runs as it is, with the same measurements.

    ``keep_ffsim_gates`` is for ``FfsimSampler``, and refuses what that cannot simulate.
    A simulator of qubits gets ``rz``, ``sx``, ``x`` and ``cx`` gates.
    """
    if not keep_ffsim_gates:
        merged = with_merged_rotations(flattened(circuit))
        return transpile(merged, basis_gates=["rz", "sx", "x", "cx"], optimization_level=1)

    lowered = for_ffsim(circuit)
    determinant = lowered.data[0].operation
    particles = [len(orbitals) for orbitals in determinant.occupied_orbitals]
    check_ffsim_memory(determinant.norb, particles)
    return lowered


def compile_fermionic(
    circuit: QuantumCircuit,
    backend: BackendV2 | Target | None = None,
    *,
    pass_manager: PassManager | None = None,
    candidates: int = 10,
    seed: Seed = 0,
) -> Compilation:
    """Compile a fermionic circuit several times and keep the fewest two-qubit gates.

    Each spin goes on a path of healthy couplers, side by side where the two interact. A circuit
    or a device that allows no such layout is compiled like any other. A ``pass_manager`` takes the
    place of the preset ones.
    """
    merged = with_merged_rotations(flattened(check_circuit(circuit, "The circuit")))
    candidates = whole_number("candidates", candidates)
    seed = integer_seed(seed)
    if pass_manager is not None or backend is None:
        return compile_circuit(merged, backend, pass_manager=pass_manager, candidates=candidates)

    gates = merged.decompose([SLATER, ROTATION, COULOMB])
    target = target_of(backend)
    layout = _ladder_layout(gates, target)
    if layout is None:
        return compile_circuit(gates, backend, candidates=candidates, seed=seed)

    healthy = without_dead_couplers(target)
    compilations = []
    with progress_bar("Compiling", "candidates", candidates) as bar:
        for index in range(candidates):
            manager = generate_preset_pass_manager(
                3, target=healthy, initial_layout=layout, seed_transpiler=seed + index
            )
            compilations.append(compile_circuit(gates, backend, pass_manager=manager, candidates=1))
            bar.update()
    return min(compilations, key=lambda compiled: (compiled.two_qubit_gates, compiled.depth))


def _ladder_layout(circuit: QuantumCircuit, target: Target) -> list[int] | None:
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


def storable(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``circuit`` with ffsim's gates as plain instructions whose arrays QPY keeps.

    QPY would keep only their decompositions, which can no longer be merged exactly.
    """
    result = flattened(circuit)
    for position, instruction in enumerate(result.data):
        if instruction.name in _STORED_NAMES:
            arrays = gate_arrays(instruction.operation)
            plain = Instruction(_STORED_NAMES[instruction.name], result.num_qubits, 0, arrays)
            result.data[position] = instruction.replace(operation=plain, params=arrays)
    return result


def restored(circuit: QuantumCircuit) -> QuantumCircuit:
    """Undo :func:`storable`. Any other circuit comes back unchanged, with no import of ffsim."""
    names = {stored: name for name, stored in _STORED_NAMES.items()}
    result = circuit.copy()
    for position, instruction in enumerate(result.data):
        if instruction.name in names:
            gate = gate_from_arrays(names[instruction.name], instruction.params)
            result.data[position] = instruction.replace(operation=gate, params=[])
    return result
