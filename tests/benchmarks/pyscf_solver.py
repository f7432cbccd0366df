"""CASSCF with FSQDSolver beside PySCF's FCI solver, and a bond scan with warm starts.

    python -m tests.benchmarks pyscf_solver

The solver takes 10,000 shots of the built-in sampler, with ``expand=True`` and seed 1. Times are
warm, and leave out the mean field. The long cases are ``pyscf_solver.nitrogen``, where PySCF takes
many minutes, and ``pyscf_solver.anthracene`` and ``pyscf_solver.pentacene``.
"""

import time

import numpy as np
from pyscf import gto, mcscf, scf

from qiskit_fsqd import FilteredSQD, Molecule, selected_ci
from qiskit_fsqd.pyscf import FSQDSolver
from tests.benchmarks.chains import cost, within
from tests.benchmarks.harness import agree, measure, row

LENGTHS = np.linspace(1.0, 1.9, 10)
CARBON_BOND, HYDROGEN_BOND = 1.40, 1.09


def nitrogen(length, basis):
    return scf.RHF(gto.M(atom=f"N 0 0 0; N 0 0 {length}", basis=basis, verbose=0)).run()


def solver(total_spin=None):
    return FSQDSolver(FilteredSQD(expand=True, seed=1), total_spin=total_spin)


def casscf(orbitals, electrons, is_ours):
    field = nitrogen(1.4, "cc-pvdz")

    def run():
        cas = mcscf.CASSCF(field, orbitals, electrons)
        if is_ours:
            cas.fcisolver = solver()
        cas.kernel()
        if not cas.converged:
            raise RuntimeError("CASSCF did not converge.")
        return float(cas.e_tot)

    return run


def small(_):
    for size in (6, 8):
        work = f"N₂, CASSCF({size}e,{size}o)"
        us, peer = (measure(casscf, size, size, is_ours) for is_ours in (True, False))
        agree(work, us.answer, peer.answer, 1e-6)
        within(work, us, peer, "FCI", 2)


def large(_):
    us, run = measure(casscf, 14, 10, True), casscf(14, 10, False)
    began = time.perf_counter()
    error = us.answer - run()
    seconds = time.perf_counter() - began
    row(
        "N₂, CASSCF(10e,14o)",
        cost(us),
        f"FCI: {seconds:.3g} s",
        f"{us.seconds / seconds:.2g}× the time, {error:.1e} above",
        "≤ 0.1×, 1e-3",
        is_met=us.seconds <= seconds / 10 and error <= 1e-3,
    )


def bond_scan(is_warm):
    fields = [nitrogen(length, "6-31g") for length in LENGTHS]
    molecules = [Molecule.from_pyscf(mcscf.CASCI(field, 16, 10)) for field in fields]

    def run():
        solution, energies = None, []
        for molecule in molecules:
            solution = selected_ci(molecule, seed=1, start=solution if is_warm else None)
            energies.append(solution.energy)
        return energies

    return run


def scan(_):
    warm, cold = measure(bond_scan, True), measure(bond_scan, False)
    losses = np.subtract(warm.answer, cold.answer)
    row(
        "N₂ in 6-31G, ten points with `start`",
        cost(warm),
        f"without: {cost(cold)}",
        f"{cold.seconds / warm.seconds:.2g}× as fast, {losses.min():+.0e} to {losses.max():+.0e}",
        "≥ 3×",
        is_met=cold.seconds >= 3 * warm.seconds,
    )


def acene(rings):
    """Regular hexagons in the xy plane."""
    angles = np.radians(np.arange(30, 390, 60))
    spokes = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(6)])
    centres = np.outer(np.arange(rings) - (rings - 1) / 2, [np.sqrt(3) * CARBON_BOND, 0, 0])
    corners = (centres[:, None] + CARBON_BOND * spokes).reshape(-1, 3)
    carbons, first, shared = np.unique(corners.round(8), True, False, True, axis=0)
    hydrogens = (carbons + HYDROGEN_BOND * spokes[first % 6])[shared == 1]
    return [("C", place) for place in carbons] + [("H", place) for place in hydrogens]


def pi_casscf(rings, spin):
    """The lowest π orbital for each carbon, in 6-31G with density fitting."""
    mol = gto.M(atom=acene(rings), basis="6-31g", spin=2 * spin, verbose=0)
    field = scf.RHF(mol).density_fit().run()
    is_pi = np.linalg.norm(field.mo_coeff[mol.search_ao_label("pz")], axis=0) > 0.1

    size = 4 * rings + 2
    cas = mcscf.CASSCF(field, size, size)
    cas.fcisolver = solver(total_spin=spin)
    return cas, cas.sort_mo(np.flatnonzero(is_pi)[:size], base=0)


def acenes(name, rings, labels=("singlet", "triplet")):
    for spin, label in enumerate(labels):
        cas, orbitals = pi_casscf(rings, spin)
        began = time.perf_counter()
        cas.kernel(orbitals)
        seconds, result = time.perf_counter() - began, cas.fcisolver.result
        row(
            f"{name}, CASSCF({cas.ncas}e,{cas.ncas}o), {label}",
            f"{seconds:.3g} s",
            "",
            f"{cas.e_tot:.6f}, correction {result.corrected_energy - result.energy:.1e}",
            "converges in 900 s",
            is_met=cas.converged and seconds <= 900,
        )


CASES = {"small": small, "scan": scan}
LONG_CASES = {
    "nitrogen": large,
    "anthracene": lambda _: acenes("Anthracene", 3),
    "pentacene": lambda _: acenes("Pentacene", 5),
    "pentacene-singlet": lambda _: acenes("Pentacene", 5, ["singlet"]),
}
