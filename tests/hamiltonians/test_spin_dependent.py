"""Spin-dependent integrals as a user gives them, and as a Pauli sum."""

import numpy as np
import pytest
from pyscf import ao2mo
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd import diagonalize
from qiskit_fsqd.hamiltonians import Molecule
from tests.molecules import determinants
from tests.unrestricted import random_unrestricted


@pytest.mark.parametrize("size", [1, 2, 3])
def test_each_block_may_be_packed(size):
    molecule = random_unrestricted(size, (1, 1), seed=1)
    blocks = zip((8, 4, 1), np.array(molecule.two_body), strict=True)
    packed = [ao2mo.restore(fold, block, size) for fold, block in blocks]
    assert Molecule.from_integrals(molecule.one_body.tolist(), packed, (1, 1), 0.25) == molecule


def test_either_part_may_be_shared():
    molecule = random_unrestricted(3, (1, 1), seed=1)
    h, v = molecule.one_body, molecule.two_body
    assert Molecule.from_integrals(h, v[0], (1, 1)).two_body.shape == (3, 3, 3, 3)
    assert np.array_equal(Molecule.from_integrals(h[0], v, (1, 1)).one_body, [h[0], h[0]])


def test_bad_blocks_are_named():
    molecule = random_unrestricted(3, (1, 1), seed=1)
    h, v = molecule.one_body, molecule.two_body
    for one_body, two_body, message in [
        (h, v[[0, 2, 1]], "the down-down block, since the order is up-up, up-down, down-down"),
        (h, (v[0], v[1] + np.arange(3), v[2]), "the up-down block"),
        (h, v.transpose(0, 1, 3, 2, 4), "physicists' notation"),
        (h, v[:2], r"\(up-up, up-down, down-down\)"),
        (h, (v[0], v[1], v[2] * np.nan), "finite"),
        ((h[0], np.triu(h[1])), v, "not Hermitian"),
        ((h[0], h[1, :2, :2]), v, "equally many"),
    ]:
        with pytest.raises(ValueError, match=message):
            Molecule.from_integrals(one_body, two_body, (1, 1))


@pytest.mark.parametrize("shared", [False, True])
def test_fourfold_integrals_match_a_product_of_ladder_operators(shared):
    rng = np.random.default_rng(1)
    h, v = rng.normal(size=(2, 3, 3)), rng.normal(size=(3, 3, 3, 3, 3))
    h, v = h + h.swapaxes(1, 2), v + v.transpose(0, 2, 1, 4, 3)
    v[::2] += v[::2].transpose(0, 3, 4, 1, 2).copy()
    v = v[[0, 0, 0]] if shared else v
    molecule = Molecule.from_integrals(h, v[0] if shared else v, (2, 2))

    labels = [["I" * (5 - site) + letter + "Z" * site for letter in "XY"] for site in range(6)]
    lower = np.array([SparsePauliOp(pair, [0.5, 0.5j]).to_matrix().real for pair in labels])
    spins = lower[0::2], lower[1::2]
    expected = sum(np.einsum("pq,pji,qjk->ik", h[s], spins[s], spins[s]) for s in (0, 1))
    for block, (first, second), weight in zip(
        v, [(0, 0), (0, 1), (1, 1)], [0.5, 1, 0.5], strict=True
    ):
        pairs = spins[second][:, None] @ spins[first]
        expected += weight * np.einsum("pqrs,rpji,sqjk->ik", block, pairs, pairs, optimize=True)
    np.testing.assert_allclose(molecule.hamiltonian.to_matrix(), expected, atol=1e-12)

    inside = [x for x in range(64) if (x & 0b010101).bit_count() == (x & 0b101010).bit_count() == 2]
    levels = np.linalg.eigvalsh(expected[np.ix_(inside, inside)])
    result = diagonalize(molecule, determinants(molecule), num_states=3)
    assert result.energies == pytest.approx(levels[:3])
