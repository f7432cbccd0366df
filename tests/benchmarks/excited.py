"""Excited states: corrected gaps, the cost of several states, and water against QUEST.

    python -m tests.benchmarks excited          # The first two.
    python -m tests.benchmarks excited.water
    python -m tests.benchmarks.excited [--basis NAME] [--dimension COUNT] [--orbitals METHOD]

The last line runs water with other settings. Its references are those of aug-cc-pVTZ whatever the
basis. They are from the QUEST database, github.com/pfloos/QUESTDB: extrapolated FCI with the oxygen
1s frozen, and oscillator strengths from CC3.
"""

import argparse
import dataclasses
import time
import warnings

import numpy as np

from tests.benchmarks import harness
from tests.benchmarks.harness import measure, row

ELECTRONVOLTS = 27.211386246
WATER = "O 0 0 -0.06990253; H 0 0.75753211 0.51843474; H 0 -0.75753211 0.51843474"
NITROGEN = "N 0 0 0; N 0 0 1.1"

# By spin and irrep. The singlet of A1 is the second state of its kind, and the others the first.
EXCITATIONS = {
    (1, "B1"): 7.248,
    (0, "B1"): 7.626,
    (1, "A2"): 9.238,
    (0, "A2"): 9.497,
    (1, "A1"): 9.538,
    (0, "A1"): 9.987,
}
STRENGTHS = {"B1": (0, 0.054), "A1": (2, 0.100)}  # With the axis of the transition dipole.
MAX_GAP_ERROR, MAX_STRENGTH_ERROR, MAX_SECONDS, MAX_MEGABYTES = 0.05, 0.01, 1800, 12_000
SAMPLING_ERROR = 3e-4  # In hartree: a sixth of the error allowed in a gap.


def active_space(atoms, basis, frozen, size=None):
    try:
        from pyscf import gto, mcscf, scf
    except ModuleNotFoundError as error:
        raise harness.MissingPeerError(error) from error

    system = gto.M(atom=atoms, basis=basis, symmetry=atoms == WATER, verbose=0)
    field = scf.RHF(system).run()
    return mcscf.CASCI(field, size or system.nao - frozen, system.nelectron - 2 * frozen)


def gaps(data):
    """Four states of any irrep among 5000 strings. FCI has 245,025 determinants."""
    from qiskit_fsqd import Molecule, selected_ci

    space = active_space(WATER, "6-31g", 1)
    molecule = Molecule.from_pyscf(space)
    exact = np.sort([level for irrep in ("A1", "A2", "B1", "B2") for level in fci(space, irrep)])

    solution = selected_ci(molecule, 5000, num_states=4, seed=1)
    errors = np.array([solution.energies, solution.corrected_energies]) - exact[:4]
    assert errors[0].min() > -1e-7, "An energy lies below FCI."

    print("| Water, 6-31G | FCI gap | Error | Corrected | Sampling error | Target |")
    print(f"{'|---' * 6}|")
    for level in (1, 2, 3):
        plain, corrected = errors[:, level] - errors[:, 0]
        noise = np.hypot(solution.correction_errors[0], solution.correction_errors[level])
        figures = f"{exact[level] - exact[0]:.5f}", *(f"{x:.1e}" for x in (plain, corrected, noise))
        row(f"Level {level}", *figures, "1e-3", is_met=abs(corrected) <= 1e-3)


def fci(space, irrep):
    from pyscf.fci import direct_spin1_symm

    solver = direct_spin1_symm.FCI(space.mol)
    orbitals = space.mo_coeff.orbsym[space.ncore :]
    (one_body, constant), two_body = space.get_h1eff(), space.get_h2eff()
    settings = {"nroots": 2, "orbsym": orbitals, "wfnsym": irrep, "ecore": constant, "tol": 1e-8}
    return solver.kernel(one_body, two_body, space.ncas, space.nelecas, **settings)[0]


def solving(atoms, frozen, spin, num_states):
    from qiskit_fsqd import Molecule, selected_ci

    molecule = Molecule.from_pyscf(active_space(atoms, "6-31g", frozen), total_spin=spin)
    return lambda: selected_ci(molecule, 5000, num_states=num_states, seed=1).energy


def cost(data):
    """The time of ``selected_ci`` with 5000 strings in 6-31G, orbitals included."""
    print(f"| Problem | States | Time | Against one state | Target |\n{'|---' * 5}|")
    for name, *problem in [("Water", WATER, 1, None), ("N₂ singlets", NITROGEN, 2, 0)]:
        one = measure(solving, *problem, 1).seconds
        for count in (2, 4):
            seconds = measure(solving, *problem, count).seconds
            figures = f"{seconds:.3g} s", f"{seconds / one:.1f}×", f"≤ {1.5 * count:g}"
            row(name, count, *figures, is_met=seconds <= 1.5 * count * one)


