"""Processes killed without any clean-up, and processes that share a checkpoint.

The tests run this file as a script, which forks its victims, so that each starts warm.
"""

import os
import signal
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qiskit_fsqd import Experiment, FilteredSQD, MPSSampler, ising_chain, load
from qiskit_fsqd.hamiltonians import read_fcidump
from tests.service import FolderService

ROOT = Path(__file__).parents[3]
SHOTS = 600
TRACED = ("_runner", "_service", "_journal", "_lock", "_checkpoint", "_submission", "_storage")


def run(frame, folder, hook=lambda event, number: None, shots=SHOTS):
    service, path = FolderService(folder, hook), folder / "own" / "run.fsqd"
    path.parent.mkdir(parents=True, exist_ok=True)
    if frame == "orbital":
        molecule = read_fcidump(ROOT / "tests" / "io" / "data" / "h2.fcidump")
        routine = FilteredSQD(service.sampler(), seed=1, shots_per_job=200, candidates=1)
        return routine.run(molecule, shots, checkpoint=path)
    sampler = MPSSampler() if frame == "local" else None
    return service.routine(sampler).run(ising_chain(4), shots, checkpoint=path)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


class Fuse:
    """Counts the lines run between preparing and diagonalizing, and kills at one of them."""

    def __init__(self, last=None):
        self.count, self.last = 0, last

    def tick(self, *_):
        self.count += 1
        if self.count == self.last:
            die()
        return self.tick

    def trace(self, frame, event, argument):
        name = frame.f_globals.get("__name__", "")
        return self.tick if name.startswith("qiskit_fsqd") and name.endswith(TRACED) else None


def tear_a_write(number, lost_bytes):
    """Kill in the middle of a write, with its end not yet in the file."""
    writes, fsync = Fuse(number), os.fsync

    def tearing(descriptor):
        if writes.count + 1 == number:
            os.ftruncate(descriptor, os.fstat(descriptor).st_size - lost_bytes)
        writes.tick()
        fsync(descriptor)

    os.fsync = tearing


def fork(work):
    if (child := os.fork()) == 0:
        try:
            signal.alarm(120)  # A hang fails the test.
            work()
            os._exit(0)
        except BlockingIOError:
            os._exit(2)
        except BaseException:
            sys.excepthook(*sys.exc_info())
            os._exit(1)
    return child


def exit_code(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def kill_many(frame, root, kills):
    """Kill runs, some of them again as they resume, and check how each ends."""
    counter = Fuse()
    sys.settrace(counter.trace)
    expected = run(frame, root / "straight", counter.tick)
    sys.settrace(None)

    rng, seen, trial = np.random.default_rng(14), Counter(), 0
    while seen["kills"] < kills:
        trial += 1
        folder = root / str(trial)
        path, client = folder / "own" / "run.fsqd", FolderService(folder).client
        if frame == "orbital":  # Preparing it uses threads of JAX and ffsim, which a fork loses.
            path.parent.mkdir(parents=True)
            replace(expected.experiment, jobs=()).save(path)

        for _ in range(rng.integers(1, 4)):
            moment, write, lost = rng.integers(1, [counter.count, 12, 100]).tolist()
            is_torn = rng.random() < 0.25

            def victim(folder=folder, moment=moment, write=write, lost=lost, is_torn=is_torn):
                fuse = Fuse(None if is_torn else moment)
                tear_a_write(write if is_torn else None, lost)
                sys.settrace(fuse.trace)
                run(frame, folder, fuse.tick)

            if (code := exit_code(fork(victim))) == 0:
                break
            assert code == -signal.SIGKILL
            seen["kills"] += 1
            if path.exists() and isinstance(left := load(path), Experiment):
                seen["submitting"] += len(client.accepted) < 3
                seen["an id lost"] += len(client.accepted) > len(left.job_ids)
                seen["waiting"] += len(left.job_ids) == 3 and left.shots < SHOTS
                seen["writing"] += is_torn

        result = run(frame, folder)
        assert result.experiment.samples == expected.experiment.samples
        assert result.energy == load(path).energy == pytest.approx(expected.energy, abs=1e-12)
        assert list(path.parent.iterdir()) == [path]
        if frame != "local":
            assert list(result.experiment.job_ids) == client.accepted
            assert len(client.accepted) == 3

    print(dict(seen))
    phases = ["writing"] if frame == "local" else ["submitting", "an id lost", "waiting", "writing"]
    assert all(seen[phase] for phase in phases)


def race(frame, root, processes):
    """Start processes together on one checkpoint, each wanting another number of shots."""
    run(frame, root / "warm")
    wanted = [200 * (k + 1) for k in range(processes)]
    children = [fork(lambda shots=shots: run(frame, root, shots=shots)) for shots in wanted]
    codes = [exit_code(child) for child in children]
    assert set(codes) <= {0, 2}  # Each has finished or was refused.

    result = load(root / "own" / "run.fsqd")
    assert list(result.experiment.job_ids) == FolderService(root).client.accepted
    assert result.shots == max(s for s, code in zip(wanted, codes, strict=True) if code == 0)


def in_own_process(function, frame, folder, count):
    # Qiskit's pool of threads does not survive a fork, and this keeps Qiskit from using it.
    settings = {"QISKIT_IN_PARALLEL": "TRUE", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = ["-m", "tests.workflow.storage.test_kills", function, frame, str(folder), str(count)]
    subprocess.run(
        [sys.executable, "-W", "ignore:os.fork() was called", *command],
        cwd=ROOT,
        env=os.environ | settings,
        check=True,
    )


pytestmark = [pytest.mark.slow, pytest.mark.skipif(not hasattr(os, "fork"), reason="It forks.")]


@pytest.mark.parametrize(("frame", "kills"), [("qubit", 50), ("orbital", 50), ("local", 15)])
def test_every_accepted_job_is_kept_and_none_is_paid_twice(tmp_path, frame, kills):
    in_own_process("kill_many", frame, tmp_path, kills)


def test_processes_that_share_a_checkpoint_lose_no_job(tmp_path):
    in_own_process("race", "qubit", tmp_path, 4)


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2], Path(sys.argv[3]), int(sys.argv[4]))
