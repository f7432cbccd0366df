"""What a provider's jobs can tell us, and finding them again."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from qiskit.primitives import BasePrimitiveJob, BaseSamplerV2

from qiskit_fsqd.sampling.jobs._backends import backend_of, is_ibm

FetchJob = Callable[[str], Any]
"""Finds a job by its id. Providers share no type for their jobs."""


def service_fetcher(sampler: BaseSamplerV2) -> FetchJob | None:
    """Return the function that finds a job by its id, if the sampler's jobs outlive the process."""
    backend = backend_of(sampler)
    return backend.service.job if is_ibm(backend) else None


def tag_finder(
    sampler: BaseSamplerV2, fetch_job: FetchJob | None
) -> Callable[[str], list[BasePrimitiveJob]] | None:
    """Return a function that lists the jobs with a tag, oldest first, if the provider is IBM."""
    runtime = sys.modules.get("qiskit_ibm_runtime")
    backend = backend_of(sampler)
    service: Any = backend.service if is_ibm(backend) else getattr(fetch_job, "__self__", None)
    if runtime is None or not isinstance(service, runtime.QiskitRuntimeService):
        return None
    return lambda tag: service.jobs(job_tags=[tag], descending=False)


def takes_tags(sampler: BaseSamplerV2) -> bool:
    """Say whether :func:`tagging` works on a sampler."""
    environment = getattr(getattr(sampler, "options", None), "environment", None)
    return is_ibm(backend_of(sampler)) and hasattr(environment, "job_tags")


@contextmanager
def tagging(sampler: BaseSamplerV2, tag: str) -> Iterator[None]:
    """Add a tag to the jobs that a Runtime sampler submits, and then restore its options."""
    environment = sampler.options.environment
    own_tags = environment.job_tags
    environment.job_tags = [*(own_tags or ()), tag]
    try:
        yield
    finally:
        environment.job_tags = own_tags


def is_not_found(error: Exception) -> bool:
    """Say whether the service answered that it has no such job, as opposed to not answering."""
    runtime = sys.modules.get("qiskit_ibm_runtime")
    if runtime is not None and isinstance(error, runtime.exceptions.RuntimeJobNotFound):
        return True
    return getattr(error, "status_code", None) == 404


def status_of(handle: BasePrimitiveJob) -> str | None:
    """Return the name of a job's status, or ``None`` if there is no telling."""
    try:
        status = handle.status()
    except Exception:
        return None
    return getattr(status, "name", status)
