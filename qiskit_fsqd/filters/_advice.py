"""Judging a fitted filter by signs that cost next to nothing, with no pilot."""

from __future__ import annotations

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.filters._inputs import Inputs
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.filters._precursor import Choice
from qiskit_fsqd.filters._qubit_order import MUCH_SHORTER, is_narrow, shorter_order
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.tensors._chain import MPS, Chain
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors.dmrg._ground_state import GroundState
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mps._projection import project_onto_sector
from qiskit_fsqd.tensors.mps._state import heaviest_strings, inner, product_state
from qiskit_fsqd.transpiler._options import CircuitOptions

_MIN_QUBITS = 14
"""With fewer, the shots cover most of the space under any filter."""
_NO_GAIN = 0.8
"""The share of one plain string's error above which the filter's own counts as no better."""
_MIN_NORM = 1e-6
"""A part in the sector with a smaller norm counts as none, since truncation may be all of it."""
_MIN_GAIN = 1.5
"""The factor by which a filter must raise the heaviest string's weight, or get a warning. More
would warn of filters that still help."""
_AMPLE_WEIGHT = 0.9
"""A weight that gets no warning, however little the filter added to it."""
_WEAK_WEIGHT = 0.1
"""A weight below which the warning is given, however much the filter added."""


def advise(
    choice: Choice, filter_energy: float | None, filtering: FilterOptions, options: CircuitOptions
) -> str | None:
    """Return a note if ``filter="auto"`` would beat the default, and warn if by far."""
    inputs = choice.inputs
    is_default = filtering.is_default and inputs.state is None and inputs.layout is None
    if not is_default or len(inputs.order) < _MIN_QUBITS:
        return None

    if (flaw := _flaw(inputs, choice.ground, filter_energy, filtering)) is not None:
        advice = f'{flaw}. filter="auto" should do clearly better'
        warn(f"The default filter does not suit this Hamiltonian: {advice}.")
        return f"the default, though {advice}"

    if options.strategy.is_exact and is_narrow(inputs.hamiltonian):
        return 'the default; on such a chain filter="auto" should be clearly more accurate'
    return None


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


def _flaw(
    inputs: Inputs,
    ground: GroundState | None,
    filter_energy: float | None,
    filtering: FilterOptions,
) -> str | None:
    shorter = None if filtering.reorder else shorter_order(inputs.hamiltonian)
    if shorter is not None and shorter.ratio < MUCH_SHORTER:
        return f"another order of the qubits makes the terms {1 / shorter.ratio:.1f} times shorter"

    if ground is None or filter_energy is None:
        return None

    bits, _, _ = heaviest_strings(ground.tensors, 8)
    plain_gap = inputs.hamiltonian.energy(product_state(bits[0])) - ground.energy
    if filter_energy - ground.energy > _NO_GAIN * plain_gap > 0:
        return "the filter's own energy is little better than that of one plain string"
    return None
