"""The default filter on a small lattice or a strip, where neither kind is always the better.

There DMRG's state is nearly exact, and a brick wall fitted to it can hold both halves of an ordered
state, which a fit by energy cannot. Both are cheap at that size, so each is tried.
"""

from __future__ import annotations

from dataclasses import replace

from qiskit_fsqd._support.checks import held_warnings
from qiskit_fsqd.frames._growth import grown
from qiskit_fsqd.frames._options import CircuitOptions, FilterOptions
from qiskit_fsqd.frames.qubit._auto import Choice, pilot_for
from qiskit_fsqd.frames.qubit._classical import fresh_start
from qiskit_fsqd.frames.qubit._inputs import Inputs
from qiskit_fsqd.frames.qubit._lattice import SMALL_LATTICE, pilot_samples
from qiskit_fsqd.frames.qubit._qubit_order import is_narrow
from qiskit_fsqd.frames.qubit._sector import OutsideSectorError
from qiskit_fsqd.subspace._search import SearchOptions

_MAX_SHOTS, _MAX_GROWN = 100_000, 1000
"""The most shots of a pilot, and the most strings that one grows to. More tell close filters apart,
and take as long as the run."""
_STRIP = 5
"""The most couplings across a cut of the chain at which a brick wall can still win."""


def is_close(inputs: Inputs) -> bool:
    """Say whether a filter on the chain may beat the one on the graph."""
    return len(inputs.order) <= SMALL_LATTICE or is_narrow(inputs.hamiltonian, _STRIP)


def better_of(
    on_graph: Choice, on_chain: Choice, filtering: FilterOptions, options: CircuitOptions, seed: int
) -> Choice:
    """Return the filter under which shots like the run's, or growth, give the lower energy."""
    graph, chain = (_pilot_energy(each, filtering, options, seed) for each in (on_graph, on_chain))
    winner, loser = (on_graph, on_chain) if graph <= chain else (on_chain, on_graph)
    reason = (
        f"{winner.inputs.filter!r}, which lay {abs(graph - chain):.1e} below "
        f"{loser.inputs.filter!r} in a classical pilot"
    )
    return replace(winner, reason=reason)


def _pilot_energy(
    choice: Choice, filtering: FilterOptions, options: CircuitOptions, seed: int
) -> float:
    inputs, (ground, filter_, _), frame = choice.inputs, choice.precursor, choice.frame
    shots, dimension = min(filtering.shots, _MAX_SHOTS), filtering.search.max_dimension

    try:
        with held_warnings():
            if filtering.search.expand:
                search = SearchOptions(max_dimension=min(dimension, _MAX_GROWN))
                return grown(fresh_start(frame, choice.precursor), search).energy

            assert ground is not None
            if inputs.layout is not None:
                samples = pilot_samples(inputs, frame.conjugation.gates, shots, seed)
            else:
                pilot = pilot_for(inputs, ground, filtering, options, seed)
                samples = replace(pilot, shots=shots).samples(filter_)
            return frame.solve(samples, SearchOptions(max_dimension=dimension)).found.energy
    except OutsideSectorError:
        return float("inf")
