"""CASSCF in a truncated subspace, from orbitals that keep a symmetry of the molecule."""

import numpy as np
import pytest
from pyscf import mcscf

from tests.pyscf.test_solver import WATER, classical, mean_field

FLUORIDE = "F 0 0 0; H 0 0 1.0"
SADDLE, MINIMUM = -100.037022, -100.071565  # PySCF's, for (6e,6o) with and without symmetry.
slow = pytest.mark.slow


def truncated(field, *space, strings=60, make=mcscf.CASSCF):
    return make(field, *space).set(fcisolver=classical(max_dimension=strings))


@pytest.mark.parametrize(
    ("atoms", "strings", "energy"),
    [(FLUORIDE, 60, MINIMUM), pytest.param(WATER, 100, -76.072119, marks=slow)],
)
def test_it_passes_a_saddle_that_pyscfs_solver_passes(atoms, strings, energy):
    cas = truncated(mean_field(atoms), 6, 6, strings=strings).run()
    assert cas.converged and energy - 1e-6 < cas.e_tot < energy + 2e-4
    assert "rotate_mo" not in vars(cas)

    exact = mcscf.CASCI(cas._scf, 6, 6).kernel(cas.mo_coeff)[0]
    assert exact == pytest.approx(energy, abs=2e-5)


@slow
def test_a_symmetry_that_is_asked_for_is_kept():
    cas = truncated(mean_field(FLUORIDE, symmetry="C2v"), 6, 6).run()
    expected = mcscf.CASSCF(cas._scf, 6, 6).kernel()[0]
    assert cas.converged and cas.e_tot == pytest.approx(expected, abs=1e-4)
    assert expected == pytest.approx(SADDLE, abs=1e-5)


@slow
def test_a_minimum_is_returned_to():
    tested, untested = (truncated(mean_field(), 6, 8) for _ in range(2))
    energies = []
    tested.kernel(callback=lambda variables: energies.append(variables["e_tot"]))
    untested.run(max_cycle_macro=20)  # That leaves too few iterations for a trial.

    assert np.diff(energies).max() > 1e-3
    assert tested.converged and tested.e_tot == pytest.approx(untested.e_tot, abs=1e-6, rel=0)


@slow
def test_orbitals_without_a_rival_cost_no_trial():
    cas, energies = truncated(mean_field("C 0 0 0; O 0 0 1.13"), 6, 6, strings=100), []
    cas.kernel(callback=lambda variables: energies.append(variables["e_tot"]))

    assert np.diff(energies).max() < 1e-4
    assert cas.e_tot == pytest.approx(mcscf.CASSCF(cas._scf, 6, 6).kernel()[0], abs=1e-5)


@slow
def test_frozen_orbitals_stay():
    field, frozen = mean_field(FLUORIDE), [0, 8, 9]
    cas = truncated(field, 6, 6).run(frozen=frozen, canonicalization=False)
    np.testing.assert_allclose(cas.mo_coeff[:, frozen], field.mo_coeff[:, frozen], atol=1e-10)


@slow
def test_it_passes_the_saddle_with_density_fitting():
    cas = truncated(mean_field(FLUORIDE), 6, 6, make=mcscf.DFCASSCF).run()
    assert cas.converged and cas.e_tot == pytest.approx(MINIMUM, abs=1e-3)


@slow
def test_a_mix_of_two_solvers_ends_no_higher():
    def mixed():
        solvers = [classical(max_dimension=60).set(spin=spin) for spin in (0, 2)]
        return mcscf.CASSCF(mean_field(), 6, 8).state_average_mix_(solvers, (0.5, 0.5))

    tested, untested = mixed().run(), mixed().run(max_cycle_macro=20)
    assert tested.converged and tested.e_tot < untested.e_tot + 1e-6


@slow
def test_an_interrupted_rotation_does_not_reach_another_geometry():
    def interrupt(variables):
        if "rotate_mo" in vars(cas):
            raise InterruptedError

    cas = truncated(mean_field.__wrapped__(FLUORIDE), 6, 6)
    with pytest.raises(InterruptedError):
        cas.kernel(callback=interrupt)

    field = mean_field("F 0 0 0; H 0 0 1.2")
    cas.reset(field.mol)
    cas.set(_scf=field).kernel(field.mo_coeff)
    overlaps = cas.mo_coeff.T @ field.get_ovlp() @ cas.mo_coeff
    np.testing.assert_allclose(overlaps, np.eye(len(overlaps)), atol=1e-9)
