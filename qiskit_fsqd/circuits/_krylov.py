"""The description of a family of time-evolved states."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.checks import bounded_count, real_number, warn, whole_number
from qiskit_fsqd._support.limits import HOPELESS_SECONDS, LimitError

BYTES_PER_GATE = 1000
"""A gate in a circuit, with its share of the copies that lowering makes."""

_MAX_STEPS = 10_000
"""More could only be a mistake."""
_MAX_ORDER = 8
"""Each further even order of a Suzuki formula has five times the gates."""
_LONG_SECONDS = 1200
"""An evolution that may take longer gets a warning."""

_TIME_ANGLE = 0.75
"""The default ``dt``, times the energy scale of one site."""

_TROTTER_ANGLE = 0.25
"""The longest default Trotter step of a second-order formula, times that scale."""


@dataclass(frozen=True)
class Krylov:
    """The states exp(-iHk dt)|reference> for k = 0, ..., ``steps`` - 1, to be sampled in turn.

    They need no ground state, only a reference that overlaps it. Pass one as the ``state`` of
    :meth:`FilteredSQD.run`. The method is that of Yu et al., arXiv:2501.09702.

    Args:
        reference: A bitstring with qubit 0 on the right, or a circuit, in the basis of the
            Hamiltonian as it was given. ``None`` starts from the filter's own state U|0>.
        steps: The number of states, the reference included.
        dt: The time from one state to the next. ``None`` chooses it from the Hamiltonian.
        order: The order of the product formula: 1, 2, 4, 6 or 8.
        trotter_steps: How often the product formula is repeated in each ``dt``. ``None`` means
            once on a device, and on a simulator often enough to follow the true evolution.
        max_bond: The bond dimension at which the built-in sampler cuts the states of more than 20
            qubits. The result reports what that discards.

    Raises:
        TypeError: If the reference is neither a string nor a circuit.
        ValueError: If a number is out of range, or the string holds more than zeros and ones.

    Example:
        >>> Krylov("0110", steps=4, dt=0.3)
        Krylov(reference='0110', steps=4, dt=0.3, order=2, trotter_steps=None, max_bond=64)
    """

    reference: str | QuantumCircuit | None = None
    steps: int = 8
    dt: float | None = None
    _: KW_ONLY
    order: int = 2
    trotter_steps: int | None = None
    max_bond: int = 64

    def __post_init__(self) -> None:
        checked = {
            "reference": _checked_reference(self.reference),
            "steps": bounded_count("steps", self.steps, maximum=_MAX_STEPS),
            "dt": None if self.dt is None else _checked_time(self.dt),
            "order": _checked_order(self.order),
            "max_bond": whole_number("max_bond", self.max_bond),
        }
        if self.trotter_steps is not None:
            checked["trotter_steps"] = whole_number("trotter_steps", self.trotter_steps)

        for name, value in checked.items():
            object.__setattr__(self, name, value)


class Schedule(NamedTuple):
    """The settings of a :class:`Krylov` family, with none left open."""

    dt: float
    trotter_steps: int
    passes: int
    """How often one Trotter step goes through the Hamiltonian's terms."""
    names: tuple[str, ...]
    """What a result calls each state."""


def schedule_of(krylov: Krylov, scale: float, *, is_device: bool) -> Schedule:
    """Choose ``dt`` and ``trotter_steps``, where they were left open.

    The time π/‖H‖ of Yu et al. shrinks with the size of the system, and a few such steps hardly
    leave the reference. So the time here is set by ``scale``, the energy of one site's terms.
    """
    dt = krylov.dt or _TIME_ANGLE / scale
    longest = _TROTTER_ANGLE * krylov.order / 2
    enough = 1 if is_device else math.ceil(round(dt * scale / longest, 6))

    return Schedule(
        dt=dt,
        trotter_steps=krylov.trotter_steps or max(enough, 1),
        passes=1 if krylov.order == 1 else 2 * 5 ** (krylov.order // 2 - 1),
        names=tuple(f"step {step}, t = {step * dt:.4g}" for step in range(krylov.steps)),
    )


def settings_of(krylov: Krylov) -> list[object]:
    """Return all but the reference, for a fingerprint. The order is part of the storage format."""
    formula = [krylov.order, krylov.trotter_steps, krylov.max_bond]
    return ["Krylov", krylov.steps, krylov.dt, *formula]


def basis_circuit(label: str) -> QuantumCircuit:
    """Return the circuit that prepares a string, which has qubit 0 on the right."""
    circuit = QuantumCircuit(len(label))
    for qubit, bit in enumerate(reversed(label)):
        if bit == "1":
            circuit.x(qubit)
    return circuit


def check_evolution_time(seconds: float, remedy: str) -> None:
    """Refuse a classical evolution that would take weeks, and warn of one that may take long."""
    hours = seconds / 3600
    amount = f"{hours:,.0f}" if hours >= 10 else f"{hours:.2g}"
    message = (
        f"Evolving these states classically may take some {amount} hours. "
        f"{remedy}, or sample them on a device."
    )
    if seconds > HOPELESS_SECONDS:
        raise LimitError(message)
    if seconds > _LONG_SECONDS:
        warn(message)


def _checked_reference(reference: object) -> str | QuantumCircuit | None:
    if reference is None:
        return None
    if isinstance(reference, QuantumCircuit):
        return reference.copy()

    if not isinstance(reference, str):
        raise TypeError(
            "The reference must be a bitstring such as '0110', a QuantumCircuit or None, got "
            f"{type(reference).__name__}."
        )
    if not reference or set(reference) - {"0", "1"}:
        raise ValueError(f"The reference must be a string of zeros and ones, got {reference!r}.")
    return str(reference)


def _checked_time(value: object) -> float:
    dt = real_number("dt", value)
    if dt <= 0:
        raise ValueError(f"dt must be positive, got {value!r}. Pass None to have it chosen.")
    return dt


def _checked_order(value: object) -> int:
    order = bounded_count("order", value, maximum=_MAX_ORDER)
    if order > 1 and order % 2:
        raise ValueError(f"order must be 1 or an even number, got {value!r}.")
    return order
