import copy
import dataclasses
import random

import numpy as np
import pytest
import quimb.tensor as qtn
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import SamplerV2

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    FSQDWarning,
    LimitError,
    MPSSampler,
    Staircase,
    encode_mps,
    ground_state,
    ising_chain,
)
from qiskit_fsqd._support import progress
from qiskit_fsqd.filters import _precursor
from qiskit_fsqd.hamiltonians import ising_model
from qiskit_fsqd.transpiler._plugins import MPSSynthesis
from tests.helpers import (
    ISING_ENERGIES,
    aer_sampler,
    error_per_qubit,
    ising_ground,
    lowest_energy,
    random_hamiltonian,
    twisted_chain,
    weak_filter_allowed,
)

SAMPLERS = {
    "mps": lambda: None,
    "statevector": lambda: StatevectorSampler(seed=1),
    "aer": lambda: aer_sampler(1),
}


class Untouched(MPSSampler):
    def run(self, pubs, *, shots=None):
        raise AssertionError("A shot was spent.")


def test_the_main_job():
    stages = []
    result = FilteredSQD(seed=1, callback=stages.append).run(ising_chain(100), shots=100_000)
    assert 0 < error_per_qubit(result) <= 1.2e-5
    assert result.dmrg_energy == pytest.approx(ISING_ENERGIES[100], abs=1e-9)
    assert result.dmrg_energy < result.energy < result.filter_energy
    assert result.timings == {stage.name: stage.seconds for stage in stages}
    assert [stage.energy for stage in stages] == [
        result.dmrg_energy,
        result.filter_energy,
        None,
        None,
        result.energy,
    ]
    assert result.expectation_value(SparsePauliOp("I" * 100, 2)) == pytest.approx(2)


def test_a_complex_chain_beyond_64_qubits():
    result = FilteredSQD(seed=1).run(twisted_chain(70), 10_000)
    assert result.dmrg_energy == pytest.approx(ising_ground(70).energy, abs=1e-8)
    assert (
        0 < result.energy - result.dmrg_energy < 0.2 * (result.filter_energy - result.dmrg_energy)
    )


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("strategy", ["filtered", "sequential", "direct", "block_encoded"])
def test_every_strategy_on_every_sampler(sampler, strategy):
    hamiltonian = twisted_chain(8)
    result = FilteredSQD(SAMPLERS[sampler](), BrickWall(1), strategy, seed=1).run(hamiltonian, 4000)
    filter_state = Statevector(result.experiment.filter_circuit)
    assert result.filter_energy == pytest.approx(filter_state.expectation_value(hamiltonian).real)
    assert 0 < result.energy - ISING_ENERGIES[8] < 0.2 * (result.filter_energy - ISING_ENERGIES[8])
    assert "0" * 8 in result.bitstrings and result.shots == 4000
    assert (result.experiment.projection_overlap is not None) == (
        strategy in ("sequential", "direct")
    )
    if strategy == "block_encoded":
        assert 0 < result.experiment.samples.num_shots < 400
        assert 0 not in result.experiment.samples.get_int_counts()


def test_amplification_raises_the_accepted_shots():
    accepted = [
        FilteredSQD(None, BrickWall(1), "block_encoded", seed=1, amplification_rounds=rounds)
        .run(ising_chain(8), 2000)
        .experiment.samples.num_shots
        for rounds in (0, 2)
    ]
    assert accepted[1] > 10 * accepted[0]


def test_plain_sqd_on_a_gate_sampler_uses_the_encoded_state():
    result = FilteredSQD(aer_sampler(1), None, seed=1).run(twisted_chain(8), 10_000)
    assert result.experiment.state_overlap > 0.999 and result.filter_energy is None
    assert 0 <= error_per_qubit(result) < 0.02


