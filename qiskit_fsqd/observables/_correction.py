"""The second-order correction on qubits, from listed terms, a whole vector or an MPS."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.levels._sector import penalized, sector_state
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace.growth._convergence import Estimate
from qiskit_fsqd.subspace.growth._correction import Perturbed
from qiskit_fsqd.subspace.growth._semistochastic import drawn_correction, estimated_correction
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from qiskit_fsqd.subspace.operators.qubit._residual import (
    draw_outside,
    filtered_residual,
    num_draws,
    residual_of,
)
from qiskit_fsqd.subspace.operators.qubit._vectors import VectorImage
from qiskit_fsqd.tensors._chain import MPS, bond_dimension
from qiskit_fsqd.tensors.dmrg._minima import lanczos_step
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mps._state import as_mps, to_vector

if TYPE_CHECKING:
    from dask.distributed import Client


def qubit_correction(
    operator: QubitOperator, state: Perturbed, client: Client | None, max_error: float
) -> Estimate:
    """Return the correction to the energy of a state that needs no projection."""
    if not operator.draws_terms(len(state.strings)):
        return estimated_correction(state, client, max_error)

    residual = residual_of(operator.conjugation, state.strings, state.vector)
    return _from_residual(state, residual, client, max_error)


def sector_correction(
    conjugation: Conjugation,
    sector: Occupations,
    penalty: tuple[float, ...],
    pairs: Eigenpairs,
    level: int,
    client: Client | None,
    max_error: float,
) -> Estimate:
    """Return the correction to the energy of a state that is projected onto a sector.

    The couplings are those of the projected state ψ, as <x|U†(H − E)|ψ>. That vector lies in the
    sector, so no other sector adds to the sum. The denominators are those of the penalized
    operator, so no other sector makes them small.
    """
    state = Perturbed.of(QubitOperator(penalized(conjugation, sector, penalty)), pairs, level)
    projected = as_mps(sector_state(conjugation, state.strings, state.vector, sector))
    if (form := conjugation.vectors) is None:
        return _from_residual(state, filtered_residual(conjugation, projected), client, max_error)

    whole = form.filtered(conjugation.hamiltonian.residual(to_vector(projected)))
    total = state.sum_over(*VectorImage(form, whole, state.strings).part())
    state.warn_if_unreliable([total])
    return Estimate(total.energy, 0.0)


def state_correction(hamiltonian: Hamiltonian, state: MPS) -> Estimate:
    """Return the correction to a state that lies in no one subspace, from one Lanczos step.

    That is second order with a single denominator, the mean of them all.
    """
    _, coupling, gap = lanczos_step(hamiltonian, state, 2 * bond_dimension(state) + 64)
    return Estimate(gap / 2 - math.copysign(math.hypot(gap / 2, coupling), gap), 0.0)


def _from_residual(
    state: Perturbed, residual: MPS, client: Client | None, max_error: float
) -> Estimate:
    draw = partial(draw_outside, residual, state.strings)
    return drawn_correction(state, draw, num_draws(state.budget), client, max_error)
