import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import random_statevector

from qiskit_fsqd.hamiltonians._sector import Sector, occupations
from qiskit_fsqd.tensors._chain import bond_dimension
from qiskit_fsqd.tensors.mps._projection import project_onto_sector
from qiskit_fsqd.tensors.mps._state import as_mps, to_vector


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 2), st.sampled_from([None, 64, 8]))
def test_the_projection_lies_in_the_sector(seed, up, down, max_bond):
    state = as_mps(random_statevector(128, seed))
    bits = np.arange(128)[:, None] >> np.arange(7) & 1
    inside = (bits[:, ::2].sum(axis=1) == up) & (bits[:, 1::2].sum(axis=1) == down)
    expected = to_vector(state) * inside

    tensors = project_onto_sector(state, occupations(Sector(particles=(up, down)), 7), max_bond)
    found = to_vector(tensors)
    np.testing.assert_allclose(found[~inside], 0, atol=1e-12)
    if max_bond == 8:
        assert bond_dimension(tensors) <= 8
        assert np.vdot(expected, found) == pytest.approx(np.vdot(found, found))
    else:
        np.testing.assert_allclose(found, expected, atol=1e-12)
