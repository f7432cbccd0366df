"""Whether a device takes a circuit as it stands."""

from __future__ import annotations

import math

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from qiskit_fsqd.transpiler._calibration import ErrorRates, placements


def misfit(circuit: QuantumCircuit, target: Target, *, reads_dead: bool = False) -> str | None:
    """Return why a device would reject the circuit or run it on a dead part, if it would.

    A lattice ``reads_dead`` qubits too, since it has no others, and a wrong bit does no harm.
    """
    if target.num_qubits is not None and circuit.num_qubits > target.num_qubits:
        return f"it has {circuit.num_qubits} qubits and the device has {target.num_qubits}"

    rates = ErrorRates(target)
    for placement in dict.fromkeys(placements(circuit)):
        if not target.instruction_supported(placement.name, placement.qubits):
            return f"the device has no {placement}"
        if rates.is_dead(placement) and not (reads_dead and placement.name == "measure"):
            return f"{placement} is dead, with an error of {rates.known[placement]:.2g}"

    if _has_wide_rzz(circuit):
        return "it has an 'rzz' angle outside [0, π/2]"
    return None


def fold_rzz(circuit: QuantumCircuit, target: Target | None) -> QuantumCircuit:
    """Return the same unitary with each ``rzz`` angle in [0, π/2], the only ones that IBM takes.

    A pass manager does this itself only if its target has the bound, and a pruned copy has not.
    """
    if not _has_wide_rzz(circuit):
        return circuit

    from qiskit_ibm_runtime.transpiler.passes import FoldRzzAngle

    passes = PassManager(FoldRzzAngle())
    if target is not None:
        passes.append(Optimize1qGatesDecomposition(target=target))

    folded = circuit.copy_empty_like()  # This keeps the layout.
    folded.global_phase = 0
    folded.compose(passes.run(circuit), inplace=True, copy=False)
    return folded


def _has_wide_rzz(circuit: QuantumCircuit) -> bool:
    return any(
        not 0 <= instruction.params[0] <= math.pi / 2 + 1e-10
        for instruction in circuit.data
        if instruction.name == "rzz" and not instruction.is_parameterized()
    )
