"""Timing one workload in a process of its own, so that its peak memory is its own too."""

import functools
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

SCRATCH = "FSQD_BENCHMARK_SCRATCH"


class Measurement(NamedTuple):
    seconds: float  # The fastest warm call.
    first_seconds: float
    answer: object
    megabytes: float


class MissingPeerError(Exception):
    pass


def row(*cells, is_met=True):
    """Print a row of a Markdown table. The last cell is the target, which may be missed."""
    verdict = "" if is_met else ": **missed**"
    print(f"| {' | '.join(map(str, cells))}{verdict} |", flush=True)


def agree(work, one, other, tolerance):
    if not abs(one - other) <= tolerance:
        raise ValueError(f"{work}: the answers disagree, {one} against {other}.")


def in_child(mode, function, arguments, environment=None):
    request = json.dumps([mode, function.__module__, function.__name__, arguments])
    done = subprocess.run(
        [sys.executable, "-m", __name__, request],
        capture_output=True,
        text=True,
        env=os.environ | (environment or {}),
    )
    if done.returncode:
        last = done.stderr.strip().splitlines()[-1]
        if last.startswith("ModuleNotFoundError"):
            raise MissingPeerError(last)
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def measure(workload, *arguments, environment=None):
    """Time ``workload(*arguments)()``. The outer call is set-up and is not timed."""
    return Measurement(*in_child("time", workload, arguments, environment))


def shared_input(function):
    """Compute an array once, in another process, and give both sides the same copy."""

    @functools.wraps(function)
    def load(*arguments):
        path = Path(os.environ[SCRATCH]) / f"{function.__name__}{arguments}.npy"
        if not path.exists():
            in_child("store", function, [str(path), *arguments])
        return np.load(path)

    return load


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # Unlike getrusage, this does not inherit the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _main():
    mode, module, name, arguments = json.loads(sys.argv[1])
    function = getattr(__import__(module, fromlist=[name]), name)
    if mode == "store":
        np.save(arguments[0], function.__wrapped__(*arguments[1:]))
        print("null")
        return
    call, times = function(*arguments), []
    while len(times) < 2 or (len(times) < 30 and sum(times[1:]) < 3):
        started = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - started)
    print(json.dumps([min(times[1:]), times[0], answer, peak_megabytes()]))


if __name__ == "__main__":
    _main()
