"""Growth: excited states, hidden symmetries, stopping, limits and the cluster."""

import logging
import os
import re
import signal
from functools import cache

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, mcscf, scf
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.csgraph import connected_components

from qiskit_fsqd import BrickWall, FilteredSQD, FSQDWarning, Sector, ising_chain, limits
from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.hamiltonians import anderson_impurity, ising_model, xxz_model
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.subspace import _solver
from qiskit_fsqd.subspace._matrix import LocalMatrix
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import pack
from qiskit_fsqd.subspace.growth import _schedule, _selection
from qiskit_fsqd.subspace.growth._expansion import expand
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator
from tests.helpers import weak_filter_allowed

MOLECULES = {
    "oxygen with no net spin": ("O 0 0 0; O 0 0 1.2", (6, 6)),
    "stretched oxygen": ("O 0 0 0; O 0 0 2.0", (7, 5)),
    "stretched carbon": ("C 0 0 0; C 0 0 1.8", (4, 4)),
    "stretched cyanide": ("C 0 0 0; N 0 0 1.6", (5, 4)),
}
QUICK = "oxygen with no net spin"
NAMES = [pytest.param(name, marks=[] if name == QUICK else pytest.mark.slow) for name in MOLECULES]


@cache
def molecule(name):
    """Return a valence operator, and its four lowest energies by PySCF's dense matrix."""
    atoms, particles = MOLECULES[name]
    spin = particles[0] - particles[1]
    mean_field = scf.RHF(gto.M(atom=atoms, spin=spin, symmetry=True, verbose=0)).run()
    active = mcscf.CASCI(mean_field, 8, particles)
    one_body, constant = active.get_h1eff()
    two_body = ao2mo.restore(1, active.get_h2eff(), 8)

    dense = fci.direct_spin1.pspace(one_body, two_body, 8, particles, np=10**4)[1]
    operator = DeterminantOperator(Integrals(one_body, two_body, constant), particles)
    count, blocks = connected_components(np.abs(dense) > 1e-11)
    levels = [np.linalg.eigvalsh(dense[np.ix_(*[blocks == block] * 2)]) for block in range(count)]
    return operator, np.sort(np.concatenate(levels))[:4] + constant, len(dense)


def impurity(size):
    model = anderson_impurity(size)
    return DeterminantOperator(model.integrals, model.particles)


