"""Carrying the orbitals and strings of one molecule over to a similar one."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.orbitals._descent import Descent
from qiskit_fsqd.orbitals._matching import matchings
from qiskit_fsqd.orbitals._natural import natural_round
from qiskit_fsqd.orbitals._selected_ci import SMALL_DIMENSION, System, Trial
from qiskit_fsqd.subspace._strings import heaviest

_DIMENSION = 1000
"""The strings among which the orbitals follow the molecule. More fit them better to a large
subspace, and every step solves among them."""
_MAX_ROUNDS = 12
"""Limits the time after a long step in the geometry. A short one stalls in a few rounds."""


@single_blas_thread()
def matched_orbitals(system: System, earlier: System, trial: Trial) -> np.ndarray:
    """Return an earlier molecule's trial orbitals in this one's given basis.

    Of the ways to match the two bases, it takes that in which the trial's strings lie lowest.
    """
    identity = np.eye(system.num_orbitals)
    irreps = system.irreps(identity)
    known = irreps if earlier.numbers.irreps is None else earlier.irreps(identity)
    candidates: list[np.ndarray] = []
    for matching in matchings(earlier.integrals, system.integrals, known, irreps):
        orbitals = _symmetric(system, matching @ trial.orbitals)
        if not any(np.allclose(orbitals, other) for other in candidates):
            candidates.append(orbitals)
    if len(candidates) == 1:
        return candidates[0]

    strings = heaviest(trial.pairs.strings, trial.pairs.weights, SMALL_DIMENSION)

    def energy_in(orbitals: np.ndarray) -> float:
        operator = system.operator(orbitals)
        admitted = strings[operator.admits(strings)]
        if not len(admitted):
            return np.inf
        return float(system.solver(operator).solve(admitted).energies.mean())

    return min(candidates, key=energy_in)


@single_blas_thread()
def followed_orbitals(
    system: System, method: str, orbitals: np.ndarray, strings: np.ndarray, weights: np.ndarray
) -> Trial:
    """Make nearly right orbitals ``"natural"`` or ``"optimized"`` again, from strings in them."""
    operator = system.operator(orbitals)
    dimension = max(min(_DIMENSION, len(strings), system.numbers.dimension // 5), system.num_states)
    kept = heaviest(strings, weights, dimension)
    trial = Trial(orbitals, system.solver(operator).solve(kept))
    if len(trial.pairs.energies) < system.num_states:
        trial = Trial(orbitals, system.selected_ci(operator, dimension, trial.pairs.strings))
    if method == "natural":
        return natural_round(system, operator, trial, dimension)[1]

    # Small steps count too, or the energies of near geometries would not fit their gradient.
    descent = Descent(system, trial, dimension, least_step=0.0)
    with progress_bar("Following the orbitals", "rounds") as bar:
        for _ in range(_MAX_ROUNDS):
            descent.advance()
            bar.update()
            if descent.has_stalled:
                break
    descent.best.log("followed")
    return descent.best


def _symmetric(system: System, orbitals: np.ndarray) -> np.ndarray:
    """Return the orbitals, or if they mix the molecule's irreps, the nearest that do not."""
    try:
        system.irreps(orbitals)
    except ValueError:
        return system.adapted(orbitals)
    return orbitals
