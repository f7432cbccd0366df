"""What each command does."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qiskit_fsqd._cli.arguments import build_parser
from qiskit_fsqd._cli.diagonalize import diagonalize_shots
from qiskit_fsqd._cli.inputs import run_inputs
from qiskit_fsqd._cli.report import fields_of, print_outcome
from qiskit_fsqd._cli.samplers import build_sampler
from qiskit_fsqd.workflow._routine import FilteredSQD
from qiskit_fsqd.workflow._selected_ci import selected_ci
from qiskit_fsqd.workflow.storage._archive import load

_ROUTINE_OPTIONS = (
    *("strategy", "recover", "expand", "seed", "num_states", "controls", "reorder", "restarts"),
    *("max_dimension", "max_bond", "shots_per_job", "recompile", "progress"),
)
_CLASSICAL_OPTIONS = (
    *("max_dimension", "tolerance", "num_states", "seed", "reorder", "max_bond", "restarts"),
    "progress",
)
_SAMPLING_OPTIONS = (
    *("sampler", "backend", "account", "readout_error", "shots_per_job", "checkpoint", "recompile"),
    *("strategy", "state", "krylov", "recover", "controls"),
)
_SHOTS = 10_000


def execute(options: Namespace) -> None:
    """Carry out the command that the options name."""
    commands = {
        "run": _run,
        "diagonalize": _diagonalize,
        "show": _show,
        "abandon": _abandon,
        "reproduce": _reproduce,
    }
    commands[options.command](options)


def _run(options: Namespace) -> None:
    """Run the whole routine, or selected CI if no shots are wanted."""
    if options.tolerance is not None and options.shots:
        raise ValueError("--tolerance is for selected CI, which takes no shots. Leave out --shots.")
    if options.tolerance is not None or options.shots == 0:
        _select(options)
        return

    options.shots = options.shots or _SHOTS
    inputs = run_inputs(options)

    with _cluster(options.scheduler) as client:
        routine = FilteredSQD(
            build_sampler(options),
            inputs.filter,
            client=client,
            **_given(options, _ROUTINE_OPTIONS),
        )
        result = routine.run(
            inputs.hamiltonian,
            options.shots,
            inputs.state,
            sector=inputs.sector,
            checkpoint=options.checkpoint,
        )
    print_outcome(result, options)


def _select(options: Namespace) -> None:
    """Run selected CI, and refuse the options that it would ignore."""
    defaults = vars(build_parser().parse_args(["run"]))
    if idle := [name for name in _SAMPLING_OPTIONS if vars(options)[name] != defaults[name]]:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in idle)
        raise ValueError(f"Selected CI takes no shots, so leave out {flags}.")

    inputs = run_inputs(options)
    with _cluster(options.scheduler) as client:
        solution = selected_ci(
            inputs.hamiltonian,
            filter=inputs.filter,
            sector=inputs.sector,
            client=client,
            **_given(options, _CLASSICAL_OPTIONS),
        )
        print_outcome(solution, options)


def _given(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name, value in fields_of(options, names).items() if value is not None}


def _diagonalize(options: Namespace) -> None:
    with _cluster(options.scheduler) as client:
        diagonalize_shots(options, client)


def _show(options: Namespace) -> None:
    print_outcome(load(options.file), options)


def _abandon(options: Namespace) -> None:
    print(FilteredSQD().abandon(options.file, *options.jobs))


def _reproduce(options: Namespace) -> None:
    from qiskit_fsqd._reproduction.runner import reproduce_paper

    reproduce_paper(Path(options.outdir), options.quick)


@contextmanager
def _cluster(address: str | None) -> Iterator[object]:
    if address is None:
        yield None
        return

    try:
        from dask.distributed import Client
    except ImportError as error:
        raise ImportError("--scheduler needs Dask: install the 'dask' extra.") from error
    with Client(address, timeout=10) as client:
        yield client
