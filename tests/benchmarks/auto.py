"""``filter="auto"`` against the best fixed choice of filter and order, in error and in time.

    python -m tests.benchmarks [--data FOLDER] auto

The fixed choices are no filter and one to three layers of each shape, with and without ``reorder``.
One that takes over a minute of processor time is stopped, and deeper ones of its shape are skipped.
Times are processor seconds of whole runs with 10⁴ shots. Errors are against the lowest energy
known: the published one, or DMRG's at bond dimension 128. ``krylov.py`` describes the data.
"""

import signal
import time
from typing import NamedTuple

from qiskit_fsqd import BrickWall, FilteredSQD, LimitError, Staircase, ground_state, ising_chain
from qiskit_fsqd.hamiltonians import ising_model, xxz_model
from tests.benchmarks.harness import row
from tests.benchmarks.krylov import GUIDED_ENERGIES, guided

MAX_SECONDS = 60
EXACT = 1e-10
TORUS_ENERGY = -44.9139328


class Run(NamedTuple):
    error: float
    seconds: float
    name: str


def run(hamiltonian, exact, filter_, reorder):
    started = time.process_time()
    result = FilteredSQD(filter=filter_, reorder=reorder, seed=1).run(hamiltonian)
    seconds = time.process_time() - started

    name = result.experiment.preparation.filter_name
    if list(result.frame.order) != sorted(result.frame.order):
        name += ", reordered"
    return Run(max(result.energy - exact, EXACT), seconds, name)


def stop(*_):
    raise TimeoutError


def fixed_runs(hamiltonian, exact, reorder):
    signal.signal(signal.SIGPROF, stop)
    for filters in ([None], map(BrickWall, (1, 2, 3)), map(Staircase, (1, 2, 3))):
        for filter_ in filters:
            signal.setitimer(signal.ITIMER_PROF, MAX_SECONDS)
            try:
                found = run(hamiltonian, exact, filter_, reorder)
            except (TimeoutError, LimitError):
                break
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
            yield found


def compare(name, hamiltonian, exact=None, orders=(False, True)):
    if exact is None:
        exact = (
            FilteredSQD(filter=None, reorder=True, max_bond=128).prepare(hamiltonian).dmrg_energy
        )

    for filter_ in (None, BrickWall(1), Staircase(1)):  # Compiles the kernels.
        FilteredSQD(filter=filter_, seed=1).run(ising_chain(20), 100)

    ours = run(hamiltonian, exact, "auto", False)
    best = min(found for order in orders for found in fixed_runs(hamiltonian, exact, order))
    row(
        f'`"auto"`, {name}',
        *(f"{found.error:.1e} in {found.seconds:.1f} s ({found.name})" for found in (ours, best)),
        f"{ours.error / best.error:.2f}× the error, {ours.seconds / best.seconds:.2f}× the time",
        "2× and 3×",
    )


def chain(name, hamiltonian):
    compare(name, hamiltonian, ground_state(hamiltonian, 128, seed=1).energy, [False])


def chains(_):
    chain("Ising chain of 50", ising_chain(50))
    chain("Heisenberg chain of 20", xxz_model(20))


def guided_16(data):
    if (hamiltonian := guided(data, name := "guided_16q.txt")) is not None:
        compare("guided 16 qubits", hamiltonian, GUIDED_ENERGIES[name])


def guided_49(data):
    if (hamiltonian := guided(data, name := "guided_49q.npy")) is not None:
        compare("guided 49 qubits", hamiltonian, GUIDED_ENERGIES[name])


def ring(_):
    compare("Ising ring of 24", ising_model(24, periodic=True))


def ladder(_):
    compare("Heisenberg ladder, 2×8", xxz_model((2, 8)))


def lattice(_):
    compare("Ising lattice, 4×4, hx=3", ising_model((4, 4), hx=3))


def torus(_):
    compare("Heisenberg torus, 4×4", xxz_model((4, 4), periodic=True), TORUS_ENERGY)


def long_chain(_):
    chain("Heisenberg chain of 100", xxz_model(100))


CASES = {case.__name__: case for case in (chains, guided_16)}
LONG_CASES = {case.__name__: case for case in (ring, ladder, lattice, torus, guided_49, long_chain)}
