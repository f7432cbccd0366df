"""Small fermionic problems, and their operators built without the package."""

import io
from functools import reduce
from itertools import product

import numpy as np

PLANE_WAVE_ENERGY = -3.1231056256  # Of two electrons on the three-site Hubbard ring, U = 4.


def sector_energy(hamiltonian, up, down):
    states, even = np.arange(2**hamiltonian.num_qubits), int("01" * 16, 2)
    keep = (np.bitwise_count(states & even) == up) & (np.bitwise_count(states & ~even) == down)
    return np.linalg.eigvalsh(hamiltonian.to_matrix(sparse=True)[keep][:, keep].toarray())[0]


def ground_energy(molecule):
    return sector_energy(molecule.hamiltonian, *molecule.particles)


def random_integrals(n, symmetry=8, seed=None):
    rng = np.random.default_rng(n if seed is None else seed)
    h, v = rng.normal(size=(n, n)), rng.normal(size=(n,) * 4)
    swaps = [(1, 0, 2, 3), (0, 1, 3, 2)] if symmetry == 8 else [(1, 0, 3, 2)]
    for axes in [*swaps, (2, 3, 0, 1)]:
        v = v + v.transpose(axes)
    return h + h.T, v


def plane_wave_ring(n, u=4.0):
    p, q, r, s = np.indices((n,) * 4)
    return np.diag(-2 * np.cos(2 * np.pi * np.arange(n) / n)), u / n * ((p + r - q - s) % n == 0)


def annihilators(modes):
    lower, z = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    return [reduce(np.kron, [np.eye(2 ** (modes - k - 1)), lower] + [z] * k) for k in range(modes)]


def ladder_matrix(h, v, constant=0.0):
    n = len(h)
    a = annihilators(2 * n)
    matrix = constant * np.eye(4**n)
    for p, q, spin in product(range(n), range(n), range(2)):
        create, destroy = a[2 * p + spin].T, a[2 * q + spin]
        matrix += h[p, q] * create @ destroy
        for r, s, other in product(range(n), range(n), range(2)):
            matrix += v[p, q, r, s] / 2 * create @ a[2 * r + other].T @ a[2 * s + other] @ destroy
    return matrix


def numpy_bytes(save, *arrays, **named):
    save(stream := io.BytesIO(), *arrays, **named)
    return stream.getvalue()
