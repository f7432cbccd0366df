"""The von Neumann entropy of some sites, in bits, from any form of a state."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import get_lapack_funcs
from scipy.special import entr

from qiskit_fsqd._support.limits import LimitError, check_limit
from qiskit_fsqd.observables._cone_state import MAX_WORK, Bipartition, ConeState
from qiskit_fsqd.subspace._strings import distinct, pack
from qiskit_fsqd.tensors._chain import MPS, Chain
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors._linalg import split
from qiskit_fsqd.tensors.vectors._circuit import VectorCircuit

_BLAS_SPEED = 10
"""How much quicker a multiplication is in a product of dense matrices than elsewhere."""
_CHUNK = 2**20
"""Amplitudes that go through the gates at once. More leave the cache."""
_CUTOFF = 1e-10
"""The weight that each step along an MPS may discard. It changes an entropy by 40 times as much,
and less would put most blocks in the middle of a long chain out of reach."""


def vector_entropy(vector: np.ndarray, sites: Sequence[int]) -> float:
    """Return the entropy in a whole vector."""
    size = len(vector).bit_length() - 1
    axes = [size - 1 - site for site in sites]
    tensor = np.moveaxis(vector.reshape((2,) * size), axes, range(len(axes)))
    return _schmidt_entropy(tensor.reshape(2 ** len(axes), -1))


def tomographic_entropy(state: ConeState, sites: Sequence[int]) -> float:
    """Return the entropy of a few sites from all their Pauli strings, wherever they lie."""
    labels = ["".join(letters) for letters in product("XYZI", repeat=len(sites))]
    pairings = (zip(sites, label, strict=True) for label in labels)
    paulis = [tuple(item for item in items if item[1] != "I") for items in pairings]
    found = state.values(paulis, MAX_WORK / 3 ** (len(sites) - 1))
    return _entropy(SparsePauliOp(labels, found).to_matrix())


def cone_entropy(state: ConeState, sites: Sequence[int]) -> float:
    """Return the entropy through the light cone of the gates that cross the sites' boundary.

    All later gates act on one side alone, and so change nothing.
    """
    inside = set(sites)
    gates: list[Gate] = []
    cone: set[int] = set()
    for gate in reversed(state.gates):
        if cone.intersection(gate.sites) or len({site in inside for site in gate.sites}) == 2:
            gates.insert(0, gate)
            cone.update(gate.sites)

    outside = set(range(state.num_qubits)) - inside
    side = min((_Side(state, own, cone, gates) for own in (inside, outside)), key=_Side.work)
    if side.work() > MAX_WORK:
        raise LimitError(
            f"The filter's gates across the boundary of these qubits have a light cone of "
            f"{len(cone)} qubits, which is too wide for {len(state.strings):,} strings."
        )
    return _entropy(side.density())


def mps_entropy(state: MPS, sites: Sequence[int]) -> float:
    """Return the entropy in an MPS, by one pass from the first change of side to the last.

    The pass carries a tensor (outside, inside, bond), and keeps each side's axis at its rank.
    """
    sides = np.isin(np.arange(len(state)), sites).astype(int)
    first, last = np.flatnonzero(np.diff(sides))[[0, -1]] + 1
    chain = Chain(state, cutoff=_CUTOFF)
    if first < last:  # A single cut is cheap at any bond dimension.
        chain.compress()
    centre = chain.move_center(first - 1).tensors[first - 1]
    carried = np.expand_dims(np.linalg.qr(centre.reshape(-1, centre.shape[2]), "r"), 1 - sides[0])

    for site in range(first, last):
        own = np.moveaxis(carried, sides[site], 1)
        other, rank, _ = own.shape
        columns = other * chain.tensors[site].shape[2]
        _check_gram(2 * rank, columns, repeats=4 * (last - site))

        grown = np.tensordot(own, chain.tensors[site], 1).reshape(other, 2 * rank, -1)
        rest = split(grown.swapaxes(0, 1).reshape(2 * rank, columns), _CUTOFF).rest
        carried = np.moveaxis(rest.reshape(len(rest), other, -1), 0, sides[site])

    closed = np.moveaxis(carried, 1 - sides[-1], 0)
    return _schmidt_entropy(closed.reshape(len(closed), -1))


class _Side:
    """One side's density matrix, on its sites in a cone and the patterns of its other sites."""

    def __init__(self, state: ConeState, own: set[int], cone: set[int], gates: list[Gate]) -> None:
        self._state, self._gates = state, gates
        self._cone = [*sorted(cone - own), *sorted(cone & own)]
        self._split = state.bipartition(sorted(own | cone))

        beyond = pack(np.isin(np.arange(state.num_qubits), list(own - cone))[None])
        patterns, self._labels = distinct(state.strings[self._split.examples] & beyond)
        self._dimension = len(patterns) << len(cone & own)
        self._length = len(patterns) << len(cone)

    def work(self) -> int:
        """Return the multiplications that the entropy takes."""
        rank = min(self._split.matrix.shape)
        dense = (rank * self._length + 4 * self._dimension**2) * self._dimension
        dense += rank**2 * len(self._labels)
        return 4 * len(self._gates) * rank * self._length + dense // _BLAS_SPEED

    def density(self) -> np.ndarray:
        """Return the matrix, from a mixture of vectors that each go through the gates."""
        needed = 3 * 16 * (self._length + self._dimension**2)
        needed += 3 * 16 * len(self._labels) * min(self._split.matrix.shape)
        check_limit("max_memory", needed, "The light cone of these qubits")

        mixture = _mixture(self._split)
        dtype = np.result_type(mixture, *{gate.matrix.dtype for gate in self._gates})
        patterns = self._state.patterns(self._split.examples, self._cone)
        places = self._labels << len(self._cone) | patterns

        # The lowest bits of an index count the vectors that go side by side.
        shift = (min(_CHUNK // self._length, mixture.shape[1]) // 2).bit_length()
        bit_of = {site: shift + bit for bit, site in enumerate(self._cone)}
        moved = [Gate(tuple(map(bit_of.__getitem__, g.sites)), g.matrix) for g in self._gates]
        circuit = VectorCircuit(moved, dtype)

        density = np.zeros((self._dimension, self._dimension), dtype)
        for start in range(0, mixture.shape[1], 1 << shift):
            columns = mixture[:, start : start + (1 << shift)]
            vectors = np.zeros((self._length, 1 << shift), dtype)
            vectors[places, : columns.shape[1]] = columns
            circuit.apply(vectors.reshape(-1))
            matrix = vectors.reshape(self._dimension, -1)
            density += matrix @ matrix.conj().T
        return density


def _mixture(bipartition: Bipartition) -> np.ndarray:
    """Return a dense L with L L† = M M† for the sparse M, and no more columns than rows."""
    matrix = bipartition.matrix
    if matrix.shape[1] <= matrix.shape[0]:
        return matrix.toarray()

    gram = (matrix @ matrix.conj().T).toarray()
    factor, pivots, rank, _ = get_lapack_funcs("pstrf", [gram])(gram, lower=True, tol=1e-17)
    return np.tril(factor)[np.argsort(pivots), :rank]


def _check_gram(rows: int, columns: int, repeats: int = 1) -> None:
    smaller = min(rows, columns)
    if repeats * smaller * (rows * columns + 4 * smaller**2) > _BLAS_SPEED * MAX_WORK:
        raise LimitError(
            f"The state is too entangled between these qubits and the rest: it is a matrix of at "
            f"least {rows:,} × {columns:,}."
        )
    check_limit("max_memory", 4 * 16 * rows * columns, "The entropy of these qubits")


def _schmidt_entropy(matrix: np.ndarray) -> float:
    _check_gram(*matrix.shape)
    wide = matrix if len(matrix) <= matrix.shape[1] else matrix.T
    return _entropy(wide @ wide.conj().T)


def _entropy(density: np.ndarray) -> float:
    weights = np.linalg.eigvalsh(density).clip(0)
    return float(entr(weights / weights.sum()).sum() / np.log(2))
