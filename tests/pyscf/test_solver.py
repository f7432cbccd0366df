"""Each case runs one script twice: with PySCF's FCI solver, and with ours."""

import copy
import functools
import io
import pickle

import numpy as np
import pytest
from pyscf import fci, gto, lib, mcpdft, mcscf, mrpt, scf, solvent
from pyscf.fci import direct_spin1_cyl_sym

from qiskit_fsqd import BrickWall, FilteredSQD, FSQDWarning, LimitError
from qiskit_fsqd.pyscf import FSQDSolver
from tests.symmetry import symmetric_molecule

WATER = "O 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6"
NITROGEN = "N 0 0 0; N 0 0 1.3"
SYMMETRIC, CATION = {"symmetry": True}, {"charge": 1, "spin": 1}
slow = pytest.mark.slow


@functools.cache
def mean_field(atom=WATER, basis="6-31g", **options):
    return scf.RHF(gto.M(atom=atom, basis=basis, verbose=0, **options)).run(conv_tol=1e-12)


def classical(**options):
    return FSQDSolver(FilteredSQD(seed=1, **options), shots=0)


def both(make, field, *space, solver=classical):
    theirs, ours = make(field, *space), make(field, *space)
    ours.fcisolver = solver()
    theirs.fcisolver.conv_tol = 1e-12
    return theirs, ours


def assert_same(theirs, ours):
    theirs.kernel(), ours.kernel()
    assert ours.converged and ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6, rel=0)


def natural(cas):
    cas.natorb = True


def b1(cas):
    cas.fcisolver.wfnsym = "B1"


def high_spin(cas):
    cas.fcisolver.spin = 2


def roots(cas):
    cas.fcisolver.nroots = 3


def averaged(cas):
    cas.fix_spin_(ss=0, shift=1).state_average_((0.5, 0.5))
    cas.natorb = True


@pytest.mark.parametrize(
    ("make", "options", "setting"),
    [
        (mcscf.CASCI, {}, roots),
        (mcscf.CASCI, SYMMETRIC, roots),
        (mcscf.CASCI, SYMMETRIC, b1),
        (mcscf.CASCI, {}, high_spin),
        (mcscf.CASCI, {}, lambda cas: cas.fix_spin_(shift=1).state_specific_(1)),
        (mcscf.CASCI, CATION | SYMMETRIC, natural),
        pytest.param(mcscf.CASSCF, {}, natural, marks=slow),
        pytest.param(mcscf.CASSCF, CATION, natural, marks=slow),
        pytest.param(mcscf.CASSCF, CATION | SYMMETRIC, natural, marks=slow),
        pytest.param(mcscf.CASSCF, SYMMETRIC, b1, marks=slow),
        pytest.param(mcscf.CASSCF, {}, averaged, marks=slow),
        pytest.param(mcscf.CASSCF, {}, lambda cas: cas.state_specific_(1), marks=slow),
        pytest.param(mcscf.DFCASSCF, {}, natural, marks=slow),
    ],
)
def test_energies_and_densities_are_those_of_pyscf(make, options, setting):
    field = mean_field(basis="sto-3g", **options)
    theirs, ours = both(make, field, 5, field.mol.nelectron - 4)
    for cas in (theirs, ours):
        setting(cas)
    assert_same(theirs, ours)

    first = [cas.ci[0] if setting is roots else cas.ci for cas in (theirs, ours)]
    expected = theirs.make_rdm1s(ci=first[0])
    np.testing.assert_allclose(ours.make_rdm1s(ci=first[1]), expected, atol=2e-3)

    ours.stdout, ours.verbose = io.StringIO(), 4
    ours.dump_flags().analyze()
    assert "Largest CI components" in ours.stdout.getvalue()


def test_fix_spin_is_exact_above_the_lowest_spin_whatever_the_shift():
    theirs, ours = both(mcscf.CASCI, mean_field(), 4, 4)
    high_spin(theirs)
    assert_same(theirs, ours.fix_spin_(ss=2, shift=1e-3))
    assert ours.fcisolver.spin_square(ours.ci, 4, 4) == pytest.approx((2, 3))


