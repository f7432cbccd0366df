import os
import signal

import pytest
from dask.distributed import Client, LocalCluster

from qiskit_fsqd import BrickWall, FilteredSQD, Staircase, diagonalize, ising_chain
from qiskit_fsqd._cli.main import main
from qiskit_fsqd.subspace._blocks import Block
from qiskit_fsqd.subspace._cluster import ClusterMatrix
from tests.helpers import twisted_chain

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    folder = tmp_path_factory.mktemp("dask")
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=folder, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("ansatz", [None, BrickWall(1), Staircase(1)])
def test_the_cluster_gives_the_local_energy(client, ansatz):
    local = FilteredSQD(filter=ansatz, seed=0).run(twisted_chain(20), 3000)
    remote = FilteredSQD(client=client).process(local.experiment)
    assert local.subspace_dimension > 200
    assert remote.energy == pytest.approx(local.energy, abs=1e-10)


def test_the_command_line_takes_a_scheduler(client, capsys, monkeypatch):
    products, multiply = [], ClusterMatrix.multiply
    monkeypatch.setattr(ClusterMatrix, "multiply", lambda *a: products.append(1) or multiply(*a))
    assert main(["run", "--num-qubits", "8", "--scheduler", client.scheduler.address]) == 0
    assert products and "-9.979" in capsys.readouterr().out


def test_blocks_stay_on_the_workers_and_survive_the_death_of_one(client, monkeypatch):
    local = FilteredSQD(filter=BrickWall(1), seed=0).run(ising_chain(50), 10_000)
    calls, multiply, name = [], ClusterMatrix.multiply, Block.__name__

    def rows_held(dask_worker):
        parts = (part for part in dask_worker.data.values() if isinstance(part, list))
        return sum(len(b.diagonal) for part in parts for b in part if type(b).__name__ == name)

    def killing(matrix, vectors):
        calls.append(1)
        if len(calls) == 5:
            held = client.run(rows_held)
            assert 0 < min(held.values()) <= max(held.values()) < local.subspace_dimension
            os.kill(client.run(os.getpid)[max(held, key=held.get)], getattr(signal, "SIGKILL", 9))
        return multiply(matrix, vectors)

    monkeypatch.setattr(ClusterMatrix, "multiply", killing)
    remote = FilteredSQD(client=client).process(local.experiment)
    assert len(calls) > 5
    assert remote.energy == pytest.approx(local.energy, abs=1e-10)


def test_an_address_is_not_a_client():
    with pytest.raises(TypeError, match=r"Client\(address\)"):
        diagonalize(ising_chain(2), ["00"], client="127.0.0.1:8786")
