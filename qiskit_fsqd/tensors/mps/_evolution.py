"""Time evolution by repeating a sequence of gates, on a state vector or on an MPS."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.tensors._chain import MPS, Chain
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors.mps._state import from_vector, to_vector
from qiskit_fsqd.tensors.mps._truncated import apply_truncated
from qiskit_fsqd.tensors.vectors._circuit import MAX_VECTOR_QUBITS, VectorCircuit

_CUTOFF = 1e-12
"""The weight that a split may discard: accuracy against bond size."""
_SECONDS_PER_AMPLITUDE = 4e-9
"""A rough time for one gate on one amplitude, used only to warn or refuse."""
_SECONDS_PER_SPLIT = 3e-8
"""The same for one split, to be multiplied by the cube of the bond dimension."""


class Evolved(NamedTuple):
    """A state after some steps."""

    state: MPS
    """Normalized, and centred on site 0."""
    discarded: float
    """The share of the weight that truncation has removed so far."""


def check_evolution(num_qubits: int, steps: int, max_bond: int) -> None:
    """Refuse an evolution whose states, with the copies that circuits hold, could not be kept."""
    sites = np.arange(num_qubits + 1)
    bonds = 2.0 ** np.minimum(sites, num_qubits - sites).clip(0, 40)
    remedy = "Use fewer steps"
    if num_qubits > MAX_VECTOR_QUBITS:
        bonds = bonds.clip(1, max_bond)
        remedy = "Use fewer steps or a smaller max_bond in Krylov"
        check_limit("max_bond", bonds.max(), "Time evolution", "Lower max_bond in Krylov")

    entries = 2 * bonds[:-1] @ bonds[1:]
    check_limit("max_memory", 3 * 16 * entries * steps, f"Keeping {steps:,} evolved states", remedy)


def evolution_seconds(num_qubits: int, step: Sequence[Gate], count: int, max_bond: int) -> float:
    """Return roughly how long :func:`evolve` takes on one core, if the bonds fill up."""
    if num_qubits <= MAX_VECTOR_QUBITS:
        return count * len(step) * 2**num_qubits * _SECONDS_PER_AMPLITUDE

    spans = [abs(gate.sites[-1] - gate.sites[0]) for gate in step if len(gate.sites) == 2]
    return count * sum(spans) * max_bond**3 * _SECONDS_PER_SPLIT


@single_blas_thread()
def evolve(start: MPS, step: Sequence[Gate], count: int, max_bond: int) -> list[Evolved]:
    """Return the states after 1, 2, …, ``count`` repeats of the gates ``step``.

    Each state is computed from the one before. Up to 20 qubits that is done on the state vector,
    at O(2ⁿ) a gate. Beyond, it is time-evolving block decimation (Vidal, Phys. Rev. Lett. 93,
    040502), at O(``max_bond``³) for each bond that a gate spans.
    """
    with progress_bar("Evolving", "steps", count) as bar:
        if 2 <= len(start) <= MAX_VECTOR_QUBITS:
            states = _vector_steps(start, step, bar.update)
        else:
            states = _chain_steps(start, step, max_bond, bar.update)
        return [next(states) for _ in range(count)]


def _vector_steps(
    start: MPS, step: Sequence[Gate], advance: Callable[[], object]
) -> Iterator[Evolved]:
    vector = np.array(to_vector(start), dtype=complex)
    circuit = VectorCircuit(step, vector.dtype)

    while True:
        circuit.apply(vector)
        advance()

        chain = Chain(from_vector(vector, _CUTOFF), center=len(start) - 1)
        discarded = max(0.0, 1 - chain.norm() ** 2)
        yield Evolved(chain.normalize().move_center(0).mps(), discarded)


def _chain_steps(
    start: MPS, step: Sequence[Gate], max_bond: int, advance: Callable[[], object]
) -> Iterator[Evolved]:
    chain = Chain(start, center=0, cutoff=_CUTOFF, max_bond=max_bond)
    kept = 1.0

    while True:
        kept *= apply_truncated(chain, step)
        advance()
        yield Evolved(MPS(list(chain.move_center(0).tensors)), max(0.0, 1 - kept))
