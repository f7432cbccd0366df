"""Several states that lie far apart, against exact spectra."""

import warnings

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd import (
    BrickWall,
    EdgeLayers,
    FilteredSQD,
    FSQDWarning,
    Sector,
    Staircase,
    load,
    selected_ci,
)
from qiskit_fsqd.hamiltonians import ising_model, xxz_model
from qiskit_fsqd.levels import _combination, _spectrum
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.tensors.dmrg._sectors import SectorSearch
from qiskit_fsqd.tensors.mpo._hamiltonian import as_hamiltonian
from tests.benchmarks import gaps
from tests.helpers import random_hamiltonian, sector_levels, weak_filter_allowed
from tests.spin_models import FAMILIES, exact_levels, glass, honeycomb, in_fields, toric_code

pytestmark = weak_filter_allowed
slow = pytest.mark.slow


def chain_levels(size, field):
    """The open Ising chain's four lowest levels in its ordered phase, from free fermions."""
    modes = np.linalg.svd(field * np.eye(size) + np.eye(size, k=1), compute_uv=False)[::-1]
    return -modes.sum() + 2 * np.array([0, modes[0], modes[1], modes[0] + modes[1]])


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (18, {"filter": BrickWall(1)}),
        pytest.param(30, {"filter": EdgeLayers()}, marks=slow),
        pytest.param(24, {"filter": Staircase(1)}, marks=slow),  # DMRG's state is a cat.
        pytest.param(70, {"filter": BrickWall(1), "reorder": True}, marks=slow),
    ],
)
def test_an_ordered_chain_has_no_gap_and_keeps_its_ground_state(size, options):
    hamiltonian, exact = ising_model(size, hx=0.4), chain_levels(size, 0.4)
    one, two = (selected_ci(hamiltonian, 100, num_states=k, seed=1, **options) for k in (1, 2))
    assert 0 <= two.energies[1] - two.energy < 1e-6
    assert -1e-10 < two.energy - exact[0] <= 2 * (one.energy - exact[0])


@slow
def test_the_default_filter_is_not_dropped_for_a_partner():
    result = FilteredSQD(num_states=2, expand=True, max_dimension=300, seed=1).run(
        ising_model(30, hx=0.5), 1000
    )
    assert result.energies == pytest.approx(chain_levels(30, 0.5)[:2], abs=1e-5)
    assert result.energies[1] - result.energy < 1e-7


@slow
def test_a_domain_wall_gets_a_filter_of_its_own():
    found = selected_ci(ising_model(20, hx=0.5), 300, num_states=4, filter=BrickWall(1), seed=1)
    assert found.energies == pytest.approx(chain_levels(20, 0.5), abs=5e-3)


@slow
def test_the_wells_of_a_glass_are_all_found():
    found = selected_ci(glass(14, 2), num_states=4, tolerance=1e-6, seed=1)
    assert found.energies == pytest.approx([-31.5721] * 2 + [-31.3175] * 2, abs=1e-4)


@pytest.fixture(scope="module")
def twisted():
    """An ordered ring with complex terms and no mirror symmetry, and a run for its two wells."""
    twists = [("YZ", [site, site + 1], 0.05 + 0.02 * site) for site in range(8)]
    hamiltonian = ising_model(9, hx=0.4, periodic=True) + SparsePauliOp.from_sparse_list(twists, 9)
    options = {"num_states": 2, "expand": True, "max_dimension": 30, "reorder": True, "seed": 1}
    return hamiltonian, FilteredSQD(filter=BrickWall(1), **options).run(hamiltonian, 500)


def test_combined_states_are_orthonormal_and_have_their_energies(twisted):
    hamiltonian, result = twisted
    assert result.frame.states
    states = np.array([result.to_statevector(level).data for level in range(2)])
    matrix, exact = hamiltonian.to_matrix(), exact_levels(hamiltonian)[:2]
    np.testing.assert_allclose(states.conj() @ states.T, np.eye(2), atol=1e-9)
    np.testing.assert_allclose(
        states.conj() @ matrix @ states.T, np.diag(result.energies), atol=1e-9
    )
    assert result.variance == pytest.approx(
        np.linalg.norm(matrix @ states[0] - result.energy * states[0]) ** 2, abs=1e-9
    )

    observable = random_hamiltonian(9, 3)
    expected = np.vdot(states[1], observable.to_matrix() @ states[1])
    assert result.expectation_value(observable, 1) == pytest.approx(expected)

    errors = result.energies - exact
    assert (errors > 0).all()
    assert (np.abs(result.corrected_energies - exact) < errors / 2).all()
    with pytest.warns(FSQDWarning, match="cannot be extrapolated.*several subspaces"):
        fit = result.extrapolate(1)
    assert abs(fit.energy - exact[1]) < fit.error / 2


