"""Clusters that start empty, lie behind a tunnel, or have limits of their own."""

import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from tqdm import tqdm

from qiskit_fsqd import FSQDWarning, diagonalize, ising_chain
from qiskit_fsqd.subspace import _cluster
from qiskit_fsqd.subspace._cluster import cluster_map, count_slots

STRINGS = [f"{number:05b}" for number in range(32)]


@pytest.fixture
def empty(tmp_path):
    """A cluster without workers, whose workers will be threads."""
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, local_directory=tmp_path, **options
    ) as cluster:
        yield cluster


def check_energy(client):
    hamiltonian = ising_chain(5)
    exact = np.linalg.eigvalsh(hamiltonian.to_matrix())[0]
    assert diagonalize(hamiltonian, STRINGS, client=client).energy == pytest.approx(exact)


def test_an_adaptive_cluster_without_workers_scales_up(empty):
    empty.adapt(minimum=0, maximum=2, interval="50ms")
    with Client(empty) as client:
        assert not client.nthreads()
        check_energy(client)


def test_a_long_wait_for_a_worker_gives_a_warning_and_goes_on(empty, monkeypatch):
    warn = _cluster.warn
    monkeypatch.setattr(_cluster, "_QUIET_SECONDS", 0.05)
    monkeypatch.setattr(_cluster, "warn", lambda message: (warn(message), empty.scale(1)))
    with Client(empty) as client, pytest.warns(FSQDWarning, match="no worker"):
        assert count_slots(client) == 1


@pytest.mark.parametrize("direct", [None, False, True])
def test_workers_are_reached_directly_only_if_the_client_says_so(empty, monkeypatch, direct):
    empty.scale(1)
    with Client(empty.scheduler_address, direct_to_workers=direct) as client:
        reached, connect = set(), client.rpc.connect
        monkeypatch.setattr(client.rpc, "connect", lambda a, **k: reached.add(a) or connect(a, **k))
        check_energy(client)
        assert bool(reached & set(client.nthreads())) == bool(direct)


@pytest.mark.slow
def test_the_limits_set_on_the_client_hold_on_a_worker_during_its_tasks(limits, tmp_path):
    def read(*_):
        from qiskit_fsqd import limits

        return limits.max_memory, limits.max_bond, limits.max_threads

    def set_own():
        from qiskit_fsqd import limits

        limits.max_memory, limits.max_bond, limits.max_threads = 5e9, 77, 1

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with Client(n_workers=1, threads_per_worker=2, **options) as client:
        client.run(set_own)
        limits.max_memory, limits.max_threads = 123e6, 999
        assert set(cluster_map(client, read, None, range(8), tqdm(disable=True))) == {
            (123e6, 77, 1)
        }
        assert client.submit(read).result() == (5e9, 77, 1)
