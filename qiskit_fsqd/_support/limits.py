"""Limits past which a job is refused instead of started."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field

from qiskit_fsqd._support.resources import usable_memory, usable_threads

HOPELESS_SECONDS = 1000 * 3600
"""Work is refused from this estimate on. Estimates are too rough to refuse anything shorter."""

_MEMORY_SHARE = 0.5
"""Of the usable memory, what one stage may take. More admits larger jobs, and leaves less for the
libraries, for what earlier stages keep, and for the error of an estimate. It is a judgement."""


class LimitError(ValueError):
    """A job is larger than :data:`limits` allows. The message names the setting to change."""


@dataclass(slots=True)
class Limits:
    """The type of :data:`limits`. Assign to a field to change it for the whole process."""

    max_qubits: int = 10_000
    """Qubits in a Hamiltonian."""
    max_terms: int = 1_000_000
    """Pauli terms in a Hamiltonian."""
    max_bond: int = 2048
    """Bond dimension of any MPS or MPO."""
    max_memory: float = field(default_factory=lambda: _MEMORY_SHARE * usable_memory())
    """Bytes that one stage may allocate. The default is half of what the process may use."""
    max_threads: int = field(default_factory=usable_threads)
    """Threads for the kernels. The default is the least of the process's cores, its CPU quota,
    ``OMP_NUM_THREADS`` and ``NUMBA_NUM_THREADS``."""


limits = Limits()

_DEFAULTS = asdict(limits)


def changed_limits() -> dict[str, float]:
    """Return the fields of :data:`limits` that are not at their defaults."""
    return {name: value for name, value in asdict(limits).items() if value != _DEFAULTS[name]}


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
