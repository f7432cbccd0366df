"""The time from integrals to an accurate energy, beside block2 and TrimCI.

    python -m tests.benchmarks --data FOLDER --points FOLDER time_to_accuracy

``--data`` holds the FCIDUMP files that ``determinants`` describes. The peers are ``block2`` and
``trimci[chem]``. block2 brings its own MKL and OpenMP, so ``FSQD_PEER_PYTHON`` may name the
interpreter of another environment for both. The case ``check`` tests all three against FCI, and
``figure`` draws docs/time-to-accuracy.png from the saved points.

Each entrant runs alone on two threads until it reaches the error or a limit. A peer's points are
from one run. Each of ours is a whole run of ``selected_ci``, the search for orbitals included.
Imports, compiling and reading the integrals are not timed. Memory is read from Linux's /proc.
"""

import collections
import contextlib
import json
import os
import queue
import re
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from timeit import timeit
from typing import NamedTuple

import numpy as np

from qiskit_fsqd import selected_ci
from qiskit_fsqd.hamiltonians import Molecule, hubbard_molecule, read_fcidump
from tests.benchmarks import determinants, entrants, harness
from tests.benchmarks.determinants import IMPURITY, IRON, LARGE_NITROGEN, NITROGEN
from tests.benchmarks.harness import row

PEER_PYTHON = "FSQD_PEER_PYTHON"
ROOT = Path(__file__).parents[2]
MAX_MEGABYTES = 18_000  # An entrant is stopped here, as it is at the time limit.
OUR_SECONDS = 1800

SMALL_LATTICE, LARGE_LATTICE, BUTADIENE = "Hubbard 4×4, U=4", "Hubbard 6×6, U=2", "butadiene"
REFERENCES = determinants.REFERENCES | {SMALL_LATTICE: -13.6218548, LARGE_LATTICE: -41.457}

# Ours runs with each tolerance in turn, as a share of the error, until one reaches that. The
# correction is smaller than the error. Cases with no error to reach have dimensions instead.
SHARES = (1, 0.7, 0.5, 0.35, 0.25, 0.15)
DIMENSIONS = {
    "hubbard-6x6": (10_000, 100_000, 500_000),
    "ten-million": (10**7,),
    "orbitals-78": (10_000,),
}
TOLERANCES = {IRON: 7e-4, NITROGEN: 1e-5, IMPURITY: 1e-4, SMALL_LATTICE: 1e-2}

# Arguments of the functions in ``entrants``: the best of a few trials, each under two minutes. Both
# peers gain greatly from localizing the cluster's orbitals. block2 orders orbitals by their
# exchange integrals, which the models mostly lack, and there its Fiedler order lost to the given.
_NO_ROTATIONS = {"orbopt": False, "enable_phase1": False}
SETTINGS = {
    IRON: {
        "block2": {"orbitals": "localized", "order": "gaopt"},
        "TrimCI": {"orbitals": "localized", "num_runs": 8, "orbopt_cycles": 6, "random": 1000},
    },
    IMPURITY: {"block2": {}, "TrimCI": _NO_ROTATIONS},
    SMALL_LATTICE: {"block2": {}, "TrimCI": {"orbitals": "one-body"}},
    LARGE_LATTICE: {"TrimCI": {"orbitals": "one-body"}},
}


class Point(NamedTuple):
    seconds: float
    energy: float
    megabytes: float
    label: str


class Curve(NamedTuple):
    points: list  # Each is lower than the one before.
    seconds: float  # When the last run ended or was stopped.

    def first_below(self, energy):
        return next((point for point in self.points if point.energy <= energy), None)


def butadiene():
    """s-trans-Butadiene in cc-pVDZ: 22 valence electrons in the lowest 78 of their 82 orbitals."""
    from pyscf import gto, mcscf, scf

    half = [("C", 0.608, 0.399), ("C", 1.844, -0.112), ("H", 0.475, 1.479)]
    half += [("H", 2.720, 0.526), ("H", 2.015, -1.184)]
    atoms = [(element, (sign * x, sign * y, 0)) for sign in (1, -1) for element, x, y in half]
    mean_field = scf.RHF(gto.M(atom=atoms, basis="cc-pvdz", verbose=0)).run()
    return Molecule.from_pyscf(mcscf.CASCI(mean_field, 78, 22))


