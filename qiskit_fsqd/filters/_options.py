"""What a user asks of the filter. :class:`FilteredSQD` documents each field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from qiskit.circuit import QuantumCircuit

from qiskit_fsqd.encoding._ansatz import Ansatz
from qiskit_fsqd.lattices._layers import EdgeLayers
from qiskit_fsqd.orbitals._filter import Orbitals
from qiskit_fsqd.subspace._search import SearchOptions


@dataclass(frozen=True)
class DefaultFilter:
    """``BrickWall(2)`` on chains, ``EdgeLayers()`` on other lattices, a molecule's orbitals."""

    def __repr__(self) -> str:
        return "DEFAULT_FILTER"


DEFAULT_FILTER = DefaultFilter()
FilterLike: TypeAlias = Ansatz | EdgeLayers | Orbitals | QuantumCircuit | str | DefaultFilter | None
"""What a user may give as the filter."""


@dataclass(frozen=True, kw_only=True)
class FilterOptions:
    """How the filter is found."""

    filter: object
    is_default: bool
    """Whether the user named no filter, so that a frame may put its own in its place."""
    reorder: bool
    max_bond: int
    restarts: int
    search: SearchOptions
    """What will be done with the shots, for a filter that chooses itself."""
    shots: int = 10_000
    """How many shots there will be, for the same."""
