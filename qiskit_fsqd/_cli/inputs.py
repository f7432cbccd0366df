"""The Hamiltonian, the filter and the state that the options of ``run`` name."""

from __future__ import annotations

import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._cli.samplers import account_backend, fake_backend
from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.circuits._krylov import Krylov
from qiskit_fsqd.circuits.fermionic._inspection import SpinOrderError, check_fermionic_circuit
from qiskit_fsqd.encoding._ansatz import BrickWall, Staircase
from qiskit_fsqd.filters._options import DEFAULT_FILTER, FilterLike
from qiskit_fsqd.frames._symmetry import spin_order_of
from qiskit_fsqd.hamiltonians import Molecule, ising_chain
from qiskit_fsqd.hamiltonians._lattice import Lattice
from qiskit_fsqd.hamiltonians._models import ising_model, xxz_model
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.io import read_circuit, read_problem_file
from qiskit_fsqd.io.fcidump._parse import Choices, QubitIntegrals
from qiskit_fsqd.lattices._layers import EdgeLayers
from qiskit_fsqd.orbitals._filter import Orbitals
from qiskit_fsqd.problems._posing import default_orbitals, pauli_sum_of
from qiskit_fsqd.transpiler._options import STRATEGIES
from qiskit_fsqd.workflow.storage._archive import load

ORBITAL_FILTERS = ("optimized", "natural")
_ANSATZES = {"brickwall": BrickWall, "staircase": Staircase}
_EDGES = ("edges", "edgelayers", "edge-layers", "edge_layers")
_KRYLOV_OPTIONS = {
    "steps": "steps",
    "dt": "dt",
    "trotter_order": "order",
    "trotter_steps": "trotter_steps",
}
_PARAMETERS = ("hx", "hz", "delta")


class RunInputs(NamedTuple):
    """The arguments of a run."""

    hamiltonian: SparsePauliOp | Molecule
    filter: FilterLike
    state: Krylov | list[QuantumCircuit] | QuantumCircuit | None
    sector: Sector | None


def run_inputs(options: Namespace) -> RunInputs:
    """Read the files, and decide whether a molecule is treated on its integrals or on qubits."""
    model = _named_model(options)
    if options.hamiltonian is None:
        _refuse_symmetry(options)
        hamiltonian = ising_chain(options.num_qubits or 100) if model is None else model
        sector = named_sector(options)
    else:
        hamiltonian, sector = read_hamiltonian_file(options)
    circuits = [read_circuit(path) for path in options.state]
    state = _state(options, circuits)

    if not isinstance(hamiltonian, Molecule):
        return RunInputs(hamiltonian, named_filter(options.filter, options.layers), state, sector)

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


def read_hamiltonian_file(options: Namespace) -> tuple[SparsePauliOp | Molecule, Sector | None]:
    """Return the problem in the positional argument, and a sector that it does not hold itself."""
    choices = Choices(
        symmetry=options.symmetry,
        spinors=options.spinors,
        numbering=options.numbering,
        irrep=options.irrep,
    )
    problem = read_problem_file(options.hamiltonian, num_qubits=options.num_qubits, choices=choices)
    sector = named_sector(options)
    pair = sector.particles if sector and isinstance(sector.particles, tuple) else None
    if isinstance(problem, Molecule):
        particles = pair or problem.particles
        molecule = replace(problem, particles=particles, total_spin=options.total_spin)
        return molecule, None if pair else sector

    _refuse_symmetry(options)
    if not isinstance(problem, QubitIntegrals):
        return problem, sector

    if pair and problem.has_spinors:
        raise ValueError("Spinors have no spin up and down. Give --particles one number.")
    if options.spin_order != "auto" or (options.filter or "").lower() in ORBITAL_FILTERS:
        raise ValueError(
            "Complex and spinor integrals are solved as a Pauli sum, with any spins interleaved. "
            "Leave out --spin-order, and --filter optimized or natural."
        )
    return problem.hamiltonian, sector or problem.sector


def _refuse_symmetry(options: Namespace) -> None:
    if options.total_spin is not None or options.irrep not in (None, "any"):
        raise ValueError(
            "--total-spin and --irrep need the integrals of an FCIDUMP file, over real spatial "
            "orbitals."
        )


def named_sector(options: Namespace) -> Sector | None:
    """Return the sector of ``--particles`` or ``--magnetization``."""
    particles = options.particles
    if particles is None and options.magnetization is None:
        return None
    if particles is not None and len(particles) == 1:
        (particles,) = particles
    return Sector(particles=particles, magnetization=options.magnetization)


def named_filter(text: str | None, layers: int | None = None) -> FilterLike:
    """Return the filter of ``--filter``, which is a brick wall if that is not given."""
    if text is None and layers is None:
        return DEFAULT_FILTER

    name = (text or "brickwall").lower()
    if name in _ANSATZES:
        return _ANSATZES[name](layers or 2)
    if name in _EDGES and not Path(text or name).is_file():
        return EdgeLayers(layers)
    if layers:
        raise ValueError("--layers applies only to --filter brickwall, staircase or edges.")

    if name == "none":
        return None
    if text is not None and Path(text).is_file():
        return read_circuit(text)
    if name in ORBITAL_FILTERS:
        return Orbitals(name)
    if name == "auto":
        return name
    raise ValueError(
        "--filter takes edges, brickwall, staircase, none, optimized, natural, auto or a file; "
        f"'{text}' is neither."
    )


def _named_model(options: Namespace) -> SparsePauliOp | None:
    """Return the model on ``--lattice``, or ``None`` if there is none."""
    given = {name: value for name in _PARAMETERS if (value := vars(options)[name]) is not None}
    if options.lattice is None:
        if given or options.model or options.periodic:
            raise ValueError("--model, --periodic, --hx, --hz and --delta need --lattice.")
        return None
    if options.hamiltonian is not None or options.num_qubits is not None:
        raise ValueError("--lattice names the Hamiltonian, so leave out the file and --num-qubits.")

    is_xxz = options.model == "xxz"
    if ("hx" if is_xxz else "delta") in given:
        raise ValueError("--hx belongs to --model ising, and --delta to --model xxz.")
    model = xxz_model if is_xxz else ising_model
    return model(_lattice(options), periodic=options.periodic, **given)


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
    if options.layers or STRATEGIES[options.strategy].lowering is not None:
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


def _lattice(options: Namespace) -> Lattice:
    if match := re.fullmatch(r"(?:(\d{1,9})[x×])?(\d{1,9})", options.lattice.lower()):
        return int(match[1] or 1), int(match[2])
    if options.sampler == "ibm" and options.lattice == options.backend:
        return account_backend(options.backend, options.account)
    return fake_backend(options.lattice)
