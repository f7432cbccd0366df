"""The mean field and the starting determinant of spin-dependent integrals."""

import ffsim
import numpy as np
import pytest

from qiskit_fsqd.hamiltonians import Molecule
from qiskit_fsqd.orbitals._determinant import lowest_determinant
from qiskit_fsqd.orbitals._hartree_fock import canonical_orbitals
from qiskit_fsqd.subspace._strings import labels
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator
from tests.molecules import determinants
from tests.unrestricted import random_unrestricted, uhf_matrix


def test_no_single_excitation_couples_to_the_hartree_fock_determinant():
    turns = np.array([ffsim.random.random_orthogonal(4, seed=seed) for seed in (1, 2)])
    integrals = random_unrestricted(4, (1, 2), seed=1).integrals.rotated(turns)
    canonical = integrals.rotated(canonical_orbitals(integrals, (1, 2)))
    molecule = Molecule(definition=canonical, particles=(1, 2))

    strings = [int(string, 2) for string in determinants(molecule)]
    is_single = [(string ^ strings[0]).bit_count() == 2 for string in strings]
    assert np.abs(uhf_matrix(molecule)[0, is_single]).max() < 1e-5


@pytest.mark.parametrize("seed", range(5))
def test_no_single_move_lowers_the_starting_determinant(seed):
    molecule = random_unrestricted(5, (2, 3), seed)
    energies = dict(zip(determinants(molecule), np.diag(uhf_matrix(molecule)), strict=True))
    (found,) = labels(lowest_determinant(DeterminantOperator(molecule.integrals, (2, 3))), 10)

    near = [each for each in energies if (int(each, 2) ^ int(found, 2)).bit_count() <= 2]
    assert min(near, key=energies.get) == found
