import dataclasses

import ffsim
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    FSQDWarning,
    LimitError,
    MPSSampler,
    Orbitals,
    Sector,
    diagonalize,
    ising_chain,
)
from qiskit_fsqd.hamiltonians import Molecule, anderson_impurity, hubbard_molecule
from tests.helpers import weak_filter_allowed
from tests.molecules import (
    determinants,
    fci_levels,
    fci_matrix,
    mixed_spin_allowed,
    random_molecule,
    real_molecule,
)


class Untouched(MPSSampler):
    def run(self, pubs, *, shots=None):
        raise AssertionError("A shot was spent.")


def filters(size):
    matrix = ffsim.random.random_orthogonal(size, seed=size).real
    return [None, Orbitals("natural"), Orbitals("optimized"), Orbitals(matrix)]


@pytest.mark.parametrize("choice", range(4))
@pytest.mark.parametrize("name", ["H4 stretched", "H5 doublet"])
def test_at_full_dimension_every_filter_gives_fci(name, choice):
    molecule = real_molecule(name)
    size, particles = molecule.num_orbitals, molecule.particles
    levels, vectors = np.linalg.eigh(fci_matrix(molecule))
    routine = FilteredSQD(filter=filters(size)[choice], expand=True, num_states=3, seed=0)
    result = routine.run(molecule, 100)

    assert result.energies == pytest.approx(levels[:3], abs=1e-9)
    assert result.corrected_energy == pytest.approx(levels[0], abs=1e-9)
    assert result.variance == pytest.approx(0, abs=1e-12)
    assert result.spin_square == pytest.approx(
        fci.spin_op.spin_square0(vectors[:, 0], size, particles)[0], abs=1e-7
    )
    for level in (0, 1):
        one, two = fci.direct_spin1.make_rdm12(vectors[:, level].copy(), size, particles)
        np.testing.assert_allclose(result.rdm(1, level), one, atol=1e-6)
        np.testing.assert_allclose(result.rdm(2, level), two, atol=1e-6)

    expected = ffsim.qiskit.ffsim_vec_to_qiskit_vec(vectors[:, 0].astype(complex), size, particles)
    assert result.to_statevector().equiv(Statevector(expected), atol=1e-6)


@settings(max_examples=12)
@given(st.integers(1, 5), st.data(), st.integers(0, 10**6), st.integers(0, 3), st.booleans())
@mixed_spin_allowed
@pytest.mark.filterwarnings("ignore:.*correction")
def test_a_truncated_solution_is_the_state_that_it_claims(size, data, seed, choice, expand):
    particles = tuple(data.draw(st.integers(0, size)) for _ in range(2))
    molecule = random_molecule(size, particles, seed)
    routine = FilteredSQD(filter=filters(size)[choice], max_dimension=9, expand=expand, seed=seed)
    result = routine.run(molecule, 200)

    full = result.to_statevector().data
    vector = ffsim.qiskit.qiskit_vec_to_ffsim_vec(full, size, particles)
    image = fci_matrix(molecule) @ vector
    assert np.vdot(vector, image) == pytest.approx(result.energy, abs=1e-9)
    assert np.linalg.norm(image - result.energy * vector) ** 2 == pytest.approx(
        result.variance, abs=1e-9
    )
    assert result.expectation_value(molecule) == pytest.approx(result.energy, abs=1e-9)
    assert fci_levels(molecule)[0] - 1e-9 <= result.energy <= result.sampled_energy + 1e-9

    in_frame = np.zeros(4**size, dtype=complex)
    in_frame[[int(string, 2) for string in result.bitstrings]] = result.amplitudes
    circuit = result.experiment.filter_circuit or QuantumCircuit(2 * size)
    assert Statevector(in_frame).evolve(circuit.decompose()).equiv(Statevector(full))


@mixed_spin_allowed
def test_diagonalize_takes_exactly_the_valid_strings():
    molecule = random_molecule(5, (3, 1), 0)
    strings, matrix = determinants(molecule), fci_matrix(molecule)
    rows = np.random.default_rng(0).choice(len(strings), 20, replace=False)
    solution = diagonalize(molecule, [strings[row] for row in rows] + ["1" * 10, "0" * 10])

    levels, vectors = np.linalg.eigh(matrix[np.ix_(rows, rows)])
    assert (solution.subspace_dimension, solution.energy) == (20, pytest.approx(levels[0]))
    on_qubits = Molecule(molecule.hamiltonian, molecule.particles)
    assert diagonalize(on_qubits, solution.bitstrings).energy == pytest.approx(levels[0])

    outside = np.setdiff1d(np.arange(len(strings)), rows)
    couplings = matrix[np.ix_(outside, rows)] @ vectors[:, 0]
    assert solution.variance == pytest.approx(couplings @ couplings)
    with pytest.raises(ValueError, match=r"No string has the particle numbers \(3, 1\)"):
        diagonalize(molecule, ["0011100001"])


