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


def _trimci(molecule, numbers, vector, residual, **settings):
    from trimci.trimci_core import fast_expansion

    config, davidson = fast_expansion.ExpansionConfig(), fast_expansion.DavidsonParams()
    davidson.verbose, davidson.residual_tol, davidson.energy_tol = 0, residual, residual**2 * 10
    config.verbose, config.davidson_params = 0, davidson
    for name, value in settings.items():
        setattr(config, name, value)

    up, down = numbers.T.copy()
    integrals = molecule.one_body, molecule.two_body.ravel(), molecule.num_orbitals
    return lambda: fast_expansion.run_expansion(up, down, vector, *integrals, config)


def trimci_solver(molecule, occupations, lowest):
    """TrimCI's Davidson with its cache of connections, several times faster than without."""
    vector = np.eye(1, len(occupations), lowest)[0]
    settings = {"evaluate_only": True, "max_expansion_rounds": 1, "max_n_dets": len(vector)}
    run = _trimci(molecule, _numbers(occupations), vector, RESIDUAL, **settings)
    return lambda: run().energy_var + molecule.constant


def _pyci_hamiltonian(molecule):
    import pyci

    pyci.set_num_threads(len(os.sched_getaffinity(0)))
    physicists = molecule.two_body.transpose(0, 2, 1, 3).copy()
    return pyci.hamiltonian(molecule.constant, molecule.one_body.copy(), physicists)


def pyci_solver(molecule, occupations, lowest):
    import pyci

    hamiltonian, numbers = _pyci_hamiltonian(molecule), _numbers(occupations)[:, :, None]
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


def trimci_growth(molecule, dimension, growth, threshold, rotates):
    """TrimCI's expansion from the first orbitals filled, with or without its orbital steps."""
    numbers = np.array([[2**count - 1 for count in molecule.particles]], dtype=np.uint64)
    run = _trimci(
        molecule,
        numbers,
        np.ones(1),
        3e-3,
        max_n_dets=dimension,
        growth_factor=growth,
        threshold=threshold,
        orbital_optimization=rotates,
    )
    return lambda: run().energy_var + molecule.constant


def pyci_growth(molecule, cuts):
    """PyCI's heat-bath selection, one round for each cut."""
    import pyci

    hamiltonian = _pyci_hamiltonian(molecule)

    def call():
        space = pyci.fullci_wfn(molecule.num_orbitals, *molecule.particles)
        space.add_hartreefock_det()
        matrix, vector = pyci.sparse_op(hamiltonian, space), np.ones(1)
        for cut in cuts:
            pyci.add_hci(hamiltonian, space, vector, eps=cut)
            matrix.update(hamiltonian, space)
            start = np.pad(vector, (0, len(space) - len(vector)))
            (energy,), (vector,) = matrix.solve(c0=start, tol=1e-5)
        return float(energy)

    return call


def pyscf_growth(molecule, cut):
    """PySCF's selected CI. It spans all pairs of its spin strings, so it has no solver above."""
    from pyscf import fci

    def call():
        solver = fci.SCI()
        solver.select_cutoff, solver.ci_coeff_cutoff, solver.conv_tol = cut, cut, 1e-5
        integrals = molecule.one_body, molecule.two_body, molecule.num_orbitals
        return float(solver.kernel(*integrals, molecule.particles, ecore=molecule.constant)[0])

    return call


GROWTHS = {"TrimCI": trimci_growth, "PyCI": pyci_growth, "PySCF": pyscf_growth}
