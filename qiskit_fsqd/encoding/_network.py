"""The overlap <target|U|source> as a network that can be contracted from left to right."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.encoding import _kernels
from qiskit_fsqd.tensors._chain import MPS

_WINDOW = 10
"""Sweeps over which the gain is judged. More get past a plateau, but stop later."""


class Fit(NamedTuple):
    """Gates, and how they were reached."""

    gates: np.ndarray
    """(count, 4, 4)."""
    history: list[float]
    """log |overlap| after each iteration."""
    converged: bool


class _Step(NamedTuple):
    """The map after[a, p, r] = Σ_q M[p, q] before[a, q, r] of a boundary."""

    outer: int
    inner: int
    gate: int = -1
    """The number of the gate whose adjoint is M, if it is one."""
    matrix: np.ndarray = np.eye(4)
    """M itself otherwise. Then one of ``outer`` and ``inner`` is 1."""
    closes: bool = False

    @property
    def size(self) -> int:
        """The number of entries of the boundary before the step."""
        return self.outer * self.matrix.shape[1] * self.inner


class _Places(NamedTuple):
    """Where the arrays of one step start in the network's data."""

    matrix: int
    transposed: int
    source: int
    result: int


class OverlapNetwork:
    """Gates on ``bonds`` between two states, and the boundaries of their contraction.

    Each step absorbs a site of the target, undoes a gate that is now complete, or closes a
    finished qubit with the source. No state is ever split again, so nothing is truncated.

    Raises:
        LimitError: The boundaries do not fit in memory.
    """

    def __init__(self, target: MPS, source: MPS, bonds: Sequence[int]) -> None:
        self.dtype = np.result_type(*{tensor.dtype for tensor in (*target, *source)})
        steps = list(_steps(target, source, bonds))
        _checked_entries(steps, self.dtype)

        # The data holds the number 1, which is the boundary at both ends; two boundaries that are
        # used in turn; those right of each gate, which updates need; and each M with its transpose.
        widest = max(step.size for step in steps)
        in_turn = [1 + widest * (index % 2) for index in range(len(steps) + 1)]
        lefts = [0, *in_turn[1:]]
        rights = [*in_turn[:-1], 0]
        stored = 1 + 2 * widest
        for index, step in enumerate(steps):
            if step.gate >= 0:
                rights[index + 1] = stored
                stored += step.size
        first_matrix = stored

        matrices = []
        forward = []
        backward = []
        for index, step in enumerate(steps):
            plain = stored
            transposed = stored + step.matrix.size
            if step.gate < 0:
                matrices += [step.matrix.ravel(), step.matrix.T.ravel()]
                stored += 2 * step.matrix.size

            rightward = _Places(plain, transposed, lefts[index], lefts[index + 1])
            leftward = _Places(transposed, plain, rights[index + 1], rights[index])
            forward.append((*_row(step, step.matrix, rightward), leftward.source))
            backward.append((*_row(step, step.matrix.T, leftward), 0))

        self._forward = np.array(forward, dtype=np.int64)
        self._backward = np.array(backward[::-1], dtype=np.int64)
        self._data = np.zeros(stored, dtype=self.dtype)
        self._data[first_matrix:] = np.concatenate(matrices)
        self._data[0] = 1
        self._bases = np.empty((len(bonds), 4, 4), dtype=self.dtype)
        self._work = np.empty((4, 4), dtype=self.dtype)

    def log_overlap(self, gates: np.ndarray) -> float:
        """Return log |<target|U|source>| for gates of shape (count, 4, 4)."""
        return self._contract(self._adjoints(gates), update=False, forward=True)

    def optimize(
        self, gates: np.ndarray, max_iterations: int, tolerance: float, tick: Callable[[], object]
    ) -> Fit:
        """Raise the overlap by sweeps of polar updates, with Nesterov momentum between them.

        The update is that of Evenbly and Vidal, Phys. Rev. B 79, 144108. Plain sweeps gain quickly
        and then crawl along flat valleys, which momentum crosses. A step that loses overlap is
        taken back, so the history never falls. The fit has converged once the gain over ten
        iterations is below ``tolerance`` times −log |overlap|.
        """
        current = previous = self._adjoints(gates)
        history = [-math.inf]
        rounding = 1e-16 * len(self._forward)
        streak = 0
        converged = False
        while not converged and len(history) <= max_iterations:
            if len(history) % _WINDOW == 1:  # Before rounding in the bases can add up.
                self._bases[:] = np.eye(4)

            # This need not be unitary, since the second pass replaces every gate.
            trial = current + streak / (streak + 3) * (current - previous)
            self._contract(trial, forward=False, update=False)
            value = self._contract(trial, forward=True, update=True)

            previous = current
            if value >= history[-1]:
                current = trial
                streak += 1
            else:
                value = history[-1]
                streak = 0
            history.append(value)
            tick()

            gain = value - history[max(0, len(history) - 1 - _WINDOW)]
            converged = -value <= rounding or gain <= tolerance * -value + rounding
        return Fit(self._adjoints(current), history[1:], converged)

    def _adjoints(self, gates: np.ndarray) -> np.ndarray:
        return np.array(gates.conj().swapaxes(1, 2), dtype=self.dtype, order="C")

    def _contract(self, adjoints: np.ndarray, *, forward: bool, update: bool) -> float:
        table = self._forward if forward else self._backward
        is_real = self.dtype.kind == "f"
        log_size = _kernels.run_steps(
            table, self._data, adjoints, self._bases, self._work, forward, update, is_real
        )
        return log_size + math.log(abs(self._data[table[-1, _kernels.RESULT]]) + 1e-300)