def problem(name, folder):
    if name == SMALL_LATTICE:
        return hubbard_molecule((4, 4), u=4, periodic=True)
    if name == LARGE_LATTICE:
        return hubbard_molecule((6, 6), u=2, periodic=True)
    if name == BUTADIENE:
        return butadiene()
    if folder is None:
        raise harness.MissingPeerError("It needs --data FOLDER.")
    return read_fcidump(folder / f"{name}.fcidump")


@contextlib.contextmanager
def launched(who, molecule, settings):
    """Give an entrant's process and a queue of its timed lines, which ends with an empty one."""
    python = sys.executable if who == "ours" else os.environ.get(PEER_PYTHON, sys.executable)
    command = [python, "-u", "-m", entrants.__name__, who, json.dumps(settings)]
    threads = {f"{pool}_NUM_THREADS": str(entrants.THREADS) for pool in ("OMP", "MKL", "OPENBLAS")}
    environment = os.environ | threads | {"PYTHONPATH": str(ROOT)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    lines = queue.Queue()

    def read(process):
        for line in process.stdout:
            lines.put((time.perf_counter(), line))
        lines.put((time.perf_counter(), ""))

    with tempfile.TemporaryDirectory() as folder:
        arrays = {name: getattr(molecule, name) for name in ("one_body", "two_body", "particles")}
        np.savez(Path(folder) / "integrals.npz", **arrays)

        with subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes) as process:
            reader = threading.Thread(target=read, args=(process,))
            reader.start()
            try:
                yield process, lines
            finally:
                process.kill()
                reader.join()


def peak_megabytes(process):
    peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(peak[1]) / 1e3 if peak else 0.0


def follow(who, molecule, settings, limit, goal=-np.inf):
    """Run an entrant until its energy is at most ``goal``, or a run has taken ``limit`` seconds."""
    points, recent = [], collections.deque(maxlen=20)
    started, label = np.inf, ""

    with launched(who, molecule, settings) as (process, lines):
        while True:
            try:
                now, line = lines.get(timeout=0.25)
            except queue.Empty:
                now, line = time.perf_counter(), None
                if peak_megabytes(process) > MAX_MEGABYTES:
                    break

            if now - started > limit:
                return Curve(points, limit)
            if line is None:
                continue
            if line.startswith(entrants.END):
                break
            if not line:
                is_missing = recent and recent[-1].startswith("ModuleNotFoundError")
                if is_missing and who != "ours":
                    raise harness.MissingPeerError(recent[-1].strip())
                raise RuntimeError(f"{who} failed after {points[-1:]}:\n{''.join(recent)}")

            recent.append(line)
            if line.startswith(entrants.START):
                started, label = now, line.removeprefix(entrants.START).strip()
            elif found := re.search(entrants.ENERGIES[who], line):
                energy = float(found[1]) + molecule.constant
                if not points or energy < points[-1].energy:
                    points.append(Point(now - started, energy, peak_megabytes(process), label))
                if energy <= goal:
                    break
    return Curve(points, now - started)


def compete(case, name, options, everyone, error=None, our_limit=OUR_SECONDS, peer_limit=None):
    """Yield each entrant's name and curve, after checking and saving it."""
    molecule, reference = problem(name, options.data), REFERENCES.get(name)
    goal = -np.inf if error is None else reference + error

    for who, settings in everyone.items():
        if who not in options.entrants:
            continue
        if who == "ours" and error is None:
            settings = settings | {"runs": [{"max_dimension": size} for size in DIMENSIONS[case]]}
        elif who == "ours":
            settings = {"runs": [{"tolerance": share * error} for share in SHARES]} | settings

        try:
            curve = follow(
                who, molecule, settings, our_limit if who == "ours" else peer_limit, goal
            )
        except harness.MissingPeerError as missing:
            print(f"Skipped {who}: {missing}", file=sys.stderr)
            continue

        # Heat-bath CI's and AFQMC's energies are not bounds.
        is_bound = name in (IRON, IMPURITY, SMALL_LATTICE)
        if is_bound and (below := curve.first_below(reference - 1e-5)):
            raise ValueError(f"{name}: {who} gave {below.energy}, which is not variational.")

        if options.points:
            record = {"problem": name, "entrant": who, "settings": settings, "error": error}
            record |= {"seconds": curve.seconds, "points": [p._asdict() for p in curve.points]}
            options.points.mkdir(parents=True, exist_ok=True)
            (options.points / f"{case}-{who}.json").write_text(json.dumps(record, indent=1))
        yield who, curve


