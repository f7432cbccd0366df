"""The ground state and the filter, from which a frame is made."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from qiskit.quantum_info import Pauli

from qiskit_fsqd._support.checks import held_warnings
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._filtered_hamiltonian import check_feasible
from qiskit_fsqd.circuits._krylov import Krylov
from qiskit_fsqd.filters._inputs import Inputs
from qiskit_fsqd.filters._methods import AnsatzMethod, Filter, FitInputs
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.filters._scan import Earlier
from qiskit_fsqd.frames._protocol import Start
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.hamiltonians._symmetries import FEW_SYMMETRIES, find_symmetries, no_paulis
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._strings import pack, tally
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.tensors.dmrg._ground_state import GroundState, find_ground_state
from qiskit_fsqd.tensors.mps._stabilizers import expectation_values
from qiskit_fsqd.tensors.mps._state import heaviest_strings

_CERTAIN = 0.999
"""An expectation value of a symmetry that counts as its eigenvalue."""

_CONTROL_SWEEPS, _CONTROL_TOLERANCE = 10, 1e-7
"""Those of a DMRG that is only shown for comparison. On a wide lattice, more sweeps gain far less
than its bond limit costs."""
_DMRG_STRINGS = 100
"""How many of DMRG's likeliest strings start an unfiltered growth. More reach parts of the state
that lie many couplings apart, and take longer to find."""


@dataclass(frozen=True, eq=False)
class Choice:
    """A problem in some order of its qubits, with its filter if it has one."""

    inputs: Inputs
    ground: GroundState | None = None
    """DMRG's state, if it was needed."""
    filter: Filter | None = None
    conserved: Sector | None = None
    """Eigenvalues of DMRG's state, onto which the ground state is to be projected."""
    reason: str | None = None
    """Why pilots chose it, if they did."""

    @cached_property
    def frame(self) -> QubitFrame:
        """The frame, whose operator a pilot and the run share."""
        ground, gates = self.ground, () if self.filter is None else self.filter.gates
        return QubitFrame(
            conjugation=Conjugation(self.inputs.hamiltonian, gates),
            order=self.inputs.order,
            is_filtered=self.filter is not None,
            sector=self.inputs.sector,
            penalty=() if ground is None else ground.penalty,
            conserved=self.conserved,
            precursor_state=None if ground is None else ground.tensors,
        )

    def cold_start(self) -> Start:
        """Return the filter's all-zero string to grow from, or without one, DMRG's likeliest."""
        if self.frame.reference is not None:
            return Start(self.frame, Samples(self.frame.reference, np.ones(1)))

        assert self.ground is not None
        heavy = heaviest_strings(self.ground.tensors, _DMRG_STRINGS)
        return Start(self.frame, Samples(*tally(pack(heavy.bits), heavy.weights)))


def find_precursor(
    inputs: Inputs,
    options: FilterOptions,
    seed: int,
    stopwatch: Stopwatch,
    has_shots: bool = True,
    earlier: Earlier | None = None,
) -> Choice:
    """Run DMRG if the state or the filter needs it, and fit the filter."""
    method = inputs.filter

    def run_dmrg(max_sweeps: int | None = None, tolerance: float = 1e-10) -> GroundState:
        return find_ground_state(
            inputs.hamiltonian,
            inputs.occupations,
            options.max_bond,
            seed,
            options.restarts,
            max_sweeps,
            tolerance,
            None if earlier is None else earlier.state_for(inputs),
        )

    if isinstance(method, AnsatzMethod):
        check_feasible(inputs.hamiltonian, method.ansatz)

    ground = None
    if inputs.layout is not None and has_shots:
        with held_warnings():  # It is only shown beside the shots' energy.
            ground = run_dmrg(_CONTROL_SWEEPS * (1 + options.restarts), _CONTROL_TOLERANCE)
    elif _needs_ground_state(inputs, has_shots):
        ground = run_dmrg()
    if ground is not None:
        stopwatch.lap("dmrg", ground.energy)

    if method is None:
        return Choice(inputs, ground)
    state = None if ground is None else ground.tensors
    start = () if earlier is None else earlier.gates_for(inputs)
    filter_ = method.fit(FitInputs(inputs.hamiltonian, inputs.occupations, state, seed, start))
    return Choice(inputs, ground, filter_)


def with_conserved(choice: Choice) -> Choice:
    """Add the eigenvalues of the local symmetries that plain strings do not show, if it has many.

    Each doubles the strings of the state, and a projection brings back those that no shot drew.
    """
    inputs, ground, terms = choice.inputs, choice.ground, choice.inputs.hamiltonian.paulis
    if terms is None or ground is None or choice.filter is not None or inputs.sector is not None:
        return choice

    central = find_symmetries(terms, no_paulis(len(inputs.order))).central
    eigenvalues = {}
    for pauli, value in zip(central, expectation_values(ground.tensors, central), strict=True):
        if pauli.x.any() and abs(value) > _CERTAIN:
            label = Pauli((pauli.z, pauli.x))[np.argsort(inputs.order)].to_label()
            eigenvalues[label] = round(value) * (-1 if pauli.phase else 1)

    if len(eigenvalues) <= FEW_SYMMETRIES:
        return choice
    return replace(choice, conserved=Sector(paulis=eigenvalues))


def _needs_ground_state(inputs: Inputs, has_shots: bool) -> bool:
    state = inputs.state
    if inputs.filter is not None:
        return inputs.filter.needs_ground_state or (has_shots and state is None)
    return state is None or (isinstance(state, Krylov) and state.reference is None)
