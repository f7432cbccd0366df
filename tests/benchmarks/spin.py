"""What projection onto a total spin gives: a spin ladder, and lower energies from the same shots.

    python -m tests.benchmarks --data FOLDER spin

The ``molecules`` benchmark names the files. ``h6_garnet_counts.json`` holds shots of a chain of six
hydrogen atoms, 2 Å apart, in STO-3G and Hartree–Fock orbitals, that others took on IQM Garnet. It
is from github.com/Freddie-Burns/sd-qsci, and its keys are in Braket's order: qubit 0 comes first.
"""

import dataclasses
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import MissingPeerError, agree, row
from tests.benchmarks.molecules import DIMENSION, ENERGIES, NITROGEN, problem

WAVENUMBERS = 219_474.63  # Of one hartree.
CHAIN_ENERGY = -2.84719213  # FCI
RANDOM_DRAWS = 5
SEPTETS = [("fe2s2_10o", 30, -116.49542269), ("fe2s2_20o", 2000, ENERGIES["fe2s2_20o"])]


def required(data):
    if data is None:
        raise MissingPeerError("it needs --data")
    return data


def ladder(data):
    """The lowest state of each spin of [2Fe-2S], and J in E = J S(S + 1), or H = 2J S₁·S₂."""
    from qiskit_fsqd import selected_ci

    spins, energies = np.arange(6), []
    print("| S | Energy above the singlet reference, mhartree | Corrected |\n|---|---|---|")
    for spin in spins.tolist():
        solution = selected_ci(problem(required(data), "fe2s2_20o", spin), 2 * DIMENSION, seed=1)
        agree("<S²>", solution.spin_square, spin * (spin + 1), 1e-8)
        energies.append(
            np.array([solution.energy, solution.corrected_energy]) - ENERGIES["fe2s2_20o"]
        )
        row(spin, *(f"{1e3 * energy:.2f}" for energy in energies[-1]))

    squares = spins * (spins + 1)
    (couplings, _), misfits, *_ = np.polyfit(squares, energies, 1, full=True)
    row("J, 1/cm", *(f"{WAVENUMBERS * each:.0f}" for each in couplings))
    row("RMS misfit, 1/cm", *(f"{WAVENUMBERS * (each / 6) ** 0.5:.0f}" for each in misfits))


def projections(data):
    """S = 3 at the lowest and the highest M, which must agree. The first reference is FCI."""
    from qiskit_fsqd import selected_ci

    print("| Problem | Strings | M | Above the reference, mhartree |\n|---|---|---|---|")
    for name, dimension, reference in SEPTETS:
        molecule, energies = problem(required(data), name, 3), []
        up, down = molecule.particles
        for projection in (0, 3):
            turned = dataclasses.replace(molecule, particles=(up + projection, down - projection))
            energies.append(selected_ci(turned, dimension, seed=1).energy)
            row(f"`{name}`", dimension, projection, f"{1e3 * (energies[-1] - reference):.2f}")
        agree(name, *energies, 1e-6)


def compare(name, molecule, exact, bits, recover):
    """Print the errors of some shots, and the median and range of as many random strings."""
    from qiskit_fsqd import FilteredSQD

    routine = FilteredSQD(filter=None, recover=recover, max_dimension=DIMENSION, seed=1)
    size, rng = molecule.num_orbitals, np.random.default_rng(1)

    def random_strings():
        """Without recovery, as many distinct valid strings as the shots have."""
        if recover:
            return rng.integers(2, size=bits.shape).astype(bool)
        is_valid = (bits.reshape(-1, 2, size).sum(axis=2) == molecule.particles[::-1]).all(axis=1)
        filled = np.arange(size) < np.array(molecule.particles[::-1])[:, None]
        drawn = rng.permuted(np.tile(filled, (20 * len(bits), 1, 1))[:20_000], axis=2)
        distinct = rng.permutation(np.unique(drawn.reshape(len(drawn), -1), axis=0))
        return distinct[: len(np.unique(bits[is_valid], axis=0))]

    draws, cells = [random_strings() for _ in range(RANDOM_DRAWS)], []
    for spin in (None, 0):
        wanted = dataclasses.replace(molecule, total_spin=spin)
        own, *others = (
            routine.process_shots(wanted, each).energy - exact for each in [bits, *draws]
        )
        cells += [f"{own:.1e}", f"{np.median(others):.1e} ({min(others):.1e} to {max(others):.1e})"]
    row(name, "yes" if recover else "no", *cells)


def shots(data):
    """Device shots with no growth. Every subspace also holds the reference determinant."""
    from pyscf import gto, scf
    from qiskit.primitives import BitArray

    from qiskit_fsqd import Molecule
    from qiskit_fsqd.hamiltonians import read_counts

    atoms = [("H", (0, 0, 2.0 * index)) for index in range(6)]
    chain = Molecule.from_pyscf(scf.RHF(gto.M(atom=atoms, basis="sto-3g", verbose=0)).run())
    garnet = BitArray.from_counts(read_counts(Path(required(data), "h6_garnet_counts.json")), 12)
    brisbane = BitArray(np.load(Path(data, "n2_631g_brisbane_shots.npy")), 32)

    print("| Shots | Recovery | Any spin | Random | Singlet | Random |\n|---|---|---|---|---|---|")
    compare("H₆, Garnet", chain, CHAIN_ENERGY, garnet.to_bool_array("little"), recover=False)
    for recover in (False, True):
        nitrogen = problem(data, NITROGEN, None)
        compare("N₂, ibm_brisbane", nitrogen, ENERGIES[NITROGEN], brisbane.to_bool_array(), recover)


CASES = {"ladder": ladder, "projections": projections, "shots": shots}
