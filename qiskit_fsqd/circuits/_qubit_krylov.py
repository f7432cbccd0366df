"""The states of a :class:`Krylov` family on qubits: as circuits, or evolved classically."""

from __future__ import annotations

from typing import NamedTuple

from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.circuits._krylov import BYTES_PER_GATE, Krylov, check_evolution_time, schedule_of
from qiskit_fsqd.circuits._program import State, read_program, unitary_gates
from qiskit_fsqd.circuits._simulation import simulate, simulate_truncated
from qiskit_fsqd.circuits._trotter import ProductFormula
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mps._evolution import check_evolution, evolution_seconds, evolve
from qiskit_fsqd.tensors.vectors._circuit import MAX_VECTOR_QUBITS

_MAX_DISCARDED = 0.5
"""The share of a state that truncation may take without a warning. The shots only suggest strings,
so rough states still serve, and less would warn of them."""


class QubitFamily(NamedTuple):
    """States to sample, by name."""

    states: dict[str, State]
    discarded: float | None = None
    """The share of its weight that the last state lost, if they were evolved classically."""


class QubitKrylovPlan:
    """How a family will be made. Making the plan checks the limits, and costs little."""

    def __init__(
        self, krylov: Krylov, hamiltonian: Hamiltonian, *, is_device: bool, is_classical: bool
    ) -> None:
        schedule = schedule_of(krylov, hamiltonian.scale, is_device=is_device)
        self._names, self._max_bond = schedule.names, krylov.max_bond
        self._num_qubits, self._is_classical = hamiltonian.num_qubits, is_classical
        self._formula = ProductFormula(
            hamiltonian.paulis, schedule.dt, krylov.order, schedule.trotter_steps
        )

        repeats = 1 if self._is_classical else krylov.steps * (krylov.steps - 1) // 2
        num_gates = repeats * self._formula.num_gates
        check_limit(
            "max_memory",
            num_gates * BYTES_PER_GATE,
            f"Time evolution in {num_gates:,} gates",
            "Use fewer steps, fewer trotter_steps, a lower order or a shorter dt",
        )
        if self._is_classical:
            check_evolution(hamiltonian.num_qubits, krylov.steps, krylov.max_bond)

    def check_time(self) -> None:
        """Refuse or announce a long classical evolution."""
        if self._is_classical:
            count = len(self._names) - 1
            seconds = evolution_seconds(self._num_qubits, self._step(), count, self._max_bond)
            remedy = (
                "Use fewer steps or trotter_steps, a smaller max_bond in Krylov, or reorder=True"
            )
            check_evolution_time(seconds, remedy)

    def family(self, reference: QuantumCircuit) -> QubitFamily:
        """Return the states that evolve from the one that ``reference`` prepares, and that one."""
        names = self._names
        if not self._is_classical:
            circuits = [reference.compose(self._formula.circuit(k)) for k in range(len(names))]
            return QubitFamily(dict(zip(names, circuits, strict=True)))

        program, size = read_program(reference, exact=True), reference.num_qubits
        if size <= MAX_VECTOR_QUBITS:
            start, lost = simulate(program, range(size)), 0.0
        else:
            start, lost = simulate_truncated(program, range(size), self._max_bond)
        evolved = evolve(start.mps(), self._step(), len(names) - 1, self._max_bond)

        discarded = 1 - (1 - lost) * (1 - evolved[-1].discarded) if evolved else 0.0
        if discarded > _MAX_DISCARDED:
            warn(
                f"The time evolution lost {discarded:.0%} of the state to truncation, so the later "
                "shots are not those of a quantum computer. The energy is still variational. Raise "
                "max_bond in Krylov, use fewer steps, or try reorder=True."
            )

        states: list[State] = [reference, *(found.state for found in evolved)]
        return QubitFamily(dict(zip(names, states, strict=True)), discarded)

    def _step(self) -> list[Gate]:
        """Return the gates that take each state to the next."""
        return unitary_gates(self._formula.circuit(1), "The time evolution")
