"""Whole jobs on qubits: ``python -m tests.benchmarks [--data FOLDER] jobs``."""

import tempfile
import time

import qiskit_fsqd as fsqd
from tests.benchmarks import harness
from tests.benchmarks.harness import agree, row


def job(size, shots, max_dimension=8000):
    routine = fsqd.FilteredSQD(max_dimension=max_dimension, seed=1)

    def call():
        result = routine.run(fsqd.ising_chain(size), shots)
        return {"energy": result.energy, "strings": result.subspace_dimension}

    return call


def jobs_in_a_row(count, *arguments):
    """Equal totals keep a fastest-of-many timing from favouring the shorter call."""
    call = job(*arguments)
    return lambda: [call() for _ in range(count)][-1]


def quimb_dmrg(size):
    from tests.benchmarks import peers

    return peers.dmrg(size)


def both_in_turn(size, shots):
    """The job and quimb's DMRG alternate in one process. The answer holds their best times."""
    calls = {"job": job(size, shots), "quimb": quimb_dmrg(size)}
    seconds = {name: [] for name in calls}

    def call():
        answers = {}
        for name in [*calls] * 2:
            started = time.perf_counter()
            answers[name] = calls[name]()
            seconds[name].append(time.perf_counter() - started)
        return {"seconds": {name: min(own) for name, own in seconds.items()}, **answers}

    return call


def compare(work, ours, peer, seconds, factor=None):
    ratio = ours / seconds
    times = f"{ours:.3g} s", f"{peer}: {seconds:.3g} s"
    target = f"≤ {factor}×" if factor else ""
    row(work, *times, f"{ratio:.3g}× the time", target, is_met=not factor or ratio <= factor)


def whole_job(_):
    work, peer = "Whole job, `ising_chain(100)`, 10⁵ shots", "quimb's DMRG alone"
    ours, theirs = harness.measure(job, 100, 10**5), harness.measure(quimb_dmrg, 100)
    agree(work, ours.answer["energy"], theirs.answer, 100 * 1.2e-5)
    compare(f"{work}, separate processes", ours.seconds, peer, theirs.seconds, 1)

    both = harness.measure(both_in_turn, 100, 10**5).answer
    agree(work, both["job"]["energy"], both["quimb"], 100 * 1.2e-5)
    compare(f"{work}, one process", both["seconds"]["job"], peer, both["seconds"]["quimb"], 1)


def long_chain(_):
    work = "Job at n=1000, 10⁴ shots, 1000 strings"
    large = harness.measure(job, 1000, 10**4, 1000)
    small = harness.measure(jobs_in_a_row, 10, 100, 10**4, 1000)
    agree(work, large.answer["strings"], small.answer["strings"], 0)
    compare(work, large.seconds, "n=100, mean of ten", small.seconds / 10)


def first_job(_):
    work = "First job after installing, n=100, 10⁵ shots"
    with tempfile.TemporaryDirectory() as cache:
        environment = {"NUMBA_CACHE_DIR": cache}
        cold = harness.measure(job, 100, 10**5, environment=environment)
        cached = harness.measure(job, 100, 10**5, environment=environment)
    agree(work, cold.answer["energy"], cached.answer["energy"], 100 * 1.2e-5)
    compare(work, cold.first_seconds, "a second process", cached.first_seconds)


CASES = {case.__name__: case for case in (whole_job, long_chain, first_job)}
