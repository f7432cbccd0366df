"""Drawing shots from an MPS, one site after another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.tensors._chain import MPS

_BATCH_ENTRIES = 2**21
"""Numbers in a batch of shots. A larger batch shares more work, and takes more memory."""
_GATED_BATCH_ENTRIES = 2**18
"""Gates pass over a batch several times, so it must stay in cache."""


class SiteStep(NamedTuple):
    """What happens to a shot's boundary, of shape (2^open qubits, bond), before its next bit.

    The bit is then read from the first open qubit, which leaves the boundary.
    """

    sites: np.ndarray | None
    """(bond, 2^k · next bond): k further sites of the state, whose qubits become open."""
    unitary: np.ndarray | None = None
    """(2^open qubits, 2^open qubits): the gates that the bit still waits for."""


def draw_shots(mps: MPS, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Return independent shots, (shots, sites), of a state centred on site 0.

    This is perfect sampling (Ferris and Vidal, Phys. Rev. B 85, 165146). Shots that agree so far
    share one boundary, so a sparse state costs far less than shots · sites · bond².
    """
    dtype = np.result_type(*{tensor.dtype for tensor in mps})
    matrices = [np.ascontiguousarray(t.reshape(len(t), -1), dtype=dtype) for t in mps]
    return draw_in_stages([SiteStep(matrix) for matrix in matrices], shots, rng)


def draw_in_stages(stages: Sequence[SiteStep], shots: int, rng: np.random.Generator) -> np.ndarray:
    """Return independent shots, (shots, stages), from stages whose arrays are of one type.

    Batches do not depend on the number of threads, so neither do the shots.
    """
    width = _widest_boundary(stages)
    has_gates = any(stage.unitary is not None for stage in stages)
    entries = _GATED_BATCH_ENTRIES if has_gates else _BATCH_ENTRIES
    half_of_all = max(2048, math.ceil(shots / 2))
    size = min(max(entries // width, 64), 2**15, half_of_all, shots)

    bits = np.empty((len(stages), shots), dtype=np.uint8)
    starts = range(0, shots, size)
    generators = dict(zip(starts, rng.spawn(len(starts)), strict=True))

    def draw(start: int) -> None:
        bits[:, start : start + size] = _draw_batch(
            stages, min(size, shots - start), width, generators[start]
        )

    thread_map(draw, starts)
    return bits.T


def _widest_boundary(stages: Sequence[SiteStep]) -> int:
    """Return the most entries that one shot's boundary ever has."""
    width = widest = 1
    for stage in stages:
        if stage.sites is not None:
            width = width // len(stage.sites) * stage.sites.shape[1]
        widest = max(widest, width)
        width //= 2
    return widest


def _draw_batch(
    stages: Sequence[SiteStep], shots: int, width: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the bits, (stages, shots), of one batch."""
    assert stages[0].sites is not None
    bits = np.empty((len(stages), shots), dtype=np.uint8)
    prefix_of = np.zeros(shots, dtype=np.uint32)

    # Reused, since fresh memory for every site would cost more than the arithmetic.
    held, spare = np.empty((2, shots * width), dtype=stages[0].sites.dtype)
    uniforms = np.empty(shots)
    weights = np.empty(2 * shots)
    labels = np.empty((2, 2 * shots + 1), dtype=np.uint32)

    held[0] = 1
    prefixes = used = 1
    for stage, drawn in zip(stages, bits, strict=True):
        if stage.sites is not None:
            before = held[:used].reshape(-1, len(stage.sites))
            used = len(before) * stage.sites.shape[1]
            np.matmul(before, stage.sites, out=spare[:used].reshape(len(before), -1))
            held, spare = spare, held

        if stage.unitary is not None:
            before = held[:used].reshape(prefixes, len(stage.unitary), -1)
            np.matmul(stage.unitary, before, out=spare[:used].reshape(before.shape))
            held, spare = spare, held

        # Seen as pairs of floats, complex boundaries need no kernel of their own.
        branches = held[:used].view(float).reshape(2 * prefixes, -1)
        kept = spare[:used].view(float).reshape(branches.shape)
        rng.random(out=uniforms)
        prefixes = _branch(branches, prefix_of, uniforms, weights, labels, drawn, kept)
        used = used // len(branches) * prefixes
        held, spare = spare, held
    return bits


@kernel
def _branch(
    branches: np.ndarray,
    prefix_of: np.ndarray,
    uniforms: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
    drawn: np.ndarray,
    kept: np.ndarray,
) -> int:
    """Draw one bit for each shot, copy the branches taken to ``kept``, and count them.

    ``branches`` and ``kept`` are (2 · prefixes, width). ``prefix_of``, ``uniforms`` and the output
    ``drawn`` are (shots,); ``prefix_of`` is relabelled in place. ``weights`` (2 · shots,) and
    ``scratch`` (2, 2 · shots + 1) are work space. Costs O(prefixes · width + shots).
    """
    count, width = branches.shape
    for row in range(count):
        scratch[0, row] = 0
        weights[row] = 0.0

    if width < 16:  # Short rows are faster summed across.
        for k in range(width):
            for row in range(count):
                weights[row] += branches[row, k] * branches[row, k]
    else:
        for row in range(count):
            total = 0.0
            for k in range(width):
                total += branches[row, k] * branches[row, k]
            weights[row] = total

    for shot in range(len(prefix_of)):
        zero = np.uint32(2 * prefix_of[shot])
        bit = uniforms[shot] * (weights[zero] + weights[zero + 1]) >= weights[zero]
        drawn[shot] = bit
        prefix_of[shot] = zero + bit
        scratch[0, zero + bit] = 1

    # Number the branches taken, without a jump, which could not be predicted.
    taken = 0
    for row in range(count):
        is_taken = scratch[0, row]
        scratch[0, row] = taken
        scratch[1, taken] = row
        taken += is_taken
    for shot in range(len(prefix_of)):
        prefix_of[shot] = scratch[0, prefix_of[shot]]

    for new in range(taken):
        old = scratch[1, new]
        scale = 1 / math.sqrt(weights[old])
        for k in range(width):
            kept[new, k] = branches[old, k] * scale
    return taken
