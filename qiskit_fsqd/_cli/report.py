"""Printing an outcome as a summary or as JSON."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Sequence

from qiskit_fsqd.frames._solution import OWN, Solution
from qiskit_fsqd.hamiltonians._sector import plain_values
from qiskit_fsqd.workflow._experiment import Experiment
from qiskit_fsqd.workflow._result import FSQDResult

_SOLUTION_FIELDS = (
    *("num_qubits", "energy", "energies", "variational", "subspace_dimension", "residual"),
    *("converged", "drop_error"),
)
_CORRECTION_FIELDS = ("corrected_energy", "corrected_energies", "correction_errors")
_EXTENSIVE_FIELDS = ("extensive_energy", "extensive_error")
_RESULT_FIELDS = (
    *("sampled_energy", "precursor_energy", "num_sampled", "num_recovered", "num_added"),
    *("leakage", "valid_fraction", "selected_ci_energy", "noise_energy", "filter_choice"),
    "timings",
)
_EXPERIMENT_FIELDS = (
    *("num_qubits", "filter_energy", "dmrg_energy", "strategy", "seed", "shots", "job_ids"),
    *("filter_overlap", "state_overlap", "projection_overlap", "truncation"),
)
_COMPILATION_FIELDS = (
    *("backend_name", "two_qubit_gates", "depth", "gate_counts", "layout", "calibration"),
    *("fidelity", "shot_seconds", "omitted_couplers"),
)


def print_outcome(
    outcome: Solution | Experiment, options: Namespace, extra: dict[str, object] | None = None
) -> None:
    """Print ``outcome``. Its JSON form also takes the entries of ``extra``."""
    # Reading these computes them, after which the summary shows them too.
    asked: dict[str, object] = {}
    if isinstance(outcome, Solution):
        if options.variance:
            asked |= fields_of(outcome, ("variance", "variance_error"))
        if options.correct or len(outcome.corrections) == len(outcome.energies):
            asked |= fields_of(outcome, _CORRECTION_FIELDS) | {"corrected_variational": False}
        if options.extensive or outcome.dressed:
            asked |= fields_of(outcome, _EXTENSIVE_FIELDS) | {"extensive_variational": False}
            asked["extensive_flaw"] = outcome.dressed[OWN].flaw
            asked["extensive_controls"] = getattr(outcome, "extensive_controls", {})

    if options.json:
        print(json.dumps(_report(outcome) | asked | (extra or {}), indent=2))
    else:
        print(outcome)


def fields_of(source: object, names: Sequence[str]) -> dict[str, object]:
    """Return the named attributes of ``source``."""
    return {name: getattr(source, name) for name in names}


def _report(outcome: Solution | Experiment) -> dict[str, object]:
    if isinstance(outcome, Experiment):
        return _experiment_report(outcome)

    report = fields_of(outcome, _SOLUTION_FIELDS)
    for name in ("spin_square", "spin_squares"):
        report[name] = getattr(outcome, name) if outcome.has_spin_squares else None

    numbers = outcome.quantum_numbers
    report["total_spin"] = numbers and numbers.total_spin
    report["irrep"] = numbers and numbers.irreps and numbers.irreps.state
    if isinstance(outcome, FSQDResult):
        report |= fields_of(outcome, _RESULT_FIELDS) | _experiment_report(outcome.experiment)
        report["contributions"] = [each._asdict() for each in outcome.contributions]
    return report


def _experiment_report(experiment: Experiment) -> dict[str, object]:
    compilation = experiment.compilation
    return fields_of(experiment, _EXPERIMENT_FIELDS) | {
        "samplers": sorted({job.sampler for job in experiment.jobs}),
        "sector": experiment.sector and plain_values(experiment.sector),
        "compilation": compilation and fields_of(compilation, _COMPILATION_FIELDS),
    }
