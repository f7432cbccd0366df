"""DMRG where plain sweeps would settle in a local minimum, or leave their sector."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, fci, gto, scf
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd import Sector, ground_state, ising_chain
from qiskit_fsqd.hamiltonians import hubbard_model, molecular_hamiltonian, xxz_model
from qiskit_fsqd.hamiltonians._sector import occupations
from qiskit_fsqd.tensors.dmrg import _minima
from qiskit_fsqd.tensors.dmrg._problem import Landscape
from qiskit_fsqd.tensors.mpo._hamiltonian import as_hamiltonian
from qiskit_fsqd.tensors.mps._state import to_vector
from tests.helpers import ISING_ENERGIES, dense, lowest_energy, random_hamiltonian

slow = pytest.mark.slow


def stabilized_chain(size):
    """Strong commuting terms, and hopping that conserves several parities."""
    terms = [(p, range(i, i + 3), -0.5) for i in range(1, size - 3, 2) for p in ("XZX", "YZY")]
    terms += [("X", [i], -0.3) for i in range(2, size - 2, 2)]
    terms += [("XZX", range(i, i + 3), -10) for i in range(0, size - 2, 2)]
    return SparsePauliOp.from_sparse_list(terms, size)


def gauge_chain(size, rng):
    """A Z₂ gauge theory, with a conserved charge at every second site."""
    terms = [("X", [i], rng.uniform(0.1, 1)) for i in range(1, size, 2)]
    terms += [("Z", [i], rng.normal(scale=0.3)) for i in range(0, size, 2)]
    for first in range(0, size - 2, 2):
        hopping = rng.uniform(0.3, 1)
        terms += [(letters, range(first, first + 3), hopping) for letters in ("XZX", "YZY")]
    return SparsePauliOp.from_sparse_list(terms, size)


def spin_glass(size, rng):
    terms = [("ZZ", [i, i + gap], rng.normal()) for gap in (1, 2, 3) for i in range(size - gap)]
    terms += [(letter, [i], 0.1 * rng.normal()) for i in range(size) for letter in "XZ"]
    return SparsePauliOp.from_sparse_list(terms, size)


def side_by_side(parts):
    terms, offset = [], 0
    for part in parts:
        terms += [(p, np.add(qubits, offset), c) for p, qubits, c in part.to_sparse_list()]
        offset += part.num_qubits
    return SparsePauliOp.from_sparse_list(terms, offset)


def inside(sector, size):
    bits = np.arange(2**size)[:, None] >> np.arange(size) & 1
    if isinstance(sector.particles, int):
        return bits.sum(axis=1) == sector.particles
    up, down = sector.particles
    return (bits[:, ::2].sum(axis=1) == up) & (bits[:, 1::2].sum(axis=1) == down)


def lowest_among(hamiltonian, kept):
    return np.linalg.eigvalsh(hamiltonian.to_matrix(sparse=True)[kept][:, kept].toarray())[0]


@pytest.mark.usefixtures("sweeps_only")
@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 30), marks=slow)])
def test_hidden_symmetries_do_not_trap_the_sweeps(seeds):
    for seed in seeds:
        ground = ground_state(stabilized_chain(7), seed=seed)
        assert ground.energy == pytest.approx(-31.745683, abs=1e-6)
        assert ground.converged


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 5))])
def test_traps_all_along_a_chain(seed):
    rng = np.random.default_rng(seed)
    parts = [stabilized_chain(11), gauge_chain(9, rng), spin_glass(10, rng)]
    energy = ground_state(side_by_side(parts), seed=seed).energy
    assert energy == pytest.approx(sum(map(lowest_energy, parts)), abs=1e-7)


@slow
@pytest.mark.parametrize("seed", range(4))
def test_one_trap_in_a_long_easy_chain(seed):
    trap = stabilized_chain(11)
    energy = ground_state(side_by_side([ising_chain(50), trap, ising_chain(20)]), seed=seed).energy
    expected = ISING_ENERGIES[50] + lowest_energy(trap) + ISING_ENERGIES[20]
    assert energy == pytest.approx(expected, abs=1e-7)


@settings(max_examples=6)
@given(st.integers(2, 10), st.integers(0, 10**6))
def test_the_whole_vector_is_the_ground_state(size, seed):
    terms = random_hamiltonian(size, seed, reach=3)
    landscape = Landscape(as_hamiltonian(terms), None)
    vector = to_vector(_minima.solved_whole(landscape, 32, np.random.default_rng(seed)))
    energy = np.vdot(vector, terms.to_matrix(sparse=True) @ vector)
    assert energy == pytest.approx(lowest_energy(terms), abs=1e-9)


def test_the_whole_vector_keeps_an_uneven_sector():
    terms, sector = hubbard_model(4, u=3), Sector(particles=(3, 1))
    landscape = Landscape(as_hamiltonian(terms), occupations(sector, 8))
    vector = to_vector(_minima.solved_whole(landscape, 32, np.random.default_rng(0)))
    assert np.linalg.norm(vector[inside(sector, 8)]) == pytest.approx(1)
    assert vector @ terms.to_matrix() @ vector == pytest.approx(
        lowest_among(terms, inside(sector, 8))
    )


TWISTED_HOPPING = SparsePauliOp.from_sparse_list(
    [(p, [i, i + 2], c * (1 + i)) for i in range(5) for p, c in (("XY", 0.2), ("YX", -0.2))], 7
)


@pytest.mark.usefixtures("sweeps_only")
@pytest.mark.parametrize(
    ("hamiltonian", "particles"),
    [
        (xxz_model(4, delta=-1.5), 1),
        (xxz_model(6, delta=-2), 3),
        (xxz_model(7, delta=-2) + TWISTED_HOPPING, 3),
        (hubbard_model(4, u=-100), (2, 1)),
        (hubbard_model(4, u=1e4), (2, 2)),
        pytest.param(xxz_model(12, delta=-2), 6, marks=slow),
        pytest.param(xxz_model(12, delta=-3, periodic=True), 5, marks=slow),
        pytest.param(xxz_model(12, j=-1), 3, marks=slow),
        pytest.param(xxz_model(12, delta=1000), 4, marks=slow),
        pytest.param(hubbard_model(6, u=-8), (3, 3), marks=slow),
        pytest.param(hubbard_model(6, u=100), (2, 1), marks=slow),
    ],
)
def test_hard_sectors(hamiltonian, particles):
    size, sector = hamiltonian.num_qubits, Sector(particles=particles)
    ground = ground_state(hamiltonian, 64, seed=0, sector=sector)
    expected = lowest_among(hamiltonian, inside(sector, size))
    assert ground.energy == pytest.approx(expected, abs=1e-8)
    assert np.linalg.norm(dense(ground.mps)[inside(sector, size)]) == pytest.approx(1, abs=1e-12)

    # With the penalty, no other sector is lower.
    penalized = as_hamiltonian(hamiltonian).penalized(occupations(sector, size), ground.penalty)
    assert lowest_energy(penalized.paulis) + penalized.constant == pytest.approx(expected, abs=1e-7)


@slow
def test_a_ferromagnet_in_a_sector_has_one_domain_wall():
    # Far from the ends, the wall's energy does not depend on the length or on its place.
    short = xxz_model(12, delta=-4)
    wall = lowest_among(short, inside(Sector(particles=6), 12)) + 4 * 11
    ground = ground_state(xxz_model(70, delta=-4), seed=0, sector=Sector(particles=25))
    assert ground.energy == pytest.approx(-4 * 69 + wall, abs=1e-6)


@slow
def test_free_fermions_in_a_sector_of_a_long_chain():
    levels = np.sort(4 * np.cos(np.pi * np.arange(1, 67) / 67))
    ground = ground_state(xxz_model(66, delta=0), 48, seed=0, sector=Sector(particles=6))
    assert ground.energy == pytest.approx(levels[:6].sum(), abs=1e-6)


@pytest.mark.parametrize(("atoms", "electrons"), [(4, (2, 2)), pytest.param(6, (4, 2), marks=slow)])
def test_stretched_molecules(atoms, electrons):
    molecule = gto.M(atom=[("H", (0, 0, 4 * i)) for i in range(atoms)], basis="sto3g", verbose=0)
    orbitals = scf.RHF(molecule).run().mo_coeff
    one_body = orbitals.T @ scf.hf.get_hcore(molecule) @ orbitals
    two_body = ao2mo.restore(1, ao2mo.kernel(molecule, orbitals), atoms)
    _, matrix = fci.direct_spin1.pspace(one_body, two_body, atoms, electrons)

    hamiltonian = molecular_hamiltonian(one_body, two_body, constant=molecule.energy_nuc())
    energy = ground_state(hamiltonian, 64, seed=0, sector=Sector(particles=electrons)).energy
    assert energy == pytest.approx(np.linalg.eigvalsh(matrix)[0] + molecule.energy_nuc(), abs=1e-9)
    assert atoms != 4 or energy == pytest.approx(-1.8663437, abs=1e-7)
