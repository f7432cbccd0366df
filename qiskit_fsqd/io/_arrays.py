"""NumPy's ``.npy`` and ``.npz`` files, without pickles."""

from __future__ import annotations

import io
import math
import tokenize
import warnings
import zipfile
import zlib

import numpy as np
from numpy.lib import format as npy

from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.io._text import InputError, read_within_limit

_DAMAGED = "The NumPy data are damaged or cut short. Save them again with numpy.save."


def is_npy(data: bytes) -> bool:
    """Tell whether some bytes start like a file from ``numpy.save``."""
    return data.startswith(npy.MAGIC_PREFIX)


def is_npz(data: bytes) -> bool:
    """Tell a file from ``numpy.savez`` from other archives, such as spreadsheets."""
    return data.startswith(b"PK\x03\x04") and b".npy" in data[:300]


def load_npy(data: bytes) -> np.ndarray:
    """Return the array in some bytes. Unlike ``numpy.load``, trust no size that they state."""
    stream = io.BytesIO(data)
    try:
        is_version_1 = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, fortran_order, dtype = read_header(stream)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise InputError(None, _DAMAGED) from None

    if dtype.hasobject:
        raise InputError(
            None,
            "The array holds pickled Python objects, which are never loaded. Save strings or "
            "numbers, as with numpy.save(path, numpy.array(rows, dtype=str)), or write JSON.",
        )
    if min(shape, default=1) < 1 or dtype.itemsize == 0:
        raise InputError(None, "The array is empty. Save it again.")

    try:
        values = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
        return values.reshape(shape, order="F" if fortran_order else "C")
    except (ValueError, OverflowError):
        raise InputError(None, _DAMAGED) from None


def load_npz(data: bytes) -> dict[str, np.ndarray]:
    """Return the arrays in an archive, by name."""
    contents = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for name in archive.namelist():
                with archive.open(name) as member:
                    contents[name.removesuffix(".npy")] = read_within_limit(member)
    except LimitError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        raise InputError(None, _DAMAGED) from None
    return {name: load_npy(content) for name, content in contents.items()}


def plain_values(array: np.ndarray) -> object:
    """Return an array as nested lists, unless it holds bits or bytes, which are left packed."""
    if array.ndim > 1 and array.dtype in (np.uint8, np.bool_):
        return array
    try:
        if array.dtype.kind == "U":
            array.astype(array.dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
        return (array.astype(str) if array.dtype.kind == "S" else array).tolist()
    except (ValueError, SystemError):  # NumPy raises the latter for a code point past Unicode.
        raise InputError(None, _DAMAGED) from None
