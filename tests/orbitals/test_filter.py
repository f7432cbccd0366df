import dataclasses
import pickle

import numpy as np
import pytest
from scipy.stats import ortho_group

from qiskit_fsqd import Orbitals

MATRIX = ortho_group.rvs(4, random_state=0)


def test_names_and_matrices():
    assert (Orbitals().method, Orbitals().matrix) == ("optimized", None)
    assert repr(Orbitals("natural")) == "Orbitals('natural')"
    assert repr(Orbitals(MATRIX)) == "Orbitals(<4×4 matrix>)"
    assert Orbitals(MATRIX.astype(complex)) == Orbitals(MATRIX.tolist()) != Orbitals(MATRIX.T)
    assert len({Orbitals(), Orbitals("optimized"), Orbitals(MATRIX), Orbitals(MATRIX)}) == 2
    assert pickle.loads(pickle.dumps(Orbitals(MATRIX))) == Orbitals(MATRIX)


def test_the_matrix_is_a_frozen_copy():
    given = MATRIX.copy()
    orbitals = Orbitals(given)
    given[0] = 0
    np.testing.assert_array_equal(orbitals.matrix, MATRIX)
    with pytest.raises(ValueError, match="read-only"):
        orbitals.matrix[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        orbitals.method = "natural"


def test_a_printed_matrix_is_made_exactly_unitary_once():
    matrix = Orbitals(MATRIX.round(7)).matrix
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(4), atol=1e-14)
    np.testing.assert_allclose(matrix, MATRIX, atol=1e-6)
    np.testing.assert_array_equal(Orbitals(matrix).matrix, matrix)


@pytest.mark.parametrize(
    ("method", "error", "message"),
    [
        ("optimised", ValueError, "'optimized', 'natural'"),
        (None, TypeError, "filter=None"),
        (MATRIX[:3], ValueError, "square"),
        ([[1, 0], [1]], ValueError, "square"),
        ([MATRIX] * 3, ValueError, "must be square"),
        (np.zeros((0, 0)), ValueError, "square"),
        (np.diag([1, np.nan]), ValueError, "finite"),
        (1.01 * MATRIX, ValueError, "not unitary"),
        (1j * MATRIX, ValueError, "Complex"),
    ],
)
def test_bad_input_is_named(method, error, message):
    with pytest.raises(error, match=message):
        Orbitals(method)
