"""Settling a filter that the user did not name, by solving under it and under a rival.

On a small lattice or a strip, DMRG's state is nearly exact. A brick wall fitted to it can hold both
halves of an ordered state, which a fit by energy cannot, so both are tried.

For several states, the rival is no filter. A filter breaks the symmetries, so it leads in a small
subspace, and plain strings overtake it once they fill a symmetry's block.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from qiskit_fsqd._support.checks import FSQDWarning, held_warnings
from qiskit_fsqd._support.logs import logger
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.filters._inputs import Inputs
from qiskit_fsqd.filters._lattice import SMALL_LATTICE, pilot_samples
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.filters._pilot import Pilot, pilot_for
from qiskit_fsqd.filters._precursor import Choice
from qiskit_fsqd.filters._qubit_order import is_narrow
from qiskit_fsqd.frames._growth import grown
from qiskit_fsqd.frames._protocol import Start, check_search
from qiskit_fsqd.hamiltonians._sector import can_be_repaired
from qiskit_fsqd.levels._combination import SPOILED
from qiskit_fsqd.levels._sector import OutsideSectorError
from qiskit_fsqd.subspace._search import SearchOptions
from qiskit_fsqd.transpiler._options import CircuitOptions

_CHEAP_DIMENSION = 1000
"""Up to here the filter is tried at the run's dimension, and beyond at half of it. More would keep
some filters that win narrowly, and take as long as the run itself."""
_FIRST_SHARE = 8
"""A filter that wins with one in so many of the strings is tried no further. With less, that try
succeeds more often, and wastes more time if it fails."""
_TOLERATED = 0.1
"""What the filter may cost one state, as a share of the most that it gains for another. Less would
give up large gains for a slight loss."""
_TIE = 1e-8
"""Energies this close, in units of the Hamiltonian's scale, differ only by the solver's error."""
_MAX_SHOTS, _MAX_GROWN = 100_000, 1000
"""The most shots of a pilot, and the most strings that one grows to. More tell close filters apart,
and take as long as the run."""
_STRIP = 5
"""The most couplings across a cut of the chain at which a brick wall can still win."""


def serving_all_states(
    choice: Choice,
    filtering: FilterOptions,
    options: CircuitOptions | None,
    seed: int,
    stopwatch: Stopwatch,
) -> Choice:
    """Return the choice, or the same with no filter if growth shows that to be better.

    ``options`` is ``None`` if the run takes no shots. Otherwise growth starts from a pilot's, since
    it holds the ground energy at that of the shots, which can crowd out the other states.
    """
    inputs, ground, search = choice.inputs, choice.ground, filtering.search
    if ground is None or not _is_in_doubt(choice, search):
        return choice
    with warnings.catch_warnings(action="ignore", category=FSQDWarning):  # The run gives them.
        check_search(choice.frame, search, shots=0)

    pilot = None if options is None else pilot_for(inputs, ground, filtering, options, seed)
    plain = Choice(replace(inputs, filter=None), ground)
    to_match = _energies(_start(plain, pilot), search)
    if not np.isfinite(to_match).all():
        return choice

    start, tie = _start(choice, pilot), _TIE * inputs.hamiltonian.scale
    for dimension in _dimensions(search):
        losses = _energies(start, replace(search, max_dimension=dimension)) - to_match
        gain = max(0.0, -losses.min())
        if losses.max() <= _TOLERATED * gain + tie:
            return choice

    (alone,) = _energies(start, replace(search, max_dimension=dimension, num_states=1))
    if to_match[0] - ground.energy > SPOILED * abs(alone - ground.energy) + tie:
        return choice  # The states that the filter misses will get subspaces of their own.

    level = int(np.argmax(losses))
    reason = (
        f"no filter, which serves the {search.num_states} states better than {inputs.filter!r}. "
        f"In a classical pilot, level {level} lay higher by {losses[level]:.1e} among "
        f"{dimension:,} filtered strings than among at most {search.max_dimension:,} plain ones"
    )
    if choice.reason is not None:
        reason += f". For the ground state alone: {choice.reason}"

    logger.info("Filter choice: %s", reason)
    stopwatch.lap("filter")
    return replace(plain, reason=reason)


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


def _is_in_doubt(choice: Choice, search: SearchOptions) -> bool:
    """Say whether the filter could harm a state, and the search could do without it."""
    frame = choice.frame
    if search.num_states == 1 or not search.expand or not frame.is_filtered:
        return False

    needs_filter = search.recover and not can_be_repaired(frame.sector)
    return not needs_filter and search.max_dimension < frame.dimension


def _dimensions(search: SearchOptions) -> list[int]:
    """Return the dimensions at which the filter is tried, in turn."""
    full = search.max_dimension
    least = min(full, max(_CHEAP_DIMENSION, search.num_states))
    first, last = full // _FIRST_SHARE, max(full // 2, least)
    return [first, last] if first >= least else [last]


def _start(choice: Choice, pilot: Pilot | None) -> Start:
    frame = replace(choice.frame, combines=False)
    samples = choice.cold_start().samples if pilot is None else pilot.samples(choice.filter)
    return Start(frame, samples)


def _energies(start: Start, search: SearchOptions) -> np.ndarray:
    """Return the energy that growth gives each level, or infinity if it finds none."""
    energies = np.full(search.num_states, np.inf)
    try:
        with warnings.catch_warnings(action="ignore", category=FSQDWarning):
            found = grown(start, search).energies
    except OutsideSectorError:
        return energies

    energies[: len(found)] = found
    return energies


def _pilot_energy(
    choice: Choice, filtering: FilterOptions, options: CircuitOptions, seed: int
) -> float:
    inputs, ground, frame = choice.inputs, choice.ground, choice.frame
    shots, dimension = min(filtering.shots, _MAX_SHOTS), filtering.search.max_dimension

    try:
        with held_warnings():
            if filtering.search.expand:
                search = SearchOptions(max_dimension=min(dimension, _MAX_GROWN))
                return grown(choice.cold_start(), search).energy

            assert ground is not None
            if inputs.layout is not None:
                samples = pilot_samples(inputs, frame.conjugation.gates, shots, seed)
            else:
                pilot = pilot_for(inputs, ground, filtering, options, seed)
                samples = replace(pilot, shots=shots).samples(choice.filter)
            return frame.solve(samples, SearchOptions(max_dimension=dimension)).found.energy
    except OutsideSectorError:
        return float("inf")
