import numpy as np
import pytest
import quimb.tensor as qtn
from qiskit.primitives import BitArray

from qiskit_fsqd import FilteredSQD, FSQDWarning, Sector, ising_chain
from qiskit_fsqd.hamiltonians import xxz_model
from qiskit_fsqd.workflow import _processing
from tests.helpers import dense, twisted_chain


def test_a_failing_control_leaves_the_result_and_the_other_control(monkeypatch):
    def fail(*_):
        raise MemoryError("no room")

    monkeypatch.setattr(_processing, "selected_ci_energy", fail)
    with pytest.warns(FSQDWarning, match="selected-CI control failed.*no room"):
        result = FilteredSQD(controls=True, seed=0).run(ising_chain(8), 100)
    assert result.selected_ci_energy is None and result.noise_energy is not None
    assert result.energy == FilteredSQD(seed=0).run(ising_chain(8), 100).energy


def test_a_failing_point_leaves_the_rest_of_a_convergence_study():
    shots = BitArray.from_samples(["0000", "0001", "0101", "1010", "0110"], 4)
    result = FilteredSQD(filter=None).process_shots(xxz_model(4), shots, sector=Sector(particles=2))
    with pytest.warns(FSQDWarning, match="point at 2 shots failed"):
        study = result.convergence([2, 3, 5])
    assert (study.shots, study.dimensions) == ((3, 5), (1, 3))


@pytest.mark.parametrize("reorder", [False, True])
def test_an_mpo_as_an_observable(reorder):
    hamiltonian = twisted_chain(5).apply_layout([2, 0, 4, 1, 3])
    result = FilteredSQD(reorder=reorder, seed=0).run(hamiltonian, 300)
    mpo = qtn.MPO_rand(5, 3, dtype=complex, seed=0)
    matrix = np.asarray(mpo.to_dense()).reshape((2,) * 10)
    matrix = matrix.transpose(*range(4, -1, -1), *range(9, 4, -1)).reshape(32, 32)
    vector = dense(result.to_mps())
    assert result.expectation_value(mpo) == pytest.approx(np.vdot(vector, matrix @ vector))
