"""Users' bitstrings, in any of Qiskit's forms."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from qiskit_fsqd.subspace._strings import pack, tally, unpack

_MAX_COUNT = 1e100
"""Sums and squares of counts up to this cannot overflow."""

_REVERSED_BYTES = np.packbits(
    np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1), axis=1, bitorder="little"
).ravel()


def from_bit_array(shots: BitArray) -> np.ndarray:
    """Return one packed string for each shot. Padding bits are ignored."""
    rows = shots.array.reshape(-1, shots.array.shape[-1])
    packed = np.zeros((len(rows), -(-shots.num_bits // 64) * 8), dtype=np.uint8)
    packed[:, : rows.shape[1]] = _REVERSED_BYTES[rows[:, ::-1]]
    return packed.view(">u8").astype(np.uint64) & pack(np.ones((1, shots.num_bits), dtype=bool))


def to_bit_array(strings: np.ndarray, num_qubits: int) -> BitArray:
    """Return one shot for each packed string."""
    octets = np.packbits(unpack(strings, num_qubits), axis=1, bitorder="little")
    return BitArray(np.ascontiguousarray(octets[:, ::-1]), num_qubits)


def count_strings(bitstrings: object, num_qubits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted distinct strings in ``bitstrings``, and how often each occurs."""
    counts = None
    if isinstance(bitstrings, BitArray):
        _check_width(bitstrings.num_bits, num_qubits, "The BitArray")
        strings = from_bit_array(bitstrings)
    elif isinstance(bitstrings, Mapping):
        counts = _checked_counts(list(bitstrings.values()))
        strings, counts = from_keys(list(bitstrings), num_qubits)[counts > 0], counts[counts > 0]
    elif isinstance(bitstrings, Iterable) and not isinstance(bitstrings, str | bytes):
        rows = bitstrings if isinstance(bitstrings, np.ndarray) else list(bitstrings)
        if len(rows) and np.ndim(rows[0]) == 1:
            strings = _from_matrix(np.asarray(rows), num_qubits)
        else:
            strings = from_keys(list(rows), num_qubits)
    else:
        raise TypeError(
            "bitstrings must be a BitArray (such as result[0].data.meas), a counts dict, a list of "
            f"strings or a boolean matrix, got {type(bitstrings).__name__}."
        )
    if not len(strings):
        raise ValueError("No bitstrings were given; the subspace needs at least one.")
    return tally(strings, counts)


def _checked_counts(values: list[Any]) -> np.ndarray:
    counts = np.array(values)
    is_numeric = counts.dtype.kind in "iuf" and counts.ndim == 1
    if not is_numeric:  # NumPy keeps integers past 64 bits as objects.
        is_numeric = counts.dtype == object and all(isinstance(v, numbers.Real) for v in values)
    if not is_numeric or not ((counts >= 0) & (counts < math.inf)).all():
        raise ValueError("Counts must be finite numbers that are not negative.")
    if max(counts.tolist(), default=0) > _MAX_COUNT:
        raise ValueError(f"A count above {_MAX_COUNT:g} is too large. Scale the counts down.")
    return counts.astype(float)


def _check_width(width: int, num_qubits: int, what: str) -> None:
    if width != num_qubits:
        raise ValueError(
            f"{what} has {width} bits, but the operator has {num_qubits} qubits. Measure each "
            "qubit once, and keep leading zeros (BitArray.from_counts needs num_bits)."
        )


def _from_matrix(matrix: np.ndarray, num_qubits: int) -> np.ndarray:
    _check_width(matrix.shape[1], num_qubits, "Each row of the matrix")
    if matrix.dtype != bool and not ((matrix == 0) | (matrix == 1)).all():
        raise ValueError("A bitstring matrix may hold only 0 and 1.")
    return pack(matrix[:, ::-1].astype(bool, copy=False))


def from_keys(keys: Sequence[object], num_qubits: int) -> np.ndarray:
    """Pack binary text, hexadecimal text or integers, in the order given."""

    def binary(key: object) -> str:
        if not isinstance(key, str | numbers.Integral):
            raise TypeError(f"A bitstring must be text or an integer, got {key!r}.")
        try:
            text = "".join(key.split()).lower() if isinstance(key, str) else hex(int(key))
            if text.startswith(("0x", "0b")):
                text = f"{int(text, 0):0{num_qubits}b}"
            int(text.replace("_", "?").replace("-", "?").replace("+", "?").encode("ascii"), 2)
        except ValueError:
            raise ValueError(f"{key!r} is not a binary or hexadecimal bitstring.") from None
        _check_width(len(text), num_qubits, f"The bitstring {key!r}")
        return text

    def bits_of(texts: Sequence[str]) -> np.ndarray:
        codes = np.frombuffer("".join(texts).encode("ascii", "replace"), dtype=np.uint8)
        return codes.reshape(-1, num_qubits)[:, ::-1] - np.uint8(ord("0"))

    is_regular = all(isinstance(key, str) and len(key) == num_qubits for key in keys)
    if is_regular and (bits := bits_of(list(map(str, keys)))).max(initial=0) <= 1:
        return pack(bits)
    return pack(bits_of([binary(key) for key in keys]))
