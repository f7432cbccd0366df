import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeKingston

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    FSQDWarning,
    Krylov,
    LimitError,
    MPSSampler,
    Sector,
    ising_chain,
    load,
)
from qiskit_fsqd.filters import _precursor
from qiskit_fsqd.hamiltonians import ising_model, xxz_model
from qiskit_fsqd.tensors._quimb import to_quimb
from qiskit_fsqd.tensors.mpo._hamiltonian import as_hamiltonian
from tests.helpers import (
    ISING_ENERGIES,
    aer_sampler,
    random_gates,
    random_hamiltonian,
    sector_levels,
)

SHUFFLED = random_hamiltonian(5, seed=4).apply_layout([3, 0, 4, 1, 2])


def frequencies(circuit, shots=40_000):
    counts = MPSSampler(seed=1).run([circuit], shots=shots).result()[0].data.meas.get_int_counts()
    return np.bincount(list(counts), list(counts.values()), 2**circuit.num_qubits) / shots


def flips(label):
    circuit = QuantumCircuit(len(label))
    circuit.x([qubit for qubit, bit in enumerate(label[::-1]) if bit == "1"])
    return circuit


@pytest.fixture
def no_dmrg(monkeypatch):
    monkeypatch.setattr(_precursor, "find_ground_state", None)


@pytest.mark.usefixtures("no_dmrg")
@pytest.mark.parametrize("sampler", [None, StatevectorSampler()], ids=["built-in", "gates"])
@pytest.mark.parametrize("reorder", [False, True])
def test_plain_circuits_hold_the_true_evolution(sampler, reorder):
    routine = FilteredSQD(sampler, None, reorder=reorder, seed=1)
    experiment = routine.prepare(SHUFFLED, Krylov("01101", 3, 0.2))
    assert experiment.preparation.known == ("01101",)
    assert len(experiment.circuits) == 2

    for step, circuit in enumerate(experiment.circuits, 1):
        state = scipy.linalg.expm(-0.2j * step * SHUFFLED.to_matrix())[:, 0b01101]
        assert frequencies(circuit) == pytest.approx(np.abs(state) ** 2, abs=0.015)


@pytest.mark.usefixtures("no_dmrg")
@pytest.mark.parametrize("sampler", [None, StatevectorSampler()], ids=["built-in", "gates"])
@pytest.mark.parametrize("reference", [None, "10011", random_gates(5, seed=8, count=3)])
def test_filtered_circuits_hold_the_true_evolution(sampler, reference):
    filter_ = random_gates(5, seed=2, count=4)
    routine = FilteredSQD(sampler, filter_, reorder=True, seed=1)
    experiment = routine.prepare(SHUFFLED, Krylov(reference, 2, 0.3))
    assert len(experiment.circuits) == 1 + (reference is not None)
    assert experiment.strategy == ("exact" if sampler is None else "filtered")

    start = Statevector(filter_ if reference is None else _as_state(reference)).data
    evolved = scipy.linalg.expm(-0.3j * SHUFFLED.to_matrix()) @ start
    weights = np.abs(Operator(filter_).data.conj().T @ evolved) ** 2
    if sampler is None:
        weights[0] = 0
    assert frequencies(experiment.circuits[-1]) == pytest.approx(weights / sum(weights), abs=0.015)


def _as_state(reference):
    return Statevector.from_label(reference) if isinstance(reference, str) else reference


def test_a_small_sector_is_found_whole():
    hamiltonian = xxz_model(6) + SparsePauliOp("IIIIIZ", 0.3)
    routine = FilteredSQD(filter=None, seed=1)
    result = routine.run(hamiltonian, 3000, Krylov("001010"), sector=Sector(particles=2))
    assert result.energy == pytest.approx(sector_levels(hamiltonian, 2)[1][0], abs=1e-10)
    assert all(string.count("1") == 2 for string in result.experiment.samples.get_counts())
    assert sum(entry.shots for entry in result.contributions) == 3000


def test_without_filter_and_reference_the_start_is_dmrgs_heaviest_string():
    experiment = FilteredSQD(filter=None, seed=1).prepare(ising_chain(6, hz=-1), Krylov(steps=2))
    assert experiment.preparation.known == ("111111",)


@pytest.mark.parametrize("sampler", [None, StatevectorSampler()], ids=["built-in", "gates"])
def test_an_eigenstate_needs_no_shots(sampler):
    result = FilteredSQD(sampler, None).run(xxz_model(4), 100, Krylov("1111", steps=3))
    assert result.experiment.shots == 0
    assert result.energy == pytest.approx(3)


def test_the_ising_chain_meets_its_target():
    routine = FilteredSQD(filter=BrickWall(1), seed=1)
    result = routine.run(ising_chain(16), 10_000, Krylov(steps=4, dt=0.3))
    assert 0 < result.energy - result.dmrg_energy < 1.2e-2


@pytest.mark.slow
@pytest.mark.parametrize(("strategy", "share"), [("exact", 1 / 4), ("filtered", 1 / 2)])
def test_a_long_chain_improves_on_its_filter(strategy, share):
    routine = FilteredSQD(filter=BrickWall(1), strategy=strategy, seed=1)
    result = routine.run(ising_chain(100), 10_000, Krylov(steps=4, dt=0.3))
    exact = ISING_ENERGIES[100]
    assert 0 < result.energy - exact < share * (result.filter_energy - exact)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["filtered", "direct", "sequential", "block_encoded"])
def test_every_strategy_runs_on_aer(strategy):
    routine = FilteredSQD(aer_sampler(1), BrickWall(1), strategy, seed=1)
    result = routine.run(ising_chain(8), 3000, Krylov(steps=3, dt=0.3))
    exact = ISING_ENERGIES[8]
    assert 0 < result.energy - exact < (result.filter_energy - exact) / 2


