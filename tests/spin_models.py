"""Spin models with symmetries that trap a search."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd.hamiltonians import ising_model, xxz_model


def toric_code(rows, columns):
    """−Σ stars − Σ plaquettes on a torus. The ground energy is minus the number of qubits."""

    def edge(row, column, is_vertical):
        return 2 * (row % rows * columns + column % columns) + is_vertical

    terms = []
    for row, column in np.ndindex(rows, columns):
        corner = [edge(row, column, 0), edge(row, column, 1)]
        terms.append(("XXXX", [*corner, edge(row, column - 1, 0), edge(row - 1, column, 1)], -1))
        terms.append(("ZZZZ", [*corner, edge(row + 1, column, 0), edge(row, column + 1, 1)], -1))
    return SparsePauliOp.from_sparse_list(terms, 2 * rows * columns)


def honeycomb(rows, columns, couplings=(-1, -1, -1)):
    """Kitaev's model on a torus of two-site cells."""

    def site(row, column, sublattice):
        return 2 * (row % rows * columns + column % columns) + sublattice

    terms = [
        (letters, [site(row, column, 1), site(row + down, column + right, 0)], coupling)
        for row, column in np.ndindex(rows, columns)
        for letters, (down, right), coupling in zip(
            ("XX", "YY", "ZZ"), ((0, 1), (1, 0), (0, 0)), couplings, strict=True
        )
    ]
    return SparsePauliOp.from_sparse_list(terms, 2 * rows * columns)


def glass(size, seed, field=0.1):
    """Random ZZ couplings between all pairs, in a transverse field."""
    rng = np.random.default_rng(seed)
    terms = [("ZZ", [i, j], rng.normal()) for i in range(size) for j in range(i)]
    return SparsePauliOp.from_sparse_list(terms + [("X", [i], field) for i in range(size)], size)


def frustrated(size, second, periodic):
    """The Heisenberg chain with a coupling ``second`` between next neighbours."""
    terms = [
        (letters, [site, (site + step) % size], coupling)
        for step, coupling in ((1, 1.0), (2, second))
        for site in range(size if periodic else size - step)
        for letters in ("XX", "YY", "ZZ")
    ]
    return SparsePauliOp.from_sparse_list(terms, size)


def in_fields(hamiltonian, letter, strengths):
    terms = [(letter, [site], strength) for site, strength in enumerate(strengths)]
    return hamiltonian + SparsePauliOp.from_sparse_list(terms, hamiltonian.num_qubits)


def _glass(size, rng):
    hamiltonian = glass(size, rng.integers(2**32), rng.choice([0.1, 0.3]))
    return in_fields(hamiltonian, "Z", rng.choice([0, 0.1]) * rng.normal(size=size))


def _ordered(size, rng):
    periodic = bool(rng.integers(2))
    if rng.integers(2):
        return xxz_model(size, delta=rng.choice([-3, 4]), periodic=periodic)
    lattice = (2, size // 2) if rng.integers(2) else size
    return ising_model(lattice, j=rng.choice([-1, 1]), hx=rng.uniform(0.1, 0.7), periodic=periodic)


def _disordered(size, rng):
    chain = ising_model(size, hx=rng.uniform(1.5, 3), periodic=bool(rng.integers(2)))
    return in_fields(chain, "Y", rng.choice([0, 0.3]) * rng.normal(size=size))


def _frustrated(size, rng):
    return frustrated(size, rng.choice([0.2, 0.5, 0.8]), bool(rng.integers(2)))


def _stabilizer(size, rng):
    if rng.integers(2):
        hamiltonian = toric_code(2, min(size // 4, 3))
    else:
        cluster = [("ZXZ", range(site, site + 3), -1) for site in range(size - 2)]
        hamiltonian = SparsePauliOp.from_sparse_list(cluster, size)
    return in_fields(hamiltonian, "X", np.full(hamiltonian.num_qubits, rng.choice([0, 0.1])))


def _kitaev(size, rng):
    return honeycomb(
        2, min(size // 4, 3), -rng.uniform(0.5, 1.5, 3) if rng.integers(2) else [-1] * 3
    )


FAMILIES = {
    "Glasses": _glass,
    "Ordered": _ordered,
    "Disordered": _disordered,
    "Frustrated": _frustrated,
    "Stabilizer": _stabilizer,
    "Kitaev": _kitaev,
}
"""Each makes a random model of at most ``size`` qubits, which is at least 8, from a generator."""


def exact_levels(hamiltonian, count=16):
    """Return the lowest eigenvalues: densely, or by Chebyshev iteration on a block of vectors.

    Unlike Lanczos's method, a block misses no member of a degenerate level.
    """
    matrix = hamiltonian.to_matrix(sparse=True)
    matrix = matrix if matrix.data.imag.any() else matrix.real
    if hamiltonian.num_qubits <= 10:
        return np.linalg.eigvalsh(matrix.toarray())[:count]

    top = np.abs(hamiltonian.coeffs).sum()
    block = np.random.default_rng(0).normal(size=(matrix.shape[0], count + 8))
    for _ in range(200):
        block = np.linalg.qr(block)[0]
        image = matrix @ block
        values, mixing = np.linalg.eigh(block.conj().T @ image)
        block = block @ mixing
        if np.linalg.norm(image @ mixing - block * values, axis=0)[:6].max() < 1e-6:
            return values[:count]

        low = values[-1] + 0.01
        middle, radius = (top + low) / 2, (top - low) / 2
        before, block = block, (matrix @ block - middle * block) / radius
        for _ in range(15):
            before, block = block, 2 * (matrix @ block - middle * block) / radius - before
    raise ArithmeticError("The block iteration did not converge.")


def is_skipped(energies, exact):
    """Say whether some gap is nearer to that of a higher level than to its own.

    Levels count as one if they are closer than 1e-4, 1% of their gap, or twice the ground's error.
    """
    error = energies[0] - exact[0]
    for energy, own in zip(energies, exact, strict=False):
        apart = own + max(1e-4, 0.01 * (own - exact[0]), 2 * error)
        higher = min(exact[exact > apart], default=apart)
        if energy - error > (own + higher) / 2:
            return True
    return False
