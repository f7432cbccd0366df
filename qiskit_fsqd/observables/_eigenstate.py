"""Expectation values, correlations, entropies and the energy variance of a state on qubits."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.observables._cone_state import ConeState
from qiskit_fsqd.observables._correlations import correlation_matrix, mps_values, vector_values
from qiskit_fsqd.observables._entropy import (
    cone_entropy,
    mps_entropy,
    tomographic_entropy,
    vector_entropy,
)
from qiskit_fsqd.subspace._matrix import LocalMatrix
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace.growth._correction import PartialSum, Perturbed
from qiskit_fsqd.subspace.growth._semistochastic import estimated_correction
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from qiskit_fsqd.subspace.operators.qubit.windows._cones import WIDEST_END, WIDEST_TABLE
from qiskit_fsqd.tensors._chain import MPS, bond_dimension
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors.mpo._operator import (
    OperatorChain,
    is_canonical,
    matrix_element,
    mpo_product,
    shifted,
    squared_norm,
)
from qiskit_fsqd.tensors.mpo._paulis import pauli_mpo
from qiskit_fsqd.tensors.mps._state import to_vector
from qiskit_fsqd.tensors.vectors._circuit import MAX_VECTOR_QUBITS

_SQUARABLE_BOND = 5
"""The largest bond dimension of an MPO that is squared, for a tighter bound on the variance's
error. The square has this bond squared, and more would cost far more than the variance."""
_MAX_WHOLE = 24
"""Up to so many qubits on a graph, a whole vector stands in for light cones that are too wide."""
_MAX_TOMOGRAPHY = 4
"""The most sites whose entropy comes from their Pauli strings. Each further one quadruples them."""

_Answer = TypeVar("_Answer")


@dataclass(frozen=True, eq=False)
class Eigenstate:
    """One state on the sites. Each question goes to the cheapest of its forms that can answer."""

    conjugation: Conjugation
    cones: ConeState | None
    """The state as the filter times an eigenvector, unless it was then projected or combined."""
    mps: Callable[[], MPS]

    def expectation(self, terms: SparsePauliOp) -> complex:
        """Return the expectation value of a Pauli sum."""

        def by_mps() -> complex:
            return matrix_element(self.mps(), pauli_mpo(terms), self.mps())

        if self.cones is None:
            return by_mps()
        if not self.conjugation.is_on_graph:
            value = _subspace_expectation(terms, self.cones)
            return by_mps() if value is None else value

        def by_cones(cones: ConeState) -> complex:
            sparse = terms.to_sparse_list()
            paulis = [tuple(zip(sites, letters, strict=True)) for letters, sites, _ in sparse]
            return terms.coeffs @ cones.values(paulis)

        return self._first_of(
            [by_cones],
            lambda state: state.expectation_value(terms),
            by_mps,
            "Ask for shorter strings, or solve under a filter with fewer layers.",
        )

    def correlations(self, paulis: str) -> np.ndarray:
        """Return <P_i Q_j> at [i, j]."""
        matrix = partial(correlation_matrix, size=self.conjugation.num_qubits, paulis=paulis)
        return self._first_of(
            [lambda cones: matrix(self._narrow(cones).values)],
            lambda state: matrix(partial(vector_values, state)),
            lambda: matrix(partial(mps_values, self.mps())),
            "Solve under a filter with fewer layers.",
        )

    def entropy(self, sites: Sequence[int]) -> float:
        """Return the entropy of some sites, which are neither none nor all."""
        rest = sorted(set(range(self.conjugation.num_qubits)) - set(sites))
        sites = min(sorted(sites), rest, key=len)

        ways = [lambda cones: cone_entropy(cones, sites)]
        if len(sites) <= _MAX_TOMOGRAPHY:
            place = int(len(sites) > 2)  # Two sites have so few strings that those come first.
            ways.insert(place, lambda cones: tomographic_entropy(self._narrow(cones), sites))

        return self._first_of(
            ways,
            lambda state: vector_entropy(state.data, sites),
            lambda: mps_entropy(self.mps(), sites),
            "Ask for fewer qubits or ones that lie together, or solve with a smaller "
            "max_dimension or a filter with fewer layers.",
        )

    def _first_of(
        self,
        by_cones: Sequence[Callable[[ConeState], _Answer]],
        by_vector: Callable[[Statevector], _Answer],
        by_mps: Callable[[], _Answer],
        remedy: str,
    ) -> _Answer:
        """Return the first answer that is not refused. A wide lattice never gets an MPS."""
        size, cones = self.conjugation.num_qubits, self.cones
        ways: list[Callable[[], _Answer]] = []
        if cones is not None and size > MAX_VECTOR_QUBITS:
            ways += [partial(way, cones) for way in by_cones]

        if size <= (_MAX_WHOLE if self.conjugation.is_on_graph else MAX_VECTOR_QUBITS):
            ways.append(lambda: by_vector(self._whole()))
        elif cones is None or not self.conjugation.is_too_entangled:
            ways.append(by_mps)

        for way in ways[:-1]:
            with suppress(LimitError):
                return way()
        try:
            return ways[-1]()
        except LimitError as error:
            raise LimitError(f"{error} {remedy}") from None

    def _narrow(self, cones: ConeState) -> ConeState:
        """Refuse to tabulate each site's cone, if those are wide or an MPS would be quicker."""
        widest = WIDEST_TABLE if self.conjugation.is_too_entangled else WIDEST_END
        if (width := cones.widest_cone) > widest:
            raise LimitError(f"A site's light cone has {width} qubits, and at most {widest} fit.")
        return cones

    def _whole(self) -> Statevector:
        if self.cones is None or self.cones.num_qubits == 1:
            return Statevector(to_vector(self.mps()))
        return self.cones.whole


