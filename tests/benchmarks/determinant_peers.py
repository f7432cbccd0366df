"""Other determinant solvers, at the fastest settings found. Each is an optional install.

A solver takes a molecule and (determinants, 2, orbitals) occupations, and returns a function that
builds the matrix and solves it, to a residual of about 1e-5. Converting the input is not timed.
"""

import os
import tempfile

import numpy as np

RESIDUAL = 1e-5


def _numbers(occupations):
    """Return (determinants, 2) integers, with orbital 0 as the lowest bit."""
    return (occupations @ (1 << np.arange(occupations.shape[2]))).astype(np.uint64)


def trimci_solver(molecule, occupations, lowest):
    """TrimCI's Davidson with its cache of connections, several times faster than without."""
    from trimci.trimci_core import fast_expansion

    config, davidson = fast_expansion.ExpansionConfig(), fast_expansion.DavidsonParams()
    davidson.verbose, davidson.residual_tol, davidson.energy_tol = 0, RESIDUAL, RESIDUAL**2 * 10
    config.verbose, config.davidson_params = 0, davidson
    config.evaluate_only, config.max_expansion_rounds = True, 1
    config.max_n_dets = len(occupations)

    state = *_numbers(occupations).T.copy(), np.eye(1, len(occupations), lowest)[0]
    integrals = molecule.one_body, molecule.two_body.ravel(), molecule.num_orbitals
    run = fast_expansion.run_expansion
    return lambda: run(*state, *integrals, config).energy_var + molecule.constant


def pyci_solver(molecule, occupations, lowest):
    import pyci

    pyci.set_num_threads(len(os.sched_getaffinity(0)))
    physicists = molecule.two_body.transpose(0, 2, 1, 3).copy()
    hamiltonian = pyci.hamiltonian(molecule.constant, molecule.one_body.copy(), physicists)
    numbers = _numbers(occupations)[:, :, None]
    start = np.eye(1, len(numbers), lowest)[0]

    def call():
        space = pyci.fullci_wfn(molecule.num_orbitals, *molecule.particles, numbers)
        return float(pyci.sparse_op(hamiltonian, space).solve(c0=start, tol=1e-7)[0][0])

    return call


def fulqrum_solver(molecule, occupations, lowest):
    import fulqrum
    from fulqrum.convert.integrals import integrals_to_fq_fermionic_op
    from scipy.sparse.linalg import eigsh

    operator = integrals_to_fq_fermionic_op(molecule.one_body.copy(), molecule.two_body.copy())
    operator = operator.extended_jw_transformation()
    strings = ["".join(map(str, bits.ravel()[::-1])) for bits in occupations]
    start = np.eye(1, len(strings), sorted(strings).index(strings[lowest]))[0]

    def call():
        matrix = fulqrum.SubspaceHamiltonian(operator, fulqrum.Subspace([strings]))
        values = eigsh(matrix.to_csr_linearoperator_fast(), 1, which="SA", v0=start, tol=1e-7)[0]
        return float(values[0]) + molecule.constant

    return call


def sbd_solver(molecule, occupations, lowest):
    """SBD's solver for a general list of determinants, with its matrix stored."""
    import sbd
    from pyscf.tools import fcidump

    size = molecule.num_orbitals
    with tempfile.NamedTemporaryFile() as file:
        integrals = molecule.one_body, molecule.two_body, size, molecule.particles
        fcidump.from_integrals(file.name, *integrals, nuc=molecule.constant)
        hamiltonian = sbd.LoadFCIDump(file.name)

    settings = sbd.GDB_SBD()
    settings.method, settings.eps, settings.max_it, settings.max_nb = 1, RESIDUAL, 100, 20
    strings = sorted("".join(map(str, bits.T.ravel()[::-1])) for bits in occupations)
    packed = sbd.from_strings(strings, settings.bit_length, 2 * size)
    return lambda: sbd.gdb_diag(hamiltonian, packed, settings)["energy"]


SOLVERS = {
    "TrimCI": trimci_solver,
    "PyCI": pyci_solver,
    "Fulqrum": fulqrum_solver,
    "SBD": sbd_solver,
}
