"""Hamiltonians of spin models, fermions and molecules, and readers for input files."""

from qiskit_fsqd.hamiltonians._fermions import (
    anderson_impurity,
    hubbard_model,
    hubbard_molecule,
    molecular_hamiltonian,
)
from qiskit_fsqd.hamiltonians._models import ising_chain, ising_model, xxz_model
from qiskit_fsqd.hamiltonians._molecule import Molecule
from qiskit_fsqd.hamiltonians._readers import (
    read_circuit,
    read_counts,
    read_fcidump,
    read_hamiltonian,
)

__all__ = [
    "Molecule",
    "anderson_impurity",
    "hubbard_model",
    "hubbard_molecule",
    "ising_chain",
    "ising_model",
    "molecular_hamiltonian",
    "read_circuit",
    "read_counts",
    "read_fcidump",
    "read_hamiltonian",
    "xxz_model",
]
