"""Checks on arguments in the SQD addon's forms, which the addon would hand to C unchecked."""

from __future__ import annotations

import numbers
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import BitArray

from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd.hamiltonians._quantum_numbers import checked_particles

_MAX_ORBITALS = 63
"""The addon keeps a string in a signed 64-bit integer."""


def checked_electrons(nelec: tuple[int, int] | int, num_orbitals: int) -> tuple[int, int]:
    """Return the electrons of each spin. Of a total, an odd one is spin up, as in PySCF."""
    if isinstance(nelec, numbers.Real):
        total = whole_number("nelec", nelec, minimum=0)
        nelec = (total - total // 2, total // 2)
    return checked_particles(cast("tuple[int, int]", nelec), num_orbitals)


def checked_guess(
    ci0: ArrayLike | None, shapes: list[tuple[int, int]], num_states: int
) -> np.ndarray | None:
    """Return a normalized row for each state in ``ci0``, which must suit every space."""
    if ci0 is None or not shapes:
        return None

    guess = np.array(ci0, dtype=float)
    for shape in shapes:
        size = shape[0] * shape[1]
        count, rest = divmod(guess.size, size)
        is_stack = guess.shape in ((count, size), (count, *shape))
        if rest or not (count == 1 or (is_stack and 1 < count <= min(num_states, size))):
            raise ValueError(
                f"ci0 has shape {guess.shape}, but the space has {shape}. Give the amplitudes of "
                "one state, or a list of at most nroots."
            )

    rows = guess.reshape(count, size)
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    if not (np.isfinite(norms) & (norms > 0)).all():
        raise ValueError("Each state in ci0 must be finite and not zero.")
    return rows / norms


def checked_shots(shots: BitArray | np.ndarray, num_orbitals: int) -> np.ndarray:
    """Return a Boolean matrix with a row for each shot and the highest qubit first."""
    if isinstance(shots, BitArray):
        bits = shots.to_bool_array(order="big").reshape(-1, shots.num_bits)
    else:
        bits = np.asarray(shots)
        if bits.ndim != 2 or bits.dtype.kind not in "biuf" or ((bits != 0) & (bits != 1)).any():
            raise TypeError(
                "bit_array must be a BitArray, or a matrix of bits with a row for each shot. "
                "Convert counts with BitArray.from_counts."
            )

    if bits.shape[1] != 2 * num_orbitals:
        raise ValueError(
            f"The shots have {bits.shape[1]} bits, but norb={num_orbitals} needs "
            f"{2 * num_orbitals}. Give the register that holds both spins and nothing else."
        )
    if not len(bits):
        raise ValueError("bit_array holds no shots.")
    return np.ascontiguousarray(bits, dtype=bool)


def checked_occupancies(values: ArrayLike | None, num_orbitals: int) -> np.ndarray | None:
    """Return the occupancies of the spin-up and the spin-down orbitals, of shape (2, n)."""
    if values is None:
        return None

    occupancies = np.array(values, dtype=float)
    if occupancies.shape == (2 * num_orbitals,):  # The addon's older form, ordered like a string.
        occupancies = occupancies[::-1].reshape(2, num_orbitals)
    if occupancies.shape != (2, num_orbitals) or not np.isfinite(occupancies).all():
        raise ValueError(
            f"initial_occupancies must be two arrays of {num_orbitals} finite numbers, one for "
            f"each spin, got shape {occupancies.shape}."
        )
    return occupancies


def checked_strings(
    pair: tuple[ArrayLike, ArrayLike], num_orbitals: int, particles: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct spin-up and spin-down strings of a space, in increasing order."""
    if num_orbitals > _MAX_ORBITALS:
        raise ValueError(
            f"An SCIState holds at most {_MAX_ORBITALS} orbitals, got {num_orbitals}. "
            "FilteredSQD.process_shots takes any number."
        )
    if len(pair) != 2 or any(np.ndim(strings) != 1 or not np.size(strings) for strings in pair):
        raise ValueError(
            "A subspace must be a pair of non-empty integer arrays: the spin-up and the spin-down "
            "strings. sci_solver takes a list of such pairs, and solve_sci takes one."
        )

    up, down = (np.unique(np.asarray(strings, dtype=np.int64)) for strings in pair)
    for strings, count, spin in zip((up, down), particles, ("up", "down"), strict=True):
        wrong = strings[(strings >> num_orbitals != 0) | (np.bitwise_count(strings) != count)]
        if len(wrong):
            raise ValueError(
                f"The spin-{spin} string {wrong[0]:#b} does not have {count} electrons in "
                f"{num_orbitals} orbitals. Check nelec and any include_configurations."
            )
    return up, down
