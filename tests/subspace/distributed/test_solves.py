"""Solves on workers that are threads of this process, and that talk over TCP."""

import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from qiskit import QuantumCircuit

from qiskit_fsqd import LimitError, filter_hamiltonian, ising_chain
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace.distributed import _matrix, _workers
from qiskit_fsqd.subspace.distributed._matrix import ClusterMatrix
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from qiskit_fsqd.subspace.operators.spin._operator import ProjectedOperator
from tests.benchmarks.cluster import count
from tests.helpers import twisted_chain
from tests.molecules import random_molecule


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setattr(_workers, "PATIENCE_SECONDS", 0.05)

    @contextmanager
    def start(workers, threads=1):
        options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
        options |= {"processes": False, "local_directory": tmp_path, "silence_logs": 50}
        with (
            LocalCluster(n_workers=workers, threads_per_worker=threads, **options) as local,
            Client(local, set_as_default=False) as client,
        ):
            yield client

    return start


def whole_space(hamiltonian):
    size = hamiltonian.num_qubits
    operator = QubitOperator(filter_hamiltonian(hamiltonian, QuantumCircuit(size)).conjugation)
    return operator, operator.all_strings(2**size)


def some_doublets():
    operator = ProjectedOperator(random_molecule(7, (3, 2), 0).integrals, (3, 2), 0.5)
    strings = operator.all_determinants()
    return operator, strings[np.random.default_rng(0).random(len(strings)) < 0.6]


def lose_a_worker(client):
    worker = next(w for w in client.cluster.workers.values() if w.address in client.nthreads())
    client.sync(worker.close, executor_wait=False)


def losing(monkeypatch, client, *moments):
    """Lose a worker before these products, and return a list that counts the products."""
    calls, product = [], ClusterMatrix._product

    def counted(matrix, blocks):
        calls.append(None)
        if len(calls) in moments:
            lose_a_worker(client)
        return product(matrix, blocks)

    monkeypatch.setattr(ClusterMatrix, "_product", counted)
    return calls


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(2, 4), (1, 2, 4, 8)])
def test_a_workers_traffic_and_memory_fall_as_workers_are_added(cluster, sizes):
    operator, strings = whole_space(ising_chain(14))
    solver = Solver(operator, tolerance=0.1 if len(sizes) == 2 else 0.01)
    local = solver.solve(strings).energies[0]

    counts = {}
    for workers in sizes:
        with cluster(workers) as client:
            counts[workers] = found = count(replace(solver, client=client), strings)
        assert found.energy == pytest.approx(local, abs=1e-10)
        assert found.fetched < 0.5 < found.held

    for fewer in set(sizes[:-1]):
        before, after = counts[fewer], counts[2 * fewer]
        assert after.held < 0.7 * before.held
        assert fewer == 1 or 0 < after.received < 0.9 * before.received


@pytest.mark.parametrize("size", [40, pytest.param(None, marks=pytest.mark.slow)])
def test_several_states_of_one_spin_are_the_local_ones(cluster, size):
    operator, strings = some_doublets()
    solver = Solver(operator, num_states=3, tolerance=1e-3)
    local = solver.solve(strings[:size])
    assert (len(local.strings) > 200) == (size is None)

    with cluster(3, threads=2) as client:
        remote = replace(solver, client=client).solve(strings[:size])
    assert remote.energies == pytest.approx(local.energies, abs=1e-9)
    assert np.allclose(remote.vectors, local.vectors, atol=1e-7)


@pytest.mark.slow
def test_a_loss_costs_only_the_steps_since_the_last_restart(cluster, monkeypatch):
    hamiltonian = twisted_chain(8)
    operator, strings = whole_space(hamiltonian)
    with cluster(3) as client:
        calls = losing(monkeypatch, client)
        Solver(operator, client=client).solve(strings)
        undisturbed = len(calls)

        calls = losing(monkeypatch, client, undisturbed - 2)
        found = Solver(operator, client=client).solve(strings)
        assert len(client.nthreads()) == 2

    assert found.converged and undisturbed < len(calls) < 1.4 * undisturbed
    assert found.energies[0] == pytest.approx(np.linalg.eigvalsh(hamiltonian.to_matrix())[0])


@pytest.mark.slow
def test_a_worker_may_be_lost_while_the_matrix_is_built(cluster, monkeypatch):
    operator, strings = some_doublets()
    solver, results, losses = Solver(operator, tolerance=1e-3), _matrix.results, []

    def lose_once(*arguments):
        losses.append(losses or lose_a_worker(client))
        return results(*arguments)

    monkeypatch.setattr(_matrix, "results", lose_once)
    with cluster(4) as client:
        remote = replace(solver, client=client).solve(strings)
    assert len(losses) == 2
    assert remote.energies == pytest.approx(solver.solve(strings).energies, abs=1e-9)


@pytest.mark.slow
def test_losses_without_progress_end_in_an_error(cluster, monkeypatch):
    operator, strings = whole_space(ising_chain(8))
    monkeypatch.setattr(_matrix, "_MAX_LOSSES", 1)
    with cluster(3) as client:
        losing(monkeypatch, client, 1, 2)
        with pytest.raises(RuntimeError, match=r"lost 2 times in a row.*add workers"):
            Solver(operator, client=client).solve(strings)


@pytest.mark.slow
def test_the_memory_limit_binds_each_worker_and_nothing_is_left_behind(cluster, limits):
    operator, strings = whole_space(ising_chain(12))
    limits.max_memory, limits.max_threads = 5e5, 1
    with cluster(1) as client, pytest.raises(LimitError, match="Add workers"):
        Solver(operator, client=client).solve(strings)

    with cluster(3) as client:
        assert Solver(operator, client=client, tolerance=0.1).solve(strings).converged
        deadline = time.monotonic() + 30
        while client.cluster.scheduler.tasks:
            assert time.monotonic() < deadline
            time.sleep(0.01)
