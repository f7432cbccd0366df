"""Shots of a circuit under depolarizing gate noise, one trajectory each.

A shallow circuit never needs all its qubits at once: one can be measured as soon as its last gate
has acted, and its place reused. A trajectory is then a state vector of a few qubits.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.circuits._program import Program
from qiskit_fsqd.circuits._simulation import simulate
from qiskit_fsqd.sampling._exact import draw_shots
from qiskit_fsqd.tensors._gates import Gate, group, widen
from qiskit_fsqd.transpiler._calibration import ErrorRates, Placement

_MAX_WIDTH = 16
_BATCH = 512
_ONE_QUBIT = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAULIS = np.array([np.kron(first, second) for first in _ONE_QUBIT for second in _ONE_QUBIT])


class _Blocks(NamedTuple):
    """Fused gates, and the places inside them where an error can strike."""

    sites: list[tuple[int, ...]]
    matrices: np.ndarray  # (blocks, 4, 4). A block on one site is the first of a pair.
    owners: np.ndarray  # The block of each place.
    hazards: np.ndarray  # −log(1 − probability) of each place.
    paulis: np.ndarray  # (places, 2): the number of possible errors, and their spacing in _PAULIS.
    rests: np.ndarray  # (places, 4, 4): the gates after each place in its block.


def draw_noisy_shots(
    program: Program, order: list[int], rates: ErrorRates, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """Return (shots, qubits in ``order``) with a random Pauli error possible after every gate."""
    blocks = _fuse_with_errors(program, rates)
    steps, width = _schedule(blocks.sites, order)
    position = np.zeros(len(blocks.sites), dtype=np.int64)
    position[steps[steps[:, 0] >= 0, 0]] = np.flatnonzero(steps[:, 0] >= 0)
    starts = range(0, shots, _BATCH)

    def draw_batch(batch: tuple[int, np.random.Generator]) -> np.ndarray:
        count, generator = min(_BATCH, shots - batch[0]), batch[1]
        shot, owner, errors = _draw_errors(blocks, count, generator)
        if width > _MAX_WIDTH:
            return _mps_trajectories(
                program, order, blocks, (shot, owner, errors), count, generator
            )
        when = shot * len(steps) + position[owner]
        ranked = np.argsort(when, kind="stable")
        uniforms = generator.random((count, len(order)))
        return _trajectories(steps, blocks.matrices, width, when[ranked], errors[ranked], uniforms)

    return np.concatenate(thread_map(draw_batch, zip(starts, rng.spawn(len(starts)), strict=True)))


def _fuse_with_errors(program: Program, rates: ErrorRates) -> _Blocks:
    gates = [step for step in program.steps if isinstance(step, Gate)]
    all_sites, matrices, owners, hazards, paulis, rests = [], [], [], [], [], []
    for owner, block in enumerate(group(gates)):
        sites = tuple(sorted({site for index in block for site in gates[index].sites}))
        rest, places = np.eye(4, dtype=complex), []
        for index in reversed(block):
            own, matrix = gates[index].ascending()
            placement = Placement(program.names[index], gates[index].sites[::-1])
            infidelity = rates.for_emulating(placement)
            if infidelity:
                chance = min(infidelity * (1 + 1 / len(matrix)), 1 - 1e-9)
                kinds = (15, 1) if len(own) == 2 else (3, 4 if own[0] == sites[0] else 1)
                places.append((-math.log1p(-chance), kinds, rest))
            rest = rest @ (matrix if len(own) == 2 else widen(matrix, own[0] == sites[0]))
        for hazard, kinds, after in reversed(places):
            owners.append(owner)
            hazards.append(hazard)
            paulis.append(kinds)
            rests.append(after)
        all_sites.append(sites)
        matrices.append(rest)
    return _Blocks(
        all_sites,
        np.array(matrices, dtype=complex).reshape(-1, 4, 4),
        np.array(owners, dtype=np.int64),
        np.array(hazards),
        np.array(paulis, dtype=np.int64).reshape(-1, 2),
        np.array(rests, dtype=complex).reshape(-1, 4, 4),
    )


def _draw_errors(blocks: _Blocks, shots: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return each error's shot, its block, and its matrix once moved to the block's end."""
    places = np.repeat(np.arange(len(blocks.hazards)), rng.poisson(shots * blocks.hazards))
    hits = np.unique(places * shots + rng.integers(shots, size=len(places)))
    places, shot = np.divmod(hits, shots)
    kinds, spacing = blocks.paulis[places].T
    rests = blocks.rests[places]
    errors = rests @ _PAULIS[rng.integers(1, kinds + 1) * spacing] @ rests.conj().swapaxes(1, 2)
    return shot, blocks.owners[places], errors


