"""Random small problems under random options, against dense diagonalization.

``FSQD_CASES=44:3000 python -m pytest -m slow tests/workflow/test_differential.py`` runs more seeds.
"""

import itertools
import os
import warnings
from typing import NamedTuple

import ffsim
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    FSQDWarning,
    Krylov,
    MPSSampler,
    Orbitals,
    Sector,
    Staircase,
    load,
)
from qiskit_fsqd.hamiltonians import Molecule, hubbard_molecule
from tests.helpers import random_gates, random_hamiltonian
from tests.molecules import fci_matrix, random_molecule

QUICK = [*range(24), 43]
FIRST, LAST = map(int, os.environ.get("FSQD_CASES", "44:300").split(":"))

# The search may find nothing of the sector in a poor state. It must then say so. Any refusal that
# is not listed here fails: check that it is right before you add its seed.
REFUSED = {236: "No shot lies in the sector"}


class Case(NamedTuple):
    problem: object
    matrix: np.ndarray
    """The Hamiltonian among the states that are allowed."""
    restrict: object
    """Takes a state vector on all qubits to those states."""
    options: dict
    arguments: dict


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def conserving_hamiltonian(size, rng):
    """Complex hopping at any range, with interactions and fields that favour another sector."""
    terms = [("Z", [site], 2 * rng.normal()) for site in range(size)]
    for pair in itertools.combinations(range(size), 2):
        if rng.random() < 0.6:
            real, imaginary, interaction = rng.normal(size=3) * [1, rng.integers(2), 1.5]
            terms += [("XX", pair, real), ("YY", pair, real), ("ZZ", pair, interaction)]
            terms += [("XY", pair, imaginary), ("YX", pair, -imaginary)]
    return SparsePauliOp.from_sparse_list(terms, size)


def qubit_case(rng, seed):
    size = int(rng.integers(1, 8))
    hamiltonian, sector = random_hamiltonian(size, seed, reach=3), None
    inside = np.arange(2**size)
    if rng.random() < 0.5:
        hamiltonian = conserving_hamiltonian(size, rng)
        sector = Sector(particles=int(rng.integers(size + 1)))
        inside = inside[np.bitwise_count(inside) == sector.particles]
    hamiltonian = pick(rng, 1, 1, 1e-4, 1e4) * hamiltonian

    own = (random_gates(size, seed, 3), QuantumCircuit(size))
    options = {
        "filter": pick(rng, None, BrickWall(1), BrickWall(2), Staircase(1), "auto", *own),
        "reorder": bool(rng.integers(2)),
    }
    circuits = [random_gates(size, seed + k) for k in (1, 2)]
    krylov = Krylov(f"{rng.choice(inside):0{size}b}", steps=3)
    state = pick(rng, None, None, None, circuits, krylov)
    matrix = hamiltonian.to_matrix()[np.ix_(inside, inside)]
    return Case(
        hamiltonian, matrix, lambda v: v[inside], options, {"sector": sector, "state": state}
    )


def molecule_case(rng, seed):
    size = int(rng.integers(1, 6))
    particles = tuple(rng.integers(size + 1, size=2).tolist())
    kind = rng.integers(3)
    if kind == 0:
        molecule = random_molecule(size, particles, seed)
    elif kind == 1:
        u = pick(rng, -6.0, 0.0, 4.0, 50.0)
        molecule = hubbard_molecule(size, u=u, periodic=bool(rng.integers(2)), particles=particles)
    else:  # Plane waves, which have only four-fold symmetry.
        p, q, r, s = np.indices((size,) * 4)
        one_body = np.diag(-2 * np.cos(2 * np.pi * np.arange(size) / size))
        two_body = 4 / size * ((p + r - q - s) % size == 0)
        molecule = Molecule.from_integrals(one_body, two_body, particles)

    matrix = np.linalg.qr(rng.normal(size=(size, size)))[0]
    options = {"filter": pick(rng, None, Orbitals(), Orbitals("natural"), Orbitals(matrix))}

    def restrict(vector):
        return ffsim.qiskit.qiskit_vec_to_ffsim_vec(vector, size, particles)

    state = pick(rng, None, None, None, Krylov(steps=3))
    return Case(molecule, fci_matrix(molecule), restrict, options, {"state": state})


def check_result(result, case, options):
    levels = np.linalg.eigvalsh(case.matrix)
    tolerance = 1e-8 * np.abs(levels).max() + 1e-12  # The second for a level at zero.
    found = np.array(result.energies)
    assert (found >= levels[: len(found)] - tolerance).all()
    for classical in (result.sampled_energy, result.selected_ci_energy, result.noise_energy):
        assert classical is None or classical >= levels[0] - tolerance

    for level, energy in enumerate(found):
        vector = case.restrict(result.to_statevector(level).data)
        assert np.linalg.norm(vector) == pytest.approx(1)
        assert np.vdot(vector, case.matrix @ vector).real == pytest.approx(energy, abs=tolerance)
    assert result.expectation_value(case.problem) == pytest.approx(found[0], abs=tolerance)

    # Growth may raise the ground energy to keep all of several states.
    if result.sampled_energy is not None and not (options["expand"] and len(found) > 1):
        assert found[0] <= result.sampled_energy + tolerance
    if options["expand"] and options["max_dimension"] >= 2**result.num_qubits:
        assert found == pytest.approx(levels[: options["num_states"]], abs=100 * tolerance)


def run_case(seed, folder):
    rng = np.random.default_rng(seed)
    case = molecule_case(rng, seed) if seed % 3 == 0 else qubit_case(rng, seed)
    can_recover = seed % 3 == 0 or case.arguments["sector"] or case.options["filter"] is not None

    def search_options():
        return {
            "max_dimension": pick(rng, 4, 12, 1024),
            "recover": bool(can_recover and rng.integers(2)),
            "expand": bool(rng.integers(2)),
            "num_states": min(pick(rng, 1, 1, 2, 3), len(case.matrix)),
            "controls": rng.random() < 0.2,
        }

    first, second = search_options(), search_options()
    sampler = MPSSampler(readout_error=pick(rng, 0.0, 0.0, 0.1))
    routine = FilteredSQD(sampler, strategy="exact", seed=seed, **case.options, **first)
    result = routine.run(case.problem, pick(rng, 5, 300), **case.arguments)
    check_result(result, case, first)

    result.save(folder / "file")
    loaded = load(folder / "file")
    assert (loaded.energies, loaded.bitstrings) == (result.energies, result.bitstrings)
    check_result(loaded, case, first)
    check_result(FilteredSQD(**second).process(loaded.experiment), case, second)


@pytest.mark.parametrize(
    "seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(FIRST, LAST))]
)
def test_no_energy_is_wrong(seed, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FSQDWarning)
        if seed in REFUSED:
            with pytest.raises(ValueError, match=REFUSED[seed]):
                run_case(seed, tmp_path)
        else:
            run_case(seed, tmp_path)
