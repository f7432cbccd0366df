"""Noiseless energies against shots, and their extrapolation."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from qiskit_fsqd._reproduction.study import (
    FILTER_NAMES,
    Study,
    exponent,
    extrapolated,
    paper_dimension,
)
from qiskit_fsqd.analysis import Convergence, plot_dimension, plot_error, plot_variance
from qiskit_fsqd.hamiltonians import ising_chain
from qiskit_fsqd.workflow._routine import FilteredSQD

PAPER_EXPONENTS = {20: (0.235, 0.40, 0.559), 50: (0.120, 0.274, 0.553), 100: (0.04, 0.195, 0.518)}
_PAPER_OFFSETS = ("-0.113 ± 0.007", "-1.3e-05 ± 1.3e-05", "5.6e-08 ± 2.0e-07")


def convergence_runs(study: Study, size: int, layers: int) -> dict[str, Any]:
    """Return the exact sampler's runs for seeds 1, 2, …, and one run without the projection."""

    def points(seed: int, strategy: str, variance: bool) -> dict[str, Any]:
        circuit = study.encoding(size, layers, seed).circuit if layers else None
        routine = FilteredSQD(None, circuit, strategy, paper_dimension(size), seed=seed)
        result = routine.run(ising_chain(size), study.plan.shots, study.ground(size).mps)
        return asdict(result.convergence(variance=variance))

    seeds = range(1, study.plan.runs + 1)
    return {
        "exact_energy": study.ground(size).energy,
        "runs": [points(seed, "exact", size == study.plan.sizes[-1]) for seed in seeds],
        "unprojected": points(1, "filtered", False) if layers else None,
    }


def run(study: Study) -> list[str]:
    """Draw both figures and return the tables of τ and of the extrapolated errors."""
    sizes = study.plan.sizes
    axes, variance_axes = study.panels(2, len(sizes), sharey="row"), study.panels(1, 3)
    exponents = [
        "| Filter | Qubits | τ, mean ± deviation over seeds | Paper |",
        "|---|---|---|---|",
    ]
    offsets = [
        "| Filter | Seed 1, with its uncertainty | Range over seeds | Paper (100 qubits) |",
        "|---|---|---|---|",
    ]
    for layers, name in enumerate(FILTER_NAMES):
        for (top, bottom), size in zip(axes.T, sizes, strict=True):
            data = study.data(f"energies_n{size}_layers{layers}", convergence_runs, size, layers)
            exact, first = data["exact_energy"], Convergence(**data["runs"][0])
            plot_error(first, exact, ax=top, label=name).set_title(f"{size} qubits")
            plot_dimension(first, ax=bottom, label=name)
            if bare := data["unprojected"]:
                style = {"color": f"C{layers}", "label": f"{name}, unprojected"}
                bottom.plot(bare["shots"], bare["dimensions"], "--", **style)
            taus = [exponent(points, exact) for points in data["runs"]]
            paper = PAPER_EXPONENTS[size][layers] if size in PAPER_EXPONENTS else ""
            exponents.append(
                f"| {name} | {size} | {np.mean(taus):.3f} ± {np.std(taus, ddof=1):.3f} | {paper} |"
            )
        fits = [extrapolated(points, layers > 0) for points in data["runs"]]
        plot_variance(first, fits[0], exact_energy=exact, ax=variance_axes[0, layers]).set_title(
            name
        )
        if all(fits):
            errors = [(fit.energy - exact) / size for fit in fits]
            offsets.append(
                f"| {name} | {errors[0]:.1e} ± {fits[0].error / size:.1e} | {min(errors):.1e} to "
                f"{max(errors):.1e} | {_PAPER_OFFSETS[layers]} |"
            )
    for ax in axes[1]:
        ax.legend(fontsize="x-small", ncols=2, loc="upper left").set_visible(ax is axes[1, 0])
    axes[0, 0].set_ylim(bottom=axes[0, 0].get_ylim()[0] / 30)  # Room for the legends.
    axes[1, 0].set_ylim(top=axes[1, 0].get_ylim()[1] * 20)
    study.save(axes, "energies", "Noiseless sampling: error and subspace dimension against shots")
    study.save(
        variance_axes,
        "variance",
        f"Extrapolation to zero variance, {sizes[-1]} qubits (not variational)",
    )
    heading = f"## Extrapolated error per qubit at {sizes[-1]} qubits (not variational)"
    return ["## Decay exponents, noiseless", "", *exponents, "", heading, "", *offsets]