def test_their_eigenvectors_are_their_components_on_the_strings(twisted):
    _, result = twisted
    seen = result.to_statevector(1).evolve(result.experiment.filter_circuit.inverse()).data
    components = seen[[int(string, 2) for string in result.bitstrings]]
    assert abs(np.vdot(components, result.eigenvectors[:, 1])) == pytest.approx(
        np.vdot(components, components).real
    )


def test_they_are_stored_and_do_not_outlive_their_problem(twisted, tmp_path):
    hamiltonian, result = twisted
    result.save(tmp_path / "run.fsqd")
    loaded = load(tmp_path / "run.fsqd")
    assert loaded.to_statevector(1) == result.to_statevector(1)

    tilted = in_fields(hamiltonian, "Z", [0.1] * 9)
    after = selected_ci(tilted, 30, start=loaded, seed=1)
    assert after.expectation_value(tilted) == pytest.approx(after.energy)


@pytest.mark.parametrize("hamiltonian", [toric_code(2, 2), honeycomb(2, 2, (-1, -0.7, -1.2))])
def test_local_symmetries_make_every_level_exact_under_a_poor_filter(hamiltonian):
    found = selected_ci(hamiltonian, 20, num_states=5, filter=BrickWall(1), seed=1)
    assert found.energies == pytest.approx(exact_levels(hamiltonian)[:5])
    states = np.array([found.to_statevector(level).data for level in range(5)])
    np.testing.assert_allclose(states.conj() @ states.T, np.eye(5), atol=1e-9)


def test_both_neel_states_are_found_at_a_fixed_magnetization():
    chain, sector = xxz_model(10, delta=10), Sector(magnetization=0)
    found = selected_ci(chain, 40, num_states=2, filter=BrickWall(1), sector=sector, seed=1)
    assert found.energies == pytest.approx(sector_levels(chain, 5)[1][:2], abs=1e-2)


def test_dmrg_finds_the_levels_that_a_whole_vector_does(monkeypatch):
    monkeypatch.setattr(_spectrum, "_WHOLE_QUBITS", 0)
    hamiltonian = in_fields(glass(9, 5, field=0.5), "Y", np.linspace(0.1, 0.3, 9))
    hamiltonian = in_fields(hamiltonian, "Z", np.linspace(-0.1, 0.2, 9))
    spectrum = _spectrum.rough_spectrum(as_hamiltonian(hamiltonian), None, tuple(range(9)), 2)
    energies = [level.energy for level in spectrum.levels]
    assert energies == pytest.approx(exact_levels(hamiltonian)[:4], abs=1e-5)


def test_a_lattice_too_wide_to_check_says_so(monkeypatch):
    monkeypatch.setattr(_combination, "_MAX_CROSSINGS", 0)
    monkeypatch.setattr(Conjugation, "is_too_entangled", True)
    with pytest.warns(FSQDWarning, match="States may be missing.*too wide"):
        selected_ci(ising_model(6, hx=2), 20, num_states=2, filter=BrickWall(1), seed=1)


def test_a_state_that_the_rough_spectrum_lacks_is_kept(monkeypatch):
    ranked = SectorSearch.ranked
    monkeypatch.setattr(SectorSearch, "ranked", lambda search: ranked(search)[1:])
    hamiltonian = ising_model(6, hx=3)
    with warnings.catch_warnings(action="ignore", category=FSQDWarning):
        found = selected_ci(hamiltonian, 40, num_states=2, filter=BrickWall(1), seed=1)
    assert found.energies == pytest.approx(exact_levels(hamiltonian)[:2], abs=0.01)


def test_a_level_out_of_reach_is_named():
    with pytest.warns(FSQDWarning, match="A state is missing, or poorly described: level 0"):
        selected_ci(ising_model(9, hx=3), 20, num_states=2, filter=None, seed=1)


@slow
def test_sectors_too_many_to_list_are_admitted():
    with pytest.warns(FSQDWarning, match="2\\^22 sectors"):
        found = selected_ci(toric_code(4, 3), 100, num_states=5, filter=None, seed=1)
    assert found.energies == pytest.approx([-24] * 4 + [-20])


@slow
@pytest.mark.parametrize("family", FAMILIES)
def test_a_sample_of_the_sweep_skips_no_level(family):
    assert gaps.trial(family, 7) == (False, False)