@pytest.mark.slow
def test_a_device_gets_one_trotter_step_of_its_own_gates():
    sampler = MPSSampler.from_backend(FakeKingston(), seed=1)
    routine = FilteredSQD(sampler, None, candidates=1, seed=1)
    result = routine.run(ising_chain(8), 2000, Krylov("0" * 8, steps=3))
    assert result.experiment.compilation.two_qubit_gates == 2 * 2 * 7
    assert ISING_ENERGIES[8] <= result.energy < -9.5  # The reference has −7.4.


@pytest.mark.usefixtures("no_dmrg")
def test_a_wide_chain_stays_within_its_light_cone():
    hamiltonian, label = xxz_model(70), "0" * 3 + "1" + "0" * 66
    result = FilteredSQD(filter=None, seed=1).run(hamiltonian, 500, Krylov(label, 2, 0.2))
    assert {string.index("1") for string in result.bitstrings} <= set(range(8))
    assert result.subspace_dimension >= 3


@pytest.mark.usefixtures("no_dmrg")
def test_heavy_truncation_is_reported():
    krylov = Krylov("01" * 11, steps=2, dt=1.0, trotter_steps=2, max_bond=2)
    with pytest.warns(FSQDWarning, match="truncation"):
        experiment = FilteredSQD(filter=None).prepare(xxz_model(22), krylov)
    assert 0.5 < experiment.preparation.truncation < 1


@pytest.mark.usefixtures("no_dmrg")
def test_several_circuits_share_the_shots_and_pool_their_strings(tmp_path):
    first, second = QuantumCircuit(4), flips("1000")
    first.h(0)
    second.h(1)
    routine, path = FilteredSQD(filter=None, seed=1), tmp_path / "run.fsqd"
    result = routine.run(ising_chain(4), 200, [first, flips("0110"), second], checkpoint=path)

    strings = ["0000", "0001", "0110", "1000", "1010"]
    indices = [int(string, 2) for string in strings]
    block = ising_chain(4).to_matrix()[np.ix_(indices, indices)]
    assert sorted(result.bitstrings) == strings
    assert result.energy == pytest.approx(np.linalg.eigvalsh(block)[0])

    more = routine.add_shots(load(path), 100)
    assert [entry[:2] for entry in more.contributions] == [("circuit 0", 150), ("circuit 2", 150)]


@pytest.mark.parametrize("sampler", [None, StatevectorSampler()], ids=["built-in", "gates"])
def test_the_filters_own_circuit_gets_no_shots(sampler):
    filter_, other = random_gates(4, seed=1), random_gates(4, seed=2)
    experiment = FilteredSQD(sampler, filter_).prepare(ising_chain(4), [filter_, other])
    assert experiment.preparation.circuit_names == ("circuit 1",)


def test_fingerprints_tell_families_apart():
    one, other = random_gates(3, seed=1), random_gates(3, seed=2)
    settings = [{}, {"steps": 3}, {"dt": 0.1}, {"order": 1}, {"trotter_steps": 1}, {"max_bond": 8}]
    states = [one, [one, other], [other, one], Krylov("011", 2), Krylov(one, 2)]
    states += [Krylov("001", **{"steps": 2} | setting) for setting in settings]

    def fingerprint(state):
        return FilteredSQD(filter=None, seed=1).prepare(ising_chain(3), state).fingerprint

    assert len(set(map(fingerprint, states))) == len(states)
    assert fingerprint([one]) == fingerprint(one)


@pytest.mark.usefixtures("no_dmrg")
@pytest.mark.parametrize(
    ("state", "error", "message"),
    [
        (Krylov("01"), ValueError, "2 bits"),
        (Krylov(QuantumCircuit(3)), ValueError, "reference has 3 qubits"),
        (Krylov("0111"), ValueError, "outside the sector"),
        (Krylov(trotter_steps=10**12), LimitError, "fewer trotter_steps"),
        (Krylov(dt=1e12), LimitError, "shorter dt"),
        ([], ValueError, "empty"),
        ("0011", TypeError, "pass Krylov"),
        ([Krylov()], TypeError, "one Krylov"),
        ([QuantumCircuit(4), "0011"], TypeError, r"state\[1\]"),
        ([QuantumCircuit(4), QuantumCircuit(5)], ValueError, r"state\[1\] has 5"),
    ],
)
def test_bad_states_are_refused_before_dmrg(state, error, message):
    with pytest.raises(error, match=message):
        FilteredSQD().run(xxz_model(4), state=state, sector=Sector(particles=2))


@pytest.mark.usefixtures("no_dmrg")
def test_an_evolution_too_large_to_keep_is_refused_before_dmrg(limits):
    limits.max_memory = 1e9
    with pytest.raises(LimitError, match="smaller max_bond in Krylov"):
        FilteredSQD().run(ising_model(200), state=Krylov(max_bond=1024))


def test_an_mpo_is_refused():
    mpo = to_quimb(as_hamiltonian(ising_chain(4)).mpo)
    with pytest.raises(ValueError, match="Pauli terms"):
        FilteredSQD().run(mpo, state=Krylov())


def test_a_long_evolution_is_announced_before_it_starts():
    with pytest.raises(FSQDWarning, match="hours"):  # The suite turns the warning into an error.
        FilteredSQD(filter=None).run(xxz_model((5, 5)), state=Krylov("0" * 25, max_bond=512))


def test_an_evolution_of_months_is_refused_before_dmrg(no_dmrg):
    krylov = Krylov(steps=20, trotter_steps=300, max_bond=512)
    with pytest.raises(LimitError, match=r"hours.*smaller max_bond"):
        FilteredSQD().run(xxz_model((5, 5)), state=krylov)
