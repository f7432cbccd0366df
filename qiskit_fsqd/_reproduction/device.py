"""The paper's four device samplers, its Figs. 8 and 13, under emulated noise.

Nothing here runs on a device.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from qiskit_fsqd._reproduction.energies import noiseless_runs
from qiskit_fsqd._reproduction.study import (
    PAPER_BOND,
    Record,
    Study,
    decay_exponent,
    markdown_table,
    panels,
    paper_dimension,
    paper_extrapolation,
)
from qiskit_fsqd.analysis import (
    Convergence,
    Estimate,
    plot_error,
    plot_variance,
    recovered_fraction,
)
from qiskit_fsqd.encoding._ansatz import BrickWall
from qiskit_fsqd.hamiltonians import ising_chain
from qiskit_fsqd.sampling.builtin._sampler import MPSSampler
from qiskit_fsqd.workflow._routine import FilteredSQD

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOISE = "emulated FakeKingston noise"
_PAPER_EXPONENTS = {
    "plain": {20: 0.328, 50: 0.149, 100: 0.002},
    "filtered": {20: 0.68, 50: 0.51, 100: 0.18},
    "sequential": {20: 0.62, 50: 0.57, 100: 0.046},
    "direct": {20: 0.60, 50: 0.61, 100: 0.12},
}
_MARKERS = {"plain": "s-", "filtered": "D-", "sequential": "D-", "direct": ".--"}
_SAMPLERS = tuple(_PAPER_EXPONENTS)


def reproduce_device(study: Study) -> list[str]:
    """Draw both figures and return the table of τ."""
    sizes = study.plan.sizes
    axes = panels(len(sizes), 3)

    rows = []
    for size, (errors, variances, fractions) in zip(sizes, axes, strict=True):
        records = {name: _record(study, size, name) for name in _SAMPLERS}
        rows += [_row(size, name, record) for name, record in records.items()]
        _draw_errors(errors, study, size, records)
        _draw_variances(variances, records)
        _draw_fractions(fractions, records)

    study.save(axes, "emulated_device", f"Four samplers under {_NOISE} (no real device)")
    _draw_costs(study)

    columns = ["Sampler", "Qubits", "Error per qubit", "CZ gates"]
    columns += ["τ, emulated", "τ, paper (ibm_kobe)"]
    return [markdown_table(f"Decay exponents under {_NOISE}", columns, rows)]


def _record(study: Study, size: int, name: str) -> Record:
    return study.data(f"emulated_n{size}_{name}", _sample_noisy, size, name)


def _sample_noisy(study: Study, size: int, name: str) -> Record:
    """Compile and run one sampler, and count how many of the ideal sampler's strings it finds."""
    from qiskit_ibm_runtime.fake_provider import FakeKingston

    backend = FakeKingston()
    hamiltonian = ising_chain(size)
    ground = study.ground(size)
    shots = study.plan.device_shots
    circuit = None if name == "plain" else study.encoding(size, 1).circuit
    deep = BrickWall(3 if size == 20 else 2)

    routine = FilteredSQD(
        MPSSampler.from_backend(backend),
        filter=circuit,
        strategy="auto" if name == "plain" else name,
        max_dimension=paper_dimension(size),
        seed=1,
        state_ansatz=deep,
        projection_ansatz={"direct": deep, "sequential": BrickWall(2)}.get(name),
        projection_bond=None if name in ("plain", "filtered") else PAPER_BOND,
    )
    experiment = routine.prepare(hamiltonian, ground.mps)
    result = routine.process(routine.submit(experiment, shots))

    ideal = FilteredSQD(filter=circuit, seed=0)
    target = ideal.submit(ideal.prepare(hamiltonian, ground.mps), shots).samples

    def fraction(sampler: MPSSampler) -> Estimate:
        job = sampler.run([experiment.circuit] * study.plan.runs, shots=shots)
        return recovered_fraction(target, [pub.data.meas for pub in job.result()], size)

    compiled = experiment.compilation
    assert compiled is not None
    return {
        "noise": _NOISE,
        "exact_energy": ground.energy,
        "points": asdict(result.convergence()),
        "noisy_fraction": fraction(MPSSampler.from_backend(backend, seed=2)),
        "noiseless_fraction": fraction(MPSSampler(seed=2)),
        "two_qubit_gates": compiled.two_qubit_gates,
        "depth": compiled.depth,
        "layout": compiled.layout,
        "calibration": compiled.calibration,
    }


def _row(size: int, name: str, record: Record) -> list[object]:
    points = Convergence(**record["points"])
    error = (points.energies[-1] - record["exact_energy"]) / size
    tau = decay_exponent(points, record["exact_energy"])
    paper = _PAPER_EXPONENTS[name].get(size, "")
    return [name, size, f"{error:.1e}", record["two_qubit_gates"], f"{tau:.2f}", paper]


def _draw_errors(ax: Axes, study: Study, size: int, records: dict[str, Record]) -> None:
    """Draw each sampler's error against shots, over the ideal plain and one-layer samplers'."""
    for name, record in records.items():
        plot_error(Convergence(**record["points"]), record["exact_energy"], ax=ax, label=name)

    for layers, label in ((0, None), (1, "ideal samplers")):
        runs = noiseless_runs(study, size, layers)
        shots = np.array(runs.by_seed[0].shots)
        errors = (np.array(runs.by_seed[0].energies) - runs.exact_energy) / size
        shown = shots <= study.plan.device_shots
        ax.plot(shots[shown], errors[shown], ":", color="gray", label=label)

    ax.set_title(f"{size} qubits")
    ax.legend(fontsize="x-small")


def _draw_variances(ax: Axes, records: dict[str, Record]) -> None:
    for name, record in records.items():
        if name == "plain":
            ax.plot([], [])  # Its variance is on another scale. This keeps the colours in step.
            continue
        points = Convergence(**record["points"])
        fit = paper_extrapolation(points, is_filtered=True)
        plot_variance(points, fit, exact_energy=record["exact_energy"], ax=ax, label=name)


def _draw_fractions(ax: Axes, records: dict[str, Record]) -> None:
    places = np.arange(len(records))
    for kind, offset, colour in (("noiseless", -0.2, "gray"), ("noisy", 0.2, "C4")):
        fractions = [Estimate(*record[f"{kind}_fraction"]) for record in records.values()]
        means = [100 * fraction.value for fraction in fractions]
        deviations = [100 * fraction.error for fraction in fractions]
        ax.bar(places + offset, means, width=0.4, yerr=deviations, label=kind, color=colour)

    ax.set(xticks=places, xticklabels=list(records), ylabel="target strings found (%)")
    ax.legend(fontsize="small")


def _draw_costs(study: Study) -> None:
    sizes = study.plan.sizes
    axes = panels(1, 2)
    quantities = {"two_qubit_gates": "CZ gates", "depth": "depth"}

    for ax, (key, quantity) in zip(axes[0], quantities.items(), strict=True):
        for name in _SAMPLERS:
            values = [_record(study, size, name)[key] for size in sizes]
            ax.plot(sizes, values, _MARKERS[name], label=name)
        ax.set(xlabel="qubits", ylabel=quantity)
        ax.legend(fontsize="small")

    study.save(axes, "gate_counts", "Circuits compiled for FakeKingston")
