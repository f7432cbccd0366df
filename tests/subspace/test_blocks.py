import numpy as np
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from qiskit_fsqd.subspace._blocks import Block, product


@given(st.integers(1, 30), st.floats(0, 1), st.booleans(), st.integers(0, 100))
def test_rows_of_every_length_multiply_as_a_dense_matrix(size, density, is_complex, seed):
    rng = np.random.default_rng(seed)
    upper, vectors = (
        rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)
        for shape in ((size, size), (2, size))
    )
    upper = np.triu(upper, 1) * (rng.random((size, size)) < density)
    diagonal, sparse = rng.normal(size=size), scipy.sparse.csr_array(upper)

    pointers, columns = sparse.indptr.astype(np.int64), sparse.indices.astype(np.uint32)
    block = Block(0, diagonal, pointers, columns, sparse.data)
    found = product([block.rows(0, size // 2), block.rows(size // 2, size)], vectors)

    dense = upper + upper.conj().T + np.diag(diagonal)
    np.testing.assert_allclose(found, vectors @ dense.T, atol=1e-12)
