"""Projecting an MPS onto a particle-number sector."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.tensors._chain import Chain, Tensors
from qiskit_fsqd.tensors._linalg import split

_NEGLIGIBLE = 1e-22
_COARSE = 1e-13


@single_blas_thread()
def project_onto_sector(mps: Tensors, sector: Occupations, max_bond: int | None = None) -> Tensors:
    """Return the part of a normalized state that lies in ``sector``, not renormalized.

    The left basis is rebuilt separately for each count of ones so far, and counts that can no
    longer end in the sector are dropped. With ``max_bond`` the result is truncated too.
    """
    mps = Chain(mps).move_center(0).tensors
    dtype = np.result_type(*{tensor.dtype for tensor in mps})
    blocks = {(0,) * len(sector.counts): (0, np.ones((1, 1)))}  # Counts: offset, remainder.
    tensors: Tensors = []
    bond, floor = 1, _NEGLIGIBLE if max_bond is None else _COARSE
    for site, tensor in enumerate(mps):
        group = sector.groups[site]
        remaining = np.sum(sector.groups[site + 1 :] == group)
        arrivals: dict[tuple[int, ...], list[tuple[np.ndarray, np.ndarray]]] = {}
        for counts, (offset, rest) in blocks.items():
            for bit in (0, 1):
                if 0 <= sector.counts[group] - counts[group] - bit <= remaining:
                    after = (*counts[:group], counts[group] + bit, *counts[group + 1 :])
                    rows = 2 * (offset + np.arange(len(rest))) + bit
                    arrivals.setdefault(after, []).append((rows, rest @ tensor[:, bit]))
        blocks, columns, width = {}, [], 0
        for counts, parts in arrivals.items():
            rows, matrix = (np.concatenate(part) for part in zip(*parts, strict=True))
            weight = np.linalg.norm(matrix) ** 2
            if weight > floor:
                isometry, rest, _ = split(matrix, floor / weight)
                blocks[counts] = (width, rest)
                columns.append((rows, width, isometry))
                width += len(rest)
        if not blocks:
            return [np.zeros((1, 2, 1))] * len(mps)
        check_limit(
            "max_memory",
            16 * sum(t.size for t in tensors) + 128 * bond * width,
            "Projecting onto the sector",
        )
        joined = np.zeros((2 * bond, width), dtype=dtype)
        for rows, start, isometry in columns:
            joined[rows, start : start + isometry.shape[1]] = isometry
        tensors.append(joined.reshape(bond, 2, width))
        bond = width
    ((_, amplitude),) = blocks.values()
    tensors[-1] = tensors[-1] * amplitude.item()
    return (
        Chain(tensors, center=len(tensors) - 1, cutoff=floor, max_bond=max_bond).compress().tensors
    )
