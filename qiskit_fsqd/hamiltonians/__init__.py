"""Hamiltonians of spin models, fermions and molecules, and readers for input files."""

from qiskit_fsqd.hamiltonians._fermions import hubbard_model, molecular_hamiltonian
from qiskit_fsqd.hamiltonians._models import ising_chain, ising_model, xxz_model

__all__ = ["hubbard_model", "ising_chain", "ising_model", "molecular_hamiltonian", "xxz_model"]
