"""The paper's four device samplers, under emulated noise. Nothing here runs on a device."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from qiskit_fsqd._reproduction.energies import convergence_runs
from qiskit_fsqd._reproduction.study import Study, exponent, extrapolated, paper_dimension
from qiskit_fsqd.analysis import Convergence, plot_error, plot_variance, recovered_fraction
from qiskit_fsqd.encoding._ansatz import BrickWall
from qiskit_fsqd.hamiltonians import ising_chain
from qiskit_fsqd.sampling._sampler import MPSSampler
from qiskit_fsqd.workflow._routine import FilteredSQD

_LABEL = "emulated FakeKingston noise"
_PAPER_EXPONENTS = {
    "plain": {20: 0.328, 50: 0.149, 100: 0.002},
    "filtered": {20: 0.68, 50: 0.51, 100: 0.18},
    "sequential": {20: 0.62, 50: 0.57, 100: 0.046},
    "direct": {20: 0.60, 50: 0.61, 100: 0.12},
}


def _sampler_runs(study: Study, size: int, name: str) -> dict[str, Any]:
    from qiskit_ibm_runtime.fake_provider import FakeKingston

    hamiltonian, state, shots = ising_chain(size), study.ground(size).mps, study.plan.device_shots
    circuit = None if name == "plain" else study.encoding(size, 1).circuit
    deep, backend = BrickWall(3 if size == 20 else 2), FakeKingston()
    routine = FilteredSQD(
        MPSSampler.from_backend(backend),
        circuit,
        "auto" if name == "plain" else name,
        paper_dimension(size),
        seed=1,
        state_ansatz=deep,
        projection_ansatz=deep if name == "direct" else BrickWall(2),
        projection_bond=6,
    )
    experiment = routine.prepare(hamiltonian, state)
    result = routine.process(routine.submit(experiment, shots))
    ideal = FilteredSQD(filter=circuit, seed=0)
    target = ideal.submit(ideal.prepare(hamiltonian, state), shots).samples

    def fraction(sampler: MPSSampler) -> tuple[float, float]:
        job = sampler.run([experiment.circuit] * study.plan.runs, shots=shots)
        return recovered_fraction(target, [pub.data.meas for pub in job.result()], size)

    compiled = experiment.compilation
    assert compiled is not None
    return {
        "noise": _LABEL,
        "exact_energy": study.ground(size).energy,
        "points": asdict(result.convergence()),
        "noisy_fraction": fraction(MPSSampler.from_backend(backend, seed=2)),
        "noiseless_fraction": fraction(MPSSampler(seed=2)),
        **{
            key: getattr(compiled, key)
            for key in ("two_qubit_gates", "depth", "layout", "calibration")
        },
    }


def run(study: Study) -> list[str]:
    """Draw both figures and return the table of τ."""
    sizes, names = study.plan.sizes, list(_PAPER_EXPONENTS)
    data = {
        (name, size): study.data(f"emulated_n{size}_{name}", _sampler_runs, size, name)
        for size in sizes
        for name in names
    }
    axes, costs = study.panels(len(sizes), 3), study.panels(1, 2)
    table = [
        "| Sampler | Qubits | Error per qubit | CZ gates | τ, emulated | τ, paper (ibm_kobe) |",
        "|---" * 6 + "|",
    ]
    for (errors, variances, fractions), size in zip(axes, sizes, strict=True):
        for name in names:
            row = data[name, size]
            exact, points = row["exact_energy"], Convergence(**row["points"])
            plot_error(points, exact, ax=errors, label=name).set_title(f"{size} qubits")
            if name != "plain":  # Its variance is on another scale.
                fit = extrapolated(row["points"], True)
                plot_variance(points, fit, exact_energy=exact, ax=variances, label=name)
            else:
                variances.plot([], [])  # Keeps the colours in step.
            table.append(
                f"| {name} | {size} | {(points.energies[-1] - exact) / size:.1e} "
                f"| {row['two_qubit_gates']} "
                f"| {exponent(row['points'], exact):.2f} | {_PAPER_EXPONENTS[name].get(size, '')} |"
            )
        for layers in (0, 1):
            ideal = study.data(f"energies_n{size}_layers{layers}", convergence_runs, size, layers)
            shots, energies = (np.array(ideal["runs"][0][key]) for key in ("shots", "energies"))
            shown = shots <= study.plan.device_shots
            style = {"color": "gray", "label": "ideal samplers" if layers else None}
            errors.plot(shots[shown], (energies[shown] - exact) / size, ":", **style)
        errors.legend(fontsize="x-small")
        for offset, kind in ((-0.2, "noiseless"), (0.2, "noisy")):
            mean, deviation = 100 * np.array([data[n, size][f"{kind}_fraction"] for n in names]).T
            fractions.bar(
                np.arange(len(names)) + offset,
                mean,
                0.4,
                yerr=deviation,
                label=kind,
                color="gray" if offset < 0 else "C4",
            )
        fractions.set(
            xticks=range(len(names)), xticklabels=names, ylabel="target strings found (%)"
        )
        fractions.legend(fontsize="small")
    for ax, key, quantity in zip(
        costs[0], ("two_qubit_gates", "depth"), ("CZ gates", "depth"), strict=True
    ):
        for name, marker in zip(names, ("s-", "D-", "D-", ".--"), strict=True):
            ax.plot(sizes, [data[name, size][key] for size in sizes], marker, label=name)
        ax.set(xlabel="qubits", ylabel=quantity)
        ax.legend(fontsize="small")
    study.save(axes, "emulated_device", f"Four samplers under {_LABEL} (no real device)")
    study.save(costs, "gate_counts", "Circuits compiled for FakeKingston")
    return [f"## Decay exponents under {_LABEL}", "", *table]
