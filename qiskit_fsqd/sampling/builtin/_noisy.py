"""Shots of a circuit under depolarizing gate noise, by trajectories or by Pauli frames.

A gate of average infidelity r on dimension d is followed, with probability r · (1 + 1/d), by one of
the d² − 1 Pauli errors. Gates are fused into blocks on two qubits, and an error E inside a block is
moved to the block's end as R E R†, where R is the rest of the block.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.circuits._program import Program
from qiskit_fsqd.circuits._simulation import simulate
from qiskit_fsqd.sampling.builtin._exact import draw_shots
from qiskit_fsqd.sampling.builtin._trajectories import MEASURE, run_trajectories, schedule
from qiskit_fsqd.tensors._gates import Gate, group, widen
from qiskit_fsqd.transpiler._calibration import ErrorRates, Placement

_MAX_WIDTH = 16
"""The most qubits in a trajectory's vector, which doubles with each. Beyond, it is an MPS."""
_BATCH = 512
"""Shots in one task of a thread. Each batch has its own seed, so results depend on it."""
_ONE_QUBIT = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
PAULIS = np.array([np.kron(first, second) for first in _ONE_QUBIT for second in _ONE_QUBIT])

_FRAME_BATCH = 2**14
"""Shots whose errors are held at once. Each batch draws its own, so results depend on it."""


class _Place(NamedTuple):
    """Where an error can strike."""

    block: int
    hazard: float
    """−log(1 − probability)."""
    pauli_count: int
    """The number of possible errors."""
    pauli_stride: int
    """Their spacing in ``PAULIS``."""
    rest: np.ndarray
    """(4, 4): the gates that follow in the block."""


class NoisyBlocks(NamedTuple):
    """Fused gates, and the fields of all their places as arrays."""

    sites: list[tuple[int, ...]]
    matrices: np.ndarray
    """(blocks, 4, 4). A block on one site is the first of a pair."""
    owners: np.ndarray
    hazards: np.ndarray
    pauli_counts: np.ndarray
    pauli_strides: np.ndarray
    rests: np.ndarray


class _Errors(NamedTuple):
    """The errors that strike some shots, in the order of their places."""

    shots: np.ndarray
    blocks: np.ndarray
    matrices: np.ndarray
    """(errors, 4, 4), each moved to the end of its block."""


def trajectory_cost(blocks: NoisyBlocks, order: list[int]) -> float:
    """Return the amplitudes that the gates of one shot pass over."""
    return len(blocks.sites) * 2.0 ** schedule(blocks.sites, order).width


