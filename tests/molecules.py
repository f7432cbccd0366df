"""Molecules, and reference answers that use only PySCF."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, scf
from scipy.stats import ortho_group

from qiskit_fsqd.hamiltonians import Molecule
from qiskit_fsqd.hamiltonians._integrals import Integrals

mixed_spin_allowed = pytest.mark.filterwarnings("ignore:The state is not a spin eigenstate")

GEOMETRIES = {
    "H2": ("H 0 0 0; H 0 0 0.74", 0),
    "H4 stretched": ("H 0 0 0; H 0 0 2.0; H 0 0.3 4.1; H 0.2 0 6.3", 0),
    "H5 doublet": ("H 0 0 0; H 0 0 1.0; H 0 0.4 2.1; H 0.3 0 3.0; H 0 0 4.2", 1),
    "LiH": ("Li 0 0 0; H 0 0 1.6", 0),
    "CH2 triplet": ("C 0 0 0; H 0 0.99 0.43; H 0 -0.99 0.43", 2),
    "H2O": ("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", 0),
}


@functools.cache
def real_molecule(name):
    """In STO-3G, and in restricted Hartree-Fock orbitals."""
    atoms, spin = GEOMETRIES[name]
    system = gto.M(atom=atoms, basis="sto-3g", spin=spin, verbose=0)
    field = scf.RHF(system).run()
    orbitals = field.mo_coeff
    one_body = orbitals.T @ field.get_hcore() @ orbitals
    two_body = ao2mo.kernel(system, orbitals)
    return Molecule.from_integrals(one_body, two_body, system.nelec, system.energy_nuc())


def random_molecule(size, particles, seed):
    rng = np.random.default_rng(seed)
    one_body = rng.normal(size=(size, size))
    factors = rng.normal(size=(3, size, size))
    factors = factors + factors.swapaxes(1, 2)
    two_body = np.einsum("kpq,krs->pqrs", factors, factors) / 12
    return Molecule.from_integrals(one_body + one_body.T, two_body, particles, rng.normal())


def determinants(molecule):
    """All strings in blocked order, as PySCF orders a flattened vector."""
    size = molecule.num_orbitals
    up, down = (fci.cistring.make_strings(range(size), count) for count in molecule.particles)
    return [f"{b:0{size}b}{a:0{size}b}" for a in up for b in down]


def fci_matrix(molecule):
    """The dense Hamiltonian among ``determinants(molecule)``, with its constant."""
    size, particles = molecule.num_orbitals, molecule.particles
    solver = fci.direct_nosym
    one_body, two_body = np.array(molecule.one_body), np.array(molecule.two_body)
    absorbed = solver.absorb_h1e(one_body, two_body, size, particles, 0.5)
    identity = np.eye(len(determinants(molecule)))
    links = [fci.cistring.gen_linkstr_index(range(size), count) for count in particles]
    columns = [solver.contract_2e(absorbed, u, size, particles, links).ravel() for u in identity]
    return np.array(columns).T + molecule.constant * identity


def fci_levels(molecule):
    return np.linalg.eigvalsh(fci_matrix(molecule))


def disguised(molecule, seed, scale):
    """The same molecule in random orbitals, at another scale and chemical potential."""
    size = molecule.num_orbitals
    turned = molecule.integrals.rotated(ortho_group.rvs(size, random_state=seed))
    constant = turned.constant - 0.7 * sum(molecule.particles)
    tables = (turned.one_body + 0.7 * np.eye(size), turned.two_body, constant)
    return replace(molecule, definition=Integrals(*(scale * table for table in tables)))
