"""What each of an experiment's circuits gave to a solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace._strings import find, permute
from qiskit_fsqd.workflow._experiment import Experiment


class Contribution(NamedTuple):
    """One circuit's share of a result."""

    name: str
    """What the circuit is called."""
    shots: int
    """Its shots."""
    strings: int
    """The strings of the subspace that it gave."""
    new_strings: int
    """Those of them that no earlier circuit gave, and that were not known without shots."""
    weight: float
    """The ground state's weight on the new strings."""


def contributions(experiment: Experiment, pairs: Eigenpairs) -> tuple[Contribution, ...]:
    """Return one entry for each circuit, in order."""
    preparation, shots = experiment.preparation, experiment.gathered
    if not preparation.circuits or (shots.circuits < 0).any():  # Pooled shots name no circuit.
        return ()
    frame = preparation.frame
    rows = find(permute(shots.strings, frame.order), pairs.strings)
    rows[~shots.is_accepted] = -1
    weights = pairs.lowest(1).weights

    free = experiment.known_strings
    if frame.reference is not None:
        free = np.concatenate([free, frame.reference])
    is_taken = find(pairs.strings, free) >= 0

    names = preparation.circuit_names or [f"circuit {k}" for k in range(len(preparation.circuits))]
    entries = []
    for index, name in enumerate(names):
        own = rows[shots.circuits == index]
        given = np.unique(own[own >= 0])
        new = given[~is_taken[given]]
        is_taken[new] = True
        entries.append(
            Contribution(name, len(own), len(given), len(new), float(weights[new].sum()))
        )
    return tuple(entries)
