"""Noticing shots and states that lack a molecule's symmetry."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.frames._protocol import Frame
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.hamiltonians._quantum_numbers import possible_spins
from qiskit_fsqd.hamiltonians._sector import occupations
from qiskit_fsqd.subspace._strings import permute, unpack

_SPIN_TOLERANCE = 0.05
"""How far <S²> may lie from an eigenvalue without a warning. Less would warn of truncations that do
no harm, and more would pass over real mixtures."""

NO_COMPONENT = (
    "No shot has a component of the molecule's total spin and irrep, although some have its "
    "particle numbers. A spin S needs at least 2S singly occupied orbitals."
)


def lacks_symmetry(frame: Frame, strings: np.ndarray) -> bool:
    """Say whether some of the user's strings have the particle numbers, and yet none is valid."""
    if frame.visible_sector is None or frame.is_valid(permute(strings, frame.order)).any():
        return False
    sector = occupations(frame.visible_sector, frame.num_qubits)
    return bool(sector.contains(unpack(strings, frame.num_qubits)).any())


def warn_of_mixed_spin(solution: Solution) -> None:
    """Warn if a molecule's ground state is far from every eigenvalue S(S + 1) that it can have."""
    value = solution.spin_square if solution.has_spin_squares else None
    sector = solution.frame.sector
    if value is None or sector is None or not isinstance(sector.particles, tuple):
        return

    spins = np.array(possible_spins(solution.num_qubits // 2, sector.particles))
    allowed = spins * (spins + 1)
    nearest = allowed[np.argmin(np.abs(allowed - value))]
    if abs(value - nearest) > _SPIN_TOLERANCE:
        warn(
            f"The state is not a spin eigenstate: <S²> is {value:.3f}, and the nearest eigenvalue "
            f"is {nearest:g}. The energy is still an upper bound, but it mixes several spins. Give "
            "the Molecule a total_spin (command line: --total-spin) for a state of one."
        )
