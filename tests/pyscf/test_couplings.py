import numpy as np
import pytest
from pyscf import gto, mcscf, scf

from qiskit_fsqd import FilteredSQD
from qiskit_fsqd.pyscf import FSQDSolver


@pytest.mark.slow
def test_nonadiabatic_couplings_are_those_of_pyscf():
    field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.7", verbose=0)).run(conv_tol=1e-12)
    theirs, ours = mcscf.CASSCF(field, 2, 2), mcscf.CASSCF(field, 2, 2)
    ours.fcisolver = FSQDSolver(FilteredSQD(seed=1), shots=0)
    for cas in (theirs, ours):
        cas.fix_spin_(ss=0, shift=1).state_average_((0.5, 0.5)).run(conv_tol=1e-10)

    expected, found = (cas.nac_method().kernel(state=(0, 1)) for cas in (theirs, ours))
    assert np.abs(expected).max() > 0.1
    sign = np.sign(np.vdot(expected, found))  # That of either state is arbitrary.
    np.testing.assert_allclose(sign * found, expected, atol=1e-6)
