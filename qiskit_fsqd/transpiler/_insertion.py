"""The pass that turns a state preparation into the abstract FSQD sampler."""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import TransformationPass

from qiskit_fsqd.circuits._instructions import ZeroProjection
from qiskit_fsqd.circuits._program import check_circuit

_ENDINGS = frozenset({"measure", "barrier"})


class InsertFilter(TransformationPass):
    """Put the inverse filter and a ``ZeroProjection`` before the final measurements.

    Args:
        filter: The circuit U, on as many qubits as the circuits to be transformed.
        project: Whether to add the projection. Without it, this is the "filtered" strategy.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> unitary = QuantumCircuit(2)
        >>> _ = unitary.s(0)
        >>> state = QuantumCircuit(2)
        >>> _ = state.h(0)
        >>> [item.name for item in InsertFilter(unitary)(state).data]
        ['h', 'sdg', 'zero_projection']
    """

    def __init__(self, filter: QuantumCircuit, *, project: bool = True) -> None:
        super().__init__()
        unitary = check_circuit(filter, "The filter")
        if not _ENDINGS.isdisjoint(unitary.count_ops()):
            unitary = unitary.remove_final_measurements(inplace=False)

        self._inserted = QuantumCircuit(filter.num_qubits)
        for instruction in unitary.inverse().data:
            qubits = [unitary.find_bit(qubit).index for qubit in instruction.qubits]
            self._inserted.append(instruction.operation, qubits, copy=False)
        self._inserted.global_phase = -unitary.global_phase

        if project:
            self._inserted.append(ZeroProjection(filter.num_qubits), self._inserted.qubits)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Insert the filter.

        Args:
            dag: A circuit that prepares a state, and may end in measurements.

        Returns:
            The circuit with the filter inserted.

        Raises:
            ValueError: If the circuit and the filter differ in their number of qubits.
        """
        if dag.num_qubits() != self._inserted.num_qubits:
            raise ValueError(
                f"The filter has {self._inserted.num_qubits} qubits, but the circuit has "
                f"{dag.num_qubits()}. Insert the filter before layout, and match the sizes."
            )

        nodes = list(dag.topological_op_nodes())
        final = _final_nodes(nodes)

        result = dag.copy_empty_like()
        for node in (node for node in nodes if node not in final):
            result.apply_operation_back(node.op, node.qargs, node.cargs)
        result.compose(circuit_to_dag(self._inserted, copy_operations=False))
        for node in (node for node in nodes if node in final):
            result.apply_operation_back(node.op, node.qargs, node.cargs)
        return result


def _final_nodes(nodes: list[DAGOpNode]) -> set[DAGOpNode]:
    """Return the measurements and barriers that nothing else follows.

    Qiskit's own search for them is quadratic in the number of qubits.
    """
    final = set()
    busy: set[object] = set()
    for node in reversed(nodes):
        if node.name in _ENDINGS and busy.isdisjoint(node.qargs):
            final.add(node)
        else:
            busy.update(node.qargs)
    return final
