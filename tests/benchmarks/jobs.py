"""Whole jobs on qubits: ``python -m tests.benchmarks [--data FOLDER] jobs``.

The cases against release 0.1.0 need the environment variable FSQD_BASELINE, a folder that holds
its package. No workload imports the package before it has chosen which.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

from tests.benchmarks import harness
from tests.benchmarks.harness import agree, row

BASELINE = "FSQD_BASELINE"


def package(is_baseline=False):
    if is_baseline:
        sys.path.insert(0, os.environ[BASELINE])
    import qiskit_fsqd

    assert not is_baseline or Path(qiskit_fsqd.__file__).is_relative_to(os.environ[BASELINE])
    return qiskit_fsqd


def model(fsqd, name, size):
    if name == "ising_chain":
        return fsqd.ising_chain(size)
    if name == "paramagnet":
        return fsqd.ising_chain(size, hx=2, hz=0)
    return getattr(fsqd.hamiltonians, name)(size)


def job(size, shots, max_dimension=8000):
    fsqd = package()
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


def dmrg(name, size, is_baseline):
    fsqd = package(is_baseline)
    hamiltonian = model(fsqd, name, size)
    return lambda: fsqd.ground_state(hamiltonian, seed=1).energy


def write_circuit(name, size, path):
    from qiskit import qpy

    fsqd = package()
    with warnings.catch_warnings(action="ignore", category=fsqd.FSQDWarning):  # A weak filter.
        circuit = fsqd.FilteredSQD(seed=1).prepare(model(fsqd, name, size)).circuit
    with open(path, "wb") as file:
        qpy.dump(circuit, file)


def sample(path, shots, is_baseline):
    from qiskit import qpy

    sampler = package(is_baseline).MPSSampler(seed=1)
    with open(path, "rb") as file:
        circuits = qpy.load(file)

    def call():
        ones = sampler.run(circuits, shots=shots).result()[0].data.meas.bitcount()
        return {"mean": float(ones.mean()), "error": float(ones.std() / shots**0.5)}

    return call


def within(work, ours, peer, seconds, factor):
    ratio = ours / seconds
    times = f"{ours:.3g} s", f"{peer}: {seconds:.3g} s"
    row(work, *times, f"{ratio:.3g}× the time", f"≤ {factor}×", is_met=ratio <= factor)


def need_baseline():
    if BASELINE not in os.environ:
        raise harness.MissingPeerError(f"Set {BASELINE} to a folder that holds release 0.1.0.")


def whole_job(_):
    work, peer = "Whole job, `ising_chain(100)`, 10⁵ shots", "quimb's DMRG alone"
    ours, theirs = harness.measure(job, 100, 10**5), harness.measure(quimb_dmrg, 100)
    agree(work, ours.answer["energy"], theirs.answer, 100 * 1.2e-5)
    within(f"{work}, separate processes", ours.seconds, peer, theirs.seconds, 1)

    both = harness.measure(both_in_turn, 100, 10**5).answer
    agree(work, both["job"]["energy"], both["quimb"], 100 * 1.2e-5)
    within(f"{work}, one process", both["seconds"]["job"], peer, both["seconds"]["quimb"], 1)


def long_chain(_):
    work = "Job at n=1000, 10⁴ shots, 1000 strings"
    large = harness.measure(job, 1000, 10**4, 1000)
    small = harness.measure(jobs_in_a_row, 10, 100, 10**4, 1000)
    agree(work, large.answer["strings"], small.answer["strings"], 0)
    within(work, large.seconds, "n=100, mean of ten", small.seconds / 10, 12)


def first_job(_):
    work = "First job after installing, n=100, 10⁵ shots"
    with tempfile.TemporaryDirectory() as cache:
        environment = {"NUMBA_CACHE_DIR": cache}
        cold = harness.measure(job, 100, 10**5, environment=environment)
        cached = harness.measure(job, 100, 10**5, environment=environment)
    agree(work, cold.answer["energy"], cached.answer["energy"], 100 * 1.2e-5)
    within(work, cold.first_seconds, "a second process", cached.first_seconds, 5)


def compare_dmrg(name, size, tolerance):
    work = f"DMRG alone, {name}, n={size}"
    ours, theirs = (harness.measure(dmrg, name, size, old) for old in (False, True))
    agree(work, ours.answer, theirs.answer, tolerance)
    within(work, ours.seconds, "0.1.0", theirs.seconds, 1.2)


def easy_chains(_):
    need_baseline()
    compare_dmrg("ising_chain", 100, 1e-9)
    compare_dmrg("paramagnet", 100, 1e-9)


def critical_chain(_):
    need_baseline()
    compare_dmrg("xxz_model", 100, 1e-5)


def compare_sampling(name, size):
    work = f"Sampling `{name}({size})` under `BrickWall(2)`, 10⁴ shots"
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "circuit.qpy")
        write_circuit(name, size, path)
        ours, theirs = (harness.measure(sample, path, 10**4, old) for old in (False, True))
    agree(work, ours.answer["mean"], theirs.answer["mean"], 7 * ours.answer["error"])
    ratio = theirs.seconds / ours.seconds
    times = f"{ours.seconds:.3g} s", f"0.1.0: {theirs.seconds:.3g} s"
    row(work, *times, f"{ratio:.3g}× faster", "5×", is_met=ratio >= 5)


def sampling(_):
    need_baseline()
    compare_sampling("xxz_model", 100)


def sampling_fermions(_):
    need_baseline()
    compare_sampling("hubbard_model", 30)


CASES = {case.__name__: case for case in (whole_job, long_chain, first_job, easy_chains, sampling)}
LONG_CASES = {case.__name__: case for case in (critical_chain, sampling_fermions)}
