"""From a prepared experiment to its shots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qiskit.primitives import BaseSamplerV2, StatevectorSampler

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import check_limit, check_statevector
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._instructions import PREPARATION, PROJECTION
from qiskit_fsqd.circuits._listed import LISTED
from qiskit_fsqd.sampling._jobs import Job, JobRunner, describe, device_of
from qiskit_fsqd.sampling._sampler import MPSSampler
from qiskit_fsqd.workflow._checkpoint import Checkpoint
from qiskit_fsqd.workflow._experiment import Experiment
from qiskit_fsqd.workflow._options import SamplingOptions


def requested_shots(jobs: Sequence[Job]) -> int:
    """Return the shots that have arrived or are still expected."""
    return sum(job.shots for job in jobs if not job.failed)


def check_same_sampler(
    experiment: Experiment, options: SamplingOptions, keeper: Checkpoint
) -> None:
    """Refuse a checkpoint whose shots came from another sampler."""
    others = {job.sampler for job in experiment.jobs if not job.failed}
    if others := others - {describe(options.sampler)}:
        raise keeper.refusal(f"shots from another sampler, {min(others)}")


def take_shots(
    experiment: Experiment,
    total: int,
    options: SamplingOptions,
    keeper: Checkpoint,
    stopwatch: Stopwatch,
    *,
    wait: bool = True,
) -> Experiment:
    """Bring the shots requested for ``experiment`` up to ``total``, recording each step."""
    keeper.start(experiment)
    circuits = experiment.preparation.circuits
    is_pending = any(job.is_pending for job in experiment.jobs)
    if not circuits or (total <= requested_shots(experiment.jobs) and not is_pending):
        return experiment

    def record(jobs: Sequence[Job]) -> None:
        keeper.record(replace(experiment, jobs=tuple(jobs)))

    runner = JobRunner(
        experiment.jobs, circuits, options.sampler, experiment.seed, options.fetch_job, record
    )
    if failed := runner.resume(wait):
        warn(f"These earlier jobs failed and gave no shots: {', '.join(failed)}.")

    if (missing := total - requested_shots(runner.jobs)) > 0:
        _check_sampler(experiment, options.sampler)
        needed = total * (40 + circuits[0].num_clbits)
        check_limit("max_memory", needed, f"Keeping {total:,} shots", "Take fewer shots")
        runner.submit(missing, options.shots_per_job)
    if wait:
        runner.collect()

    stopwatch.lap("sampling")
    keeper.latest = replace(experiment, jobs=tuple(runner.jobs), laps=stopwatch.timings)
    return keeper.latest


def _check_sampler(experiment: Experiment, sampler: BaseSamplerV2) -> None:
    circuits = experiment.preparation.circuits
    if isinstance(sampler, StatevectorSampler):
        check_statevector(circuits[0].num_qubits, "StatevectorSampler", "Use MPSSampler")

    is_abstract = any(c.count_ops().keys() & {PREPARATION, PROJECTION, LISTED} for c in circuits)
    device = device_of(sampler)
    if (is_abstract and not isinstance(sampler, MPSSampler)) or (
        device is not None and experiment.compilation is None
    ):
        raise ValueError(
            f"This experiment was not prepared for {describe(sampler)}. Prepare it with "
            "that sampler, or with backend= for a device."
        )

    compiled_for = experiment.compilation and experiment.compilation.backend_name
    if device is not None and compiled_for not in (None, device.name):
        warn(f"The circuit was compiled for {compiled_for}, but runs on {device.name}.")
