"""The drop-in, against the SQD addon itself and against dense matrices from ffsim."""

import functools
import inspect

import ffsim
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, fci, gto, scf
from pyscf.fci.cistring import make_strings
from qiskit.primitives import BitArray
from qiskit_addon_sqd import fermion
from qiskit_addon_sqd.configuration_recovery import recover_configurations
from qiskit_addon_sqd.counts import generate_bit_array_uniform
from qiskit_addon_sqd.trim import TrimPolicy

from qiskit_fsqd import FSQDWarning, LimitError, addon
from qiskit_fsqd.hamiltonians import hubbard_molecule
from qiskit_fsqd.subspace.recovery._addon import recovered, tally_rows

slow = pytest.mark.slow


@functools.cache
def hydrogens(size):
    """The integrals of an uneven, bent chain, which has no spatial symmetry."""
    atoms = [("H", (1.1 * k + 0.04 * k**2, 0.3 * (k % 3), 0.1 * (k % 2))) for k in range(size)]
    field = scf.RHF(gto.M(atom=atoms, spin=size % 2, verbose=0)).run()
    orbitals = field.mo_coeff
    two_body = ao2mo.restore(1, ao2mo.full(field.mol, orbitals), size)
    return orbitals.T @ field.get_hcore() @ orbitals, two_body


def some_strings(size, particles, most, seed):
    rng = np.random.default_rng(seed)
    spins = [make_strings(range(size), count) for count in particles]
    return tuple(np.unique([strings[0], *rng.choice(strings, most)]) for strings in spins)


def assert_same_result(ours, theirs):
    assert type(ours) is fermion.SCIResult
    assert ours.energy == pytest.approx(theirs.energy, abs=1e-6)
    np.testing.assert_array_equal(ours.sci_state.ci_strs_a, theirs.sci_state.ci_strs_a)
    np.testing.assert_array_equal(ours.sci_state.ci_strs_b, theirs.sci_state.ci_strs_b)
    np.testing.assert_allclose(ours.orbital_occupancies, theirs.orbital_occupancies, atol=1e-4)
    np.testing.assert_allclose(ours.rdm1, ours.sci_state.rdm(1, spin_summed=True), atol=1e-12)
    np.testing.assert_allclose(ours.rdm2, ours.sci_state.rdm(2, spin_summed=True), atol=1e-12)
    assert ours.sci_state.spin_square() == pytest.approx(theirs.sci_state.spin_square(), abs=1e-4)


def test_the_arguments_and_names_are_the_addons():
    for name in ("diagonalize_fermionic_hamiltonian", "solve_sci", "solve_sci_batch"):
        ours, theirs = (inspect.signature(getattr(m, name)).parameters for m in (addon, fermion))
        described = [[(p.name, p.kind, p.default) for p in x.values()] for x in (ours, theirs)]
        assert [p for p in described[0] if p[0] not in ("nroots", "client")] == described[1]
    assert addon.solve_fermion is fermion.solve_fermion
    assert not hasattr(addon, "_LoopConfig")


@pytest.mark.parametrize(
    "particles, spin_sq",
    [
        ((4, 2), None),
        ((3, 3), 0),
        ((3, 3), 2),
        pytest.param((3, 3), None, marks=slow),
        pytest.param((2, 3), 0.75, marks=slow),
        pytest.param((1, 2), 3.75, marks=slow),
    ],
)
def test_the_solver_gives_the_addons_result(particles, spin_sq):
    problem = (some_strings(6, particles, 20, 1), *hydrogens(6), 6, particles)
    ours, theirs = (module.solve_sci(*problem, spin_sq=spin_sq) for module in (addon, fermion))
    assert_same_result(ours, theirs)


@settings(max_examples=8)
@given(st.integers(0, 4), st.integers(0, 4), st.integers(1, 9), st.booleans(), st.integers(0, 99))
def test_the_solver_matches_a_dense_matrix(up, down, most, is_eightfold, seed):
    rng = np.random.default_rng(seed)
    one_body = ffsim.random.random_real_symmetric_matrix(4, seed=rng)
    kind = float if is_eightfold else complex
    two_body = ffsim.random.random_two_body_tensor(4, seed=rng, dtype=kind).real / 50
    strings = some_strings(4, (up, down), most, seed)

    operator = ffsim.fermion_operator(ffsim.MolecularHamiltonian(one_body, two_body))
    full = ffsim.linear_operator(operator, 4, (up, down)) @ np.eye(ffsim.dim(4, (up, down)))
    joined = (strings[0][:, None] | strings[1] << 4).ravel()
    kept = ffsim.strings_to_addresses(joined, 4, (up, down))
    matrix = full[np.ix_(kept, kept)].real

    result = addon.solve_sci(strings, one_body, two_body, 4, (up, down))
    vector = result.sci_state.amplitudes.ravel()
    assert result.energy == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-7)
    assert result.energy == pytest.approx(vector @ matrix @ vector, abs=1e-10)


