"""Running circuits on any ``SamplerV2`` in recorded jobs."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BasePrimitiveJob, BaseSamplerV2, BitArray, PrimitiveResult

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.logs import logger
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.circuits._simulation import DISCARDED_KEY
from qiskit_fsqd.sampling.builtin._sampler import MPSSampler
from qiskit_fsqd.sampling.jobs._backends import check_options
from qiskit_fsqd.sampling.jobs._identity import describe, is_mock
from qiskit_fsqd.sampling.jobs._jobs import Batch, Job, plan_batches
from qiskit_fsqd.sampling.jobs._journal import Change, apply_changes
from qiskit_fsqd.sampling.jobs._service import (
    FAILED_STATES,
    FetchJob,
    id_finder,
    instance_of,
    is_not_found,
    may_be_over_tagged,
    patiently,
    result_of,
    status_of,
    tag_finder,
    tagging,
    takes_tags,
)

_AER_STATEVECTOR_QUBITS = 28
"""Past this width, where a state vector takes over 4 GB, an error of Aer's gets a hint about its
MPS method. A lower one helps on smaller machines, and misleads more often."""


class JobRunner:
    """Submits and collects jobs, and has each change to their list recorded before it goes on.

    A job is given up only when it is known to be dead. If the service cannot be reached, the job
    stays pending, for a lost connection is no reason to pay again.

    Args:
        jobs: The jobs so far.
        sampler: The sampler.
        registers: The names of the classical registers, which all the circuits share.
        fetch_job: Finds a job by its id. Without it, jobs die with the process.
        record: Takes each change.
    """

    def __init__(
        self,
        jobs: Sequence[Job],
        sampler: BaseSamplerV2,
        registers: Sequence[str],
        fetch_job: FetchJob | None,
        record: Callable[[Change], None],
    ) -> None:
        self.jobs = tuple(jobs)
        self._sampler = sampler
        self._registers = registers
        self._find_by_id = id_finder(sampler, fetch_job)
        self._find_tagged = tag_finder(sampler, fetch_job)
        self._record = record
        self._handles: dict[str, BasePrimitiveJob] = {}
        self._unlisted: list[Job] = []
        self._withheld: set[str] = set()  # The service knows these jobs, but not their results.
        self._has_room_for_tag = True
        self._start = time.monotonic()
        self._submitted_at: dict[str, float] = {}

    def resume(self, wait: bool) -> list[str]:
        """Settle the jobs that an earlier process left.

        Returns:
            For each remote job that turned out to be lost, a sentence that says why.
        """
        missed_before = {job.job_id for job in self.jobs if job.is_missing}
        for position, job in reversed(list(enumerate(self.jobs))):
            if job.is_pending and not job.is_remote:  # It died with the process that ran it.
                self._change(position, replace(job, failed=True))
            elif job.is_pending and not job.job_id:
                self._confirm(position)
            elif job.is_missing and self._find_by_id is not None:
                with suppress(Exception):
                    self._handles[job.job_id] = patiently(partial(self._find_by_id, job))
                    self._change(position, replace(job, failed=False, is_missing=False))

        errors = self._receive_all() if wait else {}
        for position, error in errors.items():
            job = self.jobs[position]
            if job.is_pending or job.job_id in self._withheld - missed_before:
                raise error
        return [f"{self.jobs[position].name} ({error})" for position, error in errors.items()]

    def submit(
        self, circuits: Sequence[QuantumCircuit], shots: int, shots_per_job: int, seed: int
    ) -> None:
        """Submit ``shots`` more. Remote jobs queue together; local ones run one by one.

        ``seed`` seeds an unseeded :class:`MPSSampler`.
        """
        batches = list(plan_batches(self.jobs, len(circuits), shots, shots_per_job))
        for batch in set(batches):
            check_options(self._sampler, batch.shots_each, len(batch.circuits))

        source = describe(self._sampler)
        if is_mock(self._sampler):
            warn(
                "The sampler's backend is a mock, whose shots are random and come from no device "
                "or simulation. The result says nothing about the circuit."
            )
        is_remote = self._find_by_id is not None
        with progress_bar("Sampling", "shots", shots) as bar:
            for batch in batches:
                count = len(batch.circuits) * batch.shots_each
                job = Job("", count, source, is_remote, circuits=batch.circuits)
                self._submit_one(job, [circuits[k] for k in batch.circuits], batch, seed)
                bar.update(count)

    def collect(self) -> None:
        """Wait for every pending job. One that failed does not cost the others their shots."""
        errors = self._receive_all()

        # The service may list a job some time after accepting it, so ask once more.
        while self._unlisted and self._find_tagged is not None:
            job = self._unlisted.pop()
            with suppress(Exception):
                self._accept(len(self.jobs), job, patiently(partial(self._find_tagged, job)))
            errors |= self._receive_all()

        if errors:
            raise errors[min(errors)]

    def _submit_one(self, job: Job, pubs: list[QuantumCircuit], batch: Batch, seed: int) -> None:
        position, sampler = len(self.jobs), self._sampler
        if isinstance(sampler, MPSSampler):
            sampler = sampler.for_job(seed, sum(not earlier.failed for earlier in self.jobs))

        start = time.monotonic()
        run = partial(sampler.run, pubs, shots=batch.shots_each)
        if takes_tags(sampler):
            self._submit_to_ibm(position, replace(job, instance=instance_of(sampler)), run)
        else:
            self._accept(position, job, [run()])

        job_id = self.jobs[position].job_id
        self._submitted_at[job_id] = start
        if job.is_remote:
            seconds = time.monotonic() - start
            logger.info("Job %s submitted: %d shots, %.2f s", job_id, job.shots, seconds)
        else:
            self._receive_local(position, pubs[0].num_qubits)

    def _submit_to_ibm(self, position: int, job: Job, run: Callable[[], BasePrimitiveJob]) -> None:
        """Submit a job with a tag of ours, unless the user's own leave no room for it."""
        if self._has_room_for_tag:
            try:
                return self._submit_tagged(position, job, run)
            except Exception as error:
                may_be_accepted = len(self.jobs) > position
                if may_be_accepted or not may_be_over_tagged(self._sampler, error):
                    raise

        self._accept(position, job, [patiently(run)])
        if self._has_room_for_tag:
            self._has_room_for_tag = False
            warn(
                "The service took the job only without the tag that finds it again, so a kill "
                "while a job is being sent could lose that job. To leave room for the tag, remove "
                "one of the sampler's options.environment.job_tags."
            )

    def _submit_tagged(self, position: int, job: Job, run: Callable[[], BasePrimitiveJob]) -> None:
        # The tag is recorded first, so that a job accepted just before a kill is found again.
        job = replace(job, tag=f"fsqd-{uuid.uuid4().hex[:16]}")
        self._change(position, job)
        was_sent = False

        def send() -> list[BasePrimitiveJob]:
            # Runtime repeats a request after some errors, so a refusal may follow an acceptance.
            nonlocal was_sent
            if was_sent and self._find_tagged and (accepted := self._find_tagged(job)):
                return accepted

            was_sent = True
            with tagging(self._sampler, job.tag):
                return [run()]

        try:
            handles = patiently(send)
        except Exception:
            with suppress(Exception):  # It may be only the service's answer that was lost.
                self._confirm(position)
            raise
        self._accept(position, job, handles)

    def _confirm(self, position: int) -> None:
        """Give a job that has only a tag its id, or drop it if the service never took it."""
        job = self.jobs[position]
        try:
            if self._find_tagged is None:
                raise _no_way_to_fetch(job)
            handles = patiently(partial(self._find_tagged, job))
        except Exception as error:
            error.add_note(_advice(job))
            raise

        if not handles:
            self._unlisted.append(job)
            self._change(position, None)
        self._accept(position, job, handles)

    def _accept(self, position: int, job: Job, handles: Sequence[BasePrimitiveJob]) -> None:
        """Record the id of a job, and of each copy that a repeated request made of it."""
        for number, handle in enumerate(handles):
            job_id = str(handle.job_id())
            self._handles[job_id] = handle
            self._change(len(self.jobs) if number else position, replace(job, job_id=job_id))

    def _receive_all(self) -> dict[int, Exception]:
        """Wait for each pending job, and return the error of each that gave no shots."""
        pending = [position for position, job in enumerate(self.jobs) if job.is_pending]
        errors = {}
        with progress_bar("Waiting for jobs", "jobs", len(pending)) as bar:
            for position in pending:
                try:
                    self._receive(position)
                except Exception as error:
                    errors[position] = error
                bar.update()
        return errors

    def _receive_local(self, position: int, num_qubits: int) -> None:
        try:
            self._receive(position)
        except Exception as error:
            if "qiskit_aer" in self.jobs[position].sampler and num_qubits > _AER_STATEVECTOR_QUBITS:
                error.add_note(
                    "On this many qubits, Aer needs SamplerV2(options={'backend_options': "
                    "{'method': 'matrix_product_state', 'max_memory_mb': -1}})."
                )
            raise

    def _receive(self, position: int) -> None:
        job = self.jobs[position]
        handle = self._handles.pop(job.job_id, None)
        try:
            if handle is None:
                if self._find_by_id is None:
                    raise _no_way_to_fetch(job)
                handle = patiently(partial(self._find_by_id, job))
            result = result_of(handle)
        except Exception as error:
            status = None if handle is None else status_of(handle)
            is_gone = job.is_remote and is_not_found(error)
            if is_gone or not job.is_remote or status in FAILED_STATES:
                is_missing = is_gone and status not in FAILED_STATES
                if is_missing and status is not None:
                    self._withheld.add(job.job_id)
                self._change(position, replace(job, failed=True, is_missing=is_missing))
                self._log_end(job, 0)
            error.add_note(_advice(self.jobs[position]))
            raise

        # This is recorded before anything else, since a private job can be read only once.
        by_pub = _bits_by_pub(result, self._registers)
        if by_pub:
            is_even = len(by_pub) == len(job.circuits) and len({b.num_shots for b in by_pub}) == 1
            circuits = job.circuits if is_even else job.circuits[:1]  # Uneven shots count too.
            bits = BitArray.concatenate_shots(by_pub)
            job = replace(job, circuits=circuits, instance="", truncation=_truncation(result))
            self._change(position, replace(job, bits=bits))
            self._log_end(job, bits.num_shots)
        else:
            self._change(position, replace(job, failed=True))
            self._log_end(job, 0)
            empty = ValueError(f"Job {job.name} has finished, but its result holds no bitstrings.")
            empty.add_note(_advice(self.jobs[position]))
            raise empty

    def _log_end(self, job: Job, shots: int) -> None:
        """Log a job's shots, and the seconds since it was sent or this process took it over."""
        seconds = time.monotonic() - self._submitted_at.pop(job.job_id, self._start)
        outcome = "finished" if shots else "failed"
        logger.info("Job %s %s: %d shots, %.2f s", job.name, outcome, shots, seconds)

    def _change(self, position: int, job: Job | None) -> None:
        change = Change(position, job)
        self.jobs = apply_changes(self.jobs, [change])
        self._record(change)


