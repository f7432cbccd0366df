"""What the routine needs of a problem. It poses one once, and never asks which kind it has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.frames._protocol import Frame, Solved, Start
from qiskit_fsqd.transpiler._device import Compilation


class SamplerCircuit(NamedTuple):
    """A circuit that is ready to run, and what making it cost in fidelity and in gates."""

    circuit: QuantumCircuit | None
    """``None`` if the reference is its only outcome."""
    compilation: Compilation | None = None
    filter_overlap: float | None = None
    state_overlap: float | None = None
    projection_overlap: float | None = None
    truncation: float = 0.0
    """The weight of the strings that a list of them leaves out."""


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

    def with_circuits(self, built: Mapping[str, SamplerCircuit]) -> Preparation:
        """Add circuits by name, with the figures of the least faithful and of the costliest."""
        needed = {name: one.circuit for name, one in built.items() if one.circuit is not None}
        states = [one.state_overlap for one in built.values()]
        projections = [one.projection_overlap for one in built.values()]
        compilations = [one.compilation for one in built.values() if one.compilation is not None]

        if omitted := sorted({pair for one in compilations for pair in one.omitted_couplers}):
            warn(
                f"The device has no working coupler for {len(omitted)} of the lattice's edges, "
                f"such as that of qubits {omitted[0]}. Their gates are left out of the sampled "
                "circuits only: the energy is that of the whole Hamiltonian under the whole filter."
            )

        return replace(
            self,
            circuits=tuple(needed.values()),
            circuit_names=tuple(needed),
            state_overlap=min((each for each in states if each is not None), default=None),
            projection_overlap=min(
                (each for each in projections if each is not None), default=None
            ),
            compilation=max(compilations, key=lambda one: one.two_qubit_gates, default=None),
        )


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

    def prepare(self, seed: int, stopwatch: Stopwatch, start: Solved | None = None) -> Preparation:
        """Do the classical work before sampling, with the help of a similar problem's solution."""

    def for_shots(self, seed: int) -> Preparation:
        """Return the frame of shots that were taken elsewhere, with no circuits."""

    def without_shots(self, seed: int, stopwatch: Stopwatch, start: Solved | None) -> Start:
        """Find the filter, and the strings to grow from, with the same help."""
