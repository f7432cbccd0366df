"""The penalty λ (N − N₀)² + μ (N − N₀) that makes a sector the lowest.

DMRG keeps to its sector without it. A filter does not, so the filtered subspace needs one. The
weakest that works disturbs that search least, and the chemical potentials μ let λ stay weak.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors.dmrg._problem import Landscape
from qiskit_fsqd.tensors.dmrg._sweep import SweepSettings
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors.mps._state import compressed

_BOND = 16
"""The bond dimension for the neighbouring sectors' energies: their accuracy against time."""
_WEAKEST = 0.25
"""The margin on λ, in units of the Hamiltonian's scale. More lifts the other sectors more surely,
but widens the spectrum."""
_CLEAR_GAP = 1e-3
"""A sector this far below its neighbours, in the same units, needs no penalty."""


def stiffened(
    hamiltonian: Hamiltonian, sector: Occupations, penalty: tuple[float, ...], factor: float
) -> tuple[float, ...]:
    """Return the weights (λ, μ, …) with λ raised by ``factor``, or the weakest for none."""
    if not penalty:
        return (_WEAKEST * hamiltonian.scale, *[0.0] * len(sector.counts))
    strength, *potentials = penalty
    return (factor * strength, *potentials)


def estimated_penalty(
    hamiltonian: Hamiltonian, sector: Occupations, ground: MPS, unconstrained: MPS
) -> tuple[float, ...]:
    """Return the weights (λ, μ, …), or none if the sector seems to be the lowest already.

    Each μ levels the sectors with one particle more and one fewer, and λ lifts them clear.

    Args:
        hamiltonian: The Hamiltonian.
        sector: The sector.
        ground: The lowest state in the sector.
        unconstrained: A rough ground state among all sectors, which must be lifted too.
    """
    rough = compressed(ground, 0.0, _BOND)
    own = _rough_energy(hamiltonian, sector, rough)
    gaps = np.array(
        [
            [_rough_energy(hamiltonian, _moved(sector, group, step), rough) for step in (-1, 1)]
            for group in range(len(sector.counts))
        ]
    )
    fewer, more = (gaps - own).T

    excesses = np.array([as_hamiltonian(e).energy(unconstrained) for e in sector.excesses()])
    is_elsewhere = excesses @ excesses > 0.25
    depth = (hamiltonian.energy(ground) - hamiltonian.energy(unconstrained)) / hamiltonian.scale
    if min(*fewer, *more) > _CLEAR_GAP and not (is_elsewhere and depth > 0):
        return ()

    potentials = np.array([_potential(*pair) for pair in zip(fewer, more, strict=True)])
    needed = max(0.0, *(potentials - fewer), *(-potentials - more))
    if is_elsewhere:
        needed = max(needed, (depth - potentials @ excesses) / (excesses @ excesses))
    weights = np.array([_WEAKEST + needed, *potentials])
    return tuple((hamiltonian.scale * weights).tolist())


def penalty_for_stabilizers(
    hamiltonian: Hamiltonian, sector: Occupations, ground: MPS, unconstrained: MPS
) -> tuple[float, ...]:
    """Return the same for a sector with Pauli strings, where every other sector pays λ at least."""
    depth = (hamiltonian.energy(ground) - hamiltonian.energy(unconstrained)) / hamiltonian.scale
    if depth <= _CLEAR_GAP:
        return ()
    return (hamiltonian.scale * (_WEAKEST + depth), *[0.0] * len(sector.counts))


def _moved(sector: Occupations, group: int, step: int) -> Occupations:
    counts = list(sector.counts)
    counts[group] += step
    return sector._replace(counts=tuple(counts))


def _rough_energy(hamiltonian: Hamiltonian, sector: Occupations, near: MPS) -> float:
    """Return about the lowest energy of a sector next to that of ``near``, or else infinity."""
    sizes = np.bincount(sector.groups, minlength=len(sector.counts))
    if min(sector.counts) < 0 or (sector.counts > sizes).any():
        return np.inf

    angle = 0.5 / len(near) ** 0.5  # Flips about one qubit in all.
    rotation = np.array([[1, -angle], [angle, 1]])
    landscape = Landscape(hamiltonian, sector)
    sweeper = landscape.sweeper(MPS([rotation @ tensor for tensor in near]), _BOND)
    if sweeper is None:
        return np.inf
    for noise in (1e-3, 1e-4, 0.0):
        sweeper.sweep(SweepSettings(_BOND, 1e-2, noise))
    return sweeper.energy


def _potential(fewer: float, more: float) -> float:
    """Return the μ that levels two gaps, or that just closes the only one if it is negative."""
    if np.isfinite(fewer) and np.isfinite(more):
        return (fewer - more) / 2
    return min(fewer, 0.0) - min(more, 0.0)
