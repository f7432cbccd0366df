"""Gate noise on circuits that are too wide for one trajectory a shot.

Each error is carried to the end of the circuit as a Pauli string, and flips the bits of a noiseless
shot on which that has an X or a Y. A gate turns a Pauli into a sum of them, of which one is drawn
by its squared coefficient. That is exact for Clifford gates. For others it leaves out interference,
both between those terms and with the noiseless state, so errors spread a little too far.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qiskit_fsqd.sampling.builtin._noisy import PAULIS, NoisyBlocks, draw_errors

_BATCH = 2**14
"""Shots whose errors are held at once. Each batch draws its own, so results depend on it."""


def draw_framed_shots(
    blocks: NoisyBlocks,
    order: list[int],
    draw_noiseless: Callable[[int, np.random.Generator], np.ndarray],
    shots: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the bits, (shots, qubits in ``order``). Costs O(shots · blocks) for the noise."""
    column = {qubit: k for k, qubit in enumerate(order)}
    spare = len(order)  # The second site of a block that has only one.
    columns = [(*(column[site] for site in sites), spare)[:2] for sites in blocks.sites]

    matrices = blocks.matrices[:, None]
    transitions = _cumulative_weights(matrices @ PAULIS @ matrices.conj().swapaxes(2, 3))

    bits = draw_noiseless(shots, rng)
    for start in range(0, shots, _BATCH):
        count = min(_BATCH, shots - start)
        errors = draw_errors(blocks, count, rng)
        struck = _drawn(_cumulative_weights(errors.matrices), rng)
        bounds = np.searchsorted(errors.blocks, np.arange(len(columns) + 1))

        # In the order I, X, Y, Z, a product of Paulis is the exclusive or of their numbers.
        frames = np.zeros((spare + 1, count), dtype=np.uint8)
        for block, (first, second) in enumerate(columns):
            pairs = 4 * frames[first] + frames[second]
            rows = np.flatnonzero(pairs)
            pairs[rows] = _drawn(transitions[block, pairs[rows]], rng)

            own = slice(bounds[block], bounds[block + 1])
            np.bitwise_xor.at(pairs, errors.shots[own], struck[own])
            frames[first], frames[second] = pairs >> 2, pairs & 3

        bits[start : start + count] ^= ((frames ^ frames >> 1) & 1)[:spare].T
    return bits


def _cumulative_weights(unitaries: np.ndarray) -> np.ndarray:
    """Return the running sums, (..., 16), of the squared Pauli coefficients of (..., 4, 4)."""
    flat = unitaries.reshape(*unitaries.shape[:-2], 16)
    return np.cumsum(np.abs(flat @ PAULIS.reshape(16, 16).conj().T / 4) ** 2, axis=-1)


def _drawn(cumulative: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    levels = rng.random((len(cumulative), 1)) * cumulative[:, -1:]
    return np.count_nonzero(cumulative <= levels, axis=1).astype(np.uint8)
