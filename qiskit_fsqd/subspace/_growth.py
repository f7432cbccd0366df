"""Growing a subspace classically, by selected configuration interaction."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import find, heaviest, tally, union

_MAX_ROUNDS = 40
_STALLED = 0.01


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
            if gain <= _STALLED * last_gain + 1e-13 * solver.operator.scale:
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
        operator = solver.operator
        if (strings := operator.all_strings(max_dimension)) is not None:
            return strings[admits(strings)]

        count = min(max(3 * len(current.strings), 256), max(max_dimension * 3 // 4, 16))
        found = [
            operator.candidates(current.strings, vector, energy - operator.constant, count)
            for energy, vector in zip(current.energies, current.vectors, strict=True)
        ]
        if solver.num_states > 1:
            # An excited state of another symmetry couples to nothing here, so it needs a seed.
            for peak in current.strings[np.abs(current.vectors).argmax(axis=1)]:
                seeds = operator.neighbours(peak[None])
                found.append((seeds, np.full(len(seeds), np.inf)))

        strings, weights = tally(*map(np.concatenate, zip(*found, strict=True)))
        floor = (1e-9 * solver.operator.scale) ** 2
        new = (weights > floor) & (find(strings, current.strings) < 0) & admits(strings)
        return heaviest(strings[new], weights[new], count)

    return grow(solver, start, propose, max_dimension, required, "Expanding")
