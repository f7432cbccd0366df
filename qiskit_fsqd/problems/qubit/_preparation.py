"""The classical work before sampling on qubits: from the filter and the states to circuits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.checks import warn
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
from qiskit_fsqd.filters._fitting import checked_overlap, filter_state, projected_energy
from qiskit_fsqd.filters._inputs import Inputs, label_of
from qiskit_fsqd.filters._lattice import short_evolutions
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.filters._precursor import Choice, Precursor
from qiskit_fsqd.frames._protocol import check_search
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.lattices._energy import reference_energy
from qiskit_fsqd.problems._protocol import Preparation
from qiskit_fsqd.problems.qubit._circuits import SamplerCircuit, sampler_circuit
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mps._state import heaviest_strings, inner
from qiskit_fsqd.transpiler._options import CircuitOptions

_SAME_ENERGY = 1e-11
"""Energies this close, in units of the Hamiltonian's scale, differ only by rounding."""


def check_circuits(inputs: Inputs, options: CircuitOptions) -> None:
    """Refuse, before DMRG, circuits that are too wide for the device or too long to build."""
    flags = 2 * (options.strategy == "block_encoded")
    options.device.check_width(inputs.hamiltonian.num_qubits + flags)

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
    inputs, precursor, frame = choice.inputs, choice.precursor, choice.frame
    ground, filter_ = precursor.ground, precursor.filter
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
        filter_energy = _filter_energy(frame, filter_.energy, prepared)

        tensors = None if state is None or not prepared else _as_tensors(state, options.strategy)
        is_apart = inputs.layout is not None and inputs.has_stabilizers  # U|0> may miss the sector.
        if tensors is not None and prepared is not None and not is_apart:
            is_automatic = isinstance(filtering.filter, str)
            overlap = checked_overlap(tensors, prepared, is_automatic=is_automatic)
        stopwatch.lap("filter", filter_energy)

    preparation = Preparation(
        frame=frame,
        strategy=options.strategy,
        filter_name="none" if filter_ is None else filter_.name,
        dmrg_energy=None if ground is None else ground.energy,
        dmrg_is_exact=ground is not None and ground.bond_dimension < filtering.max_bond,
        filter_energy=filter_energy,
        filter_overlap=overlap,
    )

    if is_family:
        family = _family(choice, options, seed)
        uncertain, known = _sorted_out(family, frame, prepared, options.strategy)
        preparation = replace(
            preparation, circuit_names=tuple(uncertain), known=known, truncation=family.discarded
        )
        states = list(uncertain.values())
    else:
        assert state is not None
        states = [] if overlap is not None and 1 - overlap**2 <= NOTHING_LEFT else [state]
    if not states:
        return preparation

    built = _built(states, choice, options, filtering.max_bond, seed)
    stopwatch.lap("circuit")
    return _with_circuits(preparation, built)


def prepare_for_shots(inputs: Inputs) -> Preparation:
    """Return the frame of shots that were taken elsewhere, under the user's filter or none."""
    gates = inputs.filter
    if gates is not None and not isinstance(gates, tuple):
        raise ValueError(
            "Shots taken elsewhere cannot be moved under a new filter. Pass filter=None for plain "
            "shots, or the filter circuit under which they were taken."
        )

    frame = QubitFrame(
        conjugation=Conjugation(inputs.hamiltonian, gates or ()),
        order=inputs.order,
        is_filtered=gates is not None,
        sector=inputs.sector,
    )
    if gates is None:
        return Preparation(frame=frame, strategy="plain")

    return Preparation(
        frame=frame,
        strategy="filtered",
        filter_name=f"your circuit of {len(gates)} gates",
        filter_energy=_filter_energy(frame),
    )


def _filter_energy(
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
    inputs, precursor = choice.inputs, choice.precursor
    if inputs.state is None:
        assert precursor.filter is not None
        if _is_exact(precursor, inputs.hamiltonian.scale):
            return QubitFamily({})
        gates, is_device = precursor.filter.gates, options.device.is_compiled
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
    if precursor.filter is not None:
        return plan.family(gate_circuit(precursor.filter.gates, len(inputs.order)))

    assert precursor.ground is not None
    bits, _, _ = heaviest_strings(precursor.ground.tensors, 64)
    return plan.family(basis_circuit(label_of(bits[0])))


def _krylov_plan(
    krylov: Krylov, hamiltonian: Hamiltonian, options: CircuitOptions
) -> QubitKrylovPlan:
    # "direct" runs only gates fitted to the state, and amplification must undo real gates.
    runs_gates = options.device.needs_gates or options.strategy == "block_encoded"
    is_classical = options.strategy == "direct" or not runs_gates
    return QubitKrylovPlan(
        krylov, hamiltonian, is_device=options.device.is_compiled, is_classical=is_classical
    )


def _is_exact(precursor: Precursor, scale: float) -> bool:
    """Say whether the filter's fit has reached DMRG's energy to rounding."""
    assert precursor.ground is not None and precursor.filter is not None
    return abs((precursor.filter.energy or 0.0) - precursor.ground.energy) <= _SAME_ENERGY * scale


def _sorted_out(
    family: QubitFamily, frame: QubitFrame, prepared: MPS | None, strategy: str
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


def _as_tensors(state: State, strategy: str) -> MPS | None:
    """Return the state as an MPS, unless the strategy can do without simulating it."""
    if not isinstance(state, QuantumCircuit):
        return state
    if strategy in ("filtered", "block_encoded"):
        return None
    return simulate(read_program(state, exact=True), range(state.num_qubits)).mps()


def _built(
    states: list[State], choice: Choice, options: CircuitOptions, max_bond: int, seed: int
) -> list[SamplerCircuit]:
    """Return the sampler's circuit for each state."""
    filter_ = choice.precursor.filter
    ansatz = options.state_ansatz or (BrickWall(2) if filter_ is None else filter_.state_ansatz)

    def build(state: State) -> SamplerCircuit:
        is_circuit = isinstance(state, QuantumCircuit)
        preparing = state if is_circuit else MPSPreparation(state, ansatz, seed=seed)
        return sampler_circuit(preparing, choice, options, max_bond, seed)

    if len(states) == 1:  # Its own stages then show their progress.
        return [build(states[0])]

    built = []
    with progress_bar("Building circuits", "circuits", len(states)) as bar:
        for state in states:
            built.append(build(state))
            bar.update()
    return built


def _with_circuits(preparation: Preparation, built: list[SamplerCircuit]) -> Preparation:
    """Add the circuits, with the figures of the least faithful and of the costliest."""
    states = [one.state_overlap for one in built if one.state_overlap is not None]
    projections = [one.projection_overlap for one in built if one.projection_overlap is not None]
    compilations = [one.compilation for one in built if one.compilation is not None]

    if omitted := sorted({pair for one in compilations for pair in one.omitted_couplers}):
        warn(
            f"The device has no working coupler for {len(omitted)} of the lattice's edges, such as "
            f"that of qubits {omitted[0]}. Their gates are left out of the sampled circuits only: "
            "the energy is that of the whole Hamiltonian under the whole filter."
        )

    return replace(
        preparation,
        circuits=tuple(one.circuit for one in built),
        state_overlap=min(states, default=None),
        projection_overlap=min(projections, default=None),
        compilation=max(compilations, key=lambda one: one.two_qubit_gates, default=None),
    )
