"""The ground state and the filter, from which a frame is made."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Pauli

from qiskit_fsqd._support.checks import held_warnings
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._filtered_hamiltonian import check_feasible
from qiskit_fsqd.circuits._krylov import Krylov
from qiskit_fsqd.encoding._ansatz import Ansatz
from qiskit_fsqd.filters._fitting import Filter, fit_filter
from qiskit_fsqd.filters._inputs import Inputs
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.filters._scan import Earlier
from qiskit_fsqd.frames._protocol import Start
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.hamiltonians._symmetries import FEW_SYMMETRIES, find_symmetries, no_paulis
from qiskit_fsqd.lattices._fit import fit_edges
from qiskit_fsqd.lattices._layers import EdgeLayers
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


class Precursor(NamedTuple):
    """DMRG's state, if it was needed, and the filter, if there is one."""

    ground: GroundState | None
    filter: Filter | None
    conserved: Sector | None = None
    """Eigenvalues of DMRG's state, onto which the ground state is to be projected."""


@dataclass(frozen=True, eq=False)
class Choice:
    """The way in which the problem is posed, and the reason in words if pilots chose it."""

    inputs: Inputs
    precursor: Precursor
    reason: str | None = None

    @cached_property
    def frame(self) -> QubitFrame:
        """The frame, whose operator a pilot and the run share."""
        return frame_of(self.inputs, self.precursor)


def find_precursor(
    inputs: Inputs,
    options: FilterOptions,
    seed: int,
    stopwatch: Stopwatch,
    has_shots: bool = True,
    earlier: Earlier | None = None,
) -> Precursor:
    """Run DMRG if the state or the filter needs it, and fit the filter."""
    wanted = inputs.filter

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

    if isinstance(wanted, EdgeLayers):
        control = None
        if has_shots:
            with held_warnings():  # It is only shown beside the shots' energy.
                control = run_dmrg(_CONTROL_SWEEPS * (1 + options.restarts), _CONTROL_TOLERANCE)
            stopwatch.lap("dmrg", control.energy)
        return Precursor(control, _on_lattice(inputs, seed, earlier))

    if isinstance(wanted, Ansatz):
        check_feasible(inputs.hamiltonian, wanted)

    ground = None
    if _needs_ground_state(inputs, has_shots):
        ground = run_dmrg()
        stopwatch.lap("dmrg", ground.energy)

    if isinstance(wanted, tuple):
        return Precursor(ground, Filter(wanted, f"your circuit of {len(wanted)} gates"))
    if not isinstance(wanted, Ansatz) or ground is None:
        return Precursor(ground, None)
    return Precursor(ground, fit_filter(ground.tensors, wanted, seed))


def frame_of(inputs: Inputs, precursor: Precursor) -> QubitFrame:
    """Return the frame of the precursor's filter."""
    gates = () if precursor.filter is None else precursor.filter.gates
    return QubitFrame(
        conjugation=Conjugation(inputs.hamiltonian, gates),
        order=inputs.order,
        is_filtered=precursor.filter is not None,
        sector=inputs.sector,
        penalty=() if precursor.ground is None else precursor.ground.penalty,
        conserved=precursor.conserved,
        precursor_state=None if precursor.ground is None else precursor.ground.tensors,
    )


def with_conserved(inputs: Inputs, precursor: Precursor) -> Precursor:
    """Add the eigenvalues of the local symmetries that plain strings do not show, if it has many.

    Each doubles the strings of the state, and a projection brings back those that no shot drew.
    """
    terms, ground = inputs.hamiltonian.paulis, precursor.ground
    if terms is None or ground is None or precursor.filter is not None or inputs.sector is not None:
        return precursor

    central = find_symmetries(terms, no_paulis(len(inputs.order))).central
    eigenvalues = {}
    for pauli, value in zip(central, expectation_values(ground.tensors, central), strict=True):
        if pauli.x.any() and abs(value) > _CERTAIN:
            label = Pauli((pauli.z, pauli.x))[np.argsort(inputs.order)].to_label()
            eigenvalues[label] = round(value) * (-1 if pauli.phase else 1)

    if len(eigenvalues) <= FEW_SYMMETRIES:
        return precursor
    return precursor._replace(conserved=Sector(paulis=eigenvalues))


def fresh_start(frame: QubitFrame, precursor: Precursor) -> Start:
    """Return the filter's frame and its all-zero string, or without one, DMRG's likeliest."""
    if frame.reference is not None:
        return Start(frame, Samples(frame.reference, np.ones(1)))

    assert precursor.ground is not None
    heavy = heaviest_strings(precursor.ground.tensors, _DMRG_STRINGS)
    return Start(frame, Samples(*tally(pack(heavy.bits), heavy.weights)))


def _on_lattice(inputs: Inputs, seed: int, earlier: Earlier | None) -> Filter:
    """Fit the filter by its energy."""
    assert inputs.layout is not None
    numbers = inputs.occupations and inputs.occupations.numbers
    start = () if earlier is None else earlier.gates_for(inputs)
    gates, energy = fit_edges(inputs.hamiltonian, inputs.layout, numbers, seed, start)
    return Filter(gates, f"EdgeLayers({inputs.layout.depth})", energy=energy)


def _needs_ground_state(inputs: Inputs, has_shots: bool) -> bool:
    if isinstance(inputs.filter, tuple) and not has_shots:
        return False
    if inputs.state is None or isinstance(inputs.filter, Ansatz):
        return True
    has_no_start = isinstance(inputs.state, Krylov) and inputs.state.reference is None
    return has_no_start and inputs.filter is None
