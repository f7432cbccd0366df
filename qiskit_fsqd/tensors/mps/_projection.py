"""Projecting an MPS onto a sector."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.tensors._chain import MPS, Chain
from qiskit_fsqd.tensors._linalg import split
from qiskit_fsqd.tensors.mps._stabilizers import stabilized

_NEGLIGIBLE = 1e-22
"""The weight that an exact projection drops, so that rounding opens no blocks."""
_COARSE = 1e-13
"""The same under a bond limit, where dropping more keeps the blocks fewer and smaller."""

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

    ``max_bond`` truncates only the projection onto the particle numbers, which keeps them exact.
    """
    if sector.counts:
        mps = _with_numbers(mps, sector, max_bond)
    if sector.stabilizers is None:
        return mps

    chain = Chain(mps).move_center(0)
    if not (norm := chain.norm()):
        return mps
    state, weight = stabilized(chain.normalize().mps(), sector.stabilizers.paulis)
    return MPS([state[0] * norm * weight**0.5, *state[1:]])


def _with_numbers(mps: MPS, sector: Occupations, max_bond: int | None) -> MPS:
    """Project a state onto the particle numbers.

    The left basis is rebuilt separately for each count of ones so far, and counts that can no
    longer end in the sector are dropped. The result is centred on site 0, at a cost of
    O(sites · (counts · bond)³). With ``max_bond`` it is instead truncated on the way, count by
    count, and centred on the last site, at a cost of O(sites · counts · bond³).
    """
    mps = Chain(mps).move_center(0).mps()
    dtype = np.result_type(*{tensor.dtype for tensor in mps})
    floor = _NEGLIGIBLE if max_bond is None else _COARSE

    tensors = MPS([])
    blocks = {(0,) * len(sector.counts): _Block(np.arange(1), np.ones((1, 1)))}
    bond = 1
    for site, tensor in enumerate(mps):
        arrivals = _arrivals(blocks, tensor, sector, site)
        isometries = {}
        rests = {}
        for counts, arrival in arrivals.items():
            weight = np.linalg.norm(arrival.rest) ** 2
            if weight > floor:
                isometries[counts], rests[counts], _ = split(arrival.rest, floor / weight)

        blocks = {}
        width = 0
        for counts, rank in _ranks(rests, max_bond).items():
            blocks[counts] = _Block(width + np.arange(rank), rests[counts][:rank])
            width += rank
        if not blocks:
            return MPS([np.zeros((1, 2, 1))] * len(mps))

        needed = 16 * sum(built.size for built in tensors) + 128 * bond * width
        check_limit("max_memory", needed, "Projecting onto the sector")
        joined = np.zeros((2 * bond, width), dtype=dtype)
        for counts, block in blocks.items():
            kept = isometries[counts][:, : len(block.rows)]
            joined[np.ix_(arrivals[counts].rows, block.rows)] = kept
        tensors.append(joined.reshape(bond, 2, width))
        bond = width

    (last,) = blocks.values()
    tensors[-1] = tensors[-1] * last.rest.item()
    if max_bond is not None:
        return tensors
    return Chain(tensors, center=len(tensors) - 1, cutoff=floor).compress().mps()


def _ranks(rests: dict[_Counts, np.ndarray], max_bond: int | None) -> dict[_Counts, int]:
    """Return how many rows each block has among the ``max_bond`` heaviest of all, if any."""
    if not rests:
        return {}

    norms = np.concatenate([np.linalg.norm(rest, axis=1) for rest in rests.values()])
    owners = np.repeat(np.arange(len(rests)), [len(rest) for rest in rests.values()])
    ranks = np.bincount(owners[np.argsort(-norms, kind="stable")[:max_bond]], minlength=len(rests))
    return {counts: int(rank) for counts, rank in zip(rests, ranks, strict=True) if rank}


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
