"""Diagonalizing an operator among given bitstrings."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.checks import Seed, integer_seed, one_of, real_number, whole_number
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.frames._kinds import given_frame
from qiskit_fsqd.frames._protocol import Frame
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.frames._symmetry import (
    NO_COMPONENT,
    lacks_symmetry,
    warn_of_mixed_spin,
    warn_of_wrong_numbers,
)
from qiskit_fsqd.subspace._cluster import ClientHandle, check_client
from qiskit_fsqd.subspace._overlaps import heaviest_span
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import pack, permute, tally, union, unpack
from qiskit_fsqd.subspace.operators.qubit._operator import METHODS


def diagonalize(
    operator: object,
    bitstrings: object,
    *,
    max_dimension: int | None = None,
    selection: str = "frequent",
    seed: Seed = None,
    num_states: int = 1,
    client: object = None,
    method: str = "auto",
    tolerance: float = 1e-9,
    max_iterations: int = 2000,
    drop_tolerance: float = 1e-9,
) -> Solution:
    """Find the lowest eigenstates of an operator in the span of some bitstrings.

    Exactly the distinct strings given are used, unless ``max_dimension`` asks for a selection.
    With a filtered operator, include the all-zero string yourself. A molecule's strings are in
    blocked order, and those with other particle numbers or symmetry are left out. So are those
    whose projection onto a total spin the others already span.

    Args:
        operator: A Hamiltonian, a ``Molecule``, or the output of :func:`filter_hamiltonian`.
        bitstrings: A ``BitArray``, a counts dict, a list of strings, or the SQD addon's boolean
            matrix.
        max_dimension: Keep at most this many strings.
        selection: ``"frequent"`` keeps the most frequent, breaking ties by a fixed rule.
            ``"random"`` draws one batch, weighted by frequency, as the SQD addon does.
        seed: Seeds the random selection.
        num_states: How many of the lowest states to find.
        client: A ``dask.distributed.Client``, to keep the matrix on its workers.
        method: ``"finite_range"`` or ``"mpo"`` forces one way of computing a qubit operator's
            matrix.
        tolerance: The eigensolver's residual, relative to the operator's root mean square
            eigenvalue.
        max_iterations: The most iterations of the eigensolver. Stopping here gives a warning.
        drop_tolerance: Above 2000 strings, the MPO method leaves out elements smaller than this,
            relative to the energy per qubit. A bound on their effect is added to the energy.

    Returns:
        The energies, which are variational, and the states.

    Raises:
        ValueError: If the strings have the wrong width, or fewer than ``num_states`` are valid.
        LimitError: If the subspace does not fit in memory.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> hamiltonian = SparsePauliOp(["ZZ", "XX"], [1.0, 0.5])
        >>> round(diagonalize(hamiltonian, ["01", "10"]).energy, 9)
        -1.5
    """
    stopwatch = Stopwatch(None)
    frame = given_frame(operator)
    solver = Solver(
        frame.operator_by(one_of("method", method, METHODS)),
        num_states=whole_number("num_states", num_states),
        client=check_client(client),
        tolerance=real_number("tolerance", tolerance, low=0),
        max_iterations=whole_number("max_iterations", max_iterations),
        drop_tolerance=real_number("drop_tolerance", drop_tolerance, low=0),
    )
    one_of("selection", selection, ("frequent", "random"))
    limit = None if max_dimension is None else whole_number("max_dimension", max_dimension)

    samples = _valid_samples(bitstrings, frame)
    strings = samples.strings
    if limit is not None and limit < len(strings):
        if selection == "frequent":
            strings = heaviest_span(
                solver.operator.overlaps, *samples, limit, is_filtered=frame.ones_are_excitations
            )
        else:
            strings = _random_batch(samples, frame.num_qubits, limit, seed)
    strings = solver.operator.overlaps.basis(strings).strings
    if solver.num_states > len(strings):
        raise ValueError(
            f"num_states is {num_states}, but there are only {len(strings)} independent strings."
        )

    solution = Solution(frame, solver.solve(strings), cluster=ClientHandle(solver.client))
    stopwatch.lap("diagonalization", solution.energy, solution.subspace_dimension)
    warn_of_mixed_spin(solution)
    return solution


def _valid_samples(bitstrings: object, frame: Frame) -> Samples:
    samples = Samples(*count_strings(bitstrings, frame.num_qubits))
    if frame.sector is None:
        return samples

    strings, counts = samples
    if (np.diff(frame.order) != 1).any():
        strings, counts = tally(permute(strings, frame.order), counts)

    is_valid = frame.is_valid(strings)
    if not is_valid.any() and lacks_symmetry(frame, samples.strings):
        raise ValueError(
            f"{NO_COMPONENT} Give other strings, or use process_shots with expand=True."
        )
    if not is_valid.any():
        raise ValueError(
            f"No string has the particle numbers {frame.sector.particles}, with spin up on the "
            "right half. Check that the spin order is blocked and not interleaved, or repair the "
            "strings with FilteredSQD(recover=True).process_shots (command line: --recover)."
        )
    if is_valid.all():
        return Samples(strings, counts)

    warn_of_wrong_numbers(samples, frame.sector, frame.num_qubits)
    return Samples(strings[is_valid], counts[is_valid])


def _random_batch(samples: Samples, num_qubits: int, size: int, seed: Seed) -> np.ndarray:
    from qiskit_addon_sqd.subsampling import subsample

    bits = unpack(samples.strings, num_qubits)
    (batch,) = subsample(bits, samples.counts / samples.counts.sum(), size, 1, integer_seed(seed))
    return union(pack(batch))
