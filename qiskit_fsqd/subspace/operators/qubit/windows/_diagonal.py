"""The diagonal of a finite-range operator."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_fsqd._support.kernels import kernel, trailing_zeros
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.subspace.operators.qubit.windows._cones import Window

_IDENTITY = np.array([1.0, 0.0, 0.0, 1.0])
_DENSE_SITES = 12
"""A wider window is taken term by term. All terms at once are quicker, but may need 4ⁿ numbers."""


def window_diagonal(window: Window) -> np.ndarray:
    """Return <p|V† h V|p> for all 2^width patterns p.

    The operator grows gate by gate, from the last. Each site has an axis: of length 1 while the
    operator is the identity there, then 4 for a row and a column bit, and 2 for the diagonal once
    no gate is left on it. So the array stays far smaller than the whole matrix.
    """
    width = len(window.sites)
    paulis = window.terms.paulis
    acts = (paulis.x | paulis.z).any(axis=0)
    if width > _DENSE_SITES and len(paulis) > 1:
        return np.sum([window_diagonal(window._replace(terms=term)) for term in window.terms], 0)

    acts[0] |= not acts.any()
    on_support = PauliList.from_symplectic(paulis.z[:, acts], paulis.x[:, acts])
    matrix = SparsePauliOp(on_support, window.terms.coeffs).to_matrix(force_serial=True)
    if not matrix.imag.any():
        matrix = matrix.real

    count = int(acts.sum())
    by_site = np.arange(2 * count).reshape(2, count)[:, ::-1].T.ravel()
    operator = matrix.reshape((2,) * 2 * count).transpose(by_site).reshape(np.where(acts, 4, 1))

    remaining = np.bincount(window.positions.ravel(), minlength=width)
    for pair, gate in zip(window.positions[::-1], window.matrices[::-1], strict=True):
        remaining[pair] -= 1
        if all(operator.shape[site] == 1 for site in pair):
            continue  # The gate is outside these terms' light cone.

        legs = gate.reshape(2, 2, 2, 2)
        action = np.einsum("efab,ghcd->acbdegfh", legs.conj(), legs).reshape(4, 4, 4, 4)
        for leg, site in enumerate(pair):
            if operator.shape[site] == 1:
                action = np.expand_dims(np.moveaxis(action, 2 + leg, -1) @ _IDENTITY, 2 + leg)
            if not remaining[site]:
                action = action.take([0, 3], axis=leg)
        operator = np.moveaxis(np.tensordot(action, operator, ((2, 3), pair)), (0, 1), pair)

    diagonal = operator[tuple(slice(None, None, 3 if n == 4 else 1) for n in operator.shape)]
    return np.broadcast_to(diagonal.real, (2,) * width).T.ravel()


class WindowDiagonal:
    """The diagonal of a sum of windows, from a table of 2^width values for each."""

    def __init__(self, windows: Sequence[Window], num_qubits: int) -> None:
        with single_blas_thread():
            tables = [window_diagonal(window) for window in windows]
        self._vacuum = sum(table[0] for table in tables)
        self._changes = np.concatenate([table - table[0] for table in tables])
        self._offsets = np.cumsum([0, *map(len, tables)])

        sites = np.concatenate([window.sites for window in windows])
        order = np.argsort(sites, kind="stable")
        widths = [len(window.sites) for window in windows]
        self._pointers = np.searchsorted(sites[order], np.arange(num_qubits + 1))
        self._owners = np.repeat(np.arange(len(windows)), widths)[order]
        self._bits = np.concatenate([1 << np.arange(width) for width in widths])[order]

    def __call__(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each string, at a cost of O(windows + ones · width) each."""
        diagonal = np.full(len(strings), self._vacuum)
        patterns = np.zeros(len(self._offsets) - 1, dtype=np.int64)
        _add_diagonal(
            np.ascontiguousarray(strings),
            self._pointers,
            self._owners,
            self._bits,
            self._offsets,
            self._changes,
            patterns,
            diagonal,
        )
        return diagonal


@kernel(allocates=False)
def _add_diagonal(
    strings: np.ndarray,
    pointers: np.ndarray,
    owners: np.ndarray,
    bits: np.ndarray,
    offsets: np.ndarray,
    changes: np.ndarray,
    patterns: np.ndarray,
    diagonal: np.ndarray,
) -> None:
    """Enter each one of a string in the patterns of the windows at its site, and look them up."""
    for row in range(len(strings)):
        for word in range(strings.shape[1]):
            rest = strings[row, word]
            while rest:
                zeros = trailing_zeros(rest)
                site = 64 * word + 63 - np.int64(zeros)
                rest &= rest - np.uint64(1)
                for entry in range(pointers[site], pointers[site + 1]):
                    patterns[np.uint64(owners[entry])] |= bits[entry]

        total = 0.0
        for window in range(len(patterns)):
            total += changes[np.uint64(offsets[window] + patterns[window])]
            patterns[window] = 0
        diagonal[row] += total
