"""Our workloads. Each does its set-up and returns the call to time."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

import qiskit_fsqd as fsqd
from tests.benchmarks import inputs


def plain_solve(size, shots, as_text):
    hamiltonian, strings = fsqd.ising_chain(size), inputs.plain_strings(size, shots)
    strings = inputs.as_text(strings) if as_text else strings
    return lambda: fsqd.diagonalize(hamiltonian, strings).energy


def job(size, shots, shape="BrickWall", layers=2, max_dimension=8000):
    routine = fsqd.FilteredSQD(
        filter=getattr(fsqd, shape)(layers), max_dimension=max_dimension, seed=1
    )

    def call():
        result = routine.run(fsqd.ising_chain(size), shots)
        return {"energy": result.energy, "strings": result.subspace_dimension, **result.timings}

    return call


def encode(shape, layers):
    mps, ansatz = inputs.ground(20).mps, getattr(fsqd, shape)(layers)
    infidelity = inputs.infidelity_per_site(fsqd.encode_mps(mps, ansatz, seed=1).circuit)
    return lambda: fsqd.encode_mps(mps, ansatz, seed=1).circuit and infidelity


def encode_until(infidelity):
    """The fewest iterations, by doubling, that reach a peer's infidelity."""
    mps, iterations = inputs.ground(20).mps, 8

    def circuit():
        return fsqd.encode_mps(mps, fsqd.BrickWall(2), seed=1, max_iterations=iterations).circuit

    while (reached := inputs.infidelity_per_site(circuit())) > infidelity and iterations < 4000:
        iterations *= 2
    return lambda: circuit() and reached


def ones_per_shot(bits):
    return float(bits.bitcount().mean())


def sample(shots):
    circuit, sampler = inputs.measured(inputs.brick_wall(100, 2)), fsqd.MPSSampler(seed=1)
    return lambda: ones_per_shot(sampler.run([circuit], shots=shots).result()[0].data.meas)


def sample_in_jobs(shots, jobs):
    """Equal totals keep a fastest-of-many timing from favouring the shorter call."""
    call = sample(shots)
    return lambda: [call() for _ in range(jobs)]


def compiled_for_kingston():
    from qiskit_ibm_runtime.fake_provider import FakeKingston

    backend, circuit = FakeKingston(), inputs.measured(inputs.brick_wall(100, 2))
    return backend, fsqd.transpiler.compile_circuit(circuit, backend)


def noisy_sample(shots):
    backend, compiled = compiled_for_kingston()
    sampler, circuit = fsqd.MPSSampler.from_backend(backend, seed=1), compiled.circuit
    return lambda: ones_per_shot(sampler.run([circuit], shots=shots).result()[0].data.meas)


def filtered_problem(layers, count):
    operator = fsqd.filter_hamiltonian(fsqd.ising_chain(100), inputs.brick_wall(100, layers))
    return operator, inputs.filtered_strings(layers, count)


def local_matrix(operator, strings):
    from qiskit_fsqd.subspace._matrix import LocalMatrix
    from qiskit_fsqd.subspace._parsing import count_strings
    from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator

    return LocalMatrix(
        QubitOperator(operator.conjugation).path(None, 0), count_strings(strings, 100)[0], 0
    )


def filtered_solve(layers, count):
    operator, strings = filtered_problem(layers, count)
    return lambda: fsqd.diagonalize(operator, strings).energy


def matrix_size(layers, count):
    operator, strings = filtered_problem(layers, count)

    def call():
        matrix = local_matrix(operator, strings)
        return {"bytes": matrix.nbytes, "entries": matrix.num_entries}

    return call


def eigensolve(layers, count, with_scipy):
    from qiskit_fsqd.subspace._eigensolver import lowest_eigenpairs

    matrix, products = local_matrix(*filtered_problem(layers, count)), []
    multiply = matrix.multiply
    matrix.multiply = lambda vectors: products.append(1) or multiply(vectors)

    def call():
        products.clear()
        if with_scipy:
            operator = LinearOperator(
                (count,) * 2, lambda v: matrix.multiply(v[None])[0], dtype=float
            )
            start = np.eye(1, count)[0] + 1e-3
            energy = eigsh(operator, 1, which="SA", v0=start, tol=1e-10)[0][0]
        else:
            energy = lowest_eigenpairs(matrix, 1, 1.4, 1.4e-8, 2000)[0][0]
        return {"energy": energy, "products": len(products)}

    return call


def variance(shots, through_mps):
    """The variance of a job's result: as shipped, or by the independent route through an MPS."""
    import dataclasses

    from qiskit_fsqd.observables._eigenstate import energy_variance

    result = fsqd.FilteredSQD(seed=1).run(fsqd.ising_chain(100), shots)
    if through_mps:
        value = energy_variance(
            result.frame.conjugation.hamiltonian,
            *result.frame.readout(result.pairs).built_state(0, 1e-13),
        )[0]
        return lambda: value
    return lambda: dataclasses.replace(result).variance