@slow
def test_threads_share_a_large_space(limits):
    problem = (some_strings(11, (5, 4), 500, 2), *hydrogens(11), 11, (5, 4))
    limits.max_threads = 2
    ours = addon.solve_sci(*problem)
    assert len(ours.sci_state.ci_strs_a) >= 256
    assert_same_result(ours, fermion.solve_sci(*problem))


@slow
def test_the_highest_of_63_orbitals_counts():
    one_body, two_body = hydrogens(4)
    used = np.array([0, 31, 32, 62])
    wide_one, wide_two = np.zeros((63, 63)), np.zeros((63,) * 4)
    wide_one[np.ix_(used, used)] = one_body
    wide_two[np.ix_(used, used, used, used)] = two_body
    narrow = tuple(make_strings(range(4), count) for count in (2, 1))
    wide = tuple((strings[:, None] >> np.arange(4) & 1) @ (1 << used) for strings in narrow)

    expected = fermion.solve_sci(narrow, one_body, two_body, 4, (2, 1)).energy
    assert addon.solve_sci(wide, wide_one, wide_two, 63, (2, 1)).energy == pytest.approx(expected)


@pytest.mark.parametrize("size, particles", [(6, (4, 1)), (5, (5, 0)), (40, (9, 12))])
def test_recovery_draws_the_addons_strings(size, particles):
    rng = np.random.default_rng(3)
    shots = tally_rows(rng.random((60, 2 * size)) < 0.4)
    occupancies = rng.random((2, size))

    ours = recovered(shots, occupancies, particles, np.random.default_rng(4))
    theirs = recover_configurations(*shots, tuple(occupancies), *particles, rand_seed=4)
    np.testing.assert_array_equal(ours.bitstrings, theirs[0])
    np.testing.assert_allclose(ours.probabilities, theirs[1])


def test_recovery_works_from_occupancies_of_exactly_zero_and_one():
    shots = tally_rows(np.random.default_rng(1).random((200, 8)) < 0.5)
    occupancies = np.array([[1.0, 1, 1, 1], [0, 0, 0, 0]])
    bits = recovered(shots, occupancies, (2, 1), np.random.default_rng(2)).bitstrings
    assert set(bits[:, 4:].sum(axis=1)) == {2} and set(bits[:, :4].sum(axis=1)) == {1}


SCENARIOS = [
    ((3, 3), {"num_batches": 2, "symmetrize_spin": True, "max_dim": 12}),
    ((4, 2), {"max_dim": (9, 7), "include_configurations": ([0b1111], [0b11, 0b110000])}),
    pytest.param((3, 3), {"include_configurations": [0b111, 0b111000]}, marks=slow),
    pytest.param((3, 3), {"carryover_threshold": 0.05}, marks=slow),
    pytest.param((2, 3), {"initial_occupancies": np.linspace([0.9] * 2, 0.1, 6).T}, marks=slow),
    # The default ratio trims two iterations down to Hartree-Fock, and rounding picks between them.
    pytest.param((3, 3), {"policy": TrimPolicy(trim_ratio=0.5), "num_batches": 3}, marks=slow),
    pytest.param((3, 3), {"max_iterations": 100, "energy_tol": 1e-3}, marks=slow),
]


@pytest.mark.parametrize("particles, options", SCENARIOS)
def test_changing_the_import_changes_no_result(particles, options):
    shots = generate_bit_array_uniform(150, 12, rand_seed=1)
    histories = {addon: [], fermion: []}
    finals = [
        module.diagonalize_fermionic_hamiltonian(
            *hydrogens(6),
            shots,
            samples_per_batch=6,
            norb=6,
            nelec=particles,
            callback=history.extend,
            seed=7,
            **{"max_iterations": 3} | options,
        )
        for module, history in histories.items()
    ]
    assert len(histories[addon]) >= 3
    for ours, theirs in [finals, *zip(*histories.values(), strict=True)]:
        assert_same_result(ours, theirs)


