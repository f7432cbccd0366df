"""Whole runs on problems so small that they should seem instant.

    python -m tests.benchmarks small

Each has ``expand=True`` and seed 1, and is timed warm. Errors are against PySCF's FCI, or SciPy's
Lanczos method for a random Pauli sum. ``small.larger`` has 16 to 20 qubits, and takes minutes.
"""

import functools

import numpy as np
from pyscf import ao2mo, fci, gto, lib, mcscf, scf
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.linalg import eigsh

from qiskit_fsqd import BrickWall, FilteredSQD, Sector
from qiskit_fsqd.hamiltonians import Molecule
from tests.benchmarks.chains import cost, within
from tests.benchmarks.harness import agree, measure, row

MAX_SECONDS = 5

SYSTEMS = {
    "BeH₂": {"atom": "Be 0 0 0; H 0 0 1.33; H 0 0 -1.33"},
    "Water": {"atom": "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"},
    "NH₃": {"atom": "N 0 0 0.11; H 0 0.94 -0.27; H 0.81 -0.47 -0.27; H -0.81 -0.47 -0.27"},
    "N₂": {"atom": "N 0 0 0; N 0 0 1.1", "symmetry": True},
    "CO": {"atom": "C 0 0 0; O 0 0 6", "unit": "bohr", "symmetry": True},
    "H₂⁺": {"atom": "H 0 0 0; H 0 0 1.06", "basis": "cc-pvqz", "charge": 1, "spin": 1},
}
ACTIVE_SPACES = {"CO": (8, 10)}
FORMS = {
    "sum": "Pauli sum",
    "sector": "Pauli sum in a sector",
    "wall": "`Molecule` under `BrickWall(2)`",
}


@functools.cache
def molecule(name):
    """In Hartree-Fock orbitals, and in STO-3G unless another basis is named."""
    lib.num_threads(1)  # So that every process finds the same orbitals.
    system = gto.M(**{"basis": "sto-3g", "verbose": 0} | SYSTEMS[name])
    field = scf.RHF(system).run()
    active = mcscf.CASCI(field, *ACTIVE_SPACES.get(name, (system.nao, system.nelec)))
    one_body, constant = active.get_h1eff()
    two_body = ao2mo.restore(1, active.get_h2eff(), active.ncas)
    return Molecule.from_integrals(one_body, two_body, active.nelecas, constant)


def random_sum(size):
    """Fields, and 150 complex terms on two to four qubits anywhere."""
    rng = np.random.default_rng(size)
    terms = [
        (
            "".join(rng.choice(list("XYZ"), k)),
            rng.choice(size, k, replace=False),
            rng.normal(0, 0.15),
        )
        for k in rng.integers(2, 5, 150)
    ]
    fields = [("Z", [qubit], 1 + rng.random()) for qubit in range(size)]
    return SparsePauliOp.from_sparse_list(terms + fields, size)


def pauli_sum(name):
    return random_sum(name) if isinstance(name, int) else molecule(name).hamiltonian


def exact_energy(name):
    if isinstance(name, int):
        return eigsh(random_sum(name).to_matrix(sparse=True), 1, which="SA", tol=1e-10)[0][0]
    given = molecule(name)
    integrals = np.array(given.one_body), np.array(given.two_body)
    energy, _ = fci.direct_spin1.kernel(*integrals, given.num_orbitals, given.particles, tol=1e-13)
    return energy + given.constant


def job(name, form):
    problem = pauli_sum(name) if form in ("sum", "sector") else molecule(name)
    sector = Sector(particles=molecule(name).particles) if form == "sector" else None
    options = {"wall": {"filter": BrickWall(2)}, "plain": {"filter": None}}.get(form, {})
    return lambda: FilteredSQD(expand=True, seed=1, **options).run(problem, sector=sector).energy


def on_qubits(name, form, seconds=None):
    label = "Random" if isinstance(name, int) else name
    work = f"{label}, {FORMS[form]}, {pauli_sum(name).num_qubits} qubits"
    us, exact = measure(job, name, form), exact_energy(name)
    agree(work, min(us.answer, exact), exact, 1e-9)

    target = "None" if seconds is None else f"{seconds} s"
    is_met = seconds is None or us.seconds <= seconds
    row(work, cost(us), "Exact energy", f"{us.answer - exact:.1e} above", target, is_met=is_met)


def fourteen_qubits(_):
    for name in ("BeH₂", "Water"):
        for form in FORMS:
            on_qubits(name, form, MAX_SECONDS)
    on_qubits(14, "sum", MAX_SECONDS)


def whole_spaces(_):
    for name, work in (("CO", "CO at 6 bohr, 3136"), ("H₂⁺", "H₂⁺ in cc-pVQZ, 60")):
        us, plain = measure(job, name, "default"), measure(job, name, "plain")
        agree(work, us.answer, plain.answer, 1e-7)
        within(f"{work} determinants", us, plain, "`filter=None`", 2)


def larger(_):
    for name in (16, "NH₃", 18, "N₂"):
        on_qubits(name, "sum")


CASES = {case.__name__: case for case in (fourteen_qubits, whole_spaces)}
LONG_CASES = {"larger": larger}
