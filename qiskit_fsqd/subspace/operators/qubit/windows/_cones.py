"""U†HU as a sum of operators on the light cones of H's terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.tensors._gates import Gate, widen
from qiskit_fsqd.tensors._light_cones import LightCones, set_bits

MAX_WINDOW = 16
"""The widest light cone. Each further site doubles the state that a pattern is run on."""
WIDEST_TABLE = 12
"""The widest cone whose matrix is tabulated for all patterns. It grows fourfold with a site."""
WIDEST_WHOLE = 10
"""Terms with a wider cone are worth splitting."""
WIDEST_END = 8
"""The widest cone at an end. More splits more terms, but a table grows fourfold with a site."""
_TYPICAL_DIMENSION = 8000
"""The strings assumed when many windows are weighed against one over all qubits."""
_LANES = 16
"""Patterns run side by side. More fill the vector registers, until they leave the cache."""


class Window(NamedTuple):
    """V† h V on a few sites, which need not be adjacent. Site ``sites[k]`` is bit k."""

    sites: np.ndarray
    terms: SparsePauliOp
    positions: np.ndarray
    """(gates, 2): the bits that each gate of V acts on."""
    matrices: np.ndarray
    """(gates, 4, 4)."""


def window_on(cones: LightCones, terms: SparsePauliOp, cone: int) -> Window:
    """Return some terms with the gates in their past, on a cone that holds theirs."""
    held = list(set_bits(cone))
    if len(held) == 1 < cones.num_qubits:  # Room for a one-qubit gate to be widened.
        held = sorted([held[0], held[0] - 1 if held[0] else 1])

    z, x = terms.paulis.z, terms.paulis.x
    support = np.flatnonzero((x | z).any(axis=0)).tolist()

    positions, matrices = [], []
    for gate in (cones.gates[index] for index in cones.gates_before(support)):
        places = [held.index(site) for site in gate.sites]
        if len(places) == 2:
            positions.append(places)
            matrices.append(gate.matrix)
        else:
            positions.append([places[0], int(places[0] == 0)])
            matrices.append(widen(gate.matrix, True))

    return Window(
        sites=np.array(held),
        terms=SparsePauliOp(PauliList.from_symplectic(z[:, held], x[:, held]), terms.coeffs),
        positions=np.array(positions, dtype=np.int64).reshape(-1, 2),
        matrices=np.reshape(matrices, (-1, 4, 4)),
    )


def windows_of(paulis: SparsePauliOp, gates: Sequence[Gate]) -> list[Window] | None:
    """Group the terms by light cone, or return ``None`` if a cone is too wide."""
    num_qubits = paulis.num_qubits
    cones = LightCones(num_qubits, gates)

    masks = [0] * len(paulis)
    for term, site in np.argwhere(paulis.paulis.x | paulis.paulis.z).tolist():
        masks[term] |= cones.cone([site])
        if masks[term].bit_count() > MAX_WINDOW:
            return None

    # Each term joins the first wider cone that holds its own.
    members: dict[int, list[int]] = {}
    covering: list[list[int]] = [[] for _ in range(num_qubits)]
    for term in sorted(range(len(paulis)), key=lambda term: -masks[term].bit_count()):
        cone = masks[term] or 1
        home = next((wide for wide in covering[cone.bit_length() - 1] if not cone & ~wide), cone)
        if home not in members:
            for site in set_bits(home):
                covering[site].append(home)
        members.setdefault(home, []).append(term)

    if num_qubits <= MAX_WINDOW and sum(_cost(c.bit_count()) for c in members) > _cost(num_qubits):
        members = {2**num_qubits - 1: list(range(len(paulis)))}
    return [window_on(cones, paulis[terms], cone) for cone, terms in sorted(members.items())]


def _cost(width: int) -> int:
    return min(2**width, _TYPICAL_DIMENSION) * 2**width


def check_window(window: Window) -> int:
    """Refuse a window whose terms' matrix does not fit, and return that matrix's entries a row."""
    flips = len(window.terms)
    if flips > 64:
        flips = len(np.unique(window.terms.paulis.x, axis=0))
    needed = 48 * flips << len(window.sites)
    check_limit("max_memory", needed, "The filtered Hamiltonian", "Use fewer layers")
    return flips


def window_table(
    window: Window, inputs: np.ndarray, outputs: np.ndarray, dtype: np.dtype
) -> np.ndarray:
    """Return the window's matrix elements (inputs, outputs) between two lists of patterns."""
    check_window(window)
    matrix = window.terms.to_matrix(sparse=True, force_serial=True)
    values = matrix.data if dtype.kind == "c" else matrix.data.real.copy()
    terms = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), values

    gates = window.matrices.astype(dtype)
    there_and_back = np.concatenate([gates, gates[::-1].conj().swapaxes(1, 2)])
    positions = np.concatenate([window.positions, window.positions[::-1]])

    table = np.empty((len(inputs), len(outputs)), dtype=dtype)
    states = np.empty((2, _LANES << len(window.sites)), dtype=dtype)
    _fill_table(*terms, positions, there_and_back, inputs, outputs, *states, table)
    return table


