"""What a backend's calibration says about its qubits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.transpiler import InstructionProperties, Target

from qiskit_fsqd.transpiler._paths import cheapest_path

DEAD = 0.5
"""The error rate from which a gate or a readout counts as dead. Backends report 1 for most."""

_PULSELESS = ("id", "rz", "p", "u1", "global_phase")
"""Gates that play no pulse, and so need no calibration."""


class Placement(NamedTuple):
    """An instruction on particular physical qubits."""

    name: str
    qubits: tuple[int, ...]

    def __str__(self) -> str:
        return f"'{self.name}' on qubits {list(self.qubits)}"


def placements(circuit: QuantumCircuit) -> list[Placement]:
    """Return every instruction of a circuit but its barriers, in order."""
    index = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    return [
        Placement(instruction.name, tuple(index[qubit] for qubit in instruction.qubits))
        for instruction in circuit.data
        if instruction.name != "barrier"
    ]


def target_of(backend: object) -> Target:
    """Return the target of a backend, and refuse anything else."""
    target = backend if isinstance(backend, Target) else getattr(backend, "target", None)
    if not isinstance(target, Target):
        raise TypeError(
            f"backend must be a Qiskit backend, such as FakeKingston() or service.backend(name), "
            f"got {backend!r}."
        )
    return target


class ErrorRates:
    """The error rates of a target's gates and readouts.

    A target with no calibration at all is an ideal device. On any other, a gate or a readout that
    has no figure is unknown, which is not the same as perfect.
    """

    def __init__(self, target: Target) -> None:
        self.known: dict[Placement, float] = {}
        unknown = set()
        for name, locations in target.items():
            is_gate = isinstance(target.operation_from_name(name), Gate)
            if not is_gate and name != "measure":
                continue
            for qubits, properties in locations.items():
                if qubits is None:
                    continue
                error = getattr(properties, "error", None)
                if error is not None and not np.isnan(error):
                    self.known[Placement(name, qubits)] = error
                elif name not in _PULSELESS:
                    unknown.add(Placement(name, qubits))
        self.unknown = unknown if any(self.known.values()) else set()
        self.listed = [*self.known, *sorted(unknown)]

    def is_dead(self, placement: Placement) -> bool:
        """Say whether the calibration shows that an instruction does not work."""
        return self.known.get(placement, 0.0) >= DEAD

    @property
    def dead_qubits(self) -> set[int]:
        """The qubits with a dead gate or readout of their own."""
        return {p.qubits[0] for p in self.known if len(p.qubits) == 1 and self.is_dead(p)}

    def for_choosing(self, placement: Placement) -> float:
        """Return the error, or for an unknown one a figure worse than any that works."""
        return DEAD if placement in self.unknown else self.known.get(placement, 0.0)

    def for_emulating(self, placement: Placement) -> float:
        """Return the error, or for an unknown one the worst among working parts of its kind."""
        if placement not in self.unknown:
            return self.known.get(placement, 0.0)
        alike = [
            error
            for other, error in self.known.items()
            if len(other.qubits) == len(placement.qubits)
            and (other.name == "measure") == (placement.name == "measure")
        ]
        return max((error for error in alike if error < DEAD), default=0.0)

    def usable_couplings(self) -> list[Placement]:
        """Return the two-qubit gates that work and that join two working qubits.

        An unknown gate is left out where a calibrated one joins the same qubits.
        """
        dead_qubits = self.dead_qubits
        couplings = [p for p in self.listed if len(p.qubits) == 2]
        calibrated_pairs = {frozenset(p.qubits) for p in couplings if p in self.known}
        return [
            coupling
            for coupling in couplings
            if not self.is_dead(coupling)
            and dead_qubits.isdisjoint(coupling.qubits)
            and not (coupling in self.unknown and frozenset(coupling.qubits) in calibrated_pairs)
        ]


def healthy_couplers(target: Target) -> dict[tuple[int, ...], float]:
    """Return the error by which to judge each working coupler between two working qubits."""
    rates = ErrorRates(target)
    couplers: dict[tuple[int, ...], float] = {}
    for coupling in rates.usable_couplings():
        error = rates.for_choosing(coupling)
        couplers[coupling.qubits] = min(error, couplers.get(coupling.qubits, error))
    return couplers


def qubit_errors(target: Target) -> np.ndarray:
    """Return the error by which to judge each qubit: its readout's, unless a gate is unknown."""
    rates = ErrorRates(target)
    readouts = [Placement("measure", (qubit,)) for qubit in range(target.num_qubits)]
    errors = np.minimum([rates.for_choosing(readout) for readout in readouts], DEAD)
    errors[[p.qubits[0] for p in rates.unknown if len(p.qubits) == 1]] = DEAD
    return errors


