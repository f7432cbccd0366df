"""The drop-in against the SQD addon, and what the orbital filter costs on a device.

    python -m tests.benchmarks [--data FOLDER] addon

The molecule is N₂ in 6-31G at 1.0 Å with two frozen orbitals, from PySCF. Only the case ``device``
needs the folder. It reads ``n2_631g_brisbane_shots.npy``, the bytes of the ``BitArray`` in lab 3 of
github.com/qiskit-community/qgss-2025, and ``n2_631g_1.0.fcidump``, which has the shots' orbitals.
"""

import importlib
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import measure, row

OURS, PEER = "qiskit_fsqd.addon", "qiskit_addon_sqd.fermion"
NITROGEN_ENERGY = -109.04667178


def active_space(atom, spin, frozen):
    from pyscf import gto, mcscf, scf

    from qiskit_fsqd.hamiltonians import Molecule

    system = gto.M(atom=atom, basis="6-31g", spin=spin, symmetry=True, verbose=0)
    active = mcscf.CASCI(scf.RHF(system).run(), system.nao - frozen, system.nelectron - 2 * frozen)
    one_body, constant = active.get_h1eff()
    return Molecule.from_integrals(one_body, active.get_h2eff(), active.nelecas, constant)


def nitrogen():
    return active_space("N 0 0 0; N 1.0 0 0", 0, 2)


def amino():
    """An open shell with one lowest determinant. Between two, rounding would choose the state."""
    return active_space("N 0 0 0; H 0 0.80 0.64; H 0 -0.80 0.64", 1, 0)


def chain():
    """An uneven chain of hydrogens, in which no integral vanishes by symmetry."""
    return active_space(
        [("H", (k + 0.03 * k**2, 0.3 * (k % 3), 0.2 * (k % 2))) for k in range(6)], 0, 0
    )


def solving(module, name, size, spin_sq):
    """Solve among the ``size`` strings of each spin that fill the lowest orbitals."""
    from pyscf.fci.cistring import make_strings

    molecule, solver = globals()[name](), importlib.import_module(module).solve_sci
    orbitals, strings = np.arange(molecule.num_orbitals), []
    for count in molecule.particles:
        every = make_strings(orbitals, count)
        heights = (every[:, None] >> orbitals & 1) @ orbitals
        strings.append(np.sort(every[np.argsort(heights, kind="stable")[:size]]))

    problem = (molecule.one_body, molecule.two_body, len(orbitals), molecule.particles)
    return lambda: float(solver(tuple(strings), *problem, spin_sq=spin_sq).energy)


def compare_solvers(label, target, *arguments):
    ours, peer = (measure(solving, module, *arguments) for module in (OURS, PEER))
    assert abs(ours.answer - peer.answer) < 1e-6, (ours.answer, peer.answer)
    print_row(label, ours.seconds, peer.seconds, target)


def print_row(label, ours, peer, target):
    row(label, f"{ours:.3g} s", f"{peer:.3g} s", f"{peer / ours:.3g}×", target)


def solver(_):
    compare_solvers("`solve_sci`, N₂, 600 × 600 strings", "5×", "nitrogen", 600, None)


def other_solvers(_):
    compare_solvers("`solve_sci`, NH₂, 300 × 300, `spin_sq=0.75`", "", "amino", 300, 0.75)
    compare_solvers("`solve_sci`, H₆ with no symmetry, 220 × 220", "", "chain", 220, None)


def filter_cost(_):
    """Compile the default circuit with the filter, with none, and with it left unmerged."""
    from ffsim.qiskit import OrbitalRotationJW
    from qiskit_ibm_runtime.fake_provider import FakeKingston

    from qiskit_fsqd import FilteredSQD, Orbitals
    from qiskit_fsqd.circuits.fermionic._lucj import lucj_circuit
    from qiskit_fsqd.transpiler import InsertOrbitalFilter
    from qiskit_fsqd.transpiler._calibration import without_dead_couplers
    from qiskit_fsqd.transpiler.fermionic._passes import compile_fermionic

    molecule, backend = nitrogen(), FakeKingston()
    orbitals = FilteredSQD(filter=Orbitals("optimized"), seed=1).run(molecule, 100).orbitals
    target = without_dead_couplers(backend.target)
    plain = lucj_circuit(molecule.integrals, molecule.quantum_numbers, target)

    unmerged = plain.copy()
    unmerged.barrier()
    unmerged.append(OrbitalRotationJW(16, orbitals.T), unmerged.qubits)

    without, merged, appended = (
        compile_fermionic(circuit.measure_all(inplace=False), backend, seed=1)
        for circuit in (plain, InsertOrbitalFilter(orbitals)(plain), unmerged)
    )
    for label, other in (("with no filter", without), ("with the filter unmerged", appended)):
        costs = [f"{c.two_qubit_gates} (depth {c.depth})" for c in (merged, other)]
        ratio = other.two_qubit_gates / merged.two_qubit_gates
        work = f"Two-qubit gates of N₂ on FakeKingston, against the circuit {label}"
        print(f"| {work} | {costs[0]} | {costs[1]} | {ratio:.3g}× | |", flush=True)


def device(data):
    """Each side runs once, since the addon takes minutes. Ours includes loading its kernels."""
    from qiskit.primitives import BitArray

    from qiskit_fsqd.hamiltonians import read_fcidump

    if data is None:
        raise SystemExit("The case 'device' needs --data.")
    molecule = read_fcidump(Path(data) / "n2_631g_1.0.fcidump")
    shots = BitArray(np.load(Path(data) / "n2_631g_brisbane_shots.npy"), 32)

    seconds, errors = [], []
    for module in map(importlib.import_module, (OURS, PEER)):
        started = time.perf_counter()
        result = module.diagonalize_fermionic_hamiltonian(
            *(molecule.one_body, molecule.two_body, shots),
            samples_per_batch=300,
            norb=16,
            nelec=(5, 5),
            max_iterations=5,
            symmetrize_spin=True,
            seed=1,
        )
        seconds.append(time.perf_counter() - started)
        errors.append(result.energy + molecule.constant - NITROGEN_ENERGY)

    assert errors[0] < 1.05 * errors[1], errors
    label = f"Five iterations on the device shots (errors {errors[0]:.4e} and {errors[1]:.4e})"
    label += f", {result.sci_state.amplitudes.size:,} determinants"
    print_row(label, *seconds, "5×")


CASES = {"solver": solver, "other_solvers": other_solvers, "filter_cost": filter_cost}
LONG_CASES = {"device": device}