def water(data, basis="aug-cc-pvtz", dimension=50_000, orbitals="natural"):
    """Each spin and irrep by itself, in orbitals of its own."""
    from pyscf import symm

    from qiskit_fsqd import Molecule, Orbitals, selected_ci

    started = time.perf_counter()
    space = active_space(WATER, basis, 1)
    singlet = Molecule.from_pyscf(space, total_spin=0, irrep="A1")
    chosen = None if orbitals == "given" else Orbitals(orbitals)

    def solve(num_states, **changes):
        molecule = dataclasses.replace(singlet, **changes)
        return selected_ci(molecule, dimension, filter=chosen, num_states=num_states, seed=1)

    print(f"{space.ncas} orbitals ({orbitals}), {dimension:,} strings. Errors in eV.")
    titles = "State", "QUEST", "Variational", "Corrected", "Extrapolated", "Time", "Target"
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")

    ground, lowest = estimates(solve(2))
    found = {}
    for (spin, irrep), reference in EXCITATIONS.items():
        state = lowest
        if (spin, irrep) != (0, "A1"):
            number = symm.irrep_name2id("C2v", irrep)
            (state,) = estimates(
                solve(1, particles=(4 + spin, 4 - spin), total_spin=spin, irrep=number)
            )

        found[spin, irrep] = state[0] - ground[0]
        errors = ELECTRONVOLTS * found[spin, irrep] - reference
        bars = ELECTRONVOLTS * np.hypot(state[1], ground[1])
        cells = [f"{error:+.3f} ± {bar:.3f}" for error, bar in zip(errors, bars, strict=True)]
        cells = f"{errors[0]:+.3f}", *cells[1:], f"{time.perf_counter() - started:.0f} s"
        is_met = np.abs(errors[1:]).min() <= MAX_GAP_ERROR
        row(f"{'¹³'[spin]}{irrep}", reference, *cells, MAX_GAP_ERROR, is_met=is_met)

    # A transition needs both states in one solution. Under the mirror that exchanges the hydrogens
    # alone, A1 and B1 are one irrep, whose three lowest singlets are the ones wanted.
    together = solve(3, orbital_irreps=[irrep & 1 for irrep in singlet.orbital_irreps], irrep=0)
    print_strengths(space, together, {irrep: found[0, irrep][1] for irrep in STRENGTHS})

    seconds, megabytes = time.perf_counter() - started, harness.peak_megabytes()
    is_met = seconds <= MAX_SECONDS and megabytes <= MAX_MEGABYTES
    goal = f"{MAX_SECONDS} s, {MAX_MEGABYTES} MB"
    row("In all", "", "", "", f"{megabytes:.0f} MB", f"{seconds:.0f} s", goal, is_met=is_met)


def water_gaps(data, basis="aug-cc-pvtz", dimension=50_000):
    """The manual's table: the corrected gaps of ``water``, with no extrapolation or strengths."""
    from pyscf import symm

    from qiskit_fsqd import Molecule, Orbitals, selected_ci

    singlet = Molecule.from_pyscf(active_space(WATER, basis, 1), total_spin=0, irrep="A1")

    def corrected(spin, irrep, num_states=1):
        number, particles = symm.irrep_name2id("C2v", irrep), (4 + spin, 4 - spin)
        molecule = dataclasses.replace(singlet, particles=particles, total_spin=spin, irrep=number)
        options = {"filter": Orbitals("natural"), "num_states": num_states, "seed": 1}
        solution = selected_ci(molecule, dimension, **options)
        return solution.corrected(SAMPLING_ERROR).corrected_energies

    ground, second = corrected(0, "A1", num_states=2)
    print("| State | Corrected gap, eV | QUEST |\n|---|---|---|")
    for (spin, irrep), reference in EXCITATIONS.items():
        energy = second if (spin, irrep) == (0, "A1") else corrected(spin, irrep)[0]
        row(f"{'¹³'[spin]}{irrep}", f"{ELECTRONVOLTS * (energy - ground):.3f}", reference)


def estimates(solution):
    """Return each state's variational, corrected and extrapolated energy, and their error bars."""
    solution = solution.corrected(SAMPLING_ERROR)
    states = []
    for level, energy in enumerate(solution.energies):
        fit = solution.extrapolate(level)
        energies = energy, solution.corrected_energies[level], fit.energy
        states.append(np.array([energies, (0, solution.correction_errors[level], fit.error)]))
    return states


def print_strengths(space, solution, corrected_gaps):
    """f = ⅔ ΔE |μ|², with the dipole of the variational states and the corrected gap."""
    active = space.mo_coeff[:, space.ncore :]
    dipoles = active.T @ space.mol.intor("int1e_r") @ active
    for level, (irrep, (axis, reference)) in enumerate(STRENGTHS.items(), start=1):
        moment = np.tensordot(dipoles, solution.transition_rdm(0, level))
        assert np.abs(moment).argmax() == axis, f"Level {level} is not the state of {irrep}."

        strength = 2 / 3 * corrected_gaps[irrep] * moment @ moment
        cells = f"{strength - reference:+.4f}", "", "", "", MAX_STRENGTH_ERROR
        is_met = abs(strength - reference) <= MAX_STRENGTH_ERROR
        row(f"Strength of ¹{irrep}", reference, *cells, is_met=is_met)


CASES = {"gaps": gaps, "cost": cost}
LONG_CASES = {"water": water, "water-gaps": water_gaps}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=water.__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("--basis")
    parser.add_argument("--dimension", type=int)
    parser.add_argument("--orbitals", choices=["given", "natural", "optimized"])
    warnings.simplefilter("ignore")
    water(None, **vars(parser.parse_args()))
