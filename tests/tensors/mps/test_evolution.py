import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_fsqd.circuits._program import unitary_gates
from qiskit_fsqd.tensors.mps import _evolution
from qiskit_fsqd.tensors.mps._state import product_state, to_vector
from tests.helpers import random_gates


def fidelities(size, max_bond, circuit):
    evolved = _evolution.evolve(product_state([0] * size), unitary_gates(circuit, ""), 3, max_bond)
    exact = Statevector.from_int(0, 2**size)
    for found in evolved:
        exact = exact.evolve(circuit)
        yield abs(np.vdot(exact.data, to_vector(found.state))) ** 2, found.discarded


@pytest.mark.parametrize("dense_qubits", [0, 20])
@pytest.mark.parametrize("size", [2, 7])
def test_each_state_is_qiskits(monkeypatch, size, dense_qubits):
    monkeypatch.setattr(_evolution, "MAX_VECTOR_QUBITS", dense_qubits)
    for fidelity, discarded in fidelities(size, 64, random_gates(size, seed=3)):
        assert fidelity == pytest.approx(1, abs=1e-9)
        assert discarded < 1e-9


def test_the_discarded_weight_estimates_the_infidelity(monkeypatch):
    monkeypatch.setattr(_evolution, "MAX_VECTOR_QUBITS", 0)
    *_, (fidelity, discarded) = fidelities(10, 6, random_gates(10, 1, 40, neighbours_only=True))
    assert fidelity < 0.999
    assert discarded == pytest.approx(1 - fidelity, rel=0.5)
