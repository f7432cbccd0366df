"""The errors, times and memory of whole runs on molecules and impurity models.

    python -m tests.benchmarks [--data FOLDER] [--seeds COUNT] molecules

Every run keeps 10⁴ determinants. Errors are in hartree. A time is that of a warm run without the
controls or the correction, and the peak memory includes them. Only ``impurity`` needs no folder.

``anderson_32o``, ``fe2s2_20o`` and ``n2_ccpvdz_1.1`` are FCIDUMP files of the Quantum Advantage
Tracker, github.com/Qedma/quantum-advantage-tracker.github.io. ``n2_631g_brisbane_shots.npy`` holds
the bytes of the ``BitArray`` in lab 3 of github.com/qiskit-community/qgss-2025, and
``n2_631g_1.0.fcidump`` is its Hamiltonian: N₂ in 6-31G at 1.0 Å, with two frozen orbitals.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import measure

DIMENSION, SHOTS = 10**4, 10**5
MAX_SECONDS, MAX_MEGABYTES = 90, 2000
IMPURITY, NITROGEN = "One impurity", "n2_631g_1.0"
ENERGIES = {
    IMPURITY: -28.70659686,  # DMRG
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


def running(folder, name, seed, options, on_device_shots):
    """Return a run that gives its figures. Only the first, which is not timed, has them all."""
    from qiskit.primitives import BitArray

    from qiskit_fsqd import FilteredSQD
    from qiskit_fsqd.hamiltonians import anderson_impurity, read_fcidump

    warnings.filterwarnings("ignore", ".*spin")  # The table has a column for it.
    is_built = name == IMPURITY
    molecule = anderson_impurity(20) if is_built else read_fcidump(Path(folder, f"{name}.fcidump"))
    figures = {}

    def run():
        routine = FilteredSQD(max_dimension=DIMENSION, seed=seed, controls=not figures, **options)
        if on_device_shots:
            shots = BitArray(np.load(Path(folder, "n2_631g_brisbane_shots.npy")), 32)
            result = routine.process_shots(molecule, shots)
        else:
            result = routine.run(molecule, shots=SHOTS)

        if not figures:
            figures.update({key: getattr(result, key) for key in [*FIGURES, "spin_square"]})
        assert abs(result.energy - figures["energy"]) < 1e-10, "The seed did not fix the energy."
        return figures

    return run


def print_header():
    titles = ["Problem", "Seed", *FIGURES.values(), "⟨S²⟩", "Time", "Memory", "Target"]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")


def print_row(data, name, seed, target, *, corrected=None, on_device_shots=False, **options):
    """Run one problem, and return its error."""
    if data is None and name != IMPURITY:
        print(f"| `{name}`: skipped, for want of --data |")
        return None

    run = measure(running, str(data), name, seed, options, on_device_shots)
    errors = {key: run.answer[key] and run.answer[key] - ENERGIES[name] for key in FIGURES}
    assert errors["energy"] > -1e-7, f"{name} lies below its reference energy."

    is_met = run.seconds <= MAX_SECONDS and run.megabytes <= MAX_MEGABYTES
    is_met &= target is None or errors["energy"] <= target
    is_met &= corrected is None or abs(errors["corrected_energy"]) <= corrected
    goals = [f"{target:.1e}" if target else "", f", corrected {corrected:.0e}" if corrected else ""]

    label = [name if name == IMPURITY else f"`{name}`", *["device shots"] * on_device_shots]
    cells = [
        ", ".join(label + [f"`{key}={value}`" for key, value in options.items()]),
        str(seed),
        *("" if error is None else f"{error:.2e}" for error in errors.values()),
        f"{run.answer['spin_square']:.3f}",
        f"{run.seconds:.3g} s",
        f"{run.megabytes:.0f} MB",
        "".join(goals) + ("" if is_met else ": **missed**"),
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    return errors["energy"]


def impurity(data, seed=1):
    print_row(data, IMPURITY, seed, 1e-8, expand=True)


def nitrogen(data, seed=1):
    print_row(data, NITROGEN, seed, 9e-4, corrected=1e-4, expand=True)
    print_row(data, NITROGEN, seed, 6e-3, expand=False)


def anderson(data, seed=1):
    print_row(data, "anderson_32o", seed, 3e-3, expand=True)


def iron_sulfur(data, seed=1):
    print_row(data, "fe2s2_20o", seed, 0.09, expand=True)


def larger_basis(data, seed=1):
    """The target is the error in the given orbitals."""
    unfiltered = print_row(data, "n2_ccpvdz_1.1", seed, None, expand=True, filter=None)
    print_row(data, "n2_ccpvdz_1.1", seed, unfiltered, expand=True)


def device_shots(data, seed=1):
    """The 10⁵ shots of an LUCJ circuit that others ran on ibm_brisbane."""
    row = partial(print_row, data, NITROGEN, seed, on_device_shots=True, recover=True)
    row(None, expand=False, filter=None)
    row(2.2e-3, expand=True, filter=None)
    row(1e-3, expand=True)


CASES = {
    case.__name__: case
    for case in (impurity, nitrogen, anderson, iron_sulfur, larger_basis, device_shots)
}
