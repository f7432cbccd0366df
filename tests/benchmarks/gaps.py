"""Gaps and traps on qubits: skipped levels, ordered phases, and DMRG among many sectors."""

import time
import warnings

import numpy as np

from qiskit_fsqd import BrickWall, EdgeLayers, FSQDWarning, Staircase, ground_state, selected_ci
from qiskit_fsqd.hamiltonians import ising_model
from tests.benchmarks.harness import row
from tests.spin_models import FAMILIES, exact_levels, honeycomb, is_skipped, toric_code

NAMED = (None, BrickWall(1), Staircase(1), "auto", EdgeLayers(), BrickWall(2))
FILTERS = [{}, *({"filter": name} for name in NAMED)]
SIZES = [{"tolerance": 1e-6}, {"max_dimension": 300}, {"max_dimension": 2000}]
MODELS_PER_FAMILY = 35


def trial(family, seed):
    """Solve one random model, and say whether a level was skipped and whether it warned."""
    rng = np.random.default_rng([list(FAMILIES).index(family), seed])
    hamiltonian = FAMILIES[family](int(rng.integers(10, 15)), rng)
    options = FILTERS[seed % len(FILTERS)] | SIZES[seed % len(SIZES)]
    if family == "Glasses" and options.get("filter") == EdgeLayers():
        options["filter"] = Staircase(2)  # Their graph is too dense for it.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FSQDWarning)
        found = selected_ci(hamiltonian, num_states=int(rng.integers(2, 5)), seed=1, **options)

    exact = exact_levels(hamiltonian)
    errors = found.energies - exact[: len(found.energies)]
    assert errors.min() > -1e-8, f"{family} {seed}: an energy lies below the exact one."
    is_loose = "tolerance" in options and errors.max() > 1e-4
    return is_loose or is_skipped(found.energies, exact), bool(caught)


def sweep(_):
    """Two to four states of random models of 8 to 14 qubits, against their exact spectra."""
    print("| Family | Models | Skipped with no warning | Warned | Seconds | Target |")
    print(f"{'|---' * 6}|")
    outcomes, began = [], time.perf_counter()
    for family in FAMILIES:
        own = [trial(family, seed) for seed in range(MODELS_PER_FAMILY)]
        row(family, *counted(own), "", "")
        outcomes += own

    models, silent, warned = counted(outcomes)
    seconds, is_met = f"{time.perf_counter() - began:.0f}", not silent and warned <= models / 10
    row("All", models, silent, warned, seconds, "None, and a tenth", is_met=is_met)


def counted(outcomes):
    skipped, warned = np.array(outcomes).T
    return len(outcomes), int(np.sum(skipped & ~warned)), int(warned.sum())


def ordered(_):
    """Two states of the Ising chain of 40 sites at hx = 0.5, whose gap is 1e-12."""
    hamiltonian = ising_model(40, hx=0.5)
    exact = ground_state(hamiltonian, seed=1).energy

    print("| Filter | Gap | Ground error | With one state | Target |")
    print(f"{'|---' * 5}|")
    for options in FILTERS:
        one, two = (selected_ci(hamiltonian, 500, num_states=k, seed=1, **options) for k in (1, 2))
        gap, error, alone = two.energies[1] - two.energy, two.energy - exact, one.energy - exact
        figures = (f"{figure:.1e}" for figure in (gap, error, alone))
        is_met = gap < 1e-6 and error <= 2 * alone
        row(options.get("filter", "Default"), *figures, "1e-6, and twice", is_met=is_met)


def traps(_):
    """DMRG at bond 128 from ten seeds."""
    print("| Model | Largest error | Converged | Seconds each | Target |")
    print(f"{'|---' * 5}|")
    for name, hamiltonian, exact in (
        ("Toric code, 4×3", toric_code(4, 3), -24),
        ("Honeycomb, 3×3", honeycomb(3, 3), -14.2915026),
    ):
        began = time.perf_counter()
        found = [ground_state(hamiltonian, 128, seed) for seed in range(10)]
        error = max(abs(ground.energy - exact) for ground in found)
        converged, seconds = sum(each.converged for each in found), time.perf_counter() - began
        row(name, f"{error:.0e}", converged, f"{seconds / 10:.1f}", "1e-6", is_met=error < 1e-6)


CASES = {case.__name__: case for case in (ordered, traps, sweep)}
