import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler

from qiskit_fsqd import FilteredSQD, FSQDWarning, ising_chain
from qiskit_fsqd.sampling.jobs._repeats import fresh_shots
from tests.helpers import aer_sampler


@pytest.mark.parametrize("sampler", [StatevectorSampler(seed=3), aer_sampler(3)])
def test_a_seeded_samplers_second_batch_is_not_counted(sampler):
    routine = FilteredSQD(sampler, None, seed=0)
    first = routine.run(ising_chain(8), 500)
    with pytest.warns(FSQDWarning, match="500 shots repeat"):
        second = routine.add_shots(first, 500)
    assert (second.shots, second.energy) == (500, first.energy)


def test_shifted_shots_are_noticed():
    stream = np.random.default_rng(0).integers(50, size=330)
    assert fresh_shots([stream[:300], stream[30:]])[1].tolist() == [False] * 270 + [True] * 30


@pytest.mark.parametrize("zeros", [0.0, 0.9, 0.999, 1.0])
def test_independent_shots_are_all_new_however_concentrated(zeros):
    rng = np.random.default_rng(0)
    batches = [rng.integers(1, 9, 5000) * (rng.random(5000) >= zeros) for _ in range(6)]
    assert np.concatenate(fresh_shots(batches)).all()