def test_states_are_pyscfs_dense_vectors_even_in_rotated_orbitals():
    solver = functools.partial(classical, filter=np.linalg.qr(np.vander(np.arange(5.0)))[0])
    theirs, ours = both(mcscf.CASCI, mean_field(**CATION), 5, 7, solver=solver)
    ours.fcisolver.total_spin = 0.5
    for cas in (theirs, ours):
        cas.fcisolver.nroots = 2
    assert_same(theirs, ours)

    signs = [np.vdot(one, other) for one, other in zip(theirs.ci, ours.ci, strict=True)]
    np.testing.assert_allclose(signs[0] * theirs.ci[0] - ours.ci[0], 0, atol=1e-5)
    assert np.abs(signs) == pytest.approx(1) and ours.ci[0].shape == (5, 10)
    expected = theirs.fcisolver.trans_rdm1(*theirs.ci, 5, (4, 3)) * np.prod(signs)
    np.testing.assert_allclose(ours.fcisolver.trans_rdm1(*ours.ci, 5, (4, 3)), expected, atol=1e-5)
    for method in ("make_rdm12", "make_rdm12s", "spin_square"):
        expected = getattr(theirs.fcisolver, method)(theirs.ci[1], 5, (4, 3))
        found = getattr(ours.fcisolver, method)(ours.ci[1], 5, (4, 3))
        for one, other in zip(found, expected, strict=True):
            np.testing.assert_allclose(one, other, atol=1e-5)


def test_nevpt2_and_a_dense_vector_past_the_limit(limits):
    theirs, ours = both(mcscf.CASCI, mean_field(), 4, 4)
    assert_same(theirs, ours)
    assert mrpt.NEVPT(ours).kernel() == pytest.approx(mrpt.NEVPT(theirs).kernel(), abs=1e-6)

    ours.kernel()
    limits.max_memory = 2000
    with pytest.raises(LimitError, match=r"dense CI vector of 36 .*MC-PDFT.*max_memory"):
        mrpt.NEVPT(ours.set(get_fock=None)).kernel()  # It is refused before any Fock matrix.


def test_a_state_too_large_to_list_shows_its_own_strings(monkeypatch):
    monkeypatch.setattr("qiskit_fsqd.pyscf._solver._LISTED_DETERMINANTS", 0)
    theirs, ours = both(mcscf.CASCI, mean_field(), 4, 4, solver=lambda: classical(filter=None))
    assert_same(theirs, ours)
    expected, found = (cas.fcisolver.large_ci(cas.ci, 4, 4, 0.01) for cas in (theirs, ours))
    assert {row[1:] for row in found} == {row[1:] for row in expected} and len(found) > 1


@pytest.mark.parametrize("irrep", ["A1g", "E2gx", pytest.param("E1uy", marks=slow)])
def test_a_linear_molecule_keeps_its_angular_momentum(irrep):
    theirs, ours = both(mcscf.CASCI, mean_field(NITROGEN, "sto-3g", symmetry=True), 6, 6)
    theirs.fcisolver = direct_spin1_cyl_sym.FCI(theirs.mol)  # The default only starts there.
    for cas in (theirs, ours):
        cas.fix_spin_(ss=0, shift=1)
        cas.fcisolver.nroots, cas.fcisolver.wfnsym = 3, irrep
    assert_same(theirs, ours)


@slow
def test_a_mixed_state_average():
    field = mean_field(basis="sto-3g", symmetry=True)
    theirs, ours = mcscf.CASSCF(field, 6, 8), mcscf.CASSCF(field, 6, 8)
    for cas, make in ((theirs, lambda: fci.direct_spin1_symm.FCI(field.mol)), (ours, classical)):
        singlets, triplet = make(), make()
        singlets.nroots, singlets.wfnsym = 2, "A1"
        triplet.spin, triplet.wfnsym = 2, "B1"
        cas.state_average_mix_([fci.addons.fix_spin(singlets, 1, 0), triplet], (0.4, 0.3, 0.3))
        cas.natorb = True
    assert_same(theirs, ours)
    assert ours.e_states == pytest.approx(theirs.e_states, abs=1e-4)


@slow
@pytest.mark.parametrize("make", [mcscf.CASCI, mcscf.CASSCF])
def test_a_solvent(make):
    """All valence orbitals. With four, rounding decides whether PySCF leaves a saddle point."""
    assert_same(*(solvent.ddCOSMO(cas) for cas in both(make, mean_field(basis="sto-3g"), 6, 8)))


@slow
def test_second_order_casscf():
    assert_same(*(cas.newton() for cas in both(mcscf.CASSCF, mean_field(basis="sto-3g"), 6, 8)))


@slow
@pytest.mark.parametrize(
    ("make", "setting", "state"),
    [(mcscf.CASSCF, natural, None), (mcscf.CASCI, roots, 2), (mcscf.CASSCF, averaged, 1)],
)
def test_gradients(make, setting, state):
    theirs, ours = both(make, mean_field(basis="sto-3g"), 6, 8)
    for cas in (theirs, ours):
        setting(cas)
    assert_same(theirs, ours)
    level = {} if state is None else {"state": state}
    expected, found = (cas.nuc_grad_method().kernel(**level) for cas in (theirs, ours))
    np.testing.assert_allclose(found, expected, atol=1e-5)