def draw_noisy_shots(
    program: Program, order: list[int], blocks: NoisyBlocks, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the bits, (shots, qubits in ``order``), with a Pauli error possible after every gate.

    Costs O(shots · blocks · 2^width) if at most 16 qubits are live at once, and otherwise one MPS
    simulation for each shot that has an error.
    """
    plan = schedule(blocks.sites, order)
    gate_steps = np.flatnonzero(plan.steps[:, 0] != MEASURE)
    step_of_block = np.zeros(len(blocks.sites), dtype=np.int64)
    step_of_block[plan.steps[gate_steps, 0]] = gate_steps

    def draw_batch(batch: tuple[int, np.random.Generator]) -> np.ndarray:
        start, generator = batch
        count = min(_BATCH, shots - start)
        errors = draw_errors(blocks, count, generator)
        if plan.width > _MAX_WIDTH:
            return _mps_trajectories(program, order, blocks, errors, count, generator)

        when = errors.shots * len(plan.steps) + step_of_block[errors.blocks]
        ranked = np.argsort(when, kind="stable")
        uniforms = generator.random((count, len(order)))
        return run_trajectories(
            plan.steps, blocks.matrices, plan.width, when[ranked], errors.matrices[ranked], uniforms
        )

    starts = range(0, shots, _BATCH)
    return np.concatenate(thread_map(draw_batch, zip(starts, rng.spawn(len(starts)), strict=True)))


def fuse_with_errors(program: Program, rates: ErrorRates) -> NoisyBlocks:
    """Fuse a program's gates, and list the places where an error can strike."""
    gates = [step for step in program.steps if isinstance(step, Gate)]
    block_sites, matrices = [], []
    places: list[_Place] = []
    for block, members in enumerate(group(gates)):
        sites = tuple(sorted({site for index in members for site in gates[index].sites}))
        rest = np.eye(4, dtype=complex)
        backwards = []
        for index in reversed(members):
            gate = gates[index].ascending()
            is_pair = len(gate.sites) == 2
            is_first = gate.sites[0] == sites[0]

            placement = Placement(program.names[index], gates[index].sites[::-1])
            if infidelity := rates.for_emulating(placement):
                probability = min(infidelity * (1 + 1 / len(gate.matrix)), 1 - 1e-9)
                hazard = -math.log1p(-probability)
                stride = 4 if is_first and not is_pair else 1
                backwards.append(_Place(block, hazard, 15 if is_pair else 3, stride, rest))
            rest = rest @ (gate.matrix if is_pair else widen(gate.matrix, is_first))

        places += reversed(backwards)
        block_sites.append(sites)
        matrices.append(rest)

    return NoisyBlocks(
        sites=block_sites,
        matrices=np.array(matrices, dtype=complex).reshape(-1, 4, 4),
        owners=np.array([place.block for place in places], dtype=np.int64),
        hazards=np.array([place.hazard for place in places]),
        pauli_counts=np.array([place.pauli_count for place in places], dtype=np.int64),
        pauli_strides=np.array([place.pauli_stride for place in places], dtype=np.int64),
        rests=np.array([place.rest for place in places], dtype=complex).reshape(-1, 4, 4),
    )


def draw_errors(blocks: NoisyBlocks, shots: int, rng: np.random.Generator) -> _Errors:
    """Scatter a Poisson number of hits over the shots, at a cost of O(places + errors)."""
    places = np.repeat(np.arange(len(blocks.hazards)), rng.poisson(shots * blocks.hazards))
    hits = np.unique(places * shots + rng.integers(shots, size=len(places)))
    places, struck = np.divmod(hits, shots)

    kinds = rng.integers(1, blocks.pauli_counts[places] + 1)
    paulis = PAULIS[kinds * blocks.pauli_strides[places]]
    rests = blocks.rests[places]
    return _Errors(struck, blocks.owners[places], rests @ paulis @ rests.conj().swapaxes(1, 2))


def _mps_trajectories(
    program: Program,
    order: list[int],
    blocks: NoisyBlocks,
    errors: _Errors,
    shots: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Evolve an MPS for each shot with an error. It is slow, but takes circuits of any depth."""
    clean = np.setdiff1d(np.arange(shots), errors.shots)
    alike = [clean] if len(clean) else []
    alike += list(np.unique(errors.shots)[:, None])

    bits = np.empty((shots, len(order)), dtype=np.uint8)
    for rows in alike:
        matrices = blocks.matrices.copy()
        for k in np.flatnonzero(errors.shots == rows[0]):
            matrices[errors.blocks[k]] = errors.matrices[k] @ matrices[errors.blocks[k]]

        gates = [
            Gate(sites, matrix if len(sites) == 2 else matrix[::2, ::2])
            for sites, matrix in zip(blocks.sites, matrices, strict=True)
        ]
        state = simulate(replace(program, steps=[*gates]), order)
        bits[rows] = draw_shots(state.mps(), len(rows), rng)
    return bits


def draw_framed_shots(
    blocks: NoisyBlocks,
    order: list[int],
    draw_noiseless: Callable[[int, np.random.Generator], np.ndarray],
    shots: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the bits, (shots, qubits in ``order``). Costs O(shots · blocks) for the noise.

    This is for circuits too wide for one trajectory a shot. Each error is carried to the end as a
    Pauli string, and flips the bits of a noiseless shot on which that has an X or a Y. A gate turns
    a Pauli into a sum of them, of which one is drawn by its squared coefficient. That is exact for
    Clifford gates. For others it leaves out interference, so errors spread a little too far.
    """
    column = {qubit: k for k, qubit in enumerate(order)}
    spare = len(order)  # The second site of a block that has only one.
    columns = [(*(column[site] for site in sites), spare)[:2] for sites in blocks.sites]

    matrices = blocks.matrices[:, None]
    transitions = _cumulative_weights(matrices @ PAULIS @ matrices.conj().swapaxes(2, 3))

    bits = draw_noiseless(shots, rng)
    for start in range(0, shots, _FRAME_BATCH):
        count = min(_FRAME_BATCH, shots - start)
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
