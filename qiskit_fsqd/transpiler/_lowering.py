"""One pass for each way of lowering ``ZeroProjection`` to gates."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple

from qiskit.circuit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import MCXGate
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.synthesis import synth_mcx_1_clean_kg24
from qiskit.transpiler import TransformationPass

from qiskit_fsqd._support.checks import Seed, integer_seed, whole_number
from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.circuits._instructions import PREPARATION, PROJECTION, ZeroProjection
from qiskit_fsqd.circuits._program import InitialState, read_program
from qiskit_fsqd.circuits._simulation import simulate
from qiskit_fsqd.encoding._ansatz import Ansatz, BrickWall, as_ansatz
from qiskit_fsqd.encoding._encode import Encoding, fit
from qiskit_fsqd.tensors._chain import MPS, Chain, direct_sum
from qiskit_fsqd.tensors.mps._state import as_mps, compressed, inner, product_state

FLAG = "flag"
OVERLAP_KEY = "fsqd_overlap"

_MAX_AMPLIFIED_GATES = 200_000
"""Far more than any device runs, and minutes of work for a compiler or a simulator."""


class FilteredStates(NamedTuple):
    """The normalized states on either side of a projection."""

    filtered: MPS
    projected: MPS


class _Lowering(TransformationPass):
    """Replace the circuit up to and including its projection."""

    @abstractmethod
    def _lowered(self, before: QuantumCircuit, result: DAGCircuit) -> QuantumCircuit:
        """Return gates for ``before`` and the projection, adding any new bits to ``result``."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Lower the projection.

        Args:
            dag: A circuit with at most one ``ZeroProjection``.

        Returns:
            The circuit with its projection lowered, or unchanged if it has none.

        Raises:
            ValueError: If there are several projections, or something before the projection is
                not a gate on its qubits.
        """
        projections = dag.named_nodes(PROJECTION)
        if not projections:
            return dag

        projection = projections[0]
        ancestors = dag.ancestors(projection)
        nodes = [node for node in dag.topological_op_nodes() if node != projection]
        before = _circuit_before(projection, [node for node in nodes if node in ancestors])
        if len(projections) > 1:
            raise ValueError("Only a circuit with one ZeroProjection can be lowered to gates.")

        result = dag.copy_empty_like()
        result.metadata = dict(dag.metadata)
        lowered = circuit_to_dag(self._lowered(before, result), copy_operations=False)
        added_qubits = result.qubits[dag.num_qubits() :]
        added_clbits = result.clbits[dag.num_clbits() :]
        result.compose(lowered, [*projection.qargs, *added_qubits], added_clbits)
        for node in nodes:
            if node not in ancestors:
                result.apply_operation_back(node.op, node.qargs, node.cargs)

        # The final layout must know of the new qubits.
        if added_qubits and self.property_set["original_qubit_indices"] is not None:
            indices = {qubit: index for index, qubit in enumerate(result.qubits)}
            self.property_set["original_qubit_indices"] = indices
            self.property_set["num_input_qubits"] = result.num_qubits()
        return result


class _FittedLowering(_Lowering):
    _keeps_preparation: bool

    def __init__(
        self, ansatz: Ansatz | None = None, *, max_bond: int | None = None, seed: Seed = 0
    ) -> None:
        super().__init__()
        self._ansatz = BrickWall(2) if ansatz is None else as_ansatz("ansatz", ansatz)
        self._max_bond = None if max_bond is None else whole_number("max_bond", max_bond)
        self._seed = integer_seed(seed)

    def _lowered(self, before: QuantumCircuit, result: DAGCircuit) -> QuantumCircuit:
        states = filtered_states(before, self._max_bond)
        source = states.filtered if self._keeps_preparation else None
        encoding = fit_projection(states.projected, source, self._ansatz, self._seed)

        overlap = encoding.overlap
        if self._max_bond is not None:  # The fit saw only truncated states.
            exact = filtered_states(before, None)
            start = exact.filtered if source else product_state([0] * before.num_qubits)
            reached = Chain(start, center=0, cutoff=1e-14).apply(encoding.gates)
            overlap = abs(inner(exact.projected, reached.mps()))

        self.property_set[OVERLAP_KEY] = result.metadata[OVERLAP_KEY] = overlap
        return before.compose(encoding.circuit) if source else encoding.circuit


class SequentialProjection(_FittedLowering):
    """Replace ``ZeroProjection`` by a unitary fitted to take the state before it to the one after.

    The overlap reached is left in the circuit's metadata and in the property set, as
    ``"fsqd_overlap"``.

    Args:
        ansatz: The layout of the fitted gates. The default is ``BrickWall(2)``.
        max_bond: Truncate the ``MPSPreparation`` to this bond dimension for the fit. The paper
            uses 6. The reported overlap is always that of the untruncated state.
        seed: Seeds the fit.
    """

    _keeps_preparation = True


class DirectProjection(_FittedLowering):
    """Replace ``ZeroProjection`` and all before it by a circuit fitted to the projected state.

    It reports its overlap as :class:`SequentialProjection` does.

    Args:
        ansatz: The layout of the fitted gates. The default is ``BrickWall(2)``.
        max_bond: Truncate the ``MPSPreparation`` to this bond dimension for the fit.
        seed: Seeds the fit.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import Statevector
        >>> from qiskit_fsqd import ZeroProjection
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h(0), circuit.cx(0, 1), circuit.append(ZeroProjection(2), [0, 1])
        >>> Statevector(DirectProjection()(circuit)).probabilities().round(3).tolist()
        [0.0, 0.0, 0.0, 1.0]
    """

    _keeps_preparation = False


class BlockEncodedProjection(_Lowering):
    """Replace ``ZeroProjection`` by a flag qubit that reads 1 when the projection succeeded.

    It adds the flag and one work qubit. The flag is measured into a new register, ``"flag"``; keep
    the shots where it is 1. If the weight outside the all-zero string is sin²θ, those are a share
    sin²((2 · rounds + 1) θ).

    Args:
        rounds: Rounds of amplitude amplification. Each repeats the earlier circuit twice and adds
            two reflections on all qubits. Rounds that would take more than 200,000 gates are
            refused with a :class:`LimitError`.
    """

    def __init__(self, rounds: int = 0) -> None:
        super().__init__()
        self._rounds = whole_number("rounds", rounds, minimum=0)

    def _lowered(self, before: QuantumCircuit, result: DAGCircuit) -> QuantumCircuit:
        if FLAG in result.cregs or f"{FLAG}_qubits" in result.qregs:
            raise ValueError(f"The circuit already has a register named '{FLAG}'; rename it.")
        result.add_qreg(QuantumRegister(2, f"{FLAG}_qubits"))
        result.add_creg(ClassicalRegister(1, FLAG))

        size = before.num_qubits
        qubits = list(range(size))
        flag = size
        flag_if_zero = _flag_if_zero(size)

        # Undoing an exact preparation with its fitted circuit would not be a reflection.
        forward = before.decompose(PREPARATION) if self._rounds else before
        gates_per_round = 2 * (len(forward) + len(flag_if_zero) + 2)
        if self._rounds * gates_per_round > _MAX_AMPLIFIED_GATES:
            raise LimitError(
                f"{self._rounds:,} rounds of amplitude amplification take "
                f"{self._rounds * gates_per_round:,} gates, too many to compile or to run. Use at "
                f"most {_MAX_AMPLIFIED_GATES // gates_per_round:,} amplification_rounds."
            )

        circuit = QuantumCircuit(size + 2, 1).compose(forward, qubits)
        circuit.x(flag)
        for half in [forward.inverse(), forward] * self._rounds:
            circuit.h(flag)  # In the state |−>, the flag kicks back a sign.
            circuit.compose(flag_if_zero, inplace=True)
            circuit.h(flag)
            circuit.compose(half, qubits, inplace=True)
        circuit.compose(flag_if_zero, inplace=True)
        circuit.measure(flag, 0)
        return circuit


def _circuit_before(projection: DAGOpNode, ancestors: list[DAGOpNode]) -> QuantumCircuit:
    """Return what precedes a projection, as a circuit on the projection's qubits."""
    index = {qubit: k for k, qubit in enumerate(projection.qargs)}
    before = QuantumCircuit(len(index))
    for node in ancestors:
        if node.name == "barrier":
            continue
        if node.cargs or not all(qubit in index for qubit in node.qargs):
            raise ValueError(
                f"'{node.name}' comes before the ZeroProjection but reaches outside its "
                "qubits. The projection must cover every qubit of the prepared state."
            )
        before.append(node.op, [index[qubit] for qubit in node.qargs], copy=False)
    return before


