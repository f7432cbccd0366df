"""How often the error bar of ``Solution.extrapolate`` covers the exact energy.

    python -m tests.benchmarks extrapolation

Each problem is solved by ``selected_ci`` with seed 1 at three dimensions, and each of its states is
extrapolated. The bar was designed on the problems of ``extrapolation.development``, so only those
of ``held_out`` measure it.
"""

import dataclasses
import warnings
from functools import partial

import numpy as np
from pyscf import fci, gto, mcscf, scf
from scipy.sparse.linalg import LinearOperator, eigsh

from qiskit_fsqd import BrickWall, Molecule, selected_ci
from qiskit_fsqd.hamiltonians import hubbard_molecule, ising_model, xxz_model
from tests.benchmarks.harness import row
from tests.spin_models import exact_levels, frustrated, glass


def molecule(atoms, orbitals, electrons, basis="6-31g", spin=0, total_spin=None):
    field = scf.RHF(gto.M(atom=atoms, basis=basis, spin=spin, verbose=0)).run()
    return Molecule.from_pyscf(mcscf.CASCI(field, orbitals, electrons), total_spin=total_spin)


def diatomic(first, second, length, *space, **options):
    return molecule(f"{first} 0 0 0; {second} 0 0 {length}", *space, **options)


def bent(centre, length, degrees, *space, **options):
    y, z = length * np.sin(np.radians(degrees / 2)), length * np.cos(np.radians(degrees / 2))
    return molecule(f"{centre} 0 0 0; H 0 {y} {z}; H 0 {-y} {z}", *space, **options)


def hydrogens(count, spacing, **options):
    atoms = [("H", (0, 0, spacing * site)) for site in range(count)]
    return molecule(atoms, count, count, "sto-3g", count % 2, **options)


def hubbard(lattice, total_spin=None, **options):
    return dataclasses.replace(hubbard_molecule(lattice, **options), total_spin=total_spin)


def case(make, *arguments, sizes=(50, 140, 400), states=1, filter="default", **options):
    """Return what makes a problem, its dimensions, and the options of ``selected_ci``."""
    settings = {"num_states": states} | ({} if filter == "default" else {"filter": filter})
    return partial(make, *arguments, **options), sizes, settings


LARGER = (100, 300, 1000)
DEVELOPMENT = {
    "N₂ at 1.1 Å": case(diatomic, "N", "N", 1.1, 9, 10),
    "N₂ at 2.0 Å, singlet": case(diatomic, "N", "N", 2.0, 8, 10, total_spin=0, sizes=(20, 50, 120)),
    "N₂ at 1.6 Å, three states": case(diatomic, "N", "N", 1.6, 8, 10, states=3, sizes=LARGER),
    "O₂, triplet": case(diatomic, "O", "O", 1.2, 9, 8, spin=2, total_spin=1),
    "OH": case(diatomic, "O", "H", 1.0, 9, 7, spin=1, filter=None),
    "H₂O": case(bent, "O", 0.96, 104, 9, 8, filter="natural", sizes=LARGER),
    "H₂O at 1.9 Å, two singlets": case(bent, "O", 1.9, 104, 8, 8, total_spin=0, states=2),
    "H₈ at 1.0 Å": case(hydrogens, 8, 1.0, filter=None),
    "H₈ at 2.0 Å, singlet": case(hydrogens, 8, 2.0, total_spin=0),
    "H₇ at 1.5 Å, two states": case(hydrogens, 7, 1.5, states=2),
    "Hubbard 2×4, U=4": case(hubbard, (2, 4), u=4, sizes=LARGER),
    "Hubbard ring of 8, U=8, two singlets": case(hubbard, 8, 0, u=8, periodic=True, states=2),
    "Hubbard chain of 8, U=2, six electrons": case(hubbard, 8, u=2, particles=(3, 3)),
    "Ising chain of 12": case(ising_model, 12, filter=BrickWall(1)),
    "Ising 3×4, two states": case(ising_model, (3, 4), hx=3, filter=None, states=2, sizes=LARGER),
    "Heisenberg chain of 12": case(xxz_model, 12, filter=None),
    "Glass of 10, two states": case(glass, 10, 1, 1.0, filter=None, states=2),
    "CO at 1.13 Å": case(diatomic, "C", "O", 1.13, 9, 10, sizes=LARGER),
    "CO at 1.8 Å, singlet": case(diatomic, "C", "O", 1.8, 8, 10, total_spin=0),
    "C₂, three singlets": case(diatomic, "C", "C", 1.25, 8, 8, total_spin=0, states=3),
    "HF at 1.8 Å": case(diatomic, "F", "H", 1.8, 9, 8, filter=None),
    "CN, two doublets": case(diatomic, "C", "N", 1.17, 8, 9, spin=1, total_spin=0.5, states=2),
    "NH, triplet": case(diatomic, "N", "H", 1.04, 9, 6, spin=2, filter="natural"),
    "CH₂, two states": case(bent, "C", 1.1, 120, 9, 6, states=2, sizes=LARGER),
    "NH₂ at 1.6 Å": case(bent, "N", 1.6, 103, 8, 7, spin=1),
    "BeH₂ at 2.2 Å, triplet": case(bent, "Be", 2.2, 170, 12, 4, total_spin=1),
    "H₉ at 1.3 Å": case(hydrogens, 9, 1.3, sizes=LARGER),
    "H₈ at 1.6 Å, two triplets": case(hydrogens, 8, 1.6, total_spin=1, states=2),
    "H₆ at 2.5 Å": case(hydrogens, 6, 2.5, sizes=(20, 50, 120)),
    "Hubbard 3×3, U=6, eight electrons": case(hubbard, (3, 3), u=6, particles=(4, 4), sizes=LARGER),
    "Hubbard chain of 8, U=4, two states": case(hubbard, 8, u=4, states=2, sizes=LARGER),
    "Hubbard 2×4, U=2, singlet": case(hubbard, (2, 4), 0, u=2),
    "Ising ring of 12": case(ising_model, 12, hx=1.3, periodic=True, filter=None),
    "XXZ 2×5, two states": case(xxz_model, (2, 5), delta=2, filter=BrickWall(1), states=2),
    "Frustrated chain of 12": case(frustrated, 12, 0.3, False, filter=BrickWall(1)),
}
HELD_OUT = {
    "BF at 1.26 Å": case(diatomic, "B", "F", 1.26, 9, 8, sizes=LARGER),
    "F₂ at 2.0 Å, singlet": case(diatomic, "F", "F", 2.0, 9, 10, total_spin=0),
    "BeO, three singlets": case(diatomic, "Be", "O", 1.33, 8, 8, total_spin=0, states=3),
    "LiF at 2.5 Å": case(diatomic, "Li", "F", 2.5, 9, 6, filter=None),
    "NO, two doublets": case(diatomic, "N", "O", 1.4, 8, 9, spin=1, total_spin=0.5, states=2),
    "CH": case(diatomic, "C", "H", 1.12, 10, 5, spin=1, filter="natural"),
    "H₂S, two states": case(bent, "S", 1.34, 92, 8, 8, states=2),
    "BH₂ at 1.9 Å": case(bent, "B", 1.9, 130, 10, 5, spin=1),
    "CH₂ at 1.7 Å, triplet": case(bent, "C", 1.7, 135, 9, 6, spin=2, total_spin=1),
    "H₉ at 1.8 Å, doublet": case(hydrogens, 9, 1.8, total_spin=0.5, sizes=LARGER),
    "H₈ at 1.3 Å, two singlets": case(hydrogens, 8, 1.3, total_spin=0, states=2),
    "H₇ at 2.2 Å": case(hydrogens, 7, 2.2),
    "Hubbard 3×3, U=4, six electrons": case(hubbard, (3, 3), u=4, particles=(3, 3), sizes=LARGER),
    "Hubbard chain of 7, U=6, two states": case(hubbard, 7, u=6, particles=(3, 3), states=2),
    "Hubbard 2×4, U=6, triplet": case(hubbard, (2, 4), 1, u=6),
    "Ising 2×6": case(ising_model, (2, 6), hx=2.2, filter=None),
    "XXZ chain of 11, two states": case(xxz_model, 11, delta=0.5, filter=BrickWall(1), states=2),
    "Glass of 12": case(glass, 12, 2, 1.5, filter=BrickWall(1)),
}


