"""Between packed determinants and ffsim's state vectors."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.subspace._strings import Terms, pack, tally, unpack


def for_each_spin(rotation: np.ndarray) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Return an (n, n) or (2, n, n) rotation as ffsim takes it."""
    return rotation if rotation.ndim == 2 else (rotation[0], rotation[1])


def rotated_vector(
    vector: np.ndarray, rotation: np.ndarray, particles: tuple[int, int]
) -> np.ndarray:
    """Apply ffsim's orbital rotation to one of its state vectors.

    With the transpose of a matrix, this expresses the state in the matrix's columns.
    """
    import ffsim

    return ffsim.apply_orbital_rotation(
        vector, for_each_spin(rotation), rotation.shape[-1], particles
    )


def strings_at(addresses: np.ndarray, num_orbitals: int, particles: tuple[int, int]) -> np.ndarray:
    """Return the packed determinants at some places of a state vector."""
    from pyscf.fci.cistring import gen_occslst

    up, down = (np.asarray(gen_occslst(range(num_orbitals), count)) for count in particles)
    up_rows, down_rows = np.divmod(addresses, len(down))

    bits = np.zeros((len(addresses), 2 * num_orbitals), dtype=np.uint8)
    np.put_along_axis(bits, up[up_rows], 1, axis=1)
    np.put_along_axis(bits, down[down_rows] + num_orbitals, 1, axis=1)
    return pack(bits)


def spin_ladder(state: Terms, num_orbitals: int, *, is_raising: bool) -> Terms:
    """Return S₊ or S₋ times a sum of determinants, normalized, up to a sign that only M decides."""
    bits = unpack(state.strings, 2 * num_orbitals).reshape(len(state.strings), 2, -1)
    up, down = bits[:, 0], bits[:, 1]
    rows, orbitals = np.nonzero(up < down if is_raising else up > down)
    is_odd = np.logical_xor.accumulate(up != down, axis=1)[rows, orbitals]

    sites = pack(np.eye(2 * num_orbitals, dtype=np.uint8))
    turned = state.strings[rows] ^ sites[orbitals] ^ sites[orbitals + num_orbitals]
    strings, amplitudes = tally(turned, np.where(is_odd, 1, -1) * state.values[rows])
    return Terms(strings, amplitudes / np.linalg.norm(amplitudes))


def qubit_vector(
    strings: np.ndarray,
    amplitudes: np.ndarray,
    rotation: np.ndarray | None,
    num_orbitals: int,
    particles: tuple[int, int],
) -> np.ndarray:
    """Return U Σ amplitude |string> on 2n qubits in blocked order, with 4ⁿ entries."""
    size = 2 * num_orbitals

    def indices(packed: np.ndarray) -> np.ndarray:
        return unpack(packed, size) @ (1 << np.arange(size))

    vector = np.zeros(2**size, dtype=complex)
    vector[indices(strings)] = amplitudes
    if rotation is None:
        return vector

    patterns = np.arange(2**num_orbitals)
    up, down = (patterns[np.bitwise_count(patterns) == count] for count in particles)
    sector = (up[:, None] | down << num_orbitals).ravel()
    vector[sector] = rotated_vector(vector[sector], rotation, particles)
    return vector