def _schedule(sites: list[tuple[int, ...]], order: list[int]) -> tuple[np.ndarray, int]:
    """Order gates and measurements so that few qubits are live at once.

    Returns:
        Rows (block, slot, slot) and (−1, slot, output column), and the number of slots.
    """
    column = {qubit: k for k, qubit in enumerate(order)}
    past_qubits = {qubit: 1 << k for qubit, k in column.items()}
    past_blocks = dict.fromkeys(order, 0)
    last = {}
    for block, qubits in enumerate(sites):
        for past, own in ((past_qubits, 0), (past_blocks, 1 << block)):
            past.update(dict.fromkeys(qubits, past[qubits[0]] | past[qubits[-1]] | own))
        last.update(dict.fromkeys(qubits, block))

    steps: list[tuple[int, int, int]] = []
    slots: dict[int, int] = {}
    remaining, started, done, width = dict.fromkeys(order), 0, 0, 2

    def slot(qubit: int) -> int:
        if qubit not in slots:
            slots[qubit] = min(set(range(len(slots) + 1)).difference(slots.values()))
        return slots[qubit]

    def measure(qubit: int) -> None:
        steps.append((-1, slot(qubit), column[qubit]))
        del slots[qubit], remaining[qubit]

    while remaining:
        goal = min(
            remaining, key=lambda q: ((past_qubits[q] & ~started).bit_count(), q not in slots)
        )
        needed = past_blocks[goal] & ~done
        started, done = started | past_qubits[goal], done | needed
        while needed:
            block = (needed & -needed).bit_length() - 1
            needed &= needed - 1
            first = slot(sites[block][0])
            second = slot(sites[block][1]) if len(sites[block]) == 2 else int(first == 0)
            steps.append((block, first, second))
            width = max(width, len(slots))
            for qubit in (qubit for qubit in sites[block] if last[qubit] == block):
                measure(qubit)
        if goal in remaining:
            width = max(width, len(slots) + 1)
            measure(goal)
    return np.array(steps, dtype=np.int64), width


@kernel
def _apply(state: np.ndarray, gate: np.ndarray, first: int, second: int) -> None:
    """Apply gate (4, 4) to two slots of state (2^width,). Costs 4 · 2^width."""
    high, low = np.uint64(1 << first), np.uint64(1 << second)
    inner, outer = (1 << min(first, second)) - 1, (1 << max(first, second)) - 1
    for count in range(len(state) // 4):
        spread = count + (count & ~inner)
        i = np.uint64(spread + (spread & ~outer))
        a, b, c, d = state[i], state[i + low], state[i + high], state[i + high + low]
        state[i] = gate[0, 0] * a + gate[0, 1] * b + gate[0, 2] * c + gate[0, 3] * d
        state[i + low] = gate[1, 0] * a + gate[1, 1] * b + gate[1, 2] * c + gate[1, 3] * d
        state[i + high] = gate[2, 0] * a + gate[2, 1] * b + gate[2, 2] * c + gate[2, 3] * d
        state[i + high + low] = gate[3, 0] * a + gate[3, 1] * b + gate[3, 2] * c + gate[3, 3] * d


@kernel
def _trajectories(
    steps: np.ndarray,
    gates: np.ndarray,
    width: int,
    when: np.ndarray,
    errors: np.ndarray,
    uniforms: np.ndarray,
) -> np.ndarray:
    """Run the schedule once for each row of uniforms (shots, qubits), and return the bits.

    Error k follows step ``when[k]``, counted over all shots. Costs O(shots · steps · 2^width).
    """
    bits = np.zeros(uniforms.shape, dtype=np.uint8)
    state, error = np.zeros(1 << width, dtype=np.complex128), 0
    for shot in range(len(bits)):
        state[0] = 1  # Each measurement has reset its slot.
        for step in range(len(steps)):
            block, first, second = steps[step, 0], steps[step, 1], steps[step, 2]
            if block >= 0:
                _apply(state, gates[block], first, second)
                while error < len(when) and when[error] == shot * len(steps) + step:
                    _apply(state, errors[error], first, second)
                    error += 1
                continue
            bit, zero, one = 1 << first, 0.0, 0.0
            for count in range(len(state) // 2):
                i = count + (count & -bit)
                zero += state[i].real ** 2 + state[i].imag ** 2
                one += state[i + bit].real ** 2 + state[i + bit].imag ** 2
            outcome = uniforms[shot, second] * (zero + one) >= zero
            bits[shot, second] = outcome
            scale = 1 / math.sqrt(one if outcome else zero)
            for count in range(len(state) // 2):
                i = count + (count & -bit)
                state[i] = state[i + bit * outcome] * scale
                state[i + bit] = 0
    return bits


def _mps_trajectories(
    program: Program,
    order: list[int],
    blocks: _Blocks,
    drawn: tuple[np.ndarray, np.ndarray, np.ndarray],
    shots: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Evolve an MPS for each shot with an error. It is slow, but takes circuits of any depth."""
    shot, owner, errors = drawn
    bits = np.empty((shots, len(order)), dtype=np.uint8)
    clean = np.setdiff1d(np.arange(shots), shot)
    for rows in [clean] * bool(len(clean)) + [*np.unique(shot)[:, None]]:
        matrices = blocks.matrices.copy()
        for k in np.flatnonzero(shot == rows[0]):
            matrices[owner[k]] = errors[k] @ matrices[owner[k]]
        pairs = zip(blocks.sites, matrices, strict=True)
        gates = [Gate(sites, m if len(sites) == 2 else m[::2, ::2]) for sites, m in pairs]
        state = simulate(replace(program, steps=[*gates]), order)
        bits[rows] = draw_shots(state.tensors, len(rows), rng)
    return bits
