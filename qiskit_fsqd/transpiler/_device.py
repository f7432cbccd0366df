"""Compiling a sampler circuit for a device."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target, TranspilerError, generate_preset_pass_manager
from qiskit.transpiler.passes import HighLevelSynthesis, HLSConfig

from qiskit_fsqd._support.checks import Seed, integer_seed, warn, whole_number
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.circuits._instructions import PROJECTION, MPSPreparation, holding
from qiskit_fsqd.circuits._program import check_circuit, unitary_gates
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.transpiler._calibration import (
    ErrorRates,
    Placement,
    best_chain,
    calibration_summary,
    placements,
    target_of,
    without_dead_couplers,
)
from qiskit_fsqd.transpiler._isa import fold_rzz

_PAUSE_SECONDS = 250e-6
"""The pause between two shots on a backend that names none. It is that of IBM's Herons."""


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
    fidelity: float | None = None
    """The chance that no gate or readout fails in a shot, by the calibration, if there is one."""
    shot_seconds: float | None = None
    """The circuit's duration and the device's pause between shots, if the backend has durations."""
    omitted_couplers: tuple[tuple[int, ...], ...] = ()
    """The pairs of physical qubits that a lattice needs and that have no working coupler.

    Their gates are left out of the circuit. The diagonalization keeps them.
    """
    is_on_lattice: bool = False
    """:meta private:"""

    @property
    def calibration(self) -> dict[str, dict[str, float]]:
        """The calibration of the qubits and couplers in use.

        It has the ``"min"``, ``"median"``, ``"mean"`` and ``"max"`` of ``"t1"`` and ``"t2"`` (in
        seconds), ``"readout_error"`` and ``"two_qubit_error"``. Parts with no calibration are left
        out.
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
        return len(_couplings(self.isa_circuit))

    @property
    def depth(self) -> int:
        """The depth, counting one-qubit gates too."""
        return self.isa_circuit.depth()

    def device_seconds(self, shots: int) -> float | None:
        """Estimate the device's time for some shots, without the queue or a job's overhead.

        Args:
            shots: The number of shots.

        Returns:
            The seconds, or ``None`` if the backend has no durations.
        """
        count = whole_number("shots", shots)
        return None if self.shot_seconds is None else count * self.shot_seconds

    def __repr__(self) -> str:
        return (
            f"Compilation(backend_name={self.backend_name!r}, "
            f"two_qubit_gates={self.two_qubit_gates}, depth={self.depth})"
        )


class _Rank(NamedTuple):
    """What candidates are compared by, most important first. Less is better."""

    uses_dead_part: bool
    unknown_parts: int
    two_qubit_gates: int
    depth: int


def compile_circuit(
    circuit: QuantumCircuit,
    backend: BackendV2 | Target | None = None,
    *,
    pass_manager: PassManager | None = None,
    candidates: int = 10,
    optimization_level: int = 3,
    seed: Seed = 0,
) -> Compilation:
    """Compile ``circuit`` several times and keep the fewest two-qubit gates, then the least depth.

    A circuit of nearest-neighbour gates goes on the best-calibrated chain of qubits. No circuit
    uses a dead coupler, which Qiskit's own layout may, and parts with no calibration are avoided.
    Every ``rzz`` angle is folded into [0, π/2], as IBM's fractional gates require.

    Args:
        circuit: A circuit whose ``ZeroProjection``, if it had one, has been lowered.
        backend: The device.
        pass_manager: Your own pass manager, in place of the preset ones. ``backend`` then serves
            only to check for dead parts and to report the calibration.
        candidates: How many compilations to compare.
        optimization_level: The level of the preset pass managers.
        seed: Seeds the preset pass managers.

    Returns:
        The best circuit, with its layout and the calibration of the parts that it uses.

    Raises:
        ValueError: There is neither a backend nor a pass manager, or the circuit does not fit the
            working part of the backend.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> compile_circuit(bell, GenericBackendV2(3, seed=0)).two_qubit_gates
        1
    """
    check_circuit(circuit, "The circuit")
    candidates = whole_number("candidates", candidates)
    target = None if backend is None else target_of(backend)
    if pass_manager is not None:
        runs = (pass_manager.run(circuit) for _ in range(candidates))
        compiled: Iterator[QuantumCircuit] = (fold_rzz(run, target) for run in runs)
    elif target is not None:
        compiled = _preset_runs(circuit, target, candidates, optimization_level, integer_seed(seed))
    else:
        raise ValueError("Give a backend or a pass_manager to compile with.")

    rates = ErrorRates(Target() if target is None else target)
    ranked = []
    with progress_bar("Compiling", "candidates") as bar:
        for candidate in compiled:
            ranked.append((_rank(candidate, rates), candidate))
            bar.update()
    rank, best = min(ranked, key=lambda entry: entry[0])

    if rank.uses_dead_part:
        raise ValueError(
            "Every circuit from the pass manager uses a dead coupler or qubit. Give it a healthy "
            "initial_layout, or leave it out so that a chain is chosen by calibration."
        )
    if rank.unknown_parts:
        example = min(rates.unknown.intersection(placements(best)))
        warn(
            f"The compiled circuit uses {rank.unknown_parts} gates or readouts with no "
            f"calibration, such as {example}. Their errors are unknown, and the reported "
            "calibration leaves them out. Fewer qubits or another backend may avoid them."
        )

    return compilation_of(best, backend)


def compilation_of(circuit: QuantumCircuit, backend: BackendV2 | Target | None) -> Compilation:
    """Return a compiled circuit with what the backend's calibration says of it."""
    layout = _layout(circuit)
    if backend is None:
        return Compilation(None, layout, {}, circuit)

    target, couplings = target_of(backend), _couplings(circuit)
    used = sorted({*layout, *(qubit for coupling in couplings for qubit in coupling.qubits)})
    rates = ErrorRates(target)
    uses = Counter(placements(circuit))
    fidelity = math.prod((1 - rates.for_emulating(part)) ** count for part, count in uses.items())
    return Compilation(
        getattr(backend, "name", None),
        layout,
        calibration_summary(target, used, couplings),
        circuit,
        fidelity=float(fidelity) if any(rates.known.values()) else None,
        shot_seconds=_shot_seconds(circuit, backend),
    )


