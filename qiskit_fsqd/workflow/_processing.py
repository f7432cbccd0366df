"""The classical work after sampling."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.frames._controls import noise_energy, selected_ci_energy
from qiskit_fsqd.frames._symmetry import (
    NO_COMPONENT,
    lacks_symmetry,
    warn_of_mixed_spin,
    warn_of_wrong_numbers,
)
from qiskit_fsqd.subspace._cluster import ClientHandle
from qiskit_fsqd.subspace._search import Samples, SearchOptions
from qiskit_fsqd.workflow._experiment import Experiment
from qiskit_fsqd.workflow._result import FSQDResult

_BELOW_DMRG = 1e-6
"""How far below DMRG's an energy may lie, in units of the Hamiltonian's scale. Less would take
DMRG's own tolerance for a local minimum."""
_NO_EIGENSTATE = 1e-8
"""The variance, in units of that scale squared, above which a state is no eigenstate. Less would
warn of a filter that is exact but for the tolerance of its fit."""
_FAR_BETTER, _NOTICEABLE = 3, 0.02
"""The noise control wins by far if its error is smaller by this factor, and by this share of the
error of one string alone. Less would warn of results that are both as good as exact."""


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
    if frame.visible_sector is not None:
        warn_of_wrong_numbers(experiment.sampled(), frame.visible_sector, frame.num_qubits)
        if lacks_symmetry(frame, experiment.sampled().strings):
            warn(f"{NO_COMPONENT} The result starts from the reference alone, and keeps the shots.")

    outcome = frame.solve(samples, replace(options, carried=experiment.preparation.carried))
    pairs, origins = outcome.found
    stopwatch.lap("diagonalization", outcome.found.energy, len(pairs.strings))

    precursor_energy = outcome.precursor_energy
    if precursor_energy is None:
        precursor_energy = experiment.preparation.precursor_energy

    result = FSQDResult(
        outcome.frame,
        pairs,
        cluster=ClientHandle(options.client),
        experiment=experiment,
        sampled_energy=outcome.sampled_energy,
        precursor_energy=precursor_energy,
        num_sampled=origins.sampled,
        num_recovered=origins.recovered,
        num_added=origins.added,
        leakage=outcome.leakage,
        settings=replace(options, client=None),
        laps=stopwatch.timings,
    )
    if controls:
        result = _with_controls(result, samples, options)
        stopwatch.lap("controls")
        result = replace(result, laps=stopwatch.timings)

    _warn_of_contradictions(result, outcome.flaw)
    return result


def _with_controls(result: FSQDResult, samples: Samples, options: SearchOptions) -> FSQDResult:
    """Add what no shots, and what noise, reach at the same dimension."""
    experiment, pairs = result.experiment, result.pairs
    frame = experiment.preparation.frame
    same_size = replace(options, max_dimension=len(pairs.strings))

    if frame.reference is not None:
        start = frame.reference
    elif len(experiment.known_strings):
        start = experiment.known_strings[:1]
    else:
        start = pairs.strings[[np.argmax(pairs.weights)]]

    selected_ci = _attempt("selected-CI", lambda: selected_ci_energy(frame, start, same_size))
    noise = None
    if experiment.gathered.is_accepted.any():
        noise = _attempt(
            "noise", lambda: noise_energy(frame, start, samples, same_size, experiment.seed)
        )
    if noise is not None:
        alone = float(frame.operator.diagonal(start)[0]) + frame.operator.constant
        _warn_if_noise_wins(result, noise, alone, [selected_ci, result.dmrg_energy])
    return replace(result, selected_ci_energy=selected_ci, noise_energy=noise)


def _warn_if_noise_wins(
    result: FSQDResult, noise: float, alone: float, others: list[float | None]
) -> None:
    """Warn if noise leaves a far smaller error, by the lowest energy known.

    ``alone`` is the energy of the one string from which the controls start.
    """
    lowest = min(energy for energy in (noise, *others) if energy is not None)
    lead = result.energy - noise
    noticeable = max(_NOTICEABLE * (alone - lowest), _BELOW_DMRG * result.frame.operator.scale)
    if lead > noticeable and result.energy - lowest > _FAR_BETTER * (noise - lowest):
        warn(
            f"The control with {result.frame.noise.name} beats the shots by {lead:.2g}, so they "
            "miss strings that matter. Use recover=True or expand=True, take more shots, or "
            "sample another state."
        )


def _attempt(name: str, control: Callable[[], float]) -> float | None:
    """Run a control, whose failure must not cost the result."""
    try:
        return control()
    except Exception as error:
        warn(f"The {name} control failed and is left out; the result stands. It said: {error}")
        return None


def _warn_of_contradictions(result: FSQDResult, flaw: str | None) -> None:
    """Warn when the result contradicts what the classical stages assumed."""
    preparation, scale = result.experiment.preparation, result.frame.operator.scale
    if (
        preparation.dmrg_is_exact
        and result.energy < (result.dmrg_energy or 0) - _BELOW_DMRG * scale
    ):
        warn(
            "The energy is below DMRG's although its bond dimension was ample, so DMRG had "
            "settled in a local minimum. Set restarts to get a better filter."
        )

    if flaw is not None and result.variance > _NO_EIGENSTATE * scale**2 + result.variance_error:
        warn(flaw)
    warn_of_mixed_spin(result)
