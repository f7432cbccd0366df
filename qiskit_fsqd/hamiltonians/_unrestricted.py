"""Integrals that may depend on the spin, as PySCF's ``direct_uhf`` takes them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import (
    Integrals,
    as_integrals,
    check_orbitals,
    checked_constant,
    checked_one_body,
    largest,
    layouts,
    symmetrized,
    unpacked,
)

_BLOCK_NAMES = ("up-up", "up-down", "down-down")


def as_spin_integrals(one_body: Any, two_body: Any, constant: float = 0.0) -> Integrals:
    """Do as :func:`as_integrals`, but also for two one-body arrays or three two-body ones."""
    is_pair = _length(one_body) == 2 and len(_shape(one_body[0])) == 2
    matrices = [checked_one_body(matrix) for matrix in (one_body if is_pair else [one_body])]
    size = len(matrices[0])
    if len(matrices[-1]) != size:
        raise ValueError(
            f"one_body has {size} orbitals of spin up and {len(matrices[1])} of spin down. Give "
            "equally many."
        )

    if _length(two_body) == 3 and _shape(two_body[0]) in layouts(size):
        two_body = _checked_blocks(two_body, size)
    elif is_pair:
        two_body = as_integrals(matrices[0], two_body).two_body
    else:
        return as_integrals(one_body, two_body, constant)
    return Integrals(np.array([matrices[0], matrices[-1]]), two_body, checked_constant(constant))


def _checked_blocks(given: Sequence[Any], size: int) -> np.ndarray:
    """Return the three blocks as one array. Each may be packed in a way of its own."""
    check_orbitals("The molecule", size, num_blocks=3)
    blocks = np.empty((3, size, size, size, size))
    for block, values in zip(blocks, given, strict=True):
        block[...] = unpacked(values, size)

    scale = largest(blocks)
    for block, name in zip(blocks, _BLOCK_NAMES, strict=True):
        try:
            block[...] = symmetrized(block, scale, same_spin=name != "up-down")
        except ValueError as error:
            raise ValueError(
                f"{error} This is the {name} block, since the order is {', '.join(_BLOCK_NAMES)}."
            ) from None
    return blocks


def _length(values: object) -> int:
    is_array = isinstance(values, np.ndarray) and values.ndim > 0
    return len(values) if is_array or isinstance(values, Sequence) else 0  # type: ignore[arg-type]


def _shape(values: Any) -> tuple[int, ...]:
    """Return the shape of an array, which is empty if its rows differ."""
    try:
        return np.shape(values)
    except ValueError:
        return ()
