"""What a provider's jobs can tell us, and finding them again."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any, TypeVar

from qiskit.primitives import BasePrimitiveJob, BaseSamplerV2, PrimitiveResult

from qiskit_fsqd._support.logs import logger
from qiskit_fsqd.sampling.jobs._backends import backend_of, is_ibm
from qiskit_fsqd.sampling.jobs._jobs import Job

_Answer = TypeVar("_Answer")

FetchJob = Callable[[str], Any]
"""Finds a job by its id. Providers share no type for their jobs."""

_PAUSES = (5, 10, 20, 30, 60, 60, 120, 300)
"""Seconds between tries at a request that meets a rate limit. Shorter pauses lose less time and
make more refused requests. IBM allows five jobs a minute, which the first four outlast. The rest
leave room for the user's other processes, and more would only put off the error."""

_RESULT_PAUSES = (1, 3, 10)
"""Seconds between tries at a result that is not found, of a job that is. More waits out a longer
fault of the service, and is slower to report a result that has expired."""

FAILED_STATES = ("ERROR", "CANCELLED")


def service_fetcher(sampler: BaseSamplerV2) -> FetchJob | None:
    """Return the function that finds a job by its id, if the sampler's jobs outlive the process."""
    backend = backend_of(sampler)
    return backend.service.job if is_ibm(backend) else None


def instance_of(sampler: BaseSamplerV2) -> str:
    """Return the IBM instance that a sampler's jobs go to, or an empty string."""
    backend = backend_of(sampler)
    return (is_ibm(backend) and getattr(backend, "_instance", None)) or ""  # Nothing public says.


def id_finder(sampler: BaseSamplerV2, fetch_job: FetchJob | None) -> Callable[[Job], Any] | None:
    """Return ``fetch_job`` as a function of a job's record, which also looks in its instance."""
    if fetch_job is None:
        return None
    service = _ibm_service(sampler, fetch_job)

    def find(job: Job) -> Any:
        try:
            return fetch_job(job.job_id)
        except Exception as error:
            if service is None or not job.instance or not is_not_found(error):
                raise

        # A service looks for an id only in the instances that it has used. A listing adds one.
        service.jobs(limit=1, instance=job.instance)
        return fetch_job(job.job_id)

    return find


def tag_finder(
    sampler: BaseSamplerV2, fetch_job: FetchJob | None
) -> Callable[[Job], list[BasePrimitiveJob]] | None:
    """Return a function that lists what bears a job's tag, oldest first, if the provider is IBM."""
    service = _ibm_service(sampler, fetch_job)
    if service is None:
        return None

    def find(job: Job) -> list[BasePrimitiveJob]:
        instance = job.instance or instance_of(sampler) or None  # Release 0.2.0 recorded none.
        return service.jobs(job_tags=[job.tag], instance=instance, descending=False)

    return find


def _ibm_service(sampler: BaseSamplerV2, fetch_job: FetchJob | None) -> Any:
    runtime = sys.modules.get("qiskit_ibm_runtime")
    backend = backend_of(sampler)
    service = backend.service if is_ibm(backend) else getattr(fetch_job, "__self__", None)
    return service if runtime and isinstance(service, runtime.QiskitRuntimeService) else None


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


def may_be_over_tagged(sampler: BaseSamplerV2, error: Exception) -> bool:
    """Say whether a submission may have been refused because our tag was one too many.

    Runtime does not know the service's cap, so only the service's answer tells.
    """
    is_refused = _http_status(error) == HTTPStatus.BAD_REQUEST
    return is_refused and bool(sampler.options.environment.job_tags)


def result_of(handle: BasePrimitiveJob) -> PrimitiveResult | None:
    """Wait for a job's result, through rate limits and through a result that is briefly missing."""

    def is_still_queued() -> bool:
        return status_of(handle) not in (None, "DONE", *FAILED_STATES)

    for pause in _RESULT_PAUSES:
        try:
            return patiently(handle.result, is_still_queued)
        except Exception as error:
            if not is_not_found(error) or status_of(handle) in (None, *FAILED_STATES):
                raise
        logger.info("The service finds no result of job %s: waiting %d s", handle.job_id(), pause)
        time.sleep(pause)
    return patiently(handle.result, is_still_queued)


def patiently(
    request: Callable[[], _Answer], has_recovered: Callable[[], bool] | None = None
) -> _Answer:
    """Make a request, and repeat it after a pause while the service says there are too many.

    A request that polls hides its successes. If ``has_recovered`` sees one, the pauses start anew.
    """
    pauses = iter(_PAUSES)
    while True:
        try:
            return request()
        except Exception as error:
            if _http_status(error) != HTTPStatus.TOO_MANY_REQUESTS:
                raise
            if (pause := next(pauses, None)) is None:
                error.add_note(
                    f"The service has limited requests for {sum(_PAUSES)} s. Run again later. A "
                    "larger shots_per_job makes fewer requests."
                )
                raise

        logger.info("The service limits requests: waiting %d s", pause)
        time.sleep(pause)
        if has_recovered is not None and has_recovered():
            pauses = iter(_PAUSES)


def _http_status(error: Exception) -> int | None:
    """Return the status behind an error. Runtime raises its own while it handles the client's."""
    return getattr(error, "status_code", getattr(error.__context__, "status_code", None))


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