def _flag_if_zero(size: int) -> QuantumCircuit:
    """Flip qubit ``size`` if all before it are 0, with the next one as a clean work qubit."""
    # With a work qubit, the Toffoli gates form a ladder along the chain. Without one they reach
    # across it, which costs ten times the gates on a device and stalls an MPS simulator.
    ladder = synth_mcx_1_clean_kg24(size) if size > 2 else MCXGate(size)
    controls = list(reversed(range(size)))

    circuit = QuantumCircuit(size + 2)
    circuit.x(range(size))
    circuit.compose(ladder, [*controls, size, size + 1][: ladder.num_qubits], inplace=True)
    circuit.x(range(size))
    return circuit


def filtered_states(before: QuantumCircuit, max_bond: int | None) -> FilteredStates:
    """Return the states before and after a projection that follows the circuit ``before``.

    ``max_bond`` truncates each ``MPSPreparation`` in the circuit first.
    """
    sites = range(before.num_qubits)
    program = read_program(before, exact=True)
    if max_bond is not None:
        truncated = [
            InitialState(whole.qubits, compressed(whole.state, 0.0, max_bond))
            for whole in program.preparations
        ]
        program = replace(program, preparations=truncated)
    filtered = simulate(program, sites).mps()

    projection = QuantumCircuit(before.num_qubits)
    projection.append(ZeroProjection(before.num_qubits), sites)
    start = InitialState(tuple(sites), filtered)
    program = replace(read_program(projection, exact=True), preparations=[start])
    return FilteredStates(filtered, simulate(program, sites).mps())


def fit_projection(projected: MPS, source: MPS | None, ansatz: Ansatz, seed: int) -> Encoding:
    """Fit gates that take ``source``, or the all-zero state, to the projected state."""
    # Started cold, the fit settles on one local excitation. The projected state is nearer to a
    # thin gas of them, which a fit to its sum with the input state finds.
    guide = as_mps(direct_sum(source or product_state([0] * len(projected)), projected))
    return fit(projected, ansatz, seed, source=source, guide=guide, cutoff=1e-7)
