"""Spin-dependent integrals, their files, and reference answers from PySCF's direct_uhf."""

import functools

import numpy as np
from pyscf import ao2mo, gto, scf
from pyscf.fci import direct_uhf

from qiskit_fsqd.hamiltonians import Molecule
from tests.molecules import determinants


def random_unrestricted(size, particles, seed):
    """No block says anything of another, and (↑↑|↓↓) is far from (↓↓|↑↑)."""
    rng = np.random.default_rng(seed)
    one_body = rng.normal(size=(2, size, size))
    factors = rng.normal(size=(4, 3, size, size))
    factors = factors + factors.swapaxes(2, 3)
    two_body = [
        np.einsum("kpq,krs->pqrs", factors[left], factors[right]) / 12
        for left, right in [(0, 0), (1, 2), (3, 3)]
    ]
    return Molecule.from_integrals(one_body + one_body.swapaxes(1, 2), two_body, particles, 0.25)


@functools.cache
def water_cation():
    """In STO-3G and UHF orbitals, which are sorted by irrep as Psi4 does. It returns the irreps."""
    atoms = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
    system = gto.M(atom=atoms, basis="sto-3g", charge=1, spin=1, symmetry=True, verbose=0)
    field = scf.UHF(system).run()
    irreps = np.array(field.get_orbsym())
    up, down = (
        np.asarray(orbitals)[:, np.argsort(labels, kind="stable")]
        for orbitals, labels in zip(field.mo_coeff, irreps, strict=True)
    )

    one_body = [c.T @ field.get_hcore() @ c for c in (up, down)]
    pairs = [(up, up), (up, down), (down, down)]
    two_body = [ao2mo.general(field._eri, (a, a, b, b)) for a, b in pairs]
    molecule = Molecule.from_integrals(one_body, two_body, system.nelec, system.energy_nuc())
    return molecule, tuple(np.sort(irreps[0]).tolist())


def uhf_matrix(molecule):
    """The dense Hamiltonian among ``determinants(molecule)``, with its constant."""
    size, particles = molecule.num_orbitals, molecule.particles
    one_body = np.array(np.broadcast_to(molecule.one_body, (2, size, size)))
    two_body = np.array(np.broadcast_to(molecule.two_body, (3, size, size, size, size)))
    absorbed = direct_uhf.absorb_h1e(one_body, two_body, size, particles, 0.5)
    identity = np.eye(len(determinants(molecule)))
    columns = [direct_uhf.contract_2e(absorbed, unit, size, particles).ravel() for unit in identity]
    return np.array(columns).T + molecule.constant * identity


def molpro_text(molecule, header=""):
    up_up, up_down, down_down = molecule.two_body
    blocks = [_lines(up_up), _lines(down_down), _lines(up_down, same_spin=False)]
    blocks += map(_lines, molecule.one_body)
    body = "".join(block + " 0.0 0 0 0 0\n" for block in blocks)
    return _text(molecule, f"NORB={molecule.num_orbitals},\n{header} IUHF=1,", body)


def psi4_text(molecule, header=""):
    up_up, up_down, down_down = molecule.two_body
    body = _lines(up_up, (0, 0)) + _lines(down_down, (1, 1)) + _lines(up_down, (0, 1), False)
    body += _lines(molecule.one_body[0], (0,)) + _lines(molecule.one_body[1], (1,))
    return _text(molecule, f"NORB={molecule.num_qubits},\n{header} UHF=.TRUE.,", body)


def _text(molecule, header, body):
    up, down = molecule.particles
    header = f" &FCI NELEC={up + down},MS2={up - down},{header}\n &END\n"
    return f"{header}{body} {molecule.constant!r} 0 0 0 0\n"


def _lines(array, spins=None, same_spin=True):
    lines = []
    for index in map(tuple, np.argwhere(np.abs(array) > 1e-12)):
        first, second = index[:2], index[2:]
        if first < first[::-1] or second < second[::-1] or (same_spin and first < second):
            continue
        numbers = (
            np.add(index, 1) if spins is None else np.multiply(index, 2) + np.repeat(spins, 2) + 1
        )
        lines.append(f" {array[index]:.17g} {' '.join(map(str, [*numbers, 0, 0][:4]))}\n")
    return "".join(lines)
