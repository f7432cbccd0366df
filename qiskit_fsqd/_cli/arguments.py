"""The command line's options. Nothing heavy is imported, so that ``--help`` is quick."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable
from dataclasses import fields

from qiskit_fsqd import __version__
from qiskit_fsqd._support.limits import Limits

_STRATEGIES = ("auto", "exact", "filtered", "sequential", "direct", "block_encoded")
_MAX_THREADS = 4096
"""More than any machine has. Work is cut into a part for each, so millions would hang a run."""
_HAMILTONIAN = "a file with a Pauli sum, fermionic terms or an FCIDUMP"


def build_parser() -> ArgumentParser:
    """Return the parser of all commands."""
    parser = ArgumentParser(
        prog="qiskit-fsqd", description="Filter-assisted sample-based quantum diagonalization."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, description: str) -> ArgumentParser:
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
        sub.add_argument("--verbose", action="store_true", help="show the log on standard error")
        return sub

    _add_run(command("run", "Estimate the ground energy of a Hamiltonian."))
    _add_diagonalize(command("diagonalize", "Diagonalize among shots taken elsewhere."))

    show = command("show", "Print a saved result or a checkpoint.")
    show.add_argument("file")
    _add_output(show)

    abandon = command("abandon", "Give up pending jobs of a checkpoint, and keep the other shots.")
    abandon.add_argument("file")
    abandon.add_argument("jobs", nargs="+", metavar="JOB", help="the id of a pending job")

    reproduce = command("reproduce", "Compute the figures and the exponents of the FSQD paper.")
    reproduce.add_argument("outdir", help="the folder for data and pictures; a rerun resumes")
    reproduce.add_argument("--quick", action="store_true", help="small sizes, in about a minute")
    return parser


def _add_run(parser: ArgumentParser) -> None:
    parser.add_argument(
        "hamiltonian", nargs="?", help=f"{_HAMILTONIAN}; default: the paper's Ising chain"
    )
    _add_problem(parser, "the Ising chain's length (default: 100), or a file's number of qubits")

    add = parser.add_argument_group("model, in place of a file").add_argument
    add("--lattice", help="a backend such as fake_kingston, a grid such as 6x6, or a length")
    add("--periodic", action="store_true", help="close a grid into a torus, or a chain into a ring")
    add("--model", choices=("ising", "xxz"), help="on that lattice (default: ising)")
    add("--hx", type=float, help="the Ising model's transverse field (default: 1)")
    add("--hz", type=float, help="the longitudinal field (default: 0)")
    add("--delta", type=float, help="the XXZ model's anisotropy (default: 1)")

    add = parser.add_argument_group("filter").add_argument
    add(
        "--filter",
        help="edges (a lattice's default), brickwall (a chain's), staircase, auto, none or a "
        "circuit file; for an FCIDUMP also optimized (its default, if restricted) or natural",
    )
    add(
        "--layers", type=_count, help="layers of the filter (default: 2, or all that fit for edges)"
    )
    add("--strategy", choices=_STRATEGIES, default="auto", help="how to project the reference out")
    add("--reorder", action="store_true", help="renumber qubits to shorten long terms")
    add("--max-bond", type=_count, help="of DMRG and a lattice's simulation (default: 32)")
    add("--restarts", type=_integer, default=0, help="further DMRG runs from random states")

    add = parser.add_argument_group("state").add_argument
    add(
        "--state",
        action="append",
        default=[],
        metavar="FILE",
        help="a circuit to sample; repeat it for several",
    )
    add("--krylov", action="store_true", help="sample the time evolution of a reference")
    add("--reference", metavar="BITS", help="that reference (default: --state, or the filter's)")
    add("--steps", type=_count, help="the number of Krylov states (default: 8)")
    add("--dt", type=float, help="the time between them (default: chosen)")
    add("--trotter-order", type=_count, help="the order of the product formula (default: 2)")
    add("--trotter-steps", type=_count, help="its steps in each dt (default: chosen)")

    _add_sampling(parser)
    search = _add_search(parser, "the most strings (default: 8000, or 10^6 with --tolerance)")
    search(
        "--tolerance",
        type=float,
        metavar="ENERGY",
        help="grow, with no shots, until the second-order correction is below this",
    )
    _add_output(parser)


def _add_diagonalize(parser: ArgumentParser) -> None:
    parser.add_argument("hamiltonian", help=_HAMILTONIAN)
    parser.add_argument("counts", help="counts, bitstrings, packed shots or a sampler's result")
    parser.add_argument("--pool", action="store_true", help="add up the shots of several circuits")
    parser.add_argument(
        "--filter",
        help="the shots' filter, as QPY or OpenQASM; for an FCIDUMP also optimized or natural, "
        "with --expand (default: none)",
    )
    _add_problem(parser, "the file's number of qubits")
    _add_search(parser, "the most strings (default: all, or 8000 with --recover or --expand)")
    _add_output(parser)


def _add_problem(parser: ArgumentParser, num_qubits_help: str) -> None:
    add = parser.add_argument_group("problem").add_argument
    add("--num-qubits", type=_count, help=num_qubits_help)
    add("--particles", type=_integer, nargs="+", metavar="N", help="particle number, or UP DOWN")
    add("--total-spin", type=_spin, metavar="S", help="of a molecule's states: 0, 1/2, 1, ...")
    add("--irrep", type=_irrep, help="of a molecule's states, from 0, or any (default: ISYM's)")
    add("--magnetization", type=_integer, metavar="M", help="the sum of Z")
    add("--symmetry", type=int, choices=(4, 8), help="of an FCIDUMP that does not show it")
    add("--numbering", choices=("molpro", "molcas", "pyscf"), help="of an FCIDUMP's irreps")
    add("--spinors", action=BooleanOptionalAction, help="whether an FCIDUMP's NORB counts spinors")
    add(
        "--spin-order",
        choices=("auto", "blocked", "interleaved"),
        default="auto",
        help="of a molecule's shots or state (default: told from the particle numbers)",
    )


def _add_sampling(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add("--shots", type=_shots, help="0 is classical selected CI (default: 10000)")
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
    add("--recompile", action="store_true", default=None, help="compile again for a changed device")


def _add_search(parser: ArgumentParser, dimension_help: str) -> Callable[..., object]:
    """Add the options of the diagonalization, and return the way to add more."""
    add = parser.add_argument_group("diagonalization").add_argument
    add("--max-dimension", type=_count, help=dimension_help)
    add("--num-states", type=_count, default=1, help="how many of the lowest energies")
    add("--recover", action="store_true", help="repair noisy bitstrings")
    add("--expand", action="store_true", help="grow the subspace classically")
    add("--controls", action="store_true", help="also run selected CI, and noise in place of shots")
    add("--seed", type=_integer, help="makes the run repeatable")
    add("--scheduler", metavar="ADDRESS", help="keep the matrix on this Dask cluster")
    return add


def _add_output(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--variance", action="store_true", help="also compute the variance")
    add("--correct", action="store_true", help="also add the second-order correction")
    add("--extensive", action="store_true", help="also give the size-consistent energy")
    add("--json", action="store_true", help="print JSON instead of a summary")
    add("--progress", action=BooleanOptionalAction, help="bars (default: in a terminal)")


def _shots(text: str) -> int:
    return _count(text, minimum=0)


def _count(text: str, minimum: int = 1) -> int:
    try:
        if (value := float(text)) >= minimum and value.is_integer():
            return int(value)
    except ValueError:
        pass
    raise ArgumentTypeError(f"'{text}' is not a whole number of at least {minimum}")


def _integer(text: str) -> int:
    try:
        if math.isfinite(float(text)):
            return int(text)
    except ValueError:
        raise ArgumentTypeError(f"'{text}' is not an integer") from None
    raise ArgumentTypeError(f"'{text}' is too large")


def _spin(text: str) -> float:
    numerator, slash, denominator = text.partition("/")
    try:
        if math.isfinite(spin := float(numerator) / (int(denominator) if slash else 1)):
            return spin
    except (ValueError, ZeroDivisionError, OverflowError):
        pass
    raise ArgumentTypeError(f"'{text}' is not a spin such as 0, 1/2 or 1.5")


def _irrep(text: str) -> int | str:
    try:
        return "any" if text.lower() == "any" else _integer(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(f"'{text}' is not a number from 0 to 7, or any") from None


def _limit(text: str) -> tuple[str, int]:
    name, _, value = text.partition("=")
    names = [field.name for field in fields(Limits)]
    if name not in names:
        raise ArgumentTypeError(f"write NAME=VALUE, with one of {', '.join(names)}")
    if name == "max_threads" and _count(value) > _MAX_THREADS:
        raise ArgumentTypeError(f"max_threads must be at most {_MAX_THREADS}")
    return name, _count(value)