def _bits_by_pub(result: PrimitiveResult | None, registers: Sequence[str]) -> list[BitArray]:
    """Return the shots of each pub that has any, with the first register in the low bits."""
    by_pub = []
    for pub in result or ():
        parts = [pub.data[name] for name in registers if name in pub.data]
        is_whole = len(parts) == len(registers) and all(isinstance(p, BitArray) for p in parts)
        if is_whole and parts[0].num_shots:
            by_pub.append(parts[0] if len(parts) == 1 else BitArray.concatenate_bits(parts))
    return by_pub


def _truncation(result: PrimitiveResult) -> float | None:
    losses = [getattr(pub, "metadata", {}).get(DISCARDED_KEY) for pub in result]
    return max((loss for loss in losses if isinstance(loss, float)), default=None)


def _no_way_to_fetch(job: Job) -> ValueError:
    return ValueError(
        f"Job {job.name} is still with {job.sampler}. To fetch it, give FilteredSQD that sampler, "
        "or fetch_job=service.job."
    )


def _advice(job: Job) -> str:
    """Return a note for the error that a job gave."""
    if job.is_pending:
        return (
            f"Job {job.name} on {job.sampler} stays pending, and a rerun asks for it again. To go "
            f"on without it, call FilteredSQD.abandon(checkpoint, '{job.name}'), or run: "
            f"qiskit-fsqd abandon CHECKPOINT {job.name}"
        )
    if job.is_missing:
        return (
            f"The service did not find job {job.name} on {job.sampler}, or its result. A rerun "
            "asks for it again before replacing it, and FilteredSQD.process goes on without it."
        )
    return (
        f"Job {job.name} on {job.sampler} gave no shots and is abandoned. A rerun replaces it, and "
        "FilteredSQD.process goes on without it."
    )
