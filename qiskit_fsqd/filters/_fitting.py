"""Fitting the filter to a ground state, and judging it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.circuits._instructions import MPSPreparation
from qiskit_fsqd.encoding._ansatz import Ansatz, BrickWall
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.tensors._chain import MPS, Chain
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mps._projection import project_onto_sector
from qiskit_fsqd.tensors.mps._state import heaviest_strings, inner, product_state
from qiskit_fsqd.transpiler._device import fitted_gates

_MIN_NORM = 1e-6
"""A part in the sector with a smaller norm counts as none, since truncation may be all of it."""
_MIN_GAIN = 1.5
"""The factor by which a filter must raise the heaviest string's weight, or get a warning. More
would warn of filters that still help."""
_AMPLE_WEIGHT = 0.9
"""A weight that gets no warning, however little the filter added to it."""
_WEAK_WEIGHT = 0.1
"""A weight below which the warning is given, however much the filter added."""


class Filter(NamedTuple):
    """A filter circuit on the sites."""

    gates: tuple[Gate, ...]
    name: str
    state_ansatz: Ansatz = BrickWall(2)
    """The gates that prepare the sampled state, unless the user names others."""
    energy: float | None = None
    """That of U|0>, if the fit gave it."""


def fit_filter(ground: MPS, ansatz: Ansatz, seed: int) -> Filter:
    """Fit ``ansatz`` to a state, through the synthesis plugin."""
    target = MPSPreparation(ground, ansatz, seed=seed)
    gates = fitted_gates(target)
    fitted = replace(ansatz, layers=target.encoding.layers, fidelity=None)

    # With the filter's own gates as the preparation, every shot would be the zero string.
    return Filter(gates, repr(fitted), replace(fitted, layers=fitted.layers + 1))


def filter_state(gates: tuple[Gate, ...], num_qubits: int) -> MPS:
    """Return U|0>, centred on site 0."""
    zeros = Chain(product_state([0] * num_qubits), center=0)
    return zeros.apply(gates).move_center(0).mps()


def projected_energy(
    hamiltonian: Hamiltonian, state: MPS, sector: Occupations | None
) -> float | None:
    """Return the energy of a state's part in the sector, or ``None`` if it has none there."""
    inside = Chain(state if sector is None else project_onto_sector(state, sector), center=0)
    if inside.norm() <= _MIN_NORM:
        return None
    return hamiltonian.energy(inside.normalize().mps())


def checked_overlap(state: MPS, prepared: MPS, *, is_automatic: bool) -> float:
    """Return the overlap of the sampled state with U|0>, and warn if the filter gains nothing."""
    overlap = min(1.0, abs(inner(state, prepared)))
    _, weights, _ = heaviest_strings(state, 8)
    unfiltered = weights[0]
    if overlap**2 >= max(_WEAK_WEIGHT, min(_AMPLE_WEIGHT, _MIN_GAIN * unfiltered)):
        return overlap

    remedy = 'Try filter="auto", or more layers, a Staircase or reorder=True'
    if is_automatic:
        remedy = "The pilots found no better one, so try expand=True or more shots"
    warn(
        f"The filter is too weak for the sampled state: it gathers a weight of "
        f"{overlap**2:.2g} on one string, where the state has {unfiltered:.2g} with no filter. "
        f"Unless growth makes up for it, the energy will be poor. {remedy}, and check that "
        "your own state is near the ground state."
    )
    return overlap
