"""The classical work before sampling: the state, the filter and the sampler circuit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.transpiler import PassManager

from qiskit_fsqd._experiment import Experiment
from qiskit_fsqd._problem import Problem
from qiskit_fsqd._stages import Stopwatch
from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import check_limit, limits
from qiskit_fsqd.circuits._instructions import PREPARATION, MPSPreparation
from qiskit_fsqd.circuits._program import read_program, unitary_gates
from qiskit_fsqd.circuits._simulation import simulate
from qiskit_fsqd.encoding._ansatz import Ansatz, BrickWall, checked_layer
from qiskit_fsqd.encoding._encode import gate_circuit
from qiskit_fsqd.subspace._operator import FilteredHamiltonian
from qiskit_fsqd.tensors._chain import Chain, Tensors
from qiskit_fsqd.tensors._dmrg import search
from qiskit_fsqd.tensors._gates import Gate, fuse, in_sweeps
from qiskit_fsqd.tensors._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors._mps import heaviest_strings, inner, product_state
from qiskit_fsqd.tensors._projection import project_onto_sector
from qiskit_fsqd.transpiler._calibration import target_of
from qiskit_fsqd.transpiler._device import compile_circuit, synthesized
from qiskit_fsqd.transpiler._insertion import InsertFilter
from qiskit_fsqd.transpiler._lowering import (
    OVERLAP_KEY,
    BlockEncodedProjection,
    DirectProjection,
    SequentialProjection,
)

_NOTHING_LEFT = 1e-12
_WEAK_WEIGHT = 0.1


@dataclass(frozen=True)
class Recipe:
    """The options of :class:`FilteredSQD` that shape the circuit. It documents them."""

    strategy: str
    needs_gates: bool
    max_bond: int
    restarts: int
    state_ansatz: Ansatz | None
    projection_ansatz: Ansatz
    projection_bond: int | None
    amplification_rounds: int
    backend: Any
    pass_manager: PassManager | None
    candidates: int

    def identity(self) -> list[Any]:
        """Return what a checkpoint must share with a run to belong to it."""
        named = replace(self, backend=getattr(self.backend, "name", None), candidates=0)
        return [*(vars(named) | {"pass_manager": self.pass_manager is not None}).values()]


def prepare(
    problem: Problem, recipe: Recipe, seed: int, fingerprint: str, stopwatch: Stopwatch
) -> Experiment:
    """Return the experiment for ``problem``, with no shots yet."""
    hamiltonian, size = problem.hamiltonian, problem.hamiltonian.num_qubits
    needed = size + 2 * (recipe.strategy == "block_encoded")
    if recipe.backend is not None and needed > (available := target_of(recipe.backend).num_qubits):
        raise ValueError(f"The circuit needs {needed} qubits, but the backend has {available}.")

    if isinstance(problem.filter, Ansatz):
        _check_feasible(hamiltonian, problem.filter)

    ground, state = None, problem.state
    if state is None or isinstance(problem.filter, Ansatz):
        ground = search(hamiltonian, problem.occupations, recipe.max_bond, seed, recipe.restarts)
        state = ground._tensors if state is None else state
        stopwatch.lap("dmrg", ground.energy)
    assert state is not None

    gates, name = None, "none"
    default_ansatz: Ansatz = BrickWall(2)
    if ground is not None and isinstance(ansatz := problem.filter, Ansatz):
        target = MPSPreparation(ground._tensors, ansatz, seed=seed)
        gates = tuple(unitary_gates(synthesized(_holding(target)), "The filter"))
        layers = target.encoding.layers
        name = repr(replace(ansatz, layers=layers, fidelity=None))
        # With the filter's own gates as the preparation, every shot would be the zero string.
        default_ansatz = replace(ansatz, layers=layers + 1, fidelity=None)
    elif isinstance(problem.filter, tuple):
        gates, name = problem.filter, f"your circuit of {len(problem.filter)} gates"

    operator = FilteredHamiltonian(hamiltonian, gates or ())
    operator._path("auto", 0.0)  # An operator that is too large is refused before any shot.
    filter_energy = overlap = None
    if gates is not None:
        filter_energy, overlap = _assess_filter(problem, gates, state, recipe.strategy)
        stopwatch.lap("filter", filter_energy)

    circuit = compilation = state_overlap = projection_overlap = None
    if overlap is None or 1 - overlap**2 > _NOTHING_LEFT:
        preparation = None
        if not isinstance(state, QuantumCircuit):
            preparation = MPSPreparation(state, recipe.state_ansatz or default_ansatz, seed=seed)
            state = _holding(preparation)
        circuit = _sampler_circuit(state, gates, problem.order, recipe, seed)
        projection_overlap = circuit.metadata.pop(OVERLAP_KEY, None)
        if recipe.needs_gates:
            if preparation is not None and PREPARATION in circuit.count_ops():
                state_overlap = preparation.encoding.overlap
            circuit = synthesized(circuit)
            if recipe.backend is None and recipe.pass_manager is None:
                circuit = _plain_gates(circuit)
            else:
                compilation = compile_circuit(
                    circuit,
                    recipe.backend,
                    pass_manager=recipe.pass_manager,
                    candidates=recipe.candidates,
                    seed=seed,
                )
                circuit = compilation._circuit
        stopwatch.lap("circuit")

    return Experiment(
        strategy=recipe.strategy,
        seed=seed,
        dmrg_energy=None if ground is None else ground.energy,
        filter_energy=filter_energy,
        filter_overlap=overlap,
        state_overlap=state_overlap,
        projection_overlap=projection_overlap,
        sector=problem.sector,
        compilation=compilation,
        _order=problem.order,
        _operator=operator,
        _circuit=circuit,
        _filter_name=name,
        _penalty=() if ground is None else ground._penalty,
        _dmrg_is_exact=ground is not None and ground.bond_dimension < recipe.max_bond,
        _fingerprint=fingerprint,
        _timings=stopwatch.timings,
    )


def _check_feasible(hamiltonian: Hamiltonian, ansatz: Ansatz) -> None:
    """Refuse, before DMRG, a layout under which H has neither narrow windows nor a small MPO."""
    bonds = checked_layer(ansatz, hamiltonian.num_qubits) * ansatz.layers
    outline = FilteredHamiltonian(hamiltonian, [Gate((b, b + 1), np.eye(4)) for b in bonds])
    if (bond := outline._expected_bond()) > limits.max_bond and outline._windows is None:
        check_limit("max_bond", bond, f"The Hamiltonian under {ansatz}", "Use fewer layers")


def _holding(preparation: MPSPreparation) -> QuantumCircuit:
    circuit = QuantumCircuit(preparation.num_qubits)
    circuit.append(preparation, circuit.qubits)
    return circuit


def _assess_filter(
    problem: Problem, gates: tuple[Gate, ...], state: QuantumCircuit | Tensors, strategy: str
) -> tuple[float | None, float | None]:
    """Return the filter's energy and its overlap with the state, and warn if that is small."""
    size = len(problem.order)
    prepared = Chain(product_state([0] * size), center=0).apply(gates).move_center(0).tensors
    inside = prepared
    if problem.occupations is not None:
        inside = project_onto_sector(prepared, problem.occupations)
    chain = Chain(inside, center=0)
    energy = problem.hamiltonian.energy(chain.normalize().tensors) if chain.norm() > 1e-6 else None
    if isinstance(state, QuantumCircuit):
        if strategy in ("filtered", "block_encoded"):  # These never need the state classically.
            return energy, None
        state = simulate(read_program(state, exact=True), range(size)).tensors
    overlap = min(1.0, abs(inner(state, prepared)))
    unfiltered = heaviest_strings(state, 8)[1][0]
    if overlap**2 < max(_WEAK_WEIGHT, min(0.9, 1.5 * unfiltered)):
        warn(
            f"The filter is too weak for the sampled state: it gathers a weight of "
            f"{overlap**2:.2g} on one string, where the state has {unfiltered:.2g} with no filter. "
            "Unless expansion makes up for it, the energy will be poor. Try more layers, a "
            "Staircase or reorder=True, and check that your own state is near the ground state."
        )
    return energy, overlap


