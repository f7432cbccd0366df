"""Hamiltonians of spin models, fermions and molecules, and readers for input files."""

from qiskit_fsqd.hamiltonians._fermions import hubbard_model, molecular_hamiltonian
from qiskit_fsqd.hamiltonians._models import ising_chain, ising_model, xxz_model
from qiskit_fsqd.hamiltonians._readers import (
    Molecule,
    read_circuit,
    read_counts,
    read_fcidump,
    read_hamiltonian,
)

__all__ = [
    "Molecule",
    "hubbard_model",
    "ising_chain",
    "ising_model",
    "molecular_hamiltonian",
    "read_circuit",
    "read_counts",
    "read_fcidump",
    "read_hamiltonian",
    "xxz_model",
]
