"""All that we use of Numba's private parts: options that save time, and the cache on disk.

Importing this file fails if those parts have changed, and kernels are then compiled without them.

Numba's own cache knows a kernel by its file alone, although the kernel compiles in functions and
constants from other files. It also numbers the variants of a kernel in one index, so two processes
that save at once can each leave their code under the other's number.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import CPUDispatcher

from qiskit_fsqd._support.checks import warn

_IMPORT = re.compile(
    rb"^[ \t]*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", flags=re.MULTILINE
)


def private_options(*, allocates: bool, inline: bool) -> dict[str, bool]:
    """Return the options that leave out reference counts and unused entry points."""
    return {
        "_nrt": allocates and not inline,
        "no_cpython_wrapper": inline,
        "no_cfunc_wrapper": True,
    }


def enable_cache(compiled: Any) -> None:
    """Keep the variants of a compiled function on disk. Some cache folder must be writable."""
    compiled._cache = _KernelCache(compiled.py_func)  # noqa: SLF001


class _KernelCache(FunctionCache):
    """Keeps each variant of a kernel under a name that says what it was compiled from."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        path = Path(function.__code__.co_filename)
        root = path.parents[function.__module__.count(".")]
        self._cache_file = _Variants(
            Path(self.cache_path), f"{path.stem}.{function.__name__}", _source_digest(path, root)
        )

    def load_overload(self, *args: Any, **kwargs: Any) -> Any:
        """Return the compiled kernel, or ``None`` if it is missing or cannot be read."""
        try:
            return super().load_overload(*args, **kwargs)
        except Exception:  # A file that was cut short can fail in any way.
            return None

    def save_overload(self, *args: Any, **kwargs: Any) -> None:
        """Store the compiled kernel if the disk and this version of Numba allow."""
        try:
            super().save_overload(*args, **kwargs)
        except OSError as error:
            reason = error.strerror or type(error).__name__
            _warn_unsaved(reason, "Free some space, or set NUMBA_CACHE_DIR to a writable folder")
        except Exception as error:
            _warn_unsaved(type(error).__name__, "Upgrade qiskit-fsqd, or install an earlier Numba")


class _Variants:
    """A kernel's files. Each has an index of its own, so no two processes need to agree."""

    def __init__(self, folder: Path, name: str, source: str) -> None:
        self._folder = folder
        self._name = name
        self._source = source

    def load(self, key: object) -> Any:
        return self._file(key).load(key)

    def save(self, key: object, data: object) -> None:
        self._remove(keep=f"{self._name}-{self._source}-")
        file = self._file(key)
        file.flush()  # An unreadable index would stop the saving.
        file.save(key, data)

    def flush(self) -> None:
        self._remove(keep=None)

    def _file(self, key: object) -> Any:
        """Return the file of a key, which holds the argument types and the processor."""
        variant = _digest(repr((key, numba.__version__)).encode())
        name = f"{self._name}-{self._source}-{variant}"
        return IndexDataCacheFile(str(self._folder), name, self._source)

    def _remove(self, keep: str | None) -> None:
        for path in self._folder.glob(f"{self._name}-*.nb[ic]"):
            if keep is None or not path.name.startswith(keep):
                with suppress(OSError):
                    path.unlink()


@cache
def _source_digest(path: Path, root: Path) -> str:
    """Return a digest of a file and of all that it imports from under ``root``, at any depth."""
    found, waiting = set(), [path]
    while waiting:
        if (current := waiting.pop()) not in found:
            found.add(current)
            waiting.extend(_read(current, root)[1])
    return _digest("".join(_read(source, root)[0] for source in sorted(found)).encode())


@cache
def _read(path: Path, root: Path) -> tuple[str, list[Path]]:
    """Return the digest of a file as it is on import, and its imports from under ``root``."""
    text = path.read_bytes()
    modules = []
    for origin, names, plain in _IMPORT.findall(text):
        modules.append(origin or plain)
        modules.extend(origin + b"." + name for name in re.findall(rb"\w+", names))

    package = path.relative_to(root).parts[0]
    stems = [root.joinpath(*module.decode().split(".")) for module in modules]
    stems = [stem for stem in stems if stem.relative_to(root).parts[:1] == (package,)]
    files = [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")]
    return _digest(text), [file for file in files if file.is_file()]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def _warn_unsaved(reason: str, remedy: str) -> None:
    warn(
        f"Compiled kernels could not be saved ({reason}), so the next run will compile them again. "
        f"{remedy}."
    )


def _check_numba() -> None:
    """Fail unless Numba has the options, and the attributes that our cache replaces."""
    options = private_options(allocates=True, inline=True)
    needed: list[tuple[object, str]] = [(CPUTargetOptions, name) for name in options]
    with suppress(RuntimeError):  # No folder is writable, so no cache is needed.
        needed += [(CPUDispatcher(_digest), "_cache"), (FunctionCache(_digest), "_cache_file")]
        _KernelCache(_digest)

    if missing := [name for owner, name in needed if not hasattr(owner, name)]:
        raise ImportError(f"Numba {numba.__version__} has no {missing[0]}.")


_check_numba()