def _sampler_circuit(
    state: QuantumCircuit,
    gates: tuple[Gate, ...] | None,
    order: np.ndarray,
    recipe: Recipe,
    seed: int,
) -> QuantumCircuit:
    """Return the abstract sampler, with its projection lowered as the strategy says."""
    circuit = state.copy("fsqd")
    circuit.add_register(ClassicalRegister(len(order), "meas"))
    circuit.measure(range(len(order)), order.tolist())
    if gates is None:
        return circuit
    project = recipe.strategy != "filtered"
    passes = PassManager(InsertFilter(gate_circuit(gates, len(order)), project=project))
    fitted = {"direct": DirectProjection, "sequential": SequentialProjection}.get(recipe.strategy)
    if fitted is not None:
        passes.append(fitted(recipe.projection_ansatz, max_bond=recipe.projection_bond, seed=seed))
    elif recipe.strategy == "block_encoded":
        passes.append(BlockEncodedProjection(recipe.amplification_rounds))
    return passes.run(circuit)


def _plain_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit as ``unitary`` gates, which every simulator takes as they are."""
    program = read_program(circuit, exact=False)
    gates = fuse([step for step in program.steps if isinstance(step, Gate)])
    if any(gate.sites[-1] - gate.sites[0] > 1 for gate in gates):
        # Aer's MPS method swaps distant qubits together and leaves them there, until the chain is
        # scrambled. These swaps are undone.
        gates = fuse(in_sweeps(gates))
    plain = QuantumCircuit(*circuit.qregs, *circuit.cregs, name=circuit.name)
    plain.compose(gate_circuit(gates, circuit.num_qubits), inplace=True, copy=False)
    plain.measure(list(program.measurements.values()), list(program.measurements))
    return plain
