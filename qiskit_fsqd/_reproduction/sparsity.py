"""The four-site example, and sparsity against the number of qubits."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._reproduction.study import FILTER_NAMES, Study
from qiskit_fsqd.analysis import Sparsity, plot_lorenz, plot_operators, plot_weights
from qiskit_fsqd.frames.qubit._filtered import filter_hamiltonian
from qiskit_fsqd.hamiltonians import ising_chain
from qiskit_fsqd.subspace._convergence import polynomial_fit

_TAILS = [10.0**-k for k in range(1, 11)]


def _filter(study: Study, size: int, layers: int) -> QuantumCircuit:
    return study.encoding(size, layers).circuit if layers else QuantumCircuit(size)


def _distribution(study: Study, size: int, layers: int) -> Sparsity:
    return Sparsity.from_state(study.ground(size).mps, filter=_filter(study, size, layers))


def _scaling(study: Study, size: int) -> dict[str, Any]:
    rows: dict[str, Any] = {"tails": _TAILS}
    for layers, name in enumerate(FILTER_NAMES):
        distribution = _distribution(study, size, layers)
        rows[name] = {
            "effective_dimension": distribution.effective_dimension,
            "dimensions": [distribution.dimension(tail) for tail in _TAILS],
        }
    return rows


def run(study: Study) -> list[str]:
    """Draw both figures and return the table of g."""
    axes = study.panels(2, 3)
    operators = {
        name: filter_hamiltonian(ising_chain(4), _filter(study, 4, layers))
        for layers, name in enumerate(FILTER_NAMES)
    }
    distributions = {name: _distribution(study, 4, k) for k, name in enumerate(FILTER_NAMES)}
    example = {
        k: {"matrix": operators[k].to_matrix(), "weights": distributions[k].weights}
        for k in operators
    }
    study.data("four_sites", lambda _: example)
    plot_operators(operators, axes=list(axes[0]))
    for name, distribution in distributions.items():
        plot_weights(distribution, ax=axes[1, 0], label=name).set_ylim(1e-10, 2)
        plot_lorenz(distribution, ax=axes[1, 1], label=f"{name}, G = {distribution.gini:.3f}")
    axes[1, 2].set_axis_off()
    study.save(
        axes, "four_sites", "H and U†HU on four sites, and the weights of their ground states"
    )

    sizes = np.array(study.plan.sparsity_sizes)
    rows = [study.data(f"sparsity_n{size}", _scaling, int(size)) for size in sizes]
    axes = study.panels(1, 4)
    table = ["| Filter | g | Paper |", "|---|---|---|"]
    for name, paper, ax in zip(
        FILTER_NAMES, ("about 0.7", "much weaker", "near 0"), axes[0, 1:], strict=True
    ):
        values = np.array([row[name]["effective_dimension"] for row in rows])
        slope = polynomial_fit(sizes, np.log2(values), 1)[1]
        table.append(f"| {name} | {slope.value:.3f} ± {slope.error:.3f} | {paper} |")
        axes[0, 0].semilogy(sizes, values, "o-", label=f"{name} (g = {slope.value:.2f})")
        for k, curve in enumerate(np.array([row[name]["dimensions"] for row in rows]).T):
            label = f"weight left out {_TAILS[k]:.0e}" if k % 3 == 0 else None
            ax.semilogy(sizes, curve, ".-", color=(0, 0.1 + 0.08 * k, 0.95 - 0.07 * k), label=label)
        ax.set(
            title=name,
            xlabel="qubits",
            ylabel="sufficient dimension",
            ylim=(0.5, 2.0 ** sizes[-1] * 2),
        )
    axes[0, 0].set(xlabel="qubits", ylabel="$(1-G)\\,2^n$")
    for ax in axes[0]:
        ax.set_xticks(sizes)
    for ax in axes[0, [0, 3]]:
        ax.legend(fontsize="small")
    study.save(axes, "sparsity", "Sparsity against the number of qubits")
    return ["## Sparsity exponent", "", *table]
