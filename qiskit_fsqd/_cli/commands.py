"""What each command does."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import qiskit_fsqd as fsqd
from qiskit_fsqd._cli.samplers import build_sampler
from qiskit_fsqd.hamiltonians import read_circuit, read_counts, read_hamiltonian
from qiskit_fsqd.hamiltonians._readers import read_problem

_JSON_FIELDS = (
    *("num_qubits", "energy", "energies", "variational", "subspace_dimension", "residual"),
    *("converged", "drop_error", "num_sampled", "num_recovered", "num_added", "leakage"),
    *("selected_ci_energy", "noise_energy", "timings"),
)
_JSON_EXPERIMENT_FIELDS = (
    *("num_qubits", "filter_energy", "dmrg_energy", "strategy", "seed", "shots", "job_ids"),
    *("filter_overlap", "state_overlap", "projection_overlap"),
)
_JSON_COMPILATION_FIELDS = (
    "backend_name",
    "two_qubit_gates",
    "depth",
    "gate_counts",
    "layout",
    "calibration",
)


def run(options: Namespace) -> None:
    """Run the whole routine."""
    particles: Any = None
    if options.hamiltonian is None:
        hamiltonian = fsqd.ising_chain(options.num_qubits or 100)
    else:
        hamiltonian, particles = read_problem(options.hamiltonian, num_qubits=options.num_qubits)
    if options.particles is not None:
        particles = options.particles if len(options.particles) > 1 else options.particles[0]
    elif options.magnetization is not None:
        particles = None
    sector = None
    if particles is not None or options.magnetization is not None:
        sector = fsqd.Sector(particles=particles, magnetization=options.magnetization)

    if options.layers and options.filter.lower() not in ("brickwall", "staircase"):
        raise ValueError("--layers applies only to --filter brickwall or staircase.")
    layers = options.layers or 2
    named = {"brickwall": fsqd.BrickWall(layers), "staircase": fsqd.Staircase(layers), "none": None}
    if options.filter.lower() in named:
        chosen = named[options.filter.lower()]
    elif Path(options.filter).exists():
        chosen = read_circuit(options.filter)
    else:
        raise ValueError(
            f"--filter takes {', '.join(named)} or a file; '{options.filter}' is neither."
        )
    state = None if options.state is None else read_circuit(options.state)
    passed = (
        *("strategy", "max_dimension", "recover", "expand", "seed", "num_states", "controls"),
        *("reorder", "max_bond", "restarts", "shots_per_job"),
    )
    with _cluster(options.scheduler) as client:
        routine = fsqd.FilteredSQD(
            build_sampler(options), chosen, client=client, **_fields(options, passed)
        )
        result = routine.run(
            hamiltonian, options.shots, state, sector=sector, checkpoint=options.checkpoint
        )
    _print(result, options)


def diagonalize(options: Namespace) -> None:
    """Diagonalize among counts from a file. A filter brings the all-zero string with it."""
    operator = read_hamiltonian(options.hamiltonian, num_qubits=options.num_qubits)
    counts = read_counts(options.counts, num_qubits=operator.num_qubits)
    if options.filter is not None:
        operator = fsqd.filter_hamiltonian(operator, read_circuit(options.filter))
        counts["0" * operator.num_qubits] = sum(counts.values()) + 1
    with _cluster(options.scheduler) as client:
        passed = _fields(options, ("max_dimension", "num_states"))
        _print(fsqd.diagonalize(operator, counts, client=client, **passed), options)


def show(options: Namespace) -> None:
    """Print a stored file."""
    _print(fsqd.load(options.file), options)


def reproduce(options: Namespace) -> None:
    """Compute the paper's figures."""
    from qiskit_fsqd._reproduction.runner import reproduce_paper

    reproduce_paper(Path(options.outdir), options.quick)


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from dask.distributed import Client
    except ImportError as error:
        raise ImportError("--scheduler needs Dask: install the 'dask' extra.") from error
    with Client(address, timeout=10) as client:
        yield client


def _fields(source: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names if hasattr(source, name)}


def _print(outcome: Any, options: Namespace) -> None:
    report = _fields(outcome, ("variance", "variance_error")) if options.variance else {}
    if not options.json:
        print(outcome)
        return
    report = _fields(outcome, _JSON_FIELDS) | report
    if isinstance(experiment := getattr(outcome, "experiment", outcome), fsqd.Experiment):
        report |= _fields(experiment, _JSON_EXPERIMENT_FIELDS)
        report["samplers"] = sorted({job.sampler for job in experiment.jobs})
        report["sector"] = experiment.sector and vars(experiment.sector)
        report["compilation"] = _fields(experiment.compilation, _JSON_COMPILATION_FIELDS) or None
    print(json.dumps(report, indent=2))
