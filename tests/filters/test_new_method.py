"""A filter that is written as docs/CONTRIBUTING.md says, and that no other folder knows of."""

from dataclasses import dataclass

import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector

from qiskit_fsqd import FilteredSQD, load, selected_ci
from qiskit_fsqd.filters._methods import Filter, FilterMethod
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors.mps._state import to_vector
from tests.helpers import random_hamiltonian

HAMILTONIAN = random_hamiltonian(5, seed=3)
LEVELS, VECTORS = np.linalg.eigh(HAMILTONIAN.to_matrix())


@dataclass(frozen=True)
class NaturalBasis(FilterMethod):
    """Turn each of the first sites to the eigenvectors of its density matrix."""

    num_sites: int
    needs_ground_state = True

    def fit(self, inputs):
        size = inputs.hamiltonian.num_qubits
        state = to_vector(inputs.ground).reshape((2,) * size).T
        gates = []
        for site in range(self.num_sites):
            basis, _, _ = np.linalg.svd(np.moveaxis(state, site, 0).reshape(2, -1))
            gates.append(Gate((site,), basis))
        return Filter(tuple(gates), repr(self))


@pytest.mark.parametrize("sampler", [None, StatevectorSampler(seed=1)])
def test_it_is_fitted_sampled_and_solved_under(sampler):
    routine = FilteredSQD(sampler, NaturalBasis(5), expand=True, reorder=True, seed=1)
    result = routine.run(HAMILTONIAN, shots=200)
    assert result.energy == pytest.approx(LEVELS[0])
    assert abs(np.vdot(result.to_statevector().data, VECTORS[:, 0])) == pytest.approx(1)
    assert "NaturalBasis(num_sites=5)" in str(result)

    own = Statevector(result.experiment.filter_circuit)
    assert result.filter_energy == pytest.approx(own.expectation_value(HAMILTONIAN).real)
    filtered = Statevector(VECTORS[:, 0].copy()).evolve(result.experiment.filter_circuit.inverse())
    assert all(filtered.probabilities([qubit])[0] > 0.5 for qubit in range(5))


def test_it_serves_with_no_shots():
    solution = selected_ci(HAMILTONIAN, filter=NaturalBasis(5), num_states=2, seed=1)
    assert solution.energies == pytest.approx(LEVELS[:2])


def test_a_checkpoint_knows_its_settings(tmp_path):
    def run(num_sites, shots):
        routine = FilteredSQD(filter=NaturalBasis(num_sites), expand=True, seed=1)
        return routine.run(HAMILTONIAN, shots, checkpoint=tmp_path / "run")

    run(5, 100)
    assert run(5, 150).shots == 150
    assert len(load(tmp_path / "run").experiment.jobs) == 2
    with pytest.raises(ValueError, match="another problem"):
        run(4, 150)
