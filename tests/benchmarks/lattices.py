"""Lattices on their own graph, and the size-consistent energy. Errors are per site.

The references are VarBench's (Wu et al., github.com/varbench/varbench), except for the heavy hex,
which is this package's DMRG at bond 128, and the chains, which are each run's own DMRG.
"""

import json
import time
from collections import Counter
from pathlib import Path

import numpy as np
import rustworkx as rx
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeMiami

from qiskit_fsqd import BrickWall, EdgeLayers, FilteredSQD, MPSSampler, ising_chain, selected_ci
from qiskit_fsqd.hamiltonians import hubbard_molecule, ising_model, xxz_model
from qiskit_fsqd.transpiler import InsertEdgeFilter
from tests.benchmarks.harness import peak_megabytes, row
from tests.helpers import lowest_energy
from tests.lattices.graphs import gate_edges, random_model, shuffled

SEEDS = (1, 2, 3)
SHOTS, DIMENSION = 100_000, 16_000
HEAVY_HEX = -334.68878


def timed(call):
    started = time.perf_counter()
    return call(), time.perf_counter() - started


def triangular_torus(side):
    steps = (0, 1), (1, 0), (1, 1)
    sites = np.ndindex(side, side)
    return [
        (r * side + c, (r + a) % side * side + (c + b) % side) for r, c in sites for a, b in steps
    ]


def report(name, hamiltonian, exact, targets=(np.inf, np.inf), seeds=SEEDS, **options):
    """Print the worst errors of some seeds, and the slowest times, and return the last result."""
    size, columns = hamiltonian.num_qubits, []
    for seed in seeds:
        routine = FilteredSQD(**{"max_dimension": DIMENSION, "seed": seed} | options)
        result, seconds = timed(lambda routine=routine: routine.run(hamiltonian, SHOTS))
        extensive, dressing = timed(lambda result=result: result.extensive_energy)
        energies = result.filter_energy, result.energy, extensive, result.dmrg_energy
        errors = np.abs(np.subtract(energies, exact or result.dmrg_energy)) / size
        columns.append([*errors, seconds, dressing / result.timings["diagonalization"]])

    alone, variational, extensive, dmrg, seconds, ratio = np.max(columns, axis=0)
    row(
        name,
        f"filter alone {alone:.1e}",
        f"variational {variational:.1e}",
        f"extensive {extensive:.1e}, in {ratio:.0f} times the solve's time",
        f"DMRG {dmrg:.1e}",
        f"{seconds:.0f} s",
        "at most {:.1e} and {:.1e}".format(*targets),
        is_met=variational <= targets[0] and extensive <= targets[1],
    )
    return result


def heavy_hex(_):
    hamiltonian = ising_model(FakeKingston(), hx=2)
    FilteredSQD(seed=1).run(ising_model((5, 5), hx=3), 1000).extensive_energy  # noqa: B018
    report("Heavy hex", hamiltonian, HEAVY_HEX, (1.9e-3, 3.5e-4))
    row("Peak memory", f"{peak_megabytes():.0f} MB", "at most 2000", is_met=peak_megabytes() < 2000)
    report("The same, shuffled", shuffled(hamiltonian, 1), HEAVY_HEX, (1.9e-3, 3.5e-4))


def noisy(_):
    for device, lattice, field, exact, targets in [
        (FakeKingston(), FakeKingston(), 2, HEAVY_HEX, (2.5e-3, 3.5e-4)),
        (FakeMiami(), (6, 6), 3, -115.2327073, (np.inf, np.inf)),
    ]:
        hamiltonian = ising_model(lattice, hx=field, periodic=isinstance(lattice, tuple))
        options = {"sampler": MPSSampler.from_backend(device), "recover": True}
        name = f"{hamiltonian.num_qubits} sites on emulated {device.name}"
        compilation = report(name, hamiltonian, exact, targets, **options).compilation
        most = max(Counter(gate_edges(compilation.circuit)).values())
        depth = compilation.circuit.depth(lambda item: len(item.qubits) == 2)
        omitted = f"{len(compilation.omitted_couplers)} couplers left out"
        row("Its circuit", f"{most} CZ an edge", f"two-qubit depth {depth}", omitted)


def controls(_):
    device = FakeKingston()
    for sampler in MPSSampler(), MPSSampler.from_backend(device):
        options = {"recover": sampler.backend is not None, "controls": True, "seed": 1}
        routine = FilteredSQD(sampler, max_dimension=DIMENSION, **options)
        result = routine.run(ising_model(device, hx=2), SHOTS)
        energies = {"selected CI": result.selected_ci_energy, "noise": result.noise_energy}
        energies |= {f"dressed {name}": e for name, e in result.extensive_controls.items()}
        row(sampler, *(f"{name} {(e - HEAVY_HEX) / 156:.1e}" for name, e in energies.items()))


