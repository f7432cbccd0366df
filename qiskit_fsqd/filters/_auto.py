"""``filter="auto"``: choosing the order of the qubits and the filter by classical pilots."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.limits import LimitError, limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._filtered_hamiltonian import check_feasible, outline
from qiskit_fsqd.encoding._ansatz import Ansatz, BrickWall, Staircase
from qiskit_fsqd.filters._inputs import Inputs
from qiskit_fsqd.filters._lattice import pilot_samples
from qiskit_fsqd.filters._methods import AnsatzMethod, FitInputs
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.filters._pilot import PILOT_SHOTS, Forecast, Pilot, pilot_for
from qiskit_fsqd.filters._precursor import Choice, find_precursor, with_conserved
from qiskit_fsqd.filters._qubit_order import MUCH_SHORTER, shorter_order
from qiskit_fsqd.hamiltonians._sector import can_be_repaired
from qiskit_fsqd.subspace._search import SearchOptions
from qiskit_fsqd.tensors.dmrg._ground_state import GroundState
from qiskit_fsqd.transpiler._calibration import healthy_couplers, target_of
from qiskit_fsqd.transpiler._options import CircuitOptions

_MAX_LAYERS = 3
"""The deepest filter that is tried. Each layer gathers more weight, and multiplies the bond
dimension of U†HU."""
_MAX_NOISY_LAYERS = 2
"""The same on a noisy sampler, where each layer also adds errors to the shots."""
_MAX_GATE_ERRORS = 0.05
"""The expected number of failed two-qubit gates for each qubit that a circuit may have."""
_MAX_OPERATOR_BOND = 600
"""Beyond this bond dimension of U†HU, a matrix takes many minutes."""

_WORTHWHILE = 1.4
"""The factor by which a costlier filter must lower the expected error."""
_DEEP_WALL_HANDICAP = 1.6
"""A further factor for three brick-wall layers, whose matrix takes some ten times as long."""
_PROGRESS = 0.75
"""A third layer is tried only if the second left at most this share of the first's gap."""
_CONTENDING = 1.3
"""And only if the second's expected error is within this factor of the best."""
_FAR_BEHIND = 5.0
"""A brick wall gets no second layer if its expected error is this many times the best."""
_ERROR_PER_FORECAST = 2.0
"""The usual ratio of a true error to its forecast, for a comparison with one that was measured."""
_EXACT = 1e-11
"""An error, in units of the Hamiltonian's scale, that nothing needs to improve on."""


class Candidate(NamedTuple):
    """One way to pose the problem, and what its pilot found."""

    choice: Choice
    forecast: Forecast
    floor: float
    """The energy of the state that the pilot sampled."""
    cost: float
    """The expected bond dimension of U†HU."""

    @property
    def handicap(self) -> float:
        """The factor by which its expected error counts as larger."""
        is_deep_wall = self.choice.inputs.filter == AnsatzMethod(BrickWall(_MAX_LAYERS))
        return _DEEP_WALL_HANDICAP if is_deep_wall else 1.0

    @property
    def name(self) -> str:
        """The filter as a user would ask for it."""
        return repr(self.choice.inputs.filter) if self.choice.filter else "no filter"


def best_forecast(
    inputs: Inputs,
    lattice: Inputs | None,
    filtering: FilterOptions,
    options: CircuitOptions,
    seed: int,
    stopwatch: Stopwatch,
) -> Choice:
    """Return the cheapest candidate whose expected error is near the lowest.

    All candidates in one order of the qubits share one DMRG. No shot goes to the user's sampler.
    ``lattice`` is the problem under ``EdgeLayers``, if that suits it.
    """
    if lattice is not None and options.device.is_compiled:
        reason = "EdgeLayers(), which lies on the device's own couplers"
        return replace(find_precursor(lattice, filtering, seed, stopwatch), reason=reason)

    candidates: list[Candidate] = []
    for ordered in _orders(inputs, filtering):
        ground = find_precursor(replace(ordered, state=None), filtering, seed, stopwatch).ground
        assert ground is not None

        pilot = pilot_for(ordered, ground, filtering, options, seed)
        with progress_bar("Choosing the filter", "candidates") as bar:
            for candidate in _candidates(pilot, ground, filtering, options):
                candidates.append(candidate)
                bar.update()
        stopwatch.lap("filter")

    lowest = min(candidate.floor for candidate in candidates)
    errors = [candidate.forecast.error + candidate.floor - lowest for candidate in candidates]
    scores = [error * each.handicap for each, error in zip(candidates, errors, strict=True)]

    enough = _WORTHWHILE * min(scores) + _EXACT * inputs.hamiltonian.scale
    good = [index for index, score in enumerate(scores) if score <= enough]
    winner = candidates[min(good, key=lambda index: (candidates[index].cost, errors[index]))]

    reason = _reason(winner, candidates, errors, options)
    on_chain = with_conserved(winner.choice)
    if lattice is None:
        return replace(on_chain, reason=reason)

    rival = find_precursor(lattice, filtering, seed, stopwatch)
    shots = min(filtering.shots, 2 * PILOT_SHOTS)
    samples = pilot_samples(lattice, rival.frame.conjugation.gates, shots, seed)
    search = SearchOptions(max_dimension=filtering.search.max_dimension)
    error = rival.frame.solve(samples, search).found.energy - lowest  # Its matrix is quick.
    expected = (
        winner.floor
        - lowest
        + min(_ERROR_PER_FORECAST * winner.forecast.error, winner.forecast.gap)
    )
    stopwatch.lap("filter")
    if error >= expected:
        return replace(on_chain, reason=f"{reason}, EdgeLayers() {error:.1e}")

    reason = f"EdgeLayers(), whose pilot lay {error:.1e} above DMRG, before {reason}"
    return replace(rival, reason=reason)


