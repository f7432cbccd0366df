"""Symmetric problems, their exact low states by PySCF and SciPy, and what it is to drop one."""

from functools import cache
from typing import NamedTuple

import numpy as np
from pyscf import ao2mo, fci, gto, mcscf, scf
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from qiskit_fsqd import Molecule, Orbitals, Sector
from qiskit_fsqd.hamiltonians import hubbard_molecule, ising_model, xxz_model
from tests.molecules import determinants

NUM_LEVELS = 24
DENSE_SIZE = 1300


def hubbard(lattice, u, particles, spin=None):
    model = hubbard_molecule(lattice, u=u, periodic=True, particles=particles)
    return Molecule.from_integrals(model.one_body, model.two_body, particles, total_spin=spin)


def active(atoms, size, particles, spin=None):
    """In STO-3G. The orbitals have the point group's symmetry, which is not declared."""
    excess = 2 * atoms.startswith("O")
    field = scf.RHF(gto.M(atom=atoms, spin=excess, symmetry=True, verbose=0)).run()
    space = mcscf.CASCI(field, size, particles)
    one_body, constant = space.get_h1eff()
    two_body = ao2mo.restore(1, space.get_h2eff(), size)
    return Molecule.from_integrals(one_body, two_body, particles, constant, total_spin=spin)


def hydrogen_ring(size, bond):
    radius, angles = bond / (2 * np.sin(np.pi / size)), 2 * np.pi * np.arange(size) / size
    return "; ".join(f"H {radius * np.cos(a):.12f} {radius * np.sin(a):.12f} 0" for a in angles)


# Each gives a Molecule, or a Pauli sum and the number of ones of its sector, if any.
PROBLEMS = {
    "ring 6, U=-8": lambda: hubbard(6, -8, (3, 3)),
    "ring 6, U=8": lambda: hubbard(6, 8, (3, 3)),
    "ring 7, U=4, doped": lambda: hubbard(7, 4, (3, 3)),
    "ring 7, U=-8, doped": lambda: hubbard(7, -8, (3, 3)),
    "ring 8, U=4": lambda: hubbard(8, 4, (4, 4)),
    "ring 8, U=8, doped": lambda: hubbard(8, 8, (3, 3)),
    "ring 8, U=-8, doped, singlets": lambda: hubbard(8, -8, (3, 3), 0),
    "ring 7, U=4, doublets": lambda: hubbard(7, 4, (4, 3), 0.5),
    "ladder 2x3, U=4, doped": lambda: hubbard((2, 3), 4, (2, 2)),
    "ladder 2x4, U=-8": lambda: hubbard((2, 4), -8, (4, 4)),
    "ladder 2x4, U=8, doped": lambda: hubbard((2, 4), 8, (3, 3)),
    "ladder 2x4, U=4, singlets": lambda: hubbard((2, 4), 4, (4, 4), 0),
    "torus 3x3, U=8, dilute": lambda: hubbard((3, 3), 8, (2, 2)),
    "torus 3x3, U=-8, dilute": lambda: hubbard((3, 3), -8, (2, 2)),
    "torus 3x3, U=4, doped": lambda: hubbard((3, 3), 4, (3, 2)),
    "H4 square": lambda: active(hydrogen_ring(4, 1.2), 4, (2, 2)),
    "H6 ring": lambda: active(hydrogen_ring(6, 1.5), 6, (3, 3)),
    "H6 ring, singlets": lambda: active(hydrogen_ring(6, 1.0), 6, (3, 3), 0),
    "N2": lambda: active("N 0 0 0; N 0 0 1.1", 8, (5, 5)),
    "N2 stretched": lambda: active("N 0 0 0; N 0 0 2.0", 6, (3, 3)),
    "N2, triplets": lambda: active("N 0 0 0; N 0 0 1.3", 8, (6, 4), 1),
    "O2": lambda: active("O 0 0 0; O 0 0 1.2", 8, (6, 6)),
    "Heisenberg ring": lambda: (xxz_model(10, periodic=True), None),
    "Heisenberg ring, sector": lambda: (xxz_model(12, periodic=True), 6),
    "Heisenberg torus": lambda: (xxz_model((3, 3), periodic=True), None),
    "ferromagnetic ring": lambda: (xxz_model(10, j=-1, delta=1.5, periodic=True), None),
    "XXZ ring, easy plane": lambda: (xxz_model(10, delta=-0.5, periodic=True), None),
    "XXZ ring, easy axis, sector": lambda: (xxz_model(12, delta=3, periodic=True), 6),
    "XXZ torus, sector": lambda: (xxz_model((3, 4), delta=0.5, periodic=True), 5),
    "Ising ring, ordered": lambda: (ising_model(10, hx=0.4, periodic=True), None),
    "Ising ring, disordered": lambda: (ising_model(10, hx=2, periodic=True), None),
    "Ising torus": lambda: (ising_model((3, 3), hx=1.5, periodic=True), None),
}


