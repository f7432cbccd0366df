"""How often the error bar of the sampled correction covers the complete sum.

    python -m tests.benchmarks [--data FOLDER] error_bars

Every part is summed once, and samples of the usual size are then drawn from those sums. Only
``chain`` needs no folder. ``molecules`` says where the files are from.
"""

import dataclasses
import math
from functools import partial

import numpy as np

import qiskit_fsqd as fsqd
from qiskit_fsqd.subspace.growth._correction import Perturbed, map_parts
from qiskit_fsqd.subspace.growth._semistochastic import _mean, _sample_size, _whole_and_cut
from tests.benchmarks.harness import row

SAMPLES = 4000


def print_row(name, result):
    state = Perturbed.of(result.frame.operator, result.pairs, 0)
    num_terms = state.operator.count_terms(state.strings, state.vector)
    num_parts, count = _sample_size(num_terms, state.budget, state.max_part_terms)
    sums = map_parts(_whole_and_cut, (state, state.budget, num_parts), range(num_parts), None)
    gains = np.array([whole.energy - cut.energy for whole, cut in sums])

    rng = np.random.default_rng(0)
    drawn = (num_parts * rng.choice(gains, count, replace=False) for _ in range(SAMPLES))
    values, errors = np.array([_mean(sample.tolist()) for sample in drawn]).T
    errors *= math.sqrt(1 - count / num_parts)
    shares = [np.mean(np.abs(values - gains.sum()) <= bars * errors) for bars in (1, 2, 3)]

    row(
        name,
        f"correction {sum(whole.energy for whole, _ in sums):.2e}",
        f"small terms {gains.sum():.1e}",
        f"error bar {np.median(errors):.1e}",
        "within 1, 2 and 3 bars: " + ", ".join(f"{share:.0%}" for share in shares),
    )


def molecule(name, dimension, orbitals, spin, data):
    if data is None:
        print(f"| `{name}`: skipped, for want of --data |")
        return

    problem = dataclasses.replace(fsqd.read_fcidump(data / f"{name}.fcidump"), total_spin=spin)
    chosen = orbitals and fsqd.Orbitals(orbitals)
    routine = fsqd.FilteredSQD(filter=chosen, expand=True, max_dimension=dimension, seed=1)
    print_row(f"`{name}`, `total_spin={spin}`, {dimension} strings", routine.run(problem, 1000))


def chain(data):
    routine = fsqd.FilteredSQD(filter=fsqd.BrickWall(2), seed=1)
    print_row("`ising_chain(100)`", routine.run(fsqd.ising_chain(100), 10_000))


CASES = {
    "chain": chain,
    "nitrogen": partial(molecule, "n2_ccpvdz_1.1", 10_000, "natural", None),
    "singlet": partial(molecule, "n2_ccpvdz_1.1", 3000, "natural", 0),
    "iron_sulfur": partial(molecule, "fe2s2_20o", 2000, None, None),
}
