"""Argument checks and the package's warning."""

from __future__ import annotations

import inspect
import math
import numbers
import os
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np

Seed = np.random.Generator | int | None

MAX_RESTARTS = 1000
"""More restarts of any search could only be a mistake."""

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class FSQDWarning(UserWarning):
    """A result may be less reliable than it looks. The message says what to change."""


def warn(message: str) -> None:
    """Issue an :class:`FSQDWarning` that points at the caller's own code."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FSQDWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect the distinct messages of a step's warnings, which matter only if it is kept."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FSQDWarning)
        yield messages
    messages += dict.fromkeys(str(each.message) for each in caught)


def whole_number(name: str, value: object, *, minimum: int = 1) -> int:
    """Return ``value`` as an ``int``, or refuse it by ``name``. Floats such as 1e5 pass."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    number = cast(float, value)
    if not math.isfinite(number) or number != int(number) or number < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}.")
    return int(number)


def bounded_count(name: str, value: object, *, minimum: int = 1, maximum: int) -> int:
    """Return ``value`` as an ``int`` from ``minimum`` to ``maximum``, or refuse it by ``name``."""
    count = whole_number(name, value, minimum=minimum)
    if count > maximum:
        raise ValueError(
            f"{name} must be at most {maximum:,}, got {count:,}. More would take very long and "
            "gain nothing."
        )
    return count


def real_number(
    name: str, value: object, *, low: float = -math.inf, high: float = math.inf
) -> float:
    """Return ``value`` as a finite ``float`` in ``[low, high]``, or refuse it by ``name``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {value!r}.")
    if not low <= number <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, got {value!r}.")
    return number


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return ``value`` if it is among ``choices``, or refuse it by ``name``."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}, got {value!r}.")
    return value


def integer_seed(seed: Seed) -> int:
    """Return an integer that stands for ``seed``, so that it can be stored and replayed."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**31))
    if not isinstance(seed, numbers.Real):
        raise TypeError(f"seed must be an integer, a NumPy Generator or None, got {seed!r}.")
    return whole_number("seed", seed, minimum=0)


def check_num_qubits(found: int, num_qubits: int, name: str) -> None:
    """Refuse a circuit, state or observable whose size is not the Hamiltonian's."""
    if found != num_qubits:
        raise ValueError(
            f"{name} has {found} qubits, but the Hamiltonian has {num_qubits}. They must match; "
            "pass a circuit as it was before transpilation."
        )
