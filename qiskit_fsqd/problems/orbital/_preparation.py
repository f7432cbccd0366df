"""The classical work before sampling a molecule: the orbitals and the circuits."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, TypeAlias

from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._krylov import Krylov, basis_circuit
from qiskit_fsqd.circuits.fermionic._gates import flattened, split_start
from qiskit_fsqd.circuits.fermionic._inspection import check_ffsim_memory
from qiskit_fsqd.circuits.fermionic._krylov import FermionicKrylovPlan
from qiskit_fsqd.circuits.fermionic._lucj import lucj_circuit
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.frames._protocol import check_search
from qiskit_fsqd.frames.orbital._frame import OrbitalFrame, heaviest_string
from qiskit_fsqd.hamiltonians._integrals import unsupported
from qiskit_fsqd.orbitals._determinant import lowest_determinant
from qiskit_fsqd.orbitals._filter import Orbitals
from qiskit_fsqd.orbitals._first_order import first_order_state
from qiskit_fsqd.orbitals._precursor import OrbitalPrecursor, find_orbitals
from qiskit_fsqd.problems._protocol import Preparation, SamplerCircuit
from qiskit_fsqd.problems.orbital._circuits import (
    from_circuit,
    from_distribution,
    from_ffsim_vector,
)
from qiskit_fsqd.subspace._strings import labels
from qiskit_fsqd.transpiler._calibration import target_of, without_dead_couplers
from qiskit_fsqd.transpiler._options import CircuitOptions, DeviceOptions

States: TypeAlias = tuple[QuantumCircuit, ...] | Krylov | None
"""The user's circuits, a Krylov family, or ``None`` for the sampler's default state."""

_MAX_TRUNCATION = 1e-3
"""The weight that the list of strings may lack without a warning, which is the share of the shots
that a whole state would have put elsewhere. Less would warn of losses that few shots can show."""


class _Family(NamedTuple):
    """The circuits to sample, by name, and the outcomes of those that need no shots."""

    circuits: dict[str, SamplerCircuit]
    known: tuple[str, ...] = ()


def prepare_molecule(
    given: OrbitalFrame,
    filter_: Orbitals | None,
    states: States,
    filtering: FilterOptions,
    options: CircuitOptions,
    stopwatch: Stopwatch,
) -> Preparation:
    """Find the filter's orbitals, and build the circuits that sample the states in them."""
    device, search = options.device, filtering.search
    if states is None and device.needs_gates and given.integrals.is_spin_dependent:
        raise unsupported(
            "The LUCJ circuit, which is this sampler's default state,",
            "Give a circuit as the state, or use the built-in sampler",
        )
    check_search(given, search, filtering.shots)
    device.check_width(given.num_qubits)
    if device.takes_ffsim_gates:
        check_ffsim_memory(given.integrals.num_orbitals, given.particles)
    plan = _krylov_plan(states, given, device) if isinstance(states, Krylov) else None

    samples_precursor = states is None and not device.needs_gates
    precursor = precursor_energy = None
    if filter_ is not None or samples_precursor:
        dimension = search.max_dimension if search.expand else None
        precursor = find_orbitals(
            given.integrals, given.numbers, filter_, given.seed, dimension, search.num_states
        )
        precursor_energy = float(precursor.pairs.energies[0])
        stopwatch.lap("precursor", precursor_energy, len(precursor.pairs.strings))
    frame = _frame_of(given, filter_, precursor)

    if isinstance(states, Krylov) and plan is not None:
        family = _evolved(states, plan, frame, options)
    elif isinstance(states, tuple):
        family = _of_circuits(states, frame, options)
    elif precursor is not None and samples_precursor:
        strings, weights = first_order_state(precursor.operator, precursor.pairs)
        family = _Family({"circuit 0": from_distribution(strings, weights, frame, options)})
    else:
        family = _of_circuits((_default_circuit(given, device),), frame, options)
    stopwatch.lap("circuit")

    built = list(family.circuits.values())
    truncation = max((each.truncation for each in built), default=0.0)
    if truncation > _MAX_TRUNCATION:
        warn(
            f"The built-in sampler keeps the million likeliest strings, and leaves out a weight "
            f"of {truncation:.2g}. To sample the whole state, use ffsim's FfsimSampler."
        )

    assert frame.reference is not None
    preparation = Preparation(
        frame=frame,
        strategy=options.strategy.name,
        filter_name="none" if filter_ is None else repr(filter_),
        filter_energy=None if filter_ is None else frame.determinant_energy(frame.reference),
        precursor_energy=precursor_energy,
        filter_overlap=built[0].filter_overlap if len(built) == 1 else None,
        known=family.known,
        truncation=truncation or None,
    )
    return preparation.with_circuits(family.circuits)


