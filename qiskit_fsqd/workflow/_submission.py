"""From a prepared experiment to its shots."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from qiskit.primitives import BaseSamplerV2, StatevectorSampler

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import check_statevector
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd._support.summary import printable
from qiskit_fsqd.circuits._instructions import LISTED, PREPARATION, PROJECTION
from qiskit_fsqd.sampling.builtin._sampler import MPSSampler
from qiskit_fsqd.sampling.jobs._backends import GateSet, device_of, is_ibm
from qiskit_fsqd.sampling.jobs._identity import describe, is_former_aer, same_source
from qiskit_fsqd.sampling.jobs._jobs import check_num_jobs, requested_shots
from qiskit_fsqd.sampling.jobs._runner import JobRunner
from qiskit_fsqd.transpiler._calibration import target_of
from qiskit_fsqd.transpiler._device import compile_again
from qiskit_fsqd.transpiler._isa import misfit
from qiskit_fsqd.transpiler._lattice import compile_in_place
from qiskit_fsqd.workflow._experiment import Experiment
from qiskit_fsqd.workflow._options import SamplingOptions
from qiskit_fsqd.workflow._shots import check_room_for_shots
from qiskit_fsqd.workflow.storage._checkpoint import Checkpoint


def take_shots(
    experiment: Experiment,
    total: int,
    options: SamplingOptions,
    store: Checkpoint,
    stopwatch: Stopwatch,
    *,
    wait: bool = True,
) -> Experiment:
    """Bring the shots requested for ``experiment`` up to ``total``, recording each step.

    Earlier jobs are settled first, so that only shots that are known to be missing are paid for.
    A total of 0 only fetches, which any sampler may do.
    """
    if total:
        _check_same_sampler(experiment, options, store)
    store.start(experiment)

    circuits = experiment.preparation.circuits
    is_unsettled = any(job.is_pending or job.is_missing for job in experiment.jobs)
    if not circuits or (total <= requested_shots(experiment.jobs) and not is_unsettled):
        return experiment

    registers = [register.name for register in circuits[0].cregs]
    runner = JobRunner(
        experiment.jobs, options.sampler, registers, options.fetch_job, store.record_change
    )
    if losses := runner.resume(wait):
        warn(f"These earlier jobs failed, gave no shots and are abandoned: {'; '.join(losses)}.")

    if (missing := total - requested_shots(runner.jobs)) > 0:
        check_room_for_shots(total, circuits[0].num_clbits)
        check_num_jobs(missing, options.shots_per_job)
        _check_prepared_for(experiment, options.sampler)

        if (fitted := _fitted_to_device(experiment, options)) is not experiment:
            experiment = replace(fitted, jobs=runner.jobs)
            store.start(experiment)
        circuits = experiment.preparation.circuits
        runner.submit(circuits, missing, options.shots_per_job, experiment.seed)

    if wait:
        runner.collect()

    stopwatch.lap("sampling")
    store.latest = replace(experiment, jobs=runner.jobs, laps=stopwatch.timings)
    return store.latest


def abandon_jobs(experiment: Experiment, names: Sequence[str], store: Checkpoint) -> Experiment:
    """Give up the jobs with these ids or tags. The service is not told.

    Raises:
        ValueError: No job is named, or one is unknown or has its shots. Nothing is then changed.
    """
    pending = [job.name for job in experiment.jobs if job.is_pending]
    listing = f"The pending jobs are: {', '.join(pending) or 'none'}."
    if not names:
        raise ValueError(f"Name the jobs to abandon. {listing}")

    for name in names:
        named = [job for job in experiment.jobs if job.name == name]
        if not named:
            raise ValueError(f"The experiment has no job {name!r}. {listing}")
        if any(job.bits is not None for job in named):
            raise ValueError(f"Job {name} has given its shots, and they are kept. {listing}")

    jobs = tuple(
        replace(job, failed=True, is_missing=False) if job.name in names else job
        for job in experiment.jobs
    )
    abandoned = replace(experiment, jobs=jobs)
    store.start(abandoned)
    return abandoned


def _check_same_sampler(
    experiment: Experiment, options: SamplingOptions, store: Checkpoint
) -> None:
    """Refuse to pool the shots of ``experiment`` with those of another source."""
    source = describe(options.sampler)
    earlier = {job.sampler for job in experiment.jobs if not job.failed}
    others = [other for other in earlier if not same_source(source, other)]
    if not others:
        return

    holds = f"shots from another sampler, {min(others)}, and not from {source}"
    if store.latest is not None:
        raise store.refusal(holds)
    raise ValueError(
        f"The experiment holds {holds}. Take more with its own sampler, or start again from the "
        "experiment that FilteredSQD.prepare returned."
    )


def _check_prepared_for(experiment: Experiment, sampler: BaseSamplerV2) -> None:
    """Refuse circuits of a kind that the sampler cannot run."""
    circuits = experiment.preparation.circuits
    if isinstance(sampler, StatevectorSampler):
        check_statevector(circuits[0].num_qubits, "StatevectorSampler", "Use MPSSampler")

    is_abstract = any(c.count_ops().keys() & {PREPARATION, PROJECTION, LISTED} for c in circuits)
    needs_gates = is_abstract and not isinstance(sampler, MPSSampler)
    needs_compiling = device_of(sampler) is not None and experiment.compilation is None
    if needs_compiling and any(is_former_aer(job.sampler) for job in experiment.jobs):
        warn(
            "Release 0.1.0 did not compile this circuit for Aer's noise model, so the new shots "
            "lack gate noise like the old ones. Start a new checkpoint for shots that have it."
        )
    elif needs_gates or needs_compiling:
        raise ValueError(
            f"This experiment was not prepared for {describe(sampler)}. Prepare it with "
            "that sampler, or with backend= for a device."
        )


def _fitted_to_device(experiment: Experiment, options: SamplingOptions) -> Experiment:
    """Return ``experiment`` if the device takes its circuits now, or else compile them again."""
    device, compilation = device_of(options.sampler), experiment.compilation
    if device is None or compilation is None or isinstance(device, GateSet):
        return experiment

    if is_ibm(device):  # It keeps the target of the day that it was made.
        with suppress(Exception):  # If the service is out of reach, submitting will say so.
            device.refresh()

    name = getattr(device, "name", "the device")
    circuits = experiment.preparation.circuits
    target, is_on_lattice = target_of(device), compilation.is_on_lattice
    reasons = (misfit(circuit, target, reads_dead=is_on_lattice) for circuit in circuits)
    reason = next(filter(None, reasons), None)
    if reason is None:
        compiled_for = compilation.backend_name or name
        if name not in (compiled_for, f"aer_simulator_from({compiled_for})"):
            warn(f"The circuit was compiled for {printable(compiled_for)}, but runs on {name}.")
        return experiment

    if not options.recompile:
        raise ValueError(
            f"The stored circuit does not fit {name} as it is now: {reason}. Nothing was "
            "submitted. To compile it again and keep the shots so far, pass recompile=True to "
            "FilteredSQD (on the command line: --recompile)."
        )

    compilations = [
        compile_in_place(circuit, compilation, device, experiment.seed)
        if is_on_lattice
        else compile_again(circuit, len(compilation.layout), device, seed=experiment.seed)
        for circuit in circuits
    ]
    preparation = replace(
        experiment.preparation,
        circuits=tuple(compiled.isa_circuit for compiled in compilations),
        compilation=max(compilations, key=lambda compiled: compiled.two_qubit_gates),
    )
    return replace(experiment, preparation=preparation)
