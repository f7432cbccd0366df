"""Print tables of accuracy: ``python -m tests.benchmarks.accuracy [NAME ...]``."""

import sys
import warnings

from qiskit_ibm_runtime.fake_provider import FakeKingston

from qiskit_fsqd import BrickWall, FilteredSQD, MPSSampler, Staircase, ground_state, ising_chain
from qiskit_fsqd.hamiltonians import ising_model, xxz_model
from tests.benchmarks.harness import row
from tests.helpers import ISING_ENERGIES, lowest_energy
from tests.levels.test_sectors import hubbard, molecule
from tests.workflow.test_accuracy import VARBENCH


def header(*names):
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def errors(energies, exact, per=1):
    values = [None if energy is None else (energy - exact) / per for energy in energies]
    return ["" if v is None else "< 1e-10" if abs(v) < 1e-10 else f"{v:.1e}" for v in values]


def choices():
    """Error per qubit on the 100-qubit Ising chain."""
    readout, device = MPSSampler(readout_error=0.02), MPSSampler.from_backend(FakeKingston())
    noises = {None: "none", readout: "2% readout", device: "FakeKingston"}
    one, two = BrickWall(1), BrickWall(2)
    runs = [
        (None, "auto", None, {}),
        *((ansatz, "exact", None, {}) for ansatz in (one, two, *map(Staircase, (1, 2, 3)))),
        *((one, strategy, None, {}) for strategy in ("filtered", "sequential", "direct")),
        (one, "direct", None, {"projection_ansatz": two}),
        (one, "block_encoded", None, {"amplification_rounds": 2}),
        (two, "direct", None, {}),
        *((one, "direct", s, o) for s in (readout, device) for o in ({}, {"recover": True})),
        (two, "exact", None, {"expand": True}),
        (two, "exact", None, {"expand": True, "max_dimension": 60_000}),
        (Staircase(3), "exact", None, {"expand": True}),
    ]
    header(
        "Filter",
        "Strategy",
        "Emulated noise",
        "Options",
        "Strings",
        "FSQD",
        "Filter alone",
        "Selected CI",
        "Noise alone",
    )
    for ansatz, strategy, sampler, options in runs:
        shots = 1000 if "expand" in options else 10_000
        routine = FilteredSQD(sampler, ansatz, strategy, controls=True, seed=1, **options)
        result = routine.run(ising_chain(100), shots)
        energies = (
            result.energy,
            result.filter_energy,
            result.selected_ci_energy,
            result.noise_energy,
        )
        listed = ", ".join(f"`{key}={value}`" for key, value in options.items())
        setup = f"`{ansatz}`", result.experiment.strategy, noises[sampler], listed
        row(*setup, result.subspace_dimension, *errors(energies, ISING_ENERGIES[100], 100))


def controls():
    """The manual's table: error per qubit on the 100-qubit Ising chain, beside the controls."""
    header("Filter", "FSQD", "Filter alone", "Selected CI", "Noise alone")
    for ansatz in None, BrickWall(1), BrickWall(2), Staircase(3):
        result = FilteredSQD(filter=ansatz, controls=True, seed=1).run(ising_chain(100), 10_000)
        classical = result.filter_energy, result.selected_ci_energy, result.noise_energy
        row(f"`{ansatz}`", *errors((result.energy, *classical), ISING_ENERGIES[100], 100))


def problems():
    """Total energy error with 10⁵ shots."""
    cases = [(name, h, None, *rest) for name, (h, *rest) in VARBENCH.items()]
    cases.append((*cases[-1][:-1], BrickWall(2)))
    for name, (hamiltonian, sector, exact) in (
        *((name, molecule(name)) for name in ("H2", "LiH", "H6")),
        ("Hubbard chain, 6", hubbard((2, 2))),
    ):
        cases.append((name, hamiltonian, sector, exact, 64, BrickWall(2)))
    header("Problem", "Filter", "Plain SQD", "FSQD", "Filter alone", "Selected CI", "DMRG (bond)")
    for name, hamiltonian, sector, exact, bond, ansatz in cases:
        plain, ours = (
            FilteredSQD(filter=chosen, max_bond=bond, controls=bool(chosen), seed=1).run(
                hamiltonian, 100_000, sector=sector
            )
            for chosen in (None, ansatz)
        )
        energies = plain.energy, ours.energy, ours.filter_energy, ours.selected_ci_energy
        row(
            name,
            f"`{ansatz}`",
            *errors(energies, exact),
            f"{errors([ours.dmrg_energy], exact)[0]} ({bond})",
        )


def weak_dmrg():
    """A low-bond DMRG makes the filter, and the near-exact state supplies 10⁵ shots."""
    header("Lattice", "Bond", "That DMRG", "Filter alone", "FSQD", "Selected CI", "Strings")
    for name, hamiltonian, ansatz in (
        ("Ising, 4×5, hx=3", ising_model((5, 4), hx=3), BrickWall(1)),
        ("Heisenberg, 4×4", xxz_model((4, 4)), BrickWall(1)),
    ):
        exact, state = lowest_energy(hamiltonian), ground_state(hamiltonian, 128, seed=1).mps
        for bond in (2, 4, 8, 16):
            result = FilteredSQD(filter=ansatz, max_bond=bond, controls=True, seed=1).run(
                hamiltonian, 100_000, state
            )
            energies = (
                result.dmrg_energy,
                result.filter_energy,
                result.energy,
                result.selected_ci_energy,
            )
            row(name, bond, *errors(energies, exact), result.subspace_dimension)


def circuits():
    """What each strategy costs at 100 qubits on FakeKingston, with a one-layer filter."""
    header("Strategy", "CZ gates", "Depth")
    runs = [(s, 0) for s in ("direct", "filtered", "sequential", "block_encoded")]
    for strategy, rounds in (*runs, ("block_encoded", 2)):
        routine = FilteredSQD(
            None,
            BrickWall(1),
            strategy,
            seed=1,
            backend=FakeKingston(),
            amplification_rounds=rounds,
        )
        compiled = routine.prepare(ising_chain(100)).compilation
        row(
            strategy + f", {rounds} rounds" * bool(rounds), compiled.two_qubit_gates, compiled.depth
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The filter is too weak")
    tables = {table.__name__: table for table in (choices, controls, problems, weak_dmrg, circuits)}
    for name in sys.argv[1:] or tables:
        tables[name]()
