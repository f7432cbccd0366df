"""Compiling a circuit on a lattice's edges for the qubits that the lattice was placed on.

The circuit only proposes strings. So what the device cannot do is left out, and nothing is routed
around it.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_fsqd.circuits._program import measured_circuit, read_program
from qiskit_fsqd.tensors._gates import Gate, fuse, halves
from qiskit_fsqd.transpiler._calibration import ErrorRates, healthy_couplers, target_of
from qiskit_fsqd.transpiler._device import Compilation, compilation_of, preset_compiled


def compile_on_lattice(
    circuit: QuantumCircuit,
    backend: BackendV2 | Target,
    qubits: Sequence[int],
    edges: Collection[tuple[int, ...]],
    seed: int,
) -> Compilation:
    """Compile a circuit of gates, whose site i goes on the physical qubit ``qubits[i]``.

    A gate on one of ``edges`` that has no working coupler becomes the nearest pair of one-qubit
    gates. A dead qubit gets no gates, but is read like the others. Gates off the edges are routed.
    """
    target = target_of(backend)
    dead_qubits = ErrorRates(target).dead_qubits
    is_dead = [qubit in dead_qubits for qubit in qubits]
    couplers = {frozenset(pair) for pair in healthy_couplers(target)}
    has_couplers = target.build_coupling_map() is not None

    def is_omitted(sites: tuple[int, ...]) -> bool:
        is_broken = has_couplers and frozenset(qubits[site] for site in sites) not in couplers
        return len(sites) == 2 and is_broken and (sites in edges or any(is_dead[s] for s in sites))

    program = read_program(circuit, exact=False)
    gates, omitted = [], set()
    for gate in fuse([step for step in program.steps if isinstance(step, Gate)]):
        if is_omitted(gate.sites):
            omitted.add(tuple(sorted(qubits[site] for site in gate.sites)))
        parts = _nearest_product(gate) if is_omitted(gate.sites) else [gate]
        gates += [part for part in parts if not is_dead[part.sites[0]]]

    kept = measured_circuit(circuit, fuse(gates), program.measurements)
    compilation = compilation_of(preset_compiled(kept, target, qubits, 3, seed), backend)
    return replace(compilation, omitted_couplers=tuple(sorted(omitted)), is_on_lattice=True)


def compile_in_place(
    circuit: QuantumCircuit, earlier: Compilation, backend: BackendV2 | Target, seed: int
) -> Compilation:
    """Compile a lattice's compiled circuit again on the same qubits, less what has died since."""
    if circuit.num_qubits > (size := target_of(backend).num_qubits):
        raise ValueError(
            f"The circuit lies on {circuit.num_qubits} qubits, but the backend has {size}. Prepare "
            "the experiment for this backend."
        )

    used = {tuple(sorted(step.sites)) for step in read_program(circuit, exact=False).steps}
    compilation = compile_on_lattice(circuit, backend, range(circuit.num_qubits), used, seed)
    omitted = sorted({*earlier.omitted_couplers, *compilation.omitted_couplers})
    return replace(compilation, layout=earlier.layout, omitted_couplers=tuple(omitted))


def _nearest_product(gate: Gate) -> list[Gate]:
    parts = []
    for site, terms in zip(gate.sites, halves(gate.matrix), strict=True):
        left, _, right = np.linalg.svd(terms[0])
        parts.append(Gate((site,), left @ right))
    return parts
