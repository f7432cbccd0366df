"""The user's inputs to a run, checked and put in the order of the chain."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit

from qiskit_fsqd.circuits._program import check_circuit, read_program, unitary_gates
from qiskit_fsqd.encoding._ansatz import Ansatz, checked_layer
from qiskit_fsqd.hamiltonians._ordering import shortest_order
from qiskit_fsqd.hamiltonians._sector import Occupations, Sector, occupations
from qiskit_fsqd.subspace._operator import check_size
from qiskit_fsqd.tensors._chain import Tensors
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors._mps import as_mps, permuted


@dataclass(frozen=True, eq=False)
class Problem:
    """Site i of everything here is the user's qubit ``order[i]``."""

    order: np.ndarray
    hamiltonian: Hamiltonian
    filter: Ansatz | tuple[Gate, ...] | None
    state: QuantumCircuit | Tensors | None
    sector: Sector | None
    occupations: Occupations | None

    @property
    def dimension(self) -> int:
        """The number of states, in the sector if there is one."""
        if self.occupations is None:
            return 2 ** len(self.order)
        groups, counts = self.occupations
        return math.prod(math.comb(int((groups == g).sum()), k) for g, k in enumerate(counts))

    def fingerprint(self, settings: Iterable[Any]) -> str:
        """Return a digest that another process gets too, from the same inputs and settings."""
        digest = hashlib.sha256()

        def add(value: Any) -> None:
            if isinstance(value, np.ndarray):
                # Rounded, so that the last bits of a gate's matrix may differ between machines.
                digest.update((np.round(value.astype("<c16"), 9) + 0.0).tobytes())
            elif isinstance(value, Ansatz):
                layer = checked_layer(value, len(self.order))
                add([value.layers, value.fidelity, value.fidelity and value.max_layers, layer])
            elif isinstance(value, QuantumCircuit):
                program = read_program(value, exact=True)
                add([program.preparations, program.steps])
            elif isinstance(value, list | tuple):
                digest.update(b"[%d]" % len(value))
                for item in value:
                    add(item)
            else:
                digest.update(f"{value};".encode())

        operator, scale = self.hamiltonian, self.hamiltonian.scale
        if operator.paulis is None:
            add([operator.mpo[0] / scale, *operator.mpo[1:]])
        else:
            terms = operator.paulis
            symplectic = np.packbits(np.hstack([terms.paulis.x, terms.paulis.z]), axis=1)
            ranked = np.lexsort(symplectic.T)
            digest.update(symplectic[ranked].tobytes())
            add(terms.coeffs[ranked] / scale)
        add([f"{scale:.9e}", f"{operator.constant:.9e}", self.order, self.filter, self.state])
        add([self.occupations, *settings])
        return digest.hexdigest()


def read_problem(
    hamiltonian: Any, filter: Any, state: Any, sector: Sector | None, reorder: bool
) -> Problem:
    """Check all inputs against each other before any work is done."""
    operator = as_hamiltonian(hamiltonian)
    size = operator.num_qubits
    order = np.arange(size)
    if reorder:
        if (terms := operator.paulis) is None:
            raise ValueError("reorder=True needs Pauli terms; an MPO's order is fixed.")
        order = shortest_order(terms.paulis.x | terms.paulis.z, np.abs(terms.coeffs))
        operator = operator.reordered(order)
    sites = np.argsort(order).tolist()

    def on_chain(circuit: Any, name: str) -> QuantumCircuit:
        check_size(check_circuit(circuit, name).num_qubits, size, name)
        read_program(circuit, exact=True, name=name)  # Refuses anything it could not run.
        placed = QuantumCircuit(size)
        for instruction in circuit.data:
            if instruction.name not in ("measure", "barrier"):
                qubits = [sites[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
                if instruction.clbits:
                    raise ValueError(f"{name} measures inside '{instruction.name}'; remove that.")
                placed.append(instruction.operation, qubits)
        return placed

    if isinstance(filter, QuantumCircuit):
        filter = tuple(unitary_gates(on_chain(filter, "The filter"), "The filter"))
    if isinstance(state, QuantumCircuit):
        state = on_chain(state, "The state")
    elif isinstance(state, Instruction):
        raise TypeError("The state is a bare instruction; append it to a QuantumCircuit.")
    elif state is not None:
        state = as_mps(state, name="The state")
        check_size(len(state), size, "The state")
        state = as_mps(permuted(state, sites)) if reorder else state
    wanted = None
    if sector is not None:
        groups, counts = occupations(sector, size)
        operator.check_conserves(wanted := Occupations(groups[order], counts))
    return Problem(order, operator, filter, state, sector, wanted)