def squares(_):
    report("12×12 Ising", ising_model((12, 12), hx=3), -457.04187, (2.5e-2, np.inf))
    report("10×10 Heisenberg", xxz_model((10, 10)), -251.46248, (0.15, 5.5e-2))
    report("6×6 triangular Heisenberg", xxz_model(triangular_torus(6)), -80.693768, seeds=[1])


def table(_):
    """The manual's table, with seed 1, and the controls of its noisy heavy hex."""
    FilteredSQD(recover=True, seed=1).run(ising_model((5, 5), hx=3), 1000).extensive_energy  # noqa: B018
    hexagons, torus = ising_model(FakeKingston(), hx=2), ising_model((6, 6), hx=3, periodic=True)
    kingston, miami = (MPSSampler.from_backend(each) for each in (FakeKingston(), FakeMiami()))

    report("Heavy hex", hexagons, HEAVY_HEX, seeds=[1])
    emulated = report("Emulated", hexagons, HEAVY_HEX, seeds=[1], sampler=kingston, recover=True)
    report("6×6 Ising torus, emulated", torus, -115.2327073, seeds=[1], sampler=miami, recover=True)
    report("10×10 Heisenberg", xxz_model((10, 10)), -251.46248, seeds=[1])
    report("6×6 triangular Heisenberg", xxz_model(triangular_torus(6)), -80.693768, seeds=[1])

    routine = FilteredSQD(max_dimension=DIMENSION, recover=True, controls=True, seed=1)
    result = routine.process(emulated.experiment)
    energies = {"noise alone": result.noise_energy, "selected CI": result.selected_ci_energy}
    row("Controls", *(f"{name} {(e - HEAVY_HEX) / 156:.1e}" for name, e in energies.items()))


def chains(_):
    options = {"filter": BrickWall(1), "strategy": "filtered"}
    for size in 100, 400, 1600:
        hamiltonian, dimension = ising_chain(size), 80 * size
        report(f"Chain of {size}", hamiltonian, None, (1, 2e-4), max_dimension=dimension, **options)

    options["max_dimension"], flips = 8000, MPSSampler(readout_error=0.02)
    report("100, 2% bit flips", ising_chain(100), None, (1, 1.2e-4), sampler=flips, **options)
    report("XXZ chain", xxz_model(100), None, (1, 1.8e-2), **options | {"filter": BrickWall(2)})


def hubbard(_):
    molecule = hubbard_molecule((6, 6), u=2, periodic=True)
    for seed in SEEDS:
        solution = selected_ci(molecule, 20_000, seed=seed)
        variational, extensive = solution.energy + 41.457, solution.extensive_energy + 41.457
        cells = f"total error {variational:.3f}", f"extensive {extensive:.3f}", "at most 0.12"
        row(f"6×6 Hubbard, seed {seed}", *cells, is_met=abs(extensive) <= 0.12)


def fitting(_):
    InsertEdgeFilter(ising_model((5, 5), hx=3))
    times = []
    for distance in 9, 27:
        hamiltonian = ising_model(rx.generators.heavy_hex_graph(distance), hx=2)
        times.append(min(timed(lambda h=hamiltonian: InsertEdgeFilter(h))[1] for _ in SEEDS))
        row("Fitting", f"{hamiltonian.num_qubits} sites", f"{times[-1]:.2f} s")
    row("Ratio", f"{times[1] / times[0]:.1f}", "at most 11.3", is_met=times[1] < 11.3 * times[0])


def defaults(_):
    """The default against a brick wall and no filter, as total energies."""
    for name, hamiltonian in {
        "3×4 Heisenberg": xxz_model((3, 4)),
        "4×4 Heisenberg torus": xxz_model((4, 4), periodic=True),
        "4×4 Ising, hx=2": ising_model((4, 4), hx=2),
        "2×12 XXZ ladder": xxz_model((2, 12), delta=2),
        "10×3 Ising": ising_model((10, 3), hx=3),
        "Heavy hex of 57, XXZ": xxz_model(rx.generators.heavy_hex_graph(5), delta=2),
        "Honeycomb of 30, XY": xxz_model(rx.generators.hexagonal_lattice_graph(3, 3), delta=0),
    }.items():
        choices = {}, {"filter": BrickWall(2)}, {"filter": None}
        energies = [FilteredSQD(seed=1, **each).run(hamiltonian).energy for each in choices]
        cells = (f"{energy:.5f}" for energy in energies)
        row(name, *cells, "the first lowest", is_met=energies[0] <= min(energies) + 1e-9)


