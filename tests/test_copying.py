"""A process pool copies or pickles whatever it is handed."""

import copy
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qiskit_fsqd as fsqd
from qiskit_fsqd import BrickWall, FilteredSQD, Krylov, MPSSampler, Orbitals, Sector, Staircase
from qiskit_fsqd.hamiltonians import anderson_impurity, hubbard_molecule, xxz_model
from tests.helpers import random_gates, twisted_chain

pytestmark = pytest.mark.filterwarnings("ignore:The state is not a spin eigenstate")


@pytest.fixture(params=["copy", "deepcopy", "pickle"])
def duplicate(request):
    if request.param == "pickle":
        return lambda value: pickle.loads(pickle.dumps(value))
    return getattr(copy, request.param)


def assert_same(one, other):
    assert one.bitstrings == other.bitstrings
    assert one.energy == pytest.approx(other.energy, abs=1e-12)


def test_a_copied_routine_keeps_the_default_filter_of_a_molecule(duplicate):
    routine, molecule = FilteredSQD(max_dimension=20, seed=1), anderson_impurity(4)
    result = duplicate(routine).run(duplicate(molecule), 1000)

    assert result.orbitals is not None
    assert result.energy == pytest.approx(-8.308353, abs=2e-5)
    assert_same(result, routine.run(molecule, 1000))


@pytest.mark.parametrize(
    "problem, options, arguments",
    [
        (twisted_chain(6), {}, {}),
        (twisted_chain(6), {"filter": Staircase(1), "sampler": MPSSampler(seed=3)}, {}),
        (twisted_chain(4), {"filter": BrickWall(1, fidelity=0.5)}, {}),
        (xxz_model(6), {"filter": None}, {"sector": Sector(magnetization=0)}),
        (hubbard_molecule(4), {"filter": Orbitals("natural")}, {}),
        (hubbard_molecule(3), {"filter": Orbitals(np.eye(3)[::-1])}, {"state": Krylov(steps=2)}),
    ],
)
def test_copied_inputs_give_the_same_result(duplicate, problem, options, arguments):
    def run(change):
        routine = FilteredSQD(max_dimension=8, seed=1, **{k: change(v) for k, v in options.items()})
        return change(routine).run(
            change(problem), 200, **{k: change(v) for k, v in arguments.items()}
        )

    assert_same(run(duplicate), run(lambda value: value))


@pytest.mark.parametrize("problem", [twisted_chain(6), hubbard_molecule(4)])
def test_copied_experiments_and_results_go_on(duplicate, problem):
    routine = FilteredSQD(max_dimension=8, seed=1)
    experiment = routine.submit(duplicate(routine.prepare(problem)), 200)
    result = routine.run(problem, 200)

    assert_same(routine.process(duplicate(experiment)), result)
    assert_same(routine.add_shots(duplicate(result), 50), routine.add_shots(result, 50))
    assert duplicate(result).variance == pytest.approx(result.variance)
    assert duplicate(duplicate(result)).to_statevector() == result.to_statevector()


def test_copied_building_blocks_give_the_same_result(duplicate):
    hamiltonian = twisted_chain(4)
    ground = duplicate(fsqd.ground_state(hamiltonian, seed=1))
    encoding = duplicate(fsqd.encode_mps(ground.mps, BrickWall(2), seed=1))
    filtered = fsqd.filter_hamiltonian(hamiltonian, encoding.circuit)
    solution = fsqd.diagonalize(filtered, ["0000", "0110"])
    assert_same(duplicate(fsqd.diagonalize(duplicate(filtered), ["0000", "0110"])), solution)

    circuit = QuantumCircuit(4)
    circuit.append(duplicate(fsqd.MPSPreparation(ground.mps)), range(4))
    energy = Statevector(circuit).expectation_value(hamiltonian).real
    assert energy == pytest.approx(ground.energy, abs=1e-2)

    circuit = random_gates(4, seed=2)
    circuit.append(duplicate(fsqd.ZeroProjection(4)), range(4))
    circuit.measure_all()
    counts = duplicate(MPSSampler(seed=1)).run([circuit]).result()[0].data.meas.get_counts()
    assert len(counts) > 1 and "0000" not in counts
