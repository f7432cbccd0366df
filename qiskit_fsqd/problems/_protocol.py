"""What the routine needs of a problem. It poses one once, and never asks which kind it has."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.frames._protocol import Frame, Solved, Start
from qiskit_fsqd.subspace._search import SearchOptions
from qiskit_fsqd.transpiler._device import Compilation


@dataclass(frozen=True, eq=False, kw_only=True)
class Preparation:
    """All that is known before sampling. :class:`Experiment` documents the figures."""

    frame: Frame
    circuits: tuple[QuantumCircuit, ...] = ()
    """The circuits to sample. There are none if every outcome is known."""
    circuit_names: tuple[str, ...] = ()
    """What to call each of several circuits. The default is its number."""
    known: tuple[str, ...] = ()
    """Outcomes that need no shots, as the user's strings. Without a filter, the selected-CI
    control starts from the first."""
    carried: np.ndarray | None = None
    """The strings of the last point of a scan, in this frame's order."""
    truncation: float | None = None
    """What the built-in sampler's states lost to truncation, if they were cut."""
    strategy: str
    filter_name: str = "none"
    filter_choice: str | None = None
    precursor_energy: float | None = None
    dmrg_energy: float | None = None
    dmrg_is_exact: bool = False
    """Whether DMRG stayed below its bond limit."""
    filter_energy: float | None = None
    filter_overlap: float | None = None
    state_overlap: float | None = None
    projection_overlap: float | None = None
    compilation: Compilation | None = None
    """That of the costliest circuit."""


class Problem(Protocol):
    """A user's inputs, checked against each other and against the options."""

    @property
    def dimension(self) -> int:
        """The number of states, in the sector if there is one."""

    @property
    def num_qubits(self) -> int:
        """The length of a string."""

    @property
    def unused_options(self) -> tuple[str, ...]:
        """The arguments of :class:`FilteredSQD` that have no effect on this problem."""

    def fingerprint(self, seed: int | None) -> str:
        """Return a digest that another process gets too, from the same inputs and options."""

    def recognize(
        self, stored: Preparation, fingerprint: str, seed: int | None, version: int
    ) -> Preparation | None:
        """Return a file's preparation as this problem's, if it is that under another fingerprint.

        ``fingerprint`` and the format's ``version`` are the file's.
        """

    def prepare(self, seed: int, stopwatch: Stopwatch, start: Solved | None = None) -> Preparation:
        """Do the classical work before sampling, with the help of a similar problem's solution."""

    def for_shots(self, seed: int, options: SearchOptions) -> Preparation:
        """Return the frame of shots that were taken elsewhere, with no circuits."""

    def without_shots(self, seed: int, stopwatch: Stopwatch, start: Solved | None) -> Start:
        """Find the filter, and the strings to grow from, with the same help."""
