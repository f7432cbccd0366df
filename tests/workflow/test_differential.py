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
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import orth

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


def subspace_levels(result, case):
    """Return the Ritz values among the result's strings, carried back through its filter."""
    states = np.eye(2**result.num_qubits, dtype=complex)[[int(s, 2) for s in result.bitstrings]]
    if (circuit := result.experiment.filter_circuit) is not None and result.orbitals is None:
        states = states @ Operator(circuit).data.T
    states = [case.restrict(state) for state in states]
    if result.orbitals is not None:
        shape = case.problem.num_orbitals, case.problem.particles
        states = [ffsim.apply_orbital_rotation(v, result.orbitals, *shape) for v in states]

    basis = orth(np.transpose(states), rcond=1e-9)
    return np.linalg.eigvalsh(basis.conj().T @ case.matrix @ basis)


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

    # Several grown states of qubits may come from several subspaces, of which one is shown.
    if isinstance(case.problem, Molecule) or not (options["expand"] and len(found) > 1):
        excess = found - subspace_levels(result, case)[: len(found)]
        assert excess.min() >= -tolerance
        assert excess.max() <= tolerance or result.leakage is not None  # A penalty bends a state.

    # Growth may raise the ground energy to keep all of several states.
    if result.sampled_energy is not None and not (options["expand"] and len(found) > 1):
        assert found[0] <= result.sampled_energy + tolerance
    if options["expand"] and options["max_dimension"] >= 2**result.num_qubits:
        assert found == pytest.approx(levels[: options["num_states"]], abs=100 * tolerance)


def check_warnings(messages, result, case, options):
    """Each warning must be a known one that applies, and states may not go missing in silence."""
    levels = np.linalg.eigvalsh(case.matrix)
    errors = result.energies - levels[: len(result.energies)]
    is_inexact = errors.max() > 1e-6 * np.abs(levels).max() + 1e-10
    is_short = len(errors) < options["num_states"]
    is_unexplored = options["num_states"] > 1 and not options["expand"]
    applies = {
        "num_states": is_short,
        "States may be missing": is_unexplored,
        "A state is missing": is_inexact,
        "beats the shots": is_inexact and options["controls"],
        "too little of the requested sector": options["controls"] and result.leakage is not None,
        "not a spin eigenstate": isinstance(case.problem, Molecule),
        "The filter is too weak": case.options["filter"] is not None,
    }
    for message in messages:
        assert any(holds and text in message for text, holds in applies.items()), message

    if is_short or (is_unexplored and is_inexact and result.leakage is None):
        assert any("missing" in message or "num_states" in message for message in messages)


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

    def checked(options, solve, *arguments, **keywords):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FSQDWarning)
            result = solve(*arguments, **keywords)
        messages = [str(each.message) for each in caught if each.category is FSQDWarning]
        check_result(result, case, options)
        check_warnings(messages, result, case, options)
        return result

    first, second = search_options(), search_options()
    sampler = MPSSampler(readout_error=pick(rng, 0.0, 0.0, 0.1))
    routine = FilteredSQD(sampler, strategy="exact", seed=seed, **case.options, **first)
    result = checked(first, routine.run, case.problem, pick(rng, 5, 300), **case.arguments)

    result.save(folder / "file")
    loaded = load(folder / "file")
    assert (loaded.energies, loaded.bitstrings) == (result.energies, result.bitstrings)
    check_result(loaded, case, first)
    checked(second, FilteredSQD(**second).process, loaded.experiment)


@pytest.mark.parametrize(
    "seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(FIRST, LAST))]
)
def test_no_energy_is_wrong(seed, tmp_path):
    if seed in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[seed]):
            run_case(seed, tmp_path)
    else:
        run_case(seed, tmp_path)
