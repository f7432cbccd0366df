"""What can be known about a fermionic circuit before it is sampled.

Circuits are in blocked order: with n orbitals, spin up is on qubits 0 to n − 1.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence

import numpy as np
from qiskit import transpile
from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import TranspilerError

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.circuits._instructions import PREPARATION
from qiskit_fsqd.circuits._program import check_circuit
from qiskit_fsqd.circuits.fermionic._gates import (
    COULOMB,
    DIAGONAL,
    ROTATION,
    SLATER,
    flattened,
    for_ffsim,
    gate_arrays,
    qubit_indices,
    split_start,
)

_NEGLIGIBLE = 1e-9
"""A matrix element or a probability below this is rounding."""
_DIGEST_DECIMALS = 8
"""Fewer would confuse different gates, and more would tell a gate from its rebuilt self."""
_MAX_MATRIX_QUBITS = 6
"""A wider gate is not inspected, as its matrix grows fourfold with each qubit."""
_MAX_SIMULATED_QUBITS = 22
"""A wider circuit is checked only by its shots. This one's state takes 64 MiB."""
_MAX_SIMULATED_UPDATES = 4e9
"""Gates times amplitudes: a few seconds."""
_DEFINED_BY_PARAMS = frozenset({PREPARATION, "unitary", "state_preparation", "initialize"})


class SpinOrderError(ValueError):
    """A circuit is in interleaved spin order where it must be blocked."""


def check_fermionic_circuit(
    circuit: QuantumCircuit, num_orbitals: int, particles: tuple[int, int]
) -> None:
    """Refuse a circuit that is known not to prepare the molecule's electrons in blocked order.

    A circuit of X gates and gates that conserve the particle numbers is judged by inspection, at
    any size. Another is simulated if it is small. If only a part of its state has the right
    numbers it passes, since those shots are of use.

    Raises:
        TypeError: If ``circuit`` is not a circuit.
        ValueError: If the width, the order of the qubits or the particle numbers are wrong.
    """
    check_circuit(circuit, "The state")
    _check_qubits(circuit, num_orbitals)
    flat = flattened(circuit)
    _check_measurements(flat)

    particles = (int(particles[0]), int(particles[1]))
    start = split_start(flat)
    qubits = np.arange(flat.num_qubits)
    blocked, interleaved = qubits // num_orbitals, qubits % 2
    as_blocked = _counts(blocked[start.occupied])
    starts_interleaved = _counts(interleaved[start.occupied]) == particles

    def conserves(spins: np.ndarray) -> bool:
        return all(_conserves(flat, instruction, spins) for instruction in start.rest)

    if conserves(blocked):
        if as_blocked == particles:
            return
        is_swapped = as_blocked == particles[::-1]
        if starts_interleaved and not is_swapped and conserves(interleaved):
            raise _order_error(num_orbitals)
        raise _numbers_error(as_blocked, particles, num_orbitals)

    if (probabilities := _probabilities(flat)) is not None:
        _check_probabilities(probabilities, blocked, interleaved, particles)
    elif starts_interleaved and conserves(interleaved):
        raise _order_error(num_orbitals)
    elif len(start.occupied) != sum(particles) and conserves(np.zeros_like(qubits)):
        raise _numbers_error(as_blocked, particles, num_orbitals)
    elif starts_interleaved and as_blocked != particles:
        warn(f"Judging by its opening X gates alone: {_order_error(num_orbitals)}")


def fermionic_state(
    circuit: QuantumCircuit, num_orbitals: int, particles: tuple[int, int]
) -> np.ndarray | None:
    """Return ffsim's state vector of a checked circuit, or ``None`` if ffsim cannot simulate it.

    The vector is flat. Reshaped, its rows are the spin-up strings in increasing order, and its
    columns the spin-down strings, as in PySCF.

    Raises:
        LimitError: If three such vectors do not fit in memory.
    """
    from ffsim.qiskit import final_state_vector

    try:
        lowered = for_ffsim(circuit.remove_final_measurements(inplace=False))
    except ValueError:
        return None
    if "measure" in lowered.count_ops():
        return None

    check_ffsim_memory(num_orbitals, particles)
    return final_state_vector(lowered, num_orbitals, (particles[0], particles[1])).vec