def _krylov_plan(krylov: Krylov, given: OrbitalFrame, device: DeviceOptions) -> FermionicKrylovPlan:
    return FermionicKrylovPlan(
        krylov,
        given.integrals,
        given.particles,
        is_device=device.is_compiled,
        is_classical=not device.needs_gates,
        takes_ffsim_gates=device.takes_ffsim_gates,
    )


def _evolved(
    krylov: Krylov, plan: FermionicKrylovPlan, frame: OrbitalFrame, options: CircuitOptions
) -> _Family:
    """Return the sampler of each Krylov state. The first needs none if its outcome is certain."""
    reference, known = _first_state(krylov.reference, frame)
    built = {}
    with progress_bar("Evolving", "steps", krylov.steps) as bar:
        for step, (name, state) in enumerate(plan.family(reference)):
            if step or known is None:
                sampler = from_circuit if isinstance(state, QuantumCircuit) else from_ffsim_vector
                built[name] = sampler(state, frame, options)
            bar.update()
    return _Family(built, () if known is None else (known,))


def _first_state(
    given: str | QuantumCircuit | None, frame: OrbitalFrame
) -> tuple[QuantumCircuit, str | None]:
    """Return a Krylov reference as a circuit in the given orbitals, and any certain outcome."""
    if given is not None:
        circuit = basis_circuit(given) if isinstance(given, str) else given
        circuit = circuit.remove_final_measurements(inplace=False)
        return circuit, _certain_determinant(circuit, frame)

    assert frame.reference is not None
    (label,) = labels(frame.reference, frame.num_qubits)
    circuit = basis_circuit(label)
    if (rotation := frame.filter_circuit()) is not None:
        circuit.compose(rotation, inplace=True)
    return circuit, label


def _of_circuits(
    circuits: tuple[QuantumCircuit, ...], frame: OrbitalFrame, options: CircuitOptions
) -> _Family:
    """Return each circuit's sampler. Of several, those with a certain outcome need none."""
    built, known = {}, []
    for index, circuit in enumerate(circuits):
        if len(circuits) > 1 and (outcome := _certain_determinant(circuit, frame)) is not None:
            known.append(outcome)
        else:
            built[f"circuit {index}"] = from_circuit(circuit, frame, options)
    return _Family(built, tuple(dict.fromkeys(known)))


def _frame_of(
    given: OrbitalFrame, filter_: Orbitals | None, precursor: OrbitalPrecursor | None
) -> OrbitalFrame:
    if precursor is None:
        return replace(given, reference=lowest_determinant(given.operator))
    rotation = None if filter_ is None else precursor.orbitals
    reference = heaviest_string(precursor.pairs)
    return replace(given, rotation=rotation, reference=reference, starts=precursor.starts)


def _default_circuit(given: OrbitalFrame, device: DeviceOptions) -> QuantumCircuit:
    target = None if device.backend is None else without_dead_couplers(target_of(device.backend))
    return lucj_circuit(given.integrals, given.numbers, target)


def _certain_determinant(circuit: QuantumCircuit, frame: OrbitalFrame) -> str | None:
    """Return the string that ``circuit`` always gives, if it only sets a determinant."""
    start = split_start(flattened(circuit))
    if frame.is_filtered or start.rest:
        return None
    occupied = set(start.occupied)
    return "".join(str(int(qubit in occupied)) for qubit in reversed(range(frame.num_qubits)))
