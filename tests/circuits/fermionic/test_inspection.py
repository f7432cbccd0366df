import subprocess
import sys

import ffsim
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap

from qiskit_fsqd import FSQDWarning, LimitError
from qiskit_fsqd.circuits.fermionic._inspection import (
    check_fermionic_circuit,
    circuit_digest,
    fermionic_state,
)
from tests.fermionic_circuits import interleaved, random_ucj


def hopping_circuit(num_orbitals, particles):
    """Plain Qiskit gates, in blocked order."""
    circuit = QuantumCircuit(2 * num_orbitals)
    for offset, count in zip((0, num_orbitals), particles, strict=True):
        circuit.x(range(offset, offset + count))
        for qubit in range(offset + count - 1, offset + num_orbitals - 1):
            circuit.append(XXPlusYYGate(0.8, 0.1 * qubit), [qubit, qubit + 1])
    circuit.cp(0.3, 0, num_orbitals)
    return circuit


def in_basis(circuit):
    return transpile(circuit, basis_gates=["rz", "sx", "x", "cx"], optimization_level=1)


@pytest.mark.parametrize(
    "size, stage", [pytest.param(4, in_basis, marks=pytest.mark.slow), (4, None), (40, None)]
)
def test_wrong_numbers_and_orders_are_named(size, stage):
    stage = stage or (lambda circuit: circuit)
    right = hopping_circuit(size, (3, 2))
    check_fermionic_circuit(stage(right), size, (3, 2))

    with pytest.raises(ValueError, match=r"particle numbers \(3, 2\), but .* \(2, 2\)"):
        check_fermionic_circuit(stage(right), size, (2, 2))
    with pytest.raises(ValueError, match="spin order is reversed"):
        check_fermionic_circuit(stage(right), size, (2, 3))
    with pytest.raises(ValueError, match="is in interleaved spin order"):
        check_fermionic_circuit(stage(interleaved(right)), size, (3, 2))


def test_ffsims_gates_are_judged_without_simulation():
    circuit = QuantumCircuit(48)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(24, (7, 6)), circuit.qubits)
    rotation = ffsim.qiskit.OrbitalRotationJW(24, ffsim.random.random_unitary(24, seed=1))
    circuit.append(rotation, circuit.qubits)
    check_fermionic_circuit(circuit.measure_all(inplace=False), 24, (7, 6))

    with pytest.raises(ValueError, match=r"particle numbers \(7, 6\)"):
        check_fermionic_circuit(circuit, 24, (7, 7))
    with pytest.raises(ValueError, match="is in interleaved spin order"):
        check_fermionic_circuit(interleaved(circuit), 24, (7, 6))


def test_a_conserving_evolution_is_judged_at_any_size():
    circuit = hopping_circuit(30, (3, 2))
    hopping = SparsePauliOp(["XZZZZZZX", "YZZZZZZY"])
    circuit.append(PauliEvolutionGate(hopping, 0.3), range(8))
    with pytest.raises(ValueError, match="particle numbers"):
        check_fermionic_circuit(circuit, 30, (3, 3))


def test_what_cannot_be_known_passes_or_warns():
    partly_valid = hopping_circuit(3, (2, 1))
    partly_valid.ry(1.0, range(6))
    check_fermionic_circuit(partly_valid, 3, (2, 1))

    large = interleaved(hopping_circuit(20, (3, 2)))
    large.h(0)
    with pytest.warns(FSQDWarning, match="opening X gates"):
        check_fermionic_circuit(large, 20, (3, 2))


def test_circuits_whose_qubits_are_not_the_orbitals_are_refused():
    circuit = hopping_circuit(3, (2, 1))
    with pytest.raises(ValueError, match=r"6 qubits, but .* need 8"):
        check_fermionic_circuit(circuit, 4, (2, 1))

    placed = transpile(circuit, coupling_map=CouplingMap.from_line(9), seed_transpiler=1)
    with pytest.raises(ValueError, match="already laid out"):
        check_fermionic_circuit(placed, 3, (2, 1))

    mirrored = QuantumCircuit(6, 6).compose(circuit)
    mirrored.measure(range(6), range(5, -1, -1))
    with pytest.raises(ValueError, match="another order"):
        check_fermionic_circuit(mirrored, 3, (2, 1))

    circuit.rz(Parameter("angle"), 0)
    with pytest.raises(ValueError, match="unbound"):
        check_fermionic_circuit(circuit, 3, (2, 1))


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_the_state_is_ffsims_at_every_stage(depth):
    circuit, vector = random_ucj(4, (3, 1))
    staged = circuit.decompose("*_jw", reps=depth) if depth else circuit
    state = fermionic_state(staged.measure_all(inplace=False), 4, (3, 1))
    assert abs(np.vdot(state, vector)) == pytest.approx(1)


def test_no_state_for_other_gates_or_past_the_memory_limit(limits):
    circuit = hopping_circuit(6, (3, 2))
    assert fermionic_state(in_basis(circuit), 6, (3, 2)) is None

    limits.max_memory = 1000
    with pytest.raises(LimitError, match="with ffsim"):
        fermionic_state(circuit, 6, (3, 2))


def test_the_digest_sees_what_ffsims_gates_hide():
    first, again, other = (random_ucj(3, (2, 1), seed)[0] for seed in (1, 1, 2))
    assert circuit_digest(first) == circuit_digest(again.measure_all(inplace=False))
    assert circuit_digest(first) != circuit_digest(other)
    assert circuit_digest(first) != circuit_digest(random_ucj(3, (1, 1), 1)[0])

    turned, nudged = QuantumCircuit(1), QuantumCircuit(1)
    turned.u(0.3, 0.0, 0.1, 0)
    nudged.u(0.3 + 1e-14, -1e-14, 0.1, 0)
    assert circuit_digest(turned) == circuit_digest(nudged)

    evolutions = [QuantumCircuit(2) for _ in range(2)]
    for circuit, label in zip(evolutions, ("XY", "YX"), strict=True):
        circuit.append(PauliEvolutionGate(SparsePauliOp(label), 0.3), [0, 1])
    assert len(set(map(circuit_digest, evolutions))) == 2


@pytest.mark.slow
def test_the_digest_is_the_same_in_another_process_and_ffsim_loads_late():
    script = (
        "import sys, qiskit_fsqd.circuits.fermionic._lucj; from qiskit_fsqd.transpiler import *;"
        "from qiskit_fsqd.circuits.fermionic._inspection import circuit_digest;"
        "print(bool({'ffsim', 'pyscf', 'jax'} & set(sys.modules)));"
        "from tests.fermionic_circuits import random_ucj;"
        "print(circuit_digest(random_ucj(3, (2, 1))[0]))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.split() == ["False", circuit_digest(random_ucj(3, (2, 1))[0])]