@slow
@pytest.mark.parametrize("make", [mcscf.CASCI, mcscf.CASSCF])
def test_a_scan_over_a_bond(make):
    field = mean_field.__wrapped__(NITROGEN, "sto-3g")
    scanners = [cas.as_scanner() for cas in both(make, field, 6, 6)]
    for length in (1.2, 1.4, 1.7):
        expected, found = (scan(f"N 0 0 0; N 0 0 {length}") for scan in scanners)
        assert found == pytest.approx(expected, abs=1e-6, rel=0)


def test_a_symmetric_scan_survives_a_crossing_of_orbitals():
    def casci(length):
        field = mean_field.__wrapped__(f"N 0 0 0; N 0 0 {length}", "sto-3g", symmetry=True)
        return mcscf.CASCI(field, 6, 6)

    scan = casci(1.0).set(fcisolver=classical()).as_scanner()
    for length in (1.0, 1.5):
        assert scan(f"N 0 0 0; N 0 0 {length}") == pytest.approx(
            casci(length).kernel()[0], rel=1e-8
        )


@slow
def test_a_geometry_optimization():
    pytest.importorskip("geometric")
    from pyscf.geomopt.geometric_solver import optimize

    fields = (mean_field.__wrapped__("Li 0 0 0; H 0 0 1.7", "sto-3g") for _ in range(2))
    theirs, ours = (mcscf.CASSCF(field, 5, 2) for field in fields)
    ours.fcisolver = classical()
    expected, found = (np.ptp(optimize(cas).atom_coords()[:, 2]) for cas in (theirs, ours))
    assert found == pytest.approx(expected, abs=1e-4) and found < 3


@slow
def test_the_gradient_of_a_truncated_subspace_is_that_of_its_energy():
    cas = mcscf.CASSCF(mean_field.__wrapped__(NITROGEN), 8, 10)
    cas.fcisolver = FSQDSolver(FilteredSQD(max_dimension=100, seed=1), shots=0, total_spin=0)
    cas.run()
    slope = cas.nuc_grad_method().kernel()[1, 2]
    assert cas.converged and cas.fcisolver.result.subspace_dimension == 100

    scan = cas.as_scanner()
    lower, upper = (scan(f"N 0 0 0; N 0 0 {1.3 + step}") for step in (-2e-3, 2e-3))
    assert slope == pytest.approx((upper - lower) / 4e-3 * lib.param.BOHR, abs=1e-4)


def test_guesses_copies_and_pyscfs_checkpoint(tmp_path):
    theirs, ours = both(mcscf.CASSCF, mean_field(basis="sto-3g"), 2, 2)
    theirs.kernel()
    ours.chkfile, ours.chk_ci = str(tmp_path / "cas.chk"), True
    assert ours.kernel(theirs.mo_coeff, ci0=theirs.ci)[0] == pytest.approx(theirs.e_tot)
    stored = lib.chkfile.load(ours.chkfile, "mcscf/ci")
    assert abs(np.vdot(stored, theirs.ci)) == pytest.approx(1, abs=1e-5)

    triplet = mcscf.CASCI(ours._scf, 2, 2)
    triplet.fcisolver = ours.fcisolver.copy().set(total_spin=1)
    triplet.kernel(ci0=ours.ci)
    assert triplet.fcisolver.result.spin_square == pytest.approx(2)
    assert ours.fcisolver.result.energy == ours.e_tot


def test_a_reused_solver_takes_no_irrep_from_other_electrons():
    water = symmetric_molecule()
    space, labels = (water.one_body, water.two_body, 7), np.array(water.orbital_irreps)
    reused = classical()
    reused.kernel(*space, (2, 3), orbsym=labels)  # Its CI vector has the shape of the next.

    expected, _ = fci.direct_spin1_symm.FCI().kernel(*space, (5, 4), orbsym=labels)
    assert reused.kernel(*space, (5, 4), orbsym=labels)[0] == pytest.approx(expected, abs=1e-6)


def test_no_setting_is_ignored_silently():
    def run(**settings):
        cas = mcscf.CASCI(mean_field(), 2, 2)
        cas.fcisolver = classical().set(**settings)
        return cas

    with pytest.warns(FSQDWarning, match="does not use level_shift, max_memory, nroot"):
        run(level_shift=0.1, nroot=2, max_memory=10).kernel()
    for cas, message in [
        (run(wfnsym=0), "symmetry=True"),
        (run(nroots=5), "only 4 states"),
        (run().fix_spin_(ss=1), r"S\(S \+ 1\)"),
        (run(total_spin=0).fix_spin_(ss=2), "only one of them"),
        (mcscf.UCASCI(mean_field().to_uhf(), 2, 2).set(fcisolver=classical()), "not UCASCI"),
    ]:
        with pytest.raises(ValueError, match=message):
            cas.kernel()


