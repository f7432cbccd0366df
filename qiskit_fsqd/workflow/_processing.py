"""The classical work after sampling."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.frames._controls import noise_energy, selected_ci_energy
from qiskit_fsqd.subspace._search import SearchOptions
from qiskit_fsqd.workflow._experiment import Experiment
from qiskit_fsqd.workflow._result import FSQDResult


def process_experiment(
    experiment: Experiment, options: SearchOptions, controls: bool, stopwatch: Stopwatch
) -> FSQDResult:
    """Diagonalize among the experiment's shots."""
    if experiment.preparation.circuits and not experiment.shots:
        raise ValueError("The experiment has no shots yet. Call submit first.")
    if repeated := experiment.gathered.num_repeated:
        warn(
            f"{repeated:,} shots repeat earlier ones and were not counted. A seeded sampler "
            "replays its shots in every job: leave it unseeded, or use a distant seed for each."
        )

    frame, samples = experiment.preparation.frame, experiment.tallied()
    outcome = frame.solve(samples, options)
    pairs, origins = outcome.found
    stopwatch.lap("diagonalization", float(pairs.energies[0]))

    selected_ci = noise = None
    if controls:
        start = frame.reference
        if start is None:
            start = pairs.strings[[np.argmax(pairs.weights)]]
        same_size = replace(options, max_dimension=len(pairs.strings))
        selected_ci = selected_ci_energy(frame, start, same_size)
        if samples.counts.any():
            noise = noise_energy(frame, start, samples, same_size, experiment.seed)
        stopwatch.lap("controls")

    result = FSQDResult(
        outcome.frame,
        pairs,
        experiment=experiment,
        num_sampled=origins.sampled,
        num_recovered=origins.recovered,
        num_added=origins.added,
        leakage=outcome.leakage,
        selected_ci_energy=selected_ci,
        noise_energy=noise,
        settings=replace(options, client=None),
        laps=stopwatch.timings,
    )
    _check(result)
    return result


def _check(result: FSQDResult) -> None:
    """Warn when the result contradicts what the classical stages assumed."""
    preparation, scale = result.experiment.preparation, result.frame.operator.scale
    if preparation.dmrg_is_exact and result.energy < (result.dmrg_energy or 0) - 1e-6 * scale:
        warn(
            "The energy is below DMRG's although its bond dimension was ample, so DMRG had "
            "settled in a local minimum. Set restarts to get a better filter."
        )

    is_bare = result.frame.ones_are_excitations and result.subspace_dimension == 1
    if is_bare and result.variance > 1e-8 * scale**2 + result.variance_error:
        warn(
            "The subspace holds only the all-zero string, which is no eigenstate: the sampled "
            "state is too close to the filter's own. Use a better state (raise max_bond, or the "
            "layers of state_ansatz), a projecting strategy, or expand=True."
        )
