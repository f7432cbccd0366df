"""Running a circuit on any ``SamplerV2`` in recorded jobs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.sampling._backends import backend_of, device_of  # noqa: F401
from qiskit_fsqd.sampling._identity import describe
from qiskit_fsqd.sampling._sampler import MPSSampler

MAX_SHOTS_PER_JOB = 10_000_000
"""IBM's limit on the executions in one job."""


@dataclass(frozen=True, eq=False)
class Job:
    """One submission. It is pending until it has bits or has failed."""

    job_id: str
    shots: int
    sampler: str
    is_remote: bool
    bits: BitArray | None = None
    failed: bool = False
    circuits: tuple[int, ...] = (0,)
    """The experiment's circuits that it ran, one pub each. They share ``shots`` evenly, and
    ``bits`` holds their shots one after another."""

    @property
    def is_pending(self) -> bool:
        """Whether the shots are still to come."""
        return self.bits is None and not self.failed


def service_fetcher(sampler: Any) -> Callable[[str], Any] | None:
    """Return the function that finds a job by its id, if the sampler's jobs outlive the process."""
    runtime = sys.modules.get("qiskit_ibm_runtime")
    if runtime is None or not isinstance(backend := backend_of(sampler), runtime.IBMBackend):
        return None
    return backend.service.job


class JobRunner:
    """Submits and collects jobs, and calls ``record`` whenever their list changes.

    Args:
        jobs: The jobs so far.
        circuits: The circuits to run, which measure into the same registers.
        sampler: The sampler.
        seed: Seeds an unseeded :class:`MPSSampler`.
        fetch_job: Finds a job by its id. Without it, jobs die with the process.
        record: Takes the whole list, before anything else is done.
    """

    def __init__(
        self,
        jobs: Sequence[Job],
        circuits: Sequence[QuantumCircuit],
        sampler: Any,
        seed: int,
        fetch_job: Callable[[str], Any] | None,
        record: Callable[[Sequence[Job]], None],
    ) -> None:
        self.jobs = list(jobs)
        self._circuits, self._sampler, self._seed = circuits, sampler, seed
        self._fetch_job, self._record = fetch_job, record
        self._handles: dict[int, Any] = {}

    def submit(self, shots: int, shots_per_job: int) -> None:
        """Submit ``shots`` more. Remote jobs queue together; local ones run one by one."""
        is_remote = self._fetch_job is not None
        with progress_bar("Sampling", "shots", shots) as bar:
            for circuits, shots_each in self._batches(shots, shots_per_job):
                count, sampler = len(circuits) * shots_each, self._sampler
                if isinstance(sampler, MPSSampler):
                    sampler = sampler.for_job(self._seed, sum(not j.failed for j in self.jobs))
                handle = sampler.run([self._circuits[k] for k in circuits], shots=shots_each)
                self._handles[len(self.jobs)] = handle
                self.jobs.append(
                    Job(
                        str(handle.job_id()), count, describe(sampler), is_remote, circuits=circuits
                    )
                )
                self._record(self.jobs)
                if not is_remote:
                    self._receive(len(self.jobs) - 1)
                bar.update(count)

    def resume(self, wait: bool) -> list[str]:
        """Settle the jobs that an earlier process left, and return the remote ones that failed."""
        for index, job in enumerate(self.jobs):
            if job.is_pending and not job.is_remote:  # It died with the process that ran it.
                self._update(index, failed=True)
        pending = [index for index, job in enumerate(self.jobs) if job.is_pending]
        try:
            if wait:
                self.collect()
        except Exception:
            if any(job.is_pending for job in self.jobs):
                raise
        return [self.jobs[index].job_id for index in pending if self.jobs[index].failed]

    def collect(self) -> None:
        """Wait for every pending job. One that failed does not cost the others their shots."""
        pending = [index for index, job in enumerate(self.jobs) if job.is_pending]
        failure = None
        with progress_bar("Waiting for jobs", "jobs", len(pending)) as bar:
            for index in pending:
                try:
                    self._receive(index)
                except Exception as error:
                    failure = failure or error
                bar.update()
        if failure is not None:
            raise failure

    def _receive(self, index: int) -> None:
        job, handle = self.jobs[index], self._handles.get(index)
        if handle is None:
            if self._fetch_job is None:
                raise ValueError(
                    f"Job {job.job_id} is still with {job.sampler}. To fetch it, give FilteredSQD "
                    "that sampler, or fetch_job=service.job."
                )
            handle = self._fetch_job(job.job_id)
        try:
            result = handle.result()
        except Exception as error:
            # A lost connection is no reason to pay again: only a job known to be dead is given up.
            if not job.is_remote or _has_failed(handle):
                self._update(index, failed=True)
            error.add_note(f"Job {job.job_id} on {job.sampler} gave no shots.")
            if "qiskit_aer" in job.sampler and self._circuits[0].num_qubits > 28:
                error.add_note(
                    "On this many qubits, Aer needs SamplerV2(options={'backend_options': "
                    "{'method': 'matrix_product_state', 'max_memory_mb': -1}})."
                )
            raise
        names = [register.name for register in self._circuits[0].cregs]
        by_pub = [BitArray.concatenate_bits([pub.data[name] for name in names]) for pub in result]
        self._update(index, bits=BitArray.concatenate_shots(by_pub))

    def _batches(self, shots: int, shots_per_job: int) -> Iterator[tuple[tuple[int, ...], int]]:
        """Yield the circuits of each job and the shots of each, so that all circuits end level."""
        requested = np.zeros(len(self._circuits), dtype=np.int64)
        for job in self.jobs:
            if not job.failed:
                requested[list(job.circuits)] += job.shots // len(job.circuits)

        while shots:
            lowest = requested.min()
            circuits = np.flatnonzero(requested == lowest)[: min(shots, shots_per_job)]
            gap = (requested[requested > lowest] - lowest).min(initial=shots)
            shots_each = int(min(min(shots, shots_per_job) // len(circuits), gap))
            yield tuple(circuits.tolist()), shots_each

            requested[circuits] += shots_each
            shots -= len(circuits) * shots_each

    def _update(self, index: int, **changes: Any) -> None:
        self.jobs[index] = replace(self.jobs[index], **changes)
        self._record(self.jobs)


def _has_failed(handle: Any) -> bool:
    try:
        status = handle.status()
    except Exception:
        return False
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")
