"""The classical work before sampling on qubits: the state, the filter and the circuits."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._instructions import MPSPreparation
from qiskit_fsqd.circuits._program import read_program
from qiskit_fsqd.circuits._simulation import simulate
from qiskit_fsqd.encoding._ansatz import Ansatz, BrickWall
from qiskit_fsqd.frames._options import CircuitOptions, FilterOptions
from qiskit_fsqd.frames._protocol import Preparation
from qiskit_fsqd.frames.qubit._circuits import sampler_circuit
from qiskit_fsqd.frames.qubit._fitting import (
    Filter,
    check_feasible,
    checked_overlap,
    filter_state,
    fit_filter,
    projected_energy,
)
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.frames.qubit._inputs import Inputs, State
from qiskit_fsqd.subspace._strings import zero_string
from qiskit_fsqd.subspace.operators._conjugation import Conjugation
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors._dmrg import GroundState, find_ground_state
from qiskit_fsqd.transpiler._calibration import target_of

_NOTHING_LEFT = 1e-12


class Precursor(NamedTuple):
    """DMRG's state, if it was needed, and the filter, if there is one."""

    ground: GroundState | None
    filter: Filter | None


def prepare_qubits(
    inputs: Inputs,
    filtering: FilterOptions,
    options: CircuitOptions,
    seed: int,
    stopwatch: Stopwatch,
) -> Preparation:
    """Find the filter, and build the circuit that samples the state in its frame."""
    _check_width(inputs.hamiltonian.num_qubits, options)
    ground, filter_ = find_precursor(inputs, filtering, seed, stopwatch)
    frame = frame_of(inputs, Precursor(ground, filter_))

    state = ground.tensors if inputs.state is None and ground is not None else inputs.state
    assert state is not None

    filter_energy = overlap = None
    if filter_ is not None:
        prepared = filter_state(filter_.gates, frame.num_qubits)
        filter_energy = projected_energy(inputs.hamiltonian, prepared, inputs.occupations)
        overlap = _overlap(state, prepared, options.strategy)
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
    if overlap is not None and 1 - overlap**2 <= _NOTHING_LEFT:
        return preparation

    if not isinstance(state, QuantumCircuit):
        default_ansatz = BrickWall(2) if filter_ is None else filter_.state_ansatz
        state = MPSPreparation(state, options.state_ansatz or default_ansatz, seed=seed)
    built = sampler_circuit(state, frame, options, seed)
    stopwatch.lap("circuit")

    return replace(
        preparation,
        circuits=(built.circuit,),
        state_overlap=built.state_overlap,
        projection_overlap=built.projection_overlap,
        compilation=built.compilation,
    )


def find_precursor(
    inputs: Inputs, options: FilterOptions, seed: int, stopwatch: Stopwatch
) -> Precursor:
    """Run DMRG if the state or the filter needs it, and fit the filter."""
    wanted = inputs.filter
    if isinstance(wanted, Ansatz):
        check_feasible(inputs.hamiltonian, wanted)

    ground = None
    if inputs.state is None or isinstance(wanted, Ansatz):
        ground = find_ground_state(
            inputs.hamiltonian, inputs.occupations, options.max_bond, seed, options.restarts
        )
        stopwatch.lap("dmrg", ground.energy)

    if isinstance(wanted, tuple):
        return Precursor(ground, Filter(wanted, f"your circuit of {len(wanted)} gates"))
    if wanted is None or ground is None:
        return Precursor(ground, None)
    return Precursor(ground, fit_filter(ground.tensors, wanted, seed))


def frame_of(inputs: Inputs, precursor: Precursor) -> QubitFrame:
    """Return the frame. An operator that is too large is refused here, before any shot."""
    gates = () if precursor.filter is None else precursor.filter.gates
    frame = QubitFrame(
        conjugation=Conjugation(inputs.hamiltonian, gates),
        order=inputs.order,
        is_filtered=precursor.filter is not None,
        sector=inputs.sector,
        penalty=() if precursor.ground is None else precursor.ground.penalty,
    )
    frame.operator.path(zero_string(frame.num_qubits), 0.0)
    return frame


def _check_width(num_qubits: int, options: CircuitOptions) -> None:
    if options.device.backend is None:
        return
    needed = num_qubits + 2 * (options.strategy == "block_encoded")
    available = target_of(options.device.backend).num_qubits
    if needed > available:
        raise ValueError(f"The circuit needs {needed} qubits, but the backend has {available}.")


def _overlap(state: State, prepared: MPS, strategy: str) -> float | None:
    """Return the state's overlap with U|0>, unless that would take a simulation for it alone."""
    if not isinstance(state, QuantumCircuit):
        return checked_overlap(state, prepared)
    if strategy in ("filtered", "block_encoded"):
        return None
    simulated = simulate(read_program(state, exact=True), range(len(prepared)))
    return checked_overlap(simulated.tensors, prepared)
