"""Readers for Hamiltonians, circuits and counts. Nothing read is evaluated as code."""

from qiskit_fsqd.io._circuits import read_circuit
from qiskit_fsqd.io._problem import read_fcidump, read_hamiltonian, read_problem_file
from qiskit_fsqd.io.counts import read_counts

__all__ = [
    "read_circuit",
    "read_counts",
    "read_fcidump",
    "read_hamiltonian",
    "read_problem_file",
]
