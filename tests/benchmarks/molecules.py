"""The errors, times and memory of whole runs on molecules and impurity models.

    python -m tests.benchmarks [--data FOLDER] [--seeds COUNT] molecules

Every run keeps 10⁴ determinants. Errors are in hartree. A time is that of a warm run without the
controls or the correction, and the peak memory includes them. Only ``impurity`` and ``hubbard``
need no folder.

``anderson_32o``, ``fe2s2_20o`` and ``n2_ccpvdz_1.1`` are FCIDUMP files of the Quantum Advantage
Tracker, github.com/Qedma/quantum-advantage-tracker.github.io. ``n2_631g_brisbane_shots.npy`` holds
the bytes of the ``BitArray`` in lab 3 of github.com/qiskit-community/qgss-2025, and
``n2_631g_1.0.fcidump`` is its Hamiltonian: N₂ in 6-31G at 1.0 Å, with two frozen orbitals.
"""

import dataclasses
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import agree, measure

DIMENSION, SHOTS = 10**4, 10**5
MAX_SECONDS, MAX_MEGABYTES = 30, 2000
IMPURITY, HUBBARD, NITROGEN = "One impurity", "Hubbard 4×4", "n2_631g_1.0"
ENERGIES = {
    IMPURITY: -28.70659686,  # DMRG
    HUBBARD: -13.6218548,  # Exact
    NITROGEN: -109.04667178,  # FCI
    "anderson_32o": -62.26005367,  # DMRG
    "fe2s2_20o": -116.60560912,  # DMRG
    "n2_ccpvdz_1.1": -109.2811222,  # Heat-bath CI
}
FIGURES = {
    "energy": "Error",
    "corrected_energy": "Corrected",
    "sampled_energy": "Sampled",
    "precursor_energy": "Precursor",
    "selected_ci_energy": "Control: no shots",
    "noise_energy": "Control: random strings",
}


def problem(folder, name, total_spin):
    from qiskit_fsqd.hamiltonians import anderson_impurity, hubbard_molecule, read_fcidump

    if name == IMPURITY:
        molecule = anderson_impurity(20)
    elif name == HUBBARD:
        molecule = hubbard_molecule((4, 4), u=4, periodic=True)
    else:
        molecule = read_fcidump(Path(folder, f"{name}.fcidump"))
    return dataclasses.replace(molecule, total_spin=total_spin)


def running(folder, name, total_spin, seed, options, on_device_shots, is_compared):
    """Return a run that gives its figures. Only the first, which is not timed, has them all."""
    from qiskit.primitives import BitArray

    from qiskit_fsqd import FilteredSQD

    warnings.filterwarnings("ignore", ".*spin")  # The table has a column for it.
    molecule = problem(folder, name, total_spin)
    figures = {}

    def run():
        controls = is_compared and not figures
        routine = FilteredSQD(max_dimension=DIMENSION, seed=seed, controls=controls, **options)
        if on_device_shots:
            shots = BitArray(np.load(Path(folder, "n2_631g_brisbane_shots.npy")), 32)
            result = routine.process_shots(molecule, shots)
        else:
            result = routine.run(molecule, shots=SHOTS)

        if not figures:
            for key in [*FIGURES, "spin_square"]:
                is_skipped = key == "corrected_energy" and not is_compared
                figures[key] = None if is_skipped else getattr(result, key)
        assert abs(result.energy - figures["energy"]) < 1e-10, "The seed did not fix the energy."
        return figures

    return run


def print_header():
    titles = ["Problem", "Seed", *FIGURES.values(), "⟨S²⟩", "Time", "Memory", "Target"]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")


def print_row(
    data, name, seed, target, *, total_spin=None, on_device_shots=False, is_compared=True, **options
):
    """Run one problem, and return its error. Only the first seed has controls and a correction."""
    is_built = name in (IMPURITY, HUBBARD)
    if data is None and not is_built:
        print(f"| `{name}`: skipped, for want of --data |")
        return None

    is_compared &= seed == 1
    run = measure(running, str(data), name, total_spin, seed, options, on_device_shots, is_compared)
    errors = {key: run.answer[key] and run.answer[key] - ENERGIES[name] for key in FIGURES}
    assert errors["energy"] > -1e-7, f"{name} lies below its reference energy."

    is_met = run.seconds <= MAX_SECONDS and run.megabytes <= MAX_MEGABYTES
    is_met &= target is None or errors["energy"] <= target
    if total_spin is not None:
        agree(name, run.answer["spin_square"], total_spin * (total_spin + 1), 1e-8)
        options = {"total_spin": total_spin, **options}

    label = [name if is_built else f"`{name}`", *["device shots"] * on_device_shots]
    cells = [
        ", ".join(label + [f"`{key}={value}`" for key, value in options.items()]),
        str(seed),
        *("" if error is None else f"{error:.2e}" for error in errors.values()),
        f"{run.answer['spin_square']:.3f}",
        f"{run.seconds:.3g} s",
        f"{run.megabytes:.0f} MB",
        (f"{target:.1e}" if target else "") + ("" if is_met else ": **missed**"),
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    return errors["energy"]


def impurity(data, seed=1):
    if seed == 1:
        print_row(data, IMPURITY, seed, 1e-8, expand=True)


def singlet(name, target, data, seed=1):
    """Each seed gives a singlet, and the first also the lowest state of any spin."""
    print_row(data, name, seed, target, total_spin=0, expand=True)
    if seed == 1:
        print_row(data, name, seed, None, is_compared=False, expand=True)


def larger_basis(data, seed=1):
    """The target is the error in the given orbitals."""
    if seed == 1:
        row = partial(print_row, data, "n2_ccpvdz_1.1", seed, total_spin=0, expand=True)
        row(row(None, is_compared=False, filter=None))


def device_shots(data, seed=1):
    """The 10⁵ shots of an LUCJ circuit that others ran on ibm_brisbane."""
    if seed == 1:
        row = partial(print_row, data, NITROGEN, seed, total_spin=0, on_device_shots=True)
        row(None, recover=True, filter=None)
        row(None, recover=True, expand=True)


def table(data, seed=1):
    """The manual's table: the singlets alone."""
    for name in NITROGEN, HUBBARD, "anderson_32o", "fe2s2_20o", "n2_ccpvdz_1.1":
        print_row(data, name, seed, None, total_spin=0, expand=True)


LONG_CASES = {"table": table}
CASES = {
    "impurity": impurity,
    "nitrogen": partial(singlet, NITROGEN, 1.5e-4),
    "anderson": partial(singlet, "anderson_32o", 3e-4),
    "iron_sulfur": partial(singlet, "fe2s2_20o", 1.6e-3),
    "hubbard": partial(singlet, HUBBARD, 4.5e-2),
    "larger_basis": larger_basis,
    "device_shots": device_shots,
}
