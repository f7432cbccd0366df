"""The frame of an operator as it is given, or of a file."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qiskit_fsqd.circuits._filtered_hamiltonian import FilteredHamiltonian
from qiskit_fsqd.frames._protocol import Frame, Stored
from qiskit_fsqd.frames.orbital._frame import OrbitalFrame
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.hamiltonians._ffsim import is_of_ffsim
from qiskit_fsqd.hamiltonians._molecule import Molecule
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.tensors.mpo._hamiltonian import as_hamiltonian

_RESTORERS: dict[str, Callable[[Stored], Frame]] = {
    QubitFrame.kind: QubitFrame.restored,
    OrbitalFrame.kind: OrbitalFrame.restored,
}


def given_frame(operator: object) -> Frame:
    """Return the frame of an operator as it is given, whose strings a molecule has blocked."""
    if is_of_ffsim(operator):
        operator = molecule_of_ffsim(operator, None)
    if isinstance(operator, FilteredHamiltonian):
        conjugation = operator.conjugation
        order = np.arange(operator.num_qubits)
        return QubitFrame(conjugation=conjugation, order=order, is_filtered=bool(conjugation.gates))

    if not isinstance(operator, Molecule):
        return given_frame(FilteredHamiltonian(Conjugation(as_hamiltonian(operator))))

    if operator.integrals is not None:
        return OrbitalFrame(integrals=operator.integrals, numbers=operator.quantum_numbers)

    return QubitFrame(
        conjugation=Conjugation(as_hamiltonian(operator.hamiltonian)),
        order=np.arange(operator.num_qubits).reshape(2, -1).T.ravel(),
        is_filtered=False,
        sector=Sector(particles=operator.particles, up_qubits=range(operator.num_orbitals)),
    )


def restore_frame(stored: Stored) -> Frame:
    """Return the frame that a file describes."""
    return _RESTORERS[stored.kind](stored)


def molecule_of_ffsim(hamiltonian: object, sector: Sector | None) -> Molecule:
    """Return an ffsim Hamiltonian with the electrons that a sector names."""
    particles = getattr(sector, "particles", None)
    if not isinstance(particles, tuple):
        raise TypeError(
            "An ffsim Hamiltonian does not know its electrons. Pass "
            "Molecule.from_ffsim(hamiltonian, (up, down)) in its place."
        )
    return Molecule.from_ffsim(hamiltonian, particles)
