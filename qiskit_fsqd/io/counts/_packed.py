"""Shots as an array: the bytes of a ``BitArray``, or one Boolean for each bit."""

from __future__ import annotations

import math

import numpy as np

from qiskit_fsqd.io._text import InputError


def array_bitstrings(shots: np.ndarray, num_bits: int | None) -> list[str]:
    """Return each row of an array as a bitstring. The first column holds the highest qubits."""
    if math.prod(shots.shape[:-2]) != 1:
        raise InputError(
            None,
            f"The shots have shape {shots.shape}, as for several parameter values. Save those of "
            "one, or reshape them to one row a shot.",
        )
    shots = shots.reshape(shots.shape[-2:])

    bits = shots != 0 if shots.dtype == np.bool_ else _unpacked(shots, num_bits)
    width = bits.shape[1]
    text = (bits.astype(np.uint8) + ord("0")).tobytes().decode()
    return [text[start : start + width] for start in range(0, len(text), width)]


def _unpacked(packed: np.ndarray, num_bits: int | None) -> np.ndarray:
    bits = np.unpackbits(packed, axis=1)
    num_bytes = packed.shape[1]
    if num_bits is None:
        # A highest bit that varies is no padding.
        if bits[:, 0].min() == bits[:, 0].max():
            raise InputError(None, "Packed shots do not state their width. Give num_qubits.")
        return bits

    if (num_bits + 7) // 8 != num_bytes:
        raise InputError(
            None,
            f"Each shot has {num_bytes} bytes, but {num_bits} packed bits take "
            f"{(num_bits + 7) // 8}. Give the right num_qubits. If each column is one bit, save "
            "the array as Booleans, with qubit 0 in the last column.",
        )

    # Inverting a BitArray sets all of its padding, but nothing makes the padding vary.
    padding, bits = np.hsplit(bits, [8 * num_bytes - num_bits])
    if padding.any() and not padding.all():
        raise InputError(
            None,
            f"The shots have more than {num_bits} bits. Check that they are of this problem, and "
            "packed as in a BitArray, with qubit 0 in the lowest bit of the last byte.",
        )
    return bits