@kernel(allocates=False)
def _fill_table(
    pointers: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    positions: np.ndarray,
    gates: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
    state: np.ndarray,
    spare: np.ndarray,
    table: np.ndarray,
) -> None:
    """Fill in <input|V† h V|output>, for h in CSR form, and the gates of V and then of V†.

    Several inputs go through the circuit side by side, so a state is (2^width · lanes,). Costs
    O(inputs · 2^width · gates).
    """
    middle = len(gates) >> 1
    for first in range(0, len(inputs), _LANES):
        lanes = _LANES if first + _LANES < len(inputs) else len(inputs) - first
        for k in range(len(state)):
            state[k] = 0
        for lane in range(lanes):
            state[inputs[first + lane] * _LANES + lane] = 1

        for step in range(len(gates) + 1):
            if step == middle:
                _apply_terms(pointers, columns, values, state, spare)
            else:
                _rotate(gates, positions, step - (step > middle), state, spare)
            state, spare = spare, state

        for column in range(len(outputs)):
            for lane in range(lanes):
                table[first + lane, column] = state[outputs[column] * _LANES + lane].conjugate()


@kernel(inline=True)
def _apply_terms(
    pointers: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    source: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set ``out`` to a CSR matrix times ``source``."""
    for k in range(len(out)):
        out[k] = 0
    for row in range(len(pointers) - 1):
        for entry in range(pointers[row], pointers[row + 1]):
            value = values[entry]
            target, start = np.uint64(row * _LANES), np.uint64(columns[entry] * _LANES)
            for k in range(np.uint64(_LANES)):
                out[target + k] += value * source[start + k]


@kernel(inline=True)
def _rotate(
    gates: np.ndarray, positions: np.ndarray, index: int, source: np.ndarray, out: np.ndarray
) -> None:
    """Set ``out`` to one of the gates times ``source``."""
    high = np.uint64(_LANES << positions[index, 0])
    low = np.uint64(_LANES << positions[index, 1])
    run, outer = (low, high) if low < high else (high, low)
    for count in range(0, len(source) >> 1, 2 * np.int64(run)):
        i0 = np.uint64(count + (count & -np.int64(outer)))
        i1, i2, i3 = i0 + low, i0 + high, i0 + high + low
        for row in range(4):
            start = i0 + np.uint64(row & 1) * low + np.uint64(row >> 1) * high
            g0, g1 = gates[index, row, 0], gates[index, row, 1]
            g2, g3 = gates[index, row, 2], gates[index, row, 3]
            for k in range(run):
                out[start + k] = (g0 * source[i0 + k] + g1 * source[i1 + k]) + (
                    g2 * source[i2 + k] + g3 * source[i3 + k]
                )
