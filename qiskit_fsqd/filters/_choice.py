"""Telling a run with the default filter that ``filter="auto"`` would do better.

Only signs that cost next to nothing are used; no pilot runs.
"""

from __future__ import annotations

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.filters._inputs import Inputs
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.filters._precursor import Precursor
from qiskit_fsqd.filters._qubit_order import MUCH_SHORTER, is_narrow, shorter_order
from qiskit_fsqd.tensors.mps._state import heaviest_strings, product_state
from qiskit_fsqd.transpiler._options import CircuitOptions

_MIN_QUBITS = 14
"""With fewer, the shots cover most of the space under any filter."""
_NO_GAIN = 0.8
"""The share of one plain string's error above which the filter's own counts as no better."""


def advise(
    inputs: Inputs,
    precursor: Precursor,
    filter_energy: float | None,
    filtering: FilterOptions,
    options: CircuitOptions,
) -> str | None:
    """Return the advice for ``filter_choice``, and warn too if the default is far off."""
    is_default = filtering.is_default and inputs.state is None and inputs.layout is None
    if not is_default or len(inputs.order) < _MIN_QUBITS:
        return None

    if (flaw := _flaw(inputs, precursor, filter_energy, filtering)) is not None:
        advice = f'{flaw}. filter="auto" should do clearly better'
        warn(f"The default filter does not suit this Hamiltonian: {advice}.")
        return f"the default, though {advice}"

    if options.strategy == "exact" and is_narrow(inputs.hamiltonian):
        return 'the default; on such a chain filter="auto" should be clearly more accurate'
    return None


def _flaw(
    inputs: Inputs, precursor: Precursor, filter_energy: float | None, filtering: FilterOptions
) -> str | None:
    shorter = None if filtering.reorder else shorter_order(inputs.hamiltonian)
    if shorter is not None and shorter.ratio < MUCH_SHORTER:
        return f"another order of the qubits makes the terms {1 / shorter.ratio:.1f} times shorter"

    ground = precursor.ground
    if ground is None or filter_energy is None:
        return None

    bits, _, _ = heaviest_strings(ground.tensors, 8)
    plain_gap = inputs.hamiltonian.energy(product_state(bits[0])) - ground.energy
    if filter_energy - ground.energy > _NO_GAIN * plain_gap > 0:
        return "the filter's own energy is little better than that of one plain string"
    return None
