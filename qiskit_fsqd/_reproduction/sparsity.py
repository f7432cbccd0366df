"""The four-site example, and sparsity against the number of qubits: the paper's Figs. 4 and 5."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._reproduction.study import FILTER_NAMES, Record, Study, markdown_table, panels
from qiskit_fsqd.analysis import Sparsity, plot_lorenz, plot_operators, plot_weights
from qiskit_fsqd.circuits._filtered_hamiltonian import filter_hamiltonian
from qiskit_fsqd.hamiltonians import ising_chain
from qiskit_fsqd.subspace.growth._convergence import polynomial_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TAILS = [10.0**-power for power in range(1, 11)]
"""The weights left out, for each of which the dimension is recorded."""
_PAPER_EXPONENTS = ("about 0.7", "much weaker", "near 0")


def reproduce_sparsity(study: Study) -> list[str]:
    """Draw both figures and return the table of the exponent g, Eq. (57)."""
    _draw_four_sites(study)

    sizes = np.array(study.plan.sparsity_sizes)
    records = [study.data(f"sparsity_n{size}", _scaling, int(size)) for size in sizes]
    axes = panels(1, 4)
    overview, *details = axes[0]

    rows = []
    for name, paper, ax in zip(FILTER_NAMES, _PAPER_EXPONENTS, details, strict=True):
        values = np.array([record[name]["effective_dimension"] for record in records])
        _, slope = polynomial_fit(sizes, np.log2(values), 1)
        rows.append([name, f"{slope.value:.3f} ± {slope.error:.3f}", paper])

        overview.semilogy(sizes, values, "o-", label=f"{name} (g = {slope.value:.2f})")
        dimensions = np.array([record[name]["dimensions"] for record in records])
        _draw_dimensions(ax, sizes, dimensions, name)

    overview.set(xlabel="qubits", ylabel="$(1-G)\\,2^n$")
    overview.legend(fontsize="small")
    details[-1].legend(fontsize="small")
    for ax in axes[0]:
        ax.set_xticks(sizes)
    study.save(axes, "sparsity", "Sparsity against the number of qubits")

    return [markdown_table("Sparsity exponent", ["Filter", "g", "Paper"], rows)]


def _filter(study: Study, size: int, layers: int) -> QuantumCircuit:
    return study.encoding(size, layers).circuit if layers else QuantumCircuit(size)


def _distribution(study: Study, size: int, layers: int) -> Sparsity:
    return Sparsity.from_state(study.ground(size).mps, filter=_filter(study, size, layers))


def _scaling(study: Study, size: int) -> Record:
    record: Record = {"tails": _TAILS}
    for layers, name in enumerate(FILTER_NAMES):
        distribution = _distribution(study, size, layers)
        record[name] = {
            "effective_dimension": distribution.effective_dimension,
            "dimensions": [distribution.dimension(tail) for tail in _TAILS],
        }
    return record


def _draw_four_sites(study: Study) -> None:
    operators = {}
    distributions = {}
    for layers, name in enumerate(FILTER_NAMES):
        operators[name] = filter_hamiltonian(ising_chain(4), _filter(study, 4, layers))
        distributions[name] = _distribution(study, 4, layers)

    record = {
        name: {"matrix": operators[name].to_matrix(), "weights": distributions[name].weights}
        for name in FILTER_NAMES
    }
    study.data("four_sites", lambda _: record)

    axes = panels(2, 3)
    matrices, (weights, curves, spare) = axes
    plot_operators(operators, axes=list(matrices))
    for name, distribution in distributions.items():
        plot_weights(distribution, ax=weights, label=name)
        plot_lorenz(distribution, ax=curves, label=f"{name}, G = {distribution.gini:.3f}")
    weights.set_ylim(1e-10, 2)
    spare.set_axis_off()

    title = "H and U†HU on four sites, and the weights of their ground states"
    study.save(axes, "four_sites", title)


def _draw_dimensions(ax: Axes, sizes: np.ndarray, dimensions: np.ndarray, title: str) -> None:
    """Draw a curve for each column of ``dimensions``, of shape (sizes, tails)."""
    for index, tail in enumerate(_TAILS):
        colour = (0, 0.1 + 0.08 * index, 0.95 - 0.07 * index)
        label = f"weight left out {tail:.0e}" if index % 3 == 0 else None
        ax.semilogy(sizes, dimensions[:, index], ".-", color=colour, label=label)

    ax.set(title=title, xlabel="qubits", ylabel="sufficient dimension")
    ax.set_ylim(0.5, 2.0 ** (sizes[-1] + 1))