def _orders(inputs: Inputs, filtering: FilterOptions) -> list[Inputs]:
    """Return the problem in each order that is worth a DMRG."""
    shorter = None if filtering.reorder else shorter_order(inputs.hamiltonian)
    if shorter is None:
        return [inputs]

    moved = inputs.moved(shorter.order)
    return [moved] if shorter.ratio < MUCH_SHORTER else [inputs, moved]


def _candidates(
    pilot: Pilot, ground: GroundState, filtering: FilterOptions, options: CircuitOptions
) -> Iterator[Candidate]:
    """Yield the candidates of one order, leaving out those that the earlier ones rule out."""
    inputs = pilot.inputs
    forecasts: dict[Ansatz | None, Forecast] = {}

    needs_filter = filtering.search.recover and not can_be_repaired(inputs.sector)
    if not needs_filter:
        forecasts[None] = pilot.plain()
        yield Candidate(Choice(inputs, ground), forecasts[None], pilot.energy, 0.0)

    for ansatz in _ansatzes(options):
        if any(found.error <= _EXACT * inputs.hamiltonian.scale for found in forecasts.values()):
            return
        cost = outline(inputs.hamiltonian, ansatz).expected_bond()
        if forecasts and not (_is_promising(ansatz, forecasts) and _fits(inputs, ansatz, cost)):
            continue

        method = AnsatzMethod(ansatz)
        filter_ = method.fit(
            FitInputs(inputs.hamiltonian, inputs.occupations, ground.tensors, pilot.seed)
        )
        forecast = forecasts[ansatz] = pilot.filtered(filter_)
        choice = Choice(replace(inputs, filter=method), ground, filter_)
        yield Candidate(choice, forecast, pilot.energy, cost)


def _ansatzes(options: CircuitOptions) -> list[Ansatz]:
    """Return the layouts that the sampler allows, in the order of their pilots."""
    if _is_noisy(options):
        return [BrickWall(layers) for layers in range(1, _device_layers(options) + 1)]

    walls = [BrickWall(layers) for layers in range(1, _MAX_LAYERS + 1)]
    return [walls[0], *(Staircase(layers) for layers in range(1, _MAX_LAYERS + 1)), *walls[1:]]


def _is_noisy(options: CircuitOptions) -> bool:
    return options.device.is_compiled or options.device.has_readout_error


def _device_layers(options: CircuitOptions) -> int:
    """Return the most layers of a brick wall that the device's error rate allows."""
    backend = options.device.backend
    if backend is None or options.strategy.replaces_state:
        return _MAX_NOISY_LAYERS

    errors = list(healthy_couplers(target_of(backend)).values())
    # The state takes one layer more than the filter, and a layer two gates for each qubit.
    num_gates = 2 * (2 * _MAX_NOISY_LAYERS + 1)
    is_too_deep = bool(errors) and num_gates * np.median(errors) > _MAX_GATE_ERRORS
    return 1 if is_too_deep else _MAX_NOISY_LAYERS


def _is_promising(ansatz: Ansatz, forecasts: dict[Ansatz | None, Forecast]) -> bool:
    """Say whether the shallower filters of the same shape justify one more layer."""
    if ansatz.layers == 1:
        return True

    before = forecasts.get(replace(ansatz, layers=ansatz.layers - 1))
    if before is None:
        return False

    best = min(found.error for found in forecasts.values())
    if ansatz.layers == 2:
        return isinstance(ansatz, Staircase) or before.error <= _FAR_BEHIND * best

    earlier = forecasts[replace(ansatz, layers=ansatz.layers - 2)]
    return before.gap <= _PROGRESS * earlier.gap and before.error <= _CONTENDING * best


def _fits(inputs: Inputs, ansatz: Ansatz, bond: float) -> bool:
    """Say whether U†HU is affordable. Under one brick-wall layer it may need no MPO."""
    if ansatz != BrickWall(1):
        return bond <= min(_MAX_OPERATOR_BOND, limits.max_bond)

    try:
        check_feasible(inputs.hamiltonian, ansatz)
    except LimitError:
        return False
    return True


def _reason(
    winner: Candidate, candidates: list[Candidate], errors: list[float], options: CircuitOptions
) -> str:
    def is_moved(candidate: Candidate) -> bool:
        return bool((np.diff(candidate.choice.inputs.order) != 1).any())

    has_both_orders = len({is_moved(candidate) for candidate in candidates}) > 1
    figures = ", ".join(
        f"{candidate.name}{' reordered' * (has_both_orders and is_moved(candidate))} {error:.1e}"
        for candidate, error in zip(candidates, errors, strict=True)
    )

    order = "with reorder=True, which shortens the terms" if is_moved(winner) else "in your order"
    among = ", among shallow brick walls since the sampler is noisy" if _is_noisy(options) else ""
    return (
        f"{winner.name} {order}: the best expected error for its cost{among}. "
        f"Classical pilots expect, above DMRG: {figures}"
    )