def preset_compiled(
    circuit: QuantumCircuit, target: Target, qubits: Sequence[int] | None, level: int, seed: int
) -> QuantumCircuit:
    """Return a preset pass manager's circuit on the working couplers, from ``qubits`` if given."""
    has_couplers = target.build_coupling_map() is not None
    manager = generate_preset_pass_manager(
        level,
        target=without_dead_couplers(target) if has_couplers else target,
        initial_layout=None if qubits is None else list(qubits),
        seed_transpiler=seed,
    )
    try:
        return fold_rzz(manager.run(circuit), target)
    except TranspilerError as error:
        raise ValueError(f"The circuit does not fit the backend's healthy part: {error}") from error


def compile_again(
    circuit: QuantumCircuit, num_qubits: int, backend: BackendV2 | Target, *, seed: Seed = 0
) -> Compilation:
    """Compile an already compiled circuit for a device as it is now.

    The circuit is lifted off its physical qubits, in the order of its layout, so that a chain is
    a chain again. Its outcomes stay the same, bit for bit.

    Args:
        circuit: The compiled circuit.
        num_qubits: The number of qubits that it had before it was first compiled.
        backend: The device.
        seed: Seeds the preset pass managers.
    """
    kept = [item for item in circuit.data if item.name not in ("barrier", "delay")]
    used = sorted({circuit.find_bit(qubit).index for item in kept for qubit in item.qubits})
    physical = [circuit.qubits[k] for k in dict.fromkeys([*_layout(circuit)[:num_qubits], *used])]

    lifted = QuantumCircuit(len(physical), name=circuit.name, metadata=circuit.metadata)
    lifted.add_bits(circuit.clbits)
    for register in circuit.cregs:
        lifted.add_register(register)
    logical = dict(zip(physical, lifted.qubits, strict=True))
    for item in kept:
        lifted.append(item.replace(qubits=[logical[qubit] for qubit in item.qubits]), copy=False)

    compilation = compile_circuit(lifted, backend, seed=seed)
    return replace(compilation, layout=compilation.layout[:num_qubits])


def synthesized(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace each ``MPSPreparation`` by its plugin's gates. The caller reports the overlap."""
    config = HLSConfig(
        use_default_on_unspecified=False, mps_preparation=[("default", {"min_overlap": 0})]
    )
    return PassManager(HighLevelSynthesis(hls_config=config)).run(circuit)


def fitted_gates(preparation: MPSPreparation) -> tuple[Gate, ...]:
    """Return the gates that the synthesis plugin fits to a preparation's state."""
    return tuple(unitary_gates(synthesized(holding(preparation)), "The filter"))


def _preset_runs(
    circuit: QuantumCircuit, target: Target, candidates: int, level: int, seed: int
) -> Iterator[QuantumCircuit]:
    """Yield the preset compilations: on the best chain, or in turn on it and on Qiskit's layout."""
    if PROJECTION in circuit.count_ops():
        raise ValueError("Lower the ZeroProjection first, for example with DirectProjection.")
    if circuit.num_qubits > target.num_qubits:
        raise ValueError(
            f"The circuit needs {circuit.num_qubits} qubits, but the backend has "
            f"{target.num_qubits}. Choose a larger backend."
        )

    circuit = synthesized(circuit)
    spans = [max(p.qubits) - min(p.qubits) for p in placements(circuit) if len(p.qubits) > 1]
    is_chain = max(spans, default=1) == 1

    chain = None
    if target.build_coupling_map() is not None:
        try:
            chain = best_chain(target, circuit.num_qubits, 2 * len(spans) / circuit.num_qubits)
        except ValueError:
            if is_chain:
                raise

    previous = None
    for index in range(candidates):
        qubits = chain if is_chain or index % 2 == 0 else None
        candidate = preset_compiled(circuit, target, qubits, level, seed + index)
        if is_chain and candidate == previous:
            return  # Without routing, the seed changes nothing.
        previous = candidate
        yield candidate


def _rank(circuit: QuantumCircuit, rates: ErrorRates) -> _Rank:
    used = set(placements(circuit))
    return _Rank(
        uses_dead_part=any(map(rates.is_dead, used)),
        unknown_parts=len(used & rates.unknown),
        two_qubit_gates=len(_couplings(circuit)),
        depth=circuit.depth(),
    )


def _shot_seconds(circuit: QuantumCircuit, backend: BackendV2 | Target) -> float | None:
    try:
        duration = circuit.estimate_duration(target_of(backend))
    except QiskitError:
        return None
    configuration = getattr(backend, "configuration", lambda: None)()
    return duration + (getattr(configuration, "default_rep_delay", None) or _PAUSE_SECONDS)


def _layout(circuit: QuantumCircuit) -> tuple[int, ...]:
    if circuit.layout is None:
        return tuple(range(circuit.num_qubits))
    return tuple(circuit.layout.initial_index_layout(filter_ancillas=True))


def _couplings(circuit: QuantumCircuit) -> list[Placement]:
    return [placement for placement in placements(circuit) if len(placement.qubits) == 2]
