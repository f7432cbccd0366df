"""The ground state and the filter, from which a frame is made."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Pauli

from qiskit_fsqd._support.checks import FSQDWarning
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._krylov import Krylov
from qiskit_fsqd.encoding._ansatz import Ansatz
from qiskit_fsqd.frames._options import FilterOptions
from qiskit_fsqd.frames.qubit._fitting import Filter, check_feasible, fit_filter
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.frames.qubit._inputs import Inputs
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.hamiltonians._symmetries import FEW_SYMMETRIES, find_symmetries, no_paulis
from qiskit_fsqd.lattices._fit import fit_edges
from qiskit_fsqd.lattices._layers import EdgeLayers
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.tensors.dmrg._ground_state import GroundState, find_ground_state
from qiskit_fsqd.tensors.mps._stabilizers import expectation_values

_CERTAIN = 0.999
"""An expectation value of a symmetry that counts as its eigenvalue."""

_CONTROL = 1e-7
"""The tolerance of a DMRG that is only shown for comparison. Less would add sweeps for no gain."""


class Precursor(NamedTuple):
    """DMRG's state, if it was needed, and the filter, if there is one."""

    ground: GroundState | None
    filter: Filter | None
    conserved: Sector | None = None
    """Eigenvalues of DMRG's state, onto which the ground state is to be projected."""


def find_precursor(
    inputs: Inputs, options: FilterOptions, seed: int, stopwatch: Stopwatch, has_shots: bool = True
) -> Precursor:
    """Run DMRG if the state or the filter needs it, and fit the filter."""
    wanted = inputs.filter
    if isinstance(wanted, EdgeLayers):
        return _on_lattice(inputs, options, seed, stopwatch, has_shots)
    if isinstance(wanted, Ansatz):
        check_feasible(inputs.hamiltonian, wanted)

    ground = None
    if _needs_ground_state(inputs, has_shots):
        ground = find_ground_state(
            inputs.hamiltonian, inputs.occupations, options.max_bond, seed, options.restarts
        )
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


def _on_lattice(
    inputs: Inputs, options: FilterOptions, seed: int, stopwatch: Stopwatch, has_shots: bool
) -> Precursor:
    """Fit the filter by its energy. DMRG is only the classical control beside a run's shots."""
    hamiltonian, sector, layout = inputs.hamiltonian, inputs.occupations, inputs.layout
    assert layout is not None

    ground = None
    if has_shots:
        with warnings.catch_warnings(action="ignore", category=FSQDWarning):  # Nothing rests on it.
            ground = find_ground_state(
                hamiltonian, sector, options.max_bond, seed, options.restarts, tolerance=_CONTROL
            )
        stopwatch.lap("dmrg", ground.energy)

    gates, energy = fit_edges(hamiltonian, layout, sector and sector.numbers, seed)
    return Precursor(ground, Filter(gates, f"EdgeLayers({layout.depth})", energy=energy))


def _needs_ground_state(inputs: Inputs, has_shots: bool) -> bool:
    if isinstance(inputs.filter, tuple) and not has_shots:
        return False
    if inputs.state is None or isinstance(inputs.filter, Ansatz):
        return True
    has_no_start = isinstance(inputs.state, Krylov) and inputs.state.reference is None
    return has_no_start and inputs.filter is None
