"""Noiseless energies and their extrapolation: the paper's Figs. 6 and 7 and its Table I."""

from __future__ import annotations

from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._reproduction.study import (
    FILTER_NAMES,
    Record,
    Study,
    decay_exponent,
    markdown_table,
    panels,
    paper_dimension,
    paper_extrapolation,
)
from qiskit_fsqd.analysis import Convergence, plot_dimension, plot_error, plot_variance
from qiskit_fsqd.hamiltonians import ising_chain
from qiskit_fsqd.workflow._routine import FilteredSQD

PAPER_EXPONENTS = {20: (0.235, 0.40, 0.559), 50: (0.120, 0.274, 0.553), 100: (0.04, 0.195, 0.518)}
"""The paper's τ by number of qubits, for 0, 1 and 2 layers."""

_PAPER_OFFSETS = ("-0.113 ± 0.007", "-1.3e-05 ± 1.3e-05", "5.6e-08 ± 2.0e-07")


class NoiselessRuns(NamedTuple):
    """The runs of one size under one filter."""

    exact_energy: float
    by_seed: list[Convergence]
    """The exact sampler's, for seeds 1, 2, …."""
    unprojected: Convergence | None
    """Under a filter, one run without the projection."""


def reproduce_energies(study: Study) -> list[str]:
    """Draw both figures and return the tables of τ and of the extrapolated errors."""
    return [_decay(study), _extrapolation(study)]


def noiseless_runs(study: Study, size: int, layers: int) -> NoiselessRuns:
    """Return the runs from their file, after making them if it is missing."""
    record = study.data(f"energies_n{size}_layers{layers}", _sample_noiseless, size, layers)
    unprojected = record["unprojected"]
    return NoiselessRuns(
        exact_energy=record["exact_energy"],
        by_seed=[Convergence(**points) for points in record["runs"]],
        unprojected=Convergence(**unprojected) if unprojected else None,
    )


def _sample_noiseless(study: Study, size: int, layers: int) -> Record:
    def points(seed: int, strategy: str, *, variance: bool) -> Record:
        routine = FilteredSQD(
            filter=study.encoding(size, layers, seed).circuit if layers else None,
            strategy=strategy,
            max_dimension=paper_dimension(size),
            seed=seed,
        )
        result = routine.run(ising_chain(size), study.plan.shots, study.ground(size).mps)
        return asdict(result.convergence(variance=variance))

    is_largest = size == study.plan.sizes[-1]
    seeds = range(1, study.plan.runs + 1)
    return {
        "exact_energy": study.ground(size).energy,
        "runs": [points(seed, "exact", variance=is_largest) for seed in seeds],
        "unprojected": points(1, "filtered", variance=False) if layers else None,
    }


def _decay(study: Study) -> str:
    """Draw the error and the dimension against shots, and return the table of τ."""
    sizes = study.plan.sizes
    axes = panels(2, len(sizes), sharey="row")
    errors, dimensions = axes

    rows = []
    for layers, name in enumerate(FILTER_NAMES):
        for size, top, bottom in zip(sizes, errors, dimensions, strict=True):
            runs = noiseless_runs(study, size, layers)
            top.set_title(f"{size} qubits")
            plot_error(runs.by_seed[0], runs.exact_energy, ax=top, label=name)
            plot_dimension(runs.by_seed[0], ax=bottom, label=name)
            if bare := runs.unprojected:
                label = f"{name}, unprojected"
                bottom.plot(bare.shots, bare.dimensions, "--", color=f"C{layers}", label=label)

            taus = [decay_exponent(points, runs.exact_energy) for points in runs.by_seed]
            paper = PAPER_EXPONENTS[size][layers] if size in PAPER_EXPONENTS else ""
            rows.append([name, size, f"{np.mean(taus):.3f} ± {np.std(taus, ddof=1):.3f}", paper])

    for ax in dimensions:
        legend = ax.legend(fontsize="x-small", ncols=2, loc="upper left")
        legend.set_visible(ax is dimensions[0])

    # Room for the legends.
    errors[0].set_ylim(bottom=min(errors[0].get_ylim()) / 30)
    dimensions[0].set_ylim(top=max(dimensions[0].get_ylim()) * 20)
    study.save(axes, "energies", "Noiseless sampling: error and subspace dimension against shots")

    columns = ["Filter", "Qubits", "τ, mean ± deviation over seeds", "Paper"]
    return markdown_table("Decay exponents, noiseless", columns, rows)


def _extrapolation(study: Study) -> str:
    """Draw the largest size's error against its variance, and return the table of the offsets."""
    size = study.plan.sizes[-1]
    axes = panels(1, len(FILTER_NAMES))

    rows = []
    for layers, (name, ax) in enumerate(zip(FILTER_NAMES, axes[0], strict=True)):
        runs = noiseless_runs(study, size, layers)
        attempts = [paper_extrapolation(points, is_filtered=layers > 0) for points in runs.by_seed]
        plot_variance(runs.by_seed[0], attempts[0], exact_energy=runs.exact_energy, ax=ax)
        ax.set_title(name)

        fits = [fit for fit in attempts if fit is not None]
        if len(fits) == len(attempts):
            errors = [(fit.energy - runs.exact_energy) / size for fit in fits]
            first = f"{errors[0]:.1e} ± {fits[0].error / size:.1e}"
            span = f"{min(errors):.1e} to {max(errors):.1e}"
            rows.append([name, first, span, _PAPER_OFFSETS[layers]])

    study.save(axes, "variance", f"Extrapolation to zero variance, {size} qubits (not variational)")

    title = f"Extrapolated error per qubit at {size} qubits (not variational)"
    columns = ["Filter", "Seed 1, with its uncertainty", "Range over seeds", "Paper (100 qubits)"]
    return markdown_table(title, columns, rows)
