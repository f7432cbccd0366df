"""How well the ground state, the projector and the projected state are encoded."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._reproduction.study import Study
from qiskit_fsqd.analysis import sequential_error_budget, trace_distance
from qiskit_fsqd.circuits._instructions import MPSPreparation
from qiskit_fsqd.encoding._ansatz import BrickWall
from qiskit_fsqd.tensors._chain import Chain, Tensors
from qiskit_fsqd.tensors._mps import product_state
from qiskit_fsqd.transpiler._lowering import filtered_states, fit_projection

_PAPER_BOND = 6


def _states(study: Study, size: int, bond: int | None) -> tuple[Tensors, Tensors]:
    circuit = QuantumCircuit(size)
    circuit.append(MPSPreparation(study.ground(size).mps), circuit.qubits)
    return filtered_states(circuit.compose(study.encoding(size, 2).circuit.inverse()), bond)


def _distances(overlaps: tuple[float, ...]) -> np.ndarray:
    return np.sqrt(1 - np.square(overlaps))


def _ground_fits(study: Study, size: int) -> list[np.ndarray]:
    return [1 - np.array(study.encoding(size, k).history) ** (1 / size) for k in study.plan.layers]


def _truncations(study: Study, size: int) -> dict[str, Any]:
    ideal = _states(study, size, None)
    rough = [_states(study, size, bond) for bond in study.plan.bonds]
    rows = {
        name: [trace_distance(ideal[k], s[k]) for s in rough]
        for k, name in enumerate(("state", "projected"))
    }
    return {"bonds": study.plan.bonds, **rows}


def _projector_fits(study: Study, size: int, bond: int) -> list[dict[str, Any]]:
    state, circuit, rows = study.ground(size).mps, study.encoding(size, 2).circuit, []
    for layers in study.plan.layers:
        budget = sequential_error_budget(state, circuit, BrickWall(layers), max_bond=bond, seed=0)
        rows.append({"history": _distances(budget.fit.history), "ideal": budget.total})
    return rows


def _direct_fits(study: Study, size: int) -> list[dict[str, Any]]:
    ideal, rough, rows = _states(study, size, None)[1], _states(study, size, _PAPER_BOND)[1], []
    for layers in study.plan.layers:
        fit = fit_projection(rough, None, BrickWall(layers), 0)
        reached = Chain(product_state([0] * size), center=0).apply(fit.gates).tensors
        rows.append({"history": _distances(fit.history), "ideal": trace_distance(reached, ideal)})
    return rows


def run(study: Study) -> list[str]:
    """Draw the four figures of the paper's appendix and return the table of infidelities."""
    plan = study.plan
    ground, projector, direct = (study.panels(1, len(plan.layers), sharey=True) for _ in range(3))
    truncation = study.panels(1, 2, sharey=True)
    table = [
        f"| Qubits | {' | '.join(f'Layers: {k}' for k in plan.layers)} |",
        "|---" * (len(plan.layers) + 1) + "|",
    ]

    def draw(axes: np.ndarray, rows: list[dict[str, Any]], label: str, quantity: str) -> None:
        for ax, layers, row in zip(axes[0], plan.layers, rows, strict=True):
            (line,) = ax.semilogx(np.arange(len(row["history"])) + 1, row["history"], label=label)
            if "ideal" in row:
                ax.plot(len(row["history"]), row["ideal"], "^", color=line.get_color())
            ax.set(title=f"layers: {layers}", xlabel="iteration", ylabel=quantity)
        axes[0, -1].legend(fontsize="small")

    for size in plan.encoding_sizes:
        label = f"{size} qubits"
        histories = study.data(f"encoding_n{size}", _ground_fits, size)
        draw(ground, [{"history": history} for history in histories], label, "infidelity per site")
        table.append(f"| {size} | {' | '.join(f'{history[-1]:.1e}' for history in histories)} |")
        data = study.data(f"truncation_n{size}", _truncations, size)
        for ax, name in zip(truncation[0], ("state", "projected"), strict=True):
            ax.semilogy(data["bonds"], data[name], "o-", label=label)
            ax.set(title=name, xlabel="bond dimension", ylabel="trace distance")
        if size <= 50:
            draw(direct, study.data(f"direct_n{size}", _direct_fits, size), label, "trace distance")
    size = plan.sizes[0]
    for bond in plan.bonds:
        rows = study.data(f"projector_n{size}_bond{bond}", _projector_fits, size, bond)
        draw(projector, rows, f"bond {bond}", "trace distance")
    ground[0, 0].set_yscale("log")
    truncation[0, 0].legend(fontsize="small")
    ideal = "triangles: distance to the ideal projected state"
    study.save(ground, "encoding", "Encoding the ground state")
    study.save(
        truncation, "truncation", "What truncating the state costs, under the two-layer filter"
    )
    study.save(projector, "projector", f"Fitting the projector, {size} qubits ({ideal})")
    study.save(direct, "direct", f"Encoding the projected state ({ideal})")
    return ["## Infidelity per site", "", *table]
