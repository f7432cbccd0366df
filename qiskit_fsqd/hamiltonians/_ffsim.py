"""The integrals of ffsim's Hamiltonians and operators."""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import (
    Integrals,
    as_integrals,
    check_orbitals,
    largest,
    real_array,
)

_EQUAL = 1e-10
"""How far coefficients may differ, relative to the largest, and still count as the same."""


def is_of_ffsim(value: object) -> bool:
    """Say whether an object's class is ffsim's, without importing that."""
    return type(value).__module__.partition(".")[0] == "ffsim"


def ffsim_integrals(hamiltonian: Any, least_orbitals: int = 1) -> Integrals:
    """Return the integrals. A ``FermionOperator`` has as many orbitals as it names, or more."""
    import ffsim

    if hasattr(hamiltonian, "to_molecular_hamiltonian"):
        hamiltonian = hamiltonian.to_molecular_hamiltonian()
    if isinstance(hamiltonian, ffsim.MolecularHamiltonian):
        one_body, two_body = hamiltonian.one_body_tensor, hamiltonian.two_body_tensor
        return as_integrals(one_body, two_body, hamiltonian.constant)

    if hasattr(hamiltonian, "_fermion_operator_"):
        return _of_operator(ffsim.fermion_operator(hamiltonian), getattr(hamiltonian, "norb", 1))
    if isinstance(hamiltonian, ffsim.FermionOperator):
        return _of_operator(hamiltonian, least_orbitals)
    raise TypeError(
        "Expected an ffsim Hamiltonian, such as a MolecularHamiltonian or a FermionOperator, got "
        f"{type(hamiltonian).__name__}. For a MolecularData, pass its hamiltonian and its nelec."
    )


def _of_operator(operator: Any, least_orbitals: int) -> Integrals:
    """Return an operator's integrals, which depend on the spin only if they must."""
    size = max([least_orbitals, *(orbital + 1 for term in operator for _, _, orbital in term)])
    check_orbitals("The operator", size, num_blocks=3)

    ordered = operator.normal_ordered()
    tolerance = _EQUAL * max((abs(value) for term, value in ordered.items() if term), default=0.0)
    skew = (ordered - ordered.adjoint()).normal_ordered()
    if any(abs(value) > tolerance for value in skew.values()):
        raise ValueError("The operator is not Hermitian. Add the adjoint of each of its terms.")

    values = real_array("The operator's coefficients", list(ordered.values()))
    constant, one_body, blocks = 0.0, np.zeros((2, size, size)), np.zeros((3, *[size] * 4))
    for term, value in zip(ordered, values, strict=True):
        match term:  # Normal order puts creation first, and then spin down (True) first.
            case ():
                constant = float(value)
            case (True, spin, p), (False, other, q) if spin == other:
                one_body[int(spin), p, q] = value
            case (True, True, r), (True, False, p), (False, True, s), (False, False, q):
                blocks[1, p, q, r, s] = -value
            case (True, a, p), (True, b, r), (False, c, s), (False, d, q) if a == b == c == d:
                blocks[2 * a, p, q, r, s] = blocks[2 * a, r, s, p, q] = value / 2
                blocks[2 * a, p, s, r, q] = blocks[2 * a, r, q, p, s] = -value / 2
            case _ if abs(value) > tolerance:
                raise ValueError(
                    f"The term {term} changes a spin's electrons or has more than two bodies. A "
                    "Molecule cannot hold it: pass ffsim.qiskit.jordan_wigner(operator) instead."
                )

    # Electrons of one spin feel only the antisymmetric part of the integrals.
    between = blocks[1]
    parallel = (between - between.transpose(0, 3, 2, 1)) / 2
    gaps = blocks[0] - parallel, blocks[2] - parallel, between - between.transpose(2, 3, 0, 1)
    if max(map(largest, gaps)) > tolerance:
        return Integrals(one_body, blocks, constant)
    is_spin_free = largest(one_body[0] - one_body[1]) <= tolerance
    return Integrals(one_body[0] if is_spin_free else one_body, between.copy(), constant)
