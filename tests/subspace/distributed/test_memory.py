"""Workers whose own memory_limit is far below the machine's memory."""

import logging
import os
import time
from contextlib import contextmanager

import numpy as np
import pytest
from dask.distributed import Client, LocalCluster, get_worker
from distributed.core import Status
from tqdm import tqdm

from qiskit_fsqd import LimitError, diagonalize, ising_chain, limits
from qiskit_fsqd.subspace import _cluster
from qiskit_fsqd.subspace.distributed import _workers
from qiskit_fsqd.subspace.distributed._matrix import ClusterMatrix


@pytest.fixture
def cluster(tmp_path):
    @contextmanager
    def start(n_workers=1, **options):
        options |= {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
        with (
            LocalCluster(
                n_workers=n_workers, threads_per_worker=1, local_directory=tmp_path, **options
            ) as local,
            Client(local, set_as_default=False) as client,
        ):
            yield client

    return start


def solve(client, size, **options):
    strings = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool)
    return diagonalize(ising_chain(size), strings, client=client, **options)


def test_tiles_that_would_pause_a_worker_are_refused(cluster, monkeypatch):
    needs, check = [], _workers.Room.check

    def tight(room, what, needed=0):
        """Leave room for what the first check asks, which is the vectors."""
        needs.append(needed)
        check(room._replace(ceiling=needs[0], overhead=0), what, needed)

    monkeypatch.setattr(_workers.Room, "check", tight)
    with cluster(processes=False) as client, pytest.raises(LimitError, match="memory_limit"):
        solve(client, 8)
    assert needs[-1] - needs[0] >= 8 * 2**8 * 8 / 2  # Half of the entries, at 8 bytes each.


@pytest.mark.slow
def test_a_small_worker_takes_what_fits_and_refuses_the_rest(cluster):
    with cluster(memory_limit="620MB") as client:
        with pytest.raises(LimitError, match=r"131,072 strings.* memory_limit of 0.62 GB"):
            solve(client, 17, num_states=24)
        assert solve(client, 8).energy == pytest.approx(solve(None, 8).energy)

        def budget(*_):
            from qiskit_fsqd import limits

            return limits.max_memory

        assert _cluster.cluster_map(client, budget, None, [0], tqdm(disable=True)) == [310e6]
        assert limits.max_memory > 310e6


@pytest.mark.slow
@pytest.mark.parametrize("work", ["solve", "map"])
def test_a_worker_that_stays_paused_ends_the_wait(cluster, monkeypatch, work):
    monkeypatch.setattr(_cluster, "_STALLED_SECONDS", 0.5)
    with cluster(processes=False, silence_logs=logging.ERROR) as client:
        (worker,) = client.cluster.workers.values()
        worker.memory_manager.memory_pause_fraction = 1e-6
        client.sync(worker.memory_manager.memory_monitor, worker)
        assert worker.status == Status.paused

        with pytest.raises(LimitError, match=r"paused.*Add workers"):
            if work == "solve":
                solve(client, 8)
            else:
                _cluster.cluster_map(client, max, 0, [1], tqdm(disable=True))


@pytest.mark.slow
def test_one_paused_worker_of_two_ends_the_wait_for_its_task(cluster, monkeypatch):
    monkeypatch.setattr(_cluster, "_STALLED_SECONDS", 0.5)
    with cluster(2, processes=False, silence_logs=logging.ERROR) as client:
        worker = client.cluster.workers[0]

        def pause():
            get_worker().memory_manager.memory_pause_fraction = 1e-6
            while get_worker().status != Status.paused:
                time.sleep(0.01)

        first = client.submit(pause, workers=[worker.address], priority=1)
        second = client.submit(int, workers=[worker.address])
        with pytest.raises(LimitError, match="paused"):
            _cluster.results([first, second], tqdm(disable=True))


@pytest.mark.slow
def test_a_recovered_loss_prints_no_traceback(cluster, monkeypatch, capfd, caplog):
    calls, product = [], ClusterMatrix._product

    def killing(matrix, blocks):
        calls.append(None)
        if len(calls) == 3:
            os.kill(min(client.run(os.getpid).values()), 9)
        return product(matrix, blocks)

    monkeypatch.setattr(ClusterMatrix, "_product", killing)
    with cluster(2) as client:
        energy = solve(client, 8, tolerance=1e-5).energy
        printed = capfd.readouterr().err + caplog.text
    assert len(calls) > 3 and energy == pytest.approx(solve(None, 8).energy)
    assert "Traceback" not in printed and "never retrieved" not in printed
