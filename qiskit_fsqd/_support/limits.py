"""Limits past which a job is refused instead of started."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

import psutil

HOPELESS_SECONDS = 1000 * 3600
"""Work is refused from this estimate on. Estimates are too rough to refuse anything shorter."""

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class LimitError(ValueError):
    """A job is larger than :data:`limits` allows. The message names the setting to change."""


def _default_memory() -> float:
    total = psutil.virtual_memory().total
    for name in _CONTAINER_LIMITS:
        try:
            total = min(total, int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return total / 2


def _default_threads() -> int:
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdigit() and int(requested) > 0:
        return int(requested)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(slots=True)
class Limits:
    """The type of :data:`limits`. Assign to a field to change it for the whole process."""

    max_qubits: int = 10_000
    """Qubits in a Hamiltonian."""
    max_terms: int = 1_000_000
    """Pauli terms in a Hamiltonian."""
    max_bond: int = 2048
    """Bond dimension of any MPS or MPO."""
    max_memory: float = field(default_factory=_default_memory)
    """Bytes that one stage may allocate. The default is half of the machine's memory."""
    max_threads: int = field(default_factory=_default_threads)
    """Threads for the kernels. The default is ``OMP_NUM_THREADS``, or else every core."""


limits = Limits()


def check_limit(setting: str, needed: float, what: str, remedy: str = "") -> None:
    """Refuse ``what`` if it needs more than the named field of :data:`limits` allows."""
    allowed = getattr(limits, setting)
    if needed <= allowed:
        return
    if setting == "max_memory":
        amount, ceiling = f"about {needed / 1e9:.3g} GB", f"{allowed / 1e9:.3g} GB"
    else:
        unit = {"max_qubits": "{} qubits", "max_terms": "{} terms", "max_bond": "bond dimension {}"}
        amount, ceiling = unit[setting].format(f"{int(needed):,}"), f"{allowed:,}"
    advice = f"{remedy}, or raise" if remedy else "Raise"
    raise LimitError(
        f"{what} needs {amount}, and the limit is {ceiling}. {advice} "
        f"qiskit_fsqd.limits.{setting} (on the command line: --limit {setting}=VALUE)."
    )


def check_statevector(num_qubits: int, what: str, remedy: str) -> None:
    """Refuse ``what`` unless three complex state vectors fit in memory."""
    check_limit("max_memory", 3 * 16 * 2.0 ** min(num_qubits, 200), what, remedy)