def fci_energies(problem, count):
    """Return the lowest energies by Lanczos's method, with PySCF's products of H and of S²."""
    size, particles, spin = problem.num_orbitals, problem.particles, problem.total_spin
    if spin is not None:  # At M = S no spin is lower, so a penalty on S² leaves the wanted one.
        particles = (round(sum(particles) / 2 + spin), round(sum(particles) / 2 - spin))
    integrals = np.array(problem.one_body), np.array(problem.two_body)
    absorbed = fci.direct_spin1.absorb_h1e(*integrals, size, particles, 0.5)

    def product(vector):
        image = fci.direct_spin1.contract_2e(absorbed, vector, size, particles).ravel()
        if spin is None:
            return image
        square = fci.spin_op.contract_ss(vector, size, particles).ravel()
        return image + square - spin * (spin + 1) * vector

    dimension = np.prod([fci.cistring.num_strings(size, number) for number in particles])
    start = np.random.default_rng(0).normal(size=dimension)
    operator = LinearOperator((dimension, dimension), product, dtype=float)
    return np.sort(eigsh(operator, count, which="SA", v0=start, tol=1e-12)[0]) + problem.constant


def solutions(make, sizes, settings):
    """Yield each state of each solution, with its exact energy."""
    problem, solution = make(), None
    is_molecule = isinstance(problem, Molecule)
    exact = (fci_energies if is_molecule else exact_levels)(problem, settings["num_states"] + 1)
    for size in sizes:
        solution = selected_ci(problem, size, seed=1, start=solution, **settings)
        for level, energy in enumerate(solution.energies):
            if energy - exact[level] > 1e-8:
                yield solution, level, exact[level]


def outcome(solution, level, exact):
    """Return the error and the bar, over the variational error, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = solution.extrapolate(level)
    error = solution.energies[level] - exact
    return abs(fit.energy - exact) / error, fit.error / error, bool(caught)


def print_row(name, outcomes, is_judged=False):
    errors, bars, warned = np.transpose(outcomes)
    covered = errors <= bars
    row(
        name,
        f"{covered.sum()} of {len(bars)} covered",
        f"{warned.sum():.0f} warned, and {(~covered & (warned == 0)).sum()} missed in silence",
        f"median error {np.median(errors):.2g}",
        f"median bar {np.median(bars):.2g}, largest {bars.max():.2g}",
        "9 of 10, and a median bar below 1" if is_judged else "",
        is_met=not is_judged or (covered.mean() >= 0.9 and np.median(bars) < 1),
    )


def sweep(problems, _):
    print("Errors and bars are in units of the variational error.")
    everything = []
    for name, problem in problems.items():
        outcomes = [outcome(*state) for state in solutions(*problem)]
        print_row(name, outcomes)
        everything += outcomes
    print_row("All", everything, is_judged=True)


CASES = {"held_out": partial(sweep, HELD_OUT)}
LONG_CASES = {"development": partial(sweep, DEVELOPMENT)}
