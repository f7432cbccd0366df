import numpy as np
import pytest
import quimb.tensor as qtn
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector, partial_trace, random_statevector

from qiskit_fsqd import Ansatz, BrickWall, FSQDWarning, Staircase, encode_mps, ground_state
from qiskit_fsqd.encoding import _encode
from qiskit_fsqd.hamiltonians import xxz_model
from tests.helpers import dense, ising_ground, twisted_chain


def matrices(encoding):
    return np.array([item.operation.to_matrix() for item in encoding.circuit.data])


@given(
    st.integers(1, 7),
    st.integers(0, 10**6),
    st.sampled_from([BrickWall, Staircase]),
    st.integers(1, 3),
    st.booleans(),
)
def test_the_overlap_is_the_circuits_own_and_never_falls(size, seed, shape, layers, has_input):
    target = random_statevector(2**size, seed)
    start = random_statevector(2**size, seed + 1) if has_input else Statevector.from_int(0, 2**size)
    encoding = encode_mps(
        target, shape(layers), seed, state=start if has_input else None, max_iterations=20
    )
    assert abs(target.inner(start.evolve(encoding.circuit))) == pytest.approx(encoding.overlap)
    assert (np.diff(encoding.history) >= -1e-12).all()
    assert len(encoding.circuit) == max(1, layers * (size - 1))


@pytest.mark.parametrize(
    ("size", "ansatz", "bound"),
    [
        (20, BrickWall(1), 7.2e-4),
        (20, BrickWall(2), 5.5e-5),
        (100, BrickWall(2), 4e-5),
        (20, Staircase(2), 5.6e-7),
        (20, Staircase(3), 5e-8),
    ],
)
def test_infidelity_on_the_ising_chain(size, ansatz, bound):
    for seed in (1, 2, 3):
        assert 0 < encode_mps(ising_ground(size).mps, ansatz, seed).infidelity_per_site <= bound


def test_a_complex_target_is_fitted_as_well_as_a_real_one():
    ground = ground_state(twisted_chain(12), seed=0)
    encoding = encode_mps(ground.mps, BrickWall(2), 0)
    assert abs(np.vdot(dense(ground.mps), Statevector(encoding.circuit).data)) > 0.999


def test_real_targets_cost_two_cz_a_gate():
    encoding = encode_mps(ising_ground(12).mps, BrickWall(2), 0)
    assert not matrices(encoding).imag.any()
    np.testing.assert_allclose(np.linalg.det(matrices(encoding)), 1)
    compiled = transpile(encoding.circuit, basis_gates=["cz", "rz", "sx", "x"], seed_transpiler=0)
    assert compiled.count_ops()["cz"] <= 2 * 22


def test_a_target_with_no_weight_on_zero():
    ground = ground_state(xxz_model(12), seed=0)
    assert abs(dense(ground.mps)[0]) < 1e-7
    assert encode_mps(ground.mps, BrickWall(2), 0).overlap > 0.9


@pytest.mark.parametrize("shape", [BrickWall, Staircase])
def test_a_filter_for_a_product_state_is_unitary_and_transpiles(shape):
    encoding = encode_mps(qtn.MPS_computational_state("01101" * 10), shape(2), 0)
    gates = matrices(encoding)
    assert np.abs(gates @ gates.conj().swapaxes(1, 2) - np.eye(4)).max() < 1e-13
    assert encoding.overlap == pytest.approx(1, abs=1e-13)
    assert transpile(encoding.circuit, basis_gates=["cz", "rz", "sx", "x"]).num_qubits == 50


def test_free_columns_diagonalize_the_filtered_pairs():
    ground = ising_ground(8)
    circuit = encode_mps(ground.mps, BrickWall(1), 0).circuit
    filtered = Statevector(dense(ground.mps)).evolve(circuit.inverse())
    excited = partial_trace(filtered, [0, 1, 4, 5, 6, 7]).data[1:, 1:]
    np.testing.assert_allclose(excited, np.diag(excited.diagonal()), atol=1e-9)


@pytest.mark.parametrize("shape", [BrickWall, Staircase])
def test_growing_to_a_fidelity(shape):
    mps = ising_ground(12).mps
    encoding = encode_mps(mps, shape(1, fidelity=0.9998), 0)
    assert (
        encoding.overlap**2 >= 0.9998 > encode_mps(mps, shape(encoding.layers - 1), 0).overlap ** 2
    )
    with pytest.warns(FSQDWarning, match="max_layers"):
        assert encode_mps(mps, shape(1, fidelity=1 - 1e-12, max_layers=2), 0).layers == 2


def test_the_search_for_a_fidelity_is_bounded_and_says_what_it_reached(monkeypatch):
    monkeypatch.setattr(_encode, "_GROWTH_WORK_PER_QUBIT", 1e5)
    with pytest.warns(FSQDWarning, match="twice as long") as caught:
        encoding = encode_mps(ising_ground(12).mps, Staircase(1, fidelity=1, max_layers=50), 0)
    assert f"{encoding.overlap**2:.10g} at 2 layers" in str(caught[0].message)


def test_the_search_stops_once_its_fidelity_is_out_of_reach():
    with pytest.warns(FSQDWarning, match="gained too little"):
        encoding = encode_mps(ising_ground(20).mps, BrickWall(1, fidelity=1 - 1e-12), 0)
    assert encoding.layers == 3


def test_a_rotated_product_state_is_fitted_at_once():
    qubits = [random_statevector(2, seed).data.reshape(1, 2, 1) for seed in range(70)]
    encoding = encode_mps(qubits, BrickWall(2), 0)
    assert encoding.overlap == pytest.approx(1, abs=1e-13)
    assert len(encoding.history) == 1


def test_absurd_fits_are_refused():
    with pytest.raises(ValueError, match="layers must be at most"):
        BrickWall(10**6)
    with pytest.raises(ValueError, match="restarts must be at most"):
        encode_mps(ising_ground(4).mps, BrickWall(1), restarts=10**6)
    with pytest.raises(ValueError, match="would take hours"):
        encode_mps(ising_ground(50).mps, Staircase(11), restarts=1000)


def test_a_users_own_layout():
    class Rising(Ansatz):
        def layer(self, num_qubits):
            return range(num_qubits - 1)

    circuit = QuantumCircuit(6)
    circuit.h(0)
    circuit.cx(range(5), range(1, 6))
    assert encode_mps(Statevector(circuit), Rising(1), 0).overlap == pytest.approx(1)


def test_bad_arguments():
    with pytest.raises(ValueError, match="layers"):
        BrickWall(0)
    with pytest.raises(TypeError, match="ansatz such as"):
        encode_mps(ising_ground(4).mps, 2)
    with pytest.raises(ValueError, match="8 qubits"):
        encode_mps(ising_ground(4).mps, BrickWall(1), state=ising_ground(8).mps)
