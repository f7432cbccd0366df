"""The memory and the processors that this process may use, which are often less than the machine's.

Schedulers and containers set their limits on a control group, or on one of its parents. The
helpers of Dask and joblib do not look at the parents, and so they miss SLURM's.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def usable_memory() -> int:
    """Return the bytes that the machine, the control groups and ``ulimit -v`` all allow."""
    ceilings = [psutil.virtual_memory().total]
    for group in _control_groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            ceilings += _read_counts(group / name)

    if hasattr(psutil, "RLIMIT_AS"):
        ceilings.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(ceiling for ceiling in ceilings if ceiling > 0)


def usable_threads() -> int:
    """Return the threads that the affinity, the CPU quotas and the environment all allow."""
    has_affinity = hasattr(os, "sched_getaffinity")
    ceilings = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]

    for group in _control_groups("cpu"):
        times = _read_counts(group / "cpu.max") or [
            *_read_counts(group / "cpu.cfs_quota_us"),
            *_read_counts(group / "cpu.cfs_period_us"),
        ]
        if len(times) == 2:  # Without a quota there is only the period.
            quota, period = times
            ceilings.append(math.ceil(quota / period))

    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        outermost = os.environ.get(name, "").partition(",")[0]  # OpenMP takes one for each level.
        ceilings += _counts(outermost)
    return min(ceilings)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folder of this process's group and of each parent, in both versions of cgroups.

    Some may not exist, for a container may see its own group mounted as the root.
    """
    paths: dict[str, str] = {}
    for line in _read(_MEMBERSHIP).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        paths |= dict.fromkeys(controllers.split(","), path)

    for name in ("", controller):  # Version 2 has one tree, and version 1 has one per controller.
        own = PurePosixPath(paths.get(name, "").lstrip("/"))
        for group in (own, *own.parents):
            yield _CGROUPS / name / group


def _read_counts(path: Path) -> list[int]:
    return _counts(_read(path))


def _counts(text: str) -> list[int]:
    """Return the positive integers in ``text``. That leaves out "max" and −1, for no limit."""
    return [int(word) for word in text.split() if word.isdecimal() and int(word) > 0]


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
