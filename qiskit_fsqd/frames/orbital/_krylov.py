"""The states of a :class:`Krylov` family for a molecule: as circuits, or evolved by ffsim."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.circuits._krylov import (
    BYTES_PER_GATE,
    Krylov,
    basis_circuit,
    check_evolution_time,
    schedule_of,
)
from qiskit_fsqd.circuits.fermionic._gates import flattened, split_start
from qiskit_fsqd.circuits.fermionic._inspection import (
    check_fermionic_circuit,
    check_ffsim_memory,
    fermionic_state,
)
from qiskit_fsqd.frames._options import CircuitOptions
from qiskit_fsqd.frames.orbital._circuits import FermionicCircuit, from_circuit, from_ffsim_vector
from qiskit_fsqd.frames.orbital._double_factorization import energy_scale, factorized
from qiskit_fsqd.frames.orbital._frame import OrbitalFrame
from qiskit_fsqd.subspace._strings import labels

_SECONDS_PER_AMPLITUDE = 5e-10
"""The time of one term of the product formula, for each amplitude and pair of orbitals."""


class OrbitalFamily(NamedTuple):
    """The circuits to sample, by name, and the outcomes of those that need no shots."""

    circuits: dict[str, FermionicCircuit]
    known: tuple[str, ...] = ()


def check_reference(krylov: Krylov, given: OrbitalFrame) -> None:
    """Refuse a reference that does not hold the molecule's electrons in blocked order."""
    reference, size = krylov.reference, given.integrals.num_orbitals
    if isinstance(reference, str):
        if len(reference) != 2 * size:
            raise ValueError(
                f"The reference has {len(reference)} bits, but the molecule's {size} orbitals "
                f"need {2 * size}, with spin up in the right half."
            )
        reference = basis_circuit(reference)
    if reference is not None:
        check_fermionic_circuit(reference, size, given.particles)


def certain_determinant(circuit: QuantumCircuit, frame: OrbitalFrame) -> str | None:
    """Return the string that ``circuit`` always gives, if it only sets a determinant."""
    start = split_start(flattened(circuit))
    if frame.is_filtered or start.rest:
        return None
    occupied = set(start.occupied)
    return "".join(str(int(qubit in occupied)) for qubit in reversed(range(frame.num_qubits)))


class OrbitalKrylovPlan:
    """How a family will be made. Making the plan checks the limits, before the precursor runs."""

    def __init__(self, krylov: Krylov, given: OrbitalFrame, options: CircuitOptions) -> None:
        device, size = options.device, given.integrals.num_orbitals
        if not device.needs_gates:
            check_ffsim_memory(size, given.particles)

        self._krylov, self._options = krylov, options
        self._hamiltonian = factorized(given.integrals)
        scale = energy_scale(self._hamiltonian)
        self._schedule = schedule_of(krylov, scale, is_device=device.is_compiled)

        self._check_size(given)

    def family(self, frame: OrbitalFrame) -> OrbitalFamily:
        """Return the sampler of each state, in the orbitals of ``frame``."""
        reference = self._reference(frame)
        if self._krylov.reference is None:
            known: str | None = _reference_label(frame)
        else:
            known = certain_determinant(reference, frame)

        vector = None
        if not self._options.device.needs_gates:
            vector = fermionic_state(reference, frame.integrals.num_orbitals, frame.particles)

        circuits = {}
        with progress_bar("Evolving", "steps", self._krylov.steps) as bar:
            for step, name in enumerate(self._schedule.names):
                if step and vector is not None:
                    vector = self._advanced(vector, frame)

                if step or known is None:
                    circuits[name] = self._sampler(step, reference, vector, frame)
                bar.update()
        return OrbitalFamily(circuits, () if known is None else (known,))

    def _check_size(self, given: OrbitalFrame) -> None:
        """Refuse circuits too long to hold, or for ffsim to simulate."""
        device, size = self._options.device, given.integrals.num_orbitals
        steps, schedule = self._krylov.steps, self._schedule
        intervals = steps * (steps - 1) // 2 if device.needs_gates else steps - 1
        passes = intervals * schedule.trotter_steps * schedule.passes
        terms = passes * len(self._hamiltonian.diag_coulomb_mats)

        # A term is a rotation and a Coulomb evolution, which ffsim keeps whole.
        is_ffsim = device.takes_ffsim_gates or not device.needs_gates
        num_gates = terms * (2 if is_ffsim else 3 * size**2)
        bytes_each = BYTES_PER_GATE + is_ffsim * 64 * size**2
        remedy = "Use fewer steps, fewer trotter_steps or a smaller active space"
        what = f"Time evolution in {num_gates:,} gates"
        check_limit("max_memory", num_gates * bytes_each, what, remedy)

        if is_ffsim:
            dimension = math.prod(math.comb(size, count) for count in given.particles)
            check_evolution_time(terms * dimension * size**2 * _SECONDS_PER_AMPLITUDE, remedy)

    def _reference(self, frame: OrbitalFrame) -> QuantumCircuit:
        """Return the circuit of the first state, in the given orbitals."""
        reference = self._krylov.reference
        if isinstance(reference, QuantumCircuit):
            return reference.remove_final_measurements(inplace=False)
        if reference is not None:
            return basis_circuit(reference)

        circuit = basis_circuit(_reference_label(frame))
        if (rotation := frame.filter_circuit()) is not None:
            circuit.compose(rotation, inplace=True)
        return circuit

    def _advanced(self, vector: np.ndarray, frame: OrbitalFrame) -> np.ndarray:
        """Return ffsim's state vector one ``dt`` later."""
        from ffsim import simulate_trotter_double_factorized

        return simulate_trotter_double_factorized(
            vector,
            self._hamiltonian,
            self._schedule.dt,
            norb=frame.integrals.num_orbitals,
            nelec=frame.particles,
            n_steps=self._schedule.trotter_steps,
            order=self._krylov.order // 2,  # ffsim numbers the orders 1, 2, 4, … as 0, 1, 2, ….
        )

    def _sampler(
        self, step: int, reference: QuantumCircuit, vector: np.ndarray | None, frame: OrbitalFrame
    ) -> FermionicCircuit:
        """Return the sampler of one state: from its vector if that is known, or else of gates."""
        from ffsim.qiskit import SimulateTrotterDoubleFactorizedJW

        if vector is not None:
            return from_ffsim_vector(vector, frame, self._options)

        circuit = reference.copy()
        if step:
            evolution = SimulateTrotterDoubleFactorizedJW(
                self._hamiltonian,
                step * self._schedule.dt,
                n_steps=step * self._schedule.trotter_steps,
                order=self._krylov.order // 2,
            )
            circuit.append(evolution, circuit.qubits)
        return from_circuit(circuit, frame, self._options, frame.seed)


def _reference_label(frame: OrbitalFrame) -> str:
    assert frame.reference is not None
    return labels(frame.reference, frame.num_qubits)[0]
