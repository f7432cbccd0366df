"""The qubit operator: one way to its matrix elements, and one to the strings it couples to."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from qiskit_fsqd.subspace._blocks import Path
from qiskit_fsqd.subspace._eigensolver import Matrix
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit._elements import (
    chosen_elements,
)
from qiskit_fsqd.subspace.operators.qubit._heat_bath import Image, summed_outside
from qiskit_fsqd.subspace.operators.qubit._residual import DrawnImage

METHODS = ("auto", "finite_range", "mpo")

_Shared = TypeVar("_Shared")

_shared: dict[tuple[object, ...], Any] = {}
_shared_lock = threading.RLock()


class QubitOperator(Operator):
    """U†HU on qubits.

    Args:
        conjugation: The Hamiltonian and the filter.
        method: One of :data:`METHODS`, for the matrix elements.
    """

    selects_in_parts = False
    cost_remedies = ("use a shallower brick wall",)

    def __init__(self, conjugation: Conjugation, method: str = "auto") -> None:
        self.conjugation = conjugation
        self.elements = chosen_elements(conjugation, method)
        self.num_qubits = conjugation.num_qubits
        self.constant = conjugation.hamiltonian.constant
        self.scale = conjugation.hamiltonian.scale

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        return self.elements.diagonal(strings)

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        return self.elements.path(strings, threshold)

    def applied_among(self, strings: np.ndarray) -> Matrix | None:
        return self.elements.applied_among(strings)

    def build_seconds(self, dimension: int) -> float:
        return self.elements.build_seconds(dimension)

    def couplings(
        self, strings: np.ndarray, vector: np.ndarray, budget: float, part: int, num_parts: int
    ) -> tuple[np.ndarray, np.ndarray]:
        make = partial(self._shared_image(strings, vector).largest, budget, num_parts)
        parts = _while_alive(vector, (self, id(strings), budget, num_parts), make)
        return summed_outside(parts(part), strings)

    def count_terms(self, strings: np.ndarray, vector: np.ndarray) -> float:
        return self._shared_image(strings, vector).count

    def candidates(
        self, strings: np.ndarray, vector: np.ndarray, energy: float, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return some ``count`` or more heavy strings of (H − E)|v>, with their weights."""
        return self.elements.engine(len(strings))(strings, vector).heaviest(count)

    def draws_terms(self, dimension: int) -> bool:
        """Say whether the couplings are a sample, drawn from the residual as an MPS."""
        engine = self.elements.engine(dimension)
        return isinstance(engine, partial) and engine.func is DrawnImage

    def _shared_image(self, strings: np.ndarray, vector: np.ndarray) -> Image:
        make = partial(self.elements.engine(len(strings)), strings, vector)
        return _while_alive(vector, (self, id(strings)), make)


def _while_alive(
    vector: np.ndarray, key: tuple[object, ...], make: Callable[[], _Shared]
) -> _Shared:
    """Return tables that the parts of one product share, for as long as its vector lives."""
    key += (id(vector),)
    with _shared_lock:
        if key not in _shared:
            _shared[key] = make()
            weakref.finalize(vector, _shared.pop, key)
        return cast(_Shared, _shared[key])
