"""The eigensolver's vectors, with a block of each on every worker."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import partial
from operator import methodcaller
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.subspace._vectors import Slice
from qiskit_fsqd.subspace.distributed._workers import WorkerLostError, resident

if TYPE_CHECKING:
    from dask.distributed import Future

    from qiskit_fsqd.subspace.distributed._workers import Workers


class _Step(NamedTuple):
    number: int
    waiting: list[methodcaller]
    method: str
    arguments: tuple[object, ...]


class VectorBlock(Slice):
    """A worker's slice. If there are ``functions`` F, the matrix is F H Fᵀ and the tiles hold H."""

    def __init__(
        self,
        diagonal: np.ndarray,
        start: np.ndarray,
        capacity: int,
        functions: sparse.csr_array | None,
    ) -> None:
        super().__init__(diagonal, start.copy(), capacity)
        self._functions = functions
        self.num_steps = 0

    def __sizeof__(self) -> int:
        arrays = [self._basis, self._products, self._candidates, self._best, self._diagonal]
        if self._functions is not None:
            arrays += [self._functions.data, self._functions.indices, self._functions.indptr]
        return sum(array.nbytes for array in arrays)

    def outgoing(self, first: int) -> np.ndarray:
        """Return what the tiles must multiply, for the basis from ``first`` on."""
        rows = self.newest(first)
        return rows if self._functions is None else rows @ self._functions

    def incoming(self, first: int, *sums: np.ndarray) -> np.ndarray:
        """Record the products from what the tiles return."""
        total = sum(sums[1:], sums[0])
        return self.record(first, total if self._functions is None else total @ self._functions.T)


class ClusterVectors:
    """The ``Vectors`` of the eigensolver. Each operation is done to every block.

    An operation without a result waits for the next that has one, which saves a round of tasks.

    Args:
        workers: The worker of each block.
        blocks: The :class:`VectorBlock` that resides on each.
        product: From the blocks of some vectors to the partial sums of each block of the products.
        save: Takes the blocks of the best vectors, now and then, and returns them joined.
    """

    def __init__(
        self,
        workers: Workers,
        blocks: list[Future],
        product: Callable[[list[Future]], list[list[Future]]],
        save: Callable[[list[np.ndarray]], np.ndarray],
    ) -> None:
        self._workers, self._blocks, self._product, self._save = workers, blocks, product, save
        self._waiting: list[methodcaller] = []
        self._num_steps = 0

    def overlaps(self, candidate: int) -> np.ndarray:
        return self._summed(self._step("overlaps", candidate))

    def subtract(self, candidate: int, overlaps: np.ndarray) -> float:
        return self._summed(self._step("subtract", candidate, overlaps))

    def accept(self, candidate: int, factor: float) -> None:
        self._waiting.append(methodcaller("accept", candidate, factor))

    def multiply(self, first: int) -> np.ndarray:
        sums = self._product(self._step("outgoing", first))
        rows = self._step("incoming", first, inputs=sums)
        del sums  # The workers may drop each as soon as it is added.
        return self._summed(rows)

    def combine(self, mixing: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._summed(self._step("combine", mixing, values))

    def precondition(self, is_wanted: np.ndarray, shift: float) -> None:
        self._waiting.append(methodcaller("precondition", is_wanted, shift))

    def shrink(self, kept: np.ndarray) -> np.ndarray:
        """Save the best vectors, combine the basis, and return the matrix among the new one."""
        self.best()
        return self._summed(self._step("shrink", kept))

    def best(self) -> np.ndarray:
        return self._save(self._workers.gather(self._step("best")))

    def _step(
        self, method: str, *arguments: object, inputs: list[list[Future]] | None = None
    ) -> list[Future]:
        """Call a method of every block, with its ``inputs`` last, and return what each returns."""
        step = _Step(self._num_steps, self._waiting, method, arguments)
        self._num_steps, self._waiting = self._num_steps + 1, []
        return [
            self._workers.submit(
                index, partial(_advance, str(block.key), step), *(inputs[index] if inputs else ())
            )
            for index, block in enumerate(self._blocks)
        ]

    def _summed(self, outputs: list[Future]) -> Any:
        return sum(self._workers.gather(outputs))


def _advance(key: str, step: _Step, *inputs: np.ndarray) -> Any:
    """Change a block in place. If the scheduler repeats this task, something was lost."""
    block = resident(key)
    if block.num_steps != step.number:
        raise WorkerLostError
    block.num_steps += 1

    with single_blas_thread():
        for call in step.waiting:
            call(block)
        return copy(getattr(block, step.method)(*step.arguments, *inputs))
