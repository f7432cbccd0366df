"""The peers' workloads. Each does its set-up and returns the call to time."""

import numpy as np
from qiskit import QuantumCircuit

import qiskit_fsqd as fsqd
from tests.benchmarks import inputs, ours

AER_MPS = {"method": "matrix_product_state", "mps_sample_measure_algorithm": "mps_probabilities"}


def addon_solve(size, shots):
    from qiskit_addon_sqd.qubit import solve_qubit

    hamiltonian, strings = fsqd.ising_chain(size), inputs.plain_strings(size, shots)
    return lambda: float(solve_qubit(strings, hamiltonian, k=1, which="SA")[0][0])


def fulqrum_solve(size, shots):
    import fulqrum
    from scipy.sparse.linalg import eigsh

    operator = fulqrum.QubitOperator(size)
    for letters, qubits, value in fsqd.ising_chain(size).to_sparse_list():
        operator += fulqrum.QubitOperator(size, [(letters, list(qubits), value.real)])
    strings = inputs.as_text(inputs.plain_strings(size, shots))

    def call():
        matrix = fulqrum.SubspaceHamiltonian(operator, fulqrum.Subspace([strings]))
        start = np.ones(len(strings))
        return float(
            eigsh(matrix.to_csr_linearoperator_fast(), 1, which="SA", v0=start, tol=1e-10)[0][0]
        )

    return call


def dmrg(size):
    import quimb.tensor as qtn
    from threadpoolctl import threadpool_limits

    mpo = fsqd.filter_hamiltonian(fsqd.ising_chain(size), QuantumCircuit(size)).mpo

    def call():
        with threadpool_limits(1):
            start = qtn.MPS_computational_state("0" * size)
            solver = qtn.DMRG2(mpo, bond_dims=[8, 16, 32], cutoffs=1e-16, p0=start)
            solver.opts["local_eig_tol"] = 1e-10
            solver.solve(tol=1e-11)
        return float(solver.energy)

    return call


def aqc_encode():
    """1000 L-BFGS steps on the same two-layer brick wall, with JAX's gradients."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import quimb.tensor as qtn
    from qiskit_addon_aqc_tensor import generate_ansatz_from_circuit
    from qiskit_addon_aqc_tensor.objective import MaximizeStateFidelity
    from qiskit_addon_aqc_tensor.simulation.quimb import QuimbSimulator
    from scipy.optimize import minimize

    layout = QuantumCircuit(20)
    for _ in range(2):
        for bond in fsqd.BrickWall().layer(20):
            layout.rxx(0.01, bond, bond + 1)
    ansatz, start = generate_ansatz_from_circuit(layout, qubits_initially_zero=True)
    start = start + 0.01 * np.random.default_rng(1).normal(size=len(start))
    target = qtn.CircuitMPS(psi0=inputs.ground(20).mps)
    objective = MaximizeStateFidelity(target, ansatz, QuimbSimulator(qtn.CircuitMPS, "jax"))
    options = {"maxiter": 1000, "ftol": 0, "gtol": 0}

    def call():
        fit = minimize(objective.loss_function, start, jac=True, method="L-BFGS-B", options=options)
        return inputs.infidelity_per_site(ansatz.assign_parameters(fit.x))

    return call


def mps_to_circuit_encode(layers):
    from mps_to_circuit import mps_to_circuit

    mps = inputs.ground(20).mps
    mps.permute_arrays("lpr")

    def circuit():
        return mps_to_circuit(
            list(mps.arrays), method="approximate", shape="lpr", num_layers=layers
        )

    infidelity = inputs.infidelity_per_site(circuit())
    return lambda: circuit() and infidelity


def aer_sample(shots):
    from qiskit_aer.primitives import SamplerV2

    circuit = inputs.measured(inputs.brick_wall(100, 2))
    sampler = SamplerV2(seed=1, options={"backend_options": AER_MPS})
    return lambda: ours.ones_per_shot(sampler.run([circuit], shots=shots).result()[0].data.meas)


def aer_noisy_sample(shots):
    """The same depolarizing and readout noise, with the qubits in chain order to suit Aer."""
    from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
    from qiskit_aer.primitives import SamplerV2

    backend, compiled = ours.compiled_for_kingston()
    physical, chain, noise, seen = compiled.circuit, QuantumCircuit(100, 100), NoiseModel(), set()
    for item in (item for item in physical.data if item.name != "barrier"):
        qubits = tuple(physical.find_bit(qubit).index for qubit in item.qubits)
        sites = [compiled.layout.index(qubit) for qubit in qubits]
        chain.append(item.operation, sites, [physical.find_bit(c).index for c in item.clbits])
        error, size = backend.target[item.name][qubits].error, 2 ** len(sites)
        if error and (item.name, qubits) not in seen:
            seen.add((item.name, qubits))
            if item.name == "measure":
                noise.add_readout_error(
                    ReadoutError([[1 - error, error], [error, 1 - error]]), sites
                )
            else:
                channel = depolarizing_error(error * size / (size - 1), len(sites))
                noise.add_quantum_error(channel, item.name, sites)
    sampler = SamplerV2(seed=1, options={"backend_options": AER_MPS | {"noise_model": noise}})
    return lambda: ours.ones_per_shot(sampler.run([chain], shots=shots).result()[0].data.c)
