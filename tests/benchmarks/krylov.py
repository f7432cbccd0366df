"""What Krylov sampling reaches, and the speed of the built-in evolution against Aer.

    python -m tests.benchmarks [--data FOLDER] krylov

The guided cases need the folder. ``guided_49q.npy`` is the 49-qubit guided problem of the Quantum
Advantage Tracker (github.com/Qedma/quantum-advantage-tracker.github.io). ``guided_16q.txt`` is one
patch of it, with the other qubits fixed at the guiding string.
"""

import time
from pathlib import Path

from qiskit_fsqd import BrickWall, FilteredSQD, Krylov, Orbitals, ising_chain
from qiskit_fsqd.hamiltonians import anderson_impurity, ising_model, read_hamiltonian
from tests.benchmarks.harness import measure, row
from tests.helpers import ISING_ENERGIES, aer_sampler

GUIDED_ENERGIES = {"guided_16q.txt": -28.36054168995, "guided_49q.npy": -85.58662506986455}
GUIDES = {"guided_16q.txt": "1110001101100011", "guided_49q.npy": f"{520067465026659:049b}"}
IMPURITY_ENERGY = -13.42249181


def timed(routine, *arguments):
    started = time.perf_counter()
    result = routine.run(*arguments)
    return result, time.perf_counter() - started


def guided(data, name):
    if data is None:
        print(f"Skipped: {name} needs --data.")
        return None
    return read_hamiltonian(Path(data) / name)


def guided_16(data):
    if (hamiltonian := guided(data, name := "guided_16q.txt")) is None:
        return
    for seed in (1, 2, 3):
        routine = FilteredSQD(filter=None, max_dimension=100, controls=True, seed=seed)
        result = routine.run(hamiltonian, 10_000, Krylov(GUIDES[name], steps=8, dt=0.3))
        ours, control = (
            energy - GUIDED_ENERGIES[name] for energy in (result.energy, result.selected_ci_energy)
        )
        work = f"Error, guided 16 qubits, seed {seed}, {result.subspace_dimension} strings"
        row(work, f"{abs(ours):.0e}", f"{control:.3f} (selected CI)", "", "1e-8; peer above 0.1")


def guided_49(data):
    if (hamiltonian := guided(data, name := "guided_49q.npy")) is None:
        return
    grown = [{"filter": filter_, "expand": True} for filter_ in ("auto", None)]
    for options in ({"filter": "auto"}, *grown):
        result, seconds = timed(FilteredSQD(seed=1, **options), hamiltonian)
        error = abs(result.energy - GUIDED_ENERGIES[name])
        ours = f"{error:.0e} in {seconds:.1f} s"
        row(f"Error, guided 49 qubits, `{options}`", ours, "", "", "1e-8 in 20 s")


def guided_49_krylov(data):
    if (hamiltonian := guided(data, name := "guided_49q.npy")) is None:
        return
    routine = FilteredSQD(filter=None, reorder=True, controls=True, seed=1)
    for dt, trotter_steps in ((0.3, 1), (0.5, 2)):
        krylov = Krylov(GUIDES[name], 8, dt, trotter_steps=trotter_steps, max_bond=32)
        result, seconds = timed(routine, hamiltonian, 100_000, krylov)

        ours = abs(result.energy - GUIDED_ENERGIES[name])
        control = result.selected_ci_energy - GUIDED_ENERGIES[name]
        lost = result.experiment.truncation
        work = f"Error, guided 49 qubits, Krylov, dt={dt}, 10⁵ shots, {lost:.0e} truncated"
        row(work, f"{ours:.1e} in {seconds:.0f} s", f"{control:.1e} (selected CI)")


def chains(_):
    targets = {(16, "exact"): "1.2e-2", (100, "exact"): "0.25", (100, "filtered"): "0.5"}
    for size in (16, 100):
        for strategy in ("exact", "filtered"):
            routine = FilteredSQD(filter=BrickWall(1), strategy=strategy, seed=1)
            result, seconds = timed(routine, ising_chain(size), 10_000, Krylov(steps=4, dt=0.3))

            exact = ISING_ENERGIES.get(size, result.dmrg_energy)
            ours, alone = result.energy - exact, result.filter_energy - exact
            row(
                f'Error, Ising chain of {size}, `"{strategy}"`',
                f"{ours:.1e} in {seconds:.1f} s",
                f"{alone:.1e} (filter alone)",
                f"{ours / alone:.2f}",
                targets.get((size, strategy), ""),
            )


def impurity(_):
    from ffsim.qiskit import FfsimSampler

    errors = []
    for filter_ in (Orbitals("natural"), None):
        routine = FilteredSQD(FfsimSampler(seed=1), filter_, seed=1)
        result = routine.run(anderson_impurity(8), 10_000, Krylov(steps=8, dt=0.2))
        errors.append(result.energy - IMPURITY_ENERGY)

    natural, given = errors
    work = "Error, impurity with 8 orbitals, natural orbitals"
    row(work, f"{natural:.1e}", f"{given:.1e} (given orbitals)", f"{natural / given:.1e}", "1e-2")


def sampling(side, lattice):
    """Take 10⁴ shots of eight Krylov states, from the same product formula on both sides."""
    hamiltonian = ising_model(tuple(lattice) if isinstance(lattice, list) else lattice, hx=0.5)
    krylov = Krylov("0" * hamiltonian.num_qubits, steps=8, dt=0.3, trotter_steps=2)

    def run():
        routine = FilteredSQD(aer_sampler(1) if side == "aer" else None, None, seed=1)
        samples = routine.submit(routine.prepare(hamiltonian, krylov), 10_000).samples
        return float(samples.bitcount().mean())

    return run


def speed(_):
    for name, lattice in (("chain of 60", 60), ("3×4 lattice", (3, 4))):
        ours, peer = (measure(sampling, side, lattice) for side in ("ours", "aer"))
        assert abs(ours.answer / peer.answer - 1) < 0.15, (ours.answer, peer.answer)
        seconds = f"{ours.seconds:.2g} s", f"{peer.seconds:.2g} s (Aer MPS)"
        row(f"Eight Krylov states, Ising {name}", *seconds, f"{peer.seconds / ours.seconds:.2g}×")


CASES = {case.__name__: case for case in (guided_16, guided_49, chains, impurity, speed)}
LONG_CASES = {"guided_49_krylov": guided_49_krylov}
