"""Knowing a run's own checkpoint: by its fingerprint, and where that differs for no good reason.

An MPO enters a fingerprint in a gauge that depends on the processor's rounding, so it is compared
as an operator. And release 0.1.0 posed some runs differently: it dropped an MPO's faint terms, and
compiled nothing for a noisy Aer simulator.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_fsqd.circuits._krylov import Krylov, settings_of
from qiskit_fsqd.encoding._ansatz import BrickWall
from qiskit_fsqd.filters._advice import filter_state, projected_energy
from qiskit_fsqd.filters._choice import FilterPlan
from qiskit_fsqd.filters._inputs import Inputs, Sampled
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.problems._fingerprint import Fingerprint
from qiskit_fsqd.problems._protocol import Preparation
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.transpiler._options import CircuitOptions


def fingerprint_of(plan: FilterPlan, circuits: CircuitOptions, seed: int | None) -> str:
    """Return the digest of format version 1. The order of its values is part of the format."""
    inputs, filtering, device = plan.inputs, plan.filtering, circuits.device
    hamiltonian, scale = inputs.hamiltonian, inputs.hamiltonian.scale
    fingerprint = Fingerprint(hamiltonian.num_qubits)

    if (terms := hamiltonian.paulis) is None:
        fingerprint.add([hamiltonian.mpo[0] / scale, *hamiltonian.mpo[1:]])
    else:
        symplectic = np.packbits(np.hstack([terms.paulis.x, terms.paulis.z]), axis=1)
        ranked = np.lexsort(symplectic.T)
        fingerprint.add(symplectic[ranked].tobytes())
        fingerprint.add(terms.coeffs[ranked] / scale)

    sizes = [f"{scale:.9e}", f"{hamiltonian.constant:.9e}"]
    fingerprint.add([*sizes, inputs.order, plan.settings, _described(inputs.state)])
    fingerprint.add(
        [
            inputs.occupations and inputs.occupations[:2],
            seed,
            circuits.strategy.name,
            device.needs_gates,
            filtering.max_bond,
            filtering.restarts,
            circuits.state_ansatz,
            circuits.projection_ansatz,
            circuits.projection_bond,
            circuits.amplification_rounds,
            device.backend_name,
            device.pass_manager is not None,
            0,  # The number of candidates, which a resumed run is free to change.
        ]
    )
    if inputs.sector is not None and inputs.sector.paulis:
        fingerprint.add(sorted(inputs.sector.paulis.items()))
    return fingerprint.text()


def recognized_on_qubits(
    plan: FilterPlan, stored: Preparation, fingerprint: str, seed: int | None, version: int
) -> Preparation | None:
    """Return a file's preparation with this Hamiltonian, if nothing else sets it apart.

    That includes a run from when the default filter was ``BrickWall(2)`` on every lattice.
    """
    if (inputs := _inputs_as_stored(plan.inputs, stored, version)) is None:
        return None

    former = replace(plan.off_lattice(), inputs=inputs)
    for circuits in _options_as_stored(former.planned_circuits, version):
        if fingerprint_of(former, circuits, seed) == fingerprint:
            return _with_hamiltonian(stored, plan.inputs.hamiltonian)
    return None


def _inputs_as_stored(inputs: Inputs, stored: Preparation, version: int) -> Inputs | None:
    """Return the inputs with a file's MPO in place of theirs, or ``None`` if it is another."""
    if not isinstance(stored.frame, QubitFrame):
        return None
    given, held = inputs.hamiltonian, stored.frame.conjugation.hamiltonian
    if given.paulis is not None:
        return inputs

    if held.paulis is not None or not given.is_close(held, check_faint=version > 1):
        return None
    return replace(inputs, hamiltonian=held)


def _options_as_stored(circuits: CircuitOptions, version: int) -> list[CircuitOptions]:
    """Return the options that the writer of a file may have made of the same call."""
    if version > 1 or not circuits.device.is_aer:
        return [circuits]

    uncompiled = replace(circuits, device=replace(circuits.device, backend=None))
    return [circuits, uncompiled, replace(uncompiled, projection_ansatz=BrickWall(3))]


def _with_hamiltonian(preparation: Preparation, hamiltonian: Hamiltonian) -> Preparation:
    """Put an MPO into a stored frame, and drop the energies of one that lacked terms."""
    frame = preparation.frame
    assert isinstance(frame, QubitFrame)
    if hamiltonian.paulis is not None:
        return preparation

    conjugation = replace(frame.conjugation, hamiltonian=hamiltonian)
    preparation = replace(preparation, frame=replace(frame, conjugation=conjugation))
    if hamiltonian.is_close(frame.conjugation.hamiltonian, check_faint=True):
        return preparation

    filter_energy = None
    if frame.is_filtered:
        prepared = filter_state(conjugation.gates, frame.num_qubits)
        filter_energy = projected_energy(hamiltonian, prepared, frame.occupations)
    return replace(preparation, dmrg_energy=None, dmrg_is_exact=False, filter_energy=filter_energy)


def _described(state: Sampled | None) -> object:
    """Return the values of a state that a fingerprint covers."""
    return [*settings_of(state), state.reference] if isinstance(state, Krylov) else state
