"""Where an operator on many qubits sends a vector, from the residual (H − E)|v> as an MPS.

H is applied in the original frame, where its MPO is small, and the filter is undone afterwards.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.subspace._strings import Terms, find, pack
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation, default_cutoff
from qiskit_fsqd.subspace.operators.qubit._heat_bath import Image, Parts
from qiskit_fsqd.tensors._chain import MPS, Chain, bond_dimension
from qiskit_fsqd.tensors._gates import inverse
from qiskit_fsqd.tensors._linalg import row_weights
from qiskit_fsqd.tensors.mpo._operator import applied, matrix_element, shifted
from qiskit_fsqd.tensors.mps._state import beam_search, heaviest_strings

_SEARCH_BOND = 128
"""The residual's bond dimension. More finds fainter strings, at a cubic cost."""
_TERMS_PER_DRAW = 128
"""One string drawn from the residual counts as this many terms of the budget."""
_MIN_DRAWS = 2**14
"""Fewer draws would add noise, and save little beside forming the residual."""


class DrawnImage(Image):
    """The amplitudes <z|H|v> outside a subspace: the large ones, and a sample of the others."""

    count = np.inf

    def __init__(self, conjugation: Conjugation, strings: np.ndarray, vector: np.ndarray) -> None:
        self._residual = residual_of(conjugation, strings, vector)
        self._inside = strings

    def largest(self, budget: float, num_parts: int) -> Parts:
        strings, values = draw_outside(self._residual, self._inside, num_draws(budget), 0)
        return lambda part: [Terms(strings[part::num_parts], values[part::num_parts])]

    def heaviest(self, count: int) -> Terms:
        bits, weights, _ = heaviest_strings(self._residual, 2 * count)
        return Terms(pack(bits), weights)


def num_draws(budget: float) -> int:
    """Return how many strings are drawn from a residual in place of so many terms."""
    return max(int(budget) // _TERMS_PER_DRAW, _MIN_DRAWS)


def draw_outside(residual: MPS, inside: np.ndarray, count: int, seed: int) -> Terms:
    """Return those of :func:`draw_strings` that lie outside a subspace."""
    drawn = draw_strings(residual, count, seed)
    is_outside = find(drawn.strings, inside) < 0
    return Terms(drawn.strings[is_outside], drawn.values[is_outside])


def residual_of(conjugation: Conjugation, strings: np.ndarray, vector: np.ndarray) -> MPS:
    """Return (U†HU − E)|v>, centred on site 0. It is truncated."""
    cutoff = default_cutoff(conjugation.num_qubits)
    chain, _ = conjugation.original_state(strings, vector, cutoff, _SEARCH_BOND)
    return filtered_residual(conjugation, chain.normalize().mps())


def filtered_residual(conjugation: Conjugation, state: MPS) -> MPS:
    """Return U†(H − E)|state>, for a normalized state of energy E. Both are centred on site 0."""
    size = conjugation.num_qubits
    mpo = conjugation.hamiltonian.mpo
    centred = shifted(mpo, -matrix_element(state, mpo, state).real)
    residual = applied(centred, state, default_cutoff(size), 2 * _SEARCH_BOND)

    chain = Chain(residual, center=size - 1, cutoff=1e-8, max_bond=_SEARCH_BOND).compress()
    return chain.apply(inverse(conjugation.gates)).move_center(0).mps()


@single_blas_thread()
def draw_strings(mps: MPS, count: int, seed: int = 0) -> Terms:
    """Return distinct strings with amplitudes, whose weights estimate any sum without bias.

    At each site the heavy prefixes are all kept, and the others are thinned by systematic sampling
    and made heavier to match: Fearnhead and Clifford, J. R. Stat. Soc. B 65, 887 (2003).
    Costs O(sites · count · bond²).

    Args:
        mps: A state centred on site 0.
        count: The most strings to return.
        seed: Seeds the sampling.
    """
    needed = count * (64 * bond_dimension(mps) + 5 * len(mps))
    remedy = "Lower max_dimension, or accept a larger error"
    check_limit("max_memory", needed, "The second-order correction", remedy)

    offsets = np.random.default_rng(seed).random(len(mps))

    def thinned(site: int, prefixes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chances = _chances(row_weights(prefixes), count)

        # Those that end in a zero come first, or the regular steps could follow the two bits.
        order = np.arange(len(chances)).reshape(-1, 2).T.ravel()
        passed = np.floor(np.cumsum(chances[order] % 1) + offsets[site])
        kept = np.sort(order[(chances[order] == 1) | (np.diff(passed, prepend=0) > 0)])
        return kept, prefixes[kept] / np.sqrt(chances[kept, None])

    bits, amplitudes = beam_search(mps, thinned)
    return Terms(pack(bits), amplitudes)


def _chances(weights: np.ndarray, count: int) -> np.ndarray:
    """Return min(1, weight / level), at the level that makes them add up to ``count`` at most."""
    if np.count_nonzero(weights) <= count:
        return (weights > 0).astype(float)

    ascending = np.sort(weights)
    levels = np.cumsum(ascending)[-count:] / np.arange(1, count + 1)
    return np.minimum(weights / levels.min(), 1.0)
