"""Hamiltonians of spin models, fermions and molecules, and readers for input files."""

from importlib import import_module
from typing import Any

from qiskit_fsqd.hamiltonians._fermions import (
    anderson_impurity,
    hubbard_model,
    hubbard_molecule,
    molecular_hamiltonian,
)
from qiskit_fsqd.hamiltonians._models import ising_chain, ising_model, xxz_model
from qiskit_fsqd.hamiltonians._molecule import Molecule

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


def __getattr__(name: str) -> Any:
    """Find the readers, which build on this package and so cannot be imported by it."""
    if name in __all__:
        return getattr(import_module("qiskit_fsqd.io"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
