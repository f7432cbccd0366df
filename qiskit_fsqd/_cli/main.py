"""Arguments, errors and exit codes. The commands load only once the arguments are good."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from qiskit_fsqd import __version__
from qiskit_fsqd._support.limits import Limits, limits

_STRATEGIES = ("auto", "exact", "filtered", "sequential", "direct", "block_encoded")


def _count(text: str) -> int:
    try:
        if (value := float(text)) >= 1 and value.is_integer():
            return int(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of at least 1")


def _limit(text: str) -> tuple[str, int]:
    name, _, value = text.partition("=")
    names = [field.name for field in fields(Limits)]
    if name not in names:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, with one of {', '.join(names)}")
    return name, _count(value)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qiskit-fsqd", description="Filter-assisted sample-based quantum diagonalization."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, description: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=description, description=description, allow_abbrev=False
        )
        sub.add_argument(
            "--limit",
            type=_limit,
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="change a limit, such as max_memory=8e9",
        )
        return sub

    run = command("run", "Estimate the ground energy of a Hamiltonian.")
    solve = command("diagonalize", "Diagonalize a Hamiltonian among shots taken elsewhere.")
    show = command("show", "Print a saved result or a checkpoint.")
    reproduce = command("reproduce", "Compute the figures and the exponents of the FSQD paper.")

    hamiltonian = "a Pauli sum (text, CSV or JSON) or an FCIDUMP"
    run.add_argument(
        "hamiltonian", nargs="?", help=f"{hamiltonian}; default: the paper's Ising chain"
    )
    solve.add_argument("hamiltonian", help=hamiltonian)
    solve.add_argument("counts", help="counts or bitstrings, as JSON, CSV or text")
    solve.add_argument("--filter", metavar="FILE", help="the shots' filter, as QPY or OpenQASM")
    show.add_argument("file")
    reproduce.add_argument("outdir", help="the folder for data and pictures; a rerun resumes")
    reproduce.add_argument("--quick", action="store_true", help="small sizes, in about a minute")

    add = run.add_argument_group("problem").add_argument
    add("--state", metavar="FILE", help="a circuit to sample in place of the DMRG state")
    add("--particles", type=int, nargs="+", metavar="N", help="particle number, or UP DOWN")
    add("--magnetization", type=int, metavar="M", help="the sum of Z")
    add("--reorder", action="store_true", help="renumber qubits to shorten long terms")
    add("--max-bond", type=_count, default=32, help="DMRG's bond dimension (default: 32)")
    add("--restarts", type=int, default=0, help="further DMRG runs from random states")
    add = run.add_argument_group("method").add_argument
    add(
        "--filter",
        default="brickwall",
        help="brickwall (default), staircase, none, or a circuit file",
    )
    add("--layers", type=_count, help="layers of a brick wall or staircase (default: 2)")
    add("--strategy", choices=_STRATEGIES, default="auto")
    add("--recover", action="store_true", help="repair noisy bitstrings")
    add("--expand", action="store_true", help="grow the subspace classically")
    add("--controls", action="store_true", help="also run selected CI and a sampler of noise alone")
    add("--seed", type=int, help="makes the run repeatable")
    add = run.add_argument_group("sampling").add_argument
    add("--shots", type=_count, default=10_000, help="default: 10000")
    add(
        "--sampler",
        choices=("mps", "aer", "emulated", "ibm"),
        default="mps",
        help="built in (default), Aer, a fake backend's emulated noise, or an IBM device",
    )
    add("--backend", metavar="NAME", help="such as fake_kingston, or a device of your IBM account")
    add("--account", metavar="NAME", help="a saved IBM account other than the default one")
    add("--readout-error", type=float, default=0.0, help="emulated, for the built-in sampler")
    add("--shots-per-job", type=_count, default=1_000_000, help="default: 1000000")
    add("--checkpoint", metavar="FILE", help="keep shots and the result here; a rerun resumes")

    for sub, dimension in ((run, 8000), (solve, None)):
        add = sub.add_argument
        chain = "the Ising chain's length (default: 100), or " if sub is run else ""
        add("--num-qubits", type=_count, help=f"{chain}the size of a file's Hamiltonian")
        most = f"the most strings (default: {dimension or 'all'})"
        add("--max-dimension", type=_count, default=dimension, help=most)
        add("--num-states", type=_count, default=1, help="how many of the lowest energies")
        add("--scheduler", metavar="ADDRESS", help="keep the matrix on this Dask cluster")
    for sub in (run, solve, show):
        sub.add_argument("--variance", action="store_true", help="also compute the variance")
        sub.add_argument("--json", action="store_true", help="print JSON instead of a summary")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. Exit codes: 1 for a failure, 2 for bad input, 130 for Ctrl-C."""
    options = _parser().parse_args(arguments)
    for name, value in options.limit:
        setattr(limits, name, value)

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        from tqdm import tqdm

        tqdm.write(f"warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            from qiskit_fsqd._cli import commands

            getattr(commands, options.command)(options)
    except (Exception, KeyboardInterrupt) as error:
        is_bad_input = isinstance(error, ValueError | OSError | ImportError)
        is_interrupt = isinstance(error, KeyboardInterrupt)
        is_outside = "Error" in type(error).__name__ and type(error).__module__.startswith("qiskit")
        if not (is_bad_input or is_interrupt or is_outside or hasattr(error, "experiment")):
            raise
        text = str(error)
        if isinstance(error, OSError) and error.strerror:
            text = error.strerror + (f": '{error.filename}'" if error.filename else "")
        notes = [note for note in getattr(error, "__notes__", []) if "attribute" not in note]
        print(
            "interrupted" if is_interrupt else f"error: {text}", *notes, sep="\n", file=sys.stderr
        )
        return 130 if is_interrupt else 2 if is_bad_input else 1
    return 0