@pytest.mark.parametrize(
    ("sampler", "has_circuit", "expected"),
    [
        (None, False, "exact"),
        (None, True, "exact"),
        (MPSSampler(readout_error=0.01), False, "direct"),
        (MPSSampler(readout_error=0.01), True, "filtered"),
        (StatevectorSampler(), False, "direct"),
        (StatevectorSampler(), True, "filtered"),
    ],
)
def test_auto(sampler, has_circuit, expected):
    state = encode_mps(ising_ground(4).mps, Staircase(2), 0).circuit if has_circuit else None
    assert (
        FilteredSQD(sampler, BrickWall(1), seed=0).prepare(ising_chain(4), state).strategy
        == expected
    )


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_users_filter_and_state_need_no_dmrg_whatever_their_registers(monkeypatch, sampler):
    unitary, state = (
        encode_mps(ising_ground(8).mps, a, 0).circuit for a in (BrickWall(1), Staircase(2))
    )
    monkeypatch.setattr(_precursor, "find_ground_state", None)
    named_c, two = state.copy(), state.copy()
    named_c.add_register(ClassicalRegister(8, "c"))
    named_c.measure(range(8), range(8))
    two.add_register(ClassicalRegister(3, "meas"), ClassicalRegister(5, "flag"))
    two.measure(range(8), range(7, -1, -1))
    results = [
        FilteredSQD(SAMPLERS[sampler](), unitary, seed=0).run(ising_chain(8), 2000, circuit)
        for circuit in (state, state.measure_all(inplace=False), named_c, two)
    ]
    assert len({result.energy for result in results}) == 1
    assert results[0].dmrg_energy is None and results[0].energy < results[0].filter_energy - 0.01


def test_the_filter_comes_from_the_synthesis_plugin(monkeypatch):
    made, run = [], MPSSynthesis.run
    monkeypatch.setattr(MPSSynthesis, "run", lambda *a, **k: made.append(run(*a, **k)) or made[-1])
    experiment = FilteredSQD(seed=0).prepare(ising_chain(4 + 2))
    assert Statevector(made[0]).equiv(Statevector(experiment.filter_circuit))


@settings(max_examples=12)
@given(
    st.integers(1, 7),
    st.integers(0, 10**6),
    st.sampled_from([BrickWall(1), Staircase(1), None]),
    st.booleans(),
)
@weak_filter_allowed
def test_random_hamiltonians_in_the_users_qubit_order(size, seed, ansatz, reorder):
    shuffle = np.random.default_rng(seed).permutation(size).tolist()
    hamiltonian = random_hamiltonian(size, seed).apply_layout(shuffle)
    result = FilteredSQD(filter=ansatz, reorder=reorder, seed=seed).run(hamiltonian, 300)
    vector = np.zeros(2**size, dtype=complex)
    vector[[int(s, 2) for s in result.bitstrings]] = result.amplitudes
    state = Statevector(vector).evolve(result.experiment.filter_circuit or QuantumCircuit(size))
    assert result.energy >= lowest_energy(hamiltonian) - 1e-9
    assert state.expectation_value(hamiltonian) == pytest.approx(result.energy)
    assert result.expectation_value(hamiltonian) == pytest.approx(result.energy)
    assert state.equiv(result.to_statevector())
    assert state.equiv(Statevector(np.ravel(result.to_mps().to_dense())).reverse_qargs())
    assert set(result.experiment.samples.get_counts()) <= set(result.bitstrings)


@pytest.mark.parametrize("as_circuit", [False, True])
def test_reordering_undoes_a_shuffle(as_circuit):
    shuffle = np.random.default_rng(0).permutation(12).tolist()
    circuit = QuantumCircuit(12).compose(
        encode_mps(ising_ground(12).mps, Staircase(3), 0).circuit, shuffle
    )
    state = circuit if as_circuit else Statevector(circuit)
    result = FilteredSQD(reorder=True, seed=0).run(
        ising_chain(12).apply_layout(shuffle), 10_000, state
    )
    assert result.experiment.filter_overlap > 0.999 and 0 < error_per_qubit(result) < 2e-5


EDGE_CASES = {
    "one qubit": SparsePauliOp(["X", "Y", "Z"], [0.3, -0.4, 1.2]),
    "two qubits": twisted_chain(2),
    "odd": twisted_chain(5),
    "idle qubits": ising_chain(3).apply_layout([1, 2, 4], 6),
    "identity term": ising_chain(5) + SparsePauliOp("IIIII", 1e6),
    "only the identity": SparsePauliOp("III", 2.5),
    "zero": SparsePauliOp("XYZ", 0),
    "tiny": 1e-9 * twisted_chain(6),
    "huge": 1e9 * twisted_chain(6),
    "ring": ising_model(6, hx=-0.5, periodic=True),
}