def check_ffsim_memory(num_orbitals: int, particles: Sequence[int]) -> None:
    """Refuse a simulation by ffsim unless three of its state vectors fit in memory."""
    dimension = math.prod(math.comb(num_orbitals, count) for count in particles)
    check_limit(
        "max_memory",
        3 * 16 * float(min(dimension, 10**60)),
        f"Simulating a circuit on {num_orbitals} orbitals with ffsim",
        "Sample it on a device, choose a smaller active space",
    )


def circuit_digest(circuit: QuantumCircuit) -> str:
    """Return a hash of the gates of ``circuit`` that is the same in every process.

    Names of circuits and registers, barriers, measurements and rounding errors do not count.
    """
    flat = flattened(circuit)

    # Qiskit reorders gates on different qubits freely, so each qubit hashes its own history.
    histories = [hashlib.sha256() for _ in flat.qubits]
    for instruction in flat.data:
        if instruction.name not in ("barrier", "measure"):
            qubits = qubit_indices(flat, instruction)
            line = f"{instruction.name} {qubits} {_contents(instruction)}".encode()
            for qubit in qubits:
                histories[qubit].update(line)
    return hashlib.sha256(b"".join(history.digest() for history in histories)).hexdigest()


def _contents(instruction: CircuitInstruction) -> str:
    """Return text that tells an instruction from others of its name."""
    is_ffsim = instruction.name in (SLATER, ROTATION, COULOMB)
    values = gate_arrays(instruction.operation) if is_ffsim else instruction.params

    digest = hashlib.sha256()
    for value in values:
        if isinstance(value, QuantumCircuit):
            digest.update(circuit_digest(value).encode())
        elif isinstance(value, str):
            digest.update(value.encode())
        else:
            rounded = np.round(np.asarray(value, dtype="<c16"), _DIGEST_DECIMALS)
            digest.update((rounded + 0j).tobytes())  # The sum has no negative zero.

    is_known = is_ffsim or instruction.is_standard_gate() or instruction.name in _DEFINED_BY_PARAMS
    if not is_known and (body := getattr(instruction.operation, "definition", None)) is not None:
        digest.update(circuit_digest(body).encode())
    return digest.hexdigest()


def _check_qubits(circuit: QuantumCircuit, num_orbitals: int) -> None:
    layout = circuit.layout
    if layout is not None and layout.final_index_layout() != list(range(circuit.num_qubits)):
        raise ValueError(
            "The state is already laid out for a device, so its qubits are no longer the "
            "orbitals. Give the circuit before it is transpiled, and your pass manager as "
            "pass_manager. For shots that you took yourself, call process_shots."
        )
    if circuit.num_qubits != 2 * num_orbitals:
        raise ValueError(
            f"The state has {circuit.num_qubits} qubits, but the molecule's {num_orbitals} "
            f"orbitals need {2 * num_orbitals}: one for each orbital and spin. Build the circuit "
            "for the same active space, with the Jordan–Wigner mapping."
        )


def _check_measurements(flat: QuantumCircuit) -> None:
    pairs = [
        (flat.find_bit(instruction.qubits[0]).index, flat.find_bit(instruction.clbits[0]).index)
        for instruction in flat.data
        if instruction.name == "measure"
    ]
    clbits = [clbit for _, clbit in sorted(pairs)]
    if len(pairs) == flat.num_qubits and clbits != sorted(clbits):
        raise ValueError(
            "The state measures its qubits into bits in another order. The filter acts on the "
            "qubits, so they must be in blocked order themselves: spin up on the lower half. "
            "Reorder the gates, and end with measure_all() or with no measurement."
        )


def _counts(spins: np.ndarray) -> tuple[int, int]:
    """Count the zeros and the ones."""
    return int(np.sum(spins == 0)), int(np.sum(spins == 1))


