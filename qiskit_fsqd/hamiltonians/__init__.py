"""Hamiltonians of spin models, fermions and molecules.

The ``read_*`` functions belong to ``qiskit_fsqd.io``, which builds on this folder. Their names here
are aliases for users, and load that folder on first use.
"""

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
    if name in __all__:
        from qiskit_fsqd import io

        return getattr(io, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
