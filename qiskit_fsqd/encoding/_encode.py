"""Fitting a circuit of two-qubit gates to a target state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from qiskit_fsqd._support.checks import (
    MAX_RESTARTS,
    Seed,
    bounded_count,
    integer_seed,
    real_number,
    warn,
)
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.encoding._ansatz import Ansatz, as_ansatz, checked_layer
from qiskit_fsqd.encoding._layers import LayerFitter
from qiskit_fsqd.encoding._network import Fit, OverlapNetwork, boundary_entries
from qiskit_fsqd.encoding._starts import fix_free_columns, nearest_unitaries
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors._gates import SWAP, Gate
from qiskit_fsqd.tensors.mps._state import StateLike, as_mps, compressed, product_state

_MAX_ITERATIONS = 10**6
"""A larger ``max_iterations`` could only be a mistake."""

_MAX_WORK = 1e12
"""A fit that may take more is refused. Work counts the boundary entries that sweeps visit: unlike
time, it is the same on every run. A core does some 4e8 a second."""
_GROWTH_WORK_PER_QUBIT = 3e7
"""The budget for adding layers toward a fidelity: more of it against the wait."""
_SHORT_CHAIN = 50
"""A shorter chain gets the budget of this length, which is still quickly spent."""
_TINY_CHAIN = 8
"""Up to here one more layer may be exact, however little the last one gained."""


@dataclass(frozen=True, eq=False)
class Encoding:
    """What :func:`encode_mps` found."""

    num_qubits: int
    """The number of qubits."""
    layers: int
    """The number of layers in :attr:`circuit`."""
    overlap: float
    """The magnitude of <target|U|0>, or of <target|U|state>."""
    converged: bool
    """Whether the overlap had stopped rising before ``max_iterations``."""
    history: tuple[float, ...] = field(repr=False)
    """The overlap after each iteration, which updates every gate once, from the winning start."""
    gates: tuple[Gate, ...] = field(repr=False)
    """The gates of :attr:`circuit`, in the order they act.

    :meta private:
    """

    @property
    def circuit(self) -> QuantumCircuit:
        """The circuit U, which is right up to a global phase."""
        return gate_circuit(self.gates, self.num_qubits)

    @property
    def infidelity_per_site(self) -> float:
        """1 − overlap^(1/n), which stays constant along a uniform chain."""
        return 1 - self.overlap ** (1 / self.num_qubits)


def gate_circuit(gates: Sequence[Gate], num_qubits: int) -> QuantumCircuit:
    """Return plain gates as a circuit of ``UnitaryGate`` objects."""
    circuit = QuantumCircuit(num_qubits)
    for gate in gates:
        little_endian = SWAP @ gate.matrix @ SWAP if len(gate.sites) == 2 else gate.matrix
        circuit.append(UnitaryGate(little_endian, check_input=False), gate.sites, copy=False)
    return circuit


def encode_mps(
    mps: StateLike,
    ansatz: Ansatz,
    seed: Seed = None,
    *,
    state: StateLike | None = None,
    restarts: int = 0,
    max_iterations: int = 1000,
    tolerance: float = 1e-4,
) -> Encoding:
    """Fit a circuit U of two-qubit gates so that U|0> is close to ``mps``.

    Each gate in turn is replaced by the polar factor of its environment, which maximizes the
    overlap. The circuit grows a layer at a time, and at each size several starts compete. A real
    target gets gates in SO(4), which cost two CZ each, and a complex one gets U(4). An
    iteration costs O(qubits · 2^depth · bond²).

    Args:
        mps: The target: a quimb MPS, a ``Statevector``, or a list of (left, 2, right) arrays.
        ansatz: The layout of the gates.
        seed: Seeds the perturbation of the starts.
        state: An input state to take to the target, in place of the all-zero state.
        restarts: Random starts to try at each size, beside those built from the target. At
            most 1000.
        max_iterations: The most iterations of the final fit.
        tolerance: The fit stops once ten iterations cut the infidelity by less than this share.

    Returns:
        The circuit and its overlap with the target.

    Raises:
        ValueError: The states differ in size, a setting is out of range, or the fit would take
            hours.
        LimitError: The fit does not fit in memory.

    Example:
        >>> from qiskit_fsqd import BrickWall, encode_mps, ground_state, ising_chain
        >>> ground = ground_state(ising_chain(8), seed=1)
        >>> encoding = encode_mps(ground.mps, BrickWall(2), seed=1)
        >>> len(encoding.circuit), encoding.overlap > 0.999
        (14, True)
    """
    target = as_mps(mps, name="The target")
    source = None if state is None else as_mps(state)
    if source is not None and len(source) != len(target):
        raise ValueError(f"The state has {len(source)} qubits, but the target has {len(target)}.")

    return fit(
        target,
        as_ansatz("ansatz", ansatz),
        integer_seed(seed),
        source=source,
        restarts=bounded_count("restarts", restarts, minimum=0, maximum=MAX_RESTARTS),
        max_iterations=bounded_count("max_iterations", max_iterations, maximum=_MAX_ITERATIONS),
        tolerance=real_number("tolerance", tolerance, low=0),
    )


@single_blas_thread()
def fit(
    target: MPS,
    ansatz: Ansatz,
    seed: int,
    *,
    source: MPS | None = None,
    guide: MPS | None = None,
    cutoff: float = 1e-11,
    restarts: int = 0,
    max_iterations: int = 1000,
    tolerance: float = 1e-4,
) -> Encoding:
    """Do the work of :func:`encode_mps`, for normalized states centred on site 0.

    A fit to ``guide`` provides a further start. The sweeps see both states truncated at
    ``cutoff``; the reported overlap is that of the whole states.
    """
    num_qubits = len(target)
    start = source or product_state([0] * num_qubits)
    if num_qubits == 1:
        rotation = _preparing(target[0]) @ _preparing(start[0]).conj().T
        return Encoding(1, 1, 1.0, True, (1.0,), (Gate((0,), rotation),))

    layer = checked_layer(ansatz, num_qubits)
    boundary_entries(target, start, layer * ansatz.layers)  # Refuses what memory cannot hold.
    with progress_bar("Encoding", "iterations") as bar:
        fitter = LayerFitter(
            target=compressed(target, cutoff),
            source=compressed(start, cutoff),
            has_input=source is not None,
            guide=None if guide is None else compressed(guide, cutoff),
            layer=layer,
            restarts=restarts,
            max_iterations=max_iterations,
            tolerance=tolerance,
            rng=np.random.default_rng(seed),
            tick=bar.update,
        )
        best, overlap = _grown(fitter, ansatz, target, start)

    layers = len(best.gates) // len(layer)
    bonds = layer * layers
    matrices = best.gates if source else fix_free_columns(target, bonds, best.gates)
    unitaries = zip(bonds, nearest_unitaries(matrices), strict=True)
    return Encoding(
        num_qubits=num_qubits,
        layers=layers,
        overlap=overlap,
        converged=best.converged,
        history=tuple(np.minimum(1.0, np.exp(best.history)).tolist()),
        gates=tuple(Gate((bond, bond + 1), matrix) for bond, matrix in unitaries),
    )


def _grown(fitter: LayerFitter, ansatz: Ansatz, target: MPS, source: MPS) -> tuple[Fit, float]:
    """Return the fit at the depth that ``ansatz`` asks for, and its overlap on the whole states."""
    if fitter.work(ansatz.layers, is_finished=True) > _MAX_WORK:
        raise ValueError(
            f"Fitting {ansatz} to this state would take hours. Use fewer layers or restarts, or a "
            "state of lower bond dimension."
        )

    best = fitter.trial(1, None)
    for layers in range(2, ansatz.layers + 1):
        best = fitter.trial(layers, best)

    layers = ansatz.layers
    budget = _GROWTH_WORK_PER_QUBIT * max(len(target), _SHORT_CHAIN)
    fidelities = []
    while True:
        best = fitter.finished(best)
        best = best._replace(gates=nearest_unitaries(best.gates))
        network = OverlapNetwork(target, source, fitter.layer * layers)
        overlap = min(1.0, math.exp(network.log_overlap(best.gates)))
        fidelities.append(overlap**2)
        if ansatz.fidelity is None or overlap**2 >= ansatz.fidelity - 1e-13:
            return best, overlap

        onward = f"To go on towards max_layers all the same, start from {layers + 1} layers."
        if layers >= ansatz.max_layers:
            reason = "Raise max_layers, or try a Staircase."
        elif len(target) > _TINY_CHAIN and _is_out_of_reach(fidelities, ansatz):
            reason = f"The last layer gained too little for that to be in reach. {onward}"
        elif budget < fitter.work(layers + 1, is_finished=True) and layers > ansatz.layers:
            reason = f"Each further layer would take at least twice as long. {onward}"
        else:
            layers += 1
            budget -= fitter.work(layers, is_finished=True)
            best = fitter.trial(layers, best)
            continue

        reached = f"The fidelity is {overlap**2:.10g} at {layers} layers"
        warn(f"{reached}, short of {ansatz.fidelity}. {reason}")
        return best, overlap


def _is_out_of_reach(fidelities: list[float], ansatz: Ansatz) -> bool:
    """Say whether the remaining layers would fall short, at twice the last one's rate of gain."""
    if len(fidelities) < 3 or not ansatz.fidelity:
        return False

    losses = np.maximum(-np.log(np.maximum([*fidelities[-2:], ansatz.fidelity], 1e-300)), 1e-13)
    before, now, wanted = np.log(losses)
    remaining = ansatz.max_layers - (ansatz.layers + len(fidelities) - 1)
    return bool(now - remaining * (math.log(2) + max(before - now, 0)) > wanted)


def _preparing(qubit: np.ndarray) -> np.ndarray:
    """Return a unitary whose first column is the state of one qubit."""
    zero, one = qubit.ravel()
    return np.array([[zero, -one.conjugate()], [one, zero.conjugate()]])