def outcome(name, curve):
    """Describe the lowest point of a curve."""
    if not curve.points:
        return f"no energy in {curve.seconds:.3g} s"

    last = curve.points[-1]
    error = f"error {last.energy - REFERENCES[name]:.3g}" if name in REFERENCES else ""
    parts = f"{last.seconds:.4g} s", f"{last.energy:.6f}", error, f"{last.megabytes / 1e3:.2g} GB"
    return ", ".join(filter(None, [*parts, last.label]))


def race(case, name, error, factors, options):
    """Print a row for each peer. ``factors`` says how many times faster ours should be."""
    work, goal = f"{name}, to {error:g}", REFERENCES[name] + error
    everyone, limit = {"ours": {}} | SETTINGS[name], 60 * options.peer_minutes
    ours = None

    for who, curve in compete(case, name, options, everyone, error, peer_limit=limit):
        reached, text = curve.first_below(goal), outcome(name, curve)
        if curve.points and not reached:
            text = f"not reached in {curve.seconds:.4g} s; its best was {text}"
        if who == "ours":
            ours = reached
        if who == "ours" or ours is None:
            row(work, f"{who}: {text}", "", "")
            continue

        ratio = (reached or curve).seconds / ours.seconds
        speed = f"{'' if reached else 'over '}{ratio:.3g}× faster"
        target = f"{factors[who]}×" if who in factors else ""
        if not reached and ratio < factors.get(who, 0):
            row(work, f"{who}: {text}", speed, f"{target}: undecided")
        else:
            row(work, f"{who}: {text}", speed, target, is_met=ratio >= factors.get(who, 0))


def lowest_energy(options):
    """Both sides get five minutes, or the peers' limit if that is shorter."""
    name, limit = LARGE_LATTICE, min(300, 60 * options.peer_minutes)
    work, everyone = f"{name}, in {limit:g} s", {"ours": {}} | SETTINGS[name]
    lowest = {}

    for who, curve in compete("hubbard-6x6", name, options, everyone, None, limit, limit):
        lowest[who] = min((point.energy for point in curve.points), default=np.inf)
        if who == "ours" or "ours" not in lowest:
            row(work, f"{who}: {outcome(name, curve)}", "", "")
            continue

        gap = lowest["ours"] - lowest[who]
        row(work, f"{who}: {outcome(name, curve)}", f"ours is {gap:+.3g}", "lower", is_met=gap < 0)


def alone(case, name, options, *, gigabytes, minutes=None, error=None, **settings):
    for _, curve in compete(case, name, options, {"ours": settings}, error):
        is_met = any(
            point.megabytes <= 1e3 * gigabytes
            and (minutes is None or point.seconds <= 60 * minutes)
            and (error is None or point.energy - REFERENCES[name] <= error)
            for point in curve.points
        )
        targets = error and f"{error:g}", minutes and f"{minutes} minutes", f"{gigabytes} GB"
        target = ", ".join(filter(None, targets))
        row(name, f"ours: {outcome(name, curve)}", "", target, is_met=is_met)


def overhead(options):
    """The time by a tolerance, over that at about the least dimension that meets it."""
    for name, tolerance in TOLERANCES.items():
        molecule = replace(problem(name, options.data), total_spin=0)
        solution = selected_ci(molecule, tolerance=tolerance, seed=1)
        seconds = timeit(partial(selected_ci, molecule, tolerance=tolerance, seed=1), number=1)

        # Growth to a known dimension reshuffles its strings, and so needs fewer.
        known = selected_ci(molecule, solution.subspace_dimension, seed=1)
        share = (known.energy - known.corrected_energy) / tolerance
        dimension = round(known.subspace_dimension * share)
        least = timeit(partial(selected_ci, molecule, dimension, seed=1), number=1)

        figures = (
            f"{solution.subspace_dimension:,} strings in {seconds:.3g} s",
            f"{dimension:,} in {least:.3g} s",
            f"{seconds / least:.2f}×",
        )
        row(f"{name}, tolerance={tolerance:g}", *figures, "2×", is_met=seconds <= 2 * least)


