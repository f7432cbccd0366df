"""Plain one- and two-qubit gates, and their order along a chain."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

SWAP = np.eye(4)[[0, 2, 1, 3]]
X, Z = np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])
XZ_BASIS = np.array([np.eye(2), X, Z, X @ Z])
"""X^x Z^z at the index x + 2z. All are real, so a real operator has real coefficients."""


class Gate(NamedTuple):
    """A unitary on one or two sites. The first site is the most significant bit of ``matrix``."""

    sites: tuple[int, ...]
    matrix: np.ndarray

    def ascending(self) -> Gate:
        """Return the same gate with its sites in ascending order."""
        if self.sites[0] <= self.sites[-1]:
            return self
        return Gate(self.sites[::-1], SWAP @ self.matrix @ SWAP)


def inverse(gates: Sequence[Gate]) -> list[Gate]:
    """Return the gates that undo ``gates``."""
    return [Gate(gate.sites, gate.matrix.conj().T) for gate in reversed(gates)]


def conjugating(matrix: np.ndarray) -> np.ndarray:
    """Return the map O → G O G† on one or two MPO sites, each with its row and column merged."""
    if len(matrix) == 2:
        return np.kron(matrix, matrix.conj())
    gate = matrix.reshape(2, 2, 2, 2)
    return np.einsum("abcd,efgh->aebfcgdh", gate, gate.conj()).reshape(16, 16)


def widen(matrix: np.ndarray, first: bool) -> np.ndarray:
    """Embed a 2×2 matrix on the first or the second site of a pair."""
    wide = np.zeros((4, 4), dtype=matrix.dtype)
    if first:
        wide[::2, ::2] = wide[1::2, 1::2] = matrix
    else:
        wide[:2, :2] = wide[2:, 2:] = matrix
    return wide


def halves(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (terms, 2, 2) matrices A and B such that a gate is Σ A ⊗ B, the largest term first."""
    by_site = matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4)
    left, values, right = np.linalg.svd(by_site)
    rank = np.count_nonzero(values > 1e-12)
    return (left * values).T[:rank].reshape(-1, 2, 2), right[:rank].reshape(-1, 2, 2)


def group(gates: Iterable[Gate]) -> list[list[int]]:
    """Partition gates, by index, into an equivalent sequence of blocks on at most two sites."""
    blocks: list[list[int]] = []
    latest_block: dict[int, int] = {}
    waiting: dict[int, list[int]] = {}  # One-qubit gates on sites that have no block yet.
    for index, gate in enumerate(gates):
        first, last = gate.sites[0], gate.sites[-1]
        block = latest_block.get(first)
        if block is not None and block == latest_block.get(last):
            blocks[block].append(index)
        elif first == last:
            waiting.setdefault(first, []).append(index)
        else:
            latest_block[first] = latest_block[last] = len(blocks)
            blocks.append([*waiting.pop(first, []), *waiting.pop(last, []), index])
    return blocks + list(waiting.values())


def fuse(gates: Sequence[Gate]) -> list[Gate]:
    """Merge neighbouring gates on the same sites. Gates that are real up to a phase become real."""
    fused = []
    for block in group(gates):
        sites = tuple(sorted({site for index in block for site in gates[index].sites}))
        product = np.eye(2 ** len(sites))
        for index in block:
            gate = gates[index].ascending()
            if gate.sites == sites:
                product = gate.matrix @ product
            else:
                product = widen(gate.matrix, gate.sites[0] == sites[0]) @ product
        fused.append(Gate(sites, real_up_to_phase(product)))
    return fused


def real_up_to_phase(array: np.ndarray) -> np.ndarray:
    """Return a real array if ``array`` is one times a phase, and otherwise ``array``."""
    if not np.iscomplexobj(array) or not array.imag.any():
        return np.ascontiguousarray(array.real)

    largest = array.flat[np.argmax(np.abs(array))]
    rotated = array * (abs(largest) / largest)
    if np.abs(rotated.imag).max() > 1e-14 * abs(largest):
        return array
    return np.ascontiguousarray(rotated.real)


class _Turn(NamedTuple):
    """When a gate acts. Turns sort in the order of time."""

    lap: int
    """Even laps run to the right, and odd ones to the left."""
    progress: int
    """Twice the gate's mean site, negated on odd laps."""


def in_sweeps(gates: Iterable[Gate]) -> list[Gate]:
    """Return an equivalent list of nearest-neighbour gates that runs right, left, right, ….

    Distant sites are brought together by swaps. In this order the centre of an MPS moves little.
    """
    adjacent = [part for gate in gates for part in _with_swaps(gate.ascending())]

    turns = []
    latest: dict[int, _Turn] = {}
    for gate in adjacent:
        position = gate.sites[0] + gate.sites[-1]
        lap = 0
        for site in gate.sites:
            if site in latest:
                before = latest[site]
                has_passed = _progress(before.lap, position) < before.progress
                lap = max(lap, before.lap + has_passed)

        turns.append(_Turn(lap, _progress(lap, position)))
        latest.update(dict.fromkeys(gate.sites, turns[-1]))
    return [adjacent[index] for index in sorted(range(len(turns)), key=turns.__getitem__)]


def _progress(lap: int, position: int) -> int:
    return -position if lap % 2 else position


def _with_swaps(gate: Gate) -> list[Gate]:
    """Return an ascending gate between the swaps that make its sites neighbours."""
    first, last = gate.sites[0], gate.sites[-1]
    swaps = [Gate((site, site + 1), SWAP) for site in range(first, last - 1)]
    if not swaps:
        return [gate]
    return [*swaps, Gate((last - 1, last), gate.matrix), *swaps[::-1]]
