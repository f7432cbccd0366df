"""The qubit frame of shots that were taken elsewhere."""

from __future__ import annotations

from qiskit_fsqd.frames._protocol import Preparation
from qiskit_fsqd.frames.qubit._fitting import filter_state, projected_energy
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.frames.qubit._inputs import Inputs
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation


def prepare_for_shots(inputs: Inputs) -> Preparation:
    """Return the frame of the user's filter circuit, or of none."""
    gates = inputs.filter
    if gates is not None and not isinstance(gates, tuple):
        raise ValueError(
            "Shots taken elsewhere cannot be moved under a new filter. Pass filter=None for plain "
            "shots, or the filter circuit under which they were taken."
        )

    frame = QubitFrame(
        conjugation=Conjugation(inputs.hamiltonian, gates or ()),
        order=inputs.order,
        is_filtered=gates is not None,
        sector=inputs.sector,
    )
    if gates is None:
        return Preparation(frame=frame, strategy="plain")

    prepared = filter_state(gates, frame.num_qubits)
    return Preparation(
        frame=frame,
        strategy="filtered",
        filter_name=f"your circuit of {len(gates)} gates",
        filter_energy=projected_energy(inputs.hamiltonian, prepared, inputs.occupations),
    )
