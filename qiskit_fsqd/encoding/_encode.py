"""Fitting a circuit of two-qubit gates to a target state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from qiskit_fsqd._support.checks import Seed, integer_seed, real_number, warn, whole_number
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread, thread_map
from qiskit_fsqd.encoding import _starts
from qiskit_fsqd.encoding._ansatz import Ansatz, as_ansatz, checked_layer
from qiskit_fsqd.encoding._network import OverlapNetwork
from qiskit_fsqd.tensors._chain import Tensors
from qiskit_fsqd.tensors._gates import SWAP, Gate
from qiskit_fsqd.tensors._mps import as_mps, compressed, product_state

_TRIAL_ITERATIONS = 100
_NUDGE = 0.01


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
    """The overlap after each iteration (a sweep in each direction) from the winning start."""
    gates: tuple[Gate, ...] = field(repr=False)
    """The gates of :attr:`circuit`, in the order they act.

    :meta private:
    """

    _gates = property(lambda self: self.gates)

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
    for sites, matrix in gates:
        little_endian = SWAP @ matrix @ SWAP if len(sites) == 2 else matrix
        circuit.append(UnitaryGate(little_endian, check_input=False), sites, copy=False)
    return circuit


def encode_mps(
    mps: Any,
    ansatz: Ansatz,
    seed: Seed = None,
    *,
    state: Any = None,
    restarts: int = 0,
    max_iterations: int = 1000,
    tolerance: float = 1e-4,
) -> Encoding:
    """Fit a circuit U of two-qubit gates so that U|0> is close to ``mps``.

    Each gate in turn is replaced by the polar factor of its environment, which maximizes the
    overlap. The circuit grows a layer at a time, and at each size several starts compete. A real
    target gets gates in SO(4), which cost two CZ each, and a complex one gets U(4).

    Args:
        mps: The target: a quimb MPS, a ``Statevector``, or a list of (left, 2, right) arrays.
        ansatz: The layout of the gates.
        seed: Seeds the perturbation of the starts.
        state: An input state to take to the target, in place of the all-zero state.
        restarts: Random starts to try at each size, beside those built from the target.
        max_iterations: The most iterations of the final fit.
        tolerance: The fit stops once ten iterations cut the infidelity by less than this share.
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
        restarts=whole_number("restarts", restarts, minimum=0),
        max_iterations=whole_number("max_iterations", max_iterations),
        tolerance=real_number("tolerance", tolerance, low=0),
    )


class _Run(NamedTuple):
    gates: np.ndarray
    history: list[float]
    converged: bool


@single_blas_thread()
def fit(
    target: Tensors,
    ansatz: Ansatz,
    seed: int,
    *,
    source: Tensors | None = None,
    guide: Tensors | None = None,
    cutoff: float = 1e-11,
    restarts: int = 0,
    max_iterations: int = 1000,
    tolerance: float = 1e-4,
) -> Encoding:
    """Do the work of :func:`encode_mps`, for normalized states centred on site 0.

    A fit to ``guide`` provides a further start. The sweeps see both states truncated at
    ``cutoff``; the reported overlap is that of the whole states.
    """
    num_qubits, rng = len(target), np.random.default_rng(seed)
    start = source or product_state([0] * num_qubits)
    if num_qubits == 1:
        rotation = _preparing(target[0]) @ _preparing(start[0]).conj().T
        return Encoding(1, 1, 1.0, True, (1.0,), (Gate((0,), rotation),))
    layer = checked_layer(ansatz, num_qubits)
    dtype = OverlapNetwork(target, start, layer * ansatz.layers).dtype  # Also checks the memory.
    goal, given = compressed(target, cutoff), compressed(start, cutoff)
    identity = np.tile(np.eye(4, dtype=dtype), (len(layer), 1, 1))
    trial_iterations = min(_TRIAL_ITERATIONS, max_iterations)

    with progress_bar("Encoding", "iterations") as bar:

        def optimizer(state: Tensors, layers: int, iterations: int) -> Callable[[np.ndarray], _Run]:
            return lambda gates: _Run(
                *OverlapNetwork(state, given, layer * layers).optimize(
                    gates, iterations, tolerance, bar.update
                )
            )

        best, layers = _Run(identity[:0], [], False), 0
        while True:
            layers += 1
            bonds = layer * layers
            starts = [_starts.disentangling_start(goal, bonds)]
            if layers == 1:
                starts += [_starts.product_start(goal, bonds)] + [identity] * (source is not None)
            else:
                starts += [
                    np.concatenate(p) for p in ((identity, best.gates), (best.gates, identity))
                ]
            starts = [_starts.perturbed(gates.astype(dtype), _NUDGE, rng) for gates in starts]
            starts += [_starts.perturbed(starts[-1], 0.5, rng) for _ in range(restarts)]
            if guide is not None:
                plain = _starts.perturbed(np.concatenate([identity] * layers), _NUDGE, rng)
                starts.append(optimizer(compressed(guide, cutoff), layers, 10)(plain).gates)
            trials = thread_map(optimizer(goal, layers, trial_iterations), starts)
            # Rounding keeps the choice between equally good starts off the last bits.
            best = min(trials, key=lambda run: float(f"{-run.history[-1]:.6e}"))
            if layers < ansatz.layers:
                continue
            if not best.converged and (left := max_iterations - len(best.history)):
                final = optimizer(goal, layers, left)(best.gates)
                best = final._replace(history=best.history + final.history)
            log_overlap = OverlapNetwork(target, start, bonds).log_overlap(best.gates)
            overlap = min(1.0, math.exp(log_overlap))
            if ansatz.fidelity is None or overlap**2 >= ansatz.fidelity - 1e-13:
                break
            if layers >= ansatz.max_layers:
                warn(
                    f"The fidelity is {overlap**2:.8g} at {layers} layers, short of "
                    f"{ansatz.fidelity}. Raise max_layers, or try a Staircase."
                )
                break

    matrices = best.gates if source else _starts.fix_free_columns(target, bonds, best.gates)
    matrices = _starts.nearest_unitaries(matrices)
    gates = tuple(Gate((b, b + 1), matrix) for b, matrix in zip(bonds, matrices, strict=True))
    history = tuple(np.minimum(1.0, np.exp(best.history)).tolist())
    return Encoding(num_qubits, layers, overlap, best.converged, history, gates)


def _preparing(qubit: np.ndarray) -> np.ndarray:
    zero, one = qubit.ravel()
    return np.array([[zero, -one.conjugate()], [one, zero.conjugate()]])
