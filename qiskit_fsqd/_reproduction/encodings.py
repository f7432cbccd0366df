"""How well the ground state, the projector and the projected state are encoded: Appendix C."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._reproduction.study import PAPER_BOND, Record, Study, markdown_table, panels
from qiskit_fsqd.analysis import sequential_error_budget, trace_distance
from qiskit_fsqd.circuits._instructions import MPSPreparation
from qiskit_fsqd.encoding._ansatz import BrickWall
from qiskit_fsqd.tensors._chain import Chain
from qiskit_fsqd.tensors.mps._state import product_state
from qiskit_fsqd.transpiler._lowering import FilteredStates, filtered_states, fit_projection

_FILTER_LAYERS = 2
"""The depth of the filter whose projection is fitted."""
_MAX_DIRECT_QUBITS = 50
"""The largest size at which the projected state is also fitted directly."""
_TRIANGLES = "triangles: distance to the ideal projected state"


def reproduce_encodings(study: Study) -> list[str]:
    """Draw the paper's Figs. 9 to 12 and return the table of infidelities."""
    table = _draw_ground_fits(study)
    _draw_truncations(study)
    _draw_projector_fits(study)
    _draw_direct_fits(study)
    return [table]


def _draw_ground_fits(study: Study) -> str:
    axes = panels(1, len(study.plan.layers), sharey=True)
    rows = []
    for size in study.plan.encoding_sizes:
        histories = study.data(f"encoding_n{size}", _ground_fits, size)
        fits = [{"history": history} for history in histories]
        _draw_histories(study, axes, fits, f"{size} qubits", "infidelity per site")
        rows.append([size, *(f"{history[-1]:.1e}" for history in histories)])

    axes[0, 0].set_yscale("log")
    study.save(axes, "encoding", "Encoding the ground state")

    columns = ["Qubits", *(f"Layers: {layers}" for layers in study.plan.layers)]
    return markdown_table("Infidelity per site", columns, rows)


def _draw_truncations(study: Study) -> None:
    axes = panels(1, 2, sharey=True)
    for size in study.plan.encoding_sizes:
        record = study.data(f"truncation_n{size}", _truncations, size)
        for ax, name in zip(axes[0], ("state", "projected"), strict=True):
            ax.semilogy(record["bonds"], record[name], "o-", label=f"{size} qubits")
            ax.set(title=name, xlabel="bond dimension", ylabel="trace distance")

    axes[0, 0].legend(fontsize="small")
    study.save(axes, "truncation", "What truncating the state costs, under the two-layer filter")


def _draw_projector_fits(study: Study) -> None:
    size = study.plan.sizes[0]
    axes = panels(1, len(study.plan.layers), sharey=True)
    for bond in study.plan.bonds:
        fits = study.data(f"projector_n{size}_bond{bond}", _projector_fits, size, bond)
        _draw_histories(study, axes, fits, f"bond {bond}", "trace distance")

    study.save(axes, "projector", f"Fitting the projector, {size} qubits ({_TRIANGLES})")


def _draw_direct_fits(study: Study) -> None:
    axes = panels(1, len(study.plan.layers), sharey=True)
    for size in study.plan.encoding_sizes:
        if size <= _MAX_DIRECT_QUBITS:
            fits = study.data(f"direct_n{size}", _direct_fits, size)
            _draw_histories(study, axes, fits, f"{size} qubits", "trace distance")

    study.save(axes, "direct", f"Encoding the projected state ({_TRIANGLES})")


def _draw_histories(
    study: Study, axes: np.ndarray, fits: Sequence[Record], label: str, quantity: str
) -> None:
    """Draw one fit on each panel, with a triangle at its distance to the ideal if it has one."""
    for ax, layers, fit in zip(axes[0], study.plan.layers, fits, strict=True):
        iterations = np.arange(len(fit["history"])) + 1
        (line,) = ax.semilogx(iterations, fit["history"], label=label)
        if "ideal" in fit:
            ax.plot(iterations[-1], fit["ideal"], "^", color=line.get_color())
        ax.set(title=f"layers: {layers}", xlabel="iteration", ylabel=quantity)

    axes[0, -1].legend(fontsize="small")


def _ground_fits(study: Study, size: int) -> list[np.ndarray]:
    """Return the infidelity per site at each iteration, for each depth."""
    histories = [study.encoding(size, layers).history for layers in study.plan.layers]
    return [1 - np.array(history) ** (1 / size) for history in histories]


def _truncations(study: Study, size: int) -> Record:
    """Return the first and the last term of Eq. (C7) for each bond dimension."""
    ideal = _states(study, size, None)
    truncated = [_states(study, size, bond) for bond in study.plan.bonds]
    return {
        "bonds": study.plan.bonds,
        "state": [trace_distance(ideal.filtered, rough.filtered) for rough in truncated],
        "projected": [trace_distance(ideal.projected, rough.projected) for rough in truncated],
    }


def _projector_fits(study: Study, size: int, bond: int) -> list[Record]:
    """Fit the unitary of Eq. (C4) at each depth."""
    state = study.ground(size).mps
    circuit = study.encoding(size, _FILTER_LAYERS).circuit

    fits = []
    for layers in study.plan.layers:
        budget = sequential_error_budget(state, circuit, BrickWall(layers), max_bond=bond, seed=0)
        fits.append({"history": _distances(budget.fit.history), "ideal": budget.total})
    return fits


def _direct_fits(study: Study, size: int) -> list[Record]:
    """Fit a circuit to the truncated projected state, Eq. (C3), at each depth."""
    ideal = _states(study, size, None).projected
    rough = _states(study, size, PAPER_BOND).projected

    fits = []
    for layers in study.plan.layers:
        fit = fit_projection(rough, source=None, ansatz=BrickWall(layers), seed=0)
        reached = Chain(product_state([0] * size), center=0).apply(fit.gates).tensors
        fits.append({"history": _distances(fit.history), "ideal": trace_distance(reached, ideal)})
    return fits


def _states(study: Study, size: int, bond: int | None) -> FilteredStates:
    circuit = QuantumCircuit(size)
    circuit.append(MPSPreparation(study.ground(size).mps), circuit.qubits)
    circuit.compose(study.encoding(size, _FILTER_LAYERS).circuit.inverse(), inplace=True)
    return filtered_states(circuit, bond)


def _distances(overlaps: Sequence[float]) -> np.ndarray:
    return np.sqrt(1 - np.square(overlaps))
