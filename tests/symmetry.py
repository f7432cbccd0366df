"""Dense references for states of one spin and irrep, which use only PySCF."""

import functools

import numpy as np
from pyscf import ao2mo, fci, gto, scf

from qiskit_fsqd import Molecule
from tests.molecules import determinants, fci_matrix

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


@functools.cache
def spin_square_matrix(size, particles):
    shape = [fci.cistring.num_strings(size, count) for count in particles]
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([fci.spin_op.contract_ss(unit, size, particles).ravel() for unit in units])


def symmetric_states(molecule):
    """Orthonormal columns that span the molecule's spin and irrep, among its determinants."""
    is_kept = np.ones(len(determinants(molecule)), dtype=bool)
    if molecule.irrep is not None:
        bits = np.array([list(map(int, string[::-1])) for string in determinants(molecule)])
        irreps = np.bitwise_xor.reduce(bits * np.tile(molecule.orbital_irreps, 2), axis=1)
        is_kept = irreps == molecule.irrep

    columns = np.eye(len(is_kept))[:, is_kept]
    if (spin := molecule.total_spin) is None:
        return columns
    squared = spin_square_matrix(molecule.num_orbitals, molecule.particles)
    values, vectors = np.linalg.eigh(squared[np.ix_(is_kept, is_kept)])
    return columns @ vectors[:, np.abs(values - spin * (spin + 1)) < 1e-6]


def symmetric_levels(molecule):
    states = symmetric_states(molecule)
    return np.linalg.eigvalsh(states.T @ fci_matrix(molecule) @ states)


def projected_functions(molecule, strings):
    """The normalized projection of each string, as columns."""
    states, places = symmetric_states(molecule), determinants(molecule)
    functions = states @ states[[places.index(string) for string in strings]].T
    return functions / np.linalg.norm(functions, axis=0)


def fci_vector(solution, molecule, level=0):
    """A solution's state vector, in PySCF's order and with its signs."""
    amplitudes = solution.to_statevector(level).data
    return amplitudes[[int(string, 2) for string in determinants(molecule)]].real


@functools.cache
def symmetric_molecule(atoms=WATER, spin=0):
    """In STO-3G, with the irreps of its restricted Hartree-Fock orbitals."""
    system = gto.M(atom=atoms, basis="sto-3g", spin=spin, symmetry=True, verbose=0)
    field = scf.RHF(system).run()
    orbitals = field.mo_coeff
    return Molecule.from_integrals(
        orbitals.T @ field.get_hcore() @ orbitals,
        ao2mo.kernel(system, orbitals),
        system.nelec,
        system.energy_nuc(),
        orbital_irreps=field.get_orbsym() % 10,
    )