def test_the_solver_plugs_into_the_addons_loop_and_its_state_saves(tmp_path):
    bits = np.random.default_rng(1).random((100, 12)) < 0.5
    ours, theirs = (
        fermion.diagonalize_fermionic_hamiltonian(
            *hydrogens(6),
            *(bits, 8, 6, (3, 3)),
            sci_solver=functools.partial(solver, spin_sq=0.0, max_cycle=200),
            max_iterations=2,
            seed=1,
        )
        for solver in (addon.sci_solver, fermion.solve_sci_batch)
    )
    assert_same_result(ours, theirs)

    ours.sci_state.save(tmp_path / "state.npz")
    loaded = addon.SCIState.load(tmp_path / "state.npz")
    np.testing.assert_allclose(loaded.orbital_occupancies(), ours.orbital_occupancies)


def test_a_start_and_an_iteration_limit_are_used():
    problem = (some_strings(6, (3, 3), 20, 1), *hydrogens(6), 6, (3, 3))
    best = addon.solve_sci(*problem)
    with pytest.warns(FSQDWarning, match="max_cycle=2"):
        assert addon.solve_sci(*problem, max_cycle=2).energy > best.energy + 1e-4
    resumed = addon.solve_sci(*problem, max_cycle=3, ci0=best.sci_state.amplitudes)
    assert resumed.energy == pytest.approx(best.energy, abs=1e-8)


def dense_matrix(one_body, two_body, strings, particles):
    """PySCF's Hamiltonian in a product space."""
    size = len(one_body)
    total = ffsim.dim(size, particles)
    addresses, matrix = fci.direct_spin1.pspace(one_body, two_body, size, particles, np=total)
    up, down = (make_strings(range(size), count) for count in particles)
    is_kept = (np.isin(up, strings[0])[:, None] & np.isin(down, strings[1])).ravel()
    kept = np.argsort(addresses)[is_kept]
    return matrix[np.ix_(kept, kept)]


def ring(size):
    """A Hubbard ring in real plane waves, where the determinants have many symmetries."""
    molecule = hubbard_molecule(size, u=4.0, periodic=True)
    levels, orbitals = np.linalg.eigh(molecule.one_body)
    return np.diag(levels), ao2mo.restore(1, ao2mo.full(molecule.two_body, orbitals), size)


@pytest.mark.parametrize(
    "model, particles, most, nroots",
    [
        (hydrogens, (3, 3), 40, 3),
        (hydrogens, (3, 2), 99, 2),
        (ring, (3, 3), 200, 7),
        (ring, (3, 2), 200, 4),
        (hydrogens, (1, 0), 200, 9),
    ],
)
def test_several_roots_are_the_lowest_of_any_symmetry(model, particles, most, nroots):
    strings = some_strings(6, particles, most, 1)
    matrix = dense_matrix(*model(6), strings, particles)
    results = addon.solve_sci(strings, *model(6), 6, particles, nroots=nroots)

    energies = [result.energy for result in results]
    vectors = np.array([result.sci_state.amplitudes.ravel() for result in results])
    assert energies == pytest.approx(np.linalg.eigvalsh(matrix)[:nroots], abs=1e-7)
    np.testing.assert_allclose(vectors @ matrix @ vectors.T, np.diag(energies), atol=1e-10)
    last = results[-1]
    np.testing.assert_allclose(last.rdm1, last.sci_state.rdm(1, spin_summed=True), atol=1e-12)


def test_several_roots_take_the_spin_penalty_and_a_start():
    problem = (some_strings(6, (3, 3), 200, 1), *hydrogens(6), 6, (3, 3))
    results = addon.solve_sci(*problem, spin_sq=0, nroots=3)

    solver = fci.addons.fix_spin_(fci.direct_spin1.FCI(), shift=0.1, ss=0)
    expected, _ = solver.kernel(*problem[1:], nroots=3, max_cycle=300)
    found = [result.energy + 0.1 * result.sci_state.spin_square() for result in results]
    assert found == pytest.approx(expected, abs=1e-7)

    options = {"spin_sq": 0, "nroots": 3, "max_cycle": 3, "tol": 1e-5}
    with pytest.warns(FSQDWarning, match="max_cycle=3"):
        addon.solve_sci(*problem, **options)
    start = [result.sci_state.amplitudes for result in results]
    resumed = addon.solve_sci(*problem, ci0=start, **options)
    assert resumed[2].energy == pytest.approx(results[2].energy, abs=1e-5)


def test_the_loop_follows_the_lowest_of_several_roots():
    shots = generate_bit_array_uniform(150, 12, rand_seed=1)
    seen = []
    several, single = (
        addon.diagonalize_fermionic_hamiltonian(
            *(*hydrogens(6), shots, 6, 6, 6),
            num_batches=2,
            max_iterations=2,
            sci_solver=functools.partial(addon.sci_solver, nroots=nroots, tol=1e-13),
            callback=lambda results: seen.append(len(results)),
            seed=7,
        )
        for nroots in (3, 1)
    )
    assert seen == [6, 6, 2, 2]
    assert_same_result(several, single)


