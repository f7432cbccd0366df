"""Compiling a sampler circuit for a device."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import PassManager, Target, TranspilerError, generate_preset_pass_manager
from qiskit.transpiler.passes import HighLevelSynthesis, HLSConfig

from qiskit_fsqd._support.checks import Seed, integer_seed, whole_number
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.circuits._instructions import PROJECTION
from qiskit_fsqd.circuits._program import check_circuit
from qiskit_fsqd.transpiler._calibration import (
    DEAD,
    best_chain,
    calibration_summary,
    error_rate,
    target_of,
    without_dead_couplers,
)


@dataclass(frozen=True, eq=False)
class Compilation:
    """A circuit in a device's instruction set, and what it costs there."""

    backend_name: str | None
    """The name of the backend, if one was given."""
    layout: tuple[int, ...] = field(repr=False)
    """The physical qubit on which each qubit starts."""
    _calibration: dict[str, dict[str, float]] = field(repr=False)
    isa_circuit: QuantumCircuit = field(repr=False)
    """The compiled circuit itself, which must not be changed.

    :meta private:
    """

    @property
    def _circuit(self) -> QuantumCircuit:
        return self.isa_circuit

    @property
    def calibration(self) -> dict[str, dict[str, float]]:
        """The calibration of the qubits and couplers in use.

        It has the ``"min"``, ``"median"``, ``"mean"`` and ``"max"`` of ``"t1"`` and ``"t2"`` (in
        seconds), ``"readout_error"`` and ``"two_qubit_error"``.
        """
        return {name: dict(row) for name, row in self._calibration.items()}

    @property
    def circuit(self) -> QuantumCircuit:
        """The compiled circuit."""
        return self.isa_circuit.copy()

    @property
    def gate_counts(self) -> dict[str, int]:
        """The number of each instruction."""
        return dict(self.isa_circuit.count_ops())

    @property
    def two_qubit_gates(self) -> int:
        """The number of two-qubit gates."""
        return len(_two_qubit_gates(self.isa_circuit))

    @property
    def depth(self) -> int:
        """The depth, counting one-qubit gates too."""
        return self.isa_circuit.depth()

    def __repr__(self) -> str:
        return (
            f"Compilation(backend_name={self.backend_name!r}, "
            f"two_qubit_gates={self.two_qubit_gates}, depth={self.depth})"
        )


def compile_circuit(
    circuit: QuantumCircuit,
    backend: Any = None,
    *,
    pass_manager: PassManager | None = None,
    candidates: int = 10,
    optimization_level: int = 3,
    seed: Seed = 0,
) -> Compilation:
    """Compile ``circuit`` several times and keep the fewest two-qubit gates, then the least depth.

    A circuit of nearest-neighbour gates goes on the best-calibrated chain of qubits. No circuit
    uses a dead coupler, which Qiskit's own layout may.

    Args:
        circuit: A circuit whose ``ZeroProjection``, if it had one, has been lowered.
        backend: The device.
        pass_manager: Your own pass manager, in place of the preset ones. ``backend`` then serves
            only to check for dead couplers and to report the calibration.
        candidates: How many compilations to compare.
        optimization_level: The level of the preset pass managers.
        seed: Seeds the preset pass managers.
    """
    check_circuit(circuit, "The circuit")
    candidates = whole_number("candidates", candidates)
    target = None if backend is None else target_of(backend)
    if pass_manager is not None:
        compiled: Iterator[QuantumCircuit] = (pass_manager.run(circuit) for _ in range(candidates))
    elif target is not None:
        compiled = _preset_runs(circuit, target, candidates, optimization_level, integer_seed(seed))
    else:
        raise ValueError("Give a backend or a pass_manager to compile with.")

    def rank(candidate: QuantumCircuit) -> tuple[bool, int, int]:
        bar.update()
        gates = _two_qubit_gates(candidate)
        dead = target is not None and any(error_rate(target, *gate) >= DEAD for gate in gates)
        return dead, len(gates), candidate.depth()

    with progress_bar("Compiling", "candidates") as bar:
        best = min(compiled, key=rank)
        if rank(best)[0]:
            raise ValueError(
                "Every circuit from the pass manager uses a dead coupler. Give it a healthy "
                "initial_layout, or leave it out so that a chain is chosen by calibration."
            )
    layout = best.layout.initial_index_layout(True) if best.layout else range(best.num_qubits)
    calibration = {}
    if target is not None:
        gates = _two_qubit_gates(best)
        used = sorted({*layout, *(qubit for _, qubits in gates for qubit in qubits)})
        calibration = calibration_summary(target, used, gates)
    return Compilation(getattr(backend, "name", None), tuple(layout), calibration, best)


def synthesized(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace each ``MPSPreparation`` by its plugin's gates. The caller reports the overlap."""
    config = HLSConfig(
        use_default_on_unspecified=False, mps_preparation=[("default", {"min_overlap": 0})]
    )
    return PassManager(HighLevelSynthesis(hls_config=config)).run(circuit)


def _preset_runs(
    circuit: QuantumCircuit, target: Target, candidates: int, level: int, seed: int
) -> Iterator[QuantumCircuit]:
    if PROJECTION in circuit.count_ops():
        raise ValueError("Lower the ZeroProjection first, for example with DirectProjection.")
    if circuit.num_qubits > target.num_qubits:
        raise ValueError(
            f"The circuit needs {circuit.num_qubits} qubits, but the backend has "
            f"{target.num_qubits}. Choose a larger backend."
        )
    circuit = synthesized(circuit)
    spans = [
        max(sites) - min(sites)
        for instruction in circuit.data
        if len(instruction.qubits) > 1 and instruction.name != "barrier"
        for sites in [[circuit.find_bit(qubit).index for qubit in instruction.qubits]]
    ]
    is_chain, chain = max(spans, default=1) == 1, None
    if target.build_coupling_map() is not None:
        try:
            chain = best_chain(target, circuit.num_qubits, 2 * len(spans) / circuit.num_qubits)
        except ValueError:
            if is_chain:
                raise
        target = without_dead_couplers(target)
    previous = None
    for index in range(candidates):
        manager = generate_preset_pass_manager(
            level,
            target=target,
            initial_layout=chain if is_chain or index % 2 == 0 else None,
            seed_transpiler=seed + index,
        )
        try:
            candidate = manager.run(circuit)
        except TranspilerError as error:
            raise ValueError(
                f"The circuit does not fit the backend's healthy part: {error}"
            ) from error
        if is_chain and candidate == previous:
            return  # Without routing, the seed changes nothing.
        yield (previous := candidate)


def _two_qubit_gates(circuit: QuantumCircuit) -> list[tuple[str, tuple[int, ...]]]:
    index = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    return [
        (instruction.name, tuple(index[qubit] for qubit in instruction.qubits))
        for instruction in circuit.data
        if len(instruction.qubits) == 2 and instruction.name != "barrier"
    ]
