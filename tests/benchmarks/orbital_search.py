"""Whether the search for orbitals is repeatable and finds the right basin, over five seeds.

    python -m tests.benchmarks --data FOLDER orbital_search

Each row gives the worst seed. Errors are in hartree or model units, and all are variational.
"""

import time
from dataclasses import replace

import numpy as np
from pyscf import fci, gto, mcscf, scf

from qiskit_fsqd import Molecule, selected_ci
from qiskit_fsqd.hamiltonians import hubbard_molecule
from tests.benchmarks.harness import row
from tests.benchmarks.molecules import DIMENSION, ENERGIES, HUBBARD, NITROGEN, problem
from tests.benchmarks.spin import SEPTETS, required
from tests.molecules import disguised

SEEDS = range(1, 6)
SMALL = {  # Atoms in STO-3G, frozen orbitals, and strings.
    "H₆": ("; ".join(f"H 0 0 {1.6 * k}" for k in range(6)), 0, 60),
    "Water": ("O 0 0 0; H 0 1.2 0.95; H 0 -1.2 0.95", 1, 20),
    "BeH₂": ("Be 0 0 0; H 0 0 2; H 0 0 -2", 0, 30),
    "N₂": ("N 0 0 0; N 0 0 1.4", 2, 60),
    "HF": ("F 0 0 0; H 0 0 1.6", 0, 4),
}
SINGLETS = {"fe2s2_20o": 1.5e-3, NITROGEN: 1.0e-4, "anderson_32o": 2.0e-4, HUBBARD: 4.2e-2}


def singlet(atoms, frozen):
    """Return a molecule, and the energy of its lowest singlet by PySCF."""
    system = gto.M(atom=atoms, basis="sto-3g", verbose=0)
    space = mcscf.CASCI(scf.RHF(system).run(), system.nao - frozen, system.nelectron - 2 * frozen)
    molecule = Molecule.from_pyscf(space, total_spin=0)
    space.fcisolver = fci.addons.fix_spin_(fci.direct_spin1.FCI(system), ss=0)
    return molecule, space.kernel()[0]


def disguises(data):
    """The worst error over the best, among rotations and scales of the given orbitals."""
    for name, (atoms, frozen, dimension) in SMALL.items():
        molecule, exact = singlet(atoms, frozen)
        forms = [(molecule, 1), *((disguised(molecule, 7, s), s) for s in (27.2, 1e-3))]
        errors = np.array(
            [
                [selected_ci(form, dimension, seed=seed).energy / s - exact for form, s in forms]
                for seed in SEEDS
            ]
        )
        ratio = (errors.max(axis=1) / errors.min(axis=1)).max()
        figures = f"{errors.min():.1e} to {errors.max():.1e}", f"{ratio:.2f}"
        row(name, *figures, 1.3, is_met=ratio <= 1.3)


def septets(data):
    """S = 3 at M = 0 and at M = 3."""
    for name, dimension, reference in SEPTETS:
        molecule = problem(required(data), name, 3)
        up, down = molecule.particles
        forms = molecule, replace(molecule, particles=(up + 3, down - 3))
        energies = [[selected_ci(m, dimension, seed=seed).energy for m in forms] for seed in SEEDS]
        split = np.ptp(energies, axis=1).max()
        figures = f"{np.max(energies) - reference:.2e} above the reference", f"split by {split:.0e}"
        row(name, *figures, 1e-3, is_met=split <= 1e-3)


def curve(data):
    """The largest step in the error between cold starts, 0.01 Å apart."""
    points = [singlet(f"N 0 0 0; N 0 0 {length}", 2) for length in np.linspace(1.7, 1.74, 5)]
    errors = [[selected_ci(m, 60, seed=seed).energy - e for m, e in points] for seed in SEEDS]
    step = np.abs(np.diff(errors)).max()
    row("N₂ (10e,8o), 60 strings", f"{step:.2e}", 1e-4, is_met=step <= 1e-4)


def torus(data):
    model = hubbard_molecule((3, 3), u=8, periodic=True, particles=(4, 4))
    energies = [selected_ci(model, 8000, num_states=5, seed=seed).energies for seed in SEEDS]
    error = np.max(np.subtract(energies, [-7.2843156, *[-6.7581576] * 4]))
    row("Five states of the 3×3 Hubbard torus", f"{error:.2e}", 0.02, is_met=error <= 0.02)


def singlets(data):
    for name, target in SINGLETS.items():
        molecule, errors, seconds = problem(required(data), name, 0), [], []
        for seed in SEEDS:
            started = time.perf_counter()
            errors.append(selected_ci(molecule, DIMENSION, seed=seed).energy - ENERGIES[name])
            seconds.append(time.perf_counter() - started)
        figures = f"{min(errors):.2e} to {max(errors):.2e}", f"{np.median(seconds):.2g} s"
        row(name, *figures, target, is_met=float(f"{max(errors):.1e}") <= target)


CASES = {case.__name__: case for case in (disguises, septets, curve, torus, singlets)}