def grown(operator, dimension, explore=True, **options):
    orbitals = np.arange(operator.num_qubits // 2)
    aufbau = pack(np.concatenate([orbitals < count for count in operator.particles])[None])
    solver = Solver(operator, **options)

    def admits(strings):
        return np.ones(len(strings), dtype=bool)

    return expand(solver, solver.solve(aufbau), dimension, None, admits, explore=explore)


@pytest.mark.parametrize("name", NAMES)
def test_growth_leaves_the_wrong_symmetry(name):
    operator, exact, size = molecule(name)
    assert grown(operator, size // 2, explore=False).energies[0] > exact[0] + 1e-3
    assert grown(operator, size // 2).energies[0] == pytest.approx(exact[0], abs=1e-7)
    assert grown(operator, size).energies[0] == pytest.approx(exact[0], abs=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_excited_states_of_every_symmetry_are_found(name):
    operator, exact, size = molecule(name)
    assert grown(operator, size * 3 // 4, num_states=4).energies == pytest.approx(exact, abs=1e-6)


def test_growth_stops_once_nothing_outside_couples():
    operator, _, size = molecule(QUICK)
    pairs = grown(operator, size - 1, explore=False)
    assert len(pairs.strings) < size / 4
    assert np.all(np.abs(operator.couplings(pairs.strings, pairs.vectors[0], 1e9, 0, 1)[1]) < 1e-8)


@pytest.mark.parametrize("dimension", [5, 40])
def test_all_states_are_found_where_nothing_couples(dimension):
    levels = np.array([0, 1, 2.5, 4.2, 7, 9])
    operator = DeterminantOperator(Integrals(np.diag(levels), np.zeros((6,) * 4)), (2, 1))
    pairs = grown(operator, dimension, num_states=5)
    assert pairs.energies == pytest.approx([1, 2, 2.5, 3.5, 3.5])
    assert len(pairs.strings) <= dimension


@weak_filter_allowed
def test_a_sector_gives_as_many_states_as_asked():
    routine = FilteredSQD(expand=True, num_states=3, seed=4)
    result = routine.run(xxz_model(4), sector=Sector(particles=1))
    assert result.energies == pytest.approx([-3.828427, -1, 1.828427], abs=1e-6)


@pytest.fixture
def sizes(monkeypatch):
    """The number of strings in each diagonalization."""
    seen, solve = [], Solver.solve

    def recorded(solver, strings, *arguments, **keywords):
        seen.append(len(strings))
        return solve(solver, strings, *arguments, **keywords)

    monkeypatch.setattr(Solver, "solve", recorded)
    return seen


def test_a_matrix_that_would_not_fit_gets_no_surplus_and_does_nearly_as_well(monkeypatch, sizes):
    model = impurity(8)
    lowest = Solver(model).solve(model.all_strings(10**4)).energies[0]
    sizes.clear()
    usual = grown(model, 1200, explore=False).energies[0]
    assert max(sizes) == 1800

    sizes.clear()
    monkeypatch.setattr(LocalMatrix, "capacity", 1000)
    assert 0 < grown(model, 1200, explore=False).energies[0] - lowest < 2 * (usual - lowest)
    assert max(sizes) == 1200


def test_a_matrix_foresees_how_many_strings_fit(monkeypatch):
    model = impurity(12)
    monkeypatch.setattr(limits, "max_memory", 1e7)
    capacity = int(grown(model, 3000, explore=False).capacity)
    assert 0.9 * capacity < grown(model, capacity, explore=False).capacity < 2 * capacity


def test_a_sector_is_seeded_although_single_flips_leave_it():
    fields = [("Z", [site], 1.0 + site**2) for site in range(12)]
    hamiltonian = SparsePauliOp.from_sparse_list(fields, 12)
    routine = FilteredSQD(filter=None, expand=True, num_states=3, max_dimension=20, seed=0)
    diagonal = hamiltonian.to_matrix(sparse=True).diagonal().real
    exact = np.sort(diagonal[np.bitwise_count(np.arange(2**12)) == 2])[:3]
    assert routine.run(hamiltonian, 100, sector=Sector(particles=2)).energies == pytest.approx(
        exact
    )


@weak_filter_allowed
def test_excited_states_do_not_crowd_out_the_ground_state():
    options = {"filter": BrickWall(1), "max_dimension": 50, "num_states": 3, "seed": 0}
    with pytest.warns(FSQDWarning, match="States may be missing"):
        raw = FilteredSQD(**options).run(ising_chain(12))
    expanded = FilteredSQD(expand=True, **options).process(raw.experiment)
    assert len(expanded.energies) == 3
    assert expanded.energy <= raw.energy + 1e-12
    assert sum(expanded.energies) <= sum(raw.energies)


def test_too_large_an_expansion_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(limits, "max_memory", 1e9)
    with pytest.raises(LimitError, match="Lower max_dimension"):
        grown(impurity(20), 10**8)


@pytest.mark.slow
def test_a_cluster_selects_the_same_strings_although_a_worker_dies(monkeypatch, tmp_path):
    from dask.distributed import Client, LocalCluster

    operator = impurity(10)
    local = grown(operator, 3000, explore=False)
    for module in (_selection, _solver):
        monkeypatch.setattr(module, "CLUSTER_DIMENSION", 1000)

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **options)
    with cluster, Client(cluster) as client:
        workers, selections, submit = client.run(os.getpid), [], client.submit

        def killing(task, *arguments, **keywords):
            future = submit(task, *arguments, **keywords)
            if any(each is _selection._find_part for each in (task, *arguments)):
                selections.append(future.key)
                if len(selections) == 2:
                    os.kill(min(workers.values()), getattr(signal, "SIGKILL", 9))
            return future

        monkeypatch.setattr(client, "submit", killing)
        remote = grown(operator, 3000, explore=False, client=client)

    assert len(selections) >= 2
    assert remote.energies[0] == pytest.approx(local.energies[0], abs=1e-7)


def test_growth_from_one_string_goes_past_its_first_couplings():
    result = FilteredSQD(controls=True, seed=1).run(ising_model(10, j=-1, hx=-1), 10**5)
    exact = -12.381489999654734  # VarBench
    assert result.selected_ci_energy - exact < 1.5 * (result.energy - exact)


@pytest.mark.parametrize(
    ("size", "inner", "dimension"), [(20, 8, 400), (24, 9, 800), (70, 8, 1000)]
)
def test_a_state_that_fits_is_grown_until_it_is_exact(size, inner, dimension):
    """The ground state lies on the inner qubits. Every other state couples to the outer ones."""

    def field(letter, qubits, strength):
        return SparsePauliOp.from_sparse_list([(letter, [q], strength) for q in qubits], size)

    outer, gap = range(inner, size), inner * 1.09**0.5
    excitation = field("X", range(inner), 0.3) + field("Z", range(inner), -1) + field("I", [0], gap)
    leak = excitation @ field("X", outer, 0.3 / len(outer))
    hamiltonian = excitation + leak + field("Z", outer, -1)

    routine = FilteredSQD(filter=None, expand=True, max_dimension=dimension)
    result = routine.process_shots(hamiltonian, ["0" * size])
    assert result.energy == pytest.approx(-len(outer), abs=1e-10)


def test_growth_goes_on_after_a_round_that_ran_out_of_candidates():
    """Each round of a weak field flips one more spin. Some sizes are not filled by the third."""
    hamiltonian = ising_chain(16, hx=0.3, hz=0.3)
    for dimension in 450, 525, 600:
        routine = FilteredSQD(filter=None, expand=True, max_dimension=dimension)
        assert routine.process_shots(hamiltonian, ["0" * 16]).subspace_dimension == dimension


@pytest.mark.parametrize("large", [0, 10**6])
def test_each_round_is_logged_but_not_the_comparison_of_states(large, caplog, monkeypatch):
    monkeypatch.setattr(_schedule, "_LARGE", large)
    with caplog.at_level(logging.DEBUG, "qiskit_fsqd"):
        pairs = grown(impurity(8), 4000)

    pattern = r"(?:Growing|Comparing states) round: dimension (\d+), energy (\S+), \d+\.\d\d s"
    rounds = {logging.INFO: [], logging.DEBUG: []}
    for record in caplog.records:
        dimension, energy = re.fullmatch(pattern, record.getMessage()).groups()
        rounds[record.levelno].append((int(dimension), float(energy)))

    dimensions, energies = zip(*rounds[logging.INFO], strict=True)
    assert max(rounds[logging.DEBUG])[0] <= 2000 < min(dimensions)
    assert dimensions[-1] >= len(pairs.strings)
    assert energies[-1] == pytest.approx(pairs.energies[0], abs=1e-6)