def test_the_correction_is_epstein_nesbet():
    molecule = real_molecule("LiH")
    strings, matrix = determinants(molecule), fci_matrix(molecule)
    result = FilteredSQD(filter=None, expand=True, max_dimension=20, seed=0).run(molecule, 1000)

    rows = [strings.index(string) for string in result.bitstrings]
    outside = np.setdiff1d(np.arange(len(strings)), rows)
    couplings = matrix[np.ix_(outside, rows)] @ result.amplitudes
    expected = np.sum(couplings**2 / (result.energy - matrix.diagonal()[outside]))
    assert result.corrected_energy - result.energy == pytest.approx(expected, rel=1e-3)
    assert "not variational" in str(result)


def test_the_summary_separates_the_shots_from_the_classical_work():
    stages = []
    routine = FilteredSQD(expand=True, controls=True, max_dimension=40, callback=stages.append)
    result = routine.run(real_molecule("H2O"), 10)

    assert result.precursor_energy < result.energy < result.sampled_energy < result.filter_energy
    assert result.selected_ci_energy == pytest.approx(result.energy, abs=1e-4)
    for energy in (result.precursor_energy, result.sampled_energy, result.noise_energy):
        assert f"{energy:.12g}" in str(result)
    assert stages[0].name == "precursor" and result.dmrg_energy is None


def test_the_built_in_sampler_leaves_the_reference_out_unless_told_otherwise():
    molecule = real_molecule("LiH")
    projected, whole = (
        FilteredSQD(strategy=strategy, seed=0).run(molecule, 2000)
        for strategy in ("auto", "filtered")
    )
    reference = projected.bitstrings[0]
    assert reference not in projected.experiment.samples.get_counts()
    share = whole.experiment.samples.get_counts()[reference] / 2000
    assert share == pytest.approx(whole.experiment.filter_overlap**2, abs=0.02)
    assert projected.energy < whole.energy


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [20, 120, 270])
@pytest.mark.parametrize("name", ["Hubbard", "H2O"])
@mixed_spin_allowed
def test_optimized_orbitals_are_no_worse_at_any_size(name, dimension):
    molecule = hubbard_molecule(6) if name == "Hubbard" else real_molecule(name)
    options = {"max_dimension": dimension, "expand": True, "seed": 0}
    given, natural, optimized = (
        FilteredSQD(filter=choice, **options).run(molecule).energy - fci_levels(molecule)[0]
        for choice in (None, Orbitals("natural"), Orbitals("optimized"))
    )
    assert optimized < 1.2 * min(given, natural) + 1e-7


def test_a_single_determinant_costs_no_shots():
    molecule = hubbard_molecule(5, u=0, particles=(3, 2))
    result = FilteredSQD(Untouched(), seed=0).run(molecule)
    assert (result.energy, result.shots) == (pytest.approx(fci_levels(molecule)[0]), 0)


@pytest.mark.slow
def test_more_than_64_orbitals():
    molecule = hubbard_molecule(66, u=4, particles=(1, 1))
    hopping = np.array(molecule.one_body)
    two_particles = np.kron(hopping, np.eye(66)) + np.kron(np.eye(66), hopping)
    exact = np.linalg.eigvalsh(two_particles + 4 * np.diag(np.eye(66).ravel()))[0]
    result = FilteredSQD(filter=Orbitals("natural"), expand=True, seed=0).run(molecule, 1000)
    assert result.energy == pytest.approx(exact, abs=1e-9)
    assert np.trace(result.rdm(1)) == pytest.approx(2)


def test_a_mixture_of_spins_is_named():
    with pytest.warns(FSQDWarning, match="not a spin eigenstate: <S²> is 1.000"):
        diagonalize(hubbard_molecule(2), ["0110"])


