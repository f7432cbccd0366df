"""The passes that turn a state preparation into the abstract FSQD sampler."""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import TransformationPass

from qiskit_fsqd._support.checks import Seed, integer_seed
from qiskit_fsqd.circuits._instructions import ZeroProjection
from qiskit_fsqd.circuits._program import check_circuit
from qiskit_fsqd.encoding._encode import gate_circuit
from qiskit_fsqd.hamiltonians._sector import Sector, occupations
from qiskit_fsqd.lattices._fit import fit_edges
from qiskit_fsqd.lattices._layers import EdgeLayers, lay_out
from qiskit_fsqd.tensors.mpo._hamiltonian import OperatorLike, as_hamiltonian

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


class InsertEdgeFilter(InsertFilter):
    """Fit an :class:`~qiskit_fsqd.EdgeLayers` filter, and put its inverse before the measurements.

    Its gates lie on the edges of the Hamiltonian, so a circuit on those edges still needs no SWAP.
    Give the shots to ``FilteredSQD(filter=this.filter).process_shots``.

    Args:
        hamiltonian: A ``SparsePauliOp`` or a ``SparseObservable``.
        layers: The filter. The default has at most one gate on each edge.
        sector: The particle numbers or magnetization that the gates conserve.
        seed: Seeds the fit.

    Raises:
        ValueError: If the filter does not suit the Hamiltonian.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_fsqd.hamiltonians import ising_model
        >>> insert = InsertEdgeFilter(ising_model([(0, 1), (0, 2), (0, 3)], hx=2), seed=1)
        >>> dict(insert(QuantumCircuit(4)).count_ops())
        {'unitary': 3}
    """

    def __init__(
        self,
        hamiltonian: OperatorLike,
        layers: EdgeLayers | None = None,
        *,
        sector: Sector | None = None,
        seed: Seed = 0,
    ) -> None:
        if not isinstance(layers, EdgeLayers | None):
            raise TypeError(f"layers must be an EdgeLayers, such as EdgeLayers(3), got {layers!r}.")
        operator = as_hamiltonian(hamiltonian)
        wanted = None if sector is None else occupations(sector, operator.num_qubits)
        if wanted is not None:
            operator.check_conserves(wanted)

        groups = None if wanted is None else wanted.groups
        layout = lay_out(operator.paulis, layers or EdgeLayers(), groups, is_device=True)
        gates = fit_edges(operator, layout, wanted, integer_seed(seed)).gates

        self.filter = gate_circuit(gates, operator.num_qubits)
        """The fitted circuit U."""
        super().__init__(self.filter, project=False)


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