def _subspace_expectation(observable: SparsePauliOp, state: ConeState) -> complex | None:
    """Return <v|U†OU|v> exactly from O's own matrix, or ``None`` if its terms spread too far."""
    strings, vector = state.strings, state.vector
    total = 0j
    for unit, values in ((1, observable.coeffs.real), (1j, observable.coeffs.imag)):
        if values.any():
            part = as_hamiltonian(SparsePauliOp(observable.paulis, values))
            filtered = Conjugation(part, state.gates)
            if state.gates and not filtered.tabulable(len(strings)):
                return None

            path = QubitOperator(filtered, "finite_range").path(strings, 0.0)
            matrix = LocalMatrix(path, strings, 8 * vector.nbytes)
            image = matrix.multiply(vector[None].astype(np.result_type(vector, matrix.dtype)))
            total += unit * (np.vdot(vector, image).real + part.constant)
    return total


class _Residual(Perturbed):
    """An eigenstate whose sums over outside strings have no denominators."""

    def sum_over(self, strings: np.ndarray, couplings: np.ndarray) -> PartialSum:
        return PartialSum(float(np.vdot(couplings, couplings).real), 0.0, False)


def sampled_variance(operator: QubitOperator, pairs: Eigenpairs) -> tuple[float, float]:
    """Return Σ |<x|H|v>|² outside the subspace, summed as the correction is, and its uncertainty.

    That is three standard errors, and the effect of the Pauli terms that wide windows leave out.
    """
    value, error = estimated_correction(_Residual.of(operator, pairs, 0))
    local = operator.conjugation.local
    dropped = local.expansion.dropped if local else 0.0
    return value, 3 * error + 2 * math.sqrt(value * dropped) + dropped


def energy_variance(hamiltonian: Hamiltonian, state: MPS, error: float) -> tuple[float, float]:
    """Return the variance of a normalized state, and how far it can be from that of a neighbour.

    With A = H − E, a neighbour at a distance δ = ``error`` has a variance within
    2 δ ‖A²|state>‖ + (‖A‖ δ)² of ‖A|state>‖². Where A² is affordable, that is far tighter than a
    bound from ‖A‖ alone, since A|state> holds only a few excitations.
    """
    with progress_bar("Variance", "steps"):
        energy = hamiltonian.elements([state]).item().real
        centred = shifted(hamiltonian.mpo, -energy)
        norm = hamiltonian.norm_bound + abs(energy)
        if hamiltonian.acts_on_vectors:
            variance = float(np.linalg.norm(hamiltonian.residual(to_vector(state))) ** 2)
        else:
            variance = max(0.0, squared_norm(centred, state))

        twice = norm * math.sqrt(variance)
        is_squarable = bond_dimension(centred) <= _SQUARABLE_BOND and is_canonical(centred)
        if is_squarable and not hamiltonian.acts_on_vectors:
            square = OperatorChain(mpo_product(centred, centred)).compress().mpo()
            twice = min(twice, math.sqrt(abs(squared_norm(square, state)) + 1e-15 * norm**4))

        shift = 2 * error * math.sqrt(variance) + norm * error**2  # Of the neighbour's energy.
        return variance, 2 * error * twice + (norm * error) ** 2 + shift**2 + 1e-15 * norm**2
