"""What the solution of a similar Hamiltonian passes on: its filter, its state and its strings.

Each only competes with what a cold start finds, or adds to it. So a scan shows no hysteresis.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_fsqd.filters._inputs import Inputs
from qiskit_fsqd.frames._protocol import Solved, Start
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._strings import heaviest, permute, tally, zero_string
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors._gates import Gate


class Earlier(NamedTuple):
    """A solution on qubits, in the same sector as the problem at hand."""

    frame: QubitFrame
    strings: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, solved: Solved | None, inputs: Inputs) -> Earlier | None:
        """Return what serves of a user's ``start``, which is nothing if it is of another sector."""
        if solved is None:
            return None
        if not isinstance(solved.frame, QubitFrame):
            raise ValueError(
                "start is a solution in orbitals, but this problem is solved on qubits. Give it a "
                "solution on qubits, or leave it out."
            )
        if solved.frame.sector != inputs.sector:
            return None
        return cls(solved.frame, solved.pairs.strings, solved.pairs.weights)

    def gates_for(self, inputs: Inputs) -> tuple[Gate, ...]:
        """Return its filter, if the sites are those of ``inputs``."""
        return self.frame.conjugation.gates if self._has_order(inputs.order) else ()

    def state_for(self, inputs: Inputs) -> MPS | None:
        """Return its DMRG state likewise, if that is still held."""
        return self.frame.precursor_state if self._has_order(inputs.order) else None

    def strings_for(self, frame: QubitFrame) -> np.ndarray | None:
        """Return its strings on a frame's sites, unless only one of the two has a filter."""
        if frame.is_filtered != self.frame.is_filtered:
            return None
        return permute(self.strings, np.argsort(self.frame.order)[frame.order])

    def continued(self, fresh: Start, inputs: Inputs, keeps_filter: bool) -> Start:
        """Add its heavier strings to a cold start. They leave growth room to choose anew.

        If it ``keeps_filter``, the old filter stays wherever its own state is still the lower.
        """
        assert isinstance(fresh.frame, QubitFrame)
        frame = fresh.frame
        if keeps_filter and frame.is_filtered and self.frame.is_filtered and frame.sector is None:
            moved = inputs.moved(np.argsort(inputs.order)[self.frame.order])
            conjugation = Conjugation(moved.hamiltonian, self.frame.conjugation.gates)
            kept = replace(self.frame, conjugation=conjugation, states=())
            frame = min(frame, kept, key=_reference_energy)

        if (strings := self.strings_for(frame)) is None:
            return fresh
        heavier = heaviest(*tally(strings, self.weights), (len(strings) + 1) // 2)
        counts = np.append(fresh.samples.counts + 1, np.ones(len(heavier)))
        return Start(frame, Samples(*tally(np.vstack([fresh.samples.strings, heavier]), counts)))

    def _has_order(self, order: np.ndarray) -> bool:
        return np.array_equal(order, self.frame.order)


def _reference_energy(frame: QubitFrame) -> float:
    return float(frame.operator.diagonal(zero_string(frame.num_qubits))[0])
