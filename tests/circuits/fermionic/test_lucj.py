import ffsim
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, fci, gto, scf
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from scipy.linalg import expm

from qiskit_fsqd.circuits.fermionic._inspection import (
    check_fermionic_circuit,
    circuit_digest,
    fermionic_state,
)
from qiskit_fsqd.circuits.fermionic._lucj import lucj_circuit
from qiskit_fsqd.hamiltonians import anderson_impurity, hubbard_molecule
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers
from qiskit_fsqd.orbitals._hartree_fock import canonical_orbitals
from qiskit_fsqd.transpiler.fermionic._passes import compile_fermionic
from tests.hamiltonians.references import plane_wave_ring, random_integrals


def hydrogens(size, spin):
    """The integrals of a chain in its Hartree–Fock orbitals, and that mean field's energy."""
    atoms = [("H", (0.9 * k + 0.03 * k**2, 0.2 * (k % 2), 0)) for k in range(size)]
    field = scf.RHF(gto.M(atom=atoms, spin=spin, verbose=0)).run()
    orbitals = field.mo_coeff
    two_body = ao2mo.restore(1, ao2mo.full(field.mol, orbitals), size)
    return Integrals(orbitals.T @ field.get_hcore() @ orbitals, two_body), field.energy_elec()[0]


def dense(integrals, particles):
    size = integrals.num_orbitals
    hamiltonian = ffsim.MolecularHamiltonian(integrals.one_body, integrals.two_body)
    operator = ffsim.linear_operator(ffsim.fermion_operator(hamiltonian), size, particles)
    return operator @ np.eye(operator.shape[0], dtype=complex)


def lucj_state(integrals, particles, target=None):
    circuit = lucj_circuit(integrals, QuantumNumbers(integrals.num_orbitals, particles), target)
    check_fermionic_circuit(circuit, integrals.num_orbitals, particles)
    return fermionic_state(circuit, integrals.num_orbitals, particles)


@pytest.mark.parametrize(
    "particles", [(2, 2), pytest.param((3, 2), marks=pytest.mark.slow), (1, 3)]
)
def test_most_of_the_correlation_is_reached_in_any_given_orbitals(particles):
    size = sum(particles)
    integrals, mean_field = hydrogens(size, abs(particles[0] - particles[1]))
    exact, _ = fci.direct_spin1.kernel(integrals.one_body, integrals.two_body, size, particles)

    for rotated in (integrals, integrals.rotated(ffsim.random.random_orthogonal(size, seed=1))):
        state = lucj_state(rotated, particles)
        energy = np.vdot(state, dense(rotated, particles) @ state).real
        assert energy - exact < 0.5 * (mean_field - exact)


@pytest.mark.parametrize(
    "integrals, particles",
    [
        (hubbard_molecule(4, u=2.0).integrals, (2, 2)),
        (hubbard_molecule(4, u=2.0, periodic=True).integrals, (2, 2)),  # No gap.
        (anderson_impurity(4, u=4.0).integrals, (2, 2)),
        (Integrals(*plane_wave_ring(5, 2.0)), (1, 1)),  # Four-fold.
        (hubbard_molecule(4, u=0.0).integrals, (2, 1)),
        *[(hubbard_molecule(3).integrals, pair) for pair in [(0, 0), (1, 0), (3, 1), (3, 3)]],
    ],
)
def test_models_get_a_state_that_overlaps_the_ground_state(integrals, particles):
    ground = np.linalg.eigh(dense(integrals, particles)).eigenvectors[:, 0]
    assert abs(np.vdot(ground, lucj_state(integrals, particles))) ** 2 > 0.4


@settings(max_examples=6)
@given(st.integers(0, 3), st.integers(0, 3), st.sampled_from([4, 8]), st.integers(0, 99))
def test_no_nearby_determinant_is_lower_than_the_mean_field(up, down, symmetry, seed):
    integrals = Integrals(*random_integrals(3, symmetry, seed))
    matrix = dense(integrals, (up, down))
    orbitals = canonical_orbitals(integrals, (up, down))

    def energy(columns):
        state = ffsim.slater_determinant(3, (range(up), range(down)), columns)
        return np.vdot(state, matrix @ state).real

    angles = 1e-3 * np.random.default_rng(seed).normal(size=(6, 3, 3))
    nearby = [energy(orbitals @ expm(turn - turn.T)) for turn in [*angles, *-angles]]
    assert energy(orbitals) < min(*nearby, matrix[0, 0].real) + 1e-9
    assert np.linalg.norm(lucj_state(integrals, (up, down))) == pytest.approx(1)


def test_the_circuit_is_the_same_each_time():
    integrals, _ = hydrogens(4, 0)
    assert (
        len({circuit_digest(lucj_circuit(integrals, QuantumNumbers(4, (2, 2)))) for _ in range(2)})
        == 1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "coupling, particles, rungs",
    [
        (CouplingMap.from_grid(3, 6), (3, 2), 5),
        (CouplingMap.from_hexagonal_lattice(2, 3), (2, 2), 3),
        (CouplingMap.from_heavy_hex(5), (2, 2), 2),
        (CouplingMap.from_line(10), (2, 2), 1),
    ],
)
def test_the_interactions_fit_the_device(coupling, particles, rungs):
    integrals, _ = hydrogens(5, 1)
    backend = GenericBackendV2(coupling.size(), coupling_map=coupling, seed=1)
    circuit = lucj_circuit(
        integrals, QuantumNumbers(integrals.num_orbitals, particles), backend.target
    )

    gates = ffsim.qiskit.PRE_INIT.run(circuit).decompose("*_jw")
    bonds = [[gates.find_bit(q).index for q in i.qubits] for i in gates if len(i.qubits) == 2]
    assert sum(abs(first - second) > 1 for first, second in bonds) == rungs

    # Only a spare qubit on a rung needs routing: at most two swaps for each.
    routing = 6 * rungs if rungs == 2 else 0
    compiled = compile_fermionic(circuit, backend, candidates=2)
    assert compiled.two_qubit_gates <= 2 * len(bonds) + routing


@pytest.mark.slow
def test_the_local_circuit_reaches_many_determinants():
    integrals, _ = hydrogens(6, 0)
    backend = GenericBackendV2(57, coupling_map=CouplingMap.from_heavy_hex(5), seed=1)
    probabilities = abs(lucj_state(integrals, (3, 3), backend.target)) ** 2
    assert probabilities.argmax() == 0
    assert np.sum(probabilities > 1e-4) > 25