@pytest.mark.parametrize("name", EDGE_CASES)
@weak_filter_allowed
def test_edge_cases_have_the_right_energy(name):
    hamiltonian = EDGE_CASES[name]
    levels = np.linalg.eigvalsh(hamiltonian.to_matrix())
    result = FilteredSQD(seed=0).run(hamiltonian, 100_000)
    assert -1e-14 * abs(levels[0]) <= result.energy - levels[0] <= 1e-6 * np.ptp(levels) + 1e-15
    assert 0 <= result.variance <= 1e-6 * np.ptp(levels) ** 2 + 1e-20


@pytest.mark.parametrize("strategy", ["exact", "filtered", "direct", "sequential", "block_encoded"])
def test_a_product_ground_state_costs_no_shots(strategy):
    fields = [("XYZ"[q % 3], [q], (-1) ** q * (1 + q / 50)) for q in range(50)]
    result = FilteredSQD(Untouched(), strategy=strategy, seed=0).run(
        SparsePauliOp.from_sparse_list(fields, 50)
    )
    assert result.energy == pytest.approx(-74.5, abs=1e-10)
    assert (result.shots, result.subspace_dimension) == (0, 1)


def test_a_quimb_mpo_as_the_hamiltonian():
    mpo = qtn.MPO_ham_ising(10, j=-4, bx=2)
    exact = np.linalg.eigvalsh(mpo.to_dense())[0]
    assert 0 < FilteredSQD(seed=0).run(mpo, 10_000).energy - exact < 1e-3


def test_a_cat_state_is_solved_and_a_weak_filter_warns():
    hamiltonian = ising_chain(14, hx=0.3, hz=0)
    with pytest.warns(FSQDWarning, match="too weak"):
        result = FilteredSQD(filter=BrickWall(1), seed=0).run(
            hamiltonian, 10_000, ground_state(hamiltonian, seed=0).mps
        )
    assert 0 <= result.energy - lowest_energy(hamiltonian) < 1e-3
    assert FilteredSQD(filter=Staircase(1), seed=0).prepare(hamiltonian).filter_overlap > 0.999


def test_a_state_no_better_than_the_filter_warns():
    with pytest.warns(FSQDWarning, match="only the all-zero string"):
        FilteredSQD(filter=Staircase(1), max_bond=2, seed=0).run(ising_chain(8))


@pytest.mark.slow
@weak_filter_allowed
def test_dmrg_in_a_local_minimum_is_noticed(monkeypatch):
    """Three-body terms make wells that no local move and no global flip connects."""
    signs = np.random.default_rng(3).choice([-1, 1], 14)
    pairs = [("ZZ", [i, j], -signs[i] * signs[j]) for i in range(14) for j in range(i)]
    uniform = [("ZZ", [i, j], -0.9) for i in range(14) for j in range(i)]
    hamiltonian = SparsePauliOp.from_sparse_list(pairs + uniform, 14)
    exact = hamiltonian.to_matrix(sparse=True).diagonal().real.min()
    assert ground_state(hamiltonian, seed=0, restarts=1).energy == pytest.approx(exact)

    zeros = ground_state(ising_chain(14, hx=0), seed=0)
    stuck = dataclasses.replace(zeros, energy=hamiltonian.to_matrix(sparse=True)[0, 0].real)
    assert stuck.energy > exact + 1
    monkeypatch.setattr(_precursor, "find_ground_state", lambda *_: stuck)
    with pytest.warns(FSQDWarning, match="local minimum"):
        FilteredSQD(seed=0).run(hamiltonian, 10**5, Statevector.from_label("+" * 14))


def test_a_seed_fixes_the_result_and_global_state_is_left_alone(limits):
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    routine = FilteredSQD(seed=7)
    limits.max_threads = 2
    first, second = (routine.run(ising_chain(12), 1000) for _ in range(2))
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    limits.max_threads = 1
    assert (
        first.energy
        == second.energy
        == pytest.approx(routine.run(ising_chain(12), 1000).energy, abs=1e-12)
    )
    unseeded = FilteredSQD().run(ising_chain(12), 1000)
    assert (
        FilteredSQD(seed=unseeded.experiment.seed).run(ising_chain(12), 1000).energy
        == unseeded.energy
        != first.energy
    )


def test_results_are_immutable_copyable_and_readable():
    result = FilteredSQD(seed=0).run(ising_chain(8), 100)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.num_added = 1
    assert copy.deepcopy(result).energy == result.energy
    for text in (str(result), result._repr_html_()):
        assert all(
            f"{e:.12g}" in text for e in (result.energy, result.filter_energy, result.dmrg_energy)
        )


