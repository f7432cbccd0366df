"""The bytes that a solve on Dask moves and holds, as workers are added.

    python -m tests.benchmarks cluster

The scheduler and each worker are processes of their own. Traffic is read from the workers' logs of
their transfers, and memory from ``tracemalloc``. Nothing is timed, so few cores will do.
"""

import tracemalloc
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace.distributed._matrix import ClusterMatrix
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from tests.benchmarks.harness import agree, row
from tests.benchmarks.qubits import ising_problem


class Counts(NamedTuple):
    """Sizes are in vectors, and for the worker that has the most."""

    energy: float
    products: int
    received: float  # From other workers, for each product.
    sent: float
    received_in_all: float  # With the strings and the tiles.
    fetched: float  # By the client from all workers, for each product.
    held: float  # Between products, as Dask counts it.
    building_peak: float  # The peaks are 0 unless tracemalloc runs.
    solving_peak: float
    client_peak: float


def count(solver, strings):
    """Solve on the solver's cluster, and count the bytes."""
    client = solver.client
    workers = set(client.nthreads())

    def read(dask_worker):
        """Return the bytes moved since the last reading, those held, and their peak since then."""
        incoming, outgoing = dask_worker.transfer_incoming_log, dask_worker.transfer_outgoing_log
        received = sum(entry["total"] for entry in incoming)
        sent = sum(entry["total"] for entry in outgoing if entry["who"] in workers)
        fetched = sum(entry["total"] for entry in outgoing) - sent
        peak = tracemalloc.get_traced_memory()[1]

        incoming.clear()
        outgoing.clear()
        tracemalloc.reset_peak()
        return received, sent, fetched, dask_worker.state.nbytes, peak

    def take_reading():
        readings.append([value for _, value in sorted(client.run(read).items())])

    def product(matrix, blocks):
        take_reading()
        return uncounted(matrix, blocks)

    readings, uncounted = [], ClusterMatrix._product
    client.run(read)
    tracemalloc.reset_peak()
    before = tracemalloc.get_traced_memory()[0]
    with patch.object(ClusterMatrix, "_product", product):
        energy = solver.solve(strings).energies[0]
    client_peak = tracemalloc.get_traced_memory()[1] - before
    take_reading()

    # Tiles may be on their way until the first product is done.
    vector_bytes = 8 * len(strings)
    received, sent, fetched, held, peaks = np.moveaxis(readings, 2, 0) / vector_bytes
    return Counts(
        energy=energy,
        products=len(readings) - 1,
        received=received[2:].mean(axis=0).max(),
        sent=sent[2:].mean(axis=0).max(),
        received_in_all=received.sum(axis=0).max(),
        fetched=fetched[2:].mean(axis=0).sum(),
        held=np.median(held[2:-1], axis=0).max(),
        building_peak=peaks[:2].max(),
        solving_peak=peaks[2:].max(),
        client_peak=client_peak / vector_bytes,
    )


def traffic(_):
    from dask.distributed import Client
    from distributed.deploy.subprocess import SubprocessCluster

    filtered, bits = ising_problem(10**6)
    operator, strings = QubitOperator(filtered.conjugation), count_strings(bits, 100)[0]
    local = Solver(operator).solve(strings).energies[0]

    row("Workers", *Counts._fields[1:])
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["worker_kwargs"] = {"memory_limit": 0}
    for workers in (1, 2, 4, 8):
        with SubprocessCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            client.wait_for_workers(workers)
            solver = Solver(operator, client=client)
            solver.solve(strings[:100])  # Imports and compiles.

            client.run(tracemalloc.start)
            tracemalloc.start()
            counts = count(solver, strings)
            tracemalloc.stop()
            client.run(tracemalloc.stop)

            agree(f"{workers} workers", counts.energy, local, 1e-9)
            row(workers, *(f"{value:.3g}" for value in counts[1:]))


CASES = {"traffic": traffic}
