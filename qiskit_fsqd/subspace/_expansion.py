"""Growing a subspace classically, by selected configuration interaction."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.subspace._operator import FilteredHamiltonian
from qiskit_fsqd.subspace._residual import is_tabulable, window_couplings
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._states import default_cutoff, original_state
from qiskit_fsqd.subspace._strings import find, heaviest, pack, tally, union
from qiskit_fsqd.tensors._chain import Chain
from qiskit_fsqd.tensors._gates import inverse
from qiskit_fsqd.tensors._mpo import DENSE_QUBITS, applied, matrix_element, shifted
from qiskit_fsqd.tensors._mps import heaviest_strings

_MAX_ROUNDS = 40
_STALLED = 0.01
_SEARCH_BOND = 128
_TERMS_PER_STRING = 100


def grow(
    solver: Solver,
    start: Eigenpairs,
    propose: Callable[[Eigenpairs], np.ndarray],
    max_dimension: int,
    required: np.ndarray | None,
    description: str,
) -> Eigenpairs:
    """Add proposed strings, solve, and trim by amplitude, until the energy stops falling.

    The result is never worse than ``start``.
    """
    best, last_gain = start, 0.0
    with progress_bar(description, "rounds") as bar:
        for _ in range(_MAX_ROUNDS):
            strings = union(best.strings, propose(best))
            if len(strings) == len(best.strings):
                break
            grown = solver.solve(strings, best)
            if len(strings) > max_dimension:
                kept = heaviest(strings, grown.weights, max_dimension, required)
                grown = solver.solve(kept, grown)
            gain = best.energies.sum() - grown.energies[: len(best.energies)].sum()
            if gain < 0 and len(grown.energies) == len(best.energies):
                break
            if len(best.strings) < max_dimension:
                last_gain = gain
            best = grown
            bar.set_postfix(
                strings=len(best.strings), energy=f"{best.energies[0]:.9g}", refresh=False
            )
            bar.update()
            # Full subspaces are only reshuffled. Stop once that gains little of what growth did.
            last_gain = max(last_gain, gain)
            if gain <= _STALLED * last_gain + 1e-13 * solver.operator._hamiltonian.scale:
                break
    return best


def expand(
    solver: Solver,
    start: Eigenpairs,
    max_dimension: int,
    required: np.ndarray | None,
    admits: Callable[[np.ndarray], np.ndarray],
) -> Eigenpairs:
    """Add the strings that the operator couples most strongly to the eigenvectors.

    ``admits`` says which strings may enter. If the whole space fits, it is all taken at once.
    """

    def propose(current: Eigenpairs) -> np.ndarray:
        size = solver.operator.num_qubits
        if 2**size <= max_dimension:
            strings = pack(np.arange(2**size)[:, None] >> np.arange(size) & 1)
            return strings[admits(strings)]
        count = min(max(3 * len(current.strings), 256), max(max_dimension * 3 // 4, 16))
        found = [_couplings(solver.operator, current.strings, v, count) for v in current.vectors]
        if solver.num_states > 1:
            # An excited state of another symmetry couples to nothing here. Each flip seeds one.
            flips = pack(np.eye(size, dtype=bool))
            for peak in current.strings[np.abs(current.vectors).argmax(axis=1)]:
                found.append((peak ^ flips, np.full(len(flips), np.inf)))
        strings, weights = tally(*map(np.concatenate, zip(*found, strict=True)))
        floor = (1e-9 * solver.operator._hamiltonian.scale) ** 2
        new = (weights > floor) & (find(strings, current.strings) < 0) & admits(strings)
        return heaviest(strings[new], weights[new], count)

    return grow(solver, start, propose, max_dimension, required, "Expanding")


def _couplings(
    operator: FilteredHamiltonian, strings: np.ndarray, vector: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return some ``count`` or more heavy strings of (H − E)|v>, with their weights."""
    is_small = operator.num_qubits <= DENSE_QUBITS
    if not is_small and is_tabulable(operator, len(strings)):
        budget = max(_TERMS_PER_STRING * count, 2**17)
        budget = min(budget, int(limits.max_memory / (64 + 40 * strings.shape[1])))
        return window_couplings(operator, strings, vector, budget)
    # Through H in the original frame, whose MPO is small. The residual vanishes on the subspace.
    bond, mpo = None if is_small else _SEARCH_BOND, operator._hamiltonian.mpo
    cutoff = default_cutoff(operator.num_qubits)
    state = original_state(operator, strings, vector, cutoff, bond)[0].normalize().tensors
    centred = shifted(mpo, -matrix_element(state, mpo, state).real)
    residual = applied(centred, state, cutoff, bond and 2 * bond)
    chain = Chain(residual, center=len(state) - 1, cutoff=1e-8, max_bond=bond).compress()
    tensors = chain.apply(inverse(operator._gates)).move_center(0).tensors
    bits, weights, _ = heaviest_strings(tensors, 2 * count)
    return pack(bits), weights
