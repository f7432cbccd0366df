"""Counts of rounds, refused where they could only be a mistake."""

from __future__ import annotations

from qiskit_fsqd._support.checks import whole_number

MAX_RESTARTS = 1000


def bounded_count(name: str, value: object, *, minimum: int = 1, maximum: int) -> int:
    """Return ``value`` as an ``int`` from ``minimum`` to ``maximum``, or refuse it by ``name``."""
    count = whole_number(name, value, minimum=minimum)
    if count > maximum:
        raise ValueError(
            f"{name} must be at most {maximum:,}, got {count:,}. More would take very long and "
            "gain nothing."
        )
    return count
