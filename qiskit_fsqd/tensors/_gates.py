"""Plain one- and two-qubit gates, and their order along a chain."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

SWAP = np.eye(4)[[0, 2, 1, 3]]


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


def group(gates: Iterable[Gate]) -> list[list[int]]:
    """Partition gates, by index, into an equivalent sequence of blocks on at most two sites."""
    blocks: list[list[int]] = []
    latest: dict[int, int] = {}
    waiting: dict[int, list[int]] = {}
    for index, (sites, _) in enumerate(gates):
        block = latest.get(sites[0])
        if block is not None and block == latest.get(sites[-1]):
            blocks[block].append(index)
        elif len(sites) == 1:
            waiting.setdefault(sites[0], []).append(index)
        else:
            latest[sites[0]] = latest[sites[1]] = len(blocks)
            blocks.append([*waiting.pop(sites[0], []), *waiting.pop(sites[1], []), index])
    return blocks + list(waiting.values())


def fuse(gates: Sequence[Gate]) -> list[Gate]:
    """Merge neighbouring gates on the same sites. Gates that are real up to a phase become real."""
    fused = []
    for block in group(gates):
        sites = tuple(sorted({site for index in block for site in gates[index].sites}))
        product = np.eye(2 ** len(sites))
        for index in block:
            own, matrix = gates[index].ascending()
            product = (matrix if own == sites else widen(matrix, own[0] == sites[0])) @ product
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


def in_sweeps(gates: Iterable[Gate]) -> list[Gate]:
    """Return an equivalent list of nearest-neighbour gates that sweeps right, left, right, ….

    Distant sites are brought together by swaps. In this order the centre of an MPS moves little.
    """
    keyed: list[tuple[int, int, int, Gate]] = []
    latest: dict[int, tuple[int, int]] = {}
    for whole in gates:
        sites, matrix = whole.ascending()
        swaps = [Gate((site, site + 1), SWAP) for site in range(sites[0], sites[-1] - 1)]
        adjacent = Gate((sites[-1] - 1, sites[-1]) if swaps else sites, matrix)
        for gate in (*swaps, adjacent, *swaps[::-1]):
            position, sweep = sum(gate.sites) * 2 // len(gate.sites), 0
            for site in gate.sites:
                before, there = latest.get(site, (0, position))
                behind = there < position if before % 2 else there > position
                sweep = max(sweep, before + behind)
            latest.update(dict.fromkeys(gate.sites, (sweep, position)))
            keyed.append((sweep, -position if sweep % 2 else position, len(keyed), gate))
    return [entry[-1] for entry in sorted(keyed)]
