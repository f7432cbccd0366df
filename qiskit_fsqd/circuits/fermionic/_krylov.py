"""The states of a :class:`Krylov` family for a molecule: as circuits, or evolved by ffsim."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.circuits._krylov import BYTES_PER_GATE, Krylov, check_evolution_time, schedule_of
from qiskit_fsqd.circuits.fermionic._inspection import check_ffsim_memory, fermionic_state
from qiskit_fsqd.hamiltonians._integrals import Integrals

if TYPE_CHECKING:
    from ffsim import DoubleFactorizedHamiltonian

_NEGLIGIBLE = 1e-4
"""The share of the largest two-body term below which a term is left out of the evolution. More
gives shorter circuits and a less faithful evolution. The energy uses all terms either way."""
_SECONDS_PER_AMPLITUDE = 5e-10
"""The time of one term of the product formula, for each amplitude and pair of orbitals."""


class FermionicKrylovPlan:
    """How a family will be made. Making the plan checks the limits, before the precursor runs."""

    def __init__(
        self,
        krylov: Krylov,
        integrals: Integrals,
        particles: tuple[int, int],
        *,
        is_device: bool,
        is_classical: bool,
        takes_ffsim_gates: bool,
    ) -> None:
        self._size, self._particles = integrals.num_orbitals, particles
        if is_classical:
            check_ffsim_memory(self._size, particles)

        self._is_classical = is_classical
        self._order = krylov.order // 2  # ffsim numbers the orders 1, 2, 4, … as 0, 1, 2, ….
        self._hamiltonian = factorized(integrals)
        self._schedule = schedule_of(krylov, _energy_scale(self._hamiltonian), is_device=is_device)
        self._check_size(krylov.steps, is_ffsim=is_classical or takes_ffsim_gates)

    def family(
        self, reference: QuantumCircuit
    ) -> Iterator[tuple[str, QuantumCircuit | np.ndarray]]:
        """Yield each state with its name: as ffsim's vector if that is known, or else as gates."""
        vector = None
        if self._is_classical:
            vector = fermionic_state(reference, self._size, self._particles)

        for step, name in enumerate(self._schedule.names):
            if step and vector is not None:
                vector = self._advanced(vector)
            yield name, self._circuit(reference, step) if vector is None else vector

    def _check_size(self, steps: int, *, is_ffsim: bool) -> None:
        """Refuse circuits too long to hold, or for ffsim to simulate."""
        size, schedule = self._size, self._schedule
        intervals = steps - 1 if self._is_classical else steps * (steps - 1) // 2
        passes = intervals * schedule.trotter_steps * schedule.passes
        terms = passes * len(self._hamiltonian.diag_coulomb_mats)

        # A term is a rotation and a Coulomb evolution, which ffsim keeps whole.
        num_gates = terms * (2 if is_ffsim else 3 * size**2)
        bytes_each = BYTES_PER_GATE + is_ffsim * 64 * size**2
        remedy = "Use fewer steps, fewer trotter_steps or a smaller active space"
        what = f"Time evolution in {num_gates:,} gates"
        check_limit("max_memory", num_gates * bytes_each, what, remedy)

        if is_ffsim:
            dimension = math.prod(math.comb(size, count) for count in self._particles)
            check_evolution_time(terms * dimension * size**2 * _SECONDS_PER_AMPLITUDE, remedy)

    def _advanced(self, vector: np.ndarray) -> np.ndarray:
        from ffsim import simulate_trotter_double_factorized

        return simulate_trotter_double_factorized(
            vector,
            self._hamiltonian,
            self._schedule.dt,
            norb=self._size,
            nelec=self._particles,
            n_steps=self._schedule.trotter_steps,
            order=self._order,
        )

    def _circuit(self, reference: QuantumCircuit, step: int) -> QuantumCircuit:
        from ffsim.qiskit import SimulateTrotterDoubleFactorizedJW

        circuit = reference.copy()
        if step:
            evolution = SimulateTrotterDoubleFactorizedJW(
                self._hamiltonian,
                step * self._schedule.dt,
                n_steps=step * self._schedule.trotter_steps,
                order=self._order,
            )
            circuit.append(evolution, circuit.qubits)
        return circuit


def factorized(integrals: Integrals) -> DoubleFactorizedHamiltonian:
    """Return H as a one-body term and a sum of rotated density–density terms, less its constant.

    This is the double factorization of Motta et al., npj Quantum Inf. 7, 83. It costs O(n⁶).
    ffsim's own routine would not take integrals with only four-fold symmetry, and would split the
    interaction of a Hubbard model, which is one term here, into one for each site.
    """
    from ffsim import DoubleFactorizedHamiltonian

    size, two_body = integrals.num_orbitals, integrals.two_body
    coulomb = np.einsum("ppqq->pq", two_body)
    if np.count_nonzero(coulomb) == np.count_nonzero(two_body):
        matrices, rotations = coulomb[None].copy(), np.eye(size)[None]
    else:
        matrices, rotations = _squares(two_body)

    one_body = integrals.one_body - np.einsum("prrq->pq", two_body) / 2
    # In terms of Z the two-body terms hold no mean field, so the product formula errs less.
    return DoubleFactorizedHamiltonian(one_body, matrices, rotations).to_z_representation()


def _energy_scale(hamiltonian: DoubleFactorizedHamiltonian) -> float:
    """Return the larger of the one-body levels' spread and half the strongest repulsion.

    The spread is a median, so that a few core levels do not set it.
    """
    levels = np.linalg.eigvalsh(hamiltonian.one_body_tensor)
    spread = 2 * np.median(np.abs(levels - np.median(levels)))
    repulsion = np.abs(hamiltonian.diag_coulomb_mats).max() / 2
    return float(max(spread, repulsion) or np.ptp(levels) or 1.0)


def _squares(two_body: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write (pq|rs) as Σ w L_pq L_rs with Hermitian L, and diagonalize each L.

    Returns:
        The Coulomb matrices and the rotations, each (terms, n, n), with the largest term last.
    """
    size = len(two_body)
    swapped = two_body.swapaxes(2, 3)

    # The part that is odd in r and s has antisymmetric factors A, and A A = −(iA)(iA).
    weights, factors = [], []
    for sign, phase in ((1, 1), (-1, 1j)):
        part = (two_body + sign * swapped).reshape(size**2, size**2) / 2
        if part.any():
            values, vectors = np.linalg.eigh(part)
            weights += list(sign * values)
            factors += list(phase * vectors.T.reshape(-1, size, size))

    sizes = np.abs(weights)
    kept = [term for term in np.argsort(sizes) if sizes[term] > _NEGLIGIBLE * sizes.max()]
    levels, rotations = np.linalg.eigh(np.array([factors[term] for term in kept]))
    return np.einsum("t,tp,tq->tpq", np.array(weights)[kept], levels, levels), rotations
