"""Running a shallow circuit on a state vector of a few qubits, once for each shot.

Such a circuit never needs all its qubits at once: one can be measured as soon as its last gate has
acted, and its slot in the state vector reused.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.tensors._light_cones import past_masks, set_bits

MEASURE = -1
"""Stands in a step for the number of a block."""


class GateOrder(NamedTuple):
    """An order of gates and measurements in which few qubits are live at once."""

    steps: np.ndarray
    """(steps, 3). A row is (block, slot, slot) or (``MEASURE``, slot, output column)."""
    width: int
    """The number of slots."""


def schedule(sites: list[tuple[int, ...]], order: list[int]) -> GateOrder:
    """Measure next, again and again, the qubit whose past brings in the fewest new qubits.

    Costs O(qubits² + blocks) operations on bit sets.

    Args:
        sites: The one or two qubits of each block of gates, in the circuit's order.
        order: The qubit of each output column.
    """
    column = {qubit: k for k, qubit in enumerate(order)}
    past_qubits, past_blocks = past_masks(max(order) + 1, sites)
    last_block = {qubit: block for block, qubits in enumerate(sites) for qubit in qubits}

    steps: list[tuple[int, int, int]] = []
    slots: dict[int, int] = {}
    unmeasured = dict.fromkeys(order)
    started_qubits = done_blocks = 0
    width = 2

    def slot(qubit: int) -> int:
        if qubit not in slots:
            slots[qubit] = min(set(range(len(slots) + 1)).difference(slots.values()))
        return slots[qubit]

    def measure(qubit: int) -> None:
        steps.append((MEASURE, slot(qubit), column[qubit]))
        del slots[qubit], unmeasured[qubit]

    def cost(qubit: int) -> tuple[int, bool]:
        return (past_qubits[qubit] & ~started_qubits).bit_count(), qubit not in slots

    while unmeasured:
        goal = min(unmeasured, key=cost)
        needed = past_blocks[goal] & ~done_blocks
        started_qubits |= past_qubits[goal]
        done_blocks |= needed

        for block in set_bits(needed):
            first = slot(sites[block][0])
            second = slot(sites[block][1]) if len(sites[block]) == 2 else int(first == 0)
            steps.append((block, first, second))
            width = max(width, len(slots))
            for qubit in sites[block]:
                if last_block[qubit] == block:
                    measure(qubit)

        if goal in unmeasured:  # No gate acts on it.
            width = max(width, len(slots) + 1)
            measure(goal)
    return GateOrder(np.array(steps, dtype=np.int64), width)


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
def run_trajectories(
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
            if block != MEASURE:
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
