"""All two-point functions, and some entropies, on large lattices under ``EdgeLayers``."""

import time

import numpy as np

from tests.benchmarks.harness import agree, row

MAX_SECONDS = 30
NUM_CHECKS = 100


def report(name, hamiltonian):
    from qiskit.quantum_info import SparsePauliOp

    from qiskit_fsqd import EdgeLayers, FilteredSQD

    routine = FilteredSQD(filter=EdgeLayers(), max_dimension=16_000, seed=1)
    result = routine.run(hamiltonian, shots=100_000)
    size = result.num_qubits

    def timed(work, function, argument, limit=None):
        started = time.perf_counter()
        answer = function(argument)
        seconds = time.perf_counter() - started
        target = f"≤ {limit} s" if limit else ""
        is_met = not limit or seconds <= limit
        row(name, f"{result.subspace_dimension:,}", work, f"{seconds:.2g} s", target, is_met=is_met)
        return answer

    print(f"| Lattice | Strings | Work | Time | Target |\n{'|---' * 5}|")
    matrix = timed("All ⟨ZᵢZⱼ⟩", result.correlations, "ZZ", MAX_SECONDS)

    rng = np.random.default_rng(0)
    pairs = [rng.choice(size, 2, replace=False) for _ in range(NUM_CHECKS)]
    singles = [SparsePauliOp.from_sparse_list([("ZZ", pair, 1)], size) for pair in pairs]
    values = timed(f"{NUM_CHECKS} single calls", result.expectation_value, singles)
    for (i, j), value in zip(pairs, values, strict=True):
        agree(f"Z{i} Z{j}", matrix[i, j], value, 1e-12)

    # The solver's matrix shares no sum with these, so the energy checks the bonds independently.
    fields = timed("All ⟨Xᵢ⟩", result.correlations, "XI")[:, 0]
    terms = hamiltonian.to_sparse_list()
    energy = sum(c.real * (matrix if p == "ZZ" else fields)[tuple(on)] for p, on, c in terms)
    agree("The energy", energy, result.energy, 1e-7)

    timed("Entropy of 6 qubits", result.entropy, range(6))


def heavy_hex(data):
    from qiskit_ibm_runtime.fake_provider import FakeKingston

    from qiskit_fsqd.hamiltonians import ising_model

    report("Heavy hex, 156 qubits", ising_model(FakeKingston(), hx=2))


def square(data):
    from qiskit_fsqd.hamiltonians import ising_model

    report("Square, 12 × 12", ising_model((12, 12), hx=3))


CASES = {"heavy_hex": heavy_hex, "square": square}
