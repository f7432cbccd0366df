"""Diagonalizing qubit problems other than the Ising chain, and matrices that leave the process.

python -m tests.benchmarks [--data FOLDER] qubits
"""

import os
import time
from pathlib import Path

import numpy as np
from qiskit.quantum_info import SparsePauliOp

import qiskit_fsqd as fsqd
from qiskit_fsqd.hamiltonians import xxz_model
from tests.benchmarks import inputs
from tests.benchmarks.harness import SCRATCH, measure, row

SMALL_MEMORY = 40e6


def j1_j2_torus(side=4, j2=0.5):
    terms = []
    for y, x in np.ndindex(side, side):
        for down, right, j in ((0, 1, 1), (1, 0, 1), (1, 1, j2), (1, -1, j2)):
            bond = [side * y + x, side * ((y + down) % side) + (x + right) % side]
            terms += [(2 * letter, bond, j) for letter in "XYZ"]
    return SparsePauliOp.from_sparse_list(terms, side**2)


def problem(name):
    """The Hamiltonian, the filter and the sector."""
    return {
        "staircase": (xxz_model(100), fsqd.Staircase(3), None),
        "staircase-2": (xxz_model(50, delta=0.5, hz=0.1), fsqd.Staircase(2), None),
        "torus": (j1_j2_torus(), fsqd.BrickWall(2), None),
        "sector": (xxz_model(30, periodic=True), fsqd.BrickWall(2), fsqd.Sector(magnetization=0)),
    }[name]


def processing(name):
    """The shots are taken in the set-up. Loading them anew keeps one call from helping the next."""
    hamiltonian, ansatz, sector = problem(name)
    routine = fsqd.FilteredSQD(filter=ansatz, max_bond=32, seed=1)
    path = Path(os.environ[SCRATCH]) / f"{name}.fsqd"
    routine.submit(routine.prepare(hamiltonian, sector=sector), 10_000).save(path)
    return lambda: fsqd.FilteredSQD().process(fsqd.load(path)).energy


def diagonalizing(name, work):
    def case(_):
        run = measure(processing, name)
        row(f"Diagonalizing {work}", f"{run.seconds:.3g} s, energy {run.answer:.6f}", "", "", "")

    return case


def ising_problem(count):
    operator = fsqd.filter_hamiltonian(fsqd.ising_chain(100), inputs.brick_wall(100, 1))
    return operator, inputs.filtered_strings(1, count)


def solve(count, max_memory=None, on_cluster=False):
    operator, strings = ising_problem(count)
    fsqd.limits.max_memory = max_memory or fsqd.limits.max_memory
    client = None
    if on_cluster:
        from dask.distributed import Client

        local = {"host": "127.0.0.1", "dashboard_address": None, "direct_to_workers": True}
        client = Client(n_workers=2, threads_per_worker=1, **local)
    return lambda: fsqd.diagonalize(operator, strings, client=client).energy


def product(count, max_memory=None):
    """One product, with as much memory set aside for vectors as a solve takes."""
    from qiskit_fsqd.subspace._matrix import LocalMatrix
    from qiskit_fsqd.subspace._parsing import count_strings
    from qiskit_fsqd.subspace._solver import Solver
    from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator

    filtered, bits = ising_problem(count)
    operator, strings = QubitOperator(filtered.conjugation), count_strings(bits, 100)[0]
    fsqd.limits.max_memory = max_memory or fsqd.limits.max_memory
    reserved = Solver(operator).bytes_per_string * count
    matrix = LocalMatrix(operator.path(strings, 0.0), strings, reserved)
    assert bool(matrix.builders or matrix.adds_diagonal) == (max_memory is not None)

    vector = np.random.default_rng(0).normal(size=(1, count))
    return lambda: float(np.vdot(vector, matrix.multiply(vector))) / count


def compare(work, ours, peer, peer_name, target):
    assert abs(ours.answer - peer.answer) < 1e-8, (ours.answer, peer.answer)
    times = f"{ours.seconds:.3g} s", f"{peer_name}: {peer.seconds:.3g} s"
    row(work, *times, f"{ours.seconds / peer.seconds:.2f}× the time", target)


def matrix_free(_):
    for workload, work in ((product, "one product"), (solve, "the whole solve")):
        ours, peer = measure(workload, 10**5, SMALL_MEMORY), measure(workload, 10**5)
        compare(f"Ising, 10⁵ strings, matrix-free in 40 MB: {work}", ours, peer, "stored", "≤ 8")


def cluster(_):
    ours, peer = measure(solve, 10**6, None, True), measure(solve, 10**6)
    compare("Ising, 10⁶ strings on two Dask workers", ours, peer, "one process", "≤ 1.5")


def correction(_):
    def job():
        return fsqd.FilteredSQD(filter=fsqd.BrickWall(2), seed=1).run(fsqd.ising_chain(100), 10_000)

    assert job().corrected_energy < 0  # Compiles both parts.
    started = time.perf_counter()
    result = job()
    job_seconds = time.perf_counter() - started
    error = (result.corrected_energy - result.dmrg_energy) / 100
    seconds = time.perf_counter() - started - job_seconds

    assert abs(error) < 8e-6
    row(
        "`corrected_energy`, `ising_chain(100)`, `BrickWall(2)`, 10⁴ shots",
        f"{seconds:.3g} s, leaving {error:.1e} a qubit",
        f"the rest of the job: {job_seconds:.3g} s",
        f"{seconds / job_seconds:.2f}× the time",
        "≤ 1",
    )


CASES = {
    "correction": correction,
    "torus": diagonalizing("torus", "the 4×4 J₁–J₂ torus, `BrickWall(2)`"),
    "sector": diagonalizing("sector", "a 30-site XXZ ring in a sector"),
    "staircase": diagonalizing("staircase", "`xxz_model(100)`, `Staircase(3)`"),
    "matrix-free": matrix_free,
}
LONG_CASES = {
    "staircase-2": diagonalizing("staircase-2", "50 XXZ sites, `Staircase(2)`"),
    "cluster": cluster,
}
