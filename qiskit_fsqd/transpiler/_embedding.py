"""Placing a lattice on a device's qubits, so that its edges are couplers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
import rustworkx as rx
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import CZGate, Measure
from qiskit.transpiler import InstructionProperties, PassManager, Target
from qiskit.transpiler.passes import VF2Layout

from qiskit_fsqd.circuits.fermionic._ladder import coupler_graph
from qiskit_fsqd.transpiler._calibration import DEAD, healthy_couplers, qubit_errors

_MAX_MISSING = 0.3
"""The share of its edges that a lattice may have off the couplers. Their gates are left out, so
with more, the shots would say too little about it."""
_GATES_PER_EDGE = 6
"""What a coupler's error counts for, beside one readout of each qubit."""
_SEARCH_STEPS = 300_000
"""Steps of the search for the best exact embedding. More find better qubits on a large device."""
_GROWTHS = 60
"""Tries of the search for a partial one. More lose fewer edges, and each takes milliseconds."""


def embed_lattice(
    edges: Sequence[tuple[int, int]], labels: np.ndarray, target: Target
) -> tuple[int, ...]:
    """Return the physical qubit of each site.

    A lattice that is the device's own, or a part of it, stays on its qubits. Any other goes on the
    best qubits that hold it, or else on those that hold the most of its edges.

    Args:
        edges: Pairs of sites.
        labels: The user's qubit at each site.
        target: The device.

    Raises:
        ValueError: If the lattice does not fit.
    """
    size = len(labels)
    if size > target.num_qubits:
        raise ValueError(
            f"The lattice has {size} sites, but the backend has {target.num_qubits} qubits. Choose "
            "a larger backend or a smaller lattice."
        )

    errors = _coupler_errors(target)
    own = tuple(labels.tolist())
    if errors is None or _is_cut_from(edges, own, errors, target.num_qubits):
        return own
    if (exact := _best_embedding(edges, size, errors, target)) is not None:
        return exact

    def missing(qubits: tuple[int, ...]) -> int:
        return sum(frozenset((qubits[one], qubits[other])) not in errors for one, other in edges)

    rng = np.random.default_rng(0)
    graphs = coupler_graph(size, edges), coupler_graph(target.num_qubits, map(tuple, errors))
    best = min([own, *(_grown(*graphs, rng) for _ in range(_GROWTHS))], key=missing)
    if missing(best) > _MAX_MISSING * len(edges):
        raise ValueError(
            f"The lattice does not fit the backend: in the best placement found, {missing(best)} "
            f"of its {len(edges)} edges have no coupler. Choose a backend of the lattice's shape, "
            "build the model on backend.coupling_map, or use BrickWall(1), which needs only a line."
        )
    return best


def _coupler_errors(target: Target) -> dict[frozenset[int], float] | None:
    """Return the error of every coupler, dead ones included, or ``None`` if all qubits couple."""
    if (coupling_map := target.build_coupling_map()) is None:
        return None
    errors = dict.fromkeys(map(frozenset, coupling_map.get_edges()), DEAD)
    return errors | {frozenset(pair): error for pair, error in healthy_couplers(target).items()}


def _is_cut_from(
    edges: Sequence[tuple[int, int]],
    own: tuple[int, ...],
    couplers: dict[frozenset[int], float],
    num_qubits: int,
) -> bool:
    """Say whether the edges are couplers under the user's labels, and not by a chain's accident."""
    pairs = {frozenset((own[one], own[other])) for one, other in edges}
    is_chain = pairs == {frozenset((qubit, qubit + 1)) for qubit in range(len(own) - 1)}
    return pairs <= couplers.keys() and (len(own) == num_qubits or not is_chain)


def _best_embedding(
    edges: Sequence[tuple[int, int]], size: int, errors: dict[frozenset[int], float], target: Target
) -> tuple[int, ...] | None:
    """Return the exact embedding with the least error, in which a dead coupler counts as poor."""
    rated = Target(num_qubits=target.num_qubits)
    directed = {ends: error for pair, error in errors.items() for ends in _both_ways(pair)}
    readouts = {(qubit,): error for qubit, error in enumerate(qubit_errors(target))}
    for operation, rates in (CZGate(), directed), (Measure(), readouts):
        properties = {qubits: InstructionProperties(error=rate) for qubits, rate in rates.items()}
        rated.add_instruction(operation, properties)

    circuit = QuantumCircuit(size)
    for edge in list(edges) * _GATES_PER_EDGE:
        circuit.cz(*edge)
    circuit.measure_all()

    search = PassManager(VF2Layout(target=rated, seed=-1, call_limit=_SEARCH_STEPS, max_trials=0))
    search.run(circuit)
    layout = search.property_set["layout"]
    return None if layout is None else tuple(layout[qubit] for qubit in circuit.qubits)


def _both_ways(pair: frozenset[int]) -> list[tuple[int, int]]:
    return [(min(pair), max(pair)), (max(pair), min(pair))]


def _grown(lattice: rx.PyGraph, device: rx.PyGraph, rng: np.random.Generator) -> tuple[int, ...]:
    """Grow a placement like a crystal: add the site and the qubit that join the most edges."""
    sites = dict.fromkeys(rng.permutation(lattice.num_nodes()).tolist())
    qubits = dict.fromkeys(rng.permutation(device.num_nodes()).tolist())
    joins: Counter[tuple[int, int]] = Counter()
    placed = {}

    while sites:
        if joins:
            ((site, qubit), _), *_ = joins.most_common(1)
        else:
            site, qubit = next(iter(sites)), next(iter(qubits))
        placed[site] = qubit
        del sites[site], qubits[qubit]

        for taken in [pair for pair in joins if pair[0] == site or pair[1] == qubit]:
            del joins[taken]
        near_sites = [near for near in sorted(lattice.neighbors(site)) if near in sites]
        near_qubits = [near for near in sorted(device.neighbors(qubit)) if near in qubits]
        pairs = [(one, other) for one in near_sites for other in near_qubits]
        joins.update(pairs[index] for index in rng.permutation(len(pairs)))
    return tuple(placed[site] for site in range(len(placed)))
