"""The command ``diagonalize``: shots that were taken elsewhere."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._cli.inputs import named_filter, read_hamiltonian_file
from qiskit_fsqd._cli.report import fields_of, print_outcome
from qiskit_fsqd.circuits._filtered_hamiltonian import filter_hamiltonian
from qiskit_fsqd.filters._options import FilterLike
from qiskit_fsqd.frames._diagonalize import diagonalize
from qiskit_fsqd.frames._kinds import given_frame
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.frames._symmetry import reordered_spins, weigh_spin_orders
from qiskit_fsqd.hamiltonians import Molecule
from qiskit_fsqd.io import read_counts
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._strings import labels
from qiskit_fsqd.workflow._routine import FilteredSQD

_GROWN_DIMENSION = 8000
"""The default of :class:`FilteredSQD`, for a subspace whose size the shots do not set."""
_NUMPY_MAGIC = (b"\x93NUMPY", b"PK\x03\x04")


def diagonalize_shots(options: Namespace, client: object) -> None:
    """Diagonalize among exactly the valid strings, unless the options ask for more."""
    problem, sector = read_hamiltonian_file(options)
    counts = read_counts(options.counts, num_qubits=problem.num_qubits, pool=options.pool)
    filter_ = named_filter(options.filter or "none")

    extra: dict[str, object] = {}
    if isinstance(problem, Molecule):
        if not isinstance(filter_, QuantumCircuit):
            counts, extra = _as_blocked(counts, problem, options)
    elif options.spin_order != "auto":
        raise ValueError("--spin-order applies only to an FCIDUMP.")

    has_sector = sector is not None or (isinstance(problem, Molecule) and filter_ is not None)
    outcome: Solution
    if _is_processed(options) or has_sector or not isinstance(filter_, QuantumCircuit | None):
        routine = _routine(options, filter_, len(counts), client)
        outcome = routine.process_shots(problem, counts, sector=sector)
    else:
        operator: object = problem
        if filter_ is not None:
            operator = filter_hamiltonian(problem, filter_)
            counts["0" * problem.num_qubits] = sum(counts.values()) + 1
        outcome = diagonalize(
            operator,
            counts,
            max_dimension=options.max_dimension,
            num_states=options.num_states,
            client=client,
        )
    print_outcome(outcome, options, extra)


def _is_processed(options: Namespace) -> bool:
    return bool(options.recover or options.expand or options.controls)


def _routine(
    options: Namespace, filter_: FilterLike, num_strings: int, client: object
) -> FilteredSQD:
    grows = options.recover or options.expand
    default = _GROWN_DIMENSION if grows else num_strings + options.num_states
    passed = fields_of(options, ("recover", "expand", "controls", "seed", "num_states", "progress"))
    return FilteredSQD(
        filter=filter_,
        max_dimension=options.max_dimension or default,
        client=client,
        **passed,  # type: ignore[arg-type]
    )


def _as_blocked(
    counts: dict[str, int], molecule: Molecule, options: Namespace
) -> tuple[dict[str, int], dict[str, object]]:
    """Settle the spin order, say which it is and why, and return the counts in blocked order."""
    size = molecule.num_qubits
    samples = Samples(*count_strings(counts, size))
    evidence = weigh_spin_orders(samples, size, molecule.particles)

    if options.spin_order != "auto":
        order, reason = options.spin_order, "as --spin-order says"
    elif evidence.verdict is not None:
        order, reason = evidence.verdict, "by the particle numbers"
    else:
        # Version 0.1.0 took every file as interleaved, but it read no arrays and had no growth.
        with Path(options.counts).open("rb") as file:
            is_array = file.read(6).startswith(_NUMPY_MAGIC)
        order = "blocked" if is_array or _is_processed(options) else "interleaved"
        reason = "by default, since the particle numbers do not decide; --spin-order sets it"

    print(
        f"Spin order: {order}, {reason}. Shots with the right particle numbers: "
        f"{evidence.blocked:.2%} if blocked, {evidence.interleaved:.2%} if interleaved.",
        file=sys.stderr if options.json else sys.stdout,
    )
    strings = samples.strings
    if order == "interleaved":
        strings = reordered_spins(strings, size, to="blocked")
        counts = dict(zip(labels(strings, size), samples.counts.astype(int).tolist(), strict=True))

    valid_fraction = getattr(evidence, order)
    if molecule.quantum_numbers.label:
        is_valid = given_frame(molecule).is_valid(strings)
        valid_fraction = float(samples.counts[is_valid].sum() / samples.counts.sum())
    return counts, {"spin_order": order, "valid_fraction": valid_fraction}
