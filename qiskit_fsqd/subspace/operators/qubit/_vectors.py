"""U†HU on a few qubits, where U, H and U† are applied in turn to the whole state vector."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.subspace._eigensolver import Matrix
from qiskit_fsqd.subspace._strings import Terms, pack, unpack
from qiskit_fsqd.subspace.operators.qubit._heat_bath import Image, Parts
from qiskit_fsqd.tensors._gates import Gate, inverse
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mpo._paulis import building_bond, xz_coefficients
from qiskit_fsqd.tensors.vectors._circuit import VectorCircuit
from qiskit_fsqd.tensors.vectors._diagonal import DiagonalPlan

_PRODUCTS = 25
"""About how many products one diagonalization takes."""
_GATE_SECONDS = 4e-10
"""A rough time for one gate on one real amplitude."""
_PASS_SECONDS = 4e-10
"""The same for one pass of Pauli terms."""
_MULTIPLY_SECONDS = 2.5e-10
"""The same for one multiplication in a contraction with H's MPO."""
_SETUP_SECONDS = 0.02
"""What the calls themselves take, however short the vector."""
_COMPLEX_FACTOR = 3
"""How much longer all that takes in complex numbers."""
_COPIES = 5
"""How many arrays of the largest size are held at once."""


class VectorForm:
    """U†HU less its constant, on two qubits or more. An index has site i in bit i."""

    def __init__(self, hamiltonian: Hamiltonian, gates: Sequence[Gate]) -> None:
        self.num_qubits = hamiltonian.num_qubits
        self._hamiltonian = hamiltonian
        self._gates = gates

        paulis = hamiltonian.paulis
        arrays = hamiltonian.mpo if paulis is None else [xz_coefficients(paulis)]
        arrays = [*arrays, *(gate.matrix for gate in gates)]
        self.dtype = np.result_type(float, *{array.dtype for array in arrays})

    @property
    def seconds(self) -> float:
        """Roughly one core's time for a diagonalization, or infinity if the arrays do not fit."""
        amplitudes = 2**self.num_qubits
        entries = self._plan.entries
        if (passes := self._hamiltonian.passes) is None:
            mpo = self._hamiltonian.mpo
            by_terms = _MULTIPLY_SECONDS * sum(tensor.size for tensor in mpo)
            entries = max(entries, amplitudes * max(len(tensor) for tensor in mpo))
        elif building_bond(self._hamiltonian.expected_bonds) > limits.max_bond:
            return math.inf  # The diagonal needs the MPO of H.
        else:
            by_terms = _PASS_SECONDS * len(passes.passes)
        if _COPIES * entries * self.dtype.itemsize > limits.max_memory:
            return math.inf

        product = amplitudes * (by_terms + 2 * _GATE_SECONDS * len(self._gates))
        seconds = _PRODUCTS * product + _MULTIPLY_SECONDS * self._plan.multiplications
        return _SETUP_SECONDS + seconds * (_COMPLEX_FACTOR if self.dtype.kind == "c" else 1)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """<x|U†HU|x> at each index x."""
        with progress_bar("Filtering the Hamiltonian", "steps"):
            return self._plan.diagonal(self._hamiltonian.mpo)

    def indices(self, strings: np.ndarray) -> np.ndarray:
        """Return the place of each string in a state vector."""
        return unpack(strings, self.num_qubits) @ (1 << np.arange(self.num_qubits))

    def strings(self, indices: np.ndarray) -> np.ndarray:
        """Return the string at each place of a state vector."""
        octets = indices.astype("<u4").view(np.uint8).reshape(-1, 4)
        return pack(np.unpackbits(octets, axis=1, count=self.num_qubits, bitorder="little"))

    def prepared(self, indices: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """Return U Σ amplitude |index>, as a whole vector."""
        vector = np.zeros(2**self.num_qubits, dtype=np.result_type(self.dtype, amplitudes))
        vector[indices] = amplitudes
        VectorCircuit(self._gates, vector.dtype).apply(vector)
        return vector

    def filtered(self, vector: np.ndarray) -> np.ndarray:
        """Return U†|vector>, and use ``vector`` up."""
        vector = vector.astype(np.result_type(self.dtype, vector), copy=False)
        VectorCircuit(inverse(self._gates), vector.dtype).apply(vector)
        return vector

    def image(self, indices: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """Return U†HU Σ amplitude |index>, as a whole vector."""
        return self.filtered(self._hamiltonian.applied(self.prepared(indices, amplitudes)))

    def variance(self, strings: np.ndarray, vector: np.ndarray) -> float:
        """Return the energy variance of a normalized vector among some strings."""
        residual = self._hamiltonian.residual(self.prepared(self.indices(strings), vector))
        return float(np.vdot(residual, residual).real)

    def couplings(self, strings: np.ndarray, vector: np.ndarray) -> VectorImage:
        """Return every <x|U†HU|v> outside the strings of a vector, from one product."""
        return VectorImage(self, self.image(self.indices(strings), vector), strings)

    @cached_property
    def _plan(self) -> DiagonalPlan:
        return DiagonalPlan.of(self._gates, self._hamiltonian.expected_bonds)


class VectorMatrix(Matrix):
    """The matrix among some strings. It has no entries, and its cost does not depend on them."""

    def __init__(self, form: VectorForm, strings: np.ndarray) -> None:
        self._form = form
        self._indices = form.indices(strings)
        self.dtype = form.dtype
        self.diagonal = form.diagonal[self._indices]

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        return np.array([self._form.image(self._indices, row)[self._indices] for row in vectors])


class VectorImage(Image):
    """Every amplitude of a whole vector outside a subspace, whatever the budget."""

    count = 0.0

    def __init__(self, form: VectorForm, residual: np.ndarray, inside: np.ndarray) -> None:
        self._form = form
        self._outside = residual.copy()
        self._outside[form.indices(inside)] = 0

    def largest(self, budget: float, num_parts: int) -> Parts:
        return lambda part: [self.part(part, num_parts)]

    def part(self, part: int = 0, num_parts: int = 1) -> Terms:
        indices = self._shuffled[part::num_parts]
        indices = indices[self._outside[indices] != 0]
        return Terms(self._form.strings(indices), self._outside[indices])

    def heaviest(self, count: int) -> Terms:
        weights = np.abs(self._outside) ** 2
        chosen = np.argpartition(-weights, min(count, len(weights) - 1))[:count]
        return Terms(self._form.strings(chosen), weights[chosen])

    @cached_property
    def _shuffled(self) -> np.ndarray:
        """The indices in a fixed order. In their own, a part's strings would share low bits."""
        return np.random.default_rng(0).permutation(len(self._outside))
