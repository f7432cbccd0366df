import ffsim
import numpy as np
import pytest
import scipy.linalg
from ffsim.qiskit import FfsimSampler, OrbitalRotationJW
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

from qiskit_fsqd import FilteredSQD, FSQDWarning, Krylov, LimitError, Orbitals, load
from qiskit_fsqd.circuits.fermionic._krylov import factorized
from qiskit_fsqd.hamiltonians import Molecule, anderson_impurity, hubbard_molecule
from qiskit_fsqd.problems.orbital import _preparation
from tests.hamiltonians.references import random_integrals

PARTICLES = (2, 1)
SAMPLERS = {
    "built-in": lambda: None,
    "ffsim": lambda: FfsimSampler(seed=1),
    "qubits": lambda: StatevectorSampler(seed=1),
}


def random_molecule(symmetry=8):
    one_body, two_body = random_integrals(3, symmetry, seed=1)[:2]
    return Molecule.from_integrals(one_body, two_body / 4, particles=PARTICLES)


def matrix_of(hamiltonian):
    return ffsim.linear_operator(hamiltonian, 3, PARTICLES) @ np.eye(9)


def exact_matrix(molecule):
    integrals = molecule.integrals
    hamiltonian = ffsim.MolecularHamiltonian(integrals.one_body, integrals.two_body)
    return matrix_of(ffsim.fermion_operator(hamiltonian))


def flips(qubits):
    circuit = QuantumCircuit(6)
    circuit.x(qubits)
    return circuit


@pytest.mark.parametrize("symmetry", [4, 8])
def test_the_factors_add_up_to_the_hamiltonian(symmetry):
    molecule = random_molecule(symmetry)
    found = matrix_of(factorized(molecule.integrals))
    assert found == pytest.approx(exact_matrix(molecule), abs=1e-9)


def test_a_hubbard_interaction_is_one_term():
    molecule = hubbard_molecule(3)
    hamiltonian = factorized(molecule.integrals)
    assert len(hamiltonian.diag_coulomb_mats) == 1
    assert matrix_of(hamiltonian) == pytest.approx(exact_matrix(molecule), abs=1e-12)


@pytest.mark.parametrize(
    "sampler", ["built-in", "ffsim", pytest.param("qubits", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("is_filtered", [False, True])
def test_the_shots_follow_the_true_evolution(sampler, is_filtered):
    molecule, orbitals = random_molecule(), ffsim.random.random_orthogonal(3, seed=5)
    filter_ = Orbitals(orbitals) if is_filtered else None
    routine = FilteredSQD(SAMPLERS[sampler](), filter_, "filtered", seed=1)
    prepared = routine.prepare(molecule, Krylov("010101", 2, 0.4))
    assert len(prepared.circuits) == 1 + is_filtered

    start = ffsim.slater_determinant(3, ([0, 2], [1]))
    states = [start, scipy.linalg.expm(-0.4j * exact_matrix(molecule)) @ start][not is_filtered :]
    if is_filtered:
        states = [ffsim.apply_orbital_rotation(s, orbitals.T, 3, PARTICLES) for s in states]

    counts = routine.submit(prepared, 20_000).samples.get_int_counts()
    strings = ffsim.addresses_to_strings(range(9), 3, PARTICLES)
    found = [counts.get(int(string), 0) / 20_000 for string in strings]
    assert found == pytest.approx(np.mean(np.abs(states) ** 2, axis=0), abs=0.015)


@pytest.mark.parametrize("sampler", ["built-in", "ffsim"])
def test_a_run_from_a_circuit_is_stored_and_continued(sampler, tmp_path):
    molecule, reference, path = random_molecule(), flips([0, 1, 3]), tmp_path / "run.fsqd"
    reference.append(OrbitalRotationJW(3, ffsim.random.random_unitary(3, seed=2)), range(6))
    routine = FilteredSQD(SAMPLERS[sampler](), None, seed=1)
    routine.run(molecule, 900, Krylov(reference, 3), checkpoint=path)

    result = routine.add_shots(load(path), 300)
    assert [entry.shots for entry in result.contributions] == [400] * 3
    assert result.energy == pytest.approx(np.linalg.eigvalsh(exact_matrix(molecule))[0])
    with pytest.raises(ValueError, match=r"checkpoint|holds"):
        routine.run(molecule, 900, Krylov(reference, 4), checkpoint=path)


def test_determinants_among_several_circuits_need_no_shots():
    routine = FilteredSQD(filter=None, seed=1)
    experiment = routine.prepare(random_molecule(), [flips([0, 2, 4]), flips([0, 1, 5])])
    assert experiment.preparation.known == ("010101", "100011")
    assert not experiment.circuits


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The state is not a spin eigenstate")
def test_natural_orbitals_leave_a_hundredth_of_the_error():
    molecule, krylov = anderson_impurity(8), Krylov(steps=8, dt=0.2)
    given, natural = (
        FilteredSQD(FfsimSampler(seed=1), filter_, seed=1).run(molecule, 10_000, krylov).energy
        for filter_ in (None, Orbitals("natural"))
    )
    assert 0 < natural + 13.42249182 < (given + 13.42249182) / 100


@pytest.mark.parametrize("sampler", ["built-in", "ffsim"])
def test_a_molecule_too_large_for_ffsim_is_refused_before_the_precursor(monkeypatch, sampler):
    monkeypatch.setattr(_preparation, "find_orbitals", None)
    with pytest.raises(LimitError, match="24 orbitals"):
        FilteredSQD(SAMPLERS[sampler]()).run(anderson_impurity(24), state=Krylov())


@pytest.mark.parametrize(("label", "message"), [("0101", "4 bits"), ("011001", "spin")])
def test_a_wrong_reference_is_refused(label, message):
    with pytest.raises(ValueError, match=message):
        FilteredSQD().run(random_molecule(), state=Krylov(label))


def test_a_long_evolution_is_announced_before_the_precursor(monkeypatch):
    monkeypatch.setattr(_preparation, "find_orbitals", None)
    with pytest.raises(FSQDWarning, match="hours"):  # The suite turns the warning into an error.
        FilteredSQD().run(anderson_impurity(12), state=Krylov(steps=100, trotter_steps=500))
