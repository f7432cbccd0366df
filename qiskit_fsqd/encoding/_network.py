"""The overlap <target|U|source> as a network that can be contracted from left to right."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.encoding import _kernels
from qiskit_fsqd.encoding._kernels import ABSORB, CLOSE, GATE
from qiskit_fsqd.tensors._chain import Tensors

_WINDOW = 10


class OverlapNetwork:
    """Gates on ``bonds`` between two states, and the boundaries of their contraction.

    Each step absorbs a site of the target, undoes a gate that is now complete, or closes a
    finished qubit with the source. No state is ever split again, so nothing is truncated.
    """

    def __init__(self, target: Tensors, source: Tensors, bonds: Sequence[int]) -> None:
        self.dtype = np.result_type(*{tensor.dtype for tensor in (*target, *source)})
        self._special = self.dtype.kind == "f"
        pending: list[list[int]] = [[] for _ in target]  # Each qubit's gates; the last is next.
        for index, bond in enumerate(bonds):
            pending[bond].append(index)
            pending[bond + 1].append(index)

        steps, matrices, stored, closed = [], [], 0, 0
        for site, tensor in enumerate(target):
            wires = len(source[closed]) << (site - closed)
            steps.append((ABSORB, wires, tensor[0].size, len(tensor), 1, stored))
            matrices.append(tensor.reshape(len(tensor), -1).T.ravel())
            stored += tensor.size
            candidates = [site - 1]
            while candidates:
                bond = candidates.pop()
                if closed <= bond < site and pending[bond][-1:] == pending[bond + 1][-1:] != []:
                    outer = len(source[closed]) << (bond - closed)
                    inner = tensor.shape[2] << (site - bond - 1)
                    steps.append((GATE, outer, 4, 4, inner, pending[bond].pop()))
                    pending[bond + 1].pop()
                    candidates += [bond + 1, bond, bond - 1]
            while closed <= site and not pending[closed]:
                closing = source[closed].reshape(-1, source[closed].shape[2])
                inner = tensor.shape[2] << (site - closed)
                steps.append((CLOSE, 1, closing.shape[1], len(closing), inner, stored))
                matrices.append(closing.conj().T.ravel())
                stored, closed = stored + closing.size, closed + 1

        sizes = [a * q * r for _, a, _, q, r, _ in steps]
        needed = 2 * self.dtype.itemsize * float(min(sum(sizes), 10**200))
        remedy = "Use fewer layers, or let staircases run from the last qubit to the first"
        check_limit("max_memory", needed, "Fitting this ansatz", remedy)
        starts = np.cumsum([0, *sizes])
        self._steps = np.column_stack([np.array([*steps, (0,) * 6]), starts]).astype(np.int64)
        self._sites = np.concatenate(matrices).astype(self.dtype)
        self._left, self._right = np.zeros((2, starts[-1] + 1), dtype=self.dtype)

    def log_overlap(self, gates: np.ndarray) -> float:
        """Return log |<target|U|source>| for gates of shape (count, 4, 4)."""
        return self._sweep(self._adjoints(gates), forward=True, update=False)

    def optimize(
        self, gates: np.ndarray, max_iterations: int, tolerance: float, tick: Callable[[], object]
    ) -> tuple[np.ndarray, list[float], bool]:
        """Raise the overlap by sweeps of polar updates, with Nesterov momentum between them.

        Plain sweeps gain quickly and then crawl along flat valleys, which momentum crosses. A
        step that loses overlap is taken back, so the history never falls.

        Returns:
            The gates, log |overlap| after each iteration, and whether the gain over the last ten
            iterations fell below ``tolerance`` times −log |overlap|.
        """
        current = self._adjoints(gates)
        previous, history, streak, converged = current.copy(), [-math.inf], 0, False
        while not converged and len(history) <= max_iterations:
            _kernels.extrapolate(current, previous, streak / (streak + 3), self._special)
            self._sweep(current, forward=False, update=False)
            self._sweep(current, forward=True, update=True)
            value = self._sweep(current, forward=False, update=True)
            streak += 1
            if value < history[-1]:
                current[:], value, streak = previous, history[-1], 0
            history.append(value)
            floor = 1e-16 * len(self._steps)
            gain = value - history[max(0, len(history) - 1 - _WINDOW)]
            converged = -value <= floor or gain <= tolerance * -value + floor
            tick()
        return self._adjoints(current), history[1:], converged

    def _adjoints(self, gates: np.ndarray) -> np.ndarray:
        return np.array(gates.conj().swapaxes(1, 2), dtype=self.dtype, order="C")

    def _sweep(self, adjoints: np.ndarray, *, forward: bool, update: bool) -> float:
        arrays = self._steps, self._sites, adjoints, self._left, self._right
        return _kernels.sweep(*arrays, forward, update, self._special)