def check(options):
    """Each entrant reaches the FCI energy of H₆, and logs none below it."""
    from pyscf import fci, gto, scf

    system = gto.M(atom=[("H", (0, 0, 2.0 * i)) for i in range(6)], basis="sto-3g", verbose=0)
    mean_field = scf.RHF(system).run()
    molecule, exact = Molecule.from_pyscf(mean_field), fci.FCI(mean_field).kernel()[0]

    everyone = {
        "ours": {"runs": [{"tolerance": 1e-6}]},
        "block2": {"orbitals": "localized", "sweeps": 1},
        "TrimCI": {"orbitals": "localized", "max_dets_phase0": 20, "orbopt_cycles": 1},
    }
    for who in options.entrants:
        energy = follow(who, molecule, everyone[who], 60).points[-1].energy
        harness.agree(f"H₆ by {who}", energy, exact, 1e-5)
        row("H₆", who, f"{energy - exact:+.1e} from FCI", "1e-5")


def draw(folder, path):
    """Draw error against time from the points in ``folder``, with a panel for each problem."""
    from matplotlib.figure import Figure

    records = [json.loads(file.read_text()) for file in sorted(folder.glob("*.json"))]
    titles = {IRON: "[2Fe-2S], 20 orbitals", IMPURITY: "Anderson impurity, 32 orbitals"}
    colours = {"ours": "#0072B2", "block2": "#D55E00", "TrimCI": "#009E73"}
    names = [name for name in SETTINGS if any(record["problem"] == name for record in records)]
    figure = Figure(figsize=(3.4 * len(names), 3.6), layout="constrained")
    handles = {}

    for name, axes in zip(names, figure.subplots(1, len(names), squeeze=False).flat, strict=True):
        own = [record for record in records if record["problem"] == name]
        for who, colour in colours.items():
            runs = [record for record in own if record["entrant"] == who]
            points = [(p["seconds"], p["energy"]) for run in runs for p in run["points"]]
            if not points:
                continue

            if who == "ours":
                label = "qiskit-fsqd (each dot is a whole run)"
                style = {"marker": "o", "linestyle": "", "zorder": 3}
            else:
                label, style = who, {"drawstyle": "steps-post"}
                points.append((runs[0]["seconds"], points[-1][1]))
            seconds, energies = np.array(sorted(points)).T
            errors = energies - REFERENCES[name]
            (handles[label],) = axes.plot(seconds, errors, color=colour, linewidth=2, **style)

        for error in {record["error"] for record in own} - {None}:
            axes.axhline(error, color="0.5", linestyle=":")

        unit = "hartree" if name == IRON else "model units"
        axes.set(xscale="log", yscale="log", title=titles.get(name, name))
        axes.set(xlabel="Seconds on two cores", ylabel=f"Error ({unit})")
        axes.set_xlim(left=0.3)
        axes.set_ylim(top=min(axes.get_ylim()[1], 1 if name in titles else 10))
        axes.grid(alpha=0.25)

    figure.legend(handles.values(), handles, loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=150)


def figure(options):
    if options.points is None:
        sys.exit("The figure needs --points FOLDER, where the other cases saved theirs.")
    draw(options.points, ROOT / "docs" / "time-to-accuracy.png")


def _case(function, case, *arguments, **keywords):
    return {case: partial(function, case, *arguments, **keywords)}


CASES = {
    **_case(race, "iron", IRON, 1e-3, {"block2": 10, "TrimCI": 10}),
    **_case(
        alone,
        "iron-tight",
        IRON,
        error=1.3e-4,
        minutes=2.5,
        gigabytes=8,
        runs=[{"tolerance": 7e-5}],
    ),
    "overhead": overhead,
    **_case(race, "impurity", IMPURITY, 1e-3, {"TrimCI": 5}),
    **_case(race, "hubbard-4x4", SMALL_LATTICE, 1.4e-2, {"TrimCI": 10}),
    "hubbard-6x6": lowest_energy,
}

# Plain determinants. These runs are long enough to carry any compiling.
_LARGE = {"total_spin": None, "warms_up": False}
LONG_CASES = {
    "check": check,
    "figure": figure,
    # The limit leaves 2 GB for the interpreter and for what it does not count.
    **_case(
        alone,
        "ten-million",
        LARGE_NITROGEN,
        minutes=30,
        gigabytes=16,
        max_memory=14e9,
        **_LARGE,
    ),
    **_case(alone, "orbitals-78", BUTADIENE, gigabytes=4, **_LARGE),
}
