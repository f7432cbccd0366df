"""The size-consistent energy of a solution: which strings are dressed, and how far to trust it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.frames._protocol import Frame
from qiskit_fsqd.subspace._overlaps import ORTHONORMAL
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace._strings import find, heaviest, pack, union, unpack, zero_string
from qiskit_fsqd.subspace.dressing._equations import Dressed, dress
from qiskit_fsqd.subspace.dressing._residual import ConnectedResidual
from qiskit_fsqd.subspace.recovery._clusters import clusters

_REACHES = (1, 2, 4, 8)
"""The distances at which shots are cut into clusters. With no products to hold, the subspace has
room for longer ones than recovery uses."""
_SAMPLED_SHARE = 4
"""Before growth, the shots' clusters take at most one in so many of the strings."""
_HALF_TOLERANCE = 1e-6
"""That of the solution among half the strings, which only gives an error bar."""


class Supply(NamedTuple):
    """Where the strings come from, if they are not just those of the solution.

    A molecule's always are. It has no graph to cut shots on, and its products are too strongly
    coupled to leave out: ordinary growth keeps those that matter.
    """

    max_dimension: int
    samples: Samples | None = None
    grows: bool = False


class Extensive(NamedTuple):
    """A size-consistent energy."""

    energy: float
    error: float
    """The second-order term's size, plus the change when the strings are halved."""
    dimension: int
    flaw: str | None = None
    """Why it may be far off, if it may."""


def extensive_energy(frame: Frame, pairs: Eigenpairs, supply: Supply | None) -> Extensive:
    """Dress the solution's own strings, or those of ``supply`` with a second-order term.

    Raises:
        ValueError: If the strings are projected onto a total spin.
    """
    if frame.overlaps is not ORTHONORMAL:
        raise ValueError(
            "The size-consistent energy needs plain determinants, and these are projected onto a "
            "total spin. Solve again with total_spin=None, or use corrected_energy."
        )
    variational, size = float(pairs.energies[0]), len(pairs.strings)
    is_closed = supply is not None and supply.grows and size < supply.max_dimension
    if is_closed or size >= frame.dimension:
        return Extensive(variational, pairs.residual, size)

    found = dressed_energy(frame, pairs, supply)
    if found.flaw is None and frame.sector is not None and not frame.checks_sector:
        flaw = "it is not projected onto the sector, which the strings do not show"
        return found._replace(flaw=flaw)
    if supply is None or found.energy <= variational:
        return found
    return found._replace(energy=variational)  # An upper bound that is lower is nearer.


def dressed_energy(frame: Frame, pairs: Eigenpairs, supply: Supply | None) -> Extensive:
    """Do the work of :func:`extensive_energy`, with no regard to the variational energy."""
    operator = frame.operator
    reference = _reference(frame, pairs, supply)
    residual = ConnectedResidual(operator, reference, frame.is_valid)

    strings = union(pairs.strings, reference)
    if supply is not None and frame.graph is not None:
        strings = _frequent_clusters(frame, supply, reference)
        if supply.grows:
            strings = residual.grown(strings, supply.max_dimension)

    state = dress(operator, strings, reference)
    correction = residual.correction(state) if state.is_converged else 0.0
    half = dress(operator, _heavier_half(state, reference), reference, _HALF_TOLERANCE)

    energy = state.energy + (0.0 if supply is None else correction)
    error = abs(correction) + abs(half.energy - state.energy)
    return Extensive(energy, error, len(strings), state.flaw)


def _reference(frame: Frame, pairs: Eigenpairs, supply: Supply | None) -> np.ndarray:
    """Return the heaviest string, or with no filter the shots' majority if that is lower.

    On many qubits, every plain shot has some excitation.
    """
    reference = pairs.strings[[np.abs(pairs.vectors[0]).argmax()]]
    if frame.reference is not None or supply is None or supply.samples is None:
        return reference

    strings, counts = supply.samples
    ones = np.einsum("x,xi->i", counts, unpack(strings, frame.num_qubits))
    both = np.vstack([reference, pack(2 * ones[None] > counts.sum())])
    energies = np.where(frame.is_valid(both), frame.operator.diagonal(both), np.inf)
    return both[[int(energies[1] < energies[0])]]


def _frequent_clusters(frame: Frame, supply: Supply, reference: np.ndarray) -> np.ndarray:
    """Return the reference, and it with each of the shots' most frequent clusters of flips."""
    if supply.samples is None or frame.graph is None:
        return reference

    # If all strings fit, so does each piece of a shot that the graph connects at all.
    whole = (frame.num_qubits,) if frame.dimension <= supply.max_dimension else ()
    flips = Samples(supply.samples.strings ^ reference, supply.samples.counts)
    pieces, counts = clusters(flips, frame.graph, _REACHES + whole)

    is_valid = frame.is_valid(pieces ^ reference)
    count = max(supply.max_dimension // (_SAMPLED_SHARE if supply.grows else 1), 1)
    kept = heaviest(pieces[is_valid], counts[is_valid], count, zero_string(frame.num_qubits))
    return union(kept ^ reference)


def _heavier_half(state: Dressed, reference: np.ndarray) -> np.ndarray:
    weights = np.abs(state.amplitudes)
    weights[find(reference, state.strings)] = np.inf
    return heaviest(state.strings, weights, (len(weights) + 1) // 2)
