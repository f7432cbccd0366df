"""The hook through which plain data is saved without knowing how."""

from __future__ import annotations

import os
from functools import singledispatch

FilePath = str | os.PathLike[str]


@singledispatch
def write_file(stored: object, path: FilePath) -> None:
    """Write ``stored`` in the way that the storage module has registered for its type."""
    raise TypeError(f"A {type(stored).__name__} cannot be saved.")
