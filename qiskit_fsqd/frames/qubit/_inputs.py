"""The user's inputs to a run on qubits, checked and put in the order of the chain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit

from qiskit_fsqd._support.checks import check_num_qubits
from qiskit_fsqd.circuits._program import check_circuit, read_program, unitary_gates
from qiskit_fsqd.encoding._ansatz import Ansatz
from qiskit_fsqd.frames._options import FilterOptions
from qiskit_fsqd.hamiltonians._ordering import shortest_order
from qiskit_fsqd.hamiltonians._sector import Occupations, Sector, occupations
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors._mps import as_mps, permuted

State: TypeAlias = QuantumCircuit | MPS


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """Site i of everything here is the user's qubit ``order[i]``."""

    order: np.ndarray
    hamiltonian: Hamiltonian
    filter: Ansatz | tuple[Gate, ...] | None
    state: State | None
    sector: Sector | None
    occupations: Occupations | None


def read_inputs(
    hamiltonian: object, state: object, sector: Sector | None, options: FilterOptions
) -> Inputs:
    """Check all inputs against each other before any work is done."""
    operator = as_hamiltonian(hamiltonian)
    order = _short_order(operator) if options.reorder else np.arange(operator.num_qubits)
    operator = operator.reordered(order)

    filter_ = _read_filter(options.filter, order)
    placed = None if state is None else _read_state(state, order, options.reorder)

    wanted = None
    if sector is not None:
        groups, counts = occupations(sector, operator.num_qubits)
        wanted = Occupations(groups[order], counts)
        operator.check_conserves(wanted)

    return Inputs(
        order=order,
        hamiltonian=operator,
        filter=filter_,
        state=placed,
        sector=sector,
        occupations=wanted,
    )


def _short_order(hamiltonian: Hamiltonian) -> np.ndarray:
    if (terms := hamiltonian.paulis) is None:
        raise ValueError("reorder=True needs Pauli terms; an MPO's order is fixed.")
    return shortest_order(terms.paulis.x | terms.paulis.z, np.abs(terms.coeffs))


def _read_filter(filter_: object, order: np.ndarray) -> Ansatz | tuple[Gate, ...] | None:
    if filter_ is None or isinstance(filter_, Ansatz):
        return filter_
    return tuple(unitary_gates(on_chain(filter_, order, "The filter"), "The filter"))


def _read_state(state: object, order: np.ndarray, reorder: bool) -> State:
    if isinstance(state, QuantumCircuit):
        return on_chain(state, order, "The state")
    if isinstance(state, Instruction):
        raise TypeError("The state is a bare instruction; append it to a QuantumCircuit.")

    tensors = as_mps(state, name="The state")
    check_num_qubits(len(tensors), len(order), "The state")
    if not reorder:
        return tensors
    return as_mps(permuted(tensors, np.argsort(order).tolist()))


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
