"""Projecting an MPS onto a particle-number sector."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.tensors._chain import MPS, Chain
from qiskit_fsqd.tensors._linalg import split

_NEGLIGIBLE = 1e-22
_COARSE = 1e-13

_Counts = tuple[int, ...]


class _Block(NamedTuple):
    """The part of a state that has given counts of ones left of a bond."""

    rows: np.ndarray
    """Its indices in the new bond, or in the pairs (new bond, bit)."""
    rest: np.ndarray
    """(rows, old bond): what each of them has to its right."""


@single_blas_thread()
def project_onto_sector(mps: MPS, sector: Occupations, max_bond: int | None = None) -> MPS:
    """Return the part of a normalized state that lies in ``sector``, not renormalized.

    The left basis is rebuilt separately for each count of ones so far, and counts that can no
    longer end in the sector are dropped. With ``max_bond`` the result is truncated too. The cost
    is O(sites · (counts · bond)³).
    """
    mps = Chain(mps).move_center(0).tensors
    dtype = np.result_type(*{tensor.dtype for tensor in mps})
    floor = _NEGLIGIBLE if max_bond is None else _COARSE

    tensors: MPS = []
    blocks = {(0,) * len(sector.counts): _Block(np.arange(1), np.ones((1, 1)))}
    bond = 1
    for site, tensor in enumerate(mps):
        arrivals = _arrivals(blocks, tensor, sector, site)
        blocks = {}
        isometries = {}
        width = 0
        for counts, arrival in arrivals.items():
            weight = np.linalg.norm(arrival.rest) ** 2
            if weight > floor:
                isometries[counts], rest, _ = split(arrival.rest, floor / weight)
                blocks[counts] = _Block(width + np.arange(len(rest)), rest)
                width += len(rest)
        if not blocks:
            return [np.zeros((1, 2, 1))] * len(mps)

        needed = 16 * sum(built.size for built in tensors) + 128 * bond * width
        check_limit("max_memory", needed, "Projecting onto the sector")
        joined = np.zeros((2 * bond, width), dtype=dtype)
        for counts, block in blocks.items():
            joined[np.ix_(arrivals[counts].rows, block.rows)] = isometries[counts]
        tensors.append(joined.reshape(bond, 2, width))
        bond = width

    (last,) = blocks.values()
    tensors[-1] = tensors[-1] * last.rest.item()
    chain = Chain(tensors, center=len(tensors) - 1, cutoff=floor, max_bond=max_bond)
    return chain.compress().tensors


def _arrivals(
    blocks: dict[_Counts, _Block], tensor: np.ndarray, sector: Occupations, site: int
) -> dict[_Counts, _Block]:
    """Take the blocks over one site, and join those that reach the same feasible counts."""
    group = sector.groups[site]
    remaining = np.sum(sector.groups[site + 1 :] == group)

    parts: dict[_Counts, list[_Block]] = {}
    for counts, block in blocks.items():
        for bit in (0, 1):
            after = (*counts[:group], counts[group] + bit, *counts[group + 1 :])
            if 0 <= sector.counts[group] - after[group] <= remaining:
                extended = _Block(2 * block.rows + bit, block.rest @ tensor[:, bit])
                parts.setdefault(after, []).append(extended)

    return {
        counts: _Block(
            rows=np.concatenate([part.rows for part in own]),
            rest=np.concatenate([part.rest for part in own]),
        )
        for counts, own in parts.items()
    }
