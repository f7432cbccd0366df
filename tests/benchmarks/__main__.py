"""Print benchmark tables as Markdown.

A name is a module, which runs its usual cases, or ``module.case``, which reaches the long ones too.
Peers that are not installed are skipped. The exit code is 1 if a case fails, as when two answers
disagree. A missed target is only reported, since timings depend on the machine.
"""

import argparse
import importlib
import os
import platform
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

from tests.benchmarks import entrants, harness

MODULES = (
    *(
        "molecules",
        "spin",
        "determinants",
        "addon",
        "jobs",
        "qubits",
        "chains",
        "devices",
        "krylov",
    ),
    *("auto", "excited", "gaps", "error_bars", "small", "pyscf_solver", "cluster", "observables"),
    "lattices",
    "orbital_search",
    "extrapolation",
    "time_to_accuracy",
)


def run(name, options):
    """Run a module or one of its cases, and return the names of those that failed."""
    module_name, _, wanted = name.partition(".")
    module = importlib.import_module(f"tests.benchmarks.{module_name}")
    cases = module.CASES | getattr(module, "LONG_CASES", {})
    if wanted and wanted not in cases:
        sys.exit(f"{module_name} has no case {wanted}. Choose from {', '.join(cases)}.")

    print(f"\n{name}", flush=True)
    seeds = [()]
    if module_name == "molecules":
        module.print_header()
        seeds = [(seed,) for seed in range(1, options.seeds + 1)]

    failed = []
    argument = options if module_name == "time_to_accuracy" else options.data
    for case in [wanted] if wanted else module.CASES:
        try:
            for seed in seeds:
                cases[case](argument, *seed)
        except harness.MissingPeerError as error:
            print(f"Skipped {case}: {error}", file=sys.stderr)
        except Exception:
            traceback.print_exc()
            failed.append(f"{module_name}.{case}")
    return failed


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", default=MODULES, help=", ".join(MODULES))
    parser.add_argument("--data", type=Path, help="the folder with the public problems")
    parser.add_argument("--seeds", type=int, default=1, help="how many, for the molecules")
    races = parser.add_argument_group("time_to_accuracy")
    races.add_argument("--peer-minutes", type=float, default=30, help="when to stop a peer")
    races.add_argument("--points", type=Path, help="the folder to save the curves in")
    races.add_argument(
        "--entrants",
        type=lambda names: names.split(","),
        default=list(entrants.ENERGIES),
        help=f"some of {','.join(entrants.ENERGIES)}",
    )
    options = parser.parse_args()
    if unknown := set(options.entrants) - set(entrants.ENERGIES):
        parser.error(f"unknown entrants: {', '.join(sorted(unknown))}")
    if unknown := {name.partition(".")[0] for name in options.names} - set(MODULES):
        parser.error(f"unknown modules: {', '.join(sorted(unknown))}")

    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as os.environ[harness.SCRATCH]:
        failed = [case for name in options.names for case in run(name, options)]
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