def test_bad_arguments():
    with pytest.raises(TypeError, match="must be a FilteredSQD"):
        FSQDSolver(mean_field().mol)
    with pytest.raises(TypeError, match="function of the active space"):
        FSQDSolver(state="0101")
    with pytest.raises(ValueError, match="filter circuit"):
        FSQDSolver(FilteredSQD(filter=BrickWall(1)))
    with pytest.raises(ValueError, match="nothing is sampled"):
        FSQDSolver(shots=0, checkpoint="jobs")


def oxygen(make=mcscf.CASCI, length=1.21, wfnsym="A1g"):
    """Its lowest state of A1g in D2h is the Δ state, and not the Σ one."""
    field = mean_field.__wrapped__(f"O 0 0 0; O 0 0 {length}", "sto-3g", symmetry=True, spin=2)
    cas = make(field, 6, (4, 4))
    cas.fcisolver = classical().set(wfnsym=wfnsym)
    return cas


@slow
def test_a_scan_keeps_the_angular_momentum():
    scan = oxygen(length=1.1).as_scanner()
    energies = [scan(f"O 0 0 0; O 0 0 {length}") for length in (1.1, 1.2, 1.3, 1.5)]
    assert energies[2:] == pytest.approx([-147.683056, -147.669514], abs=2e-6)


@pytest.mark.parametrize("change", ["sign", pytest.param("mixing", marks=slow)])
def test_the_pairing_and_signs_are_those_of_the_present_orbitals(change):
    cas = oxygen()
    if change == "mixing":  # With no inversion, two orbitals of one irrep are active.
        field = mean_field.__wrapped__("O 0 0 0; O 0 0 1.21", "sto-3g", symmetry="Coov", spin=2)
        cas = mcscf.CASCI(field, 6, (4, 4)).set(fcisolver=classical().set(wfnsym="A1"))
    orbitals = np.array(cas.run().mo_coeff)
    along_x = np.flatnonzero(np.isin(cas.mo_coeff.orbsym, (2, 7)))
    orbitals[:, along_x] @= [[-1, 0], [0, 1]] if change == "sign" else [[0.6, 0.8], [0.8, -0.6]]
    assert cas.kernel(orbitals)[0] == pytest.approx(-147.661999, abs=2e-6)


@slow
@pytest.mark.parametrize(("wfnsym", "energy"), [("A1g", -147.67383), ("E2gx", -147.70270)])
def test_a_restart_takes_the_angular_momentum_from_its_guess(wfnsym, energy):
    old = oxygen(mcscf.CASSCF, wfnsym=wfnsym).run()
    for guess in (old.ci, np.array(old.ci)):
        new = mcscf.CASSCF(old._scf, 6, (4, 4)).set(fcisolver=classical())
        assert new.kernel(old.mo_coeff, ci0=guess)[0] == pytest.approx(energy, abs=2e-5)


def test_the_irrep_of_a_guess_or_of_the_filling():
    cas = oxygen(wfnsym="E2gx").run()
    solver, space = cas.fcisolver, (6, (4, 4))
    assert solver.guess_wfnsym(*space, cas.ci) == 10
    assert (solver.guess_wfnsym(*space), solver.guess_wfnsym(6, (5, 3))) == (0, 1)
    with pytest.raises(lib.exceptions.WfnSymmetryError):
        solver.guess_wfnsym(*space, cas.ci, wfnsym=0)

    (one_body, core), two_body = cas.get_h1eff(), cas.get_h2eff()
    energy, _ = classical().kernel(one_body, two_body, *space, None, 1e-12, orbsym=solver.orbsym)
    assert energy + core == pytest.approx(-147.661999, abs=2e-6)


def test_an_angular_momentum_that_cannot_be_kept_is_named():
    cas = oxygen()
    half_a_pair = mcscf.CASCI(cas._scf, 2, (1, 1), ncore=7)
    half_a_pair.fcisolver = cas.fcisolver.set(orbsym=[2, 5])
    order = [*range(7), *np.flatnonzero(cas._scf.get_orbsym() == 2), 9]
    atom = mcscf.CASCI(mean_field("Be 0 0 0", "sto-3g", symmetry=True), 4, 2)
    atom.fcisolver = classical().set(wfnsym="s+0")
    for each, orbitals in ((half_a_pair, cas.mo_coeff[:, order]), (atom, None)):
        with pytest.warns(FSQDWarning, match="angular momentum may be another"):
            each.set(canonicalization=False).kernel(orbitals)


