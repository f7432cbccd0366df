"""Matrix product states: conversions, overlaps and heavy strings."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from qiskit.quantum_info import Statevector

from qiskit_fsqd._support.limits import check_limit, check_statevector
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.tensors._chain import MPS, Chain, bond_dimension
from qiskit_fsqd.tensors._gates import SWAP, Gate, real_up_to_phase
from qiskit_fsqd.tensors._linalg import ROUNDING, row_weights, split
from qiskit_fsqd.tensors._quimb import arrays_of, is_quimb

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductState

StateLike: TypeAlias = "MatrixProductState | Statevector | np.ndarray | Sequence[np.ndarray]"
"""The forms in which a user may give a state."""


def product_state(bits: Sequence[int] | np.ndarray) -> MPS:
    """Return the basis state with ``bits[i]`` at site i."""
    return MPS([np.eye(2)[int(bit)].reshape(1, 2, 1) for bit in bits])


def as_mps(state: StateLike, *, name: str = "The state") -> MPS:
    """Return a user's state, normalized and centred on site 0, and real if its arrays are.

    Args:
        state: A quimb MPS, a list of (left, 2, right) arrays, or a state vector.
        name: What to call it in an error.

    Raises:
        TypeError: It is none of these.
        ValueError: It is zero, not finite, or no chain of qubits.
    """
    arrays = _arrays(state, name)
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError(f"{name} holds NaN or infinite entries.")
    arrays = [real_up_to_phase(array.astype(np.result_type(array, float))) for array in arrays]

    if arrays[0].ndim == 1:
        size = len(arrays[0])
        if size < 2 or size & (size - 1):
            raise ValueError(f"{name} has {size} amplitudes, which is not a power of two.")
        arrays = from_vector(arrays[0])

    bonds = [1, *(array.shape[2] for array in arrays)]
    expected = [(left, 2, right) for left, right in pairwise(bonds)]
    if bonds[-1] != 1 or [array.shape for array in arrays] != expected:
        raise ValueError(f"{name} is not an open chain of qubits with matching bonds.")
    check_limit("max_qubits", len(arrays), name)
    check_limit("max_bond", max(bonds), name)
    return canonical(MPS(arrays), name=name)


def _arrays(state: StateLike, name: str) -> list[np.ndarray]:
    """Return a state's tensors, or its vector as the only array."""
    if is_quimb(state, "MatrixProductState"):
        return arrays_of(state)
    if isinstance(state, Statevector):
        return [np.asarray(state.data)]
    if isinstance(state, np.ndarray) and state.ndim == 1:
        return [np.asarray(state)]
    if isinstance(state, list | tuple) and state and all(np.ndim(t) == 3 for t in state):
        return [np.asarray(tensor) for tensor in state]
    raise TypeError(
        f"{name} must be a quimb MatrixProductState, a Statevector or a list of arrays with "
        f"axes (left, 2, right), got {type(state).__name__}."
    )


@single_blas_thread()
def canonical(mps: MPS, *, name: str = "The state") -> MPS:
    """Return ``mps`` normalized and centred on site 0, with all tensors of one type."""
    chain = Chain(mps, center=len(mps) - 1)
    for site in reversed(range(len(mps))):  # Stepwise, so that a long chain cannot overflow.
        if chain.move_center(site).norm() == 0:
            raise ValueError(f"{name} is zero and cannot be normalized.")
        chain.normalize()

    dtype = np.result_type(*{tensor.dtype for tensor in chain.tensors})
    return MPS([np.ascontiguousarray(tensor, dtype=dtype) for tensor in chain.tensors])


def mirrored(mps: MPS) -> MPS:
    """Return the state with its sites in reverse order."""
    return MPS([tensor.T for tensor in reversed(mps)])


def compressed(mps: MPS, cutoff: float, max_bond: int | None = None) -> MPS:
    """Return ``mps`` truncated, normalized and centred on site 0."""
    return Chain(mps, cutoff=cutoff, max_bond=max_bond).compress().normalize().mps()


def from_vector(vector: np.ndarray, cutoff: float = ROUNDING) -> MPS:
    """Return a dense vector as an MPS centred on its last site."""
    num_qubits = len(vector).bit_length() - 1
    rest = vector.reshape((2,) * num_qubits).T.reshape(1, -1)
    tensors = MPS([])
    if not num_qubits:
        return tensors

    for _ in range(num_qubits - 1):
        isometry, rest, _ = split(rest.reshape(2 * len(rest), -1), cutoff)
        tensors.append(isometry.reshape(-1, 2, len(rest)))
    return MPS([*tensors, rest.reshape(-1, 2, 1)])