class Spectrum(NamedTuple):
    problem: object
    sector: Sector | None
    dimension: int
    places: np.ndarray
    """Where the rows of ``states`` lie in a state vector."""
    levels: np.ndarray
    states: np.ndarray


@cache
def spectrum(name):
    problem = PROBLEMS[name]()
    if isinstance(problem, Molecule):
        return molecular_spectrum(problem)

    hamiltonian, ones = problem
    places = np.arange(2**hamiltonian.num_qubits)
    places = places if ones is None else places[np.bitwise_count(places) == ones]
    matrix = sparse.csr_array(hamiltonian.to_matrix(sparse=True).real)[places][:, places]
    levels, states = np.linalg.eigh(matrix.toarray())
    sector = None if ones is None else Sector(particles=ones)
    return Spectrum(hamiltonian, sector, len(places), places, levels, states)


def molecular_spectrum(molecule):
    size, particles, spin = molecule.num_orbitals, molecule.particles, molecule.total_spin
    one_body, two_body = np.array(molecule.one_body), np.array(molecule.two_body)
    places = np.array([int(string, 2) for string in determinants(molecule)])

    count = len(places)
    if spin is None and count <= DENSE_SIZE:
        matrix = fci.direct_spin1.pspace(one_body, two_body, size, particles, np=count)[1]
        levels, states = np.linalg.eigh(matrix)
        return Spectrum(molecule, None, count, places, levels + molecule.constant, states)

    absorbed = fci.direct_spin1.absorb_h1e(one_body, two_body, size, particles, 0.5)

    def multiply(vector):
        product = fci.direct_spin1.contract_2e(absorbed, vector, size, particles).ravel()
        if spin is None:
            return product
        squared = fci.spin_op.contract_ss(vector, size, particles).ravel()
        return product + 5 * (squared - spin * (spin + 1) * vector)

    start = np.random.default_rng(0).normal(size=count)
    operator = LinearOperator((count, count), multiply, dtype=float)
    levels, states = eigsh(operator, NUM_LEVELS, which="SA", v0=start, ncv=80)
    if spin is not None:  # Here S = M, so the states of higher spin are those of M + 1.
        up, down = (fci.cistring.num_strings(size, particles[k] + 1 - 2 * k) for k in (0, 1))
        count -= up * down
    return Spectrum(molecule, None, count, places, levels + molecule.constant, states)


def standing_waves(lattice):
    """Orbitals in which the strings fall into blocks by reflection, as a search may find them."""
    hopping = np.array(lattice.one_body)
    hopping[0, 0] += 1e-3
    return Orbitals(np.linalg.eigh(hopping)[1])


def dropped_levels(exact, result):
    """Return the exact levels that have no partner, though the states found are accurate enough.

    A level has no partner if some state at or below it has under a tenth of its weight in the span
    of those found. A found state's error is how far it lies above the exact ones that it consists
    of. The level is dropped if, with twice the largest such error, it would still have been found.
    """
    count = len(result.energies)
    levels, states = exact.levels[:NUM_LEVELS], exact.states[:, :NUM_LEVELS]
    found = np.array([result.to_statevector(level).data[exact.places] for level in range(count)])
    overlaps = found @ states

    weights = np.abs(overlaps) ** 2 + 1e-30
    error = np.max(result.energies - weights @ levels / weights.sum(axis=1))
    is_in_reach = levels + 2 * error + 1e-6 < result.energies[-1]

    def is_missing(level):
        below = overlaps[:, levels <= level + 1e-8]
        return below.shape[1] > count or np.linalg.svd(below, compute_uv=False)[-1] ** 2 < 0.1

    return [level for level in levels[:count][is_in_reach[:count]] if is_missing(level)]
