"""Drawing shots from an MPS."""

from __future__ import annotations

import math

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.tensors._chain import Tensors, bond_dimension

_BATCH_ENTRIES = 2**20


def draw_shots(mps: Tensors, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Return independent shots, (shots, sites), of a state centred on site 0.

    Shots that agree so far share one boundary vector, so a sparse state costs far less than
    shots · sites · bond². Batches do not depend on the number of threads, so neither do the shots.
    """
    bond = bond_dimension(mps)
    size = min(max(_BATCH_ENTRIES // bond, 256), 2**15, max(2048, -(-shots // 2)), shots)
    starts = range(0, shots, size)
    bits = np.empty((len(mps), shots), dtype=np.uint8)
    dtype = np.result_type(*{tensor.dtype for tensor in mps})
    matrices = [np.ascontiguousarray(t.reshape(len(t), -1), dtype=dtype) for t in mps]

    def draw_batch(batch: tuple[int, np.random.Generator]) -> None:
        start, generator = batch
        prefix_of = np.zeros(min(size, shots - start), dtype=np.uint32)
        # Reused, since fresh memory for every site would cost more than the arithmetic.
        wide, narrow = np.empty((2, 2 * size * bond), dtype=dtype)
        prefixes, uniforms = np.ones((1, 1), dtype=dtype), np.empty(len(prefix_of))
        for site, matrix in enumerate(matrices):
            branches = wide[: len(prefixes) * matrix.shape[1]].reshape(len(prefixes), -1)
            np.matmul(prefixes, matrix, out=branches)
            kept = narrow[: branches.size].reshape(2 * len(prefixes), -1)
            generator.random(out=uniforms)
            drawn = bits[site, start : start + size]
            taken = _branch(branches.reshape(kept.shape), prefix_of, uniforms, drawn, kept)
            prefixes = kept[:taken]

    thread_map(draw_batch, zip(starts, rng.spawn(len(starts)), strict=True))
    return bits.T


@kernel
def _branch(
    branches: np.ndarray,
    prefix_of: np.ndarray,
    uniforms: np.ndarray,
    drawn: np.ndarray,
    kept: np.ndarray,
) -> int:
    """Draw one bit for each shot, copy the branches taken to ``kept``, and count them.

    ``branches`` and ``kept`` are (2 · prefixes, bond). ``prefix_of``, ``uniforms`` and the output
    ``drawn`` are (shots,); ``prefix_of`` is relabelled in place. Costs O(prefixes · bond + shots).
    """
    count, bond = branches.shape
    weights = np.zeros(count)
    if bond < 16:  # Short rows are faster summed across.
        for k in range(bond):
            for row in range(count):
                weights[row] += (branches[row, k] * branches[row, k].conjugate()).real
    else:
        for row in range(count):
            total = 0.0
            for k in range(bond):
                total += (branches[row, k] * branches[row, k].conjugate()).real
            weights[row] = total
    labels = np.zeros(count, dtype=np.uint32)
    for shot in range(len(prefix_of)):
        zero = np.uint32(2 * prefix_of[shot])
        bit = uniforms[shot] * (weights[zero] + weights[zero + 1]) >= weights[zero]
        drawn[shot], prefix_of[shot], labels[zero + bit] = bit, zero + bit, 1
    rows, taken = np.empty(count + 1, dtype=np.uint32), 0
    for row in range(count):  # Without a branch, which could not be predicted.
        rows[taken] = row
        labels[row], taken = taken, taken + labels[row]
    for shot in range(len(prefix_of)):
        prefix_of[shot] = labels[prefix_of[shot]]
    for new in range(taken):
        row = rows[new]
        scale = 1 / math.sqrt(weights[row])
        for k in range(bond):
            kept[new, k] = branches[row, k] * scale
    return taken