def test_outdated_irreps_are_replaced_even_if_they_fit_the_integrals():
    field = mean_field(basis="sto-3g", symmetry=True, **CATION)
    cas = mcscf.CASCI(field, 3, 5).set(fcisolver=classical().set(wfnsym="B1"))
    energy = cas.kernel()[0]
    assert cas.kernel(field.mo_coeff[:, [0, 1, 4, 3, 2, 5, 6]])[0] == pytest.approx(
        energy, abs=1e-8
    )


def test_a_state_passes_where_pyscfs_own_does():
    theirs, ours = both(mcscf.CASCI, mean_field(basis="sto-3g", symmetry=True), 4, 4)
    ours.kernel()
    for state in (ours.ci, copy.deepcopy(ours.ci), pickle.loads(pickle.dumps(ours.ci))):
        theirs.fcisolver.davidson_only = True
        assert theirs.kernel(ci0=state)[0] == pytest.approx(ours.e_tot, abs=1e-8)


def test_the_settings_go_to_the_molecules_log(capsys):
    cas = mcscf.CASCI(mean_field(basis="sto-3g"), 2, 2).set(stdout=io.StringIO(), verbose=4)
    cas.fcisolver = classical()
    cas.state_average_().dump_flags()
    assert "shots = 0" in cas.stdout.getvalue() and "State-average" in cas.stdout.getvalue()
    assert not capsys.readouterr().out


@slow
def test_pair_density_functional_theory(limits):
    def make(source, *space):
        return mcpdft.CASSCF(source, "tPBE", *space, grids_level=1)

    field = mean_field("Li 0 0 0; H 0 0 1.7", "sto-3g")
    theirs, ours = both(make, field, 2, 2)
    assert_same(theirs, ours)
    expected, found = (cas.nuc_grad_method().kernel() for cas in (theirs, ours))
    np.testing.assert_allclose(found, expected, atol=1e-5)

    finished = mcscf.CASSCF(field, 2, 2).set(fcisolver=classical()).run()
    assert make(finished, 2, 2).kernel()[0] == pytest.approx(theirs.e_tot, abs=1e-5)


@slow
def test_what_needs_only_density_matrices_makes_no_dense_vector(monkeypatch):
    monkeypatch.setattr("qiskit_fsqd.pyscf._state._BYTES_PER_DETERMINANT", 1e30)
    field = mean_field("Li 0 0 0; H 0 0 1.7", "sto-3g")
    functional = functools.partial(mcpdft.CASSCF, field, "tPBE", 2, 2, grids_level=1)
    for make in (functional, lambda: mcscf.CASCI(field, 2, 2), lambda: mcscf.CASSCF(field, 2, 2)):
        theirs, ours = make(), make().set(fcisolver=classical())
        for cas in (theirs, ours):
            if make is not functional:
                averaged(cas)
        assert_same(theirs, ours)


@slow
@pytest.mark.parametrize("ours_at", [(0,), (1,), (0, 1)])
@pytest.mark.parametrize("symmetry", [False, True])
def test_solvers_mixed_with_pyscfs_and_with_other_electrons(ours_at, symmetry):
    field = mean_field("Li 0 0 0; H 0 0 1.7", "sto-3g", symmetry=symmetry)

    def mixed(places):
        solvers = [classical() if k in places else fci.solver(field.mol) for k in range(2)]
        solvers[1].spin = 2
        return mcscf.CASSCF(field, 5, 2).set(natorb=True).state_average_mix_(solvers, (0.5, 0.5))

    theirs, ours = mixed(()), mixed(ours_at)
    assert_same(theirs, ours)
    np.testing.assert_allclose(ours.make_rdm1s(), theirs.make_rdm1s(), atol=1e-3)
    assert ours.kernel()[0] == pytest.approx(theirs.e_tot, abs=1e-6)
    if 0 in ours_at:
        assert ours.fcisolver.result.energy == ours.e_states[0]


@slow
def test_a_pi_state_whose_two_orbitals_of_a_pair_come_to_differ():
    assert_same(*both(mcscf.CASSCF, mean_field("C 0 0 0; H 0 0 1.1", symmetry=True, spin=1), 5, 5))


def test_a_subspace_too_small_for_an_angular_momentum_is_named():
    cas = oxygen()
    cas.fcisolver = classical(max_dimension=1, filter=None).set(wfnsym="A1g")
    with pytest.warns(FSQDWarning, match="mixes angular momenta"):
        cas.kernel()
