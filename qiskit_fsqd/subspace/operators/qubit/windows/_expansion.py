"""A sum of windows as Pauli terms, less the smallest.

A wide window couples a string to too many others to tabulate. But gates near the identity leave
most of its weight on few Pauli terms, and those say well enough where a vector is sent. No matrix
element comes from here, so every energy that is called variational stays so.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._strings import distinct, pack
from qiskit_fsqd.subspace.operators.qubit._pauli import FlipGroups
from qiskit_fsqd.subspace.operators.qubit.windows._cones import Window
from qiskit_fsqd.tensors._gates import XZ_BASIS
from qiskit_fsqd.tensors.mpo._paulis import xz_coefficients

_MAX_TERMS = 4096
"""The terms that a window keeps. More leave out less, and every product takes longer."""
_NEGLIGIBLE = 1e-9
"""A term so much smaller than its window's largest is left out in any case."""

_BASIS = np.array([np.kron(first, second) for first in XZ_BASIS for second in XZ_BASIS])


class Expansion(NamedTuple):
    """The terms that were kept."""

    groups: FlipGroups
    dropped: float
    """The sum of the squared coefficients of the others."""


def pauli_expansion(windows: Sequence[Window], num_qubits: int) -> Expansion:
    """Take each window's terms through its gates, at a cost of O(gates · terms · log terms)."""
    term_bytes = 64 * (1 + num_qubits // 64)
    count = int(min(_MAX_TERMS, max(limits.max_memory / (4 * term_bytes * len(windows)), 64)))

    with progress_bar("Expanding the light cones", "steps"):
        expanded = thread_map(partial(_expanded, num_qubits=num_qubits, count=count), windows)
    strings, values, dropped = zip(*expanded, strict=True)

    terms, places = distinct(np.concatenate(strings))
    coefficients = np.zeros(len(terms), dtype=np.result_type(*{each.dtype for each in values}))
    np.add.at(coefficients, places, np.concatenate(values))
    flips, signs = np.hsplit(terms, 2)
    return Expansion(FlipGroups.packed(flips, signs, coefficients), sum(dropped))


def _expanded(window: Window, num_qubits: int, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the packed flips beside the packed signs, the coefficients, and the weight dropped."""
    shifts = 2 * np.arange(len(window.sites))
    paulis = window.terms.paulis
    keys = (paulis.x + 2 * paulis.z.astype(np.int64)) @ (1 << shifts)
    values = xz_coefficients(window.terms)
    weight = np.vdot(values, values).real

    for (first, second), gate in zip(
        2 * window.positions[::-1], window.matrices[::-1], strict=True
    ):
        letters = (keys >> first & 3) << 2 | keys >> second & 3
        rests, rows = np.unique(keys & ~(3 << first | 3 << second), return_inverse=True)
        table = np.zeros((len(rests), 16), dtype=values.dtype)
        table[rows, letters] = values

        transfer = (gate.conj().T @ _BASIS @ gate).reshape(16, 16) @ _BASIS.reshape(16, 16).T / 4
        values = (table @ transfer).ravel()
        sizes = np.abs(values)
        kept = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max(initial=0))
        if len(kept) > count:
            kept = kept[np.argpartition(sizes[kept], -count)[-count:]]
        keys = rests[kept >> 4] | (kept >> 2 & 3) << first | (kept & 3) << second
        values = values[kept]

    own = pack(window.sites[:, None] == np.arange(num_qubits))
    strings = np.hstack([(keys[:, None] >> shifts + k & 1).astype(np.uint64) @ own for k in (0, 1)])
    return strings, values, max(0.0, weight - np.vdot(values, values).real)
