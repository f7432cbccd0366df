"""The user's inputs to a run on qubits, checked and put in the order of the chain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit

from qiskit_fsqd._support.checks import check_num_qubits
from qiskit_fsqd.circuits._krylov import Krylov
from qiskit_fsqd.circuits._program import State, check_circuit, read_program
from qiskit_fsqd.filters._methods import EdgeMethod, FilterMethod
from qiskit_fsqd.filters._qubit_order import short_order
from qiskit_fsqd.hamiltonians._sector import Occupations, Sector, occupations
from qiskit_fsqd.lattices._layers import Layout
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors.mps._state import as_mps, permuted

Sampled: TypeAlias = State | tuple[QuantumCircuit, ...] | Krylov


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """Site i of everything here is the user's qubit ``order[i]``."""

    order: np.ndarray
    hamiltonian: Hamiltonian
    state: Sampled | None
    """A tuple holds at least two circuits."""
    sector: Sector | None
    occupations: Occupations | None
    filter: FilterMethod | None = None

    @property
    def layout(self) -> Layout | None:
        """Where the gates go, if the filter is on the Hamiltonian's edges."""
        return self.filter.layout if isinstance(self.filter, EdgeMethod) else None

    @property
    def has_stabilizers(self) -> bool:
        """Whether the sector fixes Pauli strings."""
        return self.occupations is not None and self.occupations.stabilizers is not None

    def moved(self, sources: np.ndarray) -> Inputs:
        """Return the inputs with the old site ``sources[i]`` at site i, and with no filter."""
        wanted = self.occupations
        return replace(
            self,
            order=self.order[sources],
            hamiltonian=self.hamiltonian.reordered(sources),
            filter=None,
            state=_read_state(self.state, sources, is_moved=True),
            occupations=wanted and wanted.moved(sources),
        )


def read_inputs(
    hamiltonian: object, state: object, sector: Sector | None, *, reorder: bool
) -> Inputs:
    """Check the inputs against each other before any work is done. They have no filter yet."""
    given = as_hamiltonian(hamiltonian)
    order = short_order(given) if reorder else np.arange(given.num_qubits)
    operator = given.reordered(order)

    placed = _read_state(state, order, is_moved=reorder)

    wanted = None
    if sector is not None:
        wanted = occupations(sector, operator.num_qubits)
        given.check_conserves(wanted)
        wanted = wanted.moved(order)

    if isinstance(placed, Krylov):
        _check_krylov(placed, operator, wanted)

    return Inputs(
        order=order, hamiltonian=operator, state=placed, sector=sector, occupations=wanted
    )


def bits_of(label: str) -> np.ndarray:
    """Return the bit of each qubit, from a string with qubit 0 on the right."""
    return np.array([int(bit) for bit in reversed(label)], dtype=np.uint8)


def label_of(bits: np.ndarray) -> str:
    """Return the string, with qubit 0 on the right, from the bit of each qubit."""
    return "".join(str(int(bit)) for bit in reversed(bits))


def _read_state(state: object, order: np.ndarray, *, is_moved: bool) -> Sampled | None:
    if state is None:
        return None
    if isinstance(state, Krylov):
        return replace(state, reference=_read_reference(state.reference, order))
    if isinstance(state, QuantumCircuit):
        return on_chain(state, order, "The state")
    if isinstance(state, Instruction):
        raise TypeError("The state is a bare instruction; append it to a QuantumCircuit.")

    if isinstance(state, list | tuple) and any(isinstance(s, QuantumCircuit) for s in state):
        circuits = tuple(on_chain(item, order, f"state[{k}]") for k, item in enumerate(state))
        return circuits if len(circuits) > 1 else circuits[0]
    if isinstance(state, list | tuple) and not state:
        raise ValueError("The list of states is empty. Give at least one circuit, or None.")
    if isinstance(state, str):
        raise TypeError(f"The state is a string. To evolve from it, pass Krylov({state!r}).")

    try:
        tensors = as_mps(state, name="The state")
    except TypeError as error:
        raise TypeError(
            f"{error} It may also be a circuit, a list of circuits, or one Krylov(...)."
        ) from None
    check_num_qubits(len(tensors), len(order), "The state")
    if not is_moved:
        return tensors
    return as_mps(permuted(tensors, np.argsort(order).tolist()))


def _read_reference(
    reference: str | QuantumCircuit | None, order: np.ndarray
) -> str | QuantumCircuit | None:
    if reference is None:
        return None
    if isinstance(reference, QuantumCircuit):
        return on_chain(reference, order, "The reference")

    if len(reference) != len(order):
        raise ValueError(
            f"The reference has {len(reference)} bits, but the Hamiltonian has {len(order)} "
            "qubits. They must match."
        )
    return label_of(bits_of(reference)[order])


def _check_krylov(krylov: Krylov, hamiltonian: Hamiltonian, sector: Occupations | None) -> None:
    if hamiltonian.paulis is None:
        raise ValueError("Krylov needs Pauli terms for its product formula; an MPO has none.")

    if sector is None or not isinstance(krylov.reference, str):
        return
    if not sector.contains(bits_of(krylov.reference)[None])[0]:
        raise ValueError(
            "The reference lies outside the sector, and time evolution cannot bring it there. "
            "Choose a string with the sector's number of ones and eigenvalues."
        )


def on_chain(circuit: object, order: np.ndarray, name: str) -> QuantumCircuit:
    """Return a user's circuit on the sites, without its registers and final measurements."""
    checked = check_circuit(circuit, name)
    check_num_qubits(checked.num_qubits, len(order), name)
    read_program(checked, exact=True, name=name)  # Refuses anything that it could not run.

    site_of = np.argsort(order).tolist()
    placed = QuantumCircuit(len(order))
    for instruction in checked.data:
        if instruction.name in ("measure", "barrier"):
            continue
        if instruction.clbits:
            raise ValueError(f"{name} measures inside '{instruction.name}'; remove that.")
        sites = [site_of[checked.find_bit(qubit).index] for qubit in instruction.qubits]
        placed.append(instruction.operation, sites)
    return placed
