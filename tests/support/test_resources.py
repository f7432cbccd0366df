import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from qiskit_fsqd._support import resources
from qiskit_fsqd._support.limits import Limits

GB = 2**30
UNLIMITED = 9223372036854771712  # What version 1 shows for no limit.
JOB = "system.slice/slurmstepd.scope/job_7"


@pytest.fixture
def node(tmp_path, monkeypatch):
    """Stand in for a node of 64 cores and 256 GB, with the given control groups."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GB))
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path / "cgroup")
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)

    def defaults(membership=None, files=()):
        if membership is not None:
            (tmp_path / "membership").write_text(membership)
        for name, content in dict(files).items():
            path = tmp_path / "cgroup" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{content}\n")
        return Limits()

    return defaults


@pytest.mark.parametrize(
    ("membership", "files", "gigabytes", "threads"),
    [
        pytest.param(None, {}, 256, 64, id="no cgroups"),
        pytest.param(
            f"0::/{JOB}/step_0/task_0\n",
            {
                f"{JOB}/step_0/task_0/memory.max": "max",
                f"{JOB}/step_0/task_0/cpu.max": "max 100000",
                f"{JOB}/step_0/memory.max": 4 * GB,
                f"{JOB}/memory.max": 2 * GB,
                f"{JOB}/cpu.max": "300000 100000",
                f"{JOB}1/memory.max": GB,
            },
            2,
            3,
            id="SLURM, version 2",
        ),
        pytest.param(
            "5:cpu,cpuacct:/batch/a:b\n4:memory:/slurm/job_7/step_0\n1:name=systemd:/x\n0::/x\n",
            {
                "memory/memory.limit_in_bytes": UNLIMITED,
                "memory/slurm/job_7/memory.limit_in_bytes": 2 * GB,
                "memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED,
                "memory/batch/memory.limit_in_bytes": GB,
                "cpu/cpu.cfs_quota_us": -1,
                "cpu/cpu.cfs_period_us": 100000,
                "cpu/batch/a:b/cpu.cfs_quota_us": 250000,
                "cpu/batch/a:b/cpu.cfs_period_us": 100000,
            },
            2,
            3,
            id="SLURM, version 1",
        ),
        pytest.param(
            "0::/\n",
            {"memory.max": 8 * GB, "memory.high": 6 * GB, "cpu.max": "50000 100000"},
            6,
            1,
            id="container, version 2",
        ),
        pytest.param(
            "4:memory:/docker/abc\n3:cpuacct,cpu:/docker/abc\n",
            {
                "memory/memory.limit_in_bytes": 8 * GB,
                "cpu/cpu.cfs_quota_us": 200000,
                "cpu/cpu.cfs_period_us": 50000,
            },
            8,
            4,
            id="container, version 1",
        ),
        pytest.param(
            "nonsense\n\n",
            {"memory.max": 512 * GB, "memory.high": "", "cpu.max": "100000 0"},
            256,
            64,
            id="limits that do not bind",
        ),
    ],
)
def test_the_defaults_follow_the_control_groups(node, membership, files, gigabytes, threads):
    defaults = node(membership, files)
    assert (defaults.max_memory, defaults.max_threads) == (gigabytes * GB / 2, threads)


@pytest.mark.parametrize(
    ("openmp", "numba", "threads"),
    [("1,1", "", 1), (" 4, 2", "", 4), ("", "1", 1), ("8", "2", 2), ("99", "", 64), ("0", "²", 64)],
)
def test_the_threads_follow_the_environment(node, monkeypatch, openmp, numba, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    monkeypatch.setenv("NUMBA_NUM_THREADS", numba)
    assert node().max_threads == threads


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces it.")
def test_the_memory_follows_a_limit_on_the_address_space():
    script = (
        "import resource; from qiskit_fsqd._support.limits import Limits;"
        "resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29)); print(Limits().max_memory)"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script])) == 2**28
