"""The Hamiltonian, the filter and the state that the options of ``run`` name."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.circuits._krylov import Krylov
from qiskit_fsqd.circuits.fermionic._inspection import SpinOrderError, check_fermionic_circuit
from qiskit_fsqd.encoding._ansatz import Ansatz, BrickWall, Staircase
from qiskit_fsqd.frames._choice import default_orbitals, pauli_sum_of
from qiskit_fsqd.frames._options import DEFAULT_FILTER, DefaultFilter
from qiskit_fsqd.frames._spin_order import spin_order_of
from qiskit_fsqd.hamiltonians import Molecule, ising_chain
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.io import read_circuit, read_problem_file
from qiskit_fsqd.orbitals._filter import Orbitals
from qiskit_fsqd.workflow.storage._archive import load

ORBITAL_FILTERS = ("optimized", "natural")
_ANSATZES = {"brickwall": BrickWall, "staircase": Staircase}
_KRYLOV_OPTIONS = {
    "steps": "steps",
    "dt": "dt",
    "trotter_order": "order",
    "trotter_steps": "trotter_steps",
}

Filter: TypeAlias = Ansatz | Orbitals | QuantumCircuit | str | DefaultFilter | None


class RunInputs(NamedTuple):
    """The arguments of a run."""

    hamiltonian: SparsePauliOp | Molecule
    filter: Filter
    state: Krylov | list[QuantumCircuit] | QuantumCircuit | None
    sector: Sector | None


def run_inputs(options: Namespace) -> RunInputs:
    """Read the files, and decide whether a molecule is treated on its integrals or on qubits."""
    if options.hamiltonian is None:
        _refuse_symmetry(options)
        hamiltonian = ising_chain(options.num_qubits or 100)
    else:
        hamiltonian = read_hamiltonian_file(options)
    circuits = [read_circuit(path) for path in options.state]
    state = _state(options, circuits)
    sector = named_sector(options)

    if not isinstance(hamiltonian, Molecule):
        return RunInputs(hamiltonian, named_filter(options.filter, options.layers), state, sector)

    if sector is not None and isinstance(sector.particles, tuple):
        sector = None

    name = (options.filter or "").lower()
    is_open = name in ("", "none")
    if is_open and (sector is not None or _is_for_qubits(options, hamiltonian, circuits)):
        sector = sector or Sector(particles=hamiltonian.particles)
        filter_ = named_filter(options.filter, options.layers)
        return RunInputs(pauli_sum_of(hamiltonian), filter_, state, sector)

    filter_ = named_filter(options.filter or default_orbitals(hamiltonian).method, options.layers)
    if not (is_open or name in (*ORBITAL_FILTERS, "auto")) and sector is not None:
        return RunInputs(pauli_sum_of(hamiltonian), filter_, state, sector)

    return RunInputs(hamiltonian, filter_, state, sector)


def read_hamiltonian_file(options: Namespace) -> SparsePauliOp | Molecule:
    """Read the file of the positional argument, and give a molecule the options' electrons."""
    hamiltonian = read_problem_file(
        options.hamiltonian,
        num_qubits=options.num_qubits,
        symmetry=options.symmetry,
        irrep=options.irrep,
    )
    if not isinstance(hamiltonian, Molecule):
        _refuse_symmetry(options)
        return hamiltonian

    sector = named_sector(options)
    particles = hamiltonian.particles
    if sector is not None and isinstance(sector.particles, tuple):
        particles = sector.particles
    return replace(hamiltonian, particles=particles, total_spin=options.total_spin)


def _refuse_symmetry(options: Namespace) -> None:
    if options.total_spin is not None or options.irrep is not None:
        raise ValueError("--total-spin and --irrep need the integrals of an FCIDUMP file.")


def named_sector(options: Namespace) -> Sector | None:
    """Return the sector of ``--particles`` or ``--magnetization``."""
    particles = options.particles
    if particles is None and options.magnetization is None:
        return None
    if particles is not None and len(particles) == 1:
        (particles,) = particles
    return Sector(particles=particles, magnetization=options.magnetization)


def named_filter(text: str | None, layers: int | None = None) -> Filter:
    """Return the filter of ``--filter``, which is a brick wall if that is not given."""
    if text is None and layers is None:
        return DEFAULT_FILTER

    name = (text or "brickwall").lower()
    if name in _ANSATZES:
        return _ANSATZES[name](layers or 2)
    if layers:
        raise ValueError("--layers applies only to --filter brickwall or staircase.")

    if name == "none":
        return None
    if text is not None and Path(text).is_file():
        return read_circuit(text)
    if name in ORBITAL_FILTERS:
        return Orbitals(name)
    if name == "auto":
        return name
    raise ValueError(
        f"--filter takes brickwall, staircase, none, optimized, natural, auto or a file; '{text}' "
        "is neither."
    )


def _state(
    options: Namespace, circuits: list[QuantumCircuit]
) -> Krylov | list[QuantumCircuit] | QuantumCircuit | None:
    given = {
        name: value
        for option, name in _KRYLOV_OPTIONS.items()
        if (value := getattr(options, option)) is not None
    }
    if not options.krylov:
        if given or options.reference is not None:
            raise ValueError("--reference, --steps, --dt and the Trotter options need --krylov.")
        return circuits[0] if len(circuits) == 1 else circuits or None

    references = [*circuits, *([] if options.reference is None else [options.reference])]
    if len(references) > 1:
        raise ValueError("--krylov takes one reference: either --reference or one --state.")
    return Krylov(*references, **given)


def _is_for_qubits(options: Namespace, molecule: Molecule, circuits: list[QuantumCircuit]) -> bool:
    """Say whether the other options make sense only for the molecule's interleaved Pauli sum."""
    if options.layers or options.strategy in ("sequential", "direct", "block_encoded"):
        return True

    if options.checkpoint is not None and Path(options.checkpoint).is_file():
        experiment = load(options.checkpoint).as_experiment()
        return spin_order_of(experiment.sector, experiment.num_qubits) != "blocked"

    if options.spin_order != "auto":
        return bool(options.spin_order == "interleaved")
    try:
        for circuit in circuits:
            check_fermionic_circuit(circuit, molecule.num_orbitals, molecule.particles)
    except SpinOrderError:
        warn("The state is interleaved, so the molecule is treated as a Pauli sum in that order.")
        return True
    return False