@pytest.mark.parametrize("wanted", [True, None])
def test_progress_bars_appear_only_when_wanted(monkeypatch, capsys, wanted):
    monkeypatch.setattr(progress, "_DELAY", 0)  # A bar then shows however quick its stage.
    FilteredSQD(seed=0, progress=wanted).run(ising_chain(20), 100)
    assert ("DMRG" in capsys.readouterr().err) == bool(wanted)


def unbound(size):
    circuit = QuantumCircuit(size)
    circuit.rx(Parameter("angle"), 0)
    return circuit


@pytest.mark.parametrize(
    ("options", "arguments", "error", "message"),
    [
        ({}, {"hamiltonian": SparsePauliOp("XZ", 1j)}, ValueError, "not Hermitian: Z0 X1"),
        ({}, {"hamiltonian": SparsePauliOp("XZ", np.nan)}, ValueError, "NaN"),
        (
            {},
            {"hamiltonian": SparsePauliOp(["XZ"], np.array([Parameter("j")]))},
            ValueError,
            r"unbound parameters \(j\)",
        ),
        ({}, {"hamiltonian": np.eye(4)}, TypeError, "SparsePauliOp"),
        ({}, {"shots": 0}, ValueError, "shots"),
        ({}, {"shots": -5}, ValueError, "shots"),
        ({}, {"shots": 2.5}, ValueError, "shots"),
        ({}, {"shots": 10**13}, LimitError, "max_memory"),
        ({}, {"state": unbound(6)}, ValueError, "state has unbound"),
        ({}, {"state": QuantumCircuit(5)}, ValueError, "state has 5 qubits"),
        ({}, {"state": Statevector.from_label("0")}, ValueError, "state has 1 qubits"),
        ({"filter": unbound(6)}, {}, ValueError, "filter has unbound"),
        ({"filter": QuantumCircuit(3)}, {}, ValueError, "filter has 3 qubits"),
        ({"filter": BrickWall}, {}, TypeError, "filter must be"),
        ({"filter": None, "recover": True}, {}, ValueError, "needs a filter"),
        ({"strategy": "best"}, {}, ValueError, "'direct'"),
        ({"num_states": 65}, {}, ValueError, "only 64 states"),
        ({"callback": 3}, {}, TypeError, "callback must be"),
        (
            {"max_dimension": 10**12, "expand": True},
            {"hamiltonian": ising_chain(60)},
            LimitError,
            "Lower max_dimension",
        ),
        ({"max_dimension": 0}, {}, ValueError, "max_dimension"),
        (
            {"sampler": StatevectorSampler()},
            {"hamiltonian": ising_chain(40)},
            LimitError,
            "MPSSampler",
        ),
        ({"backend": "ibm_kingston"}, {}, TypeError, "Qiskit backend"),
        ({"sampler": StatevectorSampler}, {}, TypeError, "instance"),
        (
            {"sampler": StatevectorSampler(), "strategy": "exact"},
            {},
            ValueError,
            "only on an MPSSampler",
        ),
    ],
)
def test_bad_input_is_named_before_any_shot(options, arguments, error, message):
    with pytest.raises(error, match=message):
        FilteredSQD(**{"sampler": Untouched(), **options}).run(
            **{"hamiltonian": ising_chain(6), **arguments}
        )


def test_a_filtered_operator_past_the_limits_is_refused_before_any_shot(limits, no_vectors):
    with pytest.raises(LimitError, match=r"Staircase\(6\).*fewer layers"):
        FilteredSQD(Untouched(), Staircase(6)).run(ising_chain(100))
    circuit, limits.max_bond = encode_mps(ising_ground(20).mps, Staircase(3), 0).circuit, 30
    with pytest.raises(LimitError, match="max_bond"):
        FilteredSQD(Untouched(), circuit, max_bond=8).run(ising_chain(20))


def test_aer_without_its_mps_method_fails_with_the_recipe():
    with pytest.raises(Exception, match="matrix_product_state"):
        FilteredSQD(SamplerV2(), None, seed=0).run(ising_chain(64), 10)


@pytest.mark.parametrize("setting", ["max_qubits", "max_terms", "max_bond"])
def test_each_limit_names_itself(limits, setting):
    hamiltonian = ising_chain(12)
    setattr(limits, setting, 10)
    with pytest.raises(LimitError, match=f"limits.{setting}"):
        FilteredSQD(Untouched()).run(hamiltonian)