def boundary_entries(target: MPS, source: MPS, bonds: Sequence[int]) -> int:
    """Return the size of a network's boundaries, to which the cost of a sweep is proportional.

    Raises:
        LimitError: They do not fit in memory.
    """
    dtype = np.result_type(*{tensor.dtype for tensor in (*target, *source)})
    return _checked_entries(list(_steps(target, source, bonds)), dtype)


def _checked_entries(steps: Sequence[_Step], dtype: np.dtype) -> int:
    entries = sum(step.size for step in steps)
    check_limit(
        "max_memory",
        1.5 * dtype.itemsize * float(min(entries, 10**200)),
        "Fitting this ansatz",
        "Use fewer layers, or let staircases run from the last qubit to the first",
    )
    return entries


def _steps(target: MPS, source: MPS, bonds: Sequence[int]) -> Iterator[_Step]:
    """Yield the steps on a boundary (source bond, open qubits …, target bond), in order."""
    pending: list[list[int]] = [[] for _ in target]  # Each qubit's gates; the last is next.
    for index, bond in enumerate(bonds):
        pending[bond].append(index)
        pending[bond + 1].append(index)

    closed = 0
    for site, tensor in enumerate(target):
        source_bond = len(source[closed])
        target_bond = tensor.shape[2]
        absorbing = tensor.reshape(len(tensor), -1).T
        yield _Step(source_bond << (site - closed), 1, matrix=absorbing)

        candidates = [site - 1]
        while candidates:
            bond = candidates.pop()
            is_open = closed <= bond < site and pending[bond]
            if is_open and pending[bond][-1:] == pending[bond + 1][-1:]:
                gate = pending[bond].pop()
                pending[bond + 1].pop()
                yield _Step(source_bond << (bond - closed), target_bond << (site - bond - 1), gate)
                candidates += [bond + 1, bond, bond - 1]

        while closed <= site and not pending[closed]:
            closing = source[closed].reshape(-1, source[closed].shape[2]).conj().T
            yield _Step(1, target_bond << (site - closed), matrix=closing, closes=True)
            closed += 1


def _row(step: _Step, matrix: np.ndarray, places: _Places) -> tuple[int, ...]:
    """Return a row of the kernel's table, up to its column RESULT."""
    rows, columns = matrix.shape
    if step.gate >= 0:
        return _kernels.GATE, step.outer, 4, step.inner, step.gate, places.source, places.result
    if step.closes:
        shape = rows, columns, step.inner
        return _kernels.RESCALED_PRODUCT, *shape, places.matrix, places.source, places.result
    shape = step.outer, columns, rows
    return _kernels.PRODUCT, *shape, places.source, places.transposed, places.result