def to_vector(mps: MPS) -> np.ndarray:
    """Return the dense vector of ``mps``."""
    check_statevector(len(mps), f"A state vector of {len(mps)} qubits", "Use the MPS instead")
    vector = np.ones((1, 1))
    for tensor in mps:
        vector = (vector @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
    return vector.reshape((2,) * len(mps)).T.ravel()


@single_blas_thread()
def inner(bra: MPS, ket: MPS) -> complex:
    """Return <bra|ket>, at a cost of O(sites · bond³)."""
    boundary = np.ones((1, 1))
    for above, below in zip(bra, ket, strict=True):
        half = (boundary @ below.reshape(len(below), -1)).reshape(-1, below.shape[2])
        boundary = above.reshape(-1, above.shape[2]).conj().T @ half
    return complex(boundary.item())


def amplitudes(mps: MPS, bits: np.ndarray) -> np.ndarray:
    """Return <x|mps> for each row x of ``bits``, at a cost of O(strings · sites · bond²)."""
    rows = np.arange(len(bits))
    prefixes = np.ones((len(bits), 1))
    for tensor, column in zip(mps, bits.T, strict=True):
        prefixes = np.tensordot(prefixes, tensor, 1)[rows, column]
    return prefixes[:, 0]


def permuted(mps: MPS, destinations: Sequence[int] | np.ndarray) -> MPS:
    """Move site i of ``mps`` to site ``destinations[i]``, by swaps."""
    places = list(destinations)
    swaps: list[Gate] = []
    for end in range(len(places) - 1, 0, -1):
        before = len(swaps)
        for site in range(end):
            if places[site] > places[site + 1]:
                places[site : site + 2] = places[site + 1], places[site]
                swaps.append(Gate((site, site + 1), SWAP))
        if len(swaps) == before:
            break
    return Chain(mps, cutoff=1e-22).apply(swaps).mps() if swaps else mps


class HeavyStrings(NamedTuple):
    """The likeliest strings of a state."""

    bits: np.ndarray
    """(strings, sites)."""
    weights: np.ndarray
    """Their probabilities, in descending order."""
    ceiling: float
    """No string that is missing has a higher probability."""


def heaviest_strings(mps: MPS, count: int) -> HeavyStrings:
    """Search for the ``count`` most likely strings, keeping that many prefixes at each site.

    The cost is O(sites · count · bond²).

    Args:
        mps: A state centred on site 0.
        count: The number of strings to keep.
    """
    count = min(count, 2 ** min(len(mps), 60))
    needed = count * (64 * bond_dimension(mps) + 5 * len(mps))
    check_limit("max_memory", needed, f"Searching for {count:,} strings", "Ask for fewer")

    ceiling = 0.0

    def heaviest(_: int, prefixes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal ceiling
        weights = row_weights(prefixes)
        kept = np.flatnonzero(weights > 0)
        if len(kept) > count:
            ranked = np.argpartition(-weights, count)
            kept = np.sort(ranked[:count])
            ceiling = max(ceiling, float(weights[ranked[count]]))
        return kept, prefixes[kept]

    bits, values = beam_search(mps, heaviest)
    weights = row_weights(values[:, None])
    rows = np.argsort(-weights, kind="stable")
    return HeavyStrings(bits[rows], weights[rows], ceiling)


def beam_search(
    mps: MPS, prune: Callable[[int, np.ndarray], tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """Extend prefixes site by site, and return the bits and the amplitudes of those that last.

    ``prune`` takes a site and the (prefixes, bond) boundaries after it, in which row 2k + bit
    extends prefix k. It returns the rows to keep, and their boundaries.
    """
    prefixes = np.ones((1, 1))
    choices = []
    for site, tensor in enumerate(mps):
        prefixes = (prefixes @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
        kept, prefixes = prune(site, prefixes)
        choices.append(kept.astype(np.int32))

    rows = np.arange(len(prefixes))
    bits = np.empty((len(rows), len(mps)), dtype=np.uint8)
    for site in reversed(range(len(mps))):
        rows, bits[:, site] = np.divmod(choices[site][rows], 2)
    return bits, prefixes[:, 0]
