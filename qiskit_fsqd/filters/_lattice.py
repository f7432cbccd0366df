"""Posing a problem for a filter on its interaction graph, and the states that are sampled there."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd.circuits._program import Program, unitary_gates
from qiskit_fsqd.circuits._simulation import simulate_truncated
from qiskit_fsqd.circuits._trotter import trotter_step
from qiskit_fsqd.encoding._encode import gate_circuit
from qiskit_fsqd.filters._inputs import Inputs
from qiskit_fsqd.filters._methods import EdgeMethod
from qiskit_fsqd.filters._qubit_order import is_narrow, short_order
from qiskit_fsqd.hamiltonians._graph import neighbour_graph, supports_of
from qiskit_fsqd.lattices._layers import EdgeLayers, lay_out
from qiskit_fsqd.sampling.builtin._exact import draw_shots
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._strings import pack, tally
from qiskit_fsqd.tensors._gates import Gate, inverse
from qiskit_fsqd.transpiler._calibration import best_chain, target_of
from qiskit_fsqd.transpiler._embedding import embed_lattice
from qiskit_fsqd.transpiler._options import CircuitOptions

SMALL_LATTICE = 20
"""Up to so many qubits, the subspace has room for strings that only a long evolution reaches."""

_MIN_QUBITS = 12
"""On fewer, the shots of any filter cover most of the space."""
_MAX_COLOURS = 7
"""With more colours, the three layers that the cones allow reach too few edges for a default."""

# Times below are in units of 1 / the energy of one qubit's interactions.
_ONES = 2.0
"""The ones that a shot should have on average. Fewer leave the subspace unfilled, and with more,
too few shots are the single excitations that matter most."""
_TIMES = (0.02, 1.1)
"""The shortest and the longest step. A longer one is mostly Trotter error."""
_LOCAL_TIME = 0.4
"""A step that finds each site's own excitations well, at any size of the lattice."""
_LONG_STEPS = 4
"""So many such steps reach the far correlations of a lattice that one step leaves nearly empty."""
_ROUGH_BOND, _STEP_SHOTS = 12, 1000
"""The bond dimension of rough shots, and how many set the step. More settle it more precisely."""


def on_lattice(inputs: Inputs, wanted: EdgeLayers, options: CircuitOptions) -> Inputs:
    """Lay the filter out and place it on any device, or refuse. Nothing is fitted.

    The filter needs no order of the qubits, but DMRG and the simulation do: they get a short one.
    """
    terms = inputs.hamiltonian.paulis
    if terms is not None and not isinstance(inputs.state, list):
        inputs = inputs.moved(short_order(inputs.hamiltonian))

    device = options.device
    groups = None if inputs.occupations is None else inputs.occupations.groups
    layout = lay_out(inputs.hamiltonian.paulis, wanted, groups, is_device=device.is_compiled)

    qubits = None
    if device.backend is not None and device.pass_manager is None:
        qubits = embed_lattice(layout.edges, inputs.order, target_of(device.backend))
    return replace(inputs, filter=EdgeMethod(wanted, layout, qubits))


def on_lattice_if_suited(inputs: Inputs, options: CircuitOptions, num_states: int) -> Inputs | None:
    """Do the same for a filter that was left open, if H is a sparse lattice of bonds but no chain.

    Options that only a filter fitted to an MPS has a use for keep that filter. So do several
    states or the user's own on a small lattice, where nothing could show which is the better.
    """
    terms = inputs.hamiltonian.paulis
    if terms is None:
        return None
    is_forced = _has_no_line(terms, options)
    if not is_forced and (terms.num_qubits < _MIN_QUBITS or is_narrow(inputs.hamiltonian)):
        return None
    if options.strategy.projects or options.state_ansatz is not None:
        return None
    if inputs.has_stabilizers:  # A fit by energy would not follow them into their sector.
        return None
    if isinstance(inputs.state, list) or np.diff(supports_of(terms).indptr).max() > 2:
        return None

    is_untried = terms.num_qubits <= SMALL_LATTICE and (num_states > 1 or inputs.state is not None)
    if is_untried and not is_forced:
        return None

    with suppress(ValueError):
        posed = on_lattice(inputs, EdgeLayers(), options)
        if posed.layout is not None and 0 < len(posed.layout.colours) <= _MAX_COLOURS:
            return posed
    return None