def _conserves(flat: QuantumCircuit, instruction: CircuitInstruction, spins: np.ndarray) -> bool:
    """Say whether an instruction surely keeps the number of ones among the qubits of each spin."""
    name = instruction.name
    if name in DIAGONAL or name in (COULOMB, "measure"):
        return True

    own = spins[qubit_indices(flat, instruction)]
    if name in (SLATER, ROTATION):
        return all(np.ptp(half) == 0 for half in np.split(own, 2))
    if name == "xx_plus_yy" and own[0] == own[1]:
        return True

    operation = instruction.operation
    if name == "PauliEvolution" and isinstance(operation.operator, SparsePauliOp):
        return all(_commutes(operation.operator, np.flatnonzero(own == spin)) for spin in (0, 1))
    if not isinstance(operation, Gate) or len(own) > _MAX_MATRIX_QUBITS:
        return False
    if (matrix := instruction.matrix) is None:
        return False

    charges = _charges(own)
    return bool(np.abs(matrix[charges[:, None] != charges]).max(initial=0) < _NEGLIGIBLE)


def _commutes(operator: SparsePauliOp, qubits: np.ndarray) -> bool:
    """Say whether ``operator`` commutes with the number of ones on ``qubits``."""
    terms = [("Z", [qubit], 1.0) for qubit in qubits]
    number = SparsePauliOp.from_sparse_list(terms, operator.num_qubits)
    commutator = (operator @ number - number @ operator).simplify()
    return bool(np.abs(commutator.coeffs).max() < _NEGLIGIBLE)


def _charges(spins: np.ndarray) -> np.ndarray:
    """Return up + (q + 1) · down for every basis state of q qubits with the given spins."""
    charges = np.zeros(1, dtype=np.int16)
    for spin in spins:
        step = len(spins) + 1 if spin else 1
        charges = np.concatenate([charges, charges + step])
    return charges


def _probabilities(flat: QuantumCircuit) -> np.ndarray | None:
    """Simulate a small unitary circuit. Return ``None`` for any other."""
    from qiskit_aer import AerSimulator

    if flat.num_qubits > _MAX_SIMULATED_QUBITS:
        return None

    unmeasured = flat.remove_final_measurements(inplace=False)
    if "measure" in unmeasured.count_ops() or unmeasured.has_control_flow_op():
        return None

    try:
        lowered = transpile(unmeasured, basis_gates=["u", "cx"], optimization_level=0)
    except TranspilerError:
        return None

    is_random = any(instruction.name == "reset" for instruction in split_start(lowered).rest)
    if is_random or len(lowered) * 2.0**flat.num_qubits > _MAX_SIMULATED_UPDATES:
        return None

    lowered.save_probabilities()
    result = AerSimulator(method="statevector").run(lowered, shots=1).result()
    return result.data()["probabilities"]


def _check_probabilities(
    probabilities: np.ndarray,
    blocked: np.ndarray,
    interleaved: np.ndarray,
    particles: tuple[int, int],
) -> None:
    num_orbitals = len(blocked) // 2
    base = len(blocked) + 1
    wanted = particles[0] + base * particles[1]
    weights = np.bincount(_charges(blocked), probabilities, minlength=base**2)
    interleaved_weight = probabilities[_charges(interleaved) == wanted].sum()

    if interleaved_weight > 1 - 1e-6 and weights[wanted] < 1 - 1e-6:
        raise _order_error(num_orbitals)
    if weights[wanted] < _NEGLIGIBLE:
        down, up = divmod(int(weights.argmax()), base)
        raise _numbers_error((up, down), particles, num_orbitals)


def _order_error(num_orbitals: int) -> ValueError:
    return SpinOrderError(
        "The state is in interleaved spin order (spin up on the even qubits), but a Molecule's "
        f"circuits are in ffsim's blocked order: spin up on qubits 0 to {num_orbitals - 1}. "
        "Build it in that order, or run it on molecule.hamiltonian, which is interleaved."
    )


def _numbers_error(
    found: tuple[int, int], particles: tuple[int, int], num_orbitals: int
) -> ValueError:
    remedy = "Prepare those particle numbers, leaving out any frozen electrons"
    if found == particles[::-1]:
        remedy = "The spin order is reversed: exchange the halves of the circuit"
    elif sum(found) == sum(particles):
        remedy = "Check the spin order, which must be blocked and not interleaved, and the spin"
    return ValueError(
        f"The state has the particle numbers {found}, but the molecule has {particles}, counting "
        f"spin up on qubits 0 to {num_orbitals - 1} and spin down on the rest. {remedy}."
    )