@pytest.mark.parametrize("nelec, particles", [(4, (2, 2)), (np.int64(3), (2, 1))])
def test_a_total_of_electrons_is_split_as_by_the_addon(nelec, particles):
    problem = (some_strings(4, particles, 6, 1), *hydrogens(4), 4, nelec)
    assert_same_result(addon.solve_sci(*problem), fermion.solve_sci(*problem))


def test_the_batches_are_spread_over_a_cluster(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    problem = ([some_strings(6, (3, 2), 12, seed) for seed in range(4)], *hydrogens(6), 6, (3, 2))
    local = addon.sci_solver(*problem, nroots=2)

    workers, solve = [], addon.lowest_states

    def recorded(*arguments):
        workers.append(distributed.get_worker().name)
        return solve(*arguments)

    monkeypatch.setattr(addon, "lowest_states", recorded)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    options |= {"local_directory": tmp_path}
    with distributed.Client(
        n_workers=2, threads_per_worker=1, processes=False, **options
    ) as client:
        remote = addon.sci_solver(*problem, nroots=2, client=client)
        assert len(workers) == 4 and len(set(workers)) == 2
        with pytest.warns(FSQDWarning, match="max_cycle=2"):
            addon.sci_solver(*problem, max_cycle=2, client=client)

    for ours, theirs in zip(remote, local, strict=True):
        assert_same_result(ours, theirs)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"nroots": 0}, "nroots must be a whole number"),
        ({"nroots": 2, "follow_state": True}, "follow_state works only with nroots=1"),
        ({"ci0": np.ones((2, 6, 6))}, "at most nroots"),
        ({"ci0": np.ones((6, 12)), "nroots": 2}, "the space has"),
        ({"ci0": np.zeros((6, 6))}, "finite and not zero"),
        ({"client": "a scheduler"}, "must be a dask.distributed.Client"),
    ],
)
def test_bad_options_of_the_solver_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        addon.solve_sci(some_strings(4, (2, 2), 99, 1), *hydrogens(4), 4, (2, 2), **options)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"bit_array": BitArray.from_samples(["11110000"])}, "did not contain any valid"),
        ({"bit_array": BitArray.from_samples(["1011"])}, "have 4 bits"),
        ({"bit_array": {"00110011": 4}}, "BitArray.from_counts"),
        ({"nelec": (5, 2)}, "is impossible"),
        ({"nelec": (2, 1, 1)}, "must be the pair"),
        ({"include_configurations": [0b111]}, "0b111 does not have 2 electrons"),
        ({"initial_occupancies": ([1, 0], [1, 0])}, "two arrays of 4"),
        ({"one_body_tensor": np.triu(np.ones((4, 4)))}, "not Hermitian"),
        ({"policy": TrimPolicy(), "carryover_threshold": 0.1}, "only to the default policy"),
    ],
)
def test_bad_input_is_named(changes, message):
    one_body, two_body = hydrogens(4)
    arguments = {"one_body_tensor": one_body, "two_body_tensor": two_body, "nelec": (2, 2)}
    arguments["bit_array"] = BitArray.from_samples(["00110011"], 8)
    with pytest.raises((ValueError, TypeError), match=message):
        addon.diagonalize_fermionic_hamiltonian(samples_per_batch=5, norb=4, **arguments | changes)


def test_a_space_past_the_memory_limit_is_refused(limits):
    limits.max_memory = 40_000
    with pytest.raises(LimitError, match="Lower max_dim"):
        addon.solve_sci(some_strings(6, (3, 3), 99, 1), *hydrogens(6), 6, (3, 3))


def test_the_lowest_root_steers_a_trim_policy_or_the_addons_loop_refuses_it():
    def run(loop, nroots):
        problem = *hydrogens(6), generate_bit_array_uniform(300, 12, rand_seed=1), 6, 6, (3, 3)
        solver = functools.partial(addon.sci_solver, nroots=nroots, tol=1e-13)
        policy = TrimPolicy(trim_ratio=0.5)
        return loop(
            *problem, num_batches=2, max_iterations=2, sci_solver=solver, policy=policy, seed=7
        )

    ours = addon.diagonalize_fermionic_hamiltonian
    assert_same_result(run(ours, 2), run(ours, 1))
    with pytest.raises(ValueError, match="TrimPolicy takes only nroots=1"):
        run(fermion.diagonalize_fermionic_hamiltonian, 2)
