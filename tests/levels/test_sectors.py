import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, scf
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_fsqd import BrickWall, FilteredSQD, MPSSampler, Sector, ising_chain
from qiskit_fsqd.hamiltonians import hubbard_model, molecular_hamiltonian, xxz_model
from tests.helpers import as_strings, full_vector, random_gates, sector_levels, weak_filter_allowed

MOLECULES = {
    "H2": "H 0 0 0; H 0 0 0.74",
    "LiH": "Li 0 0 0; H 0 0 1.6",
    "H6": "; ".join(f"H 0 0 {2 * k}" for k in range(6)),
}


def molecule(name):
    """The Hamiltonian in STO-3G, its sector, and PySCF's FCI energy."""
    system = gto.M(atom=MOLECULES[name], basis="sto-3g", verbose=0)
    field = scf.RHF(system).run()
    orbitals = field.mo_coeff
    integrals = orbitals.T @ field.get_hcore() @ orbitals, ao2mo.kernel(system, orbitals)
    hamiltonian = molecular_hamiltonian(*integrals, constant=system.energy_nuc())
    return hamiltonian, Sector(particles=system.nelec), fci.FCI(field).kernel()[0]


def hubbard(particles):
    repulsion = np.zeros((6,) * 4)
    repulsion[(range(6),) * 4] = 4
    energy = fci.direct_spin1.kernel(-np.eye(6, k=1) - np.eye(6, k=-1), repulsion, 6, particles)[0]
    return hubbard_model(6), Sector(particles=particles), energy


@pytest.mark.parametrize(
    "name", ["H2", "LiH", pytest.param("H6", marks=pytest.mark.slow), (2, 2), (2, 1), (4, 4)]
)
@weak_filter_allowed
def test_chemical_accuracy_in_the_right_sector(name):
    hamiltonian, sector, exact = molecule(name) if isinstance(name, str) else hubbard(name)
    result = FilteredSQD(max_bond=64, seed=1).run(hamiltonian, 100_000, sector=sector)
    assert -1e-9 < result.energy - exact < 1.6e-3
    size = hamiltonian.num_qubits
    for spin, count in enumerate(sector.particles):
        total = SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(spin, size, 2)], size)
        assert result.expectation_value(total) == pytest.approx(size // 2 - 2 * count)


@pytest.mark.parametrize("ones", [0, 1, 3])
@weak_filter_allowed
def test_the_leakage_and_the_energy_are_those_of_the_projected_state(ones):
    hamiltonian = xxz_model(8, delta=0.6, hz=0.1)
    inside, exact = sector_levels(hamiltonian, ones)
    result = FilteredSQD(filter=BrickWall(1), seed=0).run(
        hamiltonian, 200, sector=Sector(particles=ones)
    )
    kept = Statevector(full_vector(result)).evolve(result.experiment.filter_circuit).data[inside]
    block, weight = hamiltonian.to_matrix()[np.ix_(inside, inside)], np.linalg.norm(kept) ** 2
    assert result.leakage == pytest.approx(1 - weight, abs=1e-10)
    assert result.energy == pytest.approx(np.vdot(kept, block @ kept).real / weight)
    assert exact[0] - 1e-9 <= result.energy <= result.filter_energy + 1e-9


@weak_filter_allowed
def test_a_filter_and_shots_that_favour_another_sector_do_not_win():
    hamiltonian, everything = xxz_model(6), QuantumCircuit(6)
    everything.h(range(6))
    routine = FilteredSQD(
        filter=random_gates(6, 0, 4), strategy="filtered", expand=True, num_states=3, seed=0
    )
    result = routine.run(hamiltonian, 50_000, everything, sector=Sector(magnetization=4))
    assert result.energies == pytest.approx(sector_levels(hamiltonian, 1)[1][:3], abs=1e-6)


def test_a_sector_beyond_dense_sizes(no_vectors):
    hamiltonian, sector = xxz_model(18), Sector(magnetization=2)
    result = FilteredSQD(filter=BrickWall(1), seed=0).run(hamiltonian, 2000, sector=sector)
    vector = result.to_statevector().data
    inside = np.flatnonzero(np.bitwise_count(np.arange(2**18)) == 8)
    block = hamiltonian.to_matrix(sparse=True)[inside][:, inside]
    assert np.linalg.norm(vector[inside]) == pytest.approx(1, abs=1e-9)
    assert np.vdot(vector[inside], block @ vector[inside]) == pytest.approx(result.energy, abs=1e-8)
    assert result.dmrg_energy < result.energy < result.filter_energy - 1


def test_plain_sqd_drops_strings_of_other_sectors():
    routine = FilteredSQD(MPSSampler(readout_error=0.2), None, expand=True, reorder=True, seed=0)
    result = routine.run(xxz_model(6, periodic=True), 50, sector=Sector(particles=2))
    inside, exact = sector_levels(xxz_model(6, periodic=True), 2)
    assert set(result.bitstrings) <= set(as_strings(inside, 6))
    assert result.energy == pytest.approx(exact[0])


def test_spins_in_blocks():
    blocked = hubbard_model(3).apply_layout([0, 3, 1, 4, 2, 5])
    energies = [
        FilteredSQD(filter=None, reorder=True, seed=0)
        .run(h, sector=Sector(particles=(2, 1), up_qubits=up))
        .energy
        for h, up in ((hubbard_model(3), None), (blocked, range(3)))
    ]
    assert energies[0] == pytest.approx(energies[1])


@pytest.mark.parametrize(
    ("hamiltonian", "sector", "message"),
    [
        (ising_chain(4), {"particles": 2}, "does not conserve"),
        (xxz_model(4), {"particles": 5}, "holds no state"),
        (xxz_model(4), {"magnetization": 1}, "steps of 2"),
        (xxz_model(4), {"particles": 1, "magnetization": 2}, "exactly one"),
    ],
)
def test_bad_sectors(hamiltonian, sector, message):
    with pytest.raises(ValueError, match=message):
        FilteredSQD().run(hamiltonian, sector=Sector(**sector))
