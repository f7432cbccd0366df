"""Lines on large devices, and the cost of recording a job.

Run as ``python -m tests.benchmarks devices``.
"""

import itertools
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_ibm_runtime import fake_provider

from qiskit_fsqd import FilteredSQD, ising_chain
from qiskit_fsqd.sampling.jobs._jobs import Job
from qiskit_fsqd.sampling.jobs._journal import Change
from qiskit_fsqd.transpiler import compile_circuit
from qiskit_fsqd.workflow.storage._checkpoint import Checkpoint
from tests.benchmarks.harness import measure


def expected_errors(circuit, target):
    """The sum of the calibrated errors of all two-qubit gates and readouts."""
    return sum(
        target[item.name][tuple(circuit.find_bit(qubit).index for qubit in item.qubits)].error
        for item in circuit.data
        if item.name in ("cz", "ecr", "measure")
    )


def lines(data_folder):
    """Two rounds of gates along a line, on our layout and on that of Qiskit's level 3."""
    for name, size in itertools.product(["FakeKingston", "FakeMiami"], [60, 100]):
        backend, circuit = getattr(fake_provider, name)(), QuantumCircuit(size)
        for parity in (0, 1, 0, 1):
            circuit.rx(1, range(size))
            circuit.cz(range(parity, size - 1, 2), range(parity + 1, size, 2))
        circuit.measure_all()

        manager = generate_preset_pass_manager(3, backend, seed_transpiler=0)
        ours = expected_errors(compile_circuit(circuit, backend).circuit, backend.target)
        peer = expected_errors(manager.run(circuit), backend.target)
        work = f"Expected errors, line of {size} on {name}; Qiskit's layout"
        print(f"| {work} | {ours:.2f} | {peer:.2f} | {peer / ours:.2f} | |")


def recording_a_job(shots):
    """Return the milliseconds to append one job, and to write the whole archive."""
    experiment = FilteredSQD(filter=None, seed=0, max_bond=2).prepare(ising_chain(100))
    octets = np.random.default_rng(0).integers(16, size=(shots, 13), dtype=np.uint8)
    stored = Job("old", shots, "a device", True, BitArray(octets, 100))
    experiment = replace(experiment, jobs=(stored,))

    def call():
        with tempfile.TemporaryDirectory() as folder:
            checkpoint = Checkpoint(Path(folder, "run.fsqd"))
            with checkpoint.guarding(is_costly=False):
                started = time.perf_counter()
                checkpoint.start(experiment)
                written = time.perf_counter()
                checkpoint.record_change(Change(1, Job("new", 100, "a device", True)))
                return 1e3 * (time.perf_counter() - written), 1e3 * (written - started)

    return call


def recording(data_folder):
    for shots in (5000, 5_000_000):
        ours, peer = measure(recording_a_job, shots).answer
        work = f"Recording a job beside {shots:,} shots; rewriting the archive"
        print(f"| {work} | {ours:.1f} ms | {peer:.0f} ms | {peer / ours:.0f} | flat in shots |")


CASES = {"lines": lines, "recording": recording}
