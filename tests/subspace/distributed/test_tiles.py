"""Tiles against the dense matrix that they were cut from."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from qiskit_fsqd.subspace._blocks import Block, product
from qiskit_fsqd.subspace.distributed._tiles import Tiling, tile_owners


@pytest.mark.parametrize("count", [*range(1, 20), 32, 64, 101])
def test_each_worker_has_about_as_many_tiles_and_touches_few_blocks(count):
    owners = tile_owners(count)
    assert np.diag(owners).tolist() == list(range(count))
    for worker in range(count):
        tiles = np.argwhere(owners == worker)
        assert abs(len(tiles) - count) <= 1
        assert len(np.unique(tiles)) <= (2 * count) ** 0.5 + 1


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sets(st.integers(1, 39)), st.integers(1, 9))
def test_the_shares_add_up_to_the_matrix(cuts, num_workers):
    rng = np.random.default_rng(0)
    upper = np.triu(rng.normal(size=(40, 40)) * (rng.random((40, 40)) < 0.3), 1)
    diagonal, vectors = rng.normal(size=40), rng.normal(size=(2, 40))
    tiling = Tiling(np.array([0, *sorted(cuts), 40]), num_workers)

    shares = [[] for _ in range(tiling.count)]
    for chunk, (start, stop) in enumerate(tiling.chunks):
        rows = sparse.csr_array(upper[start:stop])
        entries = rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data
        for share, part in tiling.split(
            chunk, Block(start, diagonal[start:stop], *entries)
        ).items():
            shares[share].append(part)

    total = np.zeros_like(vectors)
    for share, parts in enumerate(shares):
        touched = np.concatenate([tiling.rows(block) for block in tiling.spans(share)])
        total[:, touched] += product(parts, vectors[:, touched])
    assert np.allclose(total, vectors @ (upper + upper.T + np.diag(diagonal)))
