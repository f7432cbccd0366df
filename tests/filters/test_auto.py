import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    FSQDWarning,
    Krylov,
    MPSSampler,
    Sector,
    Staircase,
    ising_chain,
    load,
)
from qiskit_fsqd.filters import _precursor
from qiskit_fsqd.filters._qubit_order import is_narrow, shorter_order
from qiskit_fsqd.hamiltonians import ising_model, xxz_model
from qiskit_fsqd.tensors._quimb import to_quimb
from qiskit_fsqd.tensors.mpo._hamiltonian import as_hamiltonian
from tests.helpers import ISING_ENERGIES, lowest_energy, sector_levels, twisted_chain

SHUFFLE = [5, 0, 3, 7, 1, 6, 2, 4]


def test_a_shuffled_complex_chain_is_reordered_after_one_dmrg(monkeypatch, tmp_path):
    calls, dmrg = [], _precursor.find_ground_state
    monkeypatch.setattr(_precursor, "find_ground_state", lambda *a: calls.append(a) or dmrg(*a))
    hamiltonian, path = twisted_chain(8).apply_layout(SHUFFLE), tmp_path / "run.fsqd"

    result = FilteredSQD(filter="auto", seed=1).run(hamiltonian, 300, checkpoint=path)
    assert len(calls) == 1
    assert result.filter_choice.startswith("Staircase")
    assert "reorder=True" in load(path).filter_choice
    assert result.experiment.shots <= 300
    assert result.energy == pytest.approx(ISING_ENERGIES[8], abs=1e-6)
    assert result.expectation_value(hamiltonian) == pytest.approx(result.energy)


def test_a_classical_problem_gets_no_filter_unless_recovery_needs_one():
    hamiltonian = ising_chain(6, hx=0)
    plain = FilteredSQD(filter="auto", seed=1).run(hamiltonian, 100)
    assert plain.filter_choice.startswith("no filter")
    assert plain.experiment.strategy == "plain"

    recovered = FilteredSQD(filter="auto", recover=True, seed=1).run(hamiltonian, 100)
    assert recovered.filter_choice.startswith("BrickWall(1)")
    assert recovered.energy == pytest.approx(plain.energy) == pytest.approx(-5.3)


def test_a_sector_and_a_reference_follow_the_chosen_order():
    hamiltonian = (xxz_model(8) + SparsePauliOp("IIIIIIIZ", 0.7)).apply_layout(SHUFFLE)
    routine = FilteredSQD(filter="auto", seed=1)
    result = routine.run(hamiltonian, 2000, Krylov("00000001"), sector=Sector(particles=1))
    assert "reorder=True" in result.filter_choice
    assert result.energy == pytest.approx(sector_levels(hamiltonian, 1)[1][0], abs=1e-8)


def test_the_users_circuit_follows_the_chosen_order():
    hamiltonian, circuit = ising_chain(8, hx=0).apply_layout(SHUFFLE), QuantumCircuit(8)
    circuit.x([0, 1, 6])
    result = FilteredSQD(StatevectorSampler(), "auto", seed=1).run(hamiltonian, 10, circuit)
    assert "reorder=True" in result.filter_choice
    assert result.bitstrings == ("01000011",)


def test_an_mpo_keeps_its_order():
    mpo = to_quimb(as_hamiltonian(ising_chain(4)).mpo)
    result = FilteredSQD(filter="auto", seed=1).run(mpo, 100)
    assert result.energy == pytest.approx(ISING_ENERGIES[4])


def test_a_noisy_sampler_gets_a_shallow_brick_wall():
    routine = FilteredSQD(MPSSampler(readout_error=0.01), "auto", "filtered", seed=1)
    choice = routine.prepare(ising_chain(8)).preparation.filter_choice
    assert choice.startswith("BrickWall(2)")
    assert "Staircase" not in choice


@pytest.mark.slow
@pytest.mark.parametrize(("error", "layers"), [(0.001, 2), (0.02, 1)])
def test_a_worse_device_gets_fewer_layers(error, layers):
    target = GenericBackendV2(12, coupling_map=CouplingMap.from_line(12), seed=1).target
    for properties in target["cx"].values():
        properties.error = error

    routine = FilteredSQD(None, "auto", "filtered", backend=target, candidates=1, seed=1)
    assert routine.prepare(ising_chain(12)).preparation.filter_name == f"BrickWall({layers})"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The filter is too weak")
@pytest.mark.parametrize(
    "hamiltonian",
    [xxz_model(12, periodic=True), xxz_model((2, 6)), ising_model((3, 4), hx=3)],
    ids=["ring", "ladder", "lattice"],
)
def test_the_error_is_within_twice_the_best_fixed_choices(hamiltonian):
    def energy(filter_, reorder=False):
        return FilteredSQD(filter=filter_, reorder=reorder, seed=1).run(hamiltonian, 1000).energy

    filters = None, BrickWall(1), BrickWall(2), Staircase(1), Staircase(2)
    best = min(energy(filter_, reorder) for filter_ in filters for reorder in (False, True))
    exact = lowest_energy(hamiltonian)
    assert 0 < energy("auto") - exact < 2 * (best - exact)


def test_only_orders_that_shorten_the_terms_in_sum_count():
    assert shorter_order(as_hamiltonian(ising_model(70, periodic=True))) is None

    order, ratio = shorter_order(as_hamiltonian(ising_model((2, 40))))
    assert ratio < 0.2
    assert is_narrow(as_hamiltonian(ising_model((2, 40))).reordered(order))
    assert not is_narrow(as_hamiltonian(ising_model((4, 4))))


def test_a_default_run_on_a_chain_advises_without_a_warning():
    assert "auto" in FilteredSQD(seed=1).prepare(ising_chain(14)).preparation.filter_choice

    chosen = FilteredSQD(filter=BrickWall(2), seed=1).prepare(ising_chain(14))
    assert chosen.preparation.filter_choice is None


def test_a_default_run_in_a_poor_order_warns():
    hamiltonian = ising_model((2, 7), hx=6)
    with pytest.warns(FSQDWarning, match='times shorter. filter="auto"'):
        FilteredSQD(strategy="exact", max_bond=4, seed=1).prepare(hamiltonian)


@pytest.mark.slow
def test_a_default_run_that_gains_nothing_on_plain_sqd_warns():
    with pytest.warns(FSQDWarning, match='plain string. filter="auto"'):
        FilteredSQD(strategy="exact", seed=1).prepare(xxz_model((4, 4), periodic=True))