def without_dead_couplers(target: Target) -> Target:
    """Return a copy of ``target`` in which a router finds no dead coupler and shuns the unknown."""
    rates = ErrorRates(target)
    usable = set(rates.usable_couplings())
    timing = vars(target.timing_constraints())
    pruned = Target(
        None, target.num_qubits, target.dt, qubit_properties=target.qubit_properties, **timing
    )
    for name, locations in target.items():
        operation = target.operation_from_name(name)
        if isinstance(operation, type):
            pruned.add_instruction(operation, name=name)
            continue

        kept = {}
        for qubits, properties in locations.items():
            placement = Placement(name, qubits or ())
            if len(placement.qubits) == 2 and placement not in usable:
                continue
            if placement in rates.unknown:
                properties = InstructionProperties(getattr(properties, "duration", None), DEAD)
            kept[qubits] = properties
        if kept:
            pruned.add_instruction(operation, kept, name=name)
    return pruned


def best_chain(target: Target, length: int, gates_per_bond: float) -> list[int]:
    """Return the line of working qubits on which a chain circuit most likely runs without error.

    It minimizes −Σ gates_per_bond · log(1 − coupler error) − Σ log(1 − readout error).

    Raises:
        ValueError: No line of that length was found.
    """
    edge_costs = np.full((target.num_qubits, target.num_qubits), np.inf)
    for (one, other), error in healthy_couplers(target).items():
        cost = -gates_per_bond * np.log1p(-error)
        edge_costs[one, other] = edge_costs[other, one] = min(cost, edge_costs[one, other])
    node_costs = -np.log1p(-qubit_errors(target))

    line = cheapest_path(edge_costs, node_costs - node_costs.min(), length)
    if len(line.nodes) < length:
        longest = "the longest" if line.is_proven else "the longest found"
        raise ValueError(
            f"No healthy chain of {length} qubits was found on this backend: with its dead "
            f"couplers and qubits left out, {longest} has {len(line.nodes)}. Use fewer qubits or "
            "another backend."
        )
    return line.nodes


def calibration_summary(
    target: Target, qubits: Sequence[int], couplings: Iterable[Placement]
) -> dict[str, dict[str, float]]:
    """Return the minimum, median, mean and maximum of each known property of the parts in use."""
    known = ErrorRates(target).known
    properties = [target.qubit_properties[q] for q in qubits] if target.qubit_properties else []
    readouts = [Placement("measure", (qubit,)) for qubit in qubits]
    couplers = {frozenset(p.qubits): known[p] for p in couplings if p in known}
    columns = {
        "t1": [p.t1 for p in properties if p and p.t1],
        "t2": [p.t2 for p in properties if p and p.t2],
        "readout_error": [known[readout] for readout in readouts if readout in known],
        "two_qubit_error": list(couplers.values()),
    }
    return {
        name: {
            "min": float(np.min(values)),
            "median": float(np.median(values)),
            "mean": float(np.mean(values)),
            "max": float(np.max(values)),
        }
        for name, values in columns.items()
        if values
    }