def error_bars(_):
    """How often ``extensive_error`` is below the true error, on small graphs with few strings."""
    ratios, gains, flawed = [], [], 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        edges = [(site, int(rng.integers(site))) for site in range(1, 14)]
        edges += [tuple(rng.choice(14, 2, replace=False).tolist()) for _ in range(4)]
        hamiltonian = [
            ising_model(edges, hx=rng.uniform(1.5, 4)),
            xxz_model(edges, delta=rng.uniform(1, 3)),
            random_model(edges, seed, strength=0.5),
        ][seed % 3]
        options = {"max_dimension": 150, "expand": seed % 2 == 1, "seed": seed}
        result = FilteredSQD(filter=EdgeLayers(2), **options).run(hamiltonian, 3000)
        exact = lowest_energy(hamiltonian)
        error = abs(result.extensive_energy - exact)
        if result.dressed["result"].flaw:
            flawed += 1
            continue
        ratios.append(error / result.extensive_error)
        gains.append((result.energy - exact) / error)

    understated = [f"by {factor} in {np.sum(np.array(ratios) > factor)}" for factor in (1, 3, 10)]
    row(f"{len(ratios)} runs, and {flawed} that warned", f"understated {', '.join(understated)}")
    row("Nearer than the variational energy", f"in {np.sum(np.array(gains) > 1)}")


def scans(_):
    fields = [0.5, 1, 1.5, 2, 3, 4]
    routine = FilteredSQD(seed=1)
    for name, lattice in {"3×4": (3, 4), "Heavy hex": FakeKingston()}.items():
        models = {field: ising_model(lattice, hx=field) for field in fields}
        routine.run(models[2])
        cold, cold_seconds = timed(lambda m=models: {h: routine.run(m[h]) for h in fields})

        for order in fields, fields[::-1]:
            result, ratios, started = None, [], time.perf_counter()
            for field in order:
                result = routine.run(models[field], start=result)
                exact = min(cold[field].dmrg_energy, result.dmrg_energy)
                ratios.append((result.energy - exact) / (cold[field].energy - exact))
            share = (time.perf_counter() - started) / cold_seconds
            cells = f"{max(ratios):.2f} times the cold error", f"{share:.2f} of the cold time"
            is_met = max(ratios) <= 1.2 and share < 1
            row(f"{name} from hx={order[0]}", *cells, "at most 1.2 and 1", is_met=is_met)


def growth(_):
    """The size-consistent energy with no shots."""
    for name, problem, exact, dimension in [
        ("Heavy hex", ising_model(FakeKingston(), hx=2), HEAVY_HEX, 50_000),
        ("10×10 Heisenberg torus", xxz_model((10, 10), periodic=True), -268.56, 50_000),
        ("8×8 Hubbard torus", hubbard_molecule((8, 8), u=2, periodic=True), -74.470, 100_000),
    ]:
        solution, growing = timed(lambda p=problem, d=dimension: selected_ci(p, d, seed=1))
        energy, dressing = timed(lambda s=solution: s.extensive_energy)
        errors = f"total error {solution.energy - exact:.3g}", f"extensive {energy - exact:.3g}"
        row(name, f"{dimension:,} strings", *errors, f"{growing:.0f} + {dressing:.0f} s")


def picture(_):
    """Draws docs/lattices.png, on ever more of FakeKingston's qubits, against DMRG at bond 64."""
    import matplotlib.pyplot as plt

    from qiskit_fsqd import ground_state

    device, sizes = FakeKingston(), (20, 40, 80, 156)
    noisy_sampler = MPSSampler.from_backend(device)
    errors = {}
    for size in sizes:
        hamiltonian = ising_model([edge for edge in device.coupling_map if max(edge) < size], hx=2)
        exact = HEAVY_HEX if size == 156 else ground_state(hamiltonian, 64, 1).energy

        def run(hamiltonian=hamiltonian, **options):
            options = {"filter": EdgeLayers(), "max_dimension": DIMENSION, "seed": 1} | options
            return FilteredSQD(**options).run(hamiltonian, SHOTS)

        clean, emulated = run(), run(sampler=noisy_sampler, recover=True)
        for name, energy in {
            "Plain SQD": run(filter=None).energy,
            "The paper's filter, on a chain": run(filter=BrickWall(2)).energy,
            "Filter on the graph": clean.energy,
            "The same, emulated noise and recovery": emulated.energy,
            "Size-consistent": clean.extensive_energy,
            "Size-consistent, emulated noise": emulated.extensive_energy,
            "DMRG at bond 32 (classical)": clean.dmrg_energy,
        }.items():
            errors.setdefault(name, []).append(abs(energy - exact) / size)
    print(json.dumps(errors))

    figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
    styles = "C0o-", "C1o-", "C2o-", "C2s--", "C3o-", "C3s--", "k.:"
    for (name, values), style in zip(errors.items(), styles, strict=True):
        axes.loglog(sizes, values, style, label=name)
    axes.set(xlabel="Sites of the heavy hex", ylabel="Energy error per site", ylim=(1e-7, None))
    axes.set_xticks(sizes, sizes)
    axes.set_xticks([], minor=True)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(Path(__file__).parents[2] / "docs" / "lattices.png", dpi=110)


CASES = {"heavy-hex": heavy_hex, "noisy": noisy, "fitting": fitting, "chains": chains}
LONG_CASES = {
    "table": table,
    "controls": controls,
    "squares": squares,
    "hubbard": hubbard,
    "defaults": defaults,
    "error-bars": error_bars,
    "scans": scans,
    "growth": growth,
    "picture": picture,
}
