"""Hamiltonians in any supported format."""

from __future__ import annotations

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd.hamiltonians._readers._fcidump import is_fcidump, parse_fcidump
from qiskit_fsqd.hamiltonians._readers._pauli import parse_pauli_sum
from qiskit_fsqd.hamiltonians._readers._text import FilePath, InputError, decode, reading


def read_hamiltonian(path: FilePath, *, num_qubits: int | None = None) -> SparsePauliOp:
    """Read a Pauli sum from text, CSV or JSON, or a molecule from FCIDUMP.

    Args:
        path: The file; its content decides the format. Labels are dense, with qubit 0 rightmost
            (``0.5 ZIIX``), or sparse (``0.5 X0 Z3``, or OpenFermion's ``0.5 [X0 Z3] +``).
        num_qubits: The number of qubits. Sparse terms are padded to it, and other forms must
            match it. By default it is the least that the file needs.

    Returns:
        The operator, with repeated terms added up. Use :func:`read_fcidump` to get the electron
        numbers of a molecule too.

    Raises:
        ValueError: If the file is malformed or ambiguous. The message gives the line.
        OSError: If the file cannot be opened.
    """
    return read_problem(path, num_qubits=num_qubits)[0]


def read_problem(
    path: FilePath, *, num_qubits: int | None = None
) -> tuple[SparsePauliOp, tuple[int, int] | None]:
    """Return what :func:`read_hamiltonian` does, and the electron numbers if the file has them."""
    if num_qubits is not None:
        num_qubits = whole_number("num_qubits", num_qubits)
    with reading(path) as data:
        text = decode(data)
        if not is_fcidump(text):
            return parse_pauli_sum(text, num_qubits), None
        molecule = parse_fcidump(text)
        width = molecule.hamiltonian.num_qubits
        if num_qubits not in (None, width):
            raise InputError(
                None, f"The molecule has {width} qubits, but num_qubits is {num_qubits}. Omit it."
            )
        return molecule.hamiltonian, molecule.particles
