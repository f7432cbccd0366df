"""Hamiltonians in any supported format."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Literal

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd.hamiltonians._molecule import Molecule
from qiskit_fsqd.io._document import load_content
from qiskit_fsqd.io._text import FilePath, InputError, decode, reading
from qiskit_fsqd.io.fcidump._header import is_fcidump
from qiskit_fsqd.io.fcidump._irreps import Irrep, Numbering
from qiskit_fsqd.io.fcidump._parse import Choices, QubitIntegrals, parse_fcidump
from qiskit_fsqd.io.operators import parse_operator

Symmetry = Literal[4, 8] | None


def read_hamiltonian(
    path: FilePath,
    *,
    num_qubits: int | None = None,
    symmetry: Symmetry = None,
    spinors: bool | None = None,
) -> SparsePauliOp:
    """Read a Pauli sum, fermionic terms or an FCIDUMP file, as an operator on qubits.

    Args:
        path: The file; its content decides the format. Labels are dense, with qubit 0 rightmost
            (``0.5 ZIIX``), or sparse (``0.5 X0 Z3``, or OpenFermion's ``0.5 [X0 Z3] +``).
        num_qubits: The number of qubits. Sparse terms are padded to it, and other forms must
            match it. By default it is the least that the file needs.
        symmetry: For an FCIDUMP file, as for :func:`read_fcidump`.
        spinors: Whether an FCIDUMP file is over spinors, so that orbital p is on qubit p − 1, or
            over spatial orbitals. By default the header and the integrals decide.

    Returns:
        The operator, with repeated terms added up. Use :func:`read_fcidump` to get the integrals
        and electron numbers of a molecule. Complex and spinor integrals are read only here; solve
        their operator in the :class:`Sector` of the electrons.

    Raises:
        ValueError: If the file is malformed or ambiguous. The message gives the line.
        OSError: If the file cannot be opened.
    """
    choices = Choices(symmetry=symmetry, spinors=spinors, irrep="any")  # A Pauli sum holds all.
    problem = read_problem_file(path, num_qubits=num_qubits, choices=choices)
    return problem if isinstance(problem, SparsePauliOp) else problem.hamiltonian


def read_fcidump(
    path: FilePath,
    *,
    symmetry: Symmetry = None,
    total_spin: float | None = None,
    irrep: Irrep = None,
    numbering: Numbering | None = None,
    spinors: bool | None = None,
) -> Molecule:
    """Read the integrals and the electron numbers of an FCIDUMP file.

    Spin-dependent integrals may be in Molpro's layout (``IUHF=1``) or Psi4's (``UHF=.TRUE.``).

    Args:
        path: The file.
        symmetry: How many index orders each two-electron entry stands for: 8 for real orbitals,
            and 4 for plane waves or L_z orbitals. By default the header and the entries decide.
        total_spin: The spin S of the wanted states. The default is the lowest states of any spin.
        irrep: The irrep of the wanted states, counted from 0: Molpro's number less 1. The default
            is that of ``ISYM``, but Molpro's 1 asks for nothing. ``"any"`` ignores ``ISYM``.
        numbering: How the header counts irreps: ``"molpro"`` from 1, ``"pyscf"`` from 0, and
            ``"molcas"`` ``ORBSYM`` from 1 but ``ISYM`` from 0. By default the file decides.
        spinors: ``False`` says that the orbitals are spatial, although they look like spinors.

    Returns:
        The molecule. Its Pauli sum is not built until it is asked for.

    Raises:
        ValueError: If the file is malformed, holds complex or spinor integrals, has two readings
            when none is chosen, or has no state of that spin and irrep.
        OSError: If the file cannot be opened.
    """
    choices = Choices(symmetry=symmetry, spinors=spinors, numbering=numbering, irrep=irrep)
    with reading(path) as data:
        molecule = parse_fcidump(decode(data), Path(path).expanduser(), choices)
        if isinstance(molecule, QubitIntegrals):
            kind = "over spinors" if molecule.has_spinors else "complex"
            raise InputError(
                None,
                f"The integrals are {kind}, but a Molecule has real spatial orbitals. Read their "
                f"Pauli sum with read_hamiltonian, and solve it with sector={molecule.sector}.",
            )
    return molecule if total_spin is None else replace(molecule, total_spin=total_spin)


def read_problem_file(
    path: FilePath, *, num_qubits: int | None = None, choices: Choices | None = None
) -> SparsePauliOp | Molecule | QubitIntegrals:
    """Return what :func:`read_hamiltonian` does, but an FCIDUMP file with its electrons."""
    if num_qubits is not None:
        num_qubits = whole_number("num_qubits", num_qubits)

    with reading(path) as data:
        content = load_content(data)
        if not (isinstance(content, str) and is_fcidump(content)):
            return parse_operator(content, num_qubits)

        problem = parse_fcidump(content, Path(path).expanduser(), choices or Choices())
        if num_qubits not in (None, problem.num_qubits):
            raise InputError(
                None,
                f"The molecule has {problem.num_qubits} qubits, but num_qubits is {num_qubits}. "
                "Omit it.",
            )
        return problem
