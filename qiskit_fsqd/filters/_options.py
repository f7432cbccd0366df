"""What a user asks of the filter. :class:`FilteredSQD` documents each field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd.encoding._ansatz import Ansatz
from qiskit_fsqd.filters._methods import FilterMethod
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

    filter: FilterLike | FilterMethod
    reorder: bool
    max_bond: int
    restarts: int
    search: SearchOptions
    """What will be done with the shots, for a filter that chooses itself."""
    shots: int = 10_000
    """How many shots there will be, for the same."""

    @property
    def is_default(self) -> bool:
        """Whether the user named no filter."""
        return isinstance(self.filter, DefaultFilter)

    @property
    def is_auto(self) -> bool:
        """Whether pilots are to choose it."""
        return isinstance(self.filter, str)


def checked_filter(filter_: object) -> FilterLike | FilterMethod:
    """Return a user's filter, with a matrix or a method of orbitals as an :class:`Orbitals`."""
    is_name = isinstance(filter_, str)
    if isinstance(filter_, np.ndarray) or (is_name and filter_ in ("optimized", "natural")):
        return Orbitals(filter_)
    if not isinstance(filter_, FilterLike | FilterMethod) or (is_name and filter_ != "auto"):
        raise TypeError(
            "filter must be an ansatz such as BrickWall(2), EdgeLayers(), Orbitals(...), a "
            f"QuantumCircuit, 'auto' or None, got {filter_!r}."
        )
    return filter_
