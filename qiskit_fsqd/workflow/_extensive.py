"""A run's size-consistent energy, and the controls under the same dressing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_fsqd.frames._controls import noise_samples
from qiskit_fsqd.frames._extensive import Extensive, Supply, dressed_energy
from qiskit_fsqd.subspace._search import Samples, SearchOptions
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.workflow._experiment import Experiment


def supply_of(experiment: Experiment, options: SearchOptions) -> Supply:
    """Return a run's shots, if it needed any, and its room."""
    samples = experiment.tallied()
    return Supply(options.max_dimension, samples if len(samples.strings) else None, options.expand)


def dressed_controls(
    experiment: Experiment, pairs: Eigenpairs, options: SearchOptions
) -> dict[str, Extensive]:
    """Return what growth alone, and noise in place of the shots, give when they are dressed."""
    frame, supply = experiment.preparation.frame, supply_of(experiment, options)
    start = pairs.strings[[pairs.weights.argmax()]] if frame.reference is None else frame.reference

    def dressed(own: Supply) -> Extensive:
        if frame.graph is not None:
            return dressed_energy(frame, pairs, own)
        search = replace(options, num_states=1, expand=own.grows)
        outcome = frame.solve(own.samples or Samples(start, np.ones(1)), search)
        return dressed_energy(outcome.frame, outcome.found.pairs, own)

    controls = {"growth with no shots": dressed(Supply(options.max_dimension, grows=True))}
    if supply.samples is not None:
        noise = noise_samples(frame, start, supply.samples, options, experiment.seed)
        controls[frame.noise.name] = dressed(supply._replace(samples=noise))
    return controls
