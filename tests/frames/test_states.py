"""What a solution says of each of its states, against PySCF and dense algebra."""

import dataclasses

import numpy as np
import pytest
from pyscf import fci

from qiskit_fsqd import FilteredSQD, Orbitals, diagonalize, ising_chain
from tests.helpers import as_strings
from tests.molecules import mixed_spin_allowed, random_molecule


def fci_vector(result, level, size, particles):
    up, down = (fci.cistring.make_strings(range(size), count) for count in particles)
    return result.to_statevector(level).data[up[:, None] | down << size].real.copy()


@mixed_spin_allowed
@pytest.mark.parametrize(
    ("particles", "spin"), [((3, 2), None), ((3, 2), 0.5), ((2, 2), 0), ((2, 2), 1), ((3, 2), 1.5)]
)
def test_densities_and_spins_of_truncated_states_are_pyscfs(particles, spin):
    molecule = dataclasses.replace(random_molecule(5, particles, 0), total_spin=spin)
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    routine = FilteredSQD(
        filter=Orbitals(rotation), expand=True, num_states=3, max_dimension=15, seed=0
    )
    result = routine.run(molecule, 100)
    vectors = [fci_vector(result, level, 5, particles) for level in range(3)]

    for level, vector in enumerate(vectors):
        expected = fci.direct_spin1.make_rdm1s(vector, 5, particles)
        np.testing.assert_allclose(result.rdm(1, level, spin_resolved=True), expected, atol=1e-9)
        square, _ = fci.spin_op.spin_square0(vector, 5, particles)
        assert result.spin_squares[level] == pytest.approx(square, abs=1e-9)

    for bra, ket in [(0, 2), (2, 1), (1, 1)]:
        expected = fci.direct_spin1.trans_rdm1(vectors[bra], vectors[ket], 5, particles)
        np.testing.assert_allclose(result.transition_rdm(bra, ket), expected, atol=1e-9)


@mixed_spin_allowed
def test_what_cannot_be_given_is_refused():
    qubits = diagonalize(ising_chain(3), as_strings(range(8), 3), num_states=2)
    assert qubits.spin_squares is None
    for ask in (lambda: qubits.transition_rdm(0, 1), lambda: qubits.rdm(spin_resolved=True)):
        with pytest.raises(ValueError, match="need a Molecule"):
            ask()
    with pytest.raises(ValueError, match="num_states=3"):
        qubits.extrapolate(level=2)

    electrons = diagonalize(random_molecule(2, (1, 1), 0), ["0101", "1010"])
    with pytest.raises(ValueError, match="Use order=1"):
        electrons.rdm(2, spin_resolved=True)
    with pytest.raises(ValueError, match="num_states=2"):
        electrons.transition_rdm(0, 1)
