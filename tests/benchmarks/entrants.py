"""The entrants of ``time_to_accuracy``, each in a process of its own.

An entrant takes the integrals without their constant, and logs variational energies as it goes.
It calls ``start`` once its imports and compiling are done. Only NumPy is imported up here, so the
peers can live in an environment without this package.
"""

import itertools
import json
import sys

import numpy as np

THREADS = 2
START, END = "The clock starts.", "The entrant is done."

# Which lines of each log hold a variational energy. Every Davidson iteration gives a Ritz value.
ENERGIES = {
    "ours": r"^E = (\S+)",
    "block2": r"Site = .* E = +(\S+)",
    "TrimCI": r"(?:Davidson.* E = |Iteration \d+ energy: |best-tracker.* E=)(-?\d+\.\d+)",
}


def start(label=""):
    print(START, label, flush=True)


def ours(one_body, two_body, particles, runs, total_spin=0, max_memory=None, warms_up=True):
    """One whole run for each set of arguments, which shares nothing with the runs before it."""
    from qiskit_fsqd import Molecule, limits, selected_ci

    def solve(arguments):
        molecule = Molecule.from_integrals(one_body, two_body, particles, total_spin=total_spin)
        return selected_ci(molecule, seed=1, **arguments).energy

    limits.max_threads = THREADS
    limits.max_memory = max_memory or limits.max_memory

    # Which kernels are compiled depends on the problem, so a smaller one would not do.
    if warms_up:
        solve({"tolerance": 1e-12, "max_dimension": 3000})

    for arguments in runs:
        start(", ".join(f"{name}={value:g}" for name, value in arguments.items()))
        print(f"E = {solve(arguments):.10f}", flush=True)


def rotated(one_body, two_body, rotation):
    for _ in range(4):
        two_body = np.tensordot(two_body, rotation, (0, 0))
    return rotation.T @ one_body @ rotation, two_body


def localizing_rotation(two_body):
    """Edmiston and Ruedenberg's orbitals, by Jacobi sweeps. They need nothing but integrals."""
    g, rotation = two_body.copy(), np.eye(len(two_body))
    for _ in range(50):
        gain = 0.0
        for i, j in itertools.combinations(range(len(g)), 2):
            a = g[i, j, i, j] - (g[i, i, i, i] + g[j, j, j, j] - 2 * g[i, i, j, j]) / 4
            b = g[i, i, i, j] - g[j, j, i, j]
            if (step := a + np.hypot(a, b)) < 1e-6:
                continue

            gain += step
            angle = np.arctan2(b, -a) / 4
            turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            for view in (rotation.T, *(np.moveaxis(g, axis, 0) for axis in range(4))):
                view[[i, j]] = np.tensordot(turn, view[[i, j]], 1)
        if gain < 1e-4:
            break
    return rotation


def in_orbitals(orbitals, one_body, two_body):
    """Return the integrals in the orbitals that a peer begins from. This is on its clock."""
    if orbitals == "localized":
        return rotated(one_body, two_body, localizing_rotation(two_body))
    if orbitals == "one-body":
        return rotated(one_body, two_body, np.linalg.eigh(one_body)[1])
    assert orbitals == "given", orbitals
    return one_body, two_body


def block2(one_body, two_body, particles, orbitals="given", order=None, bond=50, sweeps=2):
    """Spin-adapted two-site DMRG. The bond dimension grows by half after every ``sweeps``.

    The noise and the Davidson threshold fall as it grows. A two-site energy is that of an MPS, so
    it is variational, and lower than that of the state once it is truncated.
    """
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    driver = DMRGDriver(stack_mem=12 << 30, symm_type=SymmetryTypes.SU2, n_threads=THREADS)
    start()

    one_body, two_body = in_orbitals(orbitals, one_body, two_body)
    if order is not None:
        options = {"n_tasks": 1} if order == "gaopt" else {}
        chain = driver.orbital_reordering(one_body, two_body, order, **options)
        one_body, two_body = one_body[np.ix_(chain, chain)], two_body[np.ix_(*[chain] * 4)]

    driver.bw.b.Random.rand_seed(1)
    driver.initialize_system(len(one_body), sum(particles), spin=particles[0] - particles[1])
    mpo = driver.get_qc_mpo(one_body, two_body, integral_cutoff=1e-12, iprint=0)
    state = driver.get_random_mps("state", bond_dim=bond)

    bonds = [round(bond * 1.5**step) for step in range(12) for _ in range(sweeps)]
    noises = [1e-4 if each < 250 else 1e-5 for each in bonds]
    thresholds = [1e-5 if each < 250 else 1e-6 for each in bonds]
    driver.dmrg(mpo, state, len(bonds), 0, bonds, noises, thresholds, iprint=2)


def trimci(one_body, two_body, particles, orbitals="given", random=100, **settings):
    """TrimCI's three phases: the search for a core and orbitals, growth with both, and growth.

    Its template's first phase makes 64 runs from 10,000 random determinants in each of ten cycles,
    which it says takes hours. This one is cut to fit a race of minutes, and tracks its determinants
    between cycles as ``trimci.ground_state`` does. The perturbative correction is left out, and
    the connections are cached throughout.
    """
    import pyscf.tools.fcidump  # noqa: F401  TrimCI would import it on the clock.
    import trimci

    defaults = {
        "num_runs": 1,
        "orbopt_cycles": 3,
        "tracking_dets": True,
        "loaded_dets_randomness": 0.1,
        "max_dets_phase1": 10_000,
        "growth_factor_phase1": 1.5,
        "pt2_correction": False,
        "phase0_overrides": {"initial_dets_dict": {"reference": 1, "random": [1, random]}},
        "phase2_overrides": {"use_connection_cache": True},
    }
    config = trimci.Config(**defaults | settings, seed=1, work_dir=".")
    start()

    integrals = in_orbitals(orbitals, one_body, two_body)
    spin = particles[0] - particles[1]
    trimci.ground_state((*integrals, sum(particles)), ms2=spin, config=config)


def _main():
    name, settings = sys.argv[1], json.loads(sys.argv[2])
    with np.load("integrals.npz") as file:
        problem = file["one_body"], file["two_body"], tuple(file["particles"].tolist())

    {"ours": ours, "block2": block2, "TrimCI": trimci}[name](*problem, **settings)
    print(END, flush=True)
    sys.stdin.read()  # Stays alive until its peak memory has been read.


if __name__ == "__main__":
    _main()
