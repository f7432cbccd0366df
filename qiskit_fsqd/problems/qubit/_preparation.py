"""The classical work before sampling on qubits: from the filter and the states to circuits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._certain_outcomes import NOTHING_LEFT, certain_outcome
from qiskit_fsqd.circuits._instructions import MPSPreparation
from qiskit_fsqd.circuits._krylov import Krylov, basis_circuit
from qiskit_fsqd.circuits._program import State, read_program
from qiskit_fsqd.circuits._qubit_krylov import QubitFamily, QubitKrylovPlan
from qiskit_fsqd.circuits._simulation import simulate
from qiskit_fsqd.encoding._ansatz import BrickWall
from qiskit_fsqd.encoding._encode import gate_circuit
from qiskit_fsqd.filters._advice import checked_overlap, filter_state, projected_energy
from qiskit_fsqd.filters._inputs import Inputs, label_of
from qiskit_fsqd.filters._lattice import short_evolutions
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.filters._precursor import Choice
from qiskit_fsqd.frames._protocol import check_search
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.lattices._energy import reference_energy
from qiskit_fsqd.problems._protocol import Preparation, SamplerCircuit
from qiskit_fsqd.problems.qubit._circuits import sampler_circuit
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mps._state import heaviest_strings, inner
from qiskit_fsqd.transpiler._options import CircuitOptions, Strategy

_SAME_ENERGY = 1e-11
"""Energies this close, in units of the Hamiltonian's scale, differ only by rounding."""


def check_circuits(inputs: Inputs, options: CircuitOptions) -> None:
    """Refuse, before DMRG, circuits that are too wide for the device or too long to build."""
    options.device.check_width(inputs.hamiltonian.num_qubits + options.strategy.num_ancillas)

    if isinstance(inputs.state, Krylov):
        _krylov_plan(inputs.state, inputs.hamiltonian, options).check_time()


def prepare_qubits(
    choice: Choice,
    filtering: FilterOptions,
    options: CircuitOptions,
    seed: int,
    stopwatch: Stopwatch,
) -> Preparation:
    """Build the circuits that sample the states in the chosen frame."""
    inputs, ground, filter_, frame = choice.inputs, choice.ground, choice.filter, choice.frame
    check_search(frame, filtering.search, filtering.shots)

    # The filter is judged against the one state to be sampled, or else against DMRG's.
    is_evolved = inputs.state is None and inputs.layout is not None
    is_family = is_evolved or isinstance(inputs.state, tuple | Krylov)
    state = None if ground is None or inputs.layout is not None else ground.tensors
    if inputs.state is not None and not isinstance(inputs.state, tuple | Krylov):
        state = inputs.state

    prepared = filter_energy = overlap = None
    if filter_ is not None:
        if not is_evolved and not frame.conjugation.is_too_entangled:
            prepared = filter_state(filter_.gates, frame.num_qubits)
        filter_energy = energy_of_filter(frame, filter_.energy, prepared)

        tensors = None if state is None or not prepared else _as_tensors(state, options.strategy)
        is_apart = inputs.layout is not None and inputs.has_stabilizers  # U|0> may miss the sector.
        if tensors is not None and prepared is not None and not is_apart:
            overlap = checked_overlap(tensors, prepared, is_automatic=filtering.is_auto)
        stopwatch.lap("filter", filter_energy)

    preparation = Preparation(
        frame=frame,
        strategy=options.strategy.name,
        filter_name="none" if filter_ is None else filter_.name,
        dmrg_energy=None if ground is None else ground.energy,
        dmrg_is_exact=ground is not None and ground.bond_dimension < filtering.max_bond,
        filter_energy=filter_energy,
        filter_overlap=overlap,
    )

    if is_family:
        family = _family(choice, options, seed)
        states, known = _sorted_out(family, frame, prepared, options.strategy)
        preparation = replace(preparation, known=known, truncation=family.discarded)
    else:
        assert state is not None
        is_certain = overlap is not None and 1 - overlap**2 <= NOTHING_LEFT
        states = {} if is_certain else {"circuit 0": state}
    if not states:
        return preparation

    built = _built(states, choice, options, filtering.max_bond, seed)
    stopwatch.lap("circuit")
    return preparation.with_circuits(built)


