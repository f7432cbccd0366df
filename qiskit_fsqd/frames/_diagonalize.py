"""Diagonalizing an operator among given bitstrings."""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_fsqd._support.checks import Seed, integer_seed, one_of, real_number, whole_number
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.frames.qubit._filtered import FilteredHamiltonian
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.subspace._cluster import check_client
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import heaviest, pack, union, unpack
from qiskit_fsqd.subspace.operators._conjugation import Conjugation
from qiskit_fsqd.subspace.operators._qubit import METHODS, qubit_operator
from qiskit_fsqd.tensors._hamiltonian import as_hamiltonian


def diagonalize(
    operator: Any,
    bitstrings: Any,
    *,
    max_dimension: int | None = None,
    selection: str = "frequent",
    seed: Seed = None,
    num_states: int = 1,
    client: Any = None,
    method: str = "auto",
    tolerance: float = 1e-9,
    max_iterations: int = 2000,
    drop_tolerance: float = 1e-9,
) -> Solution:
    """Find the lowest eigenstates of an operator in the span of some bitstrings.

    Exactly the distinct strings given are used, unless ``max_dimension`` asks for a selection.
    With a filtered operator, include the all-zero string yourself.

    Args:
        operator: The output of :func:`filter_hamiltonian`, or a Hamiltonian for plain SQD.
        bitstrings: A ``BitArray``, a counts dict, a list of strings, or the SQD addon's boolean
            matrix.
        max_dimension: Keep at most this many strings.
        selection: ``"frequent"`` keeps the most frequent, breaking ties by a fixed rule.
            ``"random"`` draws one batch, weighted by frequency, as the SQD addon does.
        seed: Seeds the random selection.
        num_states: How many of the lowest states to find.
        client: A ``dask.distributed.Client``, to keep the matrix on its workers.
        method: ``"finite_range"`` or ``"mpo"`` forces one way of computing the matrix.
        tolerance: The eigensolver's residual, relative to the operator's root mean square
            eigenvalue.
        max_iterations: The most iterations of the eigensolver. Stopping here gives a warning.
        drop_tolerance: Above 2000 strings, the MPO method leaves out elements smaller than this,
            relative to the energy per qubit. A bound on their effect is added to the energy.
    """
    if not isinstance(operator, FilteredHamiltonian):
        operator = FilteredHamiltonian(Conjugation(as_hamiltonian(operator)))
    conjugation = operator.conjugation
    frame = QubitFrame(
        conjugation=conjugation,
        order=np.arange(operator.num_qubits),
        is_filtered=bool(conjugation.gates),
    )
    solver = Solver(
        qubit_operator(conjugation, one_of("method", method, METHODS)),
        whole_number("num_states", num_states),
        check_client(client),
        real_number("tolerance", tolerance, low=0),
        whole_number("max_iterations", max_iterations),
        real_number("drop_tolerance", drop_tolerance, low=0),
    )
    one_of("selection", selection, ("frequent", "random"))
    strings, counts = count_strings(bitstrings, operator.num_qubits)
    if max_dimension is not None and whole_number("max_dimension", max_dimension) < len(strings):
        if selection == "frequent":
            strings = heaviest(strings, counts, int(max_dimension), is_filtered=frame.is_filtered)
        else:
            from qiskit_addon_sqd.subsampling import subsample

            bits, weights = unpack(strings, operator.num_qubits), counts / counts.sum()
            strings = union(
                pack(subsample(bits, weights, int(max_dimension), 1, integer_seed(seed))[0])
            )
    if solver.num_states > len(strings):
        raise ValueError(f"num_states is {num_states}, but there are only {len(strings)} strings.")
    return Solution(frame, solver.solve(strings))
