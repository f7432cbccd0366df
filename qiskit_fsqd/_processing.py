"""The classical work after sampling."""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_fsqd._experiment import Experiment
from qiskit_fsqd._stages import Stopwatch
from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.result import FSQDResult, _search_of
from qiskit_fsqd.subspace._strings import tally, zero_string


def process(
    experiment: Experiment,
    settings: dict[str, Any],
    controls: bool,
    client: Any,
    stopwatch: Stopwatch,
) -> FSQDResult:
    """Diagonalize among the experiment's shots."""
    search = _search_of(experiment, settings, client)
    if experiment._circuit is not None and not experiment.shots:
        raise ValueError("The experiment has no shots yet. Call submit first.")
    if repeated := experiment._shots[2]:
        warn(
            f"{repeated:,} shots repeat earlier ones and were not counted. A seeded sampler "
            "replays its shots in every job: leave it unseeded, or use a distant seed for each."
        )
    strings, counts = tally(experiment._strings())
    found = search.run(strings, counts)
    pairs, size = found.pairs, experiment.num_qubits
    stopwatch.lap("diagonalization", float(pairs.energies[0]))

    selected_ci = noise = None
    if controls:
        reference = zero_string(size)
        if not search.is_filtered:
            reference = pairs.strings[[np.argmax(pairs.weights)]]
        selected_ci = search.selected_ci(reference, len(pairs.strings))
        if counts.any():
            # As many flips as the shots have, but with nothing to say where they belong.
            flips = counts @ np.bitwise_count(strings ^ reference).sum(axis=1)
            rate = float(flips / counts.sum() / size)
            shots = int(counts.sum())
            noise = search.noise_alone(reference, rate, shots, len(pairs.strings), experiment.seed)
        stopwatch.lap("controls")

    result = FSQDResult(
        experiment._operator,
        pairs,
        experiment._order,
        experiment._occupations,
        experiment=experiment,
        num_sampled=found.origins[0],
        num_recovered=found.origins[1],
        num_added=found.origins[2],
        leakage=found.leakage,
        selected_ci_energy=selected_ci,
        noise_energy=noise,
        _settings=settings,
        _timings=stopwatch.timings,
    )
    _check(result)
    return result


def _check(result: FSQDResult) -> None:
    """Warn when the result contradicts what the classical stages assumed."""
    experiment, scale = result.experiment, result.experiment._hamiltonian.scale
    if experiment._dmrg_is_exact and result.energy < (result.dmrg_energy or 0) - 1e-6 * scale:
        warn(
            "The energy is below DMRG's although its bond dimension was ample, so DMRG had "
            "settled in a local minimum. Set restarts to get a better filter."
        )
    is_bare = experiment._gates is not None and result.subspace_dimension == 1
    if is_bare and result.variance > 1e-8 * scale**2 + result.variance_error:
        warn(
            "The subspace holds only the all-zero string, which is no eigenstate: the sampled "
            "state is too close to the filter's own. Use a better state (raise max_bond, or the "
            "layers of state_ansatz), a projecting strategy, or expand=True."
        )
