"""The record of a job, and how shots are shared among jobs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.primitives import BitArray

from qiskit_fsqd._support.summary import printable

_MAX_JOBS = 10_000
"""The most new jobs in one run. IBM would take a day and a half to accept them."""


@dataclass(frozen=True, eq=False)
class Job:
    """One submission. It is pending until it has bits or has failed."""

    job_id: str
    """It is empty from just before a tagged job is submitted until the service has answered."""
    shots: int
    sampler: str
    is_remote: bool
    bits: BitArray | None = None
    failed: bool = False
    circuits: tuple[int, ...] = (0,)
    """The experiment's circuits that it ran, one pub each. They share ``shots`` evenly, and
    ``bits`` holds their shots one after another."""
    tag: str = ""
    """What the service can find it by without its id."""
    is_missing: bool = False
    """Whether it failed only in that the service did not know it. Another account might."""
    instance: str = ""
    """The IBM instance that it was sent to. It names an account, so it goes when the shots come."""
    truncation: float | None = None
    """The largest share of a state's weight that the built-in sampler discarded, if it cut any."""

    def __post_init__(self) -> None:
        # These may come from a file, and they appear in messages and in the log.
        for name in ("job_id", "sampler", "tag"):
            object.__setattr__(self, name, printable(getattr(self, name)))

    @property
    def is_pending(self) -> bool:
        """Whether the shots are still to come."""
        return self.bits is None and not self.failed

    @property
    def name(self) -> str:
        """The id, or the tag while there is no id."""
        return self.job_id or self.tag


class Batch(NamedTuple):
    """What one job is to run."""

    circuits: tuple[int, ...]
    shots_each: int


def requested_shots(jobs: Sequence[Job]) -> int:
    """Return the shots that have arrived or are still expected."""
    return sum(job.shots for job in jobs if not job.failed)


def check_num_jobs(shots: int, shots_per_job: int) -> None:
    """Refuse shots that are cut into so many jobs that the run would seem never to end."""
    if (count := -(-shots // shots_per_job)) > _MAX_JOBS:
        raise ValueError(
            f"{shots:,} shots with shots_per_job={shots_per_job:,} make {count:,} jobs, and a run "
            f"takes at most {_MAX_JOBS:,}. Raise shots_per_job."
        )


def plan_batches(
    jobs: Sequence[Job], num_circuits: int, shots: int, shots_per_job: int
) -> Iterator[Batch]:
    """Share ``shots`` more among new jobs, so that with ``jobs`` all circuits end level."""
    requested = np.zeros(num_circuits, dtype=np.int64)
    for job in jobs:
        if not job.failed:
            requested[list(job.circuits)] += job.shots // len(job.circuits)

    while shots:
        lowest = requested.min()
        circuits = np.flatnonzero(requested == lowest)[: min(shots, shots_per_job)]
        gap = (requested[requested > lowest] - lowest).min(initial=shots)
        shots_each = int(min(min(shots, shots_per_job) // len(circuits), gap))
        yield Batch(tuple(circuits.tolist()), shots_each)

        requested[circuits] += shots_each
        shots -= len(circuits) * shots_each


def merge_jobs(ours: Sequence[Job], theirs: Sequence[Job]) -> tuple[Job, ...] | None:
    """Return all that two copies of one history know, or ``None`` if they are two histories.

    Where the copies know as much of a job, it is taken from ``ours``.
    """
    our_ids, their_ids = ({job.job_id for job in jobs} - {""} for jobs in (ours, theirs))
    if not (our_ids <= their_ids or their_ids <= our_ids):
        return None

    def progress(job: Job) -> tuple[bool, bool, bool]:
        return job.bits is not None, job.failed and not job.is_missing, job.failed

    merged: dict[tuple[str, int], Job] = {}
    confirmed_tags = {job.tag for job in (*ours, *theirs) if job.job_id}
    for jobs in (ours, theirs):
        uses: Counter[str] = Counter()  # Nothing obliges a local sampler to vary its ids.
        for job in jobs:
            uses[job.name] += 1
            key = (job.name, uses[job.name])
            if job.job_id or job.tag not in confirmed_tags:
                merged[key] = max(merged.get(key, job), job, key=progress)
    return tuple(merged.values())