def energy_of_filter(
    frame: QubitFrame, fitted: float | None = None, prepared: MPS | None = None
) -> float | None:
    """Return the energy of U|0> in the sector: the fit's own, by light cones, or from its MPS."""
    hamiltonian, gates = frame.conjugation.hamiltonian, frame.conjugation.gates
    needs_projection = frame.sector is not None and not frame.checks_sector
    if fitted is not None and not needs_projection:
        return fitted
    if frame.conjugation.is_too_entangled:
        return None if needs_projection else reference_energy(hamiltonian, gates)

    prepared = prepared or filter_state(gates, frame.num_qubits)
    return projected_energy(hamiltonian, prepared, frame.occupations)


def _family(choice: Choice, options: CircuitOptions, seed: int) -> QubitFamily:
    """Return the user's several circuits, the Krylov states, or a lattice's short evolutions."""
    inputs = choice.inputs
    if inputs.state is None:
        assert choice.filter is not None
        if _is_exact(choice):
            return QubitFamily({})
        gates, is_device = choice.filter.gates, options.device.is_compiled
        return QubitFamily({**short_evolutions(inputs, gates, seed, is_device=is_device)})

    if isinstance(inputs.state, tuple):
        return QubitFamily({f"circuit {k}": circuit for k, circuit in enumerate(inputs.state)})

    assert isinstance(inputs.state, Krylov)
    plan = _krylov_plan(inputs.state, inputs.hamiltonian, options)
    reference = inputs.state.reference
    if isinstance(reference, QuantumCircuit):
        return plan.family(reference)
    if reference is not None:
        return plan.family(basis_circuit(reference))
    if choice.filter is not None:
        return plan.family(gate_circuit(choice.filter.gates, len(inputs.order)))

    assert choice.ground is not None
    bits, _, _ = heaviest_strings(choice.ground.tensors, 64)
    return plan.family(basis_circuit(label_of(bits[0])))


def _krylov_plan(
    krylov: Krylov, hamiltonian: Hamiltonian, options: CircuitOptions
) -> QubitKrylovPlan:
    runs_gates = options.device.needs_gates or options.strategy.undoes_state
    is_classical = options.strategy.replaces_state or not runs_gates
    return QubitKrylovPlan(
        krylov, hamiltonian, is_device=options.device.is_compiled, is_classical=is_classical
    )


def _is_exact(choice: Choice) -> bool:
    """Say whether the filter's fit has reached DMRG's energy to rounding."""
    assert choice.ground is not None and choice.filter is not None
    error = abs((choice.filter.energy or 0.0) - choice.ground.energy)
    return error <= _SAME_ENERGY * choice.inputs.hamiltonian.scale


def _sorted_out(
    family: QubitFamily, frame: QubitFrame, prepared: MPS | None, strategy: Strategy
) -> tuple[dict[str, State], tuple[str, ...]]:
    """Return the states that need shots, and the outcomes of the others as the user's strings."""
    uncertain, known = {}, []
    for name, state in family.states.items():
        bits = certain_outcome(state, frame.conjugation.gates)
        if bits is None and prepared is not None:
            tensors = _as_tensors(state, strategy)
            if tensors is not None and 1 - abs(inner(tensors, prepared)) ** 2 <= NOTHING_LEFT:
                bits = np.zeros(frame.num_qubits, dtype=np.uint8)

        if bits is None:
            uncertain[name] = state
        else:
            known.append(label_of(bits[np.argsort(frame.order)]))
    return uncertain, tuple(dict.fromkeys(known))


def _as_tensors(state: State, strategy: Strategy) -> MPS | None:
    """Return the state as an MPS, unless the strategy can do without simulating it."""
    if not isinstance(state, QuantumCircuit):
        return state
    if not strategy.simulates_state:
        return None
    return simulate(read_program(state, exact=True), range(state.num_qubits)).mps()


def _built(
    states: dict[str, State], choice: Choice, options: CircuitOptions, max_bond: int, seed: int
) -> dict[str, SamplerCircuit]:
    """Return the sampler's circuit for each state."""
    filter_ = choice.filter
    ansatz = options.state_ansatz or (BrickWall(2) if filter_ is None else filter_.state_ansatz)

    def build(state: State) -> SamplerCircuit:
        is_circuit = isinstance(state, QuantumCircuit)
        preparing = state if is_circuit else MPSPreparation(state, ansatz, seed=seed)
        return sampler_circuit(preparing, choice, options, max_bond, seed)

    if len(states) == 1:  # Its own stages then show their progress.
        return {name: build(state) for name, state in states.items()}

    built = {}
    with progress_bar("Building circuits", "circuits", len(states)) as bar:
        for name, state in states.items():
            built[name] = build(state)
            bar.update()
    return built