def short_evolutions(
    inputs: Inputs, filter_gates: Sequence[Gate], seed: int, *, is_device: bool
) -> dict[str, QuantumCircuit]:
    """Return circuits for e^(−iHt) U|0>, by name.

    The first has the step that fills the subspace with whole shots. On a large lattice that is too
    short to show each site's rarer clusters, and on a small one too few to show far correlations.
    Further circuits then make up for it.
    """
    hamiltonian, layout = inputs.hamiltonian, inputs.layout
    assert layout is not None
    size = hamiltonian.num_qubits

    def evolved(time: float, steps: int = 1) -> list[Gate]:
        step = trotter_step(hamiltonian.paulis, layout.edges, time / hamiltonian.scale)
        return [*filter_gates, *step * steps]

    time = _LOCAL_TIME
    for _ in range(2):
        ones = int(_filtered_shots(evolved(time), filter_gates, size, _STEP_SHOTS, seed).sum())
        # They rise as the square of a short step, and faster once it has Trotter error.
        exponent = 1 / 2 if ones > _ONES * _STEP_SHOTS else 1 / 3
        time = float(np.clip(time * (_ONES * _STEP_SHOTS / max(ones, 1)) ** exponent, *_TIMES))

    plans = [(time, 1)]
    if size <= SMALL_LATTICE and not is_device:
        plans += [(_LOCAL_TIME, _LONG_STEPS), (_LOCAL_TIME, 4 * _LONG_STEPS)]
    elif time > 1.25 * _LOCAL_TIME and not is_device:
        plans.append((_LOCAL_TIME, _LONG_STEPS))
    elif time < 0.75 * _LOCAL_TIME:
        plans.append((_LOCAL_TIME, 1))

    return {
        f"t = {steps} × {time / hamiltonian.scale:.3g}": gate_circuit(evolved(time, steps), size)
        for time, steps in plans
    }


def pilot_samples(inputs: Inputs, filter_gates: Sequence[Gate], shots: int, seed: int) -> Samples:
    """Return rough shots like those of a run on the built-in sampler."""
    circuits = short_evolutions(inputs, filter_gates, seed, is_device=False).values()
    size, each = len(inputs.order), shots // len(circuits) + 1
    evolutions = [unitary_gates(circuit, "The evolution") for circuit in circuits]
    bits = [_filtered_shots(gates, filter_gates, size, each, seed) for gates in evolutions]
    return Samples(*tally(pack(np.vstack(bits))))


def _has_no_line(terms: SparsePauliOp, options: CircuitOptions) -> bool:
    """Say whether H has branches, and its device no line of qubits to flatten it onto."""
    device, size = options.device, terms.num_qubits
    if device.backend is None or device.pass_manager is not None:
        return False
    if np.diff(neighbour_graph(terms, size).indptr).max() <= 2:
        return False
    try:
        best_chain(target_of(device.backend), size, 1.0)
    except ValueError:
        return True
    return False


def _filtered_shots(
    gates: Sequence[Gate], filter_gates: Sequence[Gate], size: int, shots: int, seed: int
) -> np.ndarray:
    """Return rough shots, (shots, sites), of the state that some gates prepare, under a filter."""
    program = Program(steps=[*gates, *inverse(filter_gates)])
    chain, _ = simulate_truncated(program, range(size), _ROUGH_BOND)
    return draw_shots(chain.mps(), shots, np.random.default_rng([seed, 3]))
