"""Fermionic models under the Jordan–Wigner map.

Spins are interleaved: qubit 2p is orbital p with spin up, qubit 2p + 1 the same orbital with spin
down. A bit of 1 is an occupied spin orbital.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.checks import real_number
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.hamiltonians._lattice import Lattice, sites_and_bonds
from qiskit_fsqd.hamiltonians._terms import Term, check_size, pauli_sum

# Both are relative to the largest integral, so that the unit of energy does not matter.
_ROUNDOFF = 1e-13
_ASYMMETRY = 1e-7


def hubbard_model(
    lattice: Lattice, *, t: float = 1.0, u: float = 4.0, mu: float = 0.0, periodic: bool = False
) -> SparsePauliOp:
    """Return the Hubbard model H = −t Σ (c†c + h.c.) + u Σ n↑n↓ − mu Σ (n↑ + n↓).

    Qubit 2i is site i with spin up, and qubit 2i + 1 is site i with spin down.

    Args:
        lattice: A chain, grid or graph, as for :func:`ising_model`. Edge weights scale ``t``.
        t: The hopping amplitude.
        u: The on-site repulsion.
        mu: The chemical potential.
        periodic: Whether to close a chain into a ring, or a grid into a torus.
    """
    t, u, mu = real_number("t", t), real_number("u", u), real_number("mu", mu)
    sites, bonds = sites_and_bonds(lattice, periodic)
    check_size("The model", 2 * sites, 4 * len(bonds) + 3 * sites + 1)
    terms: list[Term] = [("", (), sites * (u / 4 - mu))]
    terms += [("Z", (qubit,), mu / 2 - u / 4) for qubit in range(2 * sites)]
    terms += [("ZZ", (2 * site, 2 * site + 1), u / 4) for site in range(sites)]
    for a, b, weight in bonds:
        terms += _hopping(a, b, -t * weight)
    return pauli_sum(terms, 2 * sites)


def molecular_hamiltonian(
    one_body: ArrayLike, two_body: ArrayLike, *, constant: float = 0.0
) -> SparsePauliOp:
    """Return H = constant + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ.

    Qubit 2p is orbital p with spin up, and qubit 2p + 1 is orbital p with spin down.

    Args:
        one_body: The symmetric matrix h over n real, orthonormal spatial orbitals.
        two_body: The integrals (pq|rs) in chemists' notation: of shape ``(n, n, n, n)``, or packed
            by their four-fold or eight-fold symmetry as PySCF does.
        constant: The nuclear repulsion plus the energy of any frozen core.

    Raises:
        ValueError: If the integrals are complex, not finite, or of the wrong shape or symmetry.
    """
    constant = real_number("constant", constant)
    h = _real_array("one_body", one_body)
    if h.ndim != 2 or h.shape[0] != h.shape[1] or h.size == 0:
        raise ValueError(f"one_body must be a square matrix over spatial orbitals, got {h.shape}.")
    _check_symmetry(h, h.T, "one_body must be symmetric.")
    n = len(h)
    check_orbitals("The molecule", n)
    v = _pair_matrix(_real_array("two_body", two_body), n)
    cutoff = _ROUNDOFF * max(np.abs(h).max(), np.abs(v).max())

    # With S_pq = Σ_σ (a†_pσ a_qσ + h.c.) for p > q and S_pp = n_p, H is a quadratic form in S.
    # Undoing the normal order moves −½ Σ_r (pr|rq) into the one-body part.
    index = _pair_index(n)
    rows, columns = np.tril_indices(n)
    linear = (h - 0.5 * sum(v[np.ix_(pairs, pairs)] for pairs in index))[rows, columns]
    first, second = np.nonzero(np.tril(np.abs(v) > cutoff))
    check_size("The molecule", 2 * n, 12 * len(first))  # 16 products each; a quarter coincide

    terms: list[Term] = []
    for p, q in zip(rows.tolist(), columns.tolist(), strict=True):
        number = [("", (), 0.5), ("Z", (2 * p,), -0.5), ("", (), 0.5), ("Z", (2 * p + 1,), -0.5)]
        terms += number if p == q else _hopping(q, p, 1.0)
    s = pauli_sum(terms, 2 * n)  # Rows 4k to 4k + 3 are S for pair k.

    parts = [pauli_sum([("", (), constant)], 2 * n)]
    parts.append(SparsePauliOp(s.paulis, s.coeffs * np.repeat(linear, 4)))
    weights = v[first, second] * np.where(first == second, 0.5, 1.0)
    for i, j in np.ndindex(4, 4) if len(first) else ():
        a, b = 4 * first + i, 4 * second + j
        products = s.paulis[a].dot(s.paulis[b])
        parts.append(SparsePauliOp(products, weights * s.coeffs[a] * s.coeffs[b]))
    total = SparsePauliOp.sum(parts)
    # Each product stands for half an anticommutator, which is its Hermitian part.
    total.coeffs = total.coeffs.real
    total = total.simplify(atol=cutoff / 16, rtol=0)
    check_limit("max_terms", len(total), "The molecule")
    return total


def check_orbitals(what: str, n: int) -> None:
    """Refuse ``n`` orbitals if their qubits or their table of integrals are past the limits."""
    check_limit("max_qubits", 2 * n, what)
    check_limit("max_memory", 8 * n**4, what, "Choose a smaller active space")


def _hopping(low: int, high: int, amplitude: float) -> list[Term]:
    """Return the four terms of amplitude × Σ_σ (a†_low a_high + h.c.)."""
    string = "Z" * (2 * (high - low) - 1)
    return [
        (end + string + end, range(2 * low + spin, 2 * high + spin + 1), amplitude / 2)
        for spin in (0, 1)
        for end in "XY"
    ]


def _pair_index(n: int) -> np.ndarray:
    """Return the symmetric ``(n, n)`` table of positions in a packed lower triangle."""
    high, low = np.maximum(*np.indices((n, n))), np.minimum(*np.indices((n, n)))
    return high * (high + 1) // 2 + low


def _pair_matrix(two_body: np.ndarray, n: int) -> np.ndarray:
    """Return (pq|rs) as a symmetric matrix over the pairs p ≥ q and r ≥ s."""
    pairs = n * (n + 1) // 2
    message = (
        "two_body lacks the symmetry (pq|rs) = (qp|rs) = (rs|pq) of real orbitals in chemists' "
        "notation. For physicists' notation <pq|rs>, pass two_body.transpose(0, 2, 1, 3)."
    )
    if two_body.shape == (pairs * (pairs + 1) // 2,):
        return two_body[_pair_index(pairs)]
    if two_body.shape in ((n, n, n, n), (n * n, n * n), (n**4,)):
        full = two_body.reshape(n, n, n, n)
        _check_symmetry(full, full.transpose(1, 0, 2, 3), message)
        _check_symmetry(full, full.transpose(0, 1, 3, 2), message)
        rows, columns = np.tril_indices(n)
        matrix = full[rows, columns][:, rows, columns]
    elif two_body.shape in ((pairs, pairs), (pairs**2,)):
        matrix = two_body.reshape(pairs, pairs)
    else:
        raise ValueError(
            f"two_body has shape {two_body.shape}, but {n} orbitals need {(n,) * 4}, or packed, "
            f"{(pairs, pairs)} or ({pairs * (pairs + 1) // 2},)."
        )
    _check_symmetry(matrix, matrix.T, message)
    return matrix


def _real_array(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be an array of numbers, got dtype {array.dtype}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    if array.dtype.kind == "c":
        _check_symmetry(array, array.real, f"{name} must be real. Use real orbitals.")
    return np.asarray(array.real, dtype=float)


def _check_symmetry(array: np.ndarray, image: np.ndarray, message: str) -> None:
    if np.abs(array - image).max(initial=0) > _ASYMMETRY * np.abs(array).max(initial=0):
        raise ValueError(message)