def test_pauli_observables_are_blocked():
    molecule = real_molecule("H5 doublet")
    result = FilteredSQD(expand=True, seed=0).run(molecule, 100)
    up = SparsePauliOp.from_sparse_list([("Z", [qubit], 1) for qubit in range(5)], 10)
    assert result.expectation_value(up) == pytest.approx(5 - 2 * 3)
    with pytest.raises(ValueError, match="looks interleaved"):
        result.expectation_value(2 * molecule.hamiltonian)
    with pytest.raises(TypeError, match="must be a Molecule"):
        result.expectation_value("ZZ")


@mixed_spin_allowed
@pytest.mark.parametrize("molecule", [real_molecule("H5 doublet"), hubbard_molecule(2, t=0, mu=9)])
def test_the_pauli_sum_of_a_molecule_stands_for_that_molecule(molecule):
    result = FilteredSQD(expand=True, seed=0).run(molecule, 100)
    unmarked = SparsePauliOp.from_list(molecule.hamiltonian.to_list()[::-1])
    for energy in (molecule.hamiltonian, unmarked, SparseObservable(unmarked)):
        assert result.expectation_value(energy) == pytest.approx(result.energy)

    # Nothing in its terms shows the spin order of this one.
    size = molecule.num_orbitals
    number = Molecule.from_integrals(
        np.diag(np.arange(size) == 1) * 1, np.zeros([size] * 4), (1, 1)
    )
    assert result.expectation_value(number.hamiltonian) == pytest.approx(result.rdm(1)[1, 1])


@weak_filter_allowed
def test_a_filter_circuit_or_a_pauli_sum_takes_the_qubit_path():
    molecule = hubbard_molecule(3, particles=(2, 1))
    released = Molecule(molecule.hamiltonian, molecule.particles)
    for problem, options in ((molecule, {"filter": BrickWall(2)}), (released, {})):
        result = FilteredSQD(expand=True, seed=0, **options).run(problem, 1000)
        assert result.dmrg_energy is not None and result.orbitals is None
        assert result.energy == pytest.approx(fci_levels(molecule)[0], abs=1e-7)
    with pytest.raises(ValueError, match="Density matrices need"):
        result.rdm(1)


def test_an_infeasible_qubit_path_names_the_orbitals(limits):
    limits.max_terms = 100
    with pytest.raises(LimitError, match="--filter optimized"):
        FilteredSQD(Untouched(), BrickWall(2)).run(random_molecule(5, (2, 2), 0))


@pytest.mark.parametrize(
    ("options", "arguments", "error", "message"),
    [
        ({"filter": Orbitals(np.eye(3))}, {}, ValueError, "4 orbitals"),
        ({"filter": Orbitals()}, {"hamiltonian": ising_chain(4)}, ValueError, "needs a Molecule"),
        ({"strategy": "direct"}, {}, ValueError, "cannot project"),
        ({"sampler": StatevectorSampler(), "strategy": "exact"}, {}, ValueError, "MPSSampler"),
        ({"num_states": 37}, {}, ValueError, "only 36 states"),
        ({}, {"sector": Sector(particles=(1, 1))}, ValueError, "its own sector"),
        ({}, {"state": Statevector.from_label("0" * 8)}, TypeError, "must be a circuit"),
        ({}, {"state": QuantumCircuit(8)}, ValueError, "particle numbers"),
    ],
)
def test_bad_input_is_named_before_any_shot(options, arguments, error, message):
    with pytest.raises(error, match=message):
        routine = FilteredSQD(**{"sampler": Untouched(), **options})
        routine.run(**{"hamiltonian": anderson_impurity(4), **arguments})


def test_other_particle_numbers_and_the_short_names_of_filters():
    molecule = dataclasses.replace(anderson_impurity(4), particles=(3, 1))
    for name in ("natural", np.eye(4), "auto"):
        result = FilteredSQD(filter=name, expand=True, seed=0).run(molecule, 100)
        assert result.energy == pytest.approx(fci_levels(molecule)[0])
    assert "optimized" in result.filter_choice


def test_a_pyscf_object_and_zero_shots_point_to_the_right_call():
    from pyscf import gto, scf

    with pytest.raises(TypeError, match="from_pyscf"):
        FilteredSQD().run(scf.RHF(gto.M(atom="He", verbose=0)))
    with pytest.raises(ValueError, match="selected_ci"):
        FilteredSQD().run(real_molecule("H2"), shots=0)
